"""Text and tables as LaTeX that needs no package and keeps within the margins.

No library does this safely. statsmodels leaves ``\\``, ``^``, braces and Greek letters unescaped,
needs booktabs, and never wraps a cell. pandas writes LaTeX only with jinja2.

A command that text follows ends in ``{}`` or is enclosed in braces. Otherwise pandoc, on the way to
Word, would take a number for its argument and drop it.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from .columns import Lines, is_heading, longest, narrowed, only, panels, without_headings

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
# TeX has no command for a Greek letter that looks like a Latin one.
_LIKE_LATIN = {"Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I"}
_LIKE_LATIN |= {"Kappa": "K", "Mu": "M", "Nu": "N", "Omicron": "O", "Rho": "P", "Tau": "T"}
_LIKE_LATIN |= {"Chi": "X", "omicron": "o"}
_GREEK = {
    chr(first + i): _LIKE_LATIN.get(name, f"$\\{name}$")
    for first, names in ((0x3B1, _GREEK_NAMES), (0x391, _GREEK_NAMES.title()))
    for i, name in enumerate(names.split())
}
_MATHS = {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "±": "pm", "∞": "infty", "·": "cdot"}
_MATHS |= {"†": "dagger", "‡": "ddagger", "→": "to", "÷": "div", "\N{MULTIPLICATION SIGN}": "times"}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l"}
_LETTERS |= {"Ł": "L", "\N{LATIN SMALL LETTER DOTLESS I}": "i", "§": "S", "£": "pounds"}
_CHARACTERS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # Braces keep a label that starts a row from being read as an option of the row before.
    **{character: "{" + character + "}" for character in "[]*`"},
    **{character: f"$\\{name}$" for character, name in _MATHS.items()},
    **{character: f"\\{name}{{}}" for character, name in _LETTERS.items()},
    **_GREEK,
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": "$|$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r'\texttt{"}',
    "°": r"$^\circ$",
    "\N{MINUS SIGN}": "$-$",
    "\N{FRACTION SLASH}": "/",
    "\N{HYPHEN}": "-",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "“": "{``}",
    "”": "''",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)

# About how many characters fit on a line of the 10-point article class, which is the narrowest.
_LINE = {r"\normalsize": 63, r"\small": 68, r"\footnotesize": 75, r"\scriptsize": 79}
# A column is not narrowed below its longest cell, or the longest word of its title, up to this.
_NARROWEST = 17
# That page holds 45 lines, of which a title and a header may take several.
_LINES_ON_A_PAGE = 38
# The space at each side of a column that wraps, as a share of the line.
_PADDING = 0.006
_BEFORE_INTERVAL = re.compile(r"(?<=\d) (?=\(\S+ to \S+\))")


def for_latex(text: str) -> str:
    """Escape text. A character that LaTeX cannot set appears as its code, like [U+4E2D]."""
    # LaTeX would join two hyphens into a dash.
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", text))
    return "{}".join("".join(map(_character, part)) for part in parts)


def _character(character: str) -> str:
    if character in _CHARACTERS:
        return _CHARACTERS[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and all(mark in _ACCENTS for mark in marks):
        text = _character(base)
        for mark in marks:
            text = f"\\{_ACCENTS[mark]}{{{text}}}"
        return text
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        kind = unicodedata.decomposition(character).split()[0]
        if kind == "<fraction>":
            # With a slash, one and a half would read as 11/2.
            return r"$\frac{" + plain.replace("\N{FRACTION SLASH}", "}{") + "}$"
        forms = {"<super>": r"\textsuperscript{@}", "<sub>": r"\textsubscript{@}"}
        return forms.get(kind, "@").replace("@", for_latex(plain))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _length(text: str) -> int:
    """Count the characters. Wide ones count twice, and a code such as [U+4E2D] counts in full."""
    wide = len(re.findall(r"[A-Zmw%&@#<=>+]|[^ -~]", text))
    return len(text) + wide + 8 * for_latex(text).count("{[}U+")


def breakable(text: str, width: float = 40) -> str:
    """Escape text, and let any word that is longer than ``width`` break."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        pieces = [word]
        if _length(word) > width:
            # A break after punctuation reads better than one between any two letters.
            pieces = []
            for piece in filter(None, re.split(r"(?<=[_:(\[,/=])", word)):
                pieces += list(piece) if _length(piece) > width else [piece]
        words.append(r"{\allowbreak}".join(map(for_latex, pieces)))
    return " ".join(words)


def tabulars(lines: Lines, left: Collection[int], has_header: bool) -> list[str]:
    """A table at its natural width if that fits, and otherwise in smaller type that wraps.

    One that is still too wide is divided into panels.
    """
    if _natural_width(lines) <= _LINE[r"\small"]:
        return _panel(lines, left, has_header)
    least = _least_widths(_with_intervals_below(lines), has_header)
    found = []
    for columns in panels(least, left, _LINE[r"\scriptsize"]):
        own_left = [place for place, i in enumerate(columns) if i in left]
        found += _panel(only(lines, columns), own_left, has_header)
    return found


