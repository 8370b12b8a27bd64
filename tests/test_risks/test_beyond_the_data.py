"""What the data cannot support gets a warning, or no interval."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cohorts import findings, prints, quietly, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import curemix as cm

FORMULA, LIMITS = "Surv(years, relapsed) ~ treated", ["ci_lower", "ci_upper"]


@pytest.fixture
def trial():
    rng = np.random.default_rng(1)
    treated, end = rng.integers(0, 2, 500), rng.uniform(2, 10, 500)
    cured = rng.random(500) < np.where(treated, 0.45, 0.30)
    relapse = np.where(cured, np.inf, 1.5 * rng.weibull(1.5, 500))
    columns = {"years": np.minimum(relapse, end), "relapsed": relapse <= end, "treated": treated}
    return pd.DataFrame(columns)


def test_a_cure_that_rests_on_a_runaway_coefficient_has_no_interval(trial):
    cut = (trial["treated"] == 1) & (trial["years"] > 1.2)
    brief = trial.assign(years=trial["years"].mask(cut, 1.2), relapsed=trial["relapsed"] & ~cut)
    res = quietly(cm.cureph(FORMULA, brief, cure_time=None).fit)
    assert not res.converged
    found = quietly(res.standardize, "treated", which="cure")
    assert found.risks.loc[1, LIMITS].tolist() == [0, 1]
    assert 0.3 < found.risks.loc[0, "ci_upper"] < 0.4
    assert found.contrasts[[*LIMITS, "pvalue"]].isna().all(axis=None)
    for asked in ({"which": "cure"}, {"times": 3}):
        assert quietly(res.get_prediction, {"treated": 1}, **asked).conf_int().tolist() == [[0, 1]]


@pytest.mark.parametrize("remove_data", [False, True])
def test_times_beyond_follow_up(trial, remove_data):
    res, new = cm.cureph(FORMULA, trial, cure_time=None).fit(), {"treated": [0, 1]}
    if remove_data:
        res.remove_data()
    last_event = trial["years"][trial["relapsed"]].max()
    assert (
        res.get_prediction(new, "survival", trial["years"].max(), given=1).se.max(axis=None) < 0.1
    )
    assert_allclose(res.predict(new, "survival", 60).squeeze(), res.predict(new, "cure"))
    late = res.standardize("treated", data=new, times=60)
    assert "no_later_events" in late.risks.attrs["codes"]
    assert f"{trial['years'].max():g}" in str(late)
    found, messages = warned(res.get_prediction, new, "cure", given=last_event)
    assert "past_last_event" in messages
    assert found.conf_int().tolist() == [[0, 1]] * 2


def test_nobody_is_described_as_cured_without_a_cure_time(trial):
    table = cm.describe(cm.cureph(FORMULA, trial, cure_time=None), None).table
    outcomes = table[table["variable"] == "outcome"].set_index("level")["n"].to_dict()
    assert outcomes == {"event": trial["relapsed"].sum(), "censored": (~trial["relapsed"]).sum()}


def test_the_plot_of_a_fit_agrees_with_predict_on_the_plateau(trial):
    res = cm.cureph(FORMULA, trial, cure_time=None).fit()
    times, risks = cm.plots.fit(res, "treated").lines[1].get_data()
    pyplot.close("all")
    assert_allclose(risks[times <= 8][-1], res.predict({"treated": 0}, times=8).squeeze())


def test_after_the_cure_time_the_observed_risk_counts_the_later_events(trial):
    res = cm.cureph(FORMULA, trial, cure_time=1).fit()
    found, curve = res.check_fit(times=[1, 4]), SurvfuncRight(trial["years"], trial["relapsed"])
    wanted = 1 - curve.surv_prob[np.searchsorted(curve.surv_times, [1, 4]) - 1]
    assert_allclose(found["observed"], wanted)
    assert found["fitted"][0] == found["fitted"][1]


def test_a_warning_about_the_fit_goes_with_all_that_is_made_from_it(trial):
    cut = trial["years"] > 3
    brief = trial.assign(years=trial["years"].clip(upper=3), relapsed=trial["relapsed"] & ~cut)
    model = cm.cureph(FORMULA, brief, cure_time=None)
    res = quietly(model.fit)
    words = findings(res)["cure_not_shown"]
    assert warned(res.predict, which="cure")[1]["cure_not_shown"] == words
    adjusted = res.standardize("treated", times=2)
    frames = [res.predict(times=2), res.get_prediction(times=2).summary_frame(), res.check_fit()]
    for frame in (*frames, res.summary_frame(), adjusted.risks, adjusted.contrasts):
        assert "cure_not_shown" in frame.attrs["codes"]
        assert frame.attrs["warnings"][0] == words.strip()
    for ax in (cm.plots.forest(res), cm.plots.fit(res), cm.plots.risk(adjusted)):
        assert ax.get_title("right") == "See the warnings"
    pyplot.close("all")
    printed = [
        partial(res.standardize, "treated", which="cure"),
        partial(cm.pool([res, res]).standardize, "treated"),
        partial(cm.results_table, {"Trial": res}, "treated"),
        partial(cm.backward_select, model),
        res.test_proportional_hazards,
        res.get_prediction,
    ]
    for call in printed:
        assert prints(quietly(call), words)


def test_curves_end_with_the_follow_up(trial):
    curves = cm.risk_curves("Surv(years, relapsed) ~ treated", trial)
    assert curves.at([9, 15])["risk"].isna().tolist() == [False, True] * 2
    for ask in (
        curves.contrasts,
        lambda time: cm.results_table({"": curves}, "treated", time=time),
    ):
        with refused("beyond_follow_up", 15):
            ask(15)
    all_relapse = cm.risk_curves("Surv(years, relapsed) ~ 1", trial[trial["relapsed"]])
    assert all_relapse.at(15)["risk"].item() == 1
