"""Tables as HTML that looks the same in a notebook, a browser and a word processor.

Each element carries its own style, since a style sheet does not survive pasting. statsmodels does
not escape HTML, and pandas has no caption or alignment by column.
"""

from collections.abc import Collection, Sequence
from html import escape

from .columns import is_heading
from .text import Panel

# A notebook would otherwise set whatever lies between two dollar signs as mathematics.
_NOT_MATHS = "tex2jax_ignore mathjax_ignore"
# A rule without a colour has that of the text, so it shows on a dark page too.
_TABLE = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; margin: 1em 0"
_CELL = "padding: 0.15em 0.6em"
_NUMBER = "vertical-align: top; white-space: nowrap"
# A long label wraps, and its later lines hang.
_LABEL = (
    "vertical-align: top; font-weight: normal; max-width: 24em; overflow-wrap: break-word; "
    "padding-left: 1.6em; text-indent: -1em"
)


def paragraph(text: str, is_title: bool = False) -> str:
    words = f"<strong>{escape(text)}</strong>" if is_title else escape(text)
    return f'<p class="{_NOT_MATHS}" style="max-width: 50em; overflow-wrap: break-word">{words}</p>'


def table(panel: Panel, caption: str) -> str:
    parts, rows = [f'<table class="simpletable {_NOT_MATHS}" style="{_TABLE}">'], panel.lines
    if caption:
        style = f"{_CELL}; text-align: left; font-weight: bold; caption-side: top"
        parts.append(f'<caption style="{style}">{escape(caption)}</caption>')
    if panel.has_header:
        header, *rows = rows
        parts.append(f"<thead>{_header(header, panel.left)}</thead>")
    parts += ["<tbody>", *(_row(row, panel.left) for row in rows), "</tbody>", "</table>"]
    return "\n".join(parts)


def _header(cells: Sequence[str], left: Collection[int]) -> str:
    style = "border-bottom: 1px solid; vertical-align: bottom"
    return _line([_cell("th", text, i in left, style) for i, text in enumerate(cells)])


def _row(cells: Sequence[str], left: Collection[int]) -> str:
    if is_heading(cells):
        return _line([_cell("th", cells[0], True, "font-weight: normal", span=len(cells))])
    return _line(
        [
            _cell("th", text, True, _LABEL) if i in left else _cell("td", text, False, _NUMBER)
            for i, text in enumerate(cells)
        ]
    )


def _line(cells: Sequence[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>"


def _cell(tag: str, text: str, is_left: bool, style: str, span: int = 1) -> str:
    # HTML ignores leading spaces, so an indent needs an entity.
    indent = "&emsp;" if text.startswith(" ") else ""
    style = f"text-align: {'left' if is_left else 'right'}; {_CELL}; {style}"
    columns = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{columns} style="{style}">{indent}{escape(text.lstrip(" "))}</{tag}>'
