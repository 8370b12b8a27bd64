"""Each fast path to a risk gives what the plain formula beside it gives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import fit, mixed, quietly
from numpy.testing import assert_allclose

import curemix as cm
from curemix._curves.smooth.families import Weibull
from curemix._curves.tracked import gradient_of_each
from curemix._models.results import fit_of
from curemix._risks.averages import Averages
from curemix._risks.fixed_background import FixedBackground

RATES = pd.DataFrame({"age": range(111)}).eval("hazard = exp(0.09 * age - 10)")
YEARS = [0, 0.5, 3, 20, 45]


@cache
def patients():
    rng, n = np.random.default_rng(0), 120
    time = np.where(rng.random(n) < 0.4, np.inf, rng.weibull(1.5, n))
    data = pd.DataFrame({"arm": np.arange(n) % 2, "age": rng.uniform(50, 75, n)})
    data = data.assign(exit=np.minimum(time, 6), event=time < 6, entry=0.0)
    return data.assign(late=data["exit"] * (np.arange(n) % 3) / 4, w=1 + np.arange(n) % 4)


@cache
def with_life_table(terms="arm", entry="entry", **options):
    table = cm.LifeTable(RATES, age="age")
    options = {"cure_time": None, "baseline": "exponential", "background": table} | options
    return quietly(cm.cureph(f"Surv({entry}, exit, event) ~ {terms}", patients(), **options).fit)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ({}, {"which": "survival", "times": YEARS, "during": (0, 2), "by": "w"}),
        ({}, {"times": YEARS[1:], "given": "late", "cured_after": 4}),
        ({}, {"which": "life lost"}),
        ({"entry": "late"}, {"which": "survival", "times": YEARS}),
        ({"terms": "1", "strata": "arm"}, {"which": "mean", "times": [2, 30], "discount": 0.03}),
        slow({"terms": "arm + age", "weights": "w"}, {"which": "survival", "times": YEARS}),
        slow({"baseline": "spline", "mixture": False}, {"times": YEARS}),
        slow({"entry": "late", "baseline": "weibull"}, {"which": "mean", "given": 1}),
    ],
)
def test_draws_with_the_background_worked_out_once_are_the_plain_ones(model, asked, monkeypatch):
    found = with_life_table(**model).standardize("arm", **asked)
    with monkeypatch.context() as patch:
        patch.delattr(Averages, "values_under")
        fast = quietly(found.draws, 2, rng=0)
    monkeypatch.setattr(FixedBackground, "of", lambda *_: None)
    plain = quietly(found.draws, 2, rng=0)
    assert_allclose(fast, plain, rtol=1e-11)
    assert np.array_equal(fast == 1, plain == 1)


def test_a_fixed_background_does_not_serve_a_refit_on_another_clock():
    curve = fit_of(with_life_table()).curve
    later, shorter = (
        [replace(curve, baseline=replace(curve.baseline, **change))]
        for change in ({"origin": 0.1}, {"horizon": 5.0})
    )
    at_times, integral = (FixedBackground([], [curve], flag, np.zeros(0)) for flag in (False, True))
    assert [at_times.serves(later), at_times.serves(shorter)] == [False, True]
    assert [integral.serves([curve]), integral.serves(shorter)] == [True, False]


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}, {"cure": False}])
def test_a_mixtures_own_g_and_risk_are_those_that_its_log_gives(options):
    fitted = fit_of(fit(mixed(150), **options))
    asked = fitted.study.rows.covariates.take(slice(5)), np.array([[-np.inf, 6, 13, np.inf]]).T
    curve, every = fitted.curve, np.arange(fitted.curve.size)
    plain = curve.log_event_free(*asked).exp()
    for fast in curve.event_free(*asked), 1 - curve.risk(*asked):
        assert_allclose(fast.value, plain.value, rtol=1e-13)
        assert (fast.value[0] == 1).all()
        gradients = [gradient_of_each(each.derivatives(), every, (4, 5)) for each in (fast, plain)]
        assert_allclose(*gradients, atol=1e-13)


@pytest.mark.parametrize("eta", [[-99, 0.3, 99], [-900, 0.3, 900]])
def test_subjects_who_share_their_times_get_the_survival_of_those_who_do_not(eta):
    family, x = Weibull(np.zeros(0)), np.array([[1e-100], [0.5], [1e100]])
    with np.errstate(all="ignore"):
        shared, own = (family.log_survival(t, np.array([eta]), [1.5]) for t in (x, x.repeat(3, 1)))
    assert_allclose(np.exp(shared), np.exp(own), rtol=1e-13)


def test_contrasts_at_many_times_are_those_at_each_time_alone():
    """At the first time nobody has had the event, and at the second only the unexposed have."""
    data = mixed(150)
    data = data[(data["z2"] == 0) | (data["event"] == 0) | (data["exit"] > 10)]
    curves = quietly(cm.risk_curves, "Surv(entry, exit, event) ~ z2", data, cure_time=20)
    times = [data["entry"].quantile(0.02), 9, 10, 19]
    together = curves.contrasts(times)
    assert (together["estimate"][[3, 5]] == 0).all()
    alone = pd.concat([curves.contrasts(time) for time in times], ignore_index=True)
    pd.testing.assert_frame_equal(together, alone, rtol=1e-9)


def test_predictions_by_period_at_many_times_are_those_at_each_time_alone():
    data = mixed()
    results, times = fit(data, periods={"z2": [9]}), np.linspace(2, 20, 70)
    together = results.get_prediction(data[:2], times=times).se
    for time in times[::23]:
        assert_allclose(together[time], results.get_prediction(data[:2], times=time).se[time])
