"""Any kind of results, as the uncertainty of each cause, and the draws that it gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._curves.curve import Curve
from .._data.causes import names_of, positions_of
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._messages import Finding, check_count, check_size, warn
from .._parallel import MAX_REPEATS, in_steps, showing_progress
from .._typing import Floats
from ..exceptions import NotApplicableError, UndeterminedWarning
from .estimates import Estimates, pool_estimates
from .uncertainty import Quantity, Uncertainty, complete_df

# So many predictions or draws take 2 GB.
MOST_VALUES = 250_000_000
# This gives some values under each of many models, which have a curve for each cause.
OfModels = Callable[[Iterable[Sequence[Curve]]], Iterable[Floats]]


def prefix_for(study: Study) -> str:
    """The start of a message about a study, which says whose it is unless it is the event's."""
    return f"For {study.outcome.title}: " if study.outcome.is_competing_cause else ""


@dataclass(frozen=True)
class Analysis:
    """Any kind of results: the uncertainty of the event, and then of any competing causes."""

    causes: Sequence[Uncertainty]

    @property
    def event(self) -> Uncertainty:
        return self.causes[0]

    @property
    def studies(self) -> list[Study]:
        """Each cause's study. With imputation, these are the first table's."""
        return [cause.fit.study for cause in self.causes]

    @property
    def names(self) -> list[str]:
        """The value of ``cause=`` for each cause."""
        return names_of([study.outcome for study in self.studies])

    def positions_of(self, cause: Any) -> list[int]:
        """The causes that the user's ``cause=`` is about. ``"neither"`` is about them all."""
        return positions_of(cause, self.names)

    @property
    def tables(self) -> list[tuple[Uncertainty, ...]]:
        """For each imputed table, the uncertainty of each cause."""
        return list(zip(*(cause.imputations for cause in self.causes), strict=True))

    @property
    def fits(self) -> list[list[Fit]]:
        """For each imputed table, the fit of each cause."""
        return [[cause.fit for cause in table] for table in self.tables]

    @property
    def risk_origin(self) -> float:
        """The time from which risks count. No event of any cause, in any table, precedes it."""
        return min(fit.study.risk_origin for fits in self.fits for fit in fits)

    @property
    def converged(self) -> bool:
        return all(fit.converged for fits in self.fits for fit in fits)

    @property
    def findings(self) -> list[Finding]:
        """The warnings and remarks about every fit."""
        prefixes = ["", *map(prefix_for, self.studies[1:])]
        return [
            finding._replace(words=prefix + finding.words)
            for prefix, cause in zip(prefixes, self.causes, strict=True)
            for finding in cause.findings
        ]

    @property
    def warnings(self) -> list[Finding]:
        """These go with all that is made from a fit."""
        return [finding for finding in self.findings if finding.is_warning]

    def pooled(self, each: Iterable[Estimates]) -> Estimates:
        """Combine estimates that come one from each table."""
        return pool_estimates(list(each), complete_df(self.event))

    def draws(self, functions: Sequence[OfModels], n: int, rng: Any) -> Floats:
        """Apply a function of the models, one for each table, to n draws. Tables take turns."""
        # Without the fingerprint, two fits would move in step whenever they were given one seed.
        entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
        fingerprints = [event.source.fingerprint for event, *_ in self.tables]
        rng, m = np.random.default_rng([*entropy, *fingerprints]), len(functions)
        found: dict[int, Floats] = {}
        tables = enumerate(zip(in_steps(self.tables), functions, strict=True))
        for i, ((event, *others), function) in tables:
            turns, sources = range(i, n, m), [other.source for other in others]
            drawn = event.source.draw_models(sources, len(turns), rng)
            found.update(zip(turns, function(in_steps(drawn)), strict=True))
        return np.array([found[turn] for turn in range(n)])

    def estimate(self, quantities: Iterable[Quantity]) -> Estimates:
        """Estimate a quantity, which is given once for each table."""
        return self.pooled(
            event.source.estimate(quantity, [other.source for other in others])
            for (event, *others), quantity in zip(in_steps(self.tables), quantities, strict=True)
        )


@dataclass(frozen=True)
class Sampler:
    """What a table keeps to give draws and further limits. It holds the fits, so is not pickled."""

    analysis: Analysis | None = None
    functions: Sequence[OfModels] = ()
    has_only_bounds: bool | np.bool_ = False
    with_limits_at: Callable[[float], Estimates] | None = None

    def __deepcopy__(self, memo: Any) -> "Sampler":
        return self

    def draws(self, n: int, rng: Any, values: Floats, se: Floats, progress: bool) -> Floats:
        """Warn if the draws are at odds with the estimates, which have these errors."""
        if self.analysis is None:
            raise NotApplicableError(
                "needs_the_fit", "A pickled table has no fit to draw from. Make it again."
            )
        if self.has_only_bounds:
            raise NotApplicableError(
                "only_a_bound",
                "The data do not show a cure, so values after follow-up are only bounds and have "
                "no draws. State an assumption for each scenario: a cure from some time, with "
                "cured_after=, or no cure, with without_cure().",
            )
        check_count("n", n, 1, MAX_REPEATS)
        check_size(
            f"The number of values to draw, {n * values.size:,},", n * values.size, MOST_VALUES
        )
        with showing_progress("Drawing", progress):
            found = self.analysis.draws(self.functions, n, rng)
        # A median can be infinite, and then its draws have no mean to compare.
        is_finite = np.isfinite(values) & np.isfinite(found).all(axis=0)
        shift = np.abs(np.where(is_finite, found.mean(axis=0), 0) - np.where(is_finite, values, 0))
        largest = np.abs(values[is_finite]).max(initial=0)
        allowed = np.maximum((0.3 + 4 / np.sqrt(n)) * se, 0.01 * largest)
        if (is_off := shift > allowed).any():
            message = (
                f"The draws average {found.mean(axis=0)[is_off][0]:.4g} where the estimate is "
                f"{values[is_off][0]:.4g}, so the parameters' uncertainty is far from normal. "
                "Compare with the draws of a bootstrap(), or use a simpler baseline."
            )
            warn([Finding(UndeterminedWarning, message, code="draws_not_normal")])
        return found
