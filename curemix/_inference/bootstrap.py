"""Uncertainty from refits to resampled subjects."""

import numbers
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._curves.curve import Curve
from .._curves.likelihood.infinite import with_infinities
from .._curves.likelihood.resampling import Refit
from .._data.subjects import inflation_for
from .._fitting.few_events import rests_on_few_events
from .._fitting.fit import Fit
from .._fitting.strata import has_intercept_in_few_units
from .._messages import Finding, RaisedErrors, check_count, check_probability, listed, warn
from .._parallel import in_steps, repeat
from .._typing import Bools, Floats, Ints
from ..exceptions import BootstrapWarning, NotApplicableError, RefusalError
from .estimates import Estimates, errors_from
from .uncertainty import Quantity, Uncertainty

_TOO_FEW_TO_RESAMPLE = 5
# If more refits than this fail, they could be the whole of one tail of a 95% interval.
_MOST_FAILURES = 0.025
_HUGE = 1e200


@dataclass(frozen=True, eq=False)
class Bootstrapped(Uncertainty):
    """The ``refits`` that succeeded, with condensed baselines, and the ``failures`` by reason.

    Attributes
    ----------
    infinite : ndarray or None
        The `infinite_sides` of each refit. An infinite refit is an extreme value, not a failure.
    succeeded : ndarray or None
        Whether each resample gave a refit.
    """

    fit: Fit
    refits: Sequence[Curve]
    failures: dict[str, int]
    seed: int | None
    infinite: Floats | None = None
    succeeded: Bools | None = None
    has_z = links_causes = False
    errors = "bootstrap"

    def _draws_of(self, contrasts: Floats) -> Floats:
        """Each refit's value, which is NaN if any value fits that resample."""
        params = np.array([refit.params for refit in self.refits])
        sides = np.zeros_like(params) if self.infinite is None else self.infinite
        return with_infinities(contrasts, params, sides)

    @cached_property
    def draws(self) -> Floats:
        return self._draws_of(np.eye(len(self.params)))

    @property
    def covariance(self) -> Floats:
        """Here an infinite refit counts as the most extreme of the finite ones."""
        finite = np.ma.masked_invalid(self.draws)
        bounded = np.clip(self.draws, finite.min(axis=0).data, finite.max(axis=0).data)
        bounded = np.where(np.isnan(bounded), self.params, bounded)
        return np.atleast_2d(np.cov(bounded.T)) * inflation_for(self.fit.df)

    def involves_infinite(self, contrasts: Floats) -> Bools:
        is_often = (~np.isfinite(self.draws)).mean(axis=0) > _MOST_FAILURES
        return np.asarray(contrasts[:, is_often].any(axis=1))

    @property
    def _smallest_p(self) -> float:
        """What is reported when no refit falls beyond 0."""
        return 0.5 / len(self.refits)

    @property
    def _has_percentiles(self) -> bool:
        """Resamples of a few clusters have tails that are too short, so t limits are used then."""
        return self.fit.df == np.inf

    def pvalues(self) -> Floats:
        if not self._has_percentiles:
            return super().pvalues()
        shares = np.linspace(0, 1, len(self.refits))
        most_below, least_below = (
            np.array([np.interp(0.0, np.sort(column), shares) for column in draws.T])
            for draws in _lowest_and_highest(self.draws)
        )
        return np.clip(2 * np.minimum(most_below, 1 - least_below), self._smallest_p, 1)

    def limits_of(self, contrasts: Floats, alpha: float) -> Floats:
        if not self._has_percentiles:
            return super().limits_of(contrasts, alpha)
        check_probability("alpha", alpha)
        lowest, highest = _lowest_and_highest(self._draws_of(contrasts))
        limits = np.array(
            [np.quantile(lowest, alpha / 2, 0), np.quantile(highest, 1 - alpha / 2, 0)]
        )
        return np.where(np.abs(limits) < np.sqrt(_HUGE), limits, np.copysign(np.inf, limits)).T

    def models(self) -> Iterator[Curve]:
        return map(self.fit.curve.expanded, self.refits)

    def estimate(self, quantity: Quantity, others: Sequence["Bootstrapped"]) -> Estimates:
        refits = zip(*(each.models() for each in (self, *others)), strict=True)
        counted = zip(in_steps(self.refits), refits, strict=True)
        found = quantity.over_refits(curves for _, curves in counted)
        inflation = inflation_for(self.fit.df)
        covariance = None if found.covariance is None else inflation * found.covariance
        return replace(
            found, se=np.sqrt(inflation) * found.se, covariance=covariance, df=self.fit.df
        )

    @property
    def fingerprint(self) -> int:
        """Fits to the same subjects share it, so that their draws are paired."""
        return self.fit.study.subjects_key

    def draw_models(
        self, others: Sequence["Bootstrapped"], n: int, rng: np.random.Generator
    ) -> list[Sequence[Curve]]:
        """Go through the resamples in a random order. Another refit stands in for a failed one."""
        refits = list(zip(*(each.models() for each in (self, *others)), strict=True))
        succeeded = np.ones(len(refits), dtype=bool) if self.succeeded is None else self.succeeded
        refit_of_resample = (succeeded.cumsum() - 1) % len(refits)
        return [refits[i] for i in refit_of_resample[np.resize(rng.permutation(len(succeeded)), n)]]

    @property
    def method(self) -> str:
        return f"intervals from {len(self.refits):,} bootstrap refits"

    @property
    def notes(self) -> list[str]:
        done, seed = len(self.refits), "" if self.seed is None else f" (rng={self.seed})"
        units = "matched sets" if self.fit.study.has_matched_sets else "subjects"
        refits = (
            f"{done} of {done + sum(self.failures.values())} bootstrap refits, resampling "
            f"{'clusters' if self.fit.cov_type == 'cluster' else units}{seed}"
        )
        if not self._has_percentiles:
            return [f"Errors come from {refits}.", *super().notes]
        notes = [
            f"Intervals and their p-values come from the percentiles of {refits}, so no p-value "
            f"can be below {self._smallest_p:.2g}. Wald tests use the refits' covariance."
        ]
        if extreme := (~np.isfinite(self.draws)).any(axis=1).sum():
            notes.append(f"An estimate is infinite in {extreme} of them, and counts as extreme.")
        return notes

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "cov_type": "bootstrap",
            "bootstrap_failures": dict(self.failures),
            "bootstrap_params": pd.DataFrame(self.draws.copy(), columns=self.fit.study.terms.names),
        }

    def for_fits(self, fits: Sequence[Fit]) -> list["Bootstrapped"]:
        nrep = len(self.refits) + sum(self.failures.values())
        return bootstrap(fits, nrep, self.seed, None, progress=True)

    def for_other_cause(self, fit: Fit) -> NoReturn:
        raise RefusalError(
            "bootstrap_causes_together",
            "All causes must be refitted to the same resamples. Pass the fit from before the "
            "bootstrap, and call bootstrap() on what competing_risks returns.",
        )

    def without_data(self) -> "Bootstrapped":
        return replace(self, fit=self.fit.without_data())


