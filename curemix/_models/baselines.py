"""Every smooth baseline, with and without cure, on one model's rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._fitting.checks import check_cohort
from .._fitting.fit import choose_cov_type, fit_study
from .._hazards.families import FAMILIES
from .._inference.hypotheses import require_likelihood, require_unpenalised
from .._inference.uncertainty import Uncertainty
from .._messages import check_choice
from .._report.tables import Report, Reportable, TextTable, number
from .._risks.course import Course, Path
from .._risks.measures import MEASURES
from .._solver.stopping import Settings
from .model import CurePH, results_for, study_of
from .results import CurePHResults, fit_of


@dataclass(frozen=True, repr=False, eq=False)
class BaselineComparison(Reportable):
    """The outcome of `compare_baselines`. It prints, and `plots.fit` draws it.

    Attributes
    ----------
    table : DataFrame
        A row for each ``baseline`` with and without ``cure``, best ``aic`` first: ``llf``, ``aic``,
        ``bic``, whether it ``converged``, and the ``cure_fraction``, which is the subjects' mean
        chance of never having the event.
    results : dict
        The fits, as in ``results["weibull", True]``.
    """

    table: pd.DataFrame
    results: dict[tuple[str, bool], CurePHResults]

    def summary(self) -> Report:
        """Tabulate the fits as a statsmodels ``Summary``, with their warnings."""
        rows = [
            [
                name,
                "yes" if cure else "no",
                *(f"{v:.1f}" for v in criteria),
                number(round(cured, 3)),
                "yes" if converged else "NO",
            ]
            for name, cure, *criteria, cured, converged in self.table.itertuples(index=False)
        ]
        fits = {key: fit_of(each) for key, each in self.results.items()}
        sharing: dict[str, list[str]] = {}
        for (name, cure), fit in fits.items():
            for finding in fit.warnings:
                sharing.setdefault(finding.note, []).append(
                    f"{name} {'with' if cure else 'without'} cure"
                )
        notes = ["A lower AIC or BIC is a better fit to the data. It says nothing of later times."]
        if "background" in next(iter(fits.values())).study.sources:
            notes.append(
                "These are models of relative survival, in which nobody dies of other causes."
            )
        for note, names in sharing.items():
            notes.append(note if len(names) == len(fits) else f"For {', '.join(names)}. {note}")
        header = ["baseline", "cure", "log-lik.", "AIC", "BIC", "cure fraction", "converged"]
        return Report("Smooth baselines compared", [TextTable(rows, header)], notes)


def compare_baselines(model: CurePH, baselines: Iterable[str] | None = None) -> BaselineComparison:
    """Fit a model's terms with each smooth baseline, with and without cure.

    Without cure the model has the incidence terms, as in `CurePHResults.without_cure`.

    Parameters
    ----------
    model : CurePH
        A cure model with any baseline, and with no ``weights`` or ``penalty``. Its ``spline_df``
        is used.
    baselines : list of str, optional
        By default all eight. With a cure time, those with time ratios are fitted only without cure.

    Returns
    -------
    BaselineComparison
    """
    if not isinstance(model, CurePH):
        raise TypeError("compare_baselines takes a model. For a fit, pass results.model.")
    study, results, records = study_of(model), {}, []
    require_likelihood(study, "Comparing baselines by AIC")
    require_unpenalised(study, "Comparing baselines by AIC")
    if not study.terms.has_cure:
        raise ValueError("Pass the model with cure. The fits without it are made from that.")
    names: list[Any] = list(FAMILIES) if baselines is None else np.ravel(baselines).tolist()  # type: ignore[call-overload]
    for name in dict.fromkeys(names or [None]):
        check_choice("Each of baselines", name, list(FAMILIES))
        for cure in (True, False):
            if cure and study.timing.cure_time and FAMILIES[name].has_time_ratios:
                continue
            own = (study if cure else study.without_cure()).with_baseline(name)
            fit = fit_study(own, check_cohort(own), None, Settings(), choose_cov_type(own, None))
            found = results[name, cure] = results_for(model, Uncertainty(fit))
            ends = np.array([[-np.inf]]), np.array([[study.timing.cure_time or np.inf]])
            risks = Course(
                [fit.model], Path([[own.rows.covariates]]), MEASURES["risk"], *ends
            ).values()[0]
            cured = 1 - np.average(risks, weights=own.rows.frequency * own.rows.is_first)
            records.append((name, cure, found.llf, found.aic, found.bic, cured, found.converged))
    columns = ["baseline", "cure", "llf", "aic", "bic", "cure_fraction", "converged"]
    table = pd.DataFrame(records, columns=columns).sort_values(
        "aic", kind="stable", ignore_index=True
    )
    return BaselineComparison(table, results)
