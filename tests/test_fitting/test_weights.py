"""Frequency weights, sampling weights, clusters and offsets."""

import numpy as np
import pytest
from cohorts import (
    FORMULA,
    LIKELIHOODS,
    SURV,
    assert_same_fit,
    fit,
    in_pieces,
    mixed,
    quietly,
    refused,
)
from numpy.testing import assert_allclose

import curemix as cm
from curemix.exceptions import NotApplicableError


def everything(data, likelihood, cov_type=None, **options):
    terms = "center(z1) + z2 + cr(o1, df=2, constraints='center')"
    model = cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20, likelihood=likelihood, **options)
    res = quietly(model.fit, cov_type=cov_type)
    parts = [
        [res.nobs, res.llf, *res.counts.values()],
        res.params,
        res.bse,
        res.get_prediction(mixed()[:3], times=[6, 20], given=2).summary_frame(),
        res.standardize("z2", times=10).contrasts[["estimate", "se"]],
        res.check_fit("site").drop(columns="group"),
        res.test_proportional_hazards().table,
        cm.compare_naive(res).table[["coef", "se"]],
        quietly(cm.backward_select, model, cov_type=cov_type).screening["statistic"],
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"groups": "family"}])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_frequencies_are_repeated_rows(data, likelihood, options):
    repeated = data.loc[data.index.repeat(data["f"])]
    found = everything(data, likelihood, freq_weights="f", **options)
    assert_allclose(found, everything(repeated, likelihood, **options), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("cov_type", ["louis", "robust"])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_unit_weights_are_no_weights(data, likelihood, cov_type):
    found = everything(data, likelihood, cov_type, weights=np.ones(len(data)))
    assert_allclose(found, everything(data, likelihood, cov_type), rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_scale_of_weights_changes_only_the_likelihood(data, scale):
    res, expected = fit(data, weights=data["w"] * scale), fit(data, weights="w")
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-8)
    assert res.llf == pytest.approx(scale * expected.llf)


def test_rows_of_weight_zero_leave_with_their_event_times(data):
    res = fit(data, weights=data["w"] * (data.index >= 50))
    assert_same_fit(res, fit(data[50:], weights="w"))
    assert res.counts["dropped_zero_weight"] == 50


def test_a_copied_cluster_adds_no_information(data):
    twice = data.loc[data.index.repeat(2)].reset_index()
    res = fit(twice, groups="index", likelihood="grouped")
    assert_allclose(res.bse, fit(data, likelihood="grouped").model.fit(cov_type="robust").bse)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_offsets_shift_coefficients_and_not_predictions(data, likelihood):
    data = data.assign(a=0.5 * data["z1"], b=300 - 2 * data["z2"])
    plain = fit(data, likelihood=likelihood)
    res = fit(data, offset="a", latency_offset=data["b"].to_numpy(), likelihood=likelihood)
    assert_allclose(res.params, plain.params - [0, 0.5, 0, 0, -2], atol=1e-7)
    found = res.get_prediction(data, times=9, latency_offset="b").summary_frame()
    assert_allclose(found, plain.get_prediction(times=9).summary_frame(), rtol=1e-6)
    with refused("needs_offset", "latency_offset="):
        res.predict(data)
    with refused("no_such_column", "'a'"):
        res.predict(data.drop(columns="a"), latency_offset=0)


@pytest.mark.parametrize(
    ("options", "cov_type", "refusal"),
    [
        ({"weights": "w"}, "louis", ["weights_are_not_counts", "weights="]),
        ({}, "cluster", ["needs_groups", "groups="]),
        ({"groups": np.zeros(400)}, None, ["too_few_clusters"]),
        ({}, "HAC", ["bad_argument", "cov_type", "'HAC'"]),
        ({}, "bootstrap", ["bad_argument", "results.bootstrap"]),
    ],
)
def test_conflicting_options(data, options, cov_type, refusal):
    with refused(*refusal):
        cm.cureph(FORMULA, data, cure_time=20, **options).fit(cov_type=cov_type)


@pytest.mark.parametrize("name", ["aic", "bic"])
def test_no_information_criteria_with_weights(data, name):
    with refused("weights_are_not_counts", kind=NotApplicableError):
        getattr(fit(data, weights="w"), name)


def test_dropped_rows_count_their_frequencies(data):
    counts = fit(data, freq_weights="f", subset=data["z1"] > 3).counts
    assert counts["used"] + counts["dropped_subset"] == data["f"].sum()


def test_weights_may_change_between_a_subjects_rows(monkeypatch):
    rng = np.random.default_rng(0)
    pieces = in_pieces(mixed(rounding=1), rng).query("entry < 20")
    pieces["w"] = rng.uniform(0.5, 3, len(pieces))
    res = fit(pieces, weights="w", id="id")
    monkeypatch.setattr("curemix._data.subjects._follow_one_another", lambda *rows: False)
    by_row = quietly(fit, pieces, weights="w", groups="id", likelihood="grouped")
    assert_allclose([res.params, res.bse], [by_row.params, by_row.bse], rtol=1e-6)
    first = pieces.drop_duplicates("id")
    wanted = [np.average(res.predict(first.assign(z2=v)), weights=first["w"]) for v in (0, 1)]
    assert_allclose(res.standardize("z2", population="sample").risks["risk"], wanted)

    stopped = pieces["id"].duplicated() & (pieces["id"] % 5 == 0)
    per_protocol = fit(pieces.assign(w=pieces["w"] * ~stopped), weights="w", id="id")
    assert per_protocol.counts["rows_left_out"] == stopped.sum()
    assert_same_fit(per_protocol, fit(pieces[~stopped], weights="w", id="id"))
