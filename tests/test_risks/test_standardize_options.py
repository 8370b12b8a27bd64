"""Standardised risks in subgroups, in a window of exposure, and of cure."""

import numpy as np
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import fit, mixed, refused
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def brute_fit():
    data = mixed(300, rounding=1, entry=12.56)
    res, brute = fit(data), BruteForce(data, "grouped")
    theta = brute.at(res)
    return data, res, brute, theta, np.linalg.inv(-hessian(brute.total, theta))


def covariance_of(risks, theta, covariance):
    ones = np.ones(300)
    gradient = jacobian(lambda theta: risks(theta, ones), theta)
    sampling = jacobian(lambda counts: risks(theta, counts), ones)
    return gradient @ covariance @ gradient.T + sampling @ sampling.T


@pytest.mark.parametrize("given", [None, 7])
def test_a_window_of_exposure_against_brute_force(brute_fit, given):
    _, res, brute, theta, covariance = brute_fit

    def risks(theta, counts):
        def passes(z2, start, stop):
            z = np.column_stack([brute.z[:, 0], np.full(300, z2)])
            start, stop = (max(time, given or 0) for time in (start, stop))
            return brute.survival(theta, z, stop) / brute.survival(theta, z, start)

        weights = counts / brute.survival(theta, brute.z, brute.entry)
        free = (passes(0, 0, 5) * passes(z2, 5, 12) * passes(0, 12, 20) for z2 in (0, 1))
        return np.array([1 - weights @ each / weights.sum() for each in free])

    found = res.standardize("z2", during=(5, 12), given=given)
    expected = covariance_of(risks, theta, covariance)
    assert_allclose(found.risks["risk"], risks(theta, np.ones(300)))
    assert_allclose(found.risks["se"] ** 2, np.diag(expected), rtol=1e-5)
    assert found.contrasts["se"][0] ** 2 == pytest.approx([-1, 1] @ expected @ [-1, 1], rel=1e-5)


def test_a_window_over_all_of_follow_up_is_exposure_throughout(res):
    for during in [(0, 20), (0, None)]:
        assert_allclose(res.standardize("z2", during=during).risks, res.standardize("z2").risks)
    for during in [(9, 5), 5, (-1, 5)]:
        with refused("bad_argument", "during"):
            res.standardize("z2", during=during)


def test_subgroups_and_their_interaction_against_brute_force(brute_fit):
    data, res, brute, theta, covariance = brute_fit
    high = (data["z1"] > 4).to_numpy()

    def risks(theta, counts):
        weights = counts / brute.survival(theta, brute.z, brute.entry)
        under = [np.column_stack([brute.z[:, 0], np.full(300, z2)]) for z2 in (0, 1)]
        groups = (weights * ~high, weights * high)
        return np.array(
            [1 - w @ brute.survival(theta, z, 20) / w.sum() for w in groups for z in under]
        )

    found, r = res.standardize("z2", by=high), risks(theta, np.ones(300))
    expected, signs = covariance_of(risks, theta, covariance), np.array([1, -1, -1, 1])
    assert found.risks["subgroup"].tolist() == [False, False, True, True]
    assert_allclose(found.risks[["risk", "se"]].T, [r, np.sqrt(np.diag(expected))], rtol=1e-5)
    scales = [(r, signs), (np.log(r), signs / r)]
    statistics = [(signs @ value) ** 2 / (slope @ expected @ slope) for value, slope in scales]
    assert_allclose(found.interaction["statistic"], statistics, rtol=1e-4)


def test_subgroups_say_when_the_model_has_no_interaction(data, res):
    assert "no_interaction" in res.standardize("z2", by="site").risks.attrs["codes"]
    crossed = fit(data, "z2 * site", latency="1").standardize("z2", by="site", data=data)
    assert "no_interaction" not in crossed.risks.attrs["codes"]
    assert crossed.interaction["df_constraint"].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("terms", "latency", "by", "is_in_model"),
    [
        ("z2 + site", "1", lambda d: d["site"], False),
        ("z2 + site", "1", lambda d: d["site"].to_numpy(), False),
        ("z2 * site", "1", lambda d: d["site"] == "west", True),
        ("z2 + site", "z2 * site", lambda d: "site", False),
        ("z2 * z1", "1", lambda d: "site", False),
    ],
)
def test_only_an_interaction_in_the_odds_makes_a_test_of_subgroups(
    data, terms, latency, by, is_in_model
):
    found = fit(data, terms, latency=latency).standardize("z2", by=by(data))
    assert ("no_interaction" not in found.risks.attrs["codes"]) == is_in_model


def test_cure_is_one_minus_the_risk(res):
    risk, cure = res.standardize("site"), res.standardize("site", which="cure")
    assert_allclose(cure.risks[["cure", "ci_lower"]], 1 - risk.risks[["risk", "ci_upper"]])
    assert_allclose(cure.contrasts["estimate"][::2], -risk.contrasts["estimate"][::2])
    assert "never having" in str(cure)


@pytest.mark.parametrize(
    ("values", "refusal"),
    [({}, ["bad_argument", "values"]), (np.arange(1001), ["too_large", 1001, 1000])],
)
def test_bad_values(res, values, refusal):
    with refused(*refusal):
        res.standardize("z1", values=values)


def test_with_entry_as_a_covariate_risks_are_only_from_a_given_time(data):
    res = fit(data, "z2 + I(entry > 3)")
    for ask in (res.predict, res.check_fit, lambda: res.standardize("z2")):
        with refused("entry_is_covariate", "test_entry"):
            ask()
    with refused("entry_is_covariate", "population='sample'"):
        res.standardize("z2", given=7)
    found = res.standardize("z2", given=7, population="sample").risks["risk"][1]
    assert_allclose(found, res.predict(data.assign(z2=1), given=7).mean())


def test_a_window_after_the_cure_time_is_refused():
    with refused("after_cure_time", "during=(42, 84)"):
        fit(mixed()).standardize("z2", during=(42, 84))


def test_a_lag_moves_the_time_from_which_risks_count():
    lagged = fit(mixed(), entry_lag=1)
    assert "entry_lag" in lagged.standardize("z2").risks.attrs["codes"]
    assert "entry_lag" not in lagged.standardize("z2", given=3).risks.attrs["codes"]


def test_a_window_inside_the_tail_is_refused():
    with refused("inside_tail", "during=(13, 19)", "tail_start=12"):
        fit(mixed(censoring=None, rounding=1), tail_start=12).standardize("z2", during=(13, 19))
