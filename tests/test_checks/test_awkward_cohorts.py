"""Cohorts with no finite maximum, or a misleading one."""

import re
import warnings

import numpy as np
import pytest
from cohorts import (
    FORMULA,
    LIKELIHOODS,
    SURV,
    fit,
    in_pieces,
    load,
    mixed,
    names,
    prints,
    quietly,
    refused,
    table_of,
    warned,
)
from fuzz_cohorts import outcome_of, random_problem
from numpy.testing import assert_allclose

import curemix as cm

B = [(0, 5, 0), (0, 9, 0), (1, 12, 0), (0, 20, 0), (2, 20, 0), (6, 20, 0)]
C = [(3, 6), (3, 9), (4, 12), *7 * [(3, 20)]]
each_likelihood = pytest.mark.parametrize("likelihood", LIKELIHOODS)


@each_likelihood
@pytest.mark.parametrize("term", ["g", "C(g)"])
@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([(0, 20, 1), (3, 20, 1), (7, 20, 1)], "empty_level"),
        ([(0, 4, 1), (3, 10, 1), (7, 13, 1)], "only_events"),
    ],
)
def test_level(rows, code, term, likelihood):
    res, words = warned(fit, table_of(B + rows), term, likelihood=likelihood)
    assert f"{term} = 1" in words[code]
    assert not res.converged
    assert np.isfinite([res.params, res.bse]).all()
    assert prints(res.summary(), words[code])


@each_likelihood
def test_undetermined_names_the_runaway_alone(likelihood):
    rows = [(0, 2, 1), (0, 3, 1), (1, 4, 1), (0, 20, 1), (0, 20, 1)]
    res, words = warned(fit, table_of(B + rows), "g", likelihood=likelihood)
    assert re.findall(r"'(?:incidence|latency)\.\w+'", words["undetermined"]) == ["'latency.g'"]
    assert "penalty='logf'" in words["undetermined"]
    assert not res.converged


@pytest.mark.parametrize(
    ("rows", "intercepts", "expected"),
    [
        (C, [-0.8473] * 3, {}),
        (
            [*C, (0, 2)],
            [-0.2545, 0.7651, None],
            {"risk_set_exhausted": ["start_time=2"], "gap_in_observation": [2, 3]},
        ),
        ([*C, (0, 2), (0, 20)], [-0.4231, 0.0889, 0.5596], {"influential_event": [2]}),
        (
            [*C, (0, 2), (0, 20), (0, 20)],
            [-0.5696, -0.2445, 0],
            {"influential_event": [3, "start_time=2"]},
        ),
        (
            [(0, 3), (0, 5), (1, 7), (8, 20), (9, 20), (10, 20)],
            [0.4839, 1.5714, None],
            {"risk_set_exhausted": [7], "gap_in_observation": [7, 8]},
        ),
        (
            [(0, 5), (0, 20), (0, 20), (1, 20), (6, 20), (2, 20)],
            [-1.5424, -1.4789, -1.3863],
            {"influential_event": [5]},
        ),
        (
            [(0, 2), (0, 4), (0, "5"), (0, "5"), (10, 13), *3 * [(10, 20)]],
            [0.1320, 0.3745, 0.5108],
            {"gap_in_observation": [5, 10]},
        ),
        ([(0, 5), (1, 9), (2, 12), (0, 20), (3, 20), (4, 20)], [0, 0, 0], {}),
    ],
)
@each_likelihood
def test_thin_risk_sets(rows, intercepts, expected, likelihood):
    intercept = intercepts[LIKELIHOODS.index(likelihood)]
    if intercept is None:
        with refused("risk_set_exhausted", *expected["risk_set_exhausted"]):
            fit(table_of(rows), "1", likelihood=likelihood)
        return
    res, words = warned(fit, table_of(rows), "1", likelihood=likelihood)
    assert res.converged
    assert res.params.iloc[0] == pytest.approx(intercept, abs=6e-5)
    assert words.keys() == expected.keys()
    for code, facts in expected.items():
        assert names(words[code], *facts)


@each_likelihood
@pytest.mark.parametrize("start_time", [2, 3])
def test_start_time_cures_an_exhausted_risk_set(likelihood, start_time):
    res = fit(table_of([*C, (0, 2)]), "1", likelihood=likelihood, start_time=start_time)
    assert res.params.iloc[0] == pytest.approx(np.log(3 / 7))


@each_likelihood
def test_one_event_time(likelihood):
    data = table_of([*2 * [(0, 5)], *3 * [(0, 20)], (0, 5, 1), (1, 5, 1), (2, 20, 1), (0, 20, 1)])
    with refused("one_event_time", 5, "latency='1'"):
        fit(data, "g", likelihood=likelihood)
    res = quietly(fit, data, "g", latency="1", likelihood=likelihood)
    assert_allclose(res.params, [-0.4055, 0.4055], atol=6e-5)
    assert np.isfinite(res.get_prediction(times=[1, 5, 20]).summary_frame()).all(axis=None)


