"""Text and tables as LaTeX that needs no package and keeps within the margins."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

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
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"$\\{name}$" for character, name in _MATHS.items()},
    **{character: f"\\{name}{{}}" for character, name in _LETTERS.items()},
    **_GREEK,
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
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

# Widths are in points, for the 10-point article class, which has the narrowest text of the three.
_LINE = 345.0
_POINTS_PER_EM = {r"\normalsize": 10.0, r"\small": 9.25, r"\footnotesize": 8.5, r"\scriptsize": 8.0}
_LABEL_EMS = 9.5
_ESTIMATE = re.compile(r"(-?[\d.,]+) (\(.*)")
_PADDING, _NARROW_PADDING = 12.0, 5.0
_LONGEST_WHOLE_WORD, _LONGEST_WORD_IN_PROSE = 7.0, 20.0


def for_latex(text: str) -> str:
    """Escape text. A character that LaTeX cannot set appears as its code, like [U+4E2D]."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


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
        forms = {"<super>": r"$^{\mbox{\tiny @}}$", "<sub>": r"$_{\mbox{\tiny @}}$"}
        return forms.get(kind, "@").replace("@", for_latex(plain))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _ems(text: str) -> float:
    """A slight overestimate of the width of text in Computer Modern."""
    return sum(map(_ems_of_character, text))


def _ems_of_character(character: str) -> float:
    if not character.isascii():
        return 4.8 if "U+" in _character(character) else 1.03
    widths = {" .,:;'![]ijlf|": 0.34, "()rst-": 0.4, "0123456789/acegoz*": 0.5, "MW": 1.03}
    known = (width for characters, width in widths.items() if character in characters)
    return next(known, 0.56 if character.islower() and character not in "mw" else 0.84)


def breakable(text: str, ems: float = _LONGEST_WORD_IN_PROSE) -> str:
    """Escape text, and let any word that is wider than ``ems`` break."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        pieces = [word]
        if _ems(word) > ems:
            pieces = []
            for piece in filter(None, re.split(r"(?<=[_:(\[,/=])", word)):
                pieces += list(piece) if _ems(piece) > ems else [piece]
        words.append(r"\allowbreak{}".join(map(for_latex, pieces)))
    return " ".join(words)


def tabular(lines: Sequence[Sequence[str]], left: Collection[int], has_header: bool) -> list[str]:
    """A table at its natural width if that fits, and otherwise in smaller type that wraps."""
    n_columns = len(lines[0])
    columns = list(zip(*([line for line in lines if any(line[1:])] or lines), strict=True))
    natural = np.array([max(map(_ems, column)) for column in columns])
    whole = sum(max(map(_ems, column)) for column in zip(*lines, strict=True))
    if whole * _POINTS_PER_EM[r"\normalsize"] + _PADDING * n_columns <= _LINE:
        setup, rows = "", [" & ".join(map(_cell, line)) for line in lines]
    else:
        size, widths = _fitted(columns, natural)
        setup = rf"{size}\setlength{{\tabcolsep}}{{{_NARROW_PADDING / 2}pt}}"
        # If one interval in a column has to go under its estimate, they all do.
        stacked = [
            i
            for i, column in enumerate(columns)
            if i not in left and any(_ems(c) > widths[i] for c in column if _ESTIMATE.fullmatch(c))
        ]
        rows = [_wrapped_row(line, widths, left, stacked, _POINTS_PER_EM[size]) for line in lines]
    rows = [row + r" \\" for row in rows]
    if has_header:
        rows.insert(1, r"\hline")
    sides = "".join("l" if i in left else "r" for i in range(n_columns))
    return [
        rf"{{{setup}\begin{{tabular}}{{{sides}}}",
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}}",
    ]


def _cell(text: str) -> str:
    """LaTeX ignores leading spaces, so an indent needs a command."""
    return r"\enspace{}" + for_latex(text.lstrip()) if text.startswith(" ") else for_latex(text)


def _fitted(columns: Sequence[Sequence[str]], natural: np.ndarray) -> tuple[str, np.ndarray]:
    """Choose a type size, and the columns' widths in ems."""
    words = [max(map(_ems, " ".join(column).split() or [""])) for column in columns]
    least = np.minimum(words, _LONGEST_WHOLE_WORD)
    # The first column holds the labels, which are hard to read at one word to a line.
    least[0] = min(natural[0], _LABEL_EMS)
    points = _LINE - _NARROW_PADDING * len(columns) - 1
    sizes = [r"\small", r"\footnotesize"]
    size = next((s for s in sizes if natural.sum() * _POINTS_PER_EM[s] <= points), sizes[-1])
    if least.sum() * _POINTS_PER_EM[size] > points:
        size = r"\scriptsize"
    room = points / _POINTS_PER_EM[size]
    if least.sum() >= room:
        return size, least * room / least.sum()
    # The widest columns are narrowed first, so that short cells stay on one line.
    candidates = (np.clip(cap, least, natural) for cap in np.linspace(natural.max(), 0, 2000))
    return size, next(widths for widths in candidates if widths.sum() <= room)


def _wrapped_row(
    line: Sequence[str],
    widths: np.ndarray,
    left: Collection[int],
    stacked: Collection[int],
    em: float,
) -> str:
    def box(text: str, ems: float, column: int) -> str:
        side = r"\raggedright" if column in left else r"\raggedleft"
        body = breakable(text, ems - 0.5 if text.startswith(" ") else ems + 1e-6)
        if column in stacked and (parts := _ESTIMATE.fullmatch(text)):
            body = r"\\ ".join(breakable(part, ems + 1e-6) for part in parts.groups())
        if text.startswith(" "):
            body = r"\leftskip=0.5em " + body.lstrip()
        return rf"\parbox[t]{{{ems * em / _LINE:.4f}\linewidth}}{{{side}\strut {body}\strut}}"

    if not any(line[1:]):
        return rf"\multicolumn{{{len(line)}}}{{l}}{{{box(line[0], widths.sum(), 0)}}}"
    return " & ".join(box(cell, widths[i], i) for i, cell in enumerate(line))