def _panel(lines: Lines, left: Collection[int], has_header: bool) -> list[str]:
    """LaTeX cannot break a tabular between pages, so a long panel is several, with headers."""
    if (natural := _natural_width(lines)) <= _LINE[r"\small"]:
        setup = "" if natural <= _LINE[r"\normalsize"] else r"\small"
        columns = ["l" if i in left else "r" for i in range(len(lines[0]))]
        rows = [" & ".join(_cell(text, np.inf) for text in line) + r" \\" for line in lines]
        heights = [1] * len(lines)
    else:
        if (_longest(without_headings(lines)) + 1).sum() > _LINE[r"\footnotesize"]:
            lines = _with_intervals_below(lines)
        size, widths = _size_and_widths(lines, has_header)
        setup = size + rf"\setlength{{\tabcolsep}}{{{_PADDING}\linewidth}}"
        setup += r"\renewcommand{\arraystretch}{1.15}"
        columns = [f"p{{{_text_width(share)}}}" for share in widths / widths.sum()]
        rows = [_wrapped_row(line, widths, left) + r" \tabularnewline" for line in lines]
        heights = [_height(line, widths) for line in lines]
    start = [rf"{{{setup}\begin{{tabular}}{{{''.join(columns)}}}", r"\hline"]
    if has_header:
        start += [rows[0], r"\hline"]
    return [
        "\n".join([*start, *(rows[i] for i in page), r"\hline", r"\end{tabular}}"])
        for page in _pages(lines, heights, first=1 if has_header else 0)
    ]


def _pages(lines: Lines, heights: Sequence[int], first: int) -> list[list[int]]:
    """Divide the rows from the ``first`` among pages. A heading stays with the row below it."""
    pages: list[list[int]] = [[]]
    for row in range(first, len(lines)):
        page = pages[-1]
        if page and sum(heights[i] for i in [*page, row]) > _LINES_ON_A_PAGE:
            ends_in_heading = len(page) > 1 and is_heading(lines[page[-1]])
            pages.append([page.pop()] if ends_in_heading else [])
        pages[-1].append(row)
    return pages


def _height(line: Sequence[str], widths: np.ndarray) -> int:
    """About how many lines of type a row takes once its cells have wrapped."""
    cells = [(line[0], widths.sum())] if is_heading(line) else zip(line, widths, strict=True)
    return max(
        sum(max(math.ceil(_length(part) / width), 1) for part in text.split("\n"))
        for text, width in cells
    )


def _cell(text: str, width: float) -> str:
    """LaTeX ignores leading spaces, so an indent needs ties."""
    if text.startswith(" "):
        return "~~" + _cell(text.lstrip(" "), width - 1)
    return r"\par{}".join(breakable(part, width) for part in text.split("\n"))


def _longest(lines: Lines, separators: str = r"\n") -> np.ndarray:
    return longest(lines, separators, _length)


def _natural_width(lines: Lines) -> float:
    """LaTeX's usual gap between columns is a little over two characters."""
    return float((_longest(lines) + 2.3).sum())


def _with_intervals_below(lines: Lines) -> Lines:
    """Every interval goes under its estimate, since a mixture would be hard to read."""
    return [[_BEFORE_INTERVAL.sub("\n", text) for text in line] for line in lines]


def _least_widths(lines: Lines, has_header: bool) -> np.ndarray:
    """Titles may wrap between words, but other cells only if they are long. One is for padding."""
    cells = without_headings(lines[has_header:]) or lines
    words = _longest([*lines[:has_header], *cells], r"\s")
    return np.minimum(np.maximum(_longest(cells), words) + 1, _NARROWEST)


def _size_and_widths(lines: Lines, has_header: bool) -> tuple[str, np.ndarray]:
    """Choose a type size, and each column's width in characters, with one for its padding."""
    least = _least_widths(lines, has_header)
    size = r"\footnotesize" if least.sum() <= _LINE[r"\footnotesize"] else r"\scriptsize"
    widths = narrowed(np.maximum(_longest(without_headings(lines)) + 1, least), least, _LINE[size])
    return size, widths * _LINE[size] / widths.sum()


def _text_width(share: float) -> str:
    """That of a column which takes this share of the line. pandoc reads only so plain a length."""
    return rf"{np.floor(1000 * (share - 2 * _PADDING)) / 1000}\linewidth"


def _wrapped_row(line: Sequence[str], widths: np.ndarray, left: Collection[int]) -> str:
    if is_heading(line):
        # pandoc gives up on the whole table if a \multicolumn has a width of its own.
        heading = r"\raggedright{}" + _cell(line[0], widths.sum() - 1) + r"\strut{}"
        box = rf"\parbox[t]{{{_text_width(0.98)}}}{{{heading}}}"
        return rf"\multicolumn{{{len(line)}}}{{l}}{{{box}}}"
    return " & ".join(
        (r"\raggedright{}" if i in left else r"\raggedleft{}") + _cell(text, width - 1)
        for i, (text, width) in enumerate(zip(line, widths, strict=True))
    )
