"""Risks from each subject's own time zero, in a subset, and in a standard population."""

import json
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import DATA, fit, in_pieces, load, mixed, prints, refused
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm

NUMBERS = ["se", "ci_lower", "ci_upper"]


@pytest.fixture(scope="module")
def data():
    return mixed(300, rounding=1, entry=12.56).eval("treated = z2 == 1")


@pytest.fixture(scope="module")
def res(data):
    return fit(data)


def assert_same(found, wanted, rtol=1e-6):
    for name in ("risks", "contrasts"):
        frames = (getattr(each, name).select_dtypes(float) for each in (found, wanted))
        assert_allclose(*frames, rtol=rtol, atol=1e-12)


def test_own_time_zero_matches_the_reference():
    (case,) = json.loads((DATA / "causes.json").read_text())
    data = load(case["data"])
    res = cm.cureph(data=data, **case["model"]).fit()
    found = res.standardize("drug", given="entry", data=data.head(200))
    assert_allclose(found.risks["risk"], case["own_time_zero"]["risk"], atol=1e-5)


@pytest.mark.slow
def test_the_errors_match_brute_force(data, res):
    brute = BruteForce(data, "grouped")
    theta, chosen, times = brute.at(res), data["treated"].to_numpy(), [12, 20]
    covariance = np.linalg.inv(-hessian(brute.total, theta))

    def risks(theta, counts):
        own = []
        for level, time in product((0, 1), times):
            z = np.column_stack([brute.z[:, 0], np.full(len(data), level)])
            then, now = (brute.survival(theta, z, np.maximum(t, brute.entry)) for t in (time, 0))
            own.append(1 - then / now)
        return np.average(own, axis=1, weights=counts * chosen)

    ones = np.ones(len(data))
    gradient = jacobian(lambda theta: risks(theta, ones), theta)
    of_fit = np.diag(gradient @ covariance @ gradient.T)
    of_mix = (jacobian(lambda counts: risks(theta, counts), ones) ** 2).sum(axis=1)
    asked = {"given": "entry", "subset": "treated", "times": times}
    found = res.standardize("z2", **asked).risks
    assert_allclose(found["risk"], risks(theta, ones), rtol=1e-6)
    assert_allclose(found["se"] ** 2, of_fit + of_mix, rtol=1e-4)
    fixed = res.standardize("z2", data=data, weights=ones, **asked).risks
    assert_allclose(fixed["se"] ** 2, of_fit, rtol=1e-4)


def competing(data, **options):
    other = (data["event"] == 1) & (data.index % 3 == 0)
    rows = data.assign(other=other, event=data["event"] * ~other)
    return cm.competing_risks(fit(rows, **options), "other")


QUESTIONS = [
    (fit, {}, {"which": "survival", "times": [9, 15]}),
    (fit, {}, {"which": "mean", "times": [9, 15]}),
    (fit, {"baseline": "weibull"}, {"which": "mean", "times": [15]}),
    (competing, {}, {"cause": "competing", "times": [9, 15]}),
    (competing, {"baseline": "weibull"}, {"times": [9, 15]}),
]


@pytest.mark.parametrize(("model", "options", "asked"), QUESTIONS)
def test_each_measure_is_the_mean_of_predictions_with_their_errors(data, model, options, asked):
    res, rows = model(data, **options), data.head(12)
    wanted = res.predict(rows, given="entry", **asked)
    found = res.standardize(data=rows, given="entry", weights="w", **asked).risks
    assert_allclose(found.iloc[:, 2], np.average(wanted, axis=0, weights=rows["w"]), rtol=1e-7)

    # One woman with all but all the weight has the error of her own prediction.
    her = rows["entry"].idxmin()
    weights = np.where(rows.index == her, 1, 1e-12)
    found = res.standardize(data=rows, given="entry", weights=weights, **asked).risks
    alone = res.get_prediction(rows.loc[[her]], given="entry", **asked).summary_frame()
    assert_allclose(found["se"], alone["se"], rtol=1e-6)


def test_a_median_and_a_hazard_are_those_of_the_average_curve(data):
    res, asked = fit(data, baseline="weibull"), {"given": "entry", "subset": "treated"}
    time = res.standardize(which="median", q=0.1, **asked).risks["median"][0]
    near = time + np.array([-1e-4, 0, 1e-4])
    before, at, after = res.standardize(which="survival", times=near, **asked).risks["survival"]
    assert_allclose(at, 0.9)
    hazard = res.standardize(which="hazard", times=time, **asked).risks["hazard"]
    assert_allclose(hazard, (before - after) / 2e-4 / at, rtol=1e-5)


def test_one_time_for_all_is_a_special_case(data, res):
    asked = {"during": (8, 12), "by": "site"}
    found = res.standardize("z2", given=np.full(len(data), 7), **asked)
    assert_same(found, res.standardize("z2", given=7, population="sample", **asked))


@pytest.mark.parametrize("asked", [{}, {"given": "entry", "which": "mean", "times": 15}])
def test_a_subset_is_one_subgroup(data, asked):
    res = fit(data, weights="w", groups="family")
    by = res.standardize("z2", by="site", **asked).risks.query("subgroup == 'west'")
    for subset in (data["site"] == "west", (data["site"] == "west").to_numpy()):
        found = res.standardize("z2", subset=subset, **asked)
        assert_allclose(found.risks.select_dtypes(float), by.select_dtypes(float))
    assert prints(found, f"{subset.sum()} of 300 subjects")


