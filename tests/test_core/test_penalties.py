"""The log-F and Firth penalties."""

import json
import pickle

import numpy as np
import pytest
from cohorts import (
    DATA,
    FORMULA,
    LIKELIHOODS,
    SURV,
    few_events,
    findings,
    fit,
    mixed,
    numbers_in,
    prints,
    quietly,
    refused,
    warned,
)
from numpy.testing import assert_allclose

import curemix as cm
from curemix.exceptions import NotApplicableError

CASES = json.loads((DATA / "penalised.json").read_text())
each_penalty = pytest.mark.parametrize("penalty", ["logf", "firth"])


def fit_in_days(data, terms="z1 + z2", **options):
    return quietly(fit, data, terms, cure_time=140, **options)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_reference_fits(case, accelerate):
    model = cm.cureph(data=few_events(case["study"]), **case["model"])
    res = quietly(model.fit, accelerate=accelerate)
    assert res.converged
    assert_allclose(res.params, case["params"], atol=1e-6, rtol=0)
    assert_allclose(res.llf, case["llf"], atol=1e-6, rtol=0)
    assert_allclose(res.bse, case["bse"], rtol=1e-5)
    assert np.diff(res.history["llf"]).min() > -1e-11
    assert model.loglike(res.params) == pytest.approx(res.llf)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_without_entry_or_censoring_firth_is_logistf(likelihood):
    """The values are from R's logistf 1.26.1."""
    data = few_events("none").query("event == 1 or exit >= 140").assign(entry=0)
    res = fit_in_days(data, latency="1", penalty="firth", likelihood=likelihood)
    assert_allclose(res.params, [-2.55031583, 0.44370675, -1.84057870], atol=1e-6)


@each_penalty
def test_units_weights_and_frequencies_do_not_change_the_prior(penalty):
    data = few_events("none").assign(f=lambda d: 1 + d.index % 3, w=lambda d: 1 + d.index % 5)
    expected = fit_in_days(data.loc[data.index.repeat(data["f"])], penalty=penalty, weights="w")
    moved = data.assign(z1=1000 * data["z1"] + 50, z2=3 - 2 * data["z2"], w=data["w"] / 70)
    res = fit_in_days(moved, penalty=penalty, weights="w", freq_weights="f")
    assert_allclose(res.params[1:] * [1000, -2, 1000, -2], expected.params[1:], rtol=1e-6)
    assert_allclose(res.bse[1:] * [1000, 2, 1000, 2], expected.bse[1:], rtol=1e-6)


@each_penalty
def test_the_penalty_is_carried_through(penalty):
    res = fit(few_events("none"), penalty=penalty, cure_time=140)
    assert res.likelihood == "grouped"
    for other in (
        pickle.loads(pickle.dumps(res)),
        cm.backward_select(res.model, stay=1, screen=1).results,
    ):
        assert_allclose(other.model.fit().params, res.params, atol=1e-7)
    smaller = fit(few_events("none"), "z2", penalty=penalty, cure_time=140)
    assert_allclose(res.model.drop("z1").fit().params, smaller.params)
    assert not fit(mixed(), penalty=penalty).bootstrap(5, rng=0, progress=False).bootstrap_failures
    assert (res.standardize("z2").risks["ci_lower"] > 0).all()


def test_the_summary_explains_the_prior():
    def summary(**options):
        return " ".join(str(fit_in_days(few_events("none"), **options).summary()).split())

    assert "log-F(2, 2)" in summary(penalty="logf")
    assert "between 1/39 and 39" in summary(penalty="logf")
    assert "between 1/648 and 648" in summary(penalty="firth", prior_df=1)
    res = fit_in_days(few_events("none"), penalty="logf")
    assert "z2 = 1" in findings(res)["only_the_prior"]
    assert prints(res.summary(), findings(res)["only_the_prior"])
    assert "only_the_prior" not in findings(
        fit_in_days(few_events("none"), penalty="logf", latency="z1")
    )


def test_warnings_name_the_remedy():
    words = warned(fit, few_events("none"), cure_time=140)[1]
    assert "penalty='logf'" in words["empty_level"]
    assert "latency=" in words["undetermined"]
    data = cm.datasets.load_pregnancy()
    data = data.drop(data.index[data["event"] == 1][::3])
    terms = "exposure + bmi + smoking + alcohol + gravidity + age + education"
    message = warned(fit, data, terms)[1]["few_events"]
    assert {19, 44} <= set(numbers_in(message))
    assert "penalty='logf'" in message
    assert fit(data, terms, penalty="logf").converged


def test_refusals():
    data = mixed()
    for options, refusal in [
        ({"penalty": "ridge"}, ["bad_argument", "penalty", "'ridge'"]),
        ({"penalty": "logf", "prior_df": 0}, ["bad_argument", "prior_df"]),
        ({"prior_df": 1}, ["no_effect_alone", "prior_df"]),
    ]:
        with refused(*refusal):
            cm.cureph(FORMULA, data, cure_time=20, **options)
    with refused("prior_needs_intercept"):
        cm.cureph(f"{SURV} ~ 0 + site", data, cure_time=20, penalty="logf")
    res = fit(data, penalty="logf")
    for ask in (lambda: res.aic, lambda: res.compare_lr_test(res.model.drop("z1").fit())):
        with refused("not_with_penalty", kind=NotApplicableError):
            ask()
