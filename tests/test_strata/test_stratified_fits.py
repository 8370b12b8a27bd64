"""Fits with strata, against reference values, brute force, separate fits and statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from brute_force import BruteForce, hessian, jacobian
from cohorts import DATA, LIKELIHOODS, SURV, findings, fit, load, mixed, quietly, trial
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.duration.hazard_regression import PHReg

import curemix as cm

CENTRES = load("centres.csv")


@pytest.mark.parametrize("case", json.loads((DATA / "strata.json").read_text()))
def test_reference_values(case):
    res = quietly(cm.cureph(data=CENTRES, **case["model"]).fit)
    assert_allclose(res.params[case["names"]], case["params"], atol=1e-6)
    assert_allclose(res.bse[case["names"]], case["bse"], rtol=1e-5)
    if "rows" in case:
        assert res.llf == pytest.approx(case["llf"], abs=1e-6)
        found = res.get_prediction(case["rows"], times=case["time"]).summary_frame()
        assert_allclose(found[["predicted", "se"]].T, case["risk_and_se"], atol=1e-7)


class BruteForceBySite:
    """The parameters are the four slopes, and then each site's intercept and log jumps."""

    def __init__(self, data, likelihood, res):
        self.sites = [BruteForce(own, likelihood) for _, own in data.groupby("site")]
        own = []
        for _, baseline in res.baseline().groupby("site"):
            hazard = baseline["cumulative_hazard"][np.isfinite(baseline["cumulative_hazard"])]
            own.append([baseline["intercept"].iloc[0], *np.log(np.diff(hazard, prepend=0))])
        self.theta = np.concatenate([res.params[1:], *own])
        self.starts = 4 + np.cumsum([0, *map(len, own)])

    def of_site(self, theta, k):
        own = theta[self.starts[k] : self.starts[k + 1]]
        return np.concatenate([own[:1], theta[:4], own[1:]])

    def by_subject(self, theta):
        return np.concatenate(
            [s.by_subject(self.of_site(theta, k)) for k, s in enumerate(self.sites)]
        )


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_brute_force(likelihood):
    data = mixed(150, 5, entry=3, rounding=2 if likelihood == "grouped" else None)
    res = quietly(fit, data, strata="site", likelihood=likelihood)
    robust = quietly(res.model.fit, cov_type="robust")
    brute = BruteForceBySite(data, likelihood, res)
    scores = jacobian(brute.by_subject, brute.theta)
    assert res.llf == pytest.approx(brute.by_subject(brute.theta).sum())
    assert_allclose(scores.sum(axis=0), 0, atol=1e-6)
    louis = np.linalg.inv(-hessian(lambda theta: brute.by_subject(theta).sum(), brute.theta))

    def risk(theta):
        return 1 - brute.sites[2].survival(brute.of_site(theta, 2), np.array([[4.0, 1]]), 9)

    gradient, coefficients = jacobian(risk, brute.theta)[0], [4, 0, 1, 2, 3]
    for found, covariance in (res, louis), (robust, louis @ scores.T @ scores @ louis):
        assert_allclose(found.bse, np.sqrt(np.diag(covariance))[coefficients], rtol=1e-5)
        new = found.get_prediction({"z1": 4, "z2": 1, "site": "west"}, times=9)
        assert_allclose(new.predicted, [risk(brute.theta)])
        assert_allclose(new.se, np.sqrt(gradient @ covariance @ gradient), rtol=1e-5)


def test_a_smooth_baseline_by_brute_force():
    data = trial(400, 1).assign(site=lambda d: d.index % 2, x=lambda d: (d["age"] - 65) / 10)
    data["exit"] *= 1 + data["site"]
    formula, options = "Surv(exit, event) ~ arm", {"cure_time": None, "baseline": "weibull"}
    res = cm.cureph(formula, data, latency="x", strata="site", **options).fit()
    site, t = data["site"].to_numpy(), data["exit"].to_numpy()

    def by_subject(theta):
        intercept, shape, scale = theta[2:].reshape(2, 3)[site].T
        p = 1 / (1 + np.exp(-intercept - theta[0] * data["arm"].to_numpy()))
        hazard = (t / scale) ** shape * np.exp(theta[1] * data["x"].to_numpy())
        event = p * np.exp(-hazard) * hazard * shape / t
        return np.log(np.where(data["event"], event, 1 - p + p * np.exp(-hazard)))

    own = res.baseline_params["estimate"].to_numpy().reshape(2, 2)
    intercepts = res.baseline().groupby("site")["intercept"].first()
    theta = np.append(res.params[1:], np.column_stack([intercepts, own]))
    scores = jacobian(by_subject, theta)
    assert res.llf == pytest.approx(by_subject(theta).sum())
    assert res.aic == pytest.approx(2 * len(theta) - 2 * res.llf)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    covariance = np.linalg.inv(-hessian(lambda each: by_subject(each).sum(), theta))
    errors = np.sqrt(np.diag(covariance))
    assert_allclose(res.bse, errors[[2, 0, 1]], rtol=1e-4)
    assert_allclose(res.baseline_params["se"], errors[[3, 4, 6, 7]], rtol=1e-4)
    robust = np.sqrt(np.diag(covariance @ scores.T @ scores @ covariance))
    assert_allclose(res.model.fit(cov_type="robust").bse, robust[[2, 0, 1]], rtol=1e-4)


