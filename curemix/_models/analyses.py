"""What every kind of results offers: ordinary, profiled, bootstrapped, competing or pooled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Self, cast

import pandas as pd

from .._fitting.fit import refitted
from .._fitting.plateau import judge_follow_up
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._inference.entry import entry_tests
from .._inference.imputation import pooled_fits
from .._inference.uncertainty import Uncertainty
from .._messages import check_choice, warn, with_bare_method_names, with_warnings
from .._report.risks import Standardized, standardized
from .._report.summary import EntryTests, FollowUpCheck
from .._report.wording import Wording, kind_of_ratio
from .._risks.check_fit import check_fit
from .._risks.grouping import Sample, groups_by
from .._risks.predictions import Prediction, predicted, prediction
from .._risks.request import Request, Standardization
from .._saving.files import read_file, write_file
from ..exceptions import NotApplicableError, RefusalError, WrongTypeError

CAUSES = ("event", "competing")


@with_bare_method_names
class Analyses(ABC):
    """The methods that need only an `Analysis`, and so work alike for every kind of results."""

    @property
    @abstractmethod
    def _analysis(self) -> Analysis: ...

    @abstractmethod
    def _like(self, analysis: Analysis) -> Any:
        """New results of this kind, which share nothing that can change with these."""

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the numbers behind ``summary``.

        Returns
        -------
        DataFrame
            A row for each parameter: ``part``, ``term``, ``column``, ``coef``, ``se``, ``z``,
            ``pvalue``, ``ci_lower`` and ``ci_upper``; then the odds or hazard ratio as ``ratio``,
            ``ratio_lower`` and ``ratio_upper``. Pooled results add ``df`` and ``frac_miss_info``.
            For competing risks the index starts with the ``cause``. Its ``attrs`` hold the fit's
            ``warnings`` and ``notes``, and their ``codes``.
        """
        frames = [cause.frame(alpha) for cause in self._analysis.causes]
        frame = pd.concat(frames, keys=CAUSES, names=["cause", None]) if frames[1:] else frames[0]
        return with_warnings(frame, self._analysis.findings)

    def predict(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: Any = None,
        *,
        cause: str = "event",
        q: float = 0.5,
        discount: float = 0,
        all_cause: bool | None = None,
        offset: Any = None,
        latency_offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict a risk, a survival, a hazard, or a mean or median time.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New data; by default the rows of the fit. A row with missing values gives NaN. A model
            made from arrays also takes ``(exog, exog_latency)``.
        which : {"risk", "cure", "survival", "latency", "mean", "median", "hazard"}
            The chance of the event, ever or by ``times``; of never having it; of being event-free
            at ``times``; or of that among the susceptible. ``"mean"`` is the mean event-free time
            from 0 up to ``times``, or without them the whole mean, which is refused if it is
            infinite. With a competing cause, event-free means free of both. ``"median"`` is the
            time by which a share ``q`` have had the event, and is infinite if they never do.
            ``"hazard"``, with a smooth baseline, is the hazard among all who are event-free.
        times : float or array_like, optional
        given : float, str or array_like, optional
            Predict for someone who is event-free at this time. It may be a column's name, or have
            a time for each row.
        cause : {"event", "competing", "neither"}
            For competing risks, the way of ending whose chance is wanted. The three add up to 1.
            The median for ``"neither"`` is the time to whichever cause comes first.
        q : float
            For ``"median"``, the share who have had the event, such as 0.25 for a quartile.
        discount : float
            In a mean, the moment t has the weight ``(1 + discount) ** -t``.
        all_cause : bool, optional
            With a `LifeTable`, a mean, a median and whatever has ``times`` include the background
            mortality, except ``"latency"``. False gives net survival instead, in which nobody dies
            of other causes. With a column of hazards as ``background``, that is all there is, and
            must be asked for.
        offset, latency_offset : str or array_like, optional
            For the new data; by default the columns that the fit used.

        Returns
        -------
        Series or DataFrame
            With ``times``, subjects are rows and times are columns.
        """
        request = Request(which, times, given, cause, discount, all_cause, q)
        offsets = {"offset": offset, "latency_offset": latency_offset}
        return predicted(self._analysis, request, exog, offsets)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: Any = None,
        *,
        cause: str = "event",
        q: float = 0.5,
        discount: float = 0,
        all_cause: bool | None = None,
        offset: Any = None,
        latency_offset: Any = None,
    ) -> Prediction:
        """Predict as `predict` does, with errors that include the baseline's uncertainty.

        Returns
        -------
        Prediction
        """
        request = Request(which, times, given, cause, discount, all_cause, q)
        offsets = {"offset": offset, "latency_offset": latency_offset}
        return prediction(self._analysis, request, exog, offsets)

    def standardize(
        self,
        variable: Hashable | None = None,
        *,
        values: Any = None,
        reference: Any = None,
        data: Any = None,
        population: str | None = None,
        times: Any = None,
        given: float | None = None,
        which: str = "risk",
        cause: str = "event",
        q: float = 0.5,
        discount: float = 0,
        all_cause: bool | None = None,
        by: Any = None,
        during: Any = None,
        held: Any = None,
        alpha: float = 0.05,
    ) -> Standardized:
        """Average the risk over a population, with everyone set to each value of a variable.

        Parameters
        ----------
        variable : str, optional
            A column that the model uses. Without one, the subjects are averaged as they are, and
            the one level is called ``"all"``.
        values : list, optional
            By default its levels. A numeric column with more than ten values needs them.
        reference : optional
            The value that the others are compared with; by default the model's reference level.
        data : DataFrame, optional
            A population of your own, taken as an independent random sample.
        population : {"source", "sample"}, optional
            The default, ``"source"``, weights each subject by 1 / P(event-free at entry), which
            restores those whom any cause hid. ``"sample"`` takes the subjects as they are.
        times : float or array_like, optional
            By default the risk is of ever having the event.
        given : float, optional
            Average each subject's risk were she event-free at this time.
        which : {"risk", "cure", "survival", "mean", "median", "hazard"}
            As in `predict`, like ``cause``, ``q``, ``discount`` and ``all_cause``. A median or a
            hazard is that of the population's average curve.
        by : str or array_like, optional
            Standardise within each subgroup, and test whether the contrasts are equal. Numbers
            with more than ten values go by quartile.
        during : (float, float), optional
            The variable has each value only in this window of time, and the reference value
            outside it. A stop of None means for good. This is for models fitted with ``id``.
            An exposure that is always brief needs it; ``(0, None)`` holds that throughout.
        held : list of str, optional
            Other columns that change during follow-up, and are to keep each subject's first value.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Standardized
        """
        request = Request(which, times, given, cause, discount, all_cause, q)
        asked = Standardization(
            variable=variable,
            values=values,
            reference=reference,
            data=data,
            population=population,
            by=by,
            during=during,
            held=held,
            alpha=alpha,
        )
        return standardized(self._analysis, request, asked)

    def check_fit(
        self, by: Any = None, *, times: Any = None, cause: str = "event", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Set the model-free risk in each group beside the risk that the model gives it.

        The first is Kaplan-Meier's, or with a competing cause Aalen-Johansen's. Both cover only
        the time in which somebody in the group is under observation. After the cure time the
        model-free risk counts the later events too, so a gap there shows how many the cure hides.
        With a `LifeTable`, both risks are all-cause.

        Parameters
        ----------
        by : str or array_like, optional
            Any column, in the model or not, or a value for each row used. Numbers with more than
            ten values go by quartile.
        times : float or array_like, optional
            By default the quartiles of the event times, and the cure time.
        cause : {"event", "competing"}
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``; ``observed`` with its ``se``, ``ci_lower`` and
            ``ci_upper``; ``fitted``; and their ``difference``.
        """
        return check_fit(self._analysis, by, cause, times, alpha)

    def test_entry(self, window: float | None = None, *, cause: str = "event") -> EntryTests:
        """Test the assumption that the time of entry says nothing about the outcome.

        ``trend`` adds the entry time to the incidence part. ``recent`` asks whether the event is
        likelier just after entry, as it is if women enrol because a loss has begun.

        Parameters
        ----------
        window : float, optional
            How long after entry counts as recent. The default is a twentieth of the cure time, or
            without one, of the last event time.
        cause : {"event", "competing"}
            For competing risks, the cause whose model is tested.

        Returns
        -------
        EntryTests
        """
        causes = dict(zip(CAUSES, self._analysis.causes, strict=False))
        check_choice("cause", cause, list(causes))
        table, window, notes = entry_tests(causes[cause], window)
        notes, study = (*notes, *(f.note for f in self._analysis.warnings)), causes[cause].fit.study
        return EntryTests(table, window, notes, kind_of_ratio(study, study.terms.main_part))

    def check_follow_up(self, by: Any = None) -> FollowUpCheck:
        """Judge whether follow-up is long enough to show a cure that is not observed.

        This is RECeUS (Selukar and Othus, 2023). Exponential, Weibull, gamma and log-logistic
        models are fitted to each group, with and without cure and with no covariates. Follow-up
        suffices if the best by AIC cures over 2.5%, and at the last time the survival of the
        uncured is under 5% of everyone's. The fit itself applies a milder rule.

        Parameters
        ----------
        by : str or array_like, optional
            The groups, as in `check_fit`. With imputation, the first table is used.

        Returns
        -------
        FollowUpCheck
        """
        study = self._analysis.studies[0]
        if study.timing.cure_time is not None:
            raise NotApplicableError(
                "cure_is_observed",
                "With a cure_time the cure is observed, and needs no such check.",
            )
        groups = groups_by(by, [Sample.of(study, first_rows=False)])
        table = pd.DataFrame(
            [judge_follow_up(study.rows, members) for (members,) in groups.values()]
        )
        table.insert(0, "group", list(groups))
        return FollowUpCheck(table, by if isinstance(by, str) else "group", Wording.of(study))

    def without_cure(self) -> Self:
        """Fit the ordinary model, ``cure=False``, to the same rows with the incidence terms.

        This gives Cox's hazard ratio, which is cause-specific if there is a competing cause. All
        other options are kept, the baseline too, and any profile, bootstrap or pooling is redone.
        Both offsets, if there are two, are added to the log hazard.

        Returns
        -------
        results
            Of the same kind as these.
        """
        analysis = refitted_as(self._analysis, Study.without_cure)
        warn(analysis.warnings)
        return cast(Self, self._like(analysis))

    def save(self, fname: Any, remove_data: bool = False, *, keep: Any = None) -> None:
        """Save the results in a form that later releases can open.

        Parameters
        ----------
        fname : str, Path or binary file
        remove_data : bool
            Leave the subjects' rows out of the file; these results keep them.
        keep : list of str or "all", optional
            By default the file holds only the columns that the model read, without identifiers and
            without the index. Name any others that you will need, as for ``by=``. ``"all"`` keeps
            every column of the rows used, and the index.
        """
        columns = None if isinstance(keep, str) and keep == "all" else _columns_to_keep(self, keep)
        if remove_data and keep is not None:
            raise RefusalError(
                "conflicting_arguments",
                "remove_data=True leaves no rows, so there are no columns to keep.",
            )
        causes = self._analysis.causes
        if remove_data:
            if causes[1:] and any(each.source.links_causes for each in causes[0].imputations):
                raise NotApplicableError(
                    "robust_errors_need_data",
                    "Robust errors link the two fits through each subject's data, so those cannot "
                    "be removed. Call bootstrap() first, or save with the data.",
                )
            causes = [cause.without_data() for cause in causes]
        write_file(self._like(Analysis(causes)), fname, columns)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Open what `save` wrote. The file is a pickle, so open only files that you trust."""
        loaded = read_file(fname)
        if not isinstance(loaded, Analyses):
            raise RefusalError(
                "wrong_kind_of_file",
                f"The file holds a {type(loaded).__name__}, not results, or is damaged.",
            )
        if not cls._opens(loaded._analysis):
            held, opener = "a single fit", "CurePHResults"
            if len(loaded._analysis.causes) > 1:
                held, opener = "competing risks", "CompetingRisks"
            elif len(loaded._analysis.tables) > 1:
                held, opener = "pooled fits", "PooledResults"
            raise RefusalError(
                "wrong_kind_of_file", f"The file holds {held}. Open it with {opener}.load."
            )
        return cast(Self, loaded)

    @staticmethod
    def _opens(analysis: Analysis) -> bool:
        return True


def _columns_to_keep(results: Analyses, keep: Any) -> list[Hashable]:
    names = [] if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        results._analysis.studies[0].rows.table.raw(name)  # This refuses a mistyped name.
    return names


def refitted_as(analysis: Analysis, change: Callable[[Study], Study]) -> Analysis:
    """The same kind of results, for a changed study of the same rows."""
    tables = [
        causes[0].for_fits([refitted(each.fit, change(each.fit.study)) for each in causes])
        for causes in analysis.tables
    ]
    return Analysis(
        [pooled_fits(each) if each[1:] else each[0] for each in zip(*tables, strict=True)]
    )


def analysis_of(results: Any) -> Analysis:
    if not isinstance(results, Analyses):
        raise WrongTypeError(
            "Expected the result of CurePH.fit(), pool or competing_risks, not "
            f"{type(results).__name__}."
        )
    return results._analysis


def results_like(results: Analyses, *causes: Uncertainty) -> Any:
    return results._like(Analysis(causes))
