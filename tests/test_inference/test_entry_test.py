"""Tests of independent entry."""

import numpy as np
import pandas as pd
import pytest
from cohorts import fit, in_pieces, mixed, refused, warned
from numpy.testing import assert_allclose

from curemix.exceptions import NotApplicableError


@pytest.mark.parametrize("options", [{}, {"groups": "family", "weights": "w"}, {"penalty": "logf"}])
def test_both_tests_are_fits_that_a_user_could_make(options):
    data = mixed(600, rounding=1).assign(id=np.arange(600), recent=0)
    trend = fit(data.assign(when=data["entry"]), "z1 + z2 + when", latency="z1 + z2", **options)
    cut = data["entry"] + 2
    first = data.assign(
        exit=np.minimum(data["exit"], cut), event=data["event"] * (data["exit"] <= cut)
    )
    pieces = pd.concat([first.assign(recent=1), data.assign(entry=cut)[data["exit"] > cut]])
    recent = fit(pieces, "z1 + z2 + recent", latency="z1 + z2", id="id", **options)
    columns = ["ratio", "ratio_lower", "ratio_upper", "pvalue"]
    expected = [res.summary_frame().iloc[3][columns].astype(float) for res in (trend, recent)]
    for res in (
        fit(data, **options),
        fit(in_pieces(data, np.random.default_rng(0)), id="id", **options),
    ):
        assert_allclose(res.test_entry(2).table.drop(columns="statistic"), expected, rtol=1e-6)


def test_enrolling_because_a_loss_has_begun_is_noticed():
    data = mixed(1000)
    prompted = (data["event"] == 1) & (data.index % 4 == 0) & (data["exit"] > 1)
    tests = fit(data.assign(entry=data["entry"].mask(prompted, data["exit"] - 0.5))).test_entry()
    assert tests.window == 1
    assert tests.table.loc["recent", "ci_lower"] > 2
    assert "entry_lag=" in str(tests)


def test_what_cannot_be_tested(data):
    untestable = {
        "needs_entry": fit(mixed(entry=None)),
        "entry_is_covariate": fit(data, "z2 + entry"),
    }
    for code, res in untestable.items():
        with refused(code, kind=NotApplicableError):
            res.test_entry()
    with refused("bad_entry_window", "window=70"):
        fit(data).test_entry(70)
    after = data["entry"].where((data["event"] == 1) & (data.index % 3 == 0))
    tests, words = warned(fit(data, event_after=after).test_entry)
    assert "entry_window_cuts_event" in words
    assert tests.table["pvalue"].isna().tolist() == [False, True]


def test_a_pooled_tail_plays_no_part():
    data = mixed(600, censoring=None)
    assert_allclose(fit(data, tail_start=8).test_entry(3).table, fit(data).test_entry(3).table)


def test_a_start_time_does_not_hide_when_subjects_entered():
    data = mixed(600, rounding=1)
    by_hand = fit(data.assign(when=data["entry"]), "z2 + when", latency="z2", start_time=4)
    tests = fit(data, "z2", start_time=4).test_entry(2)
    assert_allclose(tests.table.loc["trend", "pvalue"], by_hand.pvalues["incidence.when"], 1e-6)