APART = [
    {"cure_time": "limit"},
    {"cure_time": None},
    {"cure_time": 140, "cure": False},
    {"cure_time": 140, "tail_start": 139.5, "start_time": 40},
    {"cure_time": "limit", "baseline": "spline", "spline_df": 2},
]


@pytest.mark.parametrize("options", APART)
def test_strata_without_terms_are_separate_fits(options):
    def fitted(data, **more):
        return quietly(cm.cureph(f"{SURV} ~ 1", data, likelihood="grouped", **options, **more).fit)

    together = fitted(CENTRES, strata="centre")
    apart = [fitted(own) for _, own in CENTRES.groupby("centre")]
    assert together.aic == pytest.approx(sum(each.aic for each in apart))
    for asked in {"times": 80}, {"which": "mean", "times": 120, "given": 50}:
        found = together.get_prediction({"centre": list("ABC")}, **asked).summary_frame()
        wanted = [each.get_prediction(CENTRES[:1], **asked).summary_frame() for each in apart]
        assert_allclose(found, pd.concat(wanted), rtol=1e-4)
    # Setting the stratum compares those separate curves.
    risks = together.standardize("centre", times=80).risks
    wanted = [each.get_prediction(CENTRES[:1], times=80).summary_frame() for each in apart]
    assert_allclose(risks[["risk", "se"]], pd.concat(wanted)[["predicted", "se"]], rtol=1e-4)


def test_competing_shares_are_those_of_each_stratum():
    causes = {"termination": "cause == 2", "ectopic": "cause == 3"}

    def shares(data, **options):
        first = cm.cureph(f"{SURV} ~ 1", data, cure_time=140, likelihood="grouped", **options).fit()
        every = quietly(cm.competing_risks, first, causes)
        return every.get_prediction(data.drop_duplicates("centre"), times=100, cause="termination")

    together = shares(CENTRES, strata="centre").summary_frame().sort_index()
    apart = pd.concat(shares(own).summary_frame() for _, own in CENTRES.groupby("centre"))
    assert_allclose(together, apart.sort_index(), rtol=1e-6)


def test_a_path_may_go_from_one_stratum_to_another():
    res = cm.cureph(f"{SURV} ~ 1", CENTRES, cure_time=140, strata="centre").fit()
    found = res.standardize(
        "centre", values=["A", "B"], during=(0, 70), which="survival", times=140
    )
    first = res.predict({"centre": "B"}, "survival", 70)
    then = res.predict({"centre": "A"}, "survival", 140, given=70)
    assert found.risks["survival"][1] == pytest.approx(first.iloc[0, 0] * then.iloc[0, 0])


def test_an_average_over_the_strata_has_the_error_of_their_shares_too():
    data = CENTRES.assign(entry=0)
    res = cm.cureph(f"{SURV} ~ 1", data, cure_time=140, strata="centre").fit()
    each = res.get_prediction({"centre": list("ABC")})
    shares, risks = data["centre"].value_counts(normalize=True).sort_index(), each.predicted
    mean = shares.to_numpy() @ risks
    of_mix = shares.to_numpy() @ (risks - mean) ** 2 / len(data)
    of_risks = shares.to_numpy() @ block_diag(*each.se**2) @ shares.to_numpy()
    found = res.standardize().risks
    assert_allclose(found[["risk", "se"]], [[mean, np.sqrt(of_mix + of_risks)]])


def test_strata_with_one_outcome_say_nothing_of_the_odds_ratios():
    extra = pd.DataFrame(
        {
            "centre": ["0", "0", "0", "Z"],
            "exit": [280, 280, 100, 60],
            "event": [0, 0, 0, 1],
            "drug": [0, 1, 1, 1],
        }
    ).assign(entry=30)
    both = pd.concat([extra, CENTRES], ignore_index=True)
    options = {"cure_time": 140, "strata": "centre", "latency": "1"}
    plain, res = (cm.cureph(f"{SURV} ~ drug", d, **options).fit() for d in (CENTRES, both))
    assert res.converged
    assert_allclose([res.params, res.bse], [plain.params, plain.bse], rtol=1e-6)
    assert "'0'" in findings(res)["stratum_without_events"]
    assert "'Z'" in findings(res)["stratum_without_cure"]

    found = res.get_prediction({"centre": ["0", "Z"], "drug": 1}).summary_frame()
    assert_allclose(
        found[["predicted", "ci_lower", "ci_upper"]], [[0, 0, 1], [1, 0, 1]], atol=1e-12
    )
    averaged = res.standardize("drug", population="sample").risks["risk"][1]
    assert averaged == pytest.approx((plain.predict(CENTRES.assign(drug=1)).sum() + 1) / len(both))


