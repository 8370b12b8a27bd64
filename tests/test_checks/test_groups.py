"""A group that the data say little about is named, even if the whole cohort is well observed."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cohorts import (
    SURV,
    assert_same_fit,
    findings,
    fit,
    numbers_in,
    pregnancies,
    prints,
    quietly,
    refused,
    table_of,
    warned,
)
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm
from curemix._risks.answerable import origin_remark


def curves_of(data, **options):
    return cm.risk_curves(f"{SURV} ~ g", data, cure_time=140, **options)


@pytest.fixture
def women():
    """In days, with a true risk of 0.25 in both groups."""
    rng = np.random.default_rng(0)
    lost = rng.random(4000) < 0.25
    exit = np.where(lost, np.ceil(35 + 103 * rng.beta(1.5, 3, 4000)), 140)
    columns = {"g": np.arange(4000) % 2, "entry": rng.integers(28, 84, 4000), "exit": exit}
    return pd.DataFrame(columns).assign(event=1 * lost).query("entry < exit")


def test_a_group_whose_events_are_undated(women):
    undated = (women["event"] == 1) & (women["g"] == 0)
    data = women.assign(exit=women["exit"].mask(undated), after=women["entry"].where(undated))
    options = {"cure_time": 140, "event_after": "after"}
    shared_timing = fit(data, "g", latency="1", **options)
    of_curves = warned(cm.risk_curves, f"{SURV} ~ g", data, **options)[1]["mostly_undated"]
    of_fit = warned(fit, data, "g", **options)[1]["mostly_undated"]
    of_check = warned(shared_timing.check_fit, "g")[1]["mostly_undated"]
    assert "g = 0" in of_fit
    for words in (of_curves, of_fit, of_check):
        # One 0 is the count of dated events, and the other is the group.
        assert sorted(numbers_in(words)) == [0, 0, undated.sum()]


@pytest.mark.parametrize("strays", [0, 3])
def test_groups_are_compared_from_when_the_last_is_seen(women, strays):
    late = (women["g"] == 0) & (np.arange(len(women)) >= 2 * strays)
    data = women.assign(entry=women["entry"].mask(late, 70)).query("entry < exit")
    res, curves = fit(data, "C(g)", cure_time=140), curves_of(data)
    assert_same_fit(res, fit(data, "C(g)", cure_time=140, start_time=70))
    assert curves.contrasts().equals(curves_of(data, start_time=70).contrasts())
    assert prints(res.summary(), findings(res)["shared_start"])
    assert "shared_start" in curves.at().attrs["codes"]
    assert all(prints(curves, note) for note in curves.at().attrs["notes"])
    one_timing = fit(data, "g", cure_time=140, latency="1")
    assert one_timing.counts["entries_raised"] == 0
    for found in (res.standardize("g"), one_timing.standardize("g")):
        assert found.contrasts["ci_lower"][1] < 1 < found.contrasts["ci_upper"][1]
    for too_early in (partial(fit, data, "g", cure_time=140), partial(curves_of, data)):
        with refused("group_seen_late", "start_time=70"):
            too_early(start_time=40)


def entering_late(women, is_late, day):
    return women.assign(entry=women["entry"].mask(is_late, day)).query("entry < exit")


def test_there_is_no_risk_before_the_shared_start(women):
    data = entering_late(women, women["g"] == 0, 70.123)
    res, curves = fit(data, "g", cure_time=140), curves_of(data)
    for ask in (curves.at, curves.contrasts, lambda time: res.standardize("g", times=time)):
        with refused("before_start", 70.2):
            ask(60)
    # The note gives the start, and has no aside about earlier entries.
    assert origin_remark(70.2).words in res.standardize("g").risks.attrs["notes"]


def test_a_small_late_group_does_not_decide_for_the_rest(women):
    data = women.assign(centre=np.where(np.arange(len(women)) < 60, "B", "A"))
    data = entering_late(data, data["centre"] == "B", 90)
    with refused("small_late_group", "centre = 'B'"):
        fit(data, "g + centre", cure_time=140)
    risks = fit(data, "g + centre", cure_time=140, latency="g").standardize("g").risks
    assert_allclose(risks["risk"], 0.25, atol=0.04)
    assert quietly(fit, data, "g + centre", cure_time=140, start_time=90).converged


def test_imputed_tables_that_start_at_different_times_name_one_for_all(women):
    data = entering_late(women, women["g"] == 0, 70)
    moved = data.index[data["entry"] == 66]
    tables = data, data.assign(g=data["g"].mask(data.index.isin(moved), 0))
    for analysis in (partial(fit, terms="g", cure_time=140), curves_of):
        with refused("starts_differ", "start_time=70"):
            cm.pool([analysis(table) for table in tables])
        assert "from time 70" in str(
            cm.pool([analysis(t, start_time=70) for t in tables]).summary()
        )


def test_a_group_that_is_followed_briefly_is_compared_only_that_far(women):
    cut = (women["g"] == 1) & (women["exit"] > 85)
    data = women.assign(exit=women["exit"].mask(cut, 85), event=women["event"] * ~cut)
    with refused("group_ends_early", "g = 1", 85):
        fit(data, "g", cure_time=140)
    assert "cure_not_shown" in warned(fit, data, "g", cure_time=None)[1]

    curves = curves_of(data)
    assert_allclose(curves.contrasts()["estimate"], curves_of(women).contrasts(85)["estimate"])
    assert curves.at(140)["risk"].isna().tolist() == [False, True]
    table = cm.results_table({"Curves": curves}, "g", measures="risk")
    assert_allclose(table.table["estimate"], curves.at(85)["risk"])
    for too_late in (curves.contrasts, lambda t: cm.results_table({"": curves}, "g", time=t)):
        with refused("group_ends_early", 85):
            too_late(140)


def test_every_table_and_figure_says_from_when_risks_count():
    data = pregnancies(6000).query("entry >= 63").rename(columns={"drug": "g"})
    data["other"] = (data["event"] == 1) & (data.index % 3 == 0)
    data.loc[data["other"], "event"] = 0
    res, curves = fit(data, "g", cure_time=140), curves_of(data, competing="other")
    both, adjusted = cm.competing_risks(res, "other"), res.standardize("g")
    assert_allclose(adjusted.risks["risk"], res.standardize("g", given=63).risks["risk"])
    for frame in (res.predict(), res.check_fit(), curves.at()):
        assert "risk_origin" in frame.attrs["codes"]
        assert any(63 in numbers_in(note) for note in frame.attrs["notes"])
    texts = [res.summary(), curves, adjusted, cm.pool([both, both]).standardize("g")]
    texts += [cm.results_table({"One": each}, "g") for each in (res, curves)]
    figures = cm.plots.risk(curves), cm.plots.risk(adjusted), cm.plots.fit(res)
    texts += [ax.get_ylabel() for ax in figures] + [cm.plots.outcomes(both, "g").get_xlabel()]
    pyplot.close("all")
    predictions, note = [res.get_prediction()], origin_remark(63).words
    res.remove_data()
    for found in (*predictions, res.get_prediction({"g": 0})):
        assert prints(found, note)
        assert " ever " not in " ".join(str(found).split())
    for text in texts:
        words = " ".join(str(text).split())
        assert "from time 63" in words
        assert " ever " not in words


@pytest.mark.parametrize(("early", "likelihood"), [(40, "ghost"), (8, "grouped")])
def test_grouped_is_chosen_when_most_events_are_hidden(early, likelihood):
    """Four early subjects have the event, and each of 60 late ones hides the odds of that."""
    rows = [(0, 1 + i) for i in range(4)] + [(0, 20)] * (early - 4)
    rows += [(5, 6 + i / 2) for i in range(20)] + [(5, 20)] * 40
    hidden = 60 * 4 / (early - 4)
    assert (hidden > 24) == (likelihood == "grouped")
    assert quietly(fit, table_of(rows), "1").likelihood == likelihood
