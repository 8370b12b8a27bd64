"""Events without a date, and events that missing values would remove."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from brute_force import ProductOverTime, hessian, jacobian
from cohorts import (
    DATA,
    FORMULA,
    SURV,
    assert_same_fit,
    findings,
    fit,
    load,
    mixed,
    prints,
    quietly,
    refused,
    warned,
)
from numpy.testing import assert_allclose

import curemix as cm


@pytest.fixture
def undated():
    """Whole weeks. A sixth of the events have no exit, and a third have a window."""
    data = mixed(300, rounding=1, censoring=(5, 30)).assign(id=np.arange(300))
    kind = (data["event"] == 1) * (data.index % 6)
    data["after"] = np.maximum(data["exit"] - 3, data["entry"]).where(kind.isin([1, 2, 3]))
    data["exit"] = data["exit"].mask(kind == 1).mask(kind == 2, np.minimum(data["exit"] + 2, 19.5))
    return data


@pytest.mark.parametrize("case", json.loads((DATA / "undated.json").read_text()))
def test_reference_fits(case):
    res = cm.cureph(data=load("undated.csv"), **case["model"]).fit()
    assert len(res.baseline()) == res.counts["event_times"] == case["jumps"]
    assert_allclose(res.params, case["params"], atol=1e-6, rtol=0)
    assert_allclose(res.llf, case["llf"], atol=1e-6, rtol=0)
    assert_allclose(res.bse, case["bse"], rtol=1e-5)


def test_a_window_that_holds_one_jump_gives_the_dated_fit():
    data = mixed(rounding=1)
    after = (data["exit"] - 0.4).where((data["event"] == 1) & (data.index % 2 == 0))
    assert_same_fit(fit(data, event_after=after), fit(data))


def test_a_window_that_holds_no_jump_gets_one():
    data = mixed(rounding=1)
    after = (data["exit"] - 0.5).where((data["event"] == 1) & data["exit"].isin([7, 8]))
    assert_same_fit(fit(data, event_after=after), fit(data))


@pytest.mark.slow
def test_louis_matrix_and_the_sandwich_against_brute_force(undated):
    res = fit(undated, event_after="after")
    brute = ProductOverTime(undated, res.baseline()["time"])
    theta = brute.at(res)
    assert res.llf == pytest.approx(brute.total(theta))
    assert_allclose(jacobian(brute.total, theta), 0, atol=1e-6)
    covariance = np.linalg.inv(-hessian(brute.total, theta))
    assert_allclose(res.cov_params(), covariance[:5, :5], rtol=1e-5, atol=1e-8)
    influence = (jacobian(brute.by_subject, theta) @ covariance)[:, :5]
    robust = res.model.fit(cov_type="robust").cov_params()
    assert_allclose(robust, influence.T @ influence, rtol=1e-5, atol=1e-8)


def test_the_plain_em_climbs_to_the_same_maximum(undated):
    model = cm.cureph(FORMULA, undated, cure_time=20, event_after="after", weights="w")
    plain = model.fit(accelerate=False)
    assert plain.converged
    assert (np.diff(plain.history["llf"])[:20] > 0).all()
    assert_allclose(plain.params, model.fit().params, atol=1e-7)


def test_windows_are_carried_through(undated):
    res = fit(undated, event_after="after", penalty="logf", freq_weights="f")
    repeated = undated.loc[undated.index.repeat(undated["f"])]
    assert_same_fit(res, fit(repeated, event_after="after", penalty="logf"))
    assert res.counts["undated"] == repeated["after"].count()
    assert f"{res.counts['undated']} have no date" in " ".join(str(res.summary()).split())
    assert_allclose(pickle.loads(pickle.dumps(res)).model.fit().bse, res.bse)
    assert_allclose(
        cm.backward_select(res.model, stay=1, screen=1).results.params, res.params, atol=1e-7
    )
    assert_allclose(res.bootstrap(40, rng=0, progress=False).bse, res.bse, rtol=0.4)
    assert res.test_proportional_hazards().table["pvalue"].between(0, 1).all()


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"groups": "family"}])
def test_a_curve_is_the_fit_without_covariates(undated, options):
    options = {"cure_time": 20, "event_after": "after", **options}
    curves = cm.risk_curves(f"{SURV} ~ z2", undated, **options)
    alone = quietly(fit, undated[undated["z2"] == 1], "1", **options)
    expected = alone.get_prediction({"z2": 1}, times=[9, 20]).summary_frame()
    assert_allclose(curves.at([9, 20])[["risk", "se"]][2:], expected[["predicted", "se"]])
    assert curves.table["events"].sum() == undated["event"].sum()
    assert curves.contrasts()["se"][0] == pytest.approx(np.hypot(*curves.at()["se"]), rel=0.1)


def changed(data, **values):
    """The table with other values in its row 0, which starts as an undated event."""
    data = data.copy()
    values = {"entry": 4, "after": 8, "exit": 12, "event": 1} | values
    data.loc[0, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize("entry_point", [cm.cureph, cm.risk_curves])
@pytest.mark.parametrize(
    ("values", "options", "refusal"),
    [
        ({"after": 13}, {}, ["empty_window", "row 0"]),
        ({"after": 3}, {}, ["window_before_entry", "row 0"]),
        ({"event": 0}, {}, ["window_without_event", "row 0"]),
        ({"exit": 22}, {}, ["cure_time_cuts_window", "cure_time=20", "row 0"]),
        ({"exit": np.nan, "after": 21}, {}, ["window_after_cure_time", "row 0"]),
        ({}, {"start_time": 9}, ["start_cuts_window", "start_time=9", "rows 0", "given="]),
        ({}, {"entry_lag": 5}, ["lag_cuts_window", "entry_lag", "rows 0"]),
        ({}, {"cure_time": None}, ["window_without_end", "cure_time="]),
    ],
)
def test_impossible_windows(undated, entry_point, values, options, refusal):
    options = {"cure_time": 20, "event_after": "after", **options}
    with refused(*refusal):
        entry_point(f"{SURV} ~ z2", changed(undated, **values), **options)


def test_options_that_cannot_go_with_windows(undated):
    with refused("likelihood_unsuited", "event_after="):
        fit(undated, event_after="after", likelihood="ghost")
    with refused("windows_with_competing"):
        cm.risk_curves(
            f"{SURV} ~ 1", undated, cure_time=20, event_after="after", competing="f == 1"
        )


def test_too_few_dates_warn():
    data = mixed(rounding=1)
    after = data["entry"].where((data["event"] == 1) & (data.index % 5 > 0))
    assert "mostly_undated" in warned(fit, data, event_after=after)[1]


def test_events_that_lack_an_exit_are_not_dropped_quietly():
    data = cm.datasets.load_pregnancy()
    data.loc[data.index[data["event"] == 1][::3], "exit"] = np.nan
    for analysis in (fit, lambda d, terms: cm.risk_curves(f"{SURV} ~ {terms}", d, cure_time=20)):
        with refused("dropping_biases_risk", "'exit'", 22, "event_after="):
            analysis(data, "smoking")
    res = fit(data, "smoking", missing="drop")
    assert prints(res.summary(), findings(res)["dropped_despite_bias"])
    assert res.counts["events_left_out"] == 22
    assert "holds 22 events" in " ".join(str(res.summary()).split())
    kept = fit(data, "1", event_after=data["entry"].where(data["exit"].isna()))
    assert kept.predict().iloc[0] == pytest.approx(0.094, abs=0.005)


def test_missing_values_that_take_mostly_events_are_refused():
    data = cm.datasets.load_pregnancy()
    at_random = data.assign(bmi=data["bmi"].mask(data.index % 8 == 0))
    assert fit(at_random, "bmi").counts["events_left_out"] == data["event"][::8].sum()
    lacking = (data.index % 50 == 0) | ((data["event"] == 1) & (data.index % 3 == 0))
    facts = "'bmi'", lacking.sum(), data["event"][lacking].sum()
    with refused("dropping_biases_risk", "missing='drop'", *facts):
        fit(data.assign(bmi=data["bmi"].mask(lacking)), "bmi")


def test_unknown_outcomes_of_those_who_left_early_are_refused():
    data = cm.datasets.load_pregnancy()
    at_random = data.assign(event=data["event"].mask(data.index % 8 == 0))
    assert fit(at_random, "bmi").counts["dropped_missing"] == len(data[::8])
    lacking = (data["event"] == 1) & (data.index % 2 == 0)
    with refused("dropping_biases_risk", "'event'", lacking.sum(), 20, "100%"):
        fit(data.assign(event=data["event"].mask(lacking)), "bmi")


def test_a_window_across_the_start_of_the_tail_is_refused():
    data = mixed(censoring=None)
    after = data["entry"].where((data["event"] == 1) & (data.index % 3 == 0))
    with refused("tail_cuts_window", "tail_start=8"):
        fit(data, event_after=after, tail_start=8)


def test_several_curves_with_windows_and_clusters():
    """Each group holds only some of the clusters, whose numbers then exceed its own size."""
    data = mixed(600, rounding=1 / 7).assign(family=np.arange(600))
    undated = (data["event"] == 1) & (data.index % 3 == 0)
    data["after"] = np.maximum(data["entry"], data["exit"] - 2).where(undated)
    options = {"cure_time": 20, "event_after": "after", "groups": "family"}
    together = cm.risk_curves(f"{SURV} ~ z2", data, **options).at(20)
    alone = cm.risk_curves(f"{SURV} ~ 1", data[data["z2"] == 1], **options).at(20)
    assert_allclose(together[["risk", "se"]][1:], alone[["risk", "se"]])


def test_a_change_of_exposure_after_the_cure_time_cuts_no_window(data):
    undated = (data["event"] == 1) & (data.index % 3 == 0)
    data = data.assign(after=data["entry"].where(undated), exit=data["exit"].mask(undated))
    blanks, fits = {"event": 0, "after": None}, []
    for starts, stops in (([0], [np.nan]), ([0], [20]), ([0, 32], [30, 35])):
        users = pd.DataFrame({"id": data.index[data["z2"] == 1]})
        periods = users.merge(pd.DataFrame({"start": starts, "stop": stops}), how="cross")
        options = {"start": "start", "stop": "stop", "outcome": list(blanks), "censored": blanks}
        pieces = cm.split_at_exposure(data.assign(id=data.index), periods, **options)
        fits.append(fit(pieces, "exposed", id="id", event_after="after"))
    for other in fits[1:]:
        assert_same_fit(fits[0], other)
        assert other.counts == fits[0].counts


def test_births_without_a_date_are_refused():
    data = cm.datasets.load_pregnancy()
    undated = data.assign(exit=data["exit"].mask((data["exit"] > 20) & (data.index % 3 == 0)))
    with refused("dropping_biases_risk", "'exit'", undated["exit"].isna().sum(), "(0%"):
        fit(undated, "1")
    for column in ("bmi", "event"):
        at_random = data.assign(**{column: data[column].mask(data.index % 3 == 0)})
        assert not warned(fit, at_random, "bmi")[1]
