"""How a table's columns are fitted to a page, whether it is set as text, HTML or LaTeX.

A table is a list of lines, each a list of cells. Widths are in characters.
"""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import takewhile

import numpy as np

Lines = Sequence[Sequence[str]]


def is_heading(line: Sequence[str]) -> bool:
    """A row with only a label is a heading, which runs across the table."""
    return not any(line[1:])


def without_headings(lines: Lines) -> Lines:
    return [line for line in lines if not is_heading(line)] or lines


def longest(
    lines: Lines, separators: str = r"\n", length: Callable[[str], int] = len
) -> np.ndarray:
    """For each column, the length of the longest stretch of text between ``separators``."""
    columns = ("\n".join(column) for column in zip(*lines, strict=True))
    return np.array([max(map(length, re.split(separators, column))) for column in columns])


def only(lines: Lines, columns: Sequence[int]) -> list[list[str]]:
    return [[line[i] for i in columns] for line in lines]


def panels(least: np.ndarray, left: Collection[int], room: float) -> list[list[int]]:
    """Divide columns that need these widths among the fewest panels that each fit the ``room``.

    The labels at the start of a row are repeated in every panel.
    """
    every = list(range(len(least)))
    labels = list(takewhile(lambda i: i in left, every))
    others = every[len(labels) :]
    divided = [every]
    while len(divided) < len(others) and any(least[panel].sum() > room for panel in divided):
        # Dividing from the right gives any spare columns to the last panels. In a results table
        # that keeps the counts with the model's ratios, and the risks with their contrasts.
        parts = np.array_split(others[::-1], len(divided) + 1)
        divided = [[*labels, *sorted(part.tolist())] for part in reversed(parts)]
    return divided


def narrowed(widths: np.ndarray, least: np.ndarray, room: float) -> np.ndarray:
    """Narrow the widest column first, so that short cells stay on one line."""
    widths = widths.copy()
    while widths.sum() > room and (widths > least).any():
        widths[np.where(widths > least, widths, 0).argmax()] -= 1
    return widths
