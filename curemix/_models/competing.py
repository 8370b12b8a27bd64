"""Adjusted risks when follow-up can also end in a competing cause, such as a termination."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from .._fitting.building import capture_scope
from .._fitting.checks import check_cohort
from .._fitting.competing import competing_study
from .._fitting.fit import fit_study
from .._inference.bootstrap import bootstrap
from .._inference.profile import profiled
from .._messages import Finding, check_choice, warn
from .._report.summary import fit_notes, fit_tables, header_table
from .._report.tables import Report, Reportable, line_up
from .._report.wording import Wording
from .._risks.causes import Causes
from .._risks.competing_prediction import CompetingRequest
from .._risks.prediction import Prediction
from .._risks.standardize import Question, average_risks
from .._risks.standardized import Standardized, standardized
from .._saving.files import read_file, write_file
from .._solver.stopping import Settings
from ..exceptions import NotApplicableError
from .model import results_like
from .results import CurePHResults, fit_of

_CAUSES = ("event", "competing", "neither")


class CompetingRisks(Reportable):
    """Cure models for the event and for a competing cause, from `competing_risks`.

    Attributes
    ----------
    event, competing : CurePHResults
        The fit of each cause, with the other as censoring. Their ratios are cause-specific, and
        their own predictions are for a world without the other cause.
    """

    def __init__(self, event: CurePHResults, competing: CurePHResults) -> None:
        self.event, self.competing = event, competing

    @property
    def _causes(self) -> Causes:
        return Causes([fit_of(self.event), fit_of(self.competing)])

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Tabulate the coefficients of both causes as a statsmodels ``Summary``."""
        first, second = self._causes.fits
        tables, notes, wording = [], [], Wording.of(first.study)
        for fit, name in ((first, "Event"), (second, "Competing cause")):
            own = fit_tables(fit, alpha, wording.summary_coefficients(fit.study.terms))
            for table in own:
                table.title = f"{name}. {table.title}"
            tables += own
            notes += [f"Warning ({name.lower()}): {finding.words}" for finding in fit.warnings]
        if len({len(table.widths) for table in tables}) == 1:
            line_up(tables)
        reading = [
            f"The competing cause is {second.study.outcome}, with "
            f"{second.study.counts['events']:,} events. They are among the censored above.",
            "Odds ratios and hazard ratios are cause-specific: each treats the other cause as "
            "censoring. The risks from predict and standardize are the shares that actually "
            "occur.",
            *fit_notes(first),
            *(f"Competing cause: {f.note}" for f in second.remarks),
        ]
        title = f"Competing risks: {first.study.outcome}"
        return Report(title, [header_table(first), *tables], reading + notes)

    def predict(
        self,
        exog: Any = None,
        *,
        cause: str = "event",
        times: Any = None,
        given: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the chance that follow-up actually ends in a cause.

        Parameters
        ----------
        exog, times, given
            As in `CurePHResults.predict`.
        cause : {"event", "competing", "neither"}
            The three chances add up to 1 at every time.

        Returns
        -------
        Series or DataFrame
        """
        check_choice("cause", cause, _CAUSES)
        request = CompetingRequest(self._causes, exog, cause, times, given)
        return request.shape.labelled(request.predicted())

    def get_prediction(
        self,
        exog: Any = None,
        *,
        cause: str = "event",
        times: Any = None,
        given: float | None = None,
    ) -> Prediction:
        """Predict as `predict` does, with errors that include the uncertainty of both fits."""
        check_choice("cause", cause, _CAUSES)
        return CompetingRequest(self._causes, exog, cause, times, given).prediction()

    def standardize(
        self, variable: Hashable, *, cause: str = "event", **options: Any
    ) -> Standardized:
        """Average the chance of a cause over a population, under each value of a variable.

        Parameters
        ----------
        variable : str
            A column that either model uses.
        cause : {"event", "competing", "neither"}
        **options
            Those of `CurePHResults.standardize`, apart from ``which``. The source population
            includes those whom either cause hid before they could enter.

        Returns
        -------
        Standardized
        """
        check_choice("cause", cause, _CAUSES)
        if "which" in options:
            raise ValueError("With a competing cause, pass cause='neither' rather than which=.")
        question = Question(variable, cause, **options)
        wording = Wording.of(fit_of(self.event).study)
        return standardized(average_risks(self._causes, question), question, wording)

    def bootstrap(
        self, nrep: int = 1000, *, rng: Any = None, n_jobs: int | None = None, progress: bool = True
    ) -> "CompetingRisks":
        """Refit both models to the same resamples. See `CurePHResults.bootstrap`."""
        fits = bootstrap(self._causes.fits, nrep, rng, n_jobs, progress)
        return CompetingRisks(*(results_like(self.event.model, fit) for fit in fits))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save both fits. See `CurePHResults.save`."""
        saved, causes = self, self._causes
        if remove_data:
            if causes.is_robust and causes.refits() is None:
                raise NotApplicableError(
                    "Robust errors link the two fits through each subject's data, so those cannot "
                    "be removed. Call bootstrap() first, or save with the data."
                )
            fits = (fit.without_data() for fit in causes.fits)
            saved = CompetingRisks(*(results_like(self.event.model, fit) for fit in fits))
        write_file(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> "CompetingRisks":
        """Open what `save` wrote. The file is a pickle, so open only files that you trust."""
        if not isinstance(loaded := read_file(fname), cls):
            raise ValueError("The file holds a single fit. Open it with CurePHResults.load.")
        return loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_competing, (self.event, self.competing)


def restore_competing(event: CurePHResults, competing: CurePHResults) -> CompetingRisks:
    return CompetingRisks(event, competing)


# Saved files know this function by its permanent address.
restore_competing.__module__ = "curemix._restore"


def competing_risks(
    results: CurePHResults,
    competing: str,
    *,
    incidence: str | None = None,
    latency: str = "1",
    eval_env: Any = 0,
) -> CompetingRisks:
    """Add a cure model for a competing cause, to get the shares of outcomes that actually occur.

    A single cure model treats a termination as censoring, so its risk is the one that would be seen
    if nobody terminated. This fits a second model, for terminations, and combines the two. It uses
    the first fit's rows, weights, clusters, penalty and ``id``, but not its offsets. If the first
    fit was profiled, so is the second.

    Parameters
    ----------
    results : CurePHResults
        The fit of the event, with its data and without ``event_after``.
    competing : str
        A column or an expression, such as ``"cause == 1"``, that marks the competing cause.
    incidence : str, optional
        The incidence terms of the competing cause; by default those of ``results``.
    latency : str
        Its latency terms; by default none.
    eval_env : int, dict or patsy.EvalEnvironment
        As in `curemix.cureph`.

    Returns
    -------
    CompetingRisks

    Examples
    --------
    >>> import curemix as cm
    >>> df = cm.datasets.load_pregnancy()
    >>> res = cm.cureph("Surv(entry, exit, event) ~ smoking", df, cure_time=20).fit()
    >>> both = cm.competing_risks(res, "outcome == 'termination'", incidence="1")
    >>> [round(both.predict({"smoking": 1}, cause=c).item(), 3) for c in ("event", "competing")]
    [0.152, 0.019]
    """
    first, scope = fit_of(results), capture_scope(eval_env)
    if not isinstance(competing, str):
        raise TypeError("competing must be a column or an expression, such as 'cause == 1'.")
    if not first.study.has_data:
        raise ValueError(
            "competing_risks needs the data, which remove_data() has removed from these results. "
            "Fit again, or load results that were saved with their data."
        )
    if first.replicates is not None:
        raise ValueError(
            "Both causes must be refitted to the same resamples. Pass the fit from before the "
            "bootstrap, and call bootstrap() on what competing_risks returns."
        )
    study = competing_study(first.study, competing, incidence, latency, scope)
    try:
        second = fit_study(study, check_cohort(study), None, Settings(), first.cov_type)
    except ValueError as error:
        raise ValueError(f"For the competing cause: {error}") from None
    warn(Finding(f.kind, f"For the competing cause: {f.words}") for f in second.findings)
    if first.profile is not None:
        second = profiled(second)
    # Fresh results, so that removing the data from the caller's own does not reach these.
    return CompetingRisks(*(results_like(results.model, fit) for fit in (first, second)))
