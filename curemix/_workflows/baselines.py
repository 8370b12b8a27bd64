"""Every smooth baseline, with each kind of cure and with none, on one model's rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.likelihood.stopping import Settings
from .._curves.smooth.families import FAMILIES
from .._fitting.checks import check_cohort
from .._fitting.fit import Fit, fit_study
from .._fitting.fit_options import choose_cov_type
from .._fitting.rounding import findings_of_rounded_censoring
from .._fitting.study import Study
from .._inference.hypotheses import require_likelihood, require_unpenalised
from .._inference.uncertainty import Uncertainty
from .._messages import check_choice
from .._models.likelihood_model import study_of
from .._models.model import CurePH
from .._models.results import CurePHResults, fit_of, results_for
from .._parallel import in_steps, showing_progress
from .._report.tables import Report, Reportable, TextTable, number
from .._risks.course import Course, Piece
from ..exceptions import RefusalError, WrongTypeError

NON_MIXTURE = "non-mixture"
# A baseline, and its cure: True for the mixture, False for none, or NON_MIXTURE.
Key = tuple[str, bool | str]


@dataclass(frozen=True, repr=False, eq=False)
class BaselineComparison(Reportable):
    """The outcome of `compare_baselines`. It prints, and `plots.fit` draws it.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best ``aic`` first. Its ``baseline``, ``cure`` and ``mixture`` are the
        arguments that make it, so ``mixture`` is False only for a non-mixture cure. Then come
        ``llf``, ``aic``, ``bic``, the ``cure_fraction``, which is the subjects' mean chance of
        never having the event, and whether it ``converged``. A model that cannot be fitted has no
        numbers, and the summary says why.
    results : dict
        The fits: ``results["weibull", True]`` is the mixture, ``results["weibull", False]`` has no
        cure, and there is ``results["weibull", "non-mixture"]``.
    """

    table: pd.DataFrame
    results: dict[Key, CurePHResults]
    _refusals: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A comparison that was saved before there were non-mixture models lacks their column.
        if "mixture" not in self.table:
            self.table.insert(2, "mixture", True)

    def summary(self) -> Report:
        """Tabulate the fits as a statsmodels ``Summary``, with their warnings."""
        rows = [
            [
                name,
                ("mixture" if mixture else NON_MIXTURE) if cure else "none",
                *("" if np.isnan(v) else f"{v:.1f}" for v in criteria),
                number(round(cured, 3)),
                "yes" if converged else "NO",
            ]
            for name, cure, mixture, *criteria, cured, converged in self.table.itertuples(
                index=False
            )
        ]
        fits = {key: fit_of(each) for key, each in self.results.items()}
        sharing: dict[str, list[str]] = {}
        for (name, cure), fit in fits.items():
            for finding in fit.warnings:
                sharing.setdefault(finding.note, []).append(_in_words(name, cure))
        notes = ["A lower AIC or BIC is a better fit to the data. It says nothing of later times."]
        if "background" in next(iter(fits.values())).study.sources:
            notes.append(
                "These are models of relative survival, in which nobody dies of other causes."
            )
        for note, names in sharing.items():
            notes.append(note if len(names) == len(fits) else f"For {', '.join(names)}. {note}")
        header = ["baseline", "cure", "log-lik.", "AIC", "BIC", "cure fraction", "converged"]
        return Report(
            "Smooth baselines compared", [TextTable(rows, header)], [*notes, *self._refusals]
        )


def compare_baselines(
    model: CurePH, baselines: Iterable[str] | None = None, *, progress: bool = True
) -> BaselineComparison:
    """Fit a model's terms with each smooth baseline: as a mixture, a non-mixture, and without cure.

    Without cure the model has the incidence terms, as in `CurePHResults.without_cure`.

    Parameters
    ----------
    model : CurePH
        A cure model with any baseline, and with no ``weights`` or ``penalty``. Its ``spline_df``
        is used, and any ``knots`` serve its own kind of spline.
    baselines : list of str, optional
        By default all eight. With a cure time, those with time ratios are fitted only without cure,
        and there are no non-mixture models.
    progress : bool
        Show a progress bar if the work takes over two seconds.

    Returns
    -------
    BaselineComparison
    """
    if not isinstance(model, CurePH):
        raise WrongTypeError("compare_baselines takes a model. For a fit, pass results.model.")
    study, results, records = study_of(model), {}, []
    require_likelihood(study, "Comparing baselines by AIC")
    require_unpenalised(study, "Comparing baselines by AIC")
    if not study.terms.has_cure:
        raise RefusalError(
            "needs_cure", "Pass the model with cure. The fits without it are made from that."
        )
    names: list[Any] = list(FAMILIES) if baselines is None else np.ravel(baselines).tolist()  # type: ignore[call-overload]
    refusals: dict[Key, RefusalError] = {}
    for name in names or [None]:
        check_choice("Each of baselines", name, list(FAMILIES))
    keys = [(name, cure) for name in dict.fromkeys(names) for cure in _kinds_of_cure(study, name)]
    with showing_progress("Comparing baselines", progress):
        for name, cure in in_steps(keys):
            arguments = name, bool(cure), cure != NON_MIXTURE
            try:
                own = _study_with(study, *arguments)
                checks, cov_type = check_cohort(own), choose_cov_type(own, None)
                fit = fit_study(own, checks, None, Settings(), cov_type)
            except RefusalError as error:
                refusals[name, cure] = error
                records.append((*arguments, np.nan, np.nan, np.nan, np.nan, False))
                continue
            found = results[name, cure] = results_for(model, Uncertainty(fit))
            criteria = found.llf, found.aic, found.bic
            records.append((*arguments, *criteria, _cure_fraction(fit), found.converged))
    if not results:
        raise next(iter(refusals.values()))
    columns = ["baseline", "cure", "mixture", "llf", "aic", "bic", "cure_fraction", "converged"]
    table = pd.DataFrame(records, columns=columns).sort_values(
        "aic", kind="stable", ignore_index=True
    )
    notes = (f"{_in_words(*key)} could not be fitted. {why.words}" for key, why in refusals.items())
    return BaselineComparison(table, results, tuple(note[0].upper() + note[1:] for note in notes))


def _kinds_of_cure(study: Study, baseline: str) -> tuple[bool | str, ...]:
    if study.timing.cure_time is None:
        return True, NON_MIXTURE, False
    return (False,) if FAMILIES[baseline].has_time_ratios else (True, False)


def _study_with(study: Study, baseline: str, cure: bool, mixture: bool) -> Study:
    """The last knot means one thing in a spline with a cure knot, and another in the ordinary."""
    keeps_knots = baseline == "spline" and mixture == study.mixture
    own = study.with_form(mixture, study.given_knots if keeps_knots else None)
    own = (own if cure else own.without_cure()).with_baseline(baseline)
    if study.timing.cure_time is not None or study.rounding.unit:
        return own
    # A step model has not looked at how its censored times were recorded.
    found = findings_of_rounded_censoring(own.rows, own.rounding)
    return replace(own, findings=(*own.findings, *found))


def _in_words(baseline: str, cure: bool | str) -> str:
    if cure == NON_MIXTURE:
        return f"{baseline} with non-mixture cure"
    return f"{baseline} {'with' if cure else 'without'} cure"


def _cure_fraction(fit: Fit) -> float:
    rows = fit.study.rows
    course, end = (
        Course.of([fit.curve], [Piece([rows.covariates])]),
        np.array([[fit.study.timing.cure_time or np.inf]]),
    )
    event_free = np.broadcast_to(np.exp(course.log_event_free(end).value[0]), len(rows))
    return float(np.average(event_free, weights=rows.frequency * rows.is_first))
