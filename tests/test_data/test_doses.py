"""Carrying each period's dose into the pieces of follow-up."""

import numpy as np
import pandas as pd
import pytest
from cohorts import refused
from numpy.testing import assert_array_equal

from curemix import split_at_exposure

WOMEN = pd.DataFrame({"id": [1, 2], "entry": [4, 6], "exit": [20, 15], "event": [0, 1]})
DOSES = {"start": "start", "stop": "stop", "value": "dose", "name": "taken"}


def fills(*rows):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "dose"])


def listing(pieces):
    return pieces[["id", "entry", "exit", "event", "taken"]].to_numpy().tolist()


def test_overlapping_doses_add_and_equal_ones_join():
    periods = fills((1, 6, 10, 20), (1, 8, 12, 5), (1, 12, 14, 5), (2, 0, None, 10), (2, 8, 9, 0))
    periods.loc[3, "stop"] = np.inf
    pieces = split_at_exposure(WOMEN, periods, **DOSES)
    assert listing(pieces) == [
        [1, 4, 6, 0, 0],
        [1, 6, 8, 0, 20],
        [1, 8, 10, 0, 25],
        [1, 10, 14, 0, 5],
        [1, 14, 20, 0, 0],
        [2, 6, 15, 1, 10],
    ]
    assert pieces["taken"].dtype == np.int64


def test_sums_leave_no_residue():
    periods = fills((1, 6, 10, 0.1), (1, 8, 10, 0.2), (1, 10, 12, 0.3))
    assert split_at_exposure(WOMEN, periods, **DOSES)["taken"].tolist() == [0, 0.1, 0.3, 0, 0]
    # With a day's carry-over, each weekly fill ends just as the next begins.
    weekly = fills(*((1, day / 7, (day + 6) / 7, 0.1) for day in range(36, 120, 7)))
    pieces = split_at_exposure(WOMEN, weekly, carryover=1 / 7, **DOSES)
    assert pieces["taken"].tolist() == [0, 0.1, 0, 0]


@pytest.mark.parametrize(("lag", "carryover"), [(0, 0), (1, 2)])
def test_doses_against_a_sum_at_each_time(lag, carryover):
    rng, n = np.random.default_rng(0), 40
    women = pd.DataFrame({"id": range(n), "entry": rng.integers(0, 9, n), "exit": 20, "event": 1})
    periods = pd.DataFrame({"id": rng.integers(0, n, 150), "start": rng.integers(0, 22, 150)})
    periods["stop"] = periods["start"] + rng.integers(0, 7, 150)
    periods["dose"] = rng.integers(0, 4, 150) / 4
    pieces = split_at_exposure(women, periods, lag=lag, carryover=carryover, **DOSES)
    for time in range(1, 21):
        in_effect = (periods["start"] + lag < time) & (time <= periods["stop"] + carryover)
        wanted = np.bincount(periods["id"], periods["dose"] * in_effect, n)
        now = pieces[(pieces["entry"] < time) & (time <= pieces["exit"])]
        assert len(now) == (women["entry"] < time).sum()
        assert_array_equal(now["taken"], wanted[now["id"]])
    assert (pieces.groupby("id")["taken"].diff() != 0).all()


def test_the_copies_that_an_earlier_split_leaves_count_once():
    women = WOMEN.assign(start=[6, np.nan], stop=[12, np.nan], dose=[20, np.nan], other=[9, 7])
    earlier = split_at_exposure(women, start="other")
    assert split_at_exposure(earlier, **DOSES)["taken"].tolist() == [0, 20, 20, 0, 0, 0]
    as_periods = earlier.dropna(subset="start")
    assert split_at_exposure(WOMEN, as_periods, **DOSES)["taken"].tolist() == [0, 20, 0, 0]
    twice = fills((1, 6, 12, 20), (1, 6, 12, 20))
    assert split_at_exposure(WOMEN, twice, **DOSES)["taken"].tolist() == [0, 40, 0, 0]
    with refused("changes_within_subject", "'dose'"):
        split_at_exposure(earlier.assign(dose=[20, 10, 0, 0]), **DOSES)
    with refused("missing_start"):
        split_at_exposure(women.assign(dose=20), **DOSES)


@pytest.mark.parametrize(
    ("code", "dose"),
    [
        ("missing_values", None),
        ("negative_value", -5),
        ("infinite_value", np.inf),
        ("text_not_numbers", "20 mg"),
        ("code_for_unknown", 9999),
    ],
)
def test_a_dose_that_is_not_known_is_refused(code, dose):
    periods = fills(*((1, start, start + 1, 5 * start) for start in (4, 5, 6)), (2, 8, 9, dose))
    with refused(code, "'dose'"):
        split_at_exposure(WOMEN, periods, **DOSES)


def test_a_period_of_somebody_else_needs_no_dose():
    pieces = split_at_exposure(WOMEN, fills((1, 6, 8, 5), (3, 6, 8, None)), **DOSES)
    assert pieces.attrs["ignored"]["taken"]["unknown_id"] == 1
    with refused("no_such_column", "value='mg'"):
        split_at_exposure(WOMEN, fills((1, 6, 8, 5)), **DOSES | {"value": "mg"})
