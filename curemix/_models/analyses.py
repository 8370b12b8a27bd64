"""What every kind of results offers: ordinary, profiled, bootstrapped, competing or pooled."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Self, cast

import pandas as pd

from .._fitting.fit import refitted
from .._fitting.new_subjects import read_new_subjects
from .._fitting.plateau import judge_follow_up
from .._fitting.study import Study
from .._inference.analysis import Analysis, prefix_for
from .._inference.entry import entry_tests
from .._inference.imputation import pooled_fits
from .._inference.uncertainty import Uncertainty
from .._messages import warn, with_bare_method_names, with_warnings
from .._parallel import in_steps, showing_progress
from .._report.summary import EntryTests, FollowUpCheck
from .._report.validation import Validation, validation_of
from .._report.wording import Wording, kind_of_ratio
from .._risks.check_fit import check_fit, is_net
from .._risks.grouping import Sample, groups_by
from .._risks.validation import validate
from .._saving.files import read_file, write_file
from ..exceptions import NotApplicableError, RefusalError, WrongTypeError
from .questions import Questions


@with_bare_method_names
class Analyses(Questions):
    """The methods that need only an `Analysis`, and so work alike for every kind of results."""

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
        return with_warnings(_by_cause(frames, self._analysis.names), self._analysis.findings)

    def check_fit(
        self,
        by: Any = None,
        *,
        times: Any = None,
        cause: str = "event",
        all_cause: bool | None = None,
        data: Any = None,
        missing: str = "auto",
        alpha: float = 0.05,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Set the model-free risk in each group beside the risk that the model gives it.

        The first is Kaplan-Meier's, or with a competing cause Aalen-Johansen's. Both cover only
        the time in which somebody in the group is under observation. After the cure time the
        model-free risk counts the later events too, so a gap there shows how many the cure hides.
        With a `LifeTable`, both risks are all-cause by default. A group that is lost from view
        while over a tenth of the events are still to come has NaN from then on.

        Parameters
        ----------
        by : str or array_like, optional
            Any column, in the model or not, or a value for each row used. Numbers with more than
            ten values go by quartile.
        times : float or array_like, optional
            By default the quartiles of the event times, and the cure time.
        cause : str
            For competing risks, the share to check, as in `predict`.
        all_cause : bool, optional
            With a `LifeTable`, False gives both risks as one minus net survival. The model-free
            one is then Pohar Perme's, as in `risk_curves`.
        data : DataFrame, optional
            New subjects to check instead, read as in `validate`. A model is drawn towards its own
            subjects, so their ``fitted`` risk seldom leaves the interval. With new ones the
            interval is a fair test of the model as it stands, with its coefficients taken as fixed.
        missing : {"auto", "drop", "raise"}
            What to do with missing values in ``data``, as in `cureph`.
        alpha : float
            One minus the confidence level.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``; ``observed`` with its ``se``, ``ci_lower`` and
            ``ci_upper``; ``fitted``; and their ``difference``.
        """
        analysis = self._analysis
        net, new = is_net(analysis.studies[0], all_cause), None
        if data is not None:
            new = read_new_subjects(analysis.studies, data, missing, analysis.risk_origin)
        elif missing != "auto":
            raise RefusalError("no_effect_alone", "missing= goes with new data. Pass data= too.")
        with showing_progress("Checking the fit", progress):
            return check_fit(analysis, by, cause, times, alpha, net=net, new=new)

    def validate(
        self,
        data: Any,
        times: Any,
        given: float | None = None,
        *,
        cause: str = "event",
        missing: str = "auto",
        alpha: float = 0.05,
        progress: bool = True,
    ) -> Validation:
        """Measure how well the model predicts the risk of new subjects.

        This gives the AUC, the Brier score, and observed over expected risk. Those whose outcome is
        known are weighted by 1 / Kaplan-Meier's chance of being uncensored. The intervals allow for
        those weights being estimated, and take the model as fixed. The cured, and those who had a
        competing cause, are controls. With a `LifeTable` the event is death from any cause.

        Parameters
        ----------
        data : DataFrame
            It needs every column that the model read, with any weights, ``groups`` and ``id``. The
            model's cure time, start time and entry lag apply to it, but its ``subset`` does not.
        times : float or array_like
            The times by which the event is predicted. The new subjects must be followed that long.
        given : float, optional
            Predict at this time, for those who are under observation and event-free then, from the
            covariates that they have then. It is needed if they enter at different times.
        cause : str
            For competing risks, the share to validate, as in `predict`. ``"neither"`` validates the
            risk of any cause.
        missing : {"auto", "drop", "raise"}
            What to do with missing values in ``data``, as in `cureph`.
        alpha : float
            One minus the confidence level.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        Validation
            It prints, its ``table`` has the numbers, and `plots.calibration` draws it.
        """
        with showing_progress("Validating", progress):
            found = validate(self._analysis, data, times, given, cause, missing, alpha)
        return validation_of(found, self._analysis, cause, alpha)

    def test_entry(self, window: float | None = None, *, cause: str = "event") -> EntryTests:
        """Test the assumption that the time of entry says nothing about the outcome.

        ``trend`` adds the entry time to the incidence part. ``recent`` asks whether the event is
        likelier just after entry, as it is if women enrol because a loss has begun.

        Parameters
        ----------
        window : float, optional
            How long after entry counts as recent. The default is a twentieth of the cure time, or
            without one, of the last event time.
        cause : str
            For competing risks, the cause whose model is tested. ``"competing"`` tests the model
            of each competing cause, and ``"neither"`` that of the event too, as its share rests on
            them all. With several models, the table's index starts with the ``cause``.

        Returns
        -------
        EntryTests
        """
        analysis, tables, names, notes = self._analysis, [], [], []
        positions = analysis.positions_of(cause)
        for position in positions:
            # The first test settles the default window for the others.
            table, window, own = entry_tests(analysis.causes[position], window)
            prefix = prefix_for(analysis.studies[position]) if positions[1:] else ""
            tables.append(table)
            names.append(analysis.names[position])
            notes += [prefix + note for note in own]
        assert window is not None
        notes += [finding.note for finding in analysis.warnings]
        study = analysis.studies[positions[0]]
        kind = kind_of_ratio(study, study.terms.main_part)
        return EntryTests(_by_cause(tables, names), window, tuple(notes), kind)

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

    def without_cure(self, *, progress: bool = True) -> Self:
        """Fit the ordinary model, ``cure=False``, to the same rows with the incidence terms.

        This gives Cox's hazard ratio, which is cause-specific if there is a competing cause. All
        other options are kept, the baseline too, and any profile, bootstrap or pooling is redone.
        Both offsets, if there are two, are added to the log hazard.

        Parameters
        ----------
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        results
            Of the same kind as these.
        """
        with showing_progress("Refitting", progress):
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
                    "Robust errors link the fits through each subject's data, so those cannot "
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


def _by_cause(frames: list[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    """Stack the frames of several causes under their names."""
    return pd.concat(frames, keys=names, names=["cause", None]) if frames[1:] else frames[0]


def _columns_to_keep(results: Analyses, keep: Any) -> list[Hashable]:
    names = [] if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        results._analysis.studies[0].rows.table.raw(name)  # This refuses a mistyped name.
    return names


def refitted_as(analysis: Analysis, change: Callable[[Study], Study]) -> Analysis:
    """The same kind of results, for a changed study of the same rows."""
    tables = [
        causes[0].for_fits([refitted(each.fit, change(each.fit.study)) for each in causes])
        for causes in in_steps(analysis.tables)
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
