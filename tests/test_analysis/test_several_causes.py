"""Several competing causes, each with a name."""

import json

import numpy as np
import pytest
from cohorts import DATA, SURV, load, prints, quietly, refused, warned
from numpy.testing import assert_allclose

import curemix as cm

CAUSES = {"termination": "cause == 2", "ectopic": "cause == 3"}
NAMES = ["event", *CAUSES]
NEW = {"drug": [0, 1], "z": [0.5, 0.5]}


@pytest.fixture(scope="module")
def data():
    """The simulated centres in whole weeks, so that the causes share their times."""
    days = load("centres.csv")
    weeks = days.assign(entry=days["entry"] // 7, exit=-(-days["exit"] // 7))
    return weeks.assign(family=weeks.index // 3, w=1 + weeks.index % 4 / 2)


def all_causes(data, terms="drug + z", causes=CAUSES, cov_type=None, **options):
    model = cm.cureph(f"{SURV} ~ {terms}", data, **{"cure_time": 20.5, "latency": "1", **options})
    return cm.competing_risks(model.fit(cov_type=cov_type), causes)


@pytest.fixture(scope="module")
def results(data):
    return all_causes(data)


def test_the_reference_shares():
    (case,) = json.loads((DATA / "causes.json").read_text())
    first = cm.cureph(data=load(case["data"]), **case["model"]).fit()
    results = cm.competing_risks(first, case["competing"])
    for cause, (shares, errors) in case["share_and_se"].items():
        found = results.get_prediction(case["rows"], times=case["time"], cause=cause)
        assert_allclose(found.summary_frame()["predicted"], shares, atol=1e-5, rtol=0)
        assert_allclose(found.summary_frame()["se"], errors, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "groups": "family"}])
def test_without_covariates_each_share_is_aalen_johansens(data, options):
    """The robust errors of the models must also be those of its infinitesimal jackknife."""
    results = all_causes(data, "1", cov_type=None if options else "robust", **options)
    conditions, times = {"event": "cause == 1", **CAUSES, "competing": "cause >= 2"}, [9, 14, 20]
    for cause, code in conditions.items():
        others = f"(cause > 0) & ~({code})"
        formula = f"Surv(entry, exit, {code}) ~ 1"
        curves = cm.risk_curves(formula, data, cure_time=20.5, competing=others, **options)
        found = results.get_prediction(data[:1], times=times, cause=cause).summary_frame()
        assert_allclose(found[["predicted", "se"]], curves.at(times)[["risk", "se"]], rtol=1e-6)


def test_a_case_of_an_earlier_cause_leaves_just_before_a_shared_time(data, results):
    by_hand = data.assign(
        exit=data["exit"] - 0.1 * data["cause"].isin([1, 2]), event=data["cause"] == 3
    )
    expected = cm.cureph(f"{SURV} ~ drug + z", by_hand, latency="1", cure_time=20.5).fit()
    assert_allclose(results.competing["ectopic"].params, expected.params, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}, {"cure": False, "latency": None}])
def test_the_shares_add_up_to_one(data, options):
    untied = data.assign(exit=data["exit"] - np.random.default_rng(0).random(len(data)))
    results = quietly(all_causes, untied, **options)
    for given in (None, 8):
        shares = {
            cause: results.predict(NEW, times=[8.5, 13.3, 20], cause=cause, given=given)
            for cause in [*NAMES, "competing", "neither"]
        }
        assert_allclose(shares.pop("competing"), sum(shares[name] for name in CAUSES), atol=1e-12)
        assert_allclose(sum(shares.values()), 1, atol=1e-12)


def test_one_named_cause_is_the_plain_string(data):
    plain, named = (all_causes(data, causes=c) for c in ("cause == 2", {"stop": "cause == 2"}))
    expected = plain.standardize("drug", cause="competing").risks
    for cause in ("stop", "competing"):
        assert named.standardize("drug", cause=cause).risks.equals(expected)
    assert named.competing["stop"].params.equals(plain.competing.params)


def test_each_cause_can_have_its_own_terms(results):
    own = cm.competing_risks(results.event, CAUSES, incidence={"ectopic": "1"}, latency="drug")
    names = {name: list(fit.params.index) for name, fit in own.competing.items()}
    assert names["termination"] == [*results.event.params.index, "latency.drug"]
    assert names["ectopic"] == ["incidence.Intercept", "latency.drug"]


def test_reports_name_every_cause(results):
    frame = results.summary_frame()
    assert list(frame.index.unique("cause")) == NAMES
    assert frame.loc["ectopic"].equals(results.competing["ectopic"].summary_frame())
    for name, condition in CAUSES.items():
        assert prints(results, f"{name!r} is {condition}")
        assert prints(results, f"{results.competing[name].params.iloc[1]:.4f}")
    assert prints(results.standardize("drug", cause="ectopic"), "share with ectopic")
    assert results.predict(NEW, cause="ectopic").name == "ectopic"


def test_entry_is_tested_in_the_model_of_each_cause(results):
    tests = results.test_entry(cause="competing")
    for name in CAUSES:
        assert tests.table.loc[name].equals(results.competing[name].test_entry().table)
        assert tests.table.loc[name].equals(results.test_entry(cause=name).table)
        assert prints(tests, f"{name}: trend")


def test_mistakes_are_refused(results):
    for causes, options, refusal in [
        ({"a": "cause == 2", "b": "cause >= 2"}, {}, ["causes_overlap", "== 2", ">= 2"]),
        ({"a": "cause == 2", "b": "cause == 1"}, {}, ["causes_overlap", "cause == 1"]),
        ({"a": "cause == 2", "b": "cause == 7"}, {}, ["no_events", "cause == 7"]),
        *(({name: "cause == 2"}, {}, ["bad_cause_name"]) for name in ("event", "neither", "")),
        ({}, {}, ["bad_argument"]),
        (CAUSES, {"latency": {"ectopics": "z"}}, ["bad_argument", "'ectopics'", "'ectopic'"]),
    ]:
        with refused(*refusal):
            cm.competing_risks(results.event, causes, **options)
    for causes in (["cause == 2"], {2: "cause == 2"}, {"a": 2}):
        with pytest.raises(TypeError):
            cm.competing_risks(results.event, causes)
    with refused("bad_argument", "'ectopic'", "'stillbirth'"):
        results.predict(NEW, cause="stillbirth")
    with refused("conflicting_arguments"):
        results.predict(NEW, "mean", 20, cause="ectopic")


def test_a_warning_names_its_cause(results):
    causes = CAUSES | {"ectopic": "(cause == 3) & (drug == 0)"}
    assert "'ectopic'" in warned(cm.competing_risks, results.event, causes)[1]["empty_level"]