def bootstrap(
    fits: Sequence[Fit], nrep: int, rng: Any, n_jobs: int | None, progress: bool
) -> list[Bootstrapped]:
    """Refit each of ``fits``, which share their rows, to the same resamples."""
    check_count("nrep", nrep, 2)
    task = partial(
        _refit_all, [refit_of(fit) for fit in fits], [f.study.row_of_piece for f in fits]
    )
    if not all(fit.converged for fit in fits):
        raise RefusalError(
            "not_converged", "The fit did not converge, so resampling it would mean nothing."
        )
    if has_intercept_in_few_units(fits[0].study, fits[0].cov_type):
        raise NotApplicableError(
            "strata_within_clusters",
            "A resample would take or leave whole strata, and so would show no error in their "
            "intercepts. Fit without groups=, or keep the errors that the fit has.",
        )
    outcomes = repeat(task, nrep, rng=rng, n_jobs=n_jobs, progress=progress, label="Bootstrap")

    failures = dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str)))
    successes = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = ", ".join(f"{count} for {reason}" for reason, count in failures.items())
    report = f"{nrep - len(successes)} of {nrep} bootstrap refits failed ({reasons})"
    if len(successes) < (1 - _MOST_FAILURES) * nrep:
        raise RefusalError(
            "too_many_refits_failed",
            f"{report}. They are the extreme ones, so the others would give intervals that are too "
            "narrow. Fit with penalty='logf' and call profile(), merge rare levels, or simplify "
            "the model.",
        )
    findings = (
        [Finding(BootstrapWarning, f"{report} and are left out.", code="refits_failed")]
        if failures
        else []
    )
    warn(findings)
    seed = int(rng) if isinstance(rng, numbers.Integral) else None
    succeeded = np.array([not isinstance(outcome, str) for outcome in outcomes])
    resampled = []
    for fit, own in zip(fits, zip(*successes, strict=True), strict=True):
        refits, sides = zip(*own, strict=True)
        _refuse_collapsed(fit, np.array([refit.params for refit in refits]))
        kept = (f for f in fit.findings if f.kind not in (BootstrapWarning, RaisedErrors))
        fit = replace(fit, findings=(*kept, *findings))
        resampled.append(Bootstrapped(fit, refits, failures, seed, np.array(sides), succeeded))
    return resampled


def _lowest_and_highest(draws: Floats) -> list[Floats]:
    """A refit for which any value fits could be at either extreme. Quantiles need finite values."""
    return [np.nan_to_num(draws, nan=end, posinf=_HUGE, neginf=-_HUGE) for end in (-_HUGE, _HUGE)]


def refit_of(fit: Fit) -> Refit:
    study = fit.study
    return Refit(
        study.in_pieces.rows.bare(),
        fit.units,
        study.unpenalised.likelihood,
        study.prior,
        fit.curve,
        study.timing,
        errors_from(fit.cov_params),
    )


def _refit_all(
    refits: Sequence[Refit], row_of_piece: Sequence[Ints], rng: np.random.Generator
) -> list[Any] | str:
    """Each cause may have cut the rows at its own periods. A piece is drawn with its row."""
    counts = refits[0].units.resample(rng)
    outcomes = [
        refit.with_counts(counts[row]) for refit, row in zip(refits, row_of_piece, strict=True)
    ]
    return next((outcome for outcome in outcomes if isinstance(outcome, str)), outcomes)


def _refuse_collapsed(fit: Fit, params: Floats) -> None:
    """Resampling only repeats the events that were seen, so a few of them vary too little."""
    thin = rests_on_few_events(fit.study, _TOO_FEW_TO_RESAMPLE)
    if thin.any():
        model_based = np.diag(fit.analytic.model_based(np.eye(len(thin))))
        thin &= params.var(axis=0, ddof=1) < model_based / 2
    if thin.any():
        raise RefusalError(
            "too_few_to_resample",
            f"Too few events bear on {listed(fit.study.terms.named(thin), 20)} for the bootstrap, "
            "which cannot make up events that were not seen, so its intervals would be far too "
            "narrow. Use profile() on a fit with penalty='logf'.",
        )
