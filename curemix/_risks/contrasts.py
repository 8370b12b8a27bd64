"""Differences and ratios of two risks, with their intervals and p-values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from .._inference.estimates import Estimates, barnard_rubin, critical_value, t_quantile, two_sided
from .._inference.hypotheses import chi_square
from .._messages import listed
from .._typing import Floats
from ..exceptions import RefusalError

CONTRAST_COLUMNS = ["level", "reference", "time", "measure"]
CONTRAST_COLUMNS += ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]
# The search for a p-value goes through these normal quantiles. Beyond the last, it is 0.
_Z_GRID = (1e-9, 1.0, 2.0, 3.0, 5.0, 10.0, 37.0)
_STEPS = np.linspace(-1, 1, 41)


@dataclass(frozen=True)
class Pair:
    """One risk, the risk that it is compared with, and their covariance.

    ``df`` belongs to the comparison itself, and is finite for imputations and few clusters.
    """

    first: Estimates
    second: Estimates
    covariance: float
    df: float = np.inf
    is_in_window: ClassVar[bool] = False

    def swapped(self) -> "Pair":
        return replace(self, first=self.second, second=self.first)

    def se(self, slope: Any, other_slope: Any) -> float:
        """The standard error of a function with these slopes in the two risks."""
        variance = (slope * self.first.se) ** 2 + (other_slope * self.second.se) ** 2
        return float(np.sqrt(abs(variance + 2 * slope * other_slope * self.covariance)))

    @property
    def _correlation(self) -> float:
        product = float(self.first.se * self.second.se)
        return float(np.clip(self.covariance / product, -1, 1)) if 0 < product < np.inf else 0.0

    @property
    def _share_a_scale(self) -> bool:
        """A value at a bound is on none, and each group's net survival has its own range."""
        is_same = np.allclose(np.array(self.first.scale), np.array(self.second.scale), 1e-9, 0)
        return is_same and not (self.first.at_boundary or self.second.at_boundary)

    def on_one_scale(self) -> tuple[float, Floats, float]:
        """The difference, its slopes and its error: on the measure's scale, unless at a bound."""
        if not self._share_a_scale:
            return float(self.first.value - self.second.value), np.array([1, -1]), self.se(1, -1)
        (one, slope), (other, other_slope) = self.first.on_scale(), self.second.on_scale()
        return float(one - other), np.array([slope, -other_slope]), self.se(slope, -other_slope)

    def _risks_at(self, points: Floats) -> tuple[Floats, Floats]:
        """The two risks at ``points`` whose coordinates are independent standard errors."""
        rho = self._correlation
        quantiles = rho * points[0] + np.sqrt(1 - rho**2) * points[1]
        return _moved(self.first, quantiles), _moved(self.second, points[0])

    def joint_lower_limits(self, z: float) -> tuple[float, float]:
        """The least difference and the least ratio on the edge of the joint region."""
        steps = np.array(np.meshgrid(_STEPS, _STEPS if self.is_in_window else 0)).reshape(2, -1, 1)
        best, reach = np.zeros((2, 1, 2)), np.pi
        # Each round looks between the neighbours of the best direction of the round before.
        for _ in range(3):
            a, b = angles = best + reach * steps
            directions = np.array([np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)])
            r1, r0 = self._risks_at(t_quantile(z, self.df) * directions)
            contrasts = np.where([True, False], r1 - r0, np.where(r1 > 0, r1 / r0, 0))
            least = np.nan_to_num(contrasts, nan=np.inf).argmin(axis=0)
            best, reach = angles[:, least, [0, 1]][:, None], reach * (_STEPS[1] - _STEPS[0])
        difference, ratio = contrasts[least, [0, 1]]
        return float(difference), float(ratio)

    def _p_value(self) -> float:
        """The alpha at which the interval just reaches "no difference"."""
        if self._share_a_scale:
            difference, _, se = self.on_one_scale()
            is_rounding = abs(difference) < 1e-12
            return float(two_sided(0.0 if is_rounding else np.divide(difference, se), self.df))
        higher = self if self.first.value >= self.second.value else self.swapped()

        def lower_limit(z: float) -> float:
            return higher.joint_lower_limits(z)[0]

        if not lower_limit(_Z_GRID[0]) > 0:
            return 1.0
        for inside, outside in pairwise(_Z_GRID):
            if lower_limit(outside) <= 0:
                return float(two_sided(brentq(lower_limit, inside, outside, xtol=1e-10)))
        return 0.0

    def rows(self, alpha: float) -> list[tuple[Any, ...]]:
        """The measure, its estimate, standard error, two limits and p-value, for both measures."""
        z, r1, r0 = critical_value(alpha), self.first.or_zero, self.second.or_zero
        if self.first.has_no_usable_error or self.second.has_no_usable_error:
            unknown = [np.nan] * 4
            return [("difference", r1 - r0, *unknown), ("ratio", r1 / r0, *unknown)]
        lower, reverse = (pair.joint_lower_limits(z) for pair in (self, self.swapped()))
        ratio, pvalue = r1 / r0, self._p_value()
        of_ratio = [ratio, ratio * self.se(1 / r1, -1 / r0), lower[1], np.divide(1, reverse[1])]
        # A net risk can be below 0. Its ratio then means nothing, and near there has no limits.
        if any(one.floor < 0 and one.limits(z)[0] <= 0 for one in (self.first, self.second)):
            of_ratio = [ratio if min(r1, r0) > 0 else np.nan, np.nan, np.nan, np.nan]
        return [
            ("difference", r1 - r0, self.se(1, -1), lower[0], -reverse[0], pvalue),
            ("ratio", *of_ratio, pvalue),
        ]


