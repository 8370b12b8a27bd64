"""The linear-time path gives the numbers of the dense one."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cohorts import fit, load, mixed, quietly
from numpy.testing import assert_allclose

import curemix as cm
from curemix._curves.likelihood.covariance import AnalyticCovariance
from curemix._curves.likelihood.stopping import Settings
from curemix._curves.step.ghost_entry import GhostEntry
from curemix._curves.step.ghost_sums import DenseSums, InterpolatedSums
from curemix._curves.step.grid import TimeGrid
from curemix._curves.step.likelihood import GHOST
from curemix._models.likelihood_model import study_of


def skewed():
    g = np.random.default_rng(0)
    x = g.lognormal(size=1000)
    t = np.where(
        g.random(1000) < 0.4, -19 * np.expm1(-g.exponential(size=1000) * np.exp(1 - x)), 20
    )
    q = g.uniform(0, 6, 1000) * (np.arange(1000) % 2)
    return pd.DataFrame({"entry": q, "exit": t, "event": t < 20, "x": x})[t > q]


def with_outlier(row, value):
    data = load("paper_n1000.csv")
    data.loc[row, "z1"] = value
    return data


CASES = {
    "small": lambda: (load("paper_n200.csv"), {}),
    "paper": lambda: (load("paper_n1000.csv"), {}),
    "weighted": lambda: (
        load("paper_n1000.csv"),
        {"weights": "w", "groups": "family", "latency_offset": "o2"},
    ),
    "event outlier": lambda: (with_outlier(0, 1000), {}),
    "range 65": lambda: (with_outlier(1, -146), {"terms": "z2", "latency": "z1 + z2"}),
    "skewed": lambda: (skewed(), {"terms": "1", "latency": "x"}),
    "below the pilot": lambda: (mixed(Settings.pilot_rows - 1, entry=12.56), {}),
    "with the pilot": lambda: (mixed(Settings.pilot_rows, entry=12.56), {"weights": "w"}),
}


def solved_with(objective, sums, pilot_rows):
    likelihood = replace(GHOST, entry=partial(GhostEntry, sums=sums))
    solution = replace(objective, likelihood=likelihood).maximise(Settings(pilot_rows=pilot_rows))
    assert solution.status == "converged"
    last = solution.last
    covariance = AnalyticCovariance(last, last.information(), None).of_params()
    return last.curve.params, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("case", CASES)
def test_every_path_agrees_with_the_dense_one(case):
    data, options = CASES[case]()
    res = quietly(fit, data, likelihood="ghost", **options)
    objective = study_of(res.model).objective
    dense_params, dense_errors = solved_with(objective, DenseSums, np.inf)
    assert_allclose(res.params, dense_params, atol=1e-7, rtol=0)
    if res.cov_type == "louis":
        assert_allclose(res.bse, dense_errors, rtol=1e-5)
    for pilot_rows in (0, np.inf):
        params, errors = solved_with(objective, InterpolatedSums, pilot_rows)
        assert_allclose(params, dense_params, atol=1e-7, rtol=0)
        assert_allclose(errors, dense_errors, rtol=1e-5)


def test_the_interpolated_scores_of_single_rows_are_the_dense_ones():
    """Robust errors are made of these."""
    data, options = CASES["weighted"]()
    objective = study_of(fit(data, **options).model).objective
    influence = []
    for sums in (DenseSums, InterpolatedSums):
        likelihood = replace(GHOST, entry=partial(GhostEntry, sums=sums))
        last = replace(objective, likelihood=likelihood).maximise(Settings()).last
        covariance = AnalyticCovariance(last, last.information(), None)
        influence.append(covariance.influence(np.eye(5), np.zeros((5, len(last.cohort.grid)))))
    assert_allclose(*influence, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("likelihood", "llf", "slope"),
    [
        ("ghost", -1265.1466, 1.0157),
        ("continuous", -1264.8883, 1.0275),
        ("grouped", -1261.9866, 1.0443),
    ],
)
def test_wide_ranges_of_the_latency_predictor(likelihood, llf, slope):
    res = quietly(fit, with_outlier(1, -146), "z2", latency="z1 + z2", likelihood=likelihood)
    assert res.llf == pytest.approx(llf, abs=6e-5)
    res = fit(skewed(), "1", latency="x", likelihood=likelihood)
    assert res.nobs == 943
    assert res.params["latency.x"] == pytest.approx(slope, abs=6e-5)


@pytest.mark.parametrize("spread", [0.01, 1, 10, 40])
def test_interpolation_error_is_within_its_bound(spread):
    rng = np.random.default_rng(1)
    eta, jumps = rng.normal(0, spread, 300), rng.exponential(0.01, 400)
    arguments = eta, jumps.cumsum(), rng.integers(0, 390, 300), TimeGrid(jumps, 20)
    dense, fast = DenseSums(*arguments), InterpolatedSums(*arguments)
    assert np.abs(dense.dot(jumps) - fast.dot(jumps)).max() < 4e-9
    w = rng.random((2, 300))
    assert_allclose(fast.transposed(w, 3), dense.transposed(w, 3), rtol=1e-7, atol=1e-9)


def test_nothing_forms_a_matrix_of_subjects_by_times():
    data = mixed(20_000, entry=12.56)
    tracemalloc.start()
    res = fit(data, groups="family")
    res.get_prediction(times=[5, 10], given=2)
    res.standardize("z2", times=10)
    res.test_proportional_hazards()
    cm.risk_curves("Surv(entry, exit, event) ~ z2", data, groups="family").contrasts()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * res.counts["event_times"] ** 2 / 2


def test_without_late_entry_the_ghost_likelihood_is_the_continuous_one():
    res = fit(mixed(entry=None))
    assert_allclose(res.params, fit(mixed(entry=None), likelihood="continuous").params)
