"""Variances at every time at once are those of one solve for each time."""

import numpy as np
import pytest
from cohorts import fit, mixed, quietly
from numpy.testing import assert_allclose

from curemix._curves.likelihood import pointwise as module
from curemix._curves.likelihood.covariance import joint_covariance, tabulate
from curemix._models.results import fit_of


def undated():
    data = mixed(400, entry=12.56)
    chosen = (data["event"] == 1) & (np.arange(len(data)) % 3 == 0)
    return data.assign(after=np.maximum(data["entry"], data["exit"] - 2).where(chosen))


CASES = {
    "ghost": (mixed, {}),
    "ghost with counts": (mixed, {"freq_weights": "f", "likelihood": "ghost"}),
    "ghost with several panels": (lambda: mixed().eval("o2 = 2 * z1"), {"latency_offset": "o2"}),
    "continuous": (mixed, {"likelihood": "continuous"}),
    "weights": (mixed, {"likelihood": "continuous", "weights": "w", "freq_weights": "f"}),
    "clusters": (mixed, {"likelihood": "grouped", "groups": "family"}),
    "prior": (mixed, {"penalty": "logf", "weights": "w"}),
    "undated with weights": (undated, {"event_after": "after", "weights": "w"}),
}


def assert_as_one_by_one(covariance, of_params, n_times, monkeypatch):
    positions = np.append(np.arange(n_times + 1), 7)
    joint, size = joint_covariance(covariance, of_params, n_times, positions), len(of_params)
    monkeypatch.delattr(module, "joint_covariance")
    found = module.pointwise(covariance, of_params, n_times, positions)
    assert_allclose(found.variance, np.diag(joint)[size:], rtol=1e-7)
    assert_allclose(found.with_params, joint[:size, size:], rtol=1e-6, atol=1e-9)
    assert_allclose(found.with_last, joint[-1, size:], rtol=1e-6, atol=1e-9)


def fitted(make, options):
    res = quietly(fit, make(), **options)
    return fit_of(res)


@pytest.mark.parametrize("case", CASES)
def test_analytic_variances(case, monkeypatch):
    found = fitted(*CASES[case])
    n_times = len(found.curve.baseline.grid)
    assert_as_one_by_one(found.analytic, found.cov_params, n_times, monkeypatch)


def test_tabulated_variances_between_the_knots(monkeypatch):
    found = fitted(lambda: mixed(3000), {"likelihood": "continuous"})
    baseline = found.curve.baseline
    table = tabulate(found.analytic, found.cov_params, baseline)
    assert len(table.knots) < len(baseline.grid)
    assert_as_one_by_one(table, found.cov_params, len(baseline.grid), monkeypatch)
