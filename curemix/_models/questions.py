"""The questions that every kind of results answers: predictions, and their averages."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import pandas as pd

from .._data.life_table import LifeTable
from .._inference.analysis import Analysis
from .._messages import with_bare_method_names
from .._parallel import showing_progress
from .._report.risks import Standardized, standardized
from .._risks.predictions import Prediction, predicted, prediction
from .._risks.request import Request
from .._risks.standardization_request import Standardization


@with_bare_method_names
class Questions(ABC):
    """A part of `Analyses`."""

    @property
    @abstractmethod
    def _analysis(self) -> Analysis: ...

    def predict(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: Any = None,
        *,
        cause: str = "event",
        q: float | None = None,
        discount: float = 0,
        all_cause: bool | None = None,
        cured_after: float | None = None,
        background: LifeTable | None = None,
        offset: Any = None,
        latency_offset: Any = None,
        progress: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict a risk, a survival, a hazard, or a mean or median time.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New data; by default the rows of the fit. A row with missing values gives NaN. A model
            made from arrays also takes ``(exog, exog_latency)``.
        which : str
            ``"risk"``, ``"cure"``, ``"survival"`` or ``"latency"`` is the chance of the event,
            ever or by ``times``; of never having it; of being event-free at ``times``; or of that
            among the susceptible. ``"mean"`` is the mean event-free time from 0 up to ``times``, or
            without them the whole mean, which is refused if it is infinite. With competing risks,
            event-free means free of every cause. ``"median"`` is the time by which a share ``q``
            have had the event, and is infinite if they never do. ``"hazard"``, with a smooth
            baseline, is the hazard among all who are event-free.

            ``"latency median"`` is the median among the uncured, and ``"time to cure"`` the time
            from which a share ``q`` of those still event-free are cured. ``"expected"`` is the
            general population's survival at ``times``, by the life table without its ``smr``.
            ``"life lost"`` is that population's mean lifetime less the subject's.
        times : float or array_like, optional
        given : float, str or array_like, optional
            Predict for someone who is event-free at this time. It may be a column's name, or have
            a time for each row.
        cause : str
            For competing risks, the way of ending whose chance is wanted: ``"event"``, the name of
            a competing cause, ``"competing"`` for all of those together, or ``"neither"``. The
            median for ``"neither"`` is the time to whichever cause comes first.
        q : float, optional
            For a median, the share who have had the event: 0.5, or such as 0.25 for a quartile.
            For ``"time to cure"``, the share who are cured, by default 0.95.
        discount : float
            In a mean or in life lost, the moment t has the weight ``(1 + discount) ** -t``.
        all_cause : bool, optional
            With a `LifeTable`, a mean, a median and whatever has ``times`` include the background
            mortality, except ``"latency"``. False gives net survival instead, in which nobody dies
            of other causes. With a column of hazards as ``background``, that is all there is, and
            must be asked for.
        cured_after : float, optional
            Assume that after this time the only hazard is that of ``background``. Until then the
            fit holds, with its own life table if it has one. With a step baseline, the time must
            lie within follow-up.
        background : LifeTable, optional
            The mortality after ``cured_after``, which may be raised by its ``smr``, and the general
            population of ``"expected"`` and ``"life lost"``. By default it is the fit's.
        offset, latency_offset : str or array_like, optional
            For the new data; by default the columns that the fit used.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        Series or DataFrame
            With ``times``, subjects are rows and times are columns.
        """
        request = Request(
            which, times, given, cause, discount, all_cause, q, cured_after, background
        )
        offsets = {"offset": offset, "latency_offset": latency_offset}
        with showing_progress("Predicting", progress):
            return predicted(self._analysis, request, exog, offsets)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: Any = None,
        *,
        cause: str = "event",
        q: float | None = None,
        discount: float = 0,
        all_cause: bool | None = None,
        cured_after: float | None = None,
        background: LifeTable | None = None,
        offset: Any = None,
        latency_offset: Any = None,
        progress: bool = True,
    ) -> Prediction:
        """Predict as `predict` does, with errors that include the baseline's uncertainty.

        Returns
        -------
        Prediction
        """
        request = Request(
            which, times, given, cause, discount, all_cause, q, cured_after, background
        )
        offsets = {"offset": offset, "latency_offset": latency_offset}
        with showing_progress("Predicting", progress):
            return prediction(self._analysis, request, exog, offsets)

    def standardize(
        self,
        variable: Hashable | None = None,
        *,
        values: Any = None,
        reference: Any = None,
        scenarios: Any = None,
        data: Any = None,
        subset: Any = None,
        weights: Any = None,
        population: str | None = None,
        times: Any = None,
        given: Any = None,
        which: str = "risk",
        cause: str = "event",
        q: float | None = None,
        discount: float = 0,
        all_cause: bool | None = None,
        cured_after: float | None = None,
        background: LifeTable | None = None,
        by: Any = None,
        during: Any = None,
        held: Any = None,
        alpha: float = 0.05,
        progress: bool = True,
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
        scenarios : dict, optional
            In place of a variable, ``{name: {column: value}}`` sets several columns at once. A
            value may be a path, ``{from_time: value}``, which starts at time 0. A column that a
            scenario leaves out keeps each subject's own value. The first scenario is the
            reference, unless ``reference`` names another. ``values`` and ``during`` are shorthand
            for scenarios of one column.
        data : DataFrame, optional
            A population of your own, taken as an independent random sample.
        subset : str or array_like of bool, optional
            Average over these subjects only, as for the effect in the exposed. With ``id``, all
            the rows of a subject must agree.
        weights : str or array_like, optional
            With ``data``, each row's share of a fixed standard population, which adds no sampling
            error.
        population : {"source", "sample"}, optional
            The default, ``"source"``, weights each subject by 1 / P(event-free at entry), which
            restores those whom any cause hid. ``"sample"`` takes the subjects as they are.
        times : float or array_like, optional
            By default the risk is of ever having the event.
        given : float, str or array_like, optional
            Average each subject's risk were she event-free at this time. A column such as
            ``"entry"``, or an array, gives each her own time zero, and the population is then the
            sample. ``times`` stay on the clock of entry and exit. With ``id``, the entry is that of
            her first row, and any other column must be the same in all her rows.
        which : str
            As in `predict`, but for ``"latency"``. So are ``cause``, ``q``, ``discount``,
            ``all_cause``, ``cured_after`` and ``background``. A median, a hazard or a time to cure
            is that of the population's average curve. In the latency median, each subject counts
            by her chance of not being cured.
        by : str or array_like, optional
            Standardise within each subgroup, and test whether the contrasts are equal. Numbers
            with more than ten values go by quartile.
        during : (float, float), optional
            The variable has each value only in this window of time, and the reference value
            outside it. A stop of None means for good. This is for a course of a drug in a model
            fitted with ``id``, or for an effect that wanes, with the control as ``reference``.
            An exposure that is always brief needs it; ``(0, None)`` holds that throughout.
        held : list of str, optional
            Other columns that change during follow-up, and are to keep each subject's first value.
        alpha : float
            One minus the confidence level.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        Standardized
        """
        request = Request(
            which, times, given, cause, discount, all_cause, q, cured_after, background
        )
        asked = Standardization(
            variable=variable,
            values=values,
            reference=reference,
            scenarios=scenarios,
            data=data,
            subset=subset,
            weights=weights,
            population=population,
            by=by,
            during=during,
            held=held,
            alpha=alpha,
        )
        with showing_progress("Standardising", progress):
            return standardized(self._analysis, request, asked)