@dataclass(frozen=True, kw_only=True)
class PairInWindow(Pair):
    """Two risks that differ only by what happens in a window of time.

    A short window holds few events, so the difference between the risks is skewed. The region is
    therefore formed from three ``logits``, with the covariance ``root @ root.T``. They are those of
    the risk in the window at each level, and of the risk with no events in the window, measured
    from the ``start`` of the measure's range to its ``end``. ``slopes`` are their derivatives.
    """

    logits: Floats
    slopes: Floats
    root: Floats
    start: float
    end: float
    is_in_window = True

    @classmethod
    def of(cls, pair: Pair, three: Estimates, covariance: Floats) -> Pair:
        """The last of the ``three`` values has no events in the window."""
        start, end = float(pair.first.floor), float(pair.first.ceiling)
        if three.value[0] < three.value[2]:
            start, end = end, start
        *both, outside = (three.value - start) / (end - start)
        shares = np.append((np.array(both) - outside) / (1 - outside), outside)
        if not ((shares > 1e-8) & (shares < 1 - 1e-8) & np.isfinite(three.se)).all():
            return pair
        slopes = np.diag([1, 1, 1 - outside]) - np.outer(np.append(1 - shares[:2], 0), [0, 0, 1])
        slopes /= ((1 - outside) * (end - start) * shares * (1 - shares))[:, None]
        variances, axes = np.linalg.eigh(slopes @ covariance @ slopes.T)
        root = axes * np.sqrt(np.maximum(variances, 0))
        return cls(
            **vars(pair), logits=logit(shares), slopes=slopes, root=root, start=start, end=end
        )

    def swapped(self) -> Pair:
        order = [1, 0, 2]
        return replace(
            self,
            first=self.second,
            second=self.first,
            logits=self.logits[order],
            root=self.root[order],
        )

    def on_one_scale(self) -> tuple[float, Floats, float]:
        se = float(np.linalg.norm(self.root[0] - self.root[1]))
        return self.logits[0] - self.logits[1], self.slopes[0] - self.slopes[1], se

    def _risks_at(self, points: Floats) -> tuple[Floats, Floats]:
        shares = expit(self.logits[:, None, None] + np.tensordot(self.root, points, 1))
        r1, r0 = self.start + (self.end - self.start) * (shares[2] + (1 - shares[2]) * shares[:2])
        return r1, r0


def _moved(risk: Estimates, quantiles: Floats) -> Floats:
    """The risk, moved by some normal quantiles along its own interval."""
    return np.where(quantiles < 0, *replace(risk, df=np.inf).limits(np.abs(quantiles)))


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

    def _pair(self, t: int, first: int, level: int) -> Pair:
        risks, columns = self.estimates, [first + level, first + self.reference]
        assert risks.covariance is not None
        one, other = (risks.take((t, j)) for j in columns)
        pair = Pair(one, other, risks.covariance[t, *columns], float(min(one.df, other.df)))
        if level in self.window_of:
            columns.append(first + len(self.levels) + self.window_of[level])
            covariance = risks.covariance[t][np.ix_(columns, columns)]
            pair = PairInWindow.of(pair, risks.take((t, columns)), covariance)
        if (imputed := risks.imputed) is None:
            return pair
        _, slopes, se = pair.on_one_scale()
        used = columns[: len(slopes)]
        share = np.nan_to_num(slopes @ imputed.added[t][np.ix_(used, used)] @ slopes / se**2)
        df = barnard_rubin(np.clip(share, 0, 1), imputed.n_tables, imputed.complete_df[used].min())
        return replace(pair, df=float(df))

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
        for (i, level), (t, time) in product(enumerate(self.levels), enumerate(self.times)):
            if i != self.reference:
                with np.errstate(all="ignore"):
                    rows = self._pair(t, first, i).rows(self.alpha)
                yield from ((level, self.levels[self.reference], time, *row) for row in rows)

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
