"""Agreement with stored reference fits, and with simpler models in special cases."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from cohorts import DATA, LIKELIHOODS, fit, load, mixed, quietly
from numpy.testing import assert_allclose

import curemix as cm

CASES = json.loads((DATA / "reference.json").read_text())


def label(case):
    return "-".join([case["data"], *map(str, list(case["model"].values())[1:])])


@pytest.mark.parametrize("case", CASES, ids=label)
def test_reference_fit(case):
    data = eval("data." + case.get("prepare", "copy()"), {"data": load(case["data"])})
    model = cm.cureph(data=data, **case["model"])
    res = quietly(model.fit)
    assert res.converged
    assert res.nobs == case["nobs"]
    assert list(res.params.index) == case["names"]
    assert_allclose(res.params, case["params"], atol=1e-6, rtol=0)
    assert_allclose(res.llf, case["llf"], atol=1e-6, rtol=0)
    for key in (key for key in case if key.startswith("bse_")):
        assert_allclose(quietly(model.fit, cov_type=key[4:]).bse, case[key], rtol=1e-5)
    if "survival" in case:
        baseline, expected = res.baseline(), case["cumulative_hazard"]
        passed = np.searchsorted(baseline["time"], expected["times"], side="right")
        assert_allclose(baseline["cumulative_hazard"][passed - 1], expected["values"], rtol=1e-6)
        for wanted in (case["survival"], case["survival_given"]):
            found = res.get_prediction(wanted["row"], "survival", wanted["times"], wanted["given"])
            assert_allclose(found.summary_frame()["predicted"], wanted["predicted"], atol=1e-6)
            assert_allclose(found.summary_frame()["se"], wanted["se"], rtol=1e-5)


def test_coumarin_with_every_default():
    formula = "Surv(entry, exit, cause == 3) ~ group"
    res = cm.cureph(formula, load("coumarin.csv"), cure_time=20).fit()
    assert (res.nobs, res.likelihood) == (1038, "grouped")
    assert (res.counts["dropped_late_entry"], res.counts["later_events"]) == (148, 9)
    assert "1.2948    0.2496" in str(res.summary())


@pytest.mark.parametrize("likelihood", ["ghost", "continuous"])
def test_splits_into_logit_and_cox_without_entry_or_censoring(likelihood):
    data = mixed(entry=None, censoring=None)
    res = cm.cureph("Surv(exit, event) ~ z1 + z2", data, cure_time=20, likelihood=likelihood).fit()
    logit = sm.Logit(data["event"], sm.add_constant(data[["z1", "z2"]])).fit(disp=0)
    cases = data[data["event"] == 1]
    cox = sm.PHReg(cases["exit"], cases[["z1", "z2"]]).fit()
    assert_allclose(res.params, np.append(logit.params, cox.params), atol=1e-7)
    assert_allclose(res.bse, np.append(logit.bse, cox.bse), rtol=1e-6)


def test_grouped_without_covariates_is_kaplan_meier_and_greenwood():
    data = mixed(rounding=1, entry=12.56)
    res = fit(data, "1")
    curve = sm.SurvfuncRight(data["exit"], data["event"], entry=data["entry"])
    found = res.get_prediction(data[:1], "survival", curve.surv_times).summary_frame()
    assert res.likelihood == "grouped"
    assert_allclose(found["predicted"], curve.surv_prob, rtol=1e-8)
    assert_allclose(found["se"], curve.surv_prob_se, rtol=1e-7)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_unobserved_cure_is_a_cure_time_just_after_the_last_event(likelihood):
    data = mixed().replace({"exit": {20: 40}})
    last = data.loc[data["event"] == 1, "exit"].max()
    classical = quietly(fit, data, cure_time=None, likelihood=likelihood)
    assert_allclose(
        classical.params, fit(data, cure_time=last + 1e-7, likelihood=likelihood).params
    )
    latency = quietly(classical.predict, data[:1], "latency", [last, last + 1e-6]).iloc[0]
    assert (latency.iloc[0] > 0) == (likelihood != "grouped")
    assert latency.iloc[1] == 0


def test_start_time_drops_early_exits_and_raises_entries():
    data = mixed()
    by_hand = data[data["exit"] > 4].assign(entry=lambda d: d["entry"].clip(lower=4))
    res = fit(data, start_time=4)
    assert_allclose(res.params, fit(by_hand).params)
    assert res.counts["dropped_before_start"] == len(data) - len(by_hand)
    assert res.counts["entries_raised"] == (by_hand["entry"] == 4).sum()


def test_an_event_at_time_zero_needs_no_entry_column():
    data = mixed(entry=None)
    data["exit"] -= data["exit"].min()
    fits = [
        cm.cureph(f"Surv(exit + {shift}, event) ~ z1", data, cure_time=19 + shift).fit()
        for shift in (0, 1)
    ]
    assert_allclose(fits[0].params, fits[1].params)
