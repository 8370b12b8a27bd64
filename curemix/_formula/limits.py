"""Refuse a design that is too large to be meant, before any time or memory goes into it."""

MAX_COLUMNS = 2000
# A part with many columns may hold this many numbers, which take 1.6 GB.
_MAX_CELLS = 200_000_000
_MANY = 100
_FEWEST_PER_LEVEL = 5
_REMEDY = (
    "If it is an identifier, pass it as groups= instead; if it is a number held as text, convert "
    "it with pd.to_numeric."
)


def too_wide(term: str, columns: int) -> ValueError:
    return ValueError(
        f"The term {term!r} would make {columns:,} columns, and the limit for a part is "
        f"{MAX_COLUMNS:,}. {_REMEDY}"
    )


def check_levels(name: str, levels: int, subjects: float) -> None:
    if levels > MAX_COLUMNS:
        raise too_wide(name, levels)
    if levels > _MANY and subjects < _FEWEST_PER_LEVEL * levels:
        raise ValueError(
            f"The term {name!r} has {levels:,} levels for {subjects:,.0f} subjects. A factor with "
            f"over {_MANY} levels needs {_FEWEST_PER_LEVEL} subjects a level on average. {_REMEDY}"
        )


def check_size(term: str, columns: int, rows: int) -> None:
    """Check a part that has this many ``columns`` once ``term`` is in it."""
    if columns > _MANY and rows * columns > _MAX_CELLS:
        raise ValueError(
            f"With the term {term!r} a part has {columns:,} columns for {rows:,} rows, which would "
            f"take {8e-9 * rows * columns:.1f} GB. The limit for a part with over {_MANY} columns "
            f"is {_MAX_CELLS:,} numbers. Merge levels or remove terms. {_REMEDY}"
        )