@each_likelihood
def test_nobody_cured(likelihood):
    data = table_of([(0, exit) for exit in (3, 5, 8, 12, "15", "16", "17")])
    with refused("cure_time_not_reached", "cure_time=None"):
        fit(data, "1", likelihood=likelihood)
    res = quietly(fit, data, "1", cure_time=None, likelihood=likelihood)
    assert res.params.iloc[0] == pytest.approx(0.2877, abs=6e-5)


@pytest.mark.parametrize(
    ("likelihood", "intercept"), [("ghost", 1.4608), ("continuous", 1.4988), ("grouped", 1.4936)]
)
def test_one_early_event(likelihood, intercept):
    data = load("paper_n200.csv")
    assert names(warned(fit, data, likelihood=likelihood)[1]["influential_event"], 0.58216, 8)
    res = fit(data, likelihood=likelihood, start_time=1)
    assert res.params.iloc[0] == pytest.approx(intercept, abs=6e-5)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(("row", "llf"), [(1, -157.8817), (2, -157.7797)])
def test_the_better_of_two_maxima_is_found_beside_an_outlier(row, llf, accelerate):
    data = load("paper_n200.csv")
    data.loc[row, "z1"] = -146
    model = cm.cureph(f"{SURV} ~ z2", data, latency="z1 + z2", cure_time=20, likelihood="ghost")
    res, words = warned(model.fit, accelerate=accelerate)
    assert res.llf == pytest.approx(llf, abs=6e-5)
    assert "'z1'" in words["outlier"]


def test_outlier_names_the_row_by_its_label():
    data = load("paper_n1000.csv").rename(index="id{}".format)
    data.loc["id0", "z1"] = 950
    res, words = warned(fit, data)
    assert "'id0'" in words["outlier"]
    res.remove_data()
    assert "id0" not in str(res.summary())


@pytest.mark.parametrize("likelihood", ["ghost", "continuous"])
def test_exact_likelihoods_warn_on_coarse_times(likelihood):
    assert "grouped" in warned(fit, mixed(rounding=1), likelihood=likelihood)[1]["coarse_times"]


def test_warnings_point_at_the_caller_and_come_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cm.exceptions.CureWarning)
        res = cm.cureph(FORMULA, load("paper_n200.csv"), cure_time=20).fit()
        res.summary(), res.get_prediction(times=5), res.model.loglike(res.params)
        cm.backward_select(res.model)
    ours = [w for w in caught if w.category is not DeprecationWarning]
    assert [(w.category, w.filename) for w in ours] == 2 * [
        (cm.exceptions.InfluenceWarning, __file__)
    ]


@pytest.mark.slow
@each_likelihood
def test_random_small_cohorts_end_well(likelihood):
    outcomes = [outcome_of(seed, likelihood) for seed in (*range(30), 2341, 4301)]
    assert not [outcome for outcome in outcomes if outcome.startswith("FAULT")]
    assert {"converged", "refused", "not converged, warned"} <= set(outcomes)


def test_split_rows_count_as_one_subject_in_an_outlier(data):
    pieces = in_pieces(data, np.random.default_rng(0))
    pieces["brief"] = 1 * (pieces["id"].duplicated() & (pieces["id"] % 40 == 0))
    assert "outlier" not in warned(fit, pieces, "z1 + brief", id="id")[1]
    pieces.loc[pieces["id"] == 3, "z1"] = 40
    data.loc[3, "z1"] = 40
    shares = (
        warned(fit, *c, **o)[1]["outlier"] for c, o in (([pieces], {"id": "id"}), ([data], {}))
    )
    assert len({re.search(r"\d+%", message)[0] for message in shares}) == 1


def test_a_year_in_an_interaction_is_told_to_be_centred(data):
    data["year"] = data["f"] + 2000
    res, words = warned(fit, data, "year * z2", latency="1")
    assert "center(year)" in words["nearly_collinear"]
    assert res.llf == pytest.approx(fit(data, "center(year) * z2", latency="1").llf)


def test_the_tail_must_be_followed_to_its_end_and_has_no_timing():
    with refused("inside_tail", "tail_start=15", "0, 2, 3"):
        fit(mixed(), tail_start=15)
    res = fit(mixed(censoring=None, entry=None), tail_start=10)
    assert res.check_fit()["time"].between(10, 20, inclusive="neither").sum() == 0
    assert res.predict(times=[10, 20]).notna().all(axis=None)
    for asked in ({"times": 12}, {"given": 12}):
        with refused("inside_tail", "tail_start=10", 12):
            res.predict(**asked)


@pytest.mark.parametrize(
    ("seed", "unbounded"),
    [
        # One exposed event cannot give a latency slope among the exposed.
        (781, ["latency.z2", "latency.z1:z2"]),
        # The only exposed event is the last of all.
        (2320, ["latency.z2"]),
        # Every event of the reference site is in the first period, and weights hide the error.
        (3813, ["latency.site[T.b]", "latency.site[T.c]"]),
    ],
)
def test_a_search_that_comes_to_rest_on_a_flat_ridge_has_not_converged(seed, unbounded):
    formula, data, options = random_problem(seed)
    res = quietly(cm.cureph(formula, data, likelihood="grouped", **options).fit)
    coefficients = res.summary_frame()["coef"]
    assert not res.converged
    assert list(coefficients.index[~np.isfinite(coefficients)]) == unbounded