def test_a_woman_in_pieces_counts_once_from_her_first_entry(data):
    pieces, asked = in_pieces(data, np.random.default_rng(0)), {"subset": "treated"}
    for options in ({}, {"entry_lag": 2}):
        whole, res = fit(data, **options), fit(pieces, id="id", **options)
        wanted = whole.standardize("z2", given="entry", **asked)
        assert_same(res.standardize("z2", given="entry", **asked), wanted, rtol=1e-5)
    with refused("changes_within_subject", "'exit'"):
        res.standardize("z2", given="exit")
    with refused("changes_within_subject", "data="):
        res.standardize("z2", given="entry", data=pieces)
    with refused("ambiguous_subset", "first"):
        res.standardize("z2", subset=pieces["entry"] > 10)


def test_no_risk_counts_from_before_the_start_time(data):
    res = fit(data, start_time=6)
    found = res.standardize("z2", given="entry")
    assert_same(found, res.standardize("z2", given=data["entry"].clip(lower=6).to_numpy()))
    assert "raised_to_start_time" in found.risks.attrs["codes"]
    with refused("before_start"):
        res.standardize("z2", given="entry", data=data)


def test_only_those_who_are_averaged_need_a_time(data):
    res = fit(rows := data.assign(zero=data["entry"].where(data["treated"])))
    wanted = res.standardize("z2", given="entry", subset="treated")
    assert_same(res.standardize("z2", given="zero", subset="treated"), wanted)
    with refused("missing_values", "'zero'", "subset="):
        res.standardize("z2", given="zero")
    found = res.standardize("z2", given="zero", data=rows)
    assert found.n_dropped == (~data["treated"]).sum()
    assert_same(found, wanted)


def test_a_standard_population_does_not_depend_on_its_size(res):
    standard = pd.DataFrame({"z1": [1.0, 3.0, 9.0], "n": [1, 3, 0]})
    found = res.standardize("z2", data=standard, weights="n")
    assert_same(found, res.standardize("z2", data=standard, weights=[2500, 7500, 0]))
    assert_allclose(found.risks["risk"][1], res.predict(standard.assign(z2=1)) @ [0.25, 0.75, 0])


@pytest.mark.parametrize(
    ("code", "asked"),
    [
        ("conflicting_arguments", {"given": "entry", "population": "source"}),
        ("negative_time", {"given": -np.ones(300)}),
        ("not_a_time", {"given": "treated"}),
        ("values_do_not_match_rows", {"given": [5, 6]}),
        ("bad_subset", {"subset": "z2"}),
        ("missing_values", {"subset": [True, None] * 150}),
        ("no_rows_left", {"subset": np.zeros(300, dtype=bool)}),
        ("no_effect_alone", {"weights": "w"}),
        ("negative_value", {"data": {"z1": [1, 2]}, "weights": [1, -1]}),
        ("missing_values", {"data": {"z1": [1, 2]}, "weights": [1, np.nan]}),
        ("no_rows_left", {"data": {"z1": [1, 2]}, "weights": [0, 0]}),
    ],
)
def test_what_cannot_be_meant_is_refused(res, code, asked):
    with refused(code):
        res.standardize("z2", **asked)


def test_own_times_reach_tables_plots_and_saved_files(data, res):
    found = res.standardize("z2", given="entry", times=[10, 20])
    assert {"own_time_zero", "not_yet_at_risk"} <= set(found.risks.attrs["codes"])
    reopened = pickle.loads(pickle.dumps(found))
    assert str(reopened) == str(found)
    assert "time zero" in " ".join(cm.plots.risk(reopened).get_ylabel().split())
    pyplot.close("all")
    assert_same(
        pickle.loads(pickle.dumps(res)).standardize("z2", given="entry", times=[10, 20]), found
    )

    table = cm.results_table({"Trial": res}, "z2", given="entry", measures="risk")
    assert_allclose(table.table["estimate"], found.risks["risk"][1::2])
    assert "'entry'" in table.notes[0]
    curves = cm.risk_curves("Surv(entry, exit, event) ~ z2", data, cure_time=20)
    with refused("conflicting_arguments"):
        cm.results_table({"Curves": curves}, "z2", given="entry")


@pytest.mark.slow
def test_own_times_with_a_bootstrap_draws_and_pooling(data, res):
    asked = {"given": "entry", "subset": "treated"}
    wanted = res.standardize("z2", **asked).risks
    found = res.bootstrap(400, rng=0).standardize("z2", **asked)
    assert_allclose(found.risks["risk"], wanted["risk"])
    assert_allclose(found.risks["se"], wanted["se"], rtol=0.15)
    assert_allclose(found.draws(400, rng=0).std(axis=0), wanted["se"], rtol=0.15)
    other = fit(data.assign(z1=data["z1"] + 1e-6 * data["o1"]))
    pooled = cm.pool([res, other]).standardize("z2", **asked).risks
    assert_allclose(pooled[["risk", "se"]], wanted[["risk", "se"]], rtol=1e-4)
