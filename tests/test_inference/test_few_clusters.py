"""A few large clusters, such as clinics."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cohorts import quietly, refused
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import curemix as cm

FORMULA, OPTIONS = "Surv(exit, event) ~ x", {"cure_time": 20, "groups": "clinic"}


def clinics(number, seed=0):
    rng, clinic = np.random.default_rng(seed), np.arange(600) % number
    event = rng.random(600) < expit(-1 + rng.normal(0, 0.5, number)[clinic])
    exit = np.where(event, rng.integers(1, 20, 600), 20)
    return pd.DataFrame({"exit": exit, "event": event, "x": clinic % 2, "clinic": clinic})


def fit(data, formula=FORMULA):
    return cm.cureph(formula, data, latency="1", **OPTIONS).fit()


@pytest.mark.parametrize("number", [6, 49, 50])
def test_errors_against_statsmodels_logit(number):
    """Without censoring or late entry, the incidence part is a logistic regression."""
    data, (factor, df) = clinics(number), (number / (number - 2), number - 2)
    factor, df = (1, 1e12) if number == 50 else (factor, df)
    plain = {"groups": data["clinic"], "use_correction": False}
    logistic = sm.Logit(data["event"], sm.add_constant(data["x"]))
    logistic = logistic.fit(disp=0, cov_type="cluster", cov_kwds=plain)
    se, res = np.sqrt(factor) * logistic.bse.to_numpy(), fit(data)
    assert_allclose(res.bse, se, rtol=1e-6)
    assert_allclose(res.conf_int()[1] - res.params, stats.t.isf(0.025, df) * se, rtol=1e-6)
    pvalue = 2 * stats.t.sf(abs(logistic.params["x"]) / se[1], df)
    tests = [
        res.pvalues.iloc[1],
        res.wald_test_terms().table["pvalue"]["x"],
        res.t_test("incidence.x = 0").pvalue,
        res.wald_test("incidence.x = 0").pvalue,
        res.standardize("x").contrasts["pvalue"][0],
        cm.compare_naive(res).table.query("part == 'logistic'")["pvalue"].iloc[1],
        cm.backward_select(res.model).screening["pvalue"]["x"],
    ]
    assert_allclose(tests, pvalue, rtol=1e-5)
    limits = res.get_prediction({"x": 0}).conf_int()[0]
    assert_allclose(logit(limits), res.conf_int().iloc[0], rtol=1e-6)


@pytest.mark.slow
def test_curves_and_the_bootstrap_follow():
    data = clinics(12)
    res, columns = fit(data), ["se", "ci_lower", "ci_upper"]
    curves = cm.risk_curves(FORMULA, data, **OPTIONS)
    assert_allclose(curves.at()[columns], res.standardize("x").risks[columns], rtol=1e-5)
    assert_allclose(curves.contrasts()["pvalue"], res.standardize("x").contrasts["pvalue"], 1e-5)
    assert "10 degrees of freedom" in " ".join(str(res.summary()).split())
    boot = res.bootstrap(200, rng=0, progress=False)
    assert_allclose(boot.bse, np.sqrt(1.2) * boot.bootstrap_params.std())
    assert_allclose(boot.conf_int()[1] - boot.params, stats.t.isf(0.025, 10) * boot.bse)
    assert_allclose(boot.standardize("x").risks["se"], curves.at()["se"], rtol=0.2)


@pytest.mark.slow
def test_six_clinics_reject_about_5_percent_of_true_nulls():
    rejected = [fit(clinics(6, seed)).pvalues.iloc[1] < 0.05 for seed in range(150)]
    assert 0.01 < np.mean(rejected) < 0.09


def test_two_clusters_are_refused():
    for analysis in (fit, lambda data: cm.risk_curves(FORMULA, data, **OPTIONS)):
        with refused("too_few_clusters"):
            analysis(clinics(2))


@pytest.mark.parametrize("term", ["x", "C(x)", "I(1 - x)"])
def test_a_treatment_that_one_clinic_gives_is_refused(term):
    data, formula = clinics(10), f"Surv(exit, event) ~ {term}"
    with refused("level_is_one_cluster", f"{term} = "):
        fit(data.assign(x=1 * (data["clinic"] == 0)), formula)
    assert fit(data.assign(x=1 * (data["clinic"] < 2)), formula).converged


def test_a_coefficient_for_each_cluster_keeps_its_model_based_error():
    data, formula = clinics(6), "Surv(exit, event) ~ C(clinic)"
    unclustered = cm.cureph(formula, data, latency="1", cure_time=20).fit()
    assert (quietly(fit, data, formula).bse >= unclustered.bse * (1 - 1e-6)).all()


def test_a_joint_test_is_hotellings():
    res = cm.cureph(FORMULA, clinics(8), **OPTIONS).fit()
    names = ["incidence.x", "latency.x"]
    chi2 = res.params[names] @ np.linalg.solve(
        res.cov_params().loc[names, names], res.params[names]
    )
    wanted = stats.f.sf(chi2 * 5 / (6 * 2), 2, 5)
    row = res.wald_test_terms().table.loc["x"]
    assert_allclose([row["pvalue"], res.wald_test("incidence.x, latency.x").pvalue], wanted)
    assert row["df_denom"] == 5
    assert cm.pool([res, res]).wald_test_terms().table["pvalue"]["x"] >= wanted * (1 - 1e-9)
