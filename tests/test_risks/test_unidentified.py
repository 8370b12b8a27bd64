"""A level with no events has a risk of 0 only for as long as it was followed."""

import numpy as np
import pandas as pd
import pytest
from cohorts import quietly, trial, warned

import curemix as cm

LEVELS = {"site": ["a", "b"]}


def with_level_seen_until(last, **options):
    others = trial(150).assign(site="a")
    data = pd.concat([others, others[:15].assign(site="b", event=0, exit=last)], ignore_index=True)
    return quietly(quietly(cm.cureph, "Surv(exit, event) ~ site", data, cure_time=6, **options).fit)


@pytest.mark.parametrize("options", [{}, {"cure": False}, {"baseline": "weibull"}])
def test_a_level_that_is_censored_early_has_no_later_risk(options):
    res = with_level_seen_until(0.3, **options)
    risks, words = warned(res.predict, LEVELS, times=[0.25, 6])
    assert "not_identified" in words
    assert np.isnan(risks).to_numpy().tolist() == [[False, False], [False, True]]
    assert risks.loc[1, 0.25] < 1e-4
    found = quietly(res.get_prediction, LEVELS).summary_frame().iloc[1]
    assert np.isnan(found["predicted"])
    assert (found["ci_lower"], found["ci_upper"]) == (0, 1)

    followed = with_level_seen_until(7, **options)
    assert followed.predict(LEVELS)[1] < 1e-4


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}])
def test_nor_has_it_a_later_standardised_risk(options):
    res = with_level_seen_until(0.3, **options)
    found, words = warned(res.standardize, "site", times=[0.25, 6])
    assert "not_identified" in words
    assert found.risks["risk"].isna().tolist() == [False, False, False, True]
    assert found.risks.iloc[-1][["ci_lower", "ci_upper"]].tolist() == [0, 1]
    assert found.contrasts.query("time == 6")["estimate"].isna().all()
    cells = quietly(cm.results_table, {"Crude": res}, "site").to_frame()
    assert cells["Risk, %"].iloc[-1] == "undefined"
    assert np.isnan(quietly(res.standardize).risks["risk"]).all()
    assert quietly(with_level_seen_until(7, **options).standardize, "site").risks["risk"][1] < 1e-4
