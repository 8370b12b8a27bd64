"""Intervals at a risk of 0 or 1, and for differences and ratios."""

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, few_events, fit, mixed, quietly, table_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit
from statsmodels.stats.proportion import proportion_confint

import curemix as cm
from curemix._inference.estimates import Estimates
from curemix._risks.pairs import Pair

LIMITS = ["ci_lower", "ci_upper"]
Z = 1.959963984540054


def test_with_full_follow_up_the_boundary_interval_is_wilsons():
    data = table_of([*[(0, 20, 0)] * 30, *[(0, 9, 1)] * 4, *[(0, 20, 1)] * 9, *[(0, 9, 2)] * 7])
    found = quietly(cm.risk_curves, f"{SURV} ~ g", data, cure_time=20).at().set_index("group")
    assert_allclose(found.loc[0, LIMITS], proportion_confint(0, 30, method="wilson"), atol=1e-12)
    assert_allclose(found.loc[2, LIMITS], proportion_confint(7, 7, method="wilson"))


def test_a_group_without_losses_is_not_shown_to_be_protected():
    data = few_events("none")
    curves = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=140)
    times = data.loc[data["event"] == 1, "exit"].to_numpy()[:, None]
    at_risk = (data["entry"].to_numpy() < times) & (times <= data["exit"].to_numpy())
    n = np.average(at_risk @ data["z2"].to_numpy(), weights=1 / at_risk.sum(axis=1))
    assert_allclose(curves.at().loc[1, LIMITS], [0, Z**2 / (n + Z**2)])
    difference, ratio = (row for _, row in curves.contrasts().iterrows())
    assert difference["ci_lower"] < 0 < difference["ci_upper"]
    assert (ratio["estimate"], ratio["ci_lower"]) == (0, 0)
    assert 1 < ratio["ci_upper"] < np.inf
    assert difference["pvalue"] == ratio["pvalue"] > 0.05
    assert curves.contrasts(reference=1).loc[1, ["estimate", "ci_upper"]].tolist() == [np.inf] * 2

    unpenalised = quietly(fit, data, "z2", cure_time=140)
    assert_allclose(unpenalised.standardize("z2").risks.loc[1, LIMITS], curves.at().loc[1, LIMITS])
    assert_allclose(
        unpenalised.check_fit("z2", times=140).loc[1, LIMITS], curves.at().loc[1, LIMITS]
    )
    scaled = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=140, weights=np.full(len(data), 50))
    assert_allclose(scaled.at().loc[1, LIMITS], curves.at().loc[1, LIMITS])


def test_a_risk_that_is_zero_by_definition_is_certain(res):
    risks = res.standardize("z2", times=[5, 12], given=8).risks
    assert risks.query("time == 5")["ci_upper"].tolist() == [0, 0]


risks, errors = st.floats(0.01, 0.99), st.floats(0.001, 0.3)


def test_at_its_p_value_an_interval_touches_the_null(res):
    pvalue = res.standardize("site").contrasts["pvalue"][0]
    touching = res.standardize("site", alpha=pvalue).contrasts[:2]
    distance = (touching[LIMITS].sub(pd.Series([0, 1]), axis=0)).abs().min(axis=1)
    assert_allclose(distance, 0, atol=1e-8)


def test_a_risk_that_all_but_underflows_has_finite_limits():
    assert_allclose(Estimates(np.array([5e-310]), np.zeros(1)).limits(1.96), 0, atol=1e-300)


@given(risks, risks, errors, errors, st.floats(-0.9, 0.999))
def test_joint_limits_are_the_extremes_over_the_region(r1, r0, se1, se0, rho):
    first, second = (Estimates(np.array([r1, r0]), np.array([se1, se0])).take([j]) for j in (0, 1))
    s1, s0 = se1 / (r1 * (1 - r1)), se0 / (r0 * (1 - r0))
    covariance = np.array([[s1**2, rho * s1 * s0], [rho * s1 * s0, s0**2]])
    circle = np.linspace(0, 2 * np.pi, 200_000)
    edge = Z * np.linalg.cholesky(covariance) @ [np.cos(circle), np.sin(circle)]
    a, b = expit(logit([[r1], [r0]]) + edge)
    pair = Pair(first, second, np.array([rho * se1 * se0]), df=np.array([np.inf]))
    with np.errstate(all="ignore"):
        difference, ratio = pair.contrasts(0.05)[:, :, 0]
    assert_allclose(difference[2:4], [(a - b).min(), (a - b).max()], atol=1e-6)
    assert_allclose(ratio[2:4], [(a / b).min(), (a / b).max()], rtol=1e-5)
    z = (logit(r1) - logit(r0)) / np.sqrt(s1**2 + s0**2 - 2 * rho * s1 * s0)
    assert difference[4] == ratio[4] == pytest.approx(2 * stats.norm.sf(abs(z)))


def test_close_values_of_a_number_agree_with_its_odds_ratio():
    res = fit(cm.datasets.load_pregnancy(), "bmi + smoking", latency="1")
    ratio = res.standardize("bmi", values=[30, 31]).contrasts.iloc[1]
    odds = res.summary_frame().loc["incidence.bmi"]
    assert_allclose(ratio[LIMITS].astype(float), [odds.ratio_lower, odds.ratio_upper], atol=0.015)
    assert ratio["pvalue"] == pytest.approx(odds["pvalue"], rel=0.1)


def test_a_pooled_contrast_has_its_own_degrees_of_freedom(data):
    """Each table shifts both risks alike, which leaves their comparison almost untouched."""
    fits = [fit(data.assign(o=shift), "z2", latency="1", offset="o") for shift in (-1, 0, 1)]
    pooled = cm.pool(fits)
    found = pooled.standardize("z2", data=pd.DataFrame({"z2": [0], "o": [0.0]}))
    assert pooled.df.iloc[0] < 3 < 60 < pooled.df.iloc[1]
    assert_allclose(found.contrasts["pvalue"], pooled.pvalues["incidence.z2"], rtol=1e-6)


@pytest.mark.parametrize("which", ["risk", "cure"])
def test_a_short_window_keeps_the_evidence_of_the_odds_ratio(which):
    """In the window, the two levels' odds of the event differ by the odds ratio, or nearly."""
    res = fit(mixed(800), "z2", latency="1", id=np.arange(800))
    found = res.standardize("z2", during=(17, 18), which=which).contrasts
    assert_allclose(stats.norm.isf(found["pvalue"] / 2), res.tvalues["incidence.z2"], rtol=0.25)
    assert found.loc[0, LIMITS].prod() > 0
    throughout = res.standardize("z2", during=(0, None), which=which).contrasts[LIMITS]
    assert_allclose(throughout, res.standardize("z2", which=which).contrasts[LIMITS])


def test_nobody_has_had_the_event_at_time_zero():
    formula, data = "Surv(exit, event) ~ z2", mixed(entry=None)
    res = cm.cureph(formula, data, cure_time=20, baseline="weibull").fit()
    for risks in res.standardize("z2", times=0).risks, cm.risk_curves(formula, data).at(0):
        assert risks["ci_upper"].tolist() == [0, 0]
