"""The risks of some levels at some times, as tables of risks, contrasts and interactions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.estimates import Estimates, barnard_rubin
from .._inference.hypotheses import chi_square
from .._messages import listed
from .._parallel import in_steps
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .pairs import Pair, PairInWindow

CONTRAST_COLUMNS = ["level", "reference", "time", "measure"]
CONTRAST_COLUMNS += ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]


def find_reference(levels: Sequence[Any], reference: Any) -> int:
    if reference is None:
        return 0
    if reference not in levels:
        raise RefusalError(
            "no_such_level", f"reference={reference!r} is not one of {listed(levels, 20)}."
        )
    return list(levels).index(reference)


@dataclass(frozen=True)
class Comparison:
    """The risks of some ``levels``, of which the one at the position ``reference`` is the base.

    ``estimates`` has a row for each of ``times``, which runs over the levels within each of any
    ``subgroups`` in turn. A level may differ from the reference only in a window of time. Each
    subgroup's levels are then followed by the values with no events in such windows, and
    ``window_of`` says which of those belongs to the level at each position.
    """

    levels: Sequence[Any]
    reference: int
    times: Floats
    estimates: Estimates
    alpha: float
    subgroups: Sequence[Any] | None = None
    window_of: Mapping[int, int] = field(default_factory=dict)

    @property
    def _firsts(self) -> range:
        """The first column of each subgroup."""
        n_windows = len(set(self.window_of.values()))
        return range(0, self.estimates.value.shape[1], len(self.levels) + n_windows)

    @np.errstate(all="ignore")
    def _contrasts_of(self, first: int, level: int) -> Floats:
        """One level against the reference at every time, laid out as in `Pair.contrasts`."""
        risks, columns = self.estimates, [first + level, first + self.reference]
        assert risks.covariance is not None
        one, other = (risks.take((slice(None), j)) for j in columns)
        pair = Pair(
            one, other, risks.covariance[:, columns[0], columns[1]], np.minimum(one.df, other.df)
        )
        found, left = np.empty((2, 5, len(self.times))), np.arange(len(self.times))
        if level in self.window_of:
            three = [*columns, first + len(self.levels) + self.window_of[level]]
            values = risks.rearranged(lambda each: each[:, three].T)
            times, own = PairInWindow.of(pair, values, risks.covariance[:, three][:, :, three])
            found[:, :, times] = self._with_pooled_df(own, times, three).contrasts(self.alpha)
            left = np.setdiff1d(left, times)
        pair = self._with_pooled_df(pair.take(left), left, columns)
        found[:, :, left] = pair.contrasts(self.alpha)
        return found

    def _with_pooled_df(self, pair: Pair, times: Ints, columns: list[int]) -> Pair:
        """With imputations, the share that they add to its variance gives a comparison its df."""
        if (imputed := self.estimates.imputed) is None:
            return pair
        _, slopes, se = pair.on_one_scale()
        added = imputed.added[:, columns][:, :, columns][times]
        share = np.nan_to_num(np.einsum("it,tij,jt->t", slopes, added, slopes) / se**2)
        complete_df = imputed.complete_df[columns].min()
        return replace(pair, df=barnard_rubin(np.clip(share, 0, 1), imputed.n_tables, complete_df))

    def _by_subgroup(self, frame_of: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Stack the frames that are made from the first column of each subgroup."""
        if self.subgroups is None:
            return frame_of(0)
        frames = [frame_of(first) for first in self._firsts]
        stacked = pd.concat(frames, ignore_index=True)
        stacked.insert(0, "subgroup", [label for label in self.subgroups for _ in frames[0].index])
        return stacked

    def risks(self, column: str = "risk") -> pd.DataFrame:
        level, time = np.indices((len(self.levels), len(self.times))).reshape(2, -1)
        labels = {"level": [self.levels[i] for i in level], "time": self.times[time]}
        return self._by_subgroup(
            lambda first: pd.DataFrame(
                labels | self.estimates.take((time, first + level)).columns(column, self.alpha)
            )
        )

    def contrasts(self) -> pd.DataFrame:
        return self._by_subgroup(
            lambda first: pd.DataFrame(self._rows(first), columns=CONTRAST_COLUMNS)
        )

    def _rows(self, first: int) -> Iterator[tuple[Any, ...]]:
        reference = self.levels[self.reference]
        for i in in_steps([i for i in range(len(self.levels)) if i != self.reference]):
            by_time = np.moveaxis(self._contrasts_of(first, i), -1, 0).tolist()
            for time, (difference, ratio) in zip(self.times, by_time, strict=True):
                yield self.levels[i], reference, time, "difference", *difference
                yield self.levels[i], reference, time, "ratio", *ratio

    def interaction(self) -> pd.DataFrame | None:
        """Differences are compared between subgroups as they are, and ratios on the log scale."""
        if self.subgroups is None or (covariances := self.estimates.covariance) is None:
            return None
        identity = np.eye(len(self.levels))
        within = np.delete(identity - identity[self.reference], self.reference, 0)
        equal = np.kron(np.diff(np.eye(len(self.subgroups)), axis=0), within)
        rows, used = [], np.add.outer(self._firsts, np.arange(len(self.levels))).ravel()
        imputed = self.estimates.imputed
        df = float(np.min(self.estimates.df if imputed is None else imputed.complete_df))
        is_open = np.isinf(self.estimates.se) | self.estimates.has_no_usable_error
        is_untestable = (self.estimates.at_boundary | is_open)[:, used]
        for t, risks in enumerate(self.estimates.value[:, used]):
            with np.errstate(all="ignore"):
                scales = {"difference": (risks, equal), "ratio": (np.log(risks), equal / risks)}
            for measure, (values, slopes) in scales.items() if len(equal) else ():
                test = (np.nan, np.nan, len(equal))
                # A risk of 0 or 1 has no standard error to test with, nor has an undetermined one.
                if not is_untestable[t].any():
                    covariance = covariances[t][np.ix_(used, used)]
                    test = chi_square(equal @ values, slopes @ covariance @ slopes.T, df)
                rows.append((self.times[t], measure, *test))
        return pd.DataFrame(
            rows, columns=["time", "measure", "statistic", "pvalue", "df_constraint"]
        )