def test_a_smooth_stratum_without_events():
    data = trial(300, 2).assign(site=lambda d: d.index % 2)
    empty = pd.DataFrame({"exit": [9.0, 3], "event": 0, "arm": [0, 1], "site": 2})
    for cure in True, False:
        options = {"cure_time": None, "baseline": "lognormal", "strata": "site", "cure": cure}
        plain, res = (
            quietly(cm.cureph("Surv(exit, event) ~ arm", d, **options).fit)
            for d in (data, pd.concat([data, empty]))
        )
        assert_allclose([res.params, res.bse], [plain.params, plain.bse], rtol=1e-4)
        assert res.aic == pytest.approx(plain.aic)
        assert_allclose(res.predict(empty, times=5), 0, atol=1e-12)


def matched_pairs(n, seed=0):
    rng = np.random.default_rng(seed)
    pair, drug = np.arange(n).repeat(2), np.tile([0, 1], n)
    time = np.ceil(rng.exponential(100 / (rng.lognormal(size=n)[pair] * 2**drug)))
    pairs = pd.DataFrame({"pair": pair, "drug": drug, "x": rng.normal(size=2 * n)})
    return pairs.assign(exit=np.minimum(time, 100), event=1 * (time < 100))


def test_matched_pairs_get_the_partial_likelihood():
    pairs = matched_pairs(150)
    options = {"cure_time": 100, "cure": False, "strata": "pair"}
    res = cm.cureph("Surv(exit, event) ~ drug + x", pairs, **options).fit()
    peer = PHReg(pairs["exit"], pairs[["drug", "x"]], pairs["event"], strata=pairs["pair"]).fit()
    assert res.likelihood == "continuous"
    assert "small_risk_sets" in findings(res)
    assert_allclose([res.params, res.bse], [peer.params, peer.bse], rtol=1e-5)


def test_a_matched_set_is_one_unit_for_robust_errors_and_the_bootstrap():
    """Without ties, the log ratio is that of the two kinds of discordant pair."""
    pairs = matched_pairs(400).eval("exit = exit - event * drug / 2")
    model = cm.cureph("Surv(exit, event) ~ drug", pairs, cure_time=100, cure=False, strata="pair")
    first = pairs.sort_values("exit").drop_duplicates("pair").query("event == 1")
    unexposed, exposed = np.bincount(first["drug"])
    res, se = model.fit(cov_type="robust"), np.sqrt(1 / exposed + 1 / unexposed)
    assert_allclose([res.params, res.bse], [[np.log(exposed / unexposed)], [se]], rtol=1e-6)
    resampled = model.fit().bootstrap(150, rng=0, progress=False)
    assert resampled.bse.item() == pytest.approx(se, rel=0.15)


def test_the_trend_test_does_not_change_if_a_cohort_is_one_stratum_of_two_copies():
    """Two identical strata hold twice the information of one."""
    data = mixed(2000, 1, rounding=1)
    once = fit(data).test_proportional_hazards().table["statistic"]
    twice = fit(pd.concat([data.assign(copy=k) for k in (0, 1)]), strata="copy")
    assert_allclose(twice.test_proportional_hazards().table["statistic"], 2 * once, rtol=1e-6)


@pytest.mark.parametrize("likelihood", ["ghost", "grouped"])
def test_the_shortcuts_of_a_large_cohort_reach_the_plain_maximum(likelihood):
    data = mixed(9000, 1, rounding=0.5 if likelihood == "grouped" else None)
    res = fit(data, strata="site", likelihood=likelihood)
    assert res.converged
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-6)
    assert_allclose(res.model.fit(0 * res.params).params, res.params, atol=1e-7)


def test_the_plain_em_reaches_the_same_maximum():
    model = cm.cureph(f"{SURV} ~ drug", CENTRES, cure_time=140, strata="centre")
    plain = model.fit(accelerate=False, tol=1e-5)
    assert (plain.history["llf"].diff()[1:] > -1e-9).all()
    assert_allclose(plain.params, model.fit().params, atol=1e-5)


def test_the_naive_logistic_fit_has_the_strata_too():

    res = cm.cureph(f"{SURV} ~ drug", CENTRES, cure_time=140, strata="centre").fit(
        cov_type="robust"
    )
    known = CENTRES.eval("y = event * (exit < 140)").query("y == 1 or exit >= 140")
    peer = smf.logit("y ~ drug + centre", known).fit(disp=False, cov_type="HC0")
    naive = cm.compare_naive(res).table.query("part == 'logistic' and column == 'drug'")
    assert_allclose(naive[["coef", "se"]], [[peer.params["drug"], peer.bse["drug"]]], rtol=1e-5)
