"""The model without cure, against Cox regressions and reference fits."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cohorts import (
    DATA,
    FORMULA,
    SURV,
    assert_same_fit,
    findings,
    fit,
    load,
    mixed,
    quietly,
    refused,
)
from numpy.testing import assert_allclose

import curemix as cm
from curemix.exceptions import NotApplicableError


@pytest.mark.parametrize("case", json.loads((DATA / "no_cure.json").read_text()))
def test_reference_fit(case):
    data = eval("data." + case.get("prepare", "copy()"), {"data": load(case["data"])})
    res = quietly(cm.cureph(data=data, **case["model"]).fit)
    assert_allclose(res.params, case["params"], atol=1e-6)
    assert_allclose(res.bse, case["bse"], rtol=1e-5)


@pytest.mark.parametrize("cure_time", [12, None])
@pytest.mark.parametrize("accelerate", [True, False])
def test_on_exact_times_it_is_phreg(data, cure_time, accelerate):
    options = {"cure": False, "cure_time": cure_time, "offset": "o1", "latency_offset": "o2"}
    res = cm.cureph(FORMULA, data, **options).fit(accelerate=accelerate)
    event = data["event"] * (data["exit"] < (cure_time or 99))
    peer = sm.PHReg(
        data["exit"], data[["z1", "z2"]], event, data["entry"], offset=data["o1"] + data["o2"]
    ).fit()
    assert_allclose([res.params, res.bse], [peer.params, peer.bse], rtol=1e-6)
    assert list(res.params.index) == ["hazard.z1", "hazard.z2"]
    assert "an ordinary hazard ratio" in str(res.summary())


@pytest.mark.parametrize("last_is_outlasted", [True, False])
def test_on_grouped_times_it_is_the_complementary_log_log_glm(last_is_outlasted):
    data = mixed(rounding=2).eval("exit = 2 * ceil(exit / 2)")
    if not last_is_outlasted:
        data["event"] = data["event"].mask(data["exit"] == 20, 1)
    res = fit(data, cure=False, cure_time=None)
    periods = data.merge(pd.DataFrame({"t": range(2, 20 + 2 * last_is_outlasted, 2)}), how="cross")
    periods = periods.query("entry < t <= exit").eval("y = event * (t == exit)")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM.from_formula("y ~ 0 + C(t) + z1 + z2", periods, family=family).fit(
        method="newton"
    )
    assert_allclose([res.params, res.bse], [peer.params[-2:], peer.bse[-2:]], rtol=1e-5)
    assert res.llf == pytest.approx(peer.llf)
    woman = {"z1": 4, "z2": 1}
    hazards = peer.predict(pd.DataFrame({"t": range(2, 12, 2), **woman}))
    assert_allclose(res.predict(woman, "survival", 10).squeeze(), np.prod(1 - hazards), rtol=1e-6)


def test_without_covariates_it_is_kaplan_meier():
    data = mixed(rounding=1)
    res, curve = fit(data, "1", cure=False), cm.risk_curves(f"{SURV} ~ 1", data, cure_time=20)
    found = res.get_prediction(data[:1], times=[8, 20]).summary_frame()
    assert_allclose(found[["predicted", "se"]], curve.at([8, 20])[["risk", "se"]], rtol=1e-6)
    assert "Proportional hazards model" in str(res.summary())


def test_without_cure_keeps_the_rows_the_options_and_the_kind(data):
    data.loc[:9, "o2"], data["other"] = np.nan, (data["event"] == 0) & (data["exit"] < 20)
    options = {"penalty": "logf", "freq_weights": "f", "start_time": 2, "offset": "o1"}
    res = fit(data, "0 + site + z1", latency="o2", **options | {"penalty": None})
    assert_same_fit(
        res.without_cure(), fit(data[10:], "site + z1", cure=False, **options | {"penalty": None})
    )
    res, direct = fit(data, **options), fit(data, cure=False, **options)
    kinds = [
        lambda r: r.profile(),
        lambda r: r.bootstrap(5, rng=0, progress=False),
        lambda r: cm.pool([cm.competing_risks(r, "other", incidence="z1")] * 2),
    ]
    for kind in kinds:
        found = pickle.loads(pickle.dumps(kind(res).without_cure()))
        pd.testing.assert_frame_equal(found.summary_frame(), kind(direct).summary_frame())


def test_the_other_analyses_take_it(data):
    res = fit(data, "z1 + z2 + site", cure=False)
    assert cm.backward_select(res.model, test="lr").results.params["hazard.z1"] < 0
    assert cm.backward_select(res.model.drop(["z1", "z2"]), stay=0).selected == []
    assert res.compare_lr_test(res.model.drop("site").fit())[:2] == pytest.approx(
        tuple(res.lr_test_terms("hazard").table.loc["site"][:2])
    )
    assert (res.test_proportional_hazards().table["pvalue"] > 0).all()
    assert "hazard ratio for entering" in str(res.test_entry())
    arrays = cm.CurePH(
        data[["entry", "exit", "event"]], data[["z1"]], None, cure_time=20, cure=False
    )
    assert_same_fit(arrays.fit(), fit(data, "z1", cure=False))


def test_the_naive_cox_fit_takes_undated_events():
    options = {"cure_time": 140, "event_after": "after"}
    res = fit(load("undated.csv"), **options)
    cox = cm.compare_naive(res).table.query("part == 'cox'")
    assert_allclose(cox[["coef", "se"]], res.without_cure().summary_frame()[["coef", "se"]])


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"latency": "z1"}, ["needs_cure", "latency="]),
        ({"tail_start": 15}, ["needs_cure", "tail_start"]),
        ({"penalty": "firth"}, ["needs_cure", "penalty='logf'"]),
        ({"cure": "no"}, ["bad_argument", "cure", "'no'"]),
    ],
)
def test_refusals(data, options, refusal):
    with refused(*refusal):
        fit(data, **{"cure": False} | options)


def test_it_gives_no_cure_fraction_and_no_word_of_a_plateau(data):
    res = quietly(fit, data, cure_time=None).without_cure()
    assert not findings(res).keys() & {"plateau", "cure_not_shown"}
    assert "plateau" not in str(res.summary())
    with refused("needs_cure", "cure=False", kind=NotApplicableError):
        res.predict(which="cure")


def test_the_cure_time_only_ends_follow_up(data):
    res = fit(data, cure=False, cure_time=12)
    for times in (15, np.inf):
        with refused("beyond_follow_up", 12):
            res.predict(times=times)
    assert "cured" not in str(res.summary()) + str(cm.flow(res)) + str(cm.describe(res, None))
    firth = fit(data, penalty="firth")
    notes = cm.results_table({"Cox": res, "Firth": firth}, "z2").notes
    assert "risks are by time 12" in notes[1]
    with refused("needs_cure") as caught:
        firth.without_cure()
    assert f"no Cox ratio ({caught.value.words.rstrip('.')})" in notes[2]


def test_a_model_without_cure_speaks_of_none(data):
    late = data.assign(
        exit=data["exit"].replace(20, 25), entry=data["entry"].mask(data.index < 3, 0)
    )
    res = fit(late, "z2", cure=False, cure_time=6.5, baseline="lognormal")
    text = f"{res.summary()} {cm.flow(res)}".lower()
    assert "follow-up ends:" in text
    assert "entering at or after the end of follow-up" in text
    assert "cure time" not in text
    assert "those who have it" not in text


def test_a_smooth_fit_names_its_own_method(data):
    smooth, step = fit(data, baseline="weibull"), fit(data)
    assert (smooth.method, smooth.cov_type) == ("Newton", "nonrobust")
    assert (step.method, step.cov_type) == ("EM", "louis")
    assert "Louis" not in f"{smooth.summary()} {cm.results_table({'One': smooth}, 'z2')}"
