"""Numbers as text, and text made safe for each output format."""

import math
import re

import numpy as np

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # Braces keep a label that starts a row from being read as an option of the row before.
    **{character: "{" + character + "}" for character in "[]*"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "μ": r"$\mu$",
}
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|inf)( \([^()]*\))?")


def number(value: float, decimals: int = 3) -> str:
    """Fixed decimals, unless they would hide the value or fill the line."""
    if math.isnan(value):
        return ""
    if value != 0 and not 10.0**-decimals <= abs(value) < 1e5:
        return f"{value:.1e}"
    return f"{value:.{decimals}f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def for_csv(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text


def bounds_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def time_text(time: float) -> str:
    return "ever" if time == np.inf else f"{time:g}"
