"""Whether follow-up is long enough when cure is not observed."""

import numpy as np
import pandas as pd
from cohorts import load, recorded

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


def test_the_melanoma_trial_is_followed_long_enough():
    model = cm.cureph("Surv(FAILTIME, FAILCENS) ~ TRT", load("e1684.csv"), cure_time=None)
    assert "Data" not in recorded(model.fit)[1]
