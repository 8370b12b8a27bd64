"""Say why an expression could not be evaluated, and what to write instead."""

from collections.abc import Hashable, Iterable

from patsy import PatsyError

from .._table.table import Table, not_numeric


def explain(error: Exception, code: str, columns: Iterable[Hashable], table: Table) -> ValueError:
    """Make a plain error, because patsy's own cannot be sent back from a worker process."""
    cause = error.__cause__ if isinstance(error, PatsyError) and error.__cause__ else error
    message = f"Cannot evaluate {code!r}: {str(cause).rstrip('.')}."
    if "outermost knots" in message:
        return ValueError(
            f"{code!r} is asked for values outside the range it was fitted on. Refit "
            "with lower_bound= and upper_bound=, or use cr(), which extrapolates."
        )
    if "truth value" in message:
        message += " Write x.isin([1, 3]) for 'in', and (a == 1) | (b == 1) for 'or'."
    if "|" in code or "&" in code:
        message += (
            " '|' and '&' join conditions, as in (a == 1) | (b == 1); latency terms go in latency=."
        )
    for label in columns:
        if label in table.frame.columns and table[label].dtype.kind in "OmM":
            return ValueError(f"{message} {not_numeric(table[label], f'Column {label!r}', table)}")
    return ValueError(message)
