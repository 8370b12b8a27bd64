"""Tables for people: text, HTML, LaTeX and CSV."""
