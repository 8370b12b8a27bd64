"""Read ``periods=``, which gives some terms a coefficient for each period of time."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._messages import listed
from ...exceptions import RefusalError, WrongTypeError
from ..rows import Rows
from ..times import snap
from .design import TermKey, Terms

Cuts = tuple[float, ...]

_EXAMPLE = "periods={'drug': [9, 13]}"


def checked_periods(periods: Any) -> dict[str, Cuts]:
    """For each name that the user gave, the times at which one period ends and the next starts."""
    if periods is None:
        return {}
    if not isinstance(periods, Mapping):
        raise WrongTypeError(f"periods must map each term to its times, as in {_EXAMPLE}.")
    return {str(name): _checked_cuts(name, cuts) for name, cuts in periods.items()}


def _checked_cuts(name: Any, given: Any) -> Cuts:
    cuts = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    are_numbers = all(isinstance(cut, numbers.Real) and not isinstance(cut, bool) for cut in cuts)
    if not (cuts and are_numbers and np.isfinite(cuts).all() and (np.diff([0, *cuts]) > 0).all()):
        raise RefusalError(
            "bad_argument",
            f"The periods of {name!r} must be given as rising times above 0, not {given!r}. Give "
            f"only the times between periods: {_EXAMPLE} makes three, the last without an end.",
        )
    return tuple(map(float, cuts))


def with_periods(
    terms: Terms, periods: Mapping[str, Cuts], rows: Rows, *, leaves_latency: bool
) -> Terms:
    """Give periods to terms of the incidence part."""
    if not periods:
        return terms
    cuts_of: dict[TermKey, Cuts] = {}
    times = np.union1d(rows.entry[np.isfinite(rows.entry)], rows.exit)
    for name, cuts in periods.items():
        if (key := _term_named(terms, name)) in cuts_of:
            raise RefusalError("bad_argument", f"periods names the term {name!r} twice.")
        # An event at a cut belongs to the period that ends there, whatever the rounding error.
        cuts_of[key] = tuple(np.unique(snap(np.array(cuts), times)).tolist())
    if leaves_latency:
        # An interaction must leave too, or it would take over the term's own columns.
        leaving = [key for key in terms.term_names() if any(own <= key for own in cuts_of)]
        terms = terms.without(leaving, ["latency"])
    incidence = terms.designs["incidence"].with_cuts(cuts_of)
    return replace(terms, designs=terms.designs | {"incidence": incidence})


def _term_named(terms: Terms, name: str) -> TermKey:
    """A term by its own name, or by that of its column, as "drug" names ``C(drug)``."""
    own = [term for term in terms.designs["incidence"].terms if term.factors]
    of_column = [term.key for term in own if set(terms.columns_of(term)) == {name}]
    if len(of_column) == 1:
        return of_column[0]
    try:
        keys = terms.find_terms(name, ["incidence"])
    except RefusalError:
        keys = []
    if len(keys) != 1:
        known = listed([term.name for term in own], 20) or "none"
        raise RefusalError(
            "no_such_term",
            f"periods names {name!r}, which is not one term of the formula. Its terms are {known}.",
        )
    return keys[0]
