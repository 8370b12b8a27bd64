"""Whether follow-up is long enough when cure is not observed."""

import numpy as np
import pandas as pd
import pytest
from cohorts import load, quietly, recorded

import curemix as cm


def trial(cured, follow_up, n=400):
    rng = np.random.default_rng(0)
    time = np.where(rng.random(n) < cured, np.inf, rng.exponential(3, n))
    end = rng.uniform(*follow_up, n)
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})


def fitted(data):
    return recorded(cm.cureph("Surv(time, event) ~ 1", data, cure_time=None).fit)


def test_a_short_plateau_warns():
    assert "cannot show that anyone is cured" in fitted(trial(0, (2, 5)))[1]["Data"]


def test_a_plateau_of_one_subject_warns():
    data = pd.concat(
        [trial(0, (2, 5)).query("time < 4 or event"), pd.DataFrame({"time": [9], "event": False})]
    )
    assert "only 1 subject" in fitted(data)[1]["Data"]


def test_a_long_plateau_is_reported_without_a_warning():
    data = trial(0.3, (20, 40))
    res, warned = fitted(data)
    last = data["time"][data["event"]].max()
    assert not warned
    text = " ".join(str(res.summary()).split())
    assert f"at {last:g}, to the end of follow-up at {data['time'].max():g}" in text
    assert f"holds {(data['time'] > last).sum()} subjects" in text


def test_the_melanoma_trials_controls_fail_narrowly():
    model = cm.cureph("Surv(FAILTIME, FAILCENS) ~ TRT", load("e1684.csv"), cure_time=None)
    res, warned = recorded(model.fit)
    assert warned["Data"].count("too short") == 1
    assert "of those with TRT = 0 is too short" in warned["Data"]
    assert res.check_follow_up("TRT").table["sufficient"].tolist() == [False, True]
    assert not recorded(model.drop("TRT").fit)[1]


def test_no_cure_is_noticed_although_there_is_a_plateau():
    time = np.random.default_rng(3).lognormal(0, 1.5, 400)
    data = pd.DataFrame({"time": time.clip(max=5), "event": time < 5}).replace({"time": {5: 6}})
    assert "too short to show a cure" in fitted(data)[1]["Data"]


@pytest.mark.parametrize("n", [400, 20_000])
def test_the_check_reports_the_best_smooth_fit(n):
    data = trial(0.3, (10, 25), n)
    model = cm.cureph("Surv(time, event) ~ 1", data, cure_time=None, baseline="weibull")
    found = quietly(model.fit).check_follow_up().table.iloc[0]
    fits = cm.compare_baselines(model, ["weibull", "lognormal", "loglogistic"])
    best, end = fits.table.iloc[0], data["time"].max()
    assert found["best_model"] == f"{best['baseline']}, with cure"
    assert found["cure_fraction"] == pytest.approx(best["cure_fraction"], abs=1e-3)
    uncured = 1 - fits.results[best["baseline"], True].predict(data[:1], "cure", given=end).item()
    assert found["uncured_at_end"] == pytest.approx(uncured, rel=0.1)
    assert found["plateau"] == end - data["time"][data["event"]].max()
