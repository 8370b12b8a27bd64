"""When two times are the same."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from curemix._data.times import SAME_TIME, is_before, merge_close, snap


@pytest.mark.parametrize(("gap", "same"), [(0.5 * SAME_TIME, True), (2 * SAME_TIME, False)])
def test_merging_snapping_and_ordering_agree(gap, same):
    known = np.array([100 / 7])
    early = known * (1 - gap)
    assert (merge_close(early, known, SAME_TIME, 0) == known) == same
    assert (snap(early, known) == known) == same
    assert is_before(early, known, SAME_TIME) != same


def test_a_run_takes_its_anchor_or_else_its_earliest_time():
    times = np.array([3 + 2e-15, 5 + 1e-15, 3, 3 + 1e-15, 5 - 1e-15, 4, 1e-17, -np.inf, np.inf])
    merged = merge_close(times, np.array([0.0, 5.0]), SAME_TIME, 1e-15)
    assert_array_equal(merged, [3, 5, 3, 3, 5, 4, 0, -np.inf, np.inf])


def test_no_finite_time_is_the_same_as_infinity():
    assert_array_equal(snap(np.array([2.0]), np.array([np.inf])), [2])
    assert is_before(np.array([2.0]), np.array([np.inf]), SAME_TIME)
