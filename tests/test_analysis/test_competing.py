"""The shares of the event and of a competing cause."""

import copy
import io
import json
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import (
    DATA,
    SURV,
    findings,
    fit,
    in_pieces,
    load,
    mixed,
    prints,
    quietly,
    refused,
    warned,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import expit, logit

import curemix as cm
from curemix.exceptions import NotApplicableError

CAUSES = ["event", "competing", "neither"]
OTHER = "other == 1"


def with_competing(n=300, rounding=1):
    data = mixed(n, rounding=rounding, censoring=(4, 30), entry=9)
    other = (data["event"] == 0) & (data["exit"] < 20) & (data["f"] + data["z2"] > 2)
    return data.assign(other=other.astype(int))


@pytest.mark.parametrize("case", json.loads((DATA / "competing.json").read_text()))
def test_reference_fits(case):
    first = cm.cureph(data=load("coumarin.csv"), **case["first"]).fit()
    both = cm.competing_risks(
        first, case["competing"], incidence=case["incidence"], latency=case["latency"]
    )
    assert list(both.competing.params.index) == case["names"]
    assert_allclose(both.competing.params, case["params"], atol=1e-6, rtol=0)
    assert_allclose(both.competing.bse, case["bse"], rtol=1e-5)
    for wanted in case["risks"]:
        found = both.get_prediction(
            {"group": wanted["group"]}, cause=wanted["cause"], times=wanted["time"]
        )
        assert_allclose(found.summary_frame()["predicted"], wanted["predicted"], atol=1e-6)
        assert_allclose(found.summary_frame()["se"], wanted["se"], rtol=1e-5)


def test_louis_errors_without_covariates_on_the_coumarin_cohort():
    """These are the Greenwood-type errors of Aalen-Johansen; the robust ones are tested below."""
    data = load("coumarin.csv").query("group == 1")
    first = quietly(cm.cureph("Surv(entry, exit, cause == 3) ~ 1", data, cure_time=20).fit)
    both = quietly(cm.competing_risks, first, "cause == 1")
    found = [both.get_prediction(data[:1], cause=c).summary_frame().iloc[0, :2] for c in CAUSES[:2]]
    assert_allclose(found, [[0.346657, 0.049945], [0.277152, 0.042424]], atol=1e-6)


@pytest.mark.parametrize(
    ("n", "rounding", "options"),
    [(300, 1, {}), (300, 1, {"weights": "w", "groups": "family"}), (1500, None, {})],
)
def test_without_covariates_it_is_aalen_johansen(n, rounding, options):
    data, times = with_competing(n, rounding), [8, 15, 20]
    model = cm.cureph(f"{SURV} ~ 1", data, cure_time=20, likelihood="grouped", **options)
    both = cm.competing_risks(model.fit(cov_type=None if options else "robust"), OTHER)
    curves = cm.risk_curves(f"{SURV} ~ 1", data, cure_time=20, competing=OTHER, **options).at(times)
    found = both.get_prediction(data[:1], times=times).summary_frame()
    assert_allclose(found["predicted"], curves["risk"], rtol=1e-7)
    # With untied times the sum runs over fewer knots, which leaves the error slightly inexact.
    assert_allclose(found["se"], curves["se"], rtol=1e-6 if rounding else 1e-3)


@pytest.mark.parametrize("options", [{}, {"cure_time": None}, {"likelihood": "continuous"}])
@pytest.mark.parametrize("rounding", [1, None])
def test_the_three_shares_add_up_to_one(options, rounding):
    data = with_competing(1200, rounding)
    both = quietly(cm.competing_risks, quietly(fit, data, **options), OTHER, latency="z1")
    new, times = {"z1": [-9, 4, 15], "z2": [1, 0, 1]}, [0, 3.3, 12, 19.9, 20]
    times += [] if "cure_time" in options else [50]
    for given in (None, 6):
        shares = [
            quietly(both.predict, new, cause=cause, times=times, given=given) for cause in CAUSES
        ]
        assert_allclose(sum(shares), 1, atol=1e-12)
        assert min(share.min(axis=None) for share in shares) > -1e-12


def test_fewer_knots_change_a_share_by_little():
    data = with_competing(3000, None)
    both = cm.competing_risks(fit(data), OTHER, latency="z1 + z2")
    times = np.unique([0, *data["exit"]])
    event, other = (
        r.predict(data[:5], "survival", times).to_numpy() for r in (both.event, both.competing)
    )
    assert_allclose(
        both.predict(data[:5]), -(other[:, :-1] * np.diff(event)).sum(axis=1), atol=1e-5
    )


@pytest.mark.parametrize("cov_type", ["louis", "robust"])
@pytest.mark.slow
def test_standardised_shares_against_brute_force(cov_type):
    data = with_competing(200, 2)
    data["z2"] = data.index % 2
    first = cm.cureph(f"{SURV} ~ z1 + z2", data, cure_time=20).fit(cov_type=cov_type)
    both = cm.competing_risks(first, OTHER, latency="z1 + z2")
    second = data.assign(exit=data["exit"] - 0.1 * data["event"], event=data["other"])
    brutes = BruteForce(data, "grouped"), BruteForce(second, "grouped")
    thetas = brutes[0].at(both.event), brutes[1].at(both.competing)
    weeks = np.array([*range(6, 20, 2), 19, 20])

    def shares(theta, counts):
        parts = list(zip(brutes, np.split(theta, [len(thetas[0])]), strict=True))
        weights = counts / np.prod([b.survival(t, b.z, b.entry) for b, t in parts], axis=0)
        found = []
        for value in (0, 1):
            free, share = 1, 0
            for start, stop in pairwise(weeks):
                z = np.column_stack([data["z1"], np.full(200, value * (8 <= start < 14))])
                event, other = (
                    1 - b.survival(t, z, stop) / b.survival(t, z, start) for b, t in parts
                )
                share, free = share + free * (1 - event) * other, free * (1 - event) * (1 - other)
            found.append(weights @ share / weights.sum())
        return np.array(found)

    theta, ones = np.concatenate(thetas), np.ones(200)
    pairs = list(zip(brutes, thetas, strict=True))
    covariance = block_diag(*(np.linalg.inv(-hessian(b.total, t)) for b, t in pairs))
    gradient = jacobian(lambda theta: shares(theta, ones), theta)
    sampling = jacobian(lambda counts: shares(theta, counts), ones)
    expected = gradient @ covariance @ gradient.T + sampling @ sampling.T
    if cov_type == "robust":
        scores = np.hstack([jacobian(b.by_subject, t) for b, t in pairs])
        influence = gradient @ covariance @ scores.T + sampling
        expected = influence @ influence.T
    found = both.standardize("z2", cause="competing", given=6, during=(8, 14))
    assert_allclose(found.risks["risk"], shares(theta, ones))
    assert found.contrasts["se"][0] ** 2 == pytest.approx([-1, 1] @ expected @ [-1, 1], rel=1e-4)


def test_it_inherits_the_first_fits_options():
    data = with_competing()
    pieces = in_pieces(data, np.random.default_rng(0))
    pieces["other"] *= ~pieces["id"].duplicated(keep="last")
    options = {"penalty": "logf", "weights": "w", "groups": "family"}
    whole, split = (
        cm.competing_risks(r, OTHER)
        for r in (fit(data, **options), fit(pieces, id="id", **options))
    )
    second = data.assign(exit=data["exit"] - 0.1 * data["event"], event=data["other"])
    assert_allclose(whole.competing.bse, fit(second, latency="1", **options).bse)
    assert_allclose(split.standardize("z2").risks, whole.standardize("z2").risks, rtol=1e-6)
    assert "cause-specific" in str(whole)


def saved_and_loaded(both, **options):
    file = io.BytesIO()
    both.save(file, **options)
    return cm.CompetingRisks.load(io.BytesIO(file.getvalue()))


def test_the_bootstrap_and_saving():
    data = with_competing(600)
    both = cm.competing_risks(fit(data), OTHER)
    resampled = both.bootstrap(60, rng=0, progress=False)
    assert_allclose(
        resampled.standardize("z2").risks["se"], both.standardize("z2").risks["se"], rtol=0.3
    )
    for each in (both, resampled):
        expected = each.get_prediction(data[:2], cause="neither", times=12).se
        for loaded in (saved_and_loaded(each), saved_and_loaded(each, remove_data=True)):
            assert_allclose(loaded.get_prediction(data[:2], cause="neither", times=12).se, expected)
            assert str(loaded) == str(each)


def test_clear_errors():
    data = with_competing()
    data["gappy"] = data["other"].mask(data.index == 7)
    res = fit(data)
    for condition, options, refusal in [
        ("exit < 20", {}, ["causes_overlap", "3, 5, 6"]),
        ("other == 2", {}, ["no_events", "'other == 2'", 0, 1]),
        ("gappy == 1", {}, ["competing_needs_same_rows", "'gappy == 1'", 7]),
        (OTHER, {"incidence": "gappy"}, ["competing_needs_same_rows", "'gappy'", 7]),
    ]:
        with refused(*refusal):
            cm.competing_risks(res, condition, **options)
    with refused("windows_with_competing"):
        cm.competing_risks(fit(data, event_after=pd.Series(np.nan, data.index)), OTHER)
    assert "penalty='logf'" in warned(cm.competing_risks, res, "other * z2")[1]["empty_level"]
    res.remove_data()
    with refused("data_removed"):
        cm.competing_risks(res, OTHER)


def test_competing_events_without_a_date_are_not_dropped_silently():
    data = with_competing()
    data.loc[data.index[data["other"] == 1][:3], "exit"] = np.nan
    curves = partial(cm.risk_curves, f"{SURV} ~ 1", data, cure_time=20, competing=OTHER)
    for analysis in (partial(cm.competing_risks, fit(data), OTHER), curves):
        with refused("dropping_biases_risk", 3, "impute_dates"):
            analysis()
    with refused("needs_dropped_rows"):
        cm.competing_risks(copy.deepcopy(fit(data)), OTHER)
    both, chosen = cm.competing_risks(fit(data, missing="drop"), OTHER), curves(missing="drop")
    words = findings(both.competing)["dropped_despite_bias"]
    assert "dropped_despite_bias" in chosen.at().attrs["codes"]
    assert prints(both, words)
    assert prints(chosen, words)


@pytest.mark.parametrize("is_split", [False, True])
def test_without_a_cure_time_each_cause_has_its_own_last_event(is_split):
    data = with_competing()
    data.loc[(data["event"] == 1) & (data["exit"] > 7), "event"] = 0
    data.loc[data["exit"] == 20, "exit"] = 60
    options = {"cure_time": None}
    if is_split:
        data, options["id"] = in_pieces(data, np.random.default_rng(0)), "id"
        data.loc[data["id"].duplicated(keep="last"), "other"] = 0
    both = quietly(cm.competing_risks, quietly(fit, data, "1", **options), OTHER)
    assert both.competing.counts["events"] == data["other"].sum()
    swapped = f"Surv(entry, exit, {OTHER}) ~ 1"
    curves = quietly(cm.risk_curves, swapped, data, competing="event == 1", **options)
    found = quietly(both.predict, data[:1], times=[12, 19], cause="competing")
    assert_allclose(found.squeeze(), curves.at([12, 19])["risk"], rtol=1e-6)


def test_both_causes_have_the_same_kind_of_interval():
    first = fit(with_competing(), "z2")
    expected = cm.competing_risks(first, OTHER).competing.profile().conf_int()
    assert_allclose(cm.competing_risks(first.profile(), OTHER).competing.conf_int(), expected)


def test_the_name_of_the_competing_column_means_nothing():
    data = with_competing().eval("Survey_term = other")
    one, other = (cm.competing_risks(fit(data), name) for name in ("Survey_term", "other"))
    assert_allclose(one.competing.predict(), other.competing.predict())


def test_entry_in_the_competing_model_gives_no_risks():
    both = cm.competing_risks(fit(with_competing()), OTHER, incidence="z2 + entry")
    for ask in (lambda: both.standardize("z2"), both.predict, both.competing.predict):
        with refused("entry_is_covariate", "'entry'"):
            ask()


@pytest.mark.parametrize("options", [{}, {"groups": "family", "penalty": "logf"}])
def test_pooling_and_competing_go_in_either_order(options):
    data = with_competing()
    fits = [fit(data.eval(f"z1 = z1 + {shift} * o1"), **options) for shift in (0, 1, -1)]
    each = [cm.competing_risks(first, OTHER) for first in fits]
    one, other = cm.pool(each), cm.competing_risks(cm.pool(fits), OTHER)
    assert str(one) == str(other) == str(saved_and_loaded(one))
    assert one.summary_frame().loc["competing"].equals(one.competing.summary_frame())
    found = one.standardize("z2", cause="competing").risks
    assert found.equals(other.standardize("z2", cause="competing").risks)

    risks, errors = np.array(
        [b.standardize("z2", cause="competing").risks[["risk", "se"]].T for b in each]
    ).swapaxes(0, 1)
    variance = ((errors / risks / (1 - risks)) ** 2).mean(axis=0) + 4 / 3 * logit(risks).var(
        0, ddof=1
    )
    risk = expit(logit(risks).mean(axis=0))
    assert_allclose(found[["risk", "se"]].T, [risk, variance**0.5 * risk * (1 - risk)])
    with refused("bootstrap_after_pooling", kind=NotApplicableError):
        one.bootstrap()


def test_a_file_of_another_kind_is_named_truly(res, tmp_path):
    kinds = {"CurePHResults": res, "PooledResults": cm.pool([res, res])}
    for name, results in kinds.items():
        results.save(tmp_path / "saved")
        with refused("wrong_kind_of_file", name):
            cm.CompetingRisks.load(tmp_path / "saved")


def test_rows_outside_the_subset_raise_no_alarm():
    data = cm.datasets.load_pregnancy()
    left_out = data.index.isin(data.index[data["outcome"] == "termination"][:3])
    data.loc[left_out, "exit"], data.loc[1, "bmi"] = np.nan, np.nan
    results = fit(data, "bmi", latency="1", subset=~left_out)
    assert not warned(cm.competing_risks, results, "outcome == 'termination'", incidence="1")[1]
