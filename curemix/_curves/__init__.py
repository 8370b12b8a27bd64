"""The curves, and how each kind is fitted. Read ``curve.py`` first."""
