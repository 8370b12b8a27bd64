"""Numbers as text, and text made safe for a spreadsheet."""

import math
import re

import numpy as np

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


def ratio_text(value: float) -> str:
    """Two decimals, unless they would hide the ratio or fill the line."""
    return f"{value:.2f}" if 0.01 <= value < 1000 else f"{value:.1g}"


def ratio_with_interval(ratio: float, lower: float, upper: float) -> str:
    return f"{ratio_text(ratio)} ({ratio_text(lower)} to {ratio_text(upper)})"


def for_csv(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text


def bounds_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def time_text(time: float) -> str:
    return "ever" if time == np.inf else f"{time:g}"
