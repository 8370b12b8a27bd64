"""Events at exactly the cure time."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import LIKELIHOODS, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm

OUTCOME, WITHIN = "Surv(cycle, conceived)", {"cure_time": 12, "include_cure_time": True}


@pytest.fixture
def couples():
    rng = np.random.default_rng(0)
    smokes = rng.integers(0, 2, 600)
    cycle, stopped = rng.geometric(0.15 - 0.05 * smokes), rng.integers(1, 40, 600)
    frame = pd.DataFrame({"smokes": smokes, "cycle": np.minimum(cycle, 12), "stopped": stopped})
    return frame.assign(conceived=1 * (cycle <= 12))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_with_full_follow_up_it_is_the_logistic_regression(couples, likelihood):
    formula = f"{OUTCOME} ~ smokes"
    res = quietly(cm.cureph(formula, couples, likelihood=likelihood, **WITHIN).fit)
    wanted = smf.logit("conceived ~ smokes", couples).fit(disp=0)
    assert_allclose([res.params[:2], res.bse[:2]], [wanted.params, wanted.bse], rtol=1e-6)
    assert_allclose(quietly(res.predict, times=12)[12], wanted.predict(), rtol=1e-6)
    assert res.counts["events"] + res.counts["cured"] == 600
    assert "12, inclusive" in str(res.summary())


def test_it_is_a_later_cure_time_that_everyone_left_reaches(couples):
    other = couples["stopped"] < couples["cycle"] + 1 - couples["conceived"]
    data = couples.assign(other=other, conceived=couples["conceived"] * ~other)
    data["cycle"] = data["cycle"].mask(other, data["stopped"])
    assert (other & (data["cycle"] == 12)).any()
    later = data.assign(cycle=data["cycle"].mask(~other & (data["conceived"] == 0), 13))
    found = []
    for table, options in ((data, WITHIN), (later, {"cure_time": 13})):
        both = cm.competing_risks(cm.cureph(f"{OUTCOME} ~ smokes", table, **options).fit(), "other")
        curves = cm.risk_curves(f"{OUTCOME} ~ smokes", table, competing="other", **options)
        frames = [both.standardize("smokes", cause=c).risks for c in ("event", "competing")]
        numbers = [frame[["risk", "se"]] for frame in (*frames, curves.at(12))]
        numbers += [curves.counts, cm.describe(both, None).table["n"]]
        found.append(np.concatenate([np.ravel(each) for each in numbers]))
    assert_allclose(*found, rtol=1e-6)


def test_an_open_window_reaches_to_the_cure_time(couples):
    undated = (couples["cycle"] == 12) & (couples["conceived"] == 1) & (couples.index % 2 == 0)
    data = couples.assign(cycle=couples["cycle"].mask(undated), after=np.where(undated, 11, np.nan))
    res = cm.cureph(f"{OUTCOME} ~ smokes", data, event_after="after", **WITHIN).fit()
    assert_allclose(res.params, cm.cureph(f"{OUTCOME} ~ smokes", couples, **WITHIN).fit().params)


def test_forgetting_it_is_refused(couples):
    for call in (lambda *a, **k: cm.cureph(*a, **k).fit(), cm.risk_curves):
        with refused("events_at_cure_time", "include_cure_time=True"):
            call(f"{OUTCOME} ~ smokes", couples, cure_time=12)
        stated = call(f"{OUTCOME} ~ smokes", couples, cure_time=12, include_cure_time=False)
        assert np.sum(stated.counts["later_events"]) == 30
    with refused("cure_time_not_reached", "include_cure_time=True"):
        cm.cureph(f"{OUTCOME} ~ smokes", couples, cure_time=12.5)
    with refused("needs_cure_time", "include_cure_time"):
        cm.cureph(f"{OUTCOME} ~ smokes", couples, cure_time=None, include_cure_time=True)


def test_without_cure_only_the_risk_by_that_time_is_refused(couples):
    def cox(**options):
        return cm.cureph(f"{OUTCOME} ~ smokes", couples, cure_time=12, cure=False, **options).fit()

    unsaid, counted = cox(), cox(include_cure_time=True)
    for times in (None, 12):
        with refused("events_at_cure_time", "include_cure_time=True"):
            unsaid.standardize("smokes", times=times)
    assert_allclose(unsaid.predict(times=6), cox(include_cure_time=False).predict(times=6))
    assert_allclose(counted.predict(times=12).mean(), couples["conceived"].mean(), atol=0.005)
