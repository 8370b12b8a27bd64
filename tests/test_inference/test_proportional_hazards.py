import numpy as np
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import FORMULA, LIKELIHOODS, fit, mixed, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm
from curemix.exceptions import NotApplicableError


@pytest.mark.slow
@pytest.mark.parametrize(("n", "cov_type"), [(700, "louis"), (700, "robust"), (150, "louis")])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_proportional_hazards_is_the_brute_force_score_test(likelihood, n, cov_type):
    data = mixed(n, rounding=1, entry=12.56)
    res = quietly(
        cm.cureph(FORMULA, data, cure_time=20, likelihood=likelihood).fit, cov_type=cov_type
    )
    brute = BruteForce(data, likelihood)
    theta = np.append([0, 0], brute.at(res))
    times = brute.times[: len(theta) - 7] / 20

    def by_subject(theta):
        return brute.by_subject(theta[2:], np.outer(brute.z @ theta[:2], times))

    scores, information = (
        jacobian(by_subject, theta),
        -hessian(lambda t: by_subject(t).sum(), theta),
    )
    efficient = np.hstack([np.eye(2), -np.linalg.solve(information[2:, 2:], information[2:, :2]).T])
    score, events = scores.sum(axis=0)[:2], res.counts["events"]

    def statistics(meat):
        variance = efficient @ meat @ efficient.T
        return np.array([*score**2 / np.diag(variance), score @ np.linalg.solve(variance, score)])

    expected = statistics(information if cov_type == "louis" else scores.T @ scores)
    tests = res.test_proportional_hazards(transform="identity")
    assert ("small-sample correction" in " ".join(str(tests).split())) == (n == 150)
    if n == 150:
        expected = np.minimum(expected, statistics(scores.T @ scores)) / (1 + 4 / events)
    table = tests.table
    assert list(table.index) == ["z1", "z2", "overall"]
    assert_allclose(table["statistic"], expected, rtol=1e-4)


def test_crossing_hazards_are_noticed():
    data = mixed(2000, entry=None, censoring=None, latency=(0, 0))
    crossing = (data["z2"] == 1) & (data["event"] == 1)
    data.loc[crossing, "exit"] = 20 * np.random.default_rng(0).beta(4, 4, crossing.sum())
    pvalues = fit(data).test_proportional_hazards().table["pvalue"]
    assert pvalues["z2"] < 1e-4 < pvalues["z1"]
    with refused("no_latency_terms", kind=NotApplicableError):
        fit(data, latency="1").test_proportional_hazards()


def test_a_level_without_events_has_no_timing_to_test():
    data = mixed(rounding=1)
    tests = fit(data[(data["z2"] == 0) | (data["event"] == 0)], penalty="logf")
    tests = tests.test_proportional_hazards()
    assert tests.table["pvalue"].isna().tolist() == [False, True, False]
    assert_allclose(tests.table.loc["overall"], tests.table.loc["z1"])
    assert "not tested" in str(tests)
