"""The forest of subgroups, and the marks for censoring."""

import pickle

import numpy as np
import pytest
from cohorts import DATA, SURV, fit, in_pieces, mixed, quietly, refused, trial
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import curemix as cm

NUMBERS = ["estimate", "ci_lower", "ci_upper"]
TRIAL = "Surv(exit, event) ~ arm"


@pytest.fixture(scope="module")
def modified():
    return fit(mixed(), "z2 * site", latency="1", labels={"site": "Centre"})


def forest(result, **options):
    return cm.plots.forest(result, ax=Figure().subplots(), **options)


def drawn(ax):
    """The estimate and the two limits of each row."""
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    ends = [line.get_xdata() for line in ax.lines[:-1] if line.get_marker() == "None"]
    return np.column_stack([points, ends])


def texts(ax):
    return [text.get_text() for text in (*ax.get_yticklabels(), *ax.texts)]


@pytest.mark.parametrize(("measure", "unit"), [(None, 1), ("difference", 100)])
def test_a_line_for_each_subgroup_level_and_time(modified, measure, unit):
    found = modified.standardize("site", by="z2", times=[12, 20], alpha=0.1)
    ax, of_kind = forest(found, measure=measure), f"measure == '{measure or 'ratio'}'"
    wanted = found.contrasts.query(of_kind).sort_values(["time", "level", "subgroup"])
    assert_allclose(drawn(ax), unit * wanted[NUMBERS])
    assert ax.get_xscale() == ("linear" if measure else "log")
    assert "90%" in ax.get_xlabel()
    assert "Centre: west against north, by time 12" in texts(ax)
    assert {f"{p:.3f}" for p in found.interaction.query(of_kind).pvalue} < set(texts(ax))


def test_without_subgroups_each_level_has_a_line(modified):
    found = modified.standardize("site", which="mean", times=15)
    ax = forest(found, measure="difference")
    assert_allclose(drawn(ax), found.contrasts.query("measure == 'difference'")[NUMBERS])
    assert texts(ax)[:2] == ["Centre: south", "Centre: west"]


@pytest.mark.slow
def test_only_a_model_with_the_interaction_shows_its_test(modified, res):
    additive = pickle.loads(pickle.dumps(res.standardize("z2", by="site")))
    oldest = pickle.loads((DATA / "release3_tables.pickle").read_bytes())["standardized"]
    assert "P for interaction" in texts(forest(modified.standardize("z2", by="site")))
    assert "P for interaction" not in texts(forest(additive)) + texts(forest(oldest))
    assert "no interaction" in forest(additive).get_xlabel()


@pytest.mark.slow
def test_what_is_infinite_ends_in_an_arrow_or_is_not_reached(data, modified):
    sparse = data.query("not (site == 'west' and z2 == 0 and event == 1)")
    found = quietly(lambda: fit(sparse, "z2 * site", latency="1").standardize("z2", by="site"))
    assert ">" in {line.get_marker() for line in forest(found).lines}
    medians = quietly(modified.standardize, "z2", by="site", which="median", q=0.9)
    for measure in ("ratio", "difference"):
        assert texts(forest(medians, measure=measure)).count("not reached") == 3


def test_the_forest_refuses_what_it_cannot_draw(modified):
    found = modified.standardize("z2", by="site")
    with refused("no_terms", "plots.risk"):
        forest(modified.standardize(by="site"))
    with refused("bad_argument", "'difference'"):
        forest(found, measure="odds ratio")
    with refused("conflicting_arguments", "alpha="):
        forest(found, alpha=0.1)
    with refused("conflicting_arguments", "measure="):
        forest(modified, measure="ratio")


def marks(curves, **options):
    """The times and heights of each curve's marks."""
    ax = cm.plots.risk(curves, ax=Figure().subplots(), at_risk=False, **options)
    return [each.get_offsets().T for each in ax.collections if isinstance(each, PathCollection)]


def test_each_censoring_is_marked_on_its_own_curve():
    data = trial(120, end=(1, 8))
    curves = cm.risk_curves(TRIAL, data)
    first, second = marks(curves, which="survival")
    for arm, (times, heights) in enumerate([first, second]):
        assert_allclose(times, np.unique(data.query(f"arm == {arm} and event == 0")["exit"]))
        assert_allclose(heights, curves.at(times, "survival").query(f"group == {arm}")["survival"])


def test_only_a_subjects_last_sight_without_any_event_is_a_censoring():
    data = mixed(120)
    unfinished = (data["event"] == 0) & (data["exit"] < 20)
    data["other"] = unfinished & (np.arange(120) % 2 == 0)
    pieces = in_pieces(data, np.random.default_rng(0))
    pieces["other"] &= ~pieces.duplicated("id", keep="last")
    curves = cm.risk_curves(f"{SURV} ~ 1", pieces, cure_time=20, id="id", competing="other")
    for cause in ("event", "competing", "neither"):
        ((times, _),) = marks(curves, cause=cause, censor_marks=True)
        assert_allclose(times, np.unique(data["exit"][unfinished & ~data["other"]]))
    assert not marks(curves)


def test_marks_are_the_default_for_up_to_500_subjects(res):
    data = trial(250).assign(two=2)
    curves = cm.risk_curves(TRIAL, data, freq_weights="two")
    assert marks(curves)
    assert not marks(curves, censor_marks=False)
    assert not marks(cm.risk_curves(TRIAL, data, freq_weights=data["two"] + (data.index == 0)))
    with refused("bad_argument", "censor_marks"):
        marks(curves, censor_marks="no")
    with refused("conflicting_arguments", "censor_marks"):
        marks(res.standardize("z2"), censor_marks=True)


@pytest.mark.slow
@pytest.mark.parametrize("release", [3, 7])
def test_old_curves_are_marked_too(release):
    curves = pickle.loads((DATA / f"release{release}_tables.pickle").read_bytes())["curves"]
    wanted = mixed(100, rounding=1).query("event == 0 and exit < 20").groupby("z2")["exit"]
    for (times, _), (_, own) in zip(marks(curves, censor_marks=True), wanted, strict=True):
        assert_allclose(times, np.unique(own))
