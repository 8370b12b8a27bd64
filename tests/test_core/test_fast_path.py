"""The linear-time path gives the numbers of the dense one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cohorts import fit, load, mixed, quietly
from numpy.testing import assert_allclose

import curemix as cm
from curemix._core.em import loop as em
from curemix._core.likelihood import ghost_entry as ghosts
from curemix._core.likelihood import ghost_sums as kernels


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
    "event outlier": lambda: (with_outlier(0, 999), {}),
    "range 65": lambda: (with_outlier(1, -146), {"terms": "z2", "latency": "z1 + z2"}),
    "skewed": lambda: (skewed(), {"terms": "1", "latency": "x"}),
    "below the pilot": lambda: (mixed(em.PILOT_ROWS - 1, entry=12.56), {}),
    "with the pilot": lambda: (mixed(em.PILOT_ROWS, entry=12.56), {"weights": "w"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_path_agrees_with_the_dense_one(case, monkeypatch):
    data, options = CASES[case]()
    fits = [quietly(fit, data, **options)]
    for cost, pilot_rows in [(0, 0), (0, np.inf), (np.inf, np.inf)]:
        monkeypatch.setattr(kernels, "interpolation_cost", lambda *_, cost=cost: cost)
        monkeypatch.setattr(em, "PILOT_ROWS", pilot_rows)
        fits.append(quietly(fit, data, **options))
        kernel = fits[-1]._fitted.analytic.state.entry.kernel
        assert isinstance(kernel, kernels.DenseSums) == bool(cost)
    dense = fits.pop()
    for res in fits:
        assert res.likelihood == "ghost"
        assert res.converged
        assert_allclose(res.params, dense.params, atol=1e-7, rtol=0)
        assert_allclose(res.bse, dense.bse, rtol=1e-5)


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
    arguments = eta, jumps.cumsum(), rng.integers(0, 390, 300)
    dense, fast = kernels.DenseSums(*arguments), kernels.InterpolatedSums(*arguments)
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


def test_no_late_entry_needs_no_kernel():
    res = fit(mixed(entry=None))
    assert not isinstance(res._fitted.analytic.state.entry, ghosts.GhostEntry)
    assert_allclose(res.params, fit(mixed(entry=None), likelihood="continuous").params)
