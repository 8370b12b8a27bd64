"""The results table has a row for each period of the variable."""

import pickle

import numpy as np
from cohorts import SURV, load, pregnancies, prints
from numpy.testing import assert_allclose

import curemix as cm


def estimates(table, measure):
    rows = table.table.query("measure == @measure")
    return rows.set_index(["level", "period"])["estimate"].to_dict()


def test_each_period_has_its_ratio_its_counts_and_the_risk_under_a_course():
    pieces = cm.split_at_exposure(load("courses.csv"), start="start", stop="stop")
    options = {"cure_time": 20, "id": "id", "periods": {"exposed": [9, 13]}}
    res = cm.cureph(f"{SURV} ~ exposed", pieces, **options).fit()
    table = pickle.loads(pickle.dumps(cm.results_table({"Crude": res}, "exposed")))
    assert list(estimates(table, "odds ratio")) == [(1, "up to 9"), (1, "9 to 13"), (1, "after 13")]
    assert_allclose(list(estimates(table, "odds ratio").values()), np.exp(res.params[1:]))
    risks = estimates(table, "risk")
    course = res.standardize("exposed", during=(9, 13)).risks["risk"]
    assert_allclose([risks[0, ""], risks[1, "9 to 13"]], course)
    assert (1, "") not in risks
    seen = pieces.query("exposed == 1 and exit > 9 and entry < 13")
    assert estimates(table, "subjects")[1, "9 to 13"] == seen["id"].nunique()
    assert estimates(table, "events")[1, "9 to 13"] == seen.query("exit <= 13")["event"].sum()
    assert prints(table, "exposed: 1, 9 to 13")

    rates = cm.results_table({"Crude": res}, "exposed", measures=["person-time", "rate"])
    time = (seen["exit"].clip(upper=13) - seen["entry"].clip(lower=9)).sum()
    assert_allclose(
        estimates(rates, "rate")[1, "9 to 13"], estimates(table, "events")[1, "9 to 13"] / time
    )
    whole, *parts = (t for (level, _), t in estimates(rates, "person-time").items() if level == 0)
    assert_allclose(sum(parts), whole)

    chosen = cm.results_table({"Crude": res}, "exposed", during=(6, 9))
    assert list(estimates(chosen, "risk")) == [(0, ""), (1, "")]
    early = cm.results_table({"Crude": res}, "exposed", time=13, given=9)
    assert list(estimates(early, "risk")) == [(0, ""), (1, "9 to 13")]


def test_a_fixed_variable_has_one_risk_and_other_variables_have_no_periods():
    options = {"cure_time": 140, "periods": {"drug": 63}, "latency": "drug"}
    res = cm.cureph(f"{SURV} ~ C(drug) + z", pregnancies(700), **options).fit()
    measures = ["odds ratio", "timing ratio", "cox hazard ratio", "risk"]
    table = cm.results_table({"Fit": res}, "drug", measures=measures)
    assert_allclose(list(estimates(table, "risk").values()), res.standardize("drug").risks["risk"])
    assert list(estimates(table, "timing ratio")) == [(1, "")]
    cox = np.exp(res.without_cure().params[:2])
    assert_allclose(list(estimates(table, "cox hazard ratio").values()), cox)
    assert "period" not in cm.results_table({"Fit": res}, "z", values=[0, 1]).table
