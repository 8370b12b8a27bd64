"""Hazards, risks and means far out in time, against SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from cohorts import RATES, quietly, refused, trial
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import curemix as cm

NOBODY_CURED = trial(600, 1, cured=(0, 0))


def smooth(data, terms="arm", **options):
    options = {"cure_time": None, "baseline": "weibull", **options}
    return quietly(cm.cureph(f"Surv(exit, event) ~ {terms}", data, **options).fit)


def distribution_of(res, baseline):
    p = res.baseline_params["estimate"]
    if baseline == "gengamma":
        shape, power = p["Q"] ** -2, p["Q"] / p["sigma"]
        return stats.gengamma(shape, power, scale=np.exp(p["mu"]) * shape ** (-1 / power))
    return {
        "exponential": lambda: stats.expon(scale=1 / p["rate"]),
        "weibull": lambda: stats.weibull_min(p["shape"], scale=p["scale"]),
        "gompertz": lambda: stats.gompertz(p["rate"] / p["shape"], scale=1 / p["shape"]),
        "lognormal": lambda: stats.lognorm(p["sdlog"], scale=np.exp(p["meanlog"])),
        "loglogistic": lambda: stats.fisk(p["shape"], scale=p["scale"]),
        "gamma": lambda: stats.gamma(p["shape"], scale=1 / p["rate"]),
    }[baseline]()


FAMILIES = ["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gamma", "gengamma"]


@pytest.mark.slow
@pytest.mark.parametrize("baseline", FAMILIES)
def test_without_covariates_or_cure_every_measure_is_the_distributions(baseline):
    res = smooth(NOBODY_CURED, "1", cure=False, baseline=baseline)
    truth, anyone = distribution_of(res, baseline), NOBODY_CURED[:1]
    means = res.get_prediction(anyone, "mean", [1e9, np.inf]).summary_frame()
    whole = res.get_prediction(anyone, "mean")
    assert_allclose([*means["predicted"], *whole.predicted], truth.mean(), rtol=1e-7)
    assert_allclose(means[["ci_lower", "ci_upper"]], [whole.conf_int()[0]] * 2, rtol=1e-6)
    assert whole.draws(400, rng=0).std() == pytest.approx(whole.se.item(), rel=0.15)
    assert_allclose(res.predict(anyone, "median", q=0.999), truth.ppf(0.999), rtol=1e-7)
    hazard = np.exp(truth.logpdf(12) - truth.logsf(12))
    assert_allclose(res.standardize(which="hazard", times=12).risks["hazard"], hazard, rtol=1e-7)


def test_an_average_hazard_far_out_is_that_of_the_hardiest():
    res = smooth(NOBODY_CURED, "arm + age", cure=False)
    times, (shape, scale) = np.array([60, 5000, 1e7]), res.baseline_params["estimate"]
    lowest = np.exp((res.params["hazard.age"] * NOBODY_CURED["age"]).min())
    found = res.standardize("arm", which="hazard", times=times).risks.query("level == 0")
    hazard = lowest * shape / scale * (times / scale) ** (shape - 1)
    assert_allclose(found["hazard"][1:], hazard[1:], rtol=1e-9)
    assert found["hazard"][0] == pytest.approx(hazard[0], rel=0.02)
    assert ((found["ci_lower"] < found["hazard"]) & (found["hazard"] < found["ci_upper"])).all()


def test_the_gamma_hazard_goes_on_where_its_survival_underflows():
    res = smooth(NOBODY_CURED, "1", cure=False, baseline="gamma")
    (shape, rate), times = res.baseline_params["estimate"], np.array([300, 400, 500, 1e4])
    # The gamma's survival over its density is an integral that does not underflow.
    ratios = [
        integrate.quad(lambda s, t=t: (1 + s / t) ** (shape - 1) * np.exp(-rate * s), 0, 100)[0]
        for t in times
    ]
    assert_allclose(res.predict(NOBODY_CURED[:1], "hazard", times).iloc[0] * ratios, 1, rtol=1e-7)


@pytest.mark.parametrize("cure", [True, False])
def test_a_conditional_risk_far_out_keeps_its_digits(cure):
    res = smooth(trial(600, 1) if cure else NOBODY_CURED, "1", cure=cure)
    shape, scale = res.baseline_params["estimate"]
    given = 30 if cure else 300
    start, stop = (np.array([given, given + 0.01]) / scale) ** shape
    expected = -np.expm1(start - stop)
    if cure:
        expected *= special.expit(res.params.item() - start)
    found = res.predict(NOBODY_CURED[:1], times=given + 0.01, given=given)
    assert_allclose(found, expected, rtol=1e-7)


def test_a_mean_given_a_late_time_adds_what_is_left():
    res = smooth(NOBODY_CURED, "1", cure=False)
    (shape, scale), given = res.baseline_params["estimate"], np.array([2.0, 60.0])

    def left(t):
        return integrate.quad(
            lambda s: np.exp((t / scale) ** shape - (s / scale) ** shape), t, t + 30
        )

    found = res.predict(NOBODY_CURED[:2], "mean", given=given)
    assert_allclose(found - given, [left(t)[0] for t in given], rtol=1e-6)


def test_a_discounted_mean_settles_as_the_horizon_recedes():
    res = smooth(trial(600, 1))
    p, (shape, scale) = special.expit(res.params.iloc[0]), res.baseline_params["estimate"]
    uncured = integrate.quad(lambda t: np.exp(-((t / scale) ** shape)) * 1.035**-t, 0, np.inf)[0]
    options = {"which": "mean", "discount": 0.035}
    found = res.get_prediction({"arm": 0}, times=[1e3, 1e6, 1e9, np.inf], **options)
    assert_allclose(found.predicted, (1 - p) / np.log(1.035) + p * uncured, rtol=1e-8)
    assert_allclose(found.se, found.se.iloc[0, 0], rtol=1e-8)
    assert_allclose(res.predict({"arm": 0}, **options), found.predicted.iloc[0, -1])


def test_a_whole_mean_counts_other_deaths():
    data = trial(600, 1, other_deaths=True)
    res = smooth(data, background=cm.LifeTable(RATES, age="age"))
    whole, far = (res.standardize("arm", which="mean", times=t).risks for t in (None, 200))
    assert_allclose(whole[["mean", "se"]], far[["mean", "se"]], rtol=1e-5)
    assert np.isinf(whole["time"]).all()
    with refused("infinite_mean", "times="):
        res.standardize("arm", which="mean", all_cause=False)


def test_an_infinite_mean_is_refused():
    rng = np.random.default_rng(0)
    times = stats.fisk(0.8).rvs(500, random_state=rng)
    heavy = pd.DataFrame({"exit": np.minimum(times, 20), "event": times < 20, "arm": 0})
    for res in (smooth(heavy, "1", cure=False, baseline="loglogistic"), smooth(trial(300))):
        with refused("infinite_mean", "times="):
            res.predict({"arm": 0}, "mean")
    with refused("beyond_follow_up"):
        smooth(trial(300), cure=False, baseline="step").predict({"arm": 0}, "mean")


def test_shares_ever_add_up_what_each_cause_does_far_out():
    data = trial(600, 2).eval("other = (event == 0) & (age > 70)")
    both = quietly(cm.competing_risks, smooth(data, "1", cure=False), "other")
    event, other = (distribution_of(each, "weibull") for each in (both.event, both.competing))
    expected = [integrate.quad(lambda t: event.pdf(t) * other.sf(t), 0, t)[0] for t in (1, 500)]
    assert_allclose(both.predict(data[:1], times=[1, 500]).iloc[0], expected, atol=1e-6)


@pytest.mark.parametrize("until", [None, 80])
def test_a_plotted_hazard_does_not_plunge_at_the_end(until):
    # Follow-up ends early in one arm, and by time 80 survival is far below rounding error.
    data = NOBODY_CURED[(NOBODY_CURED["arm"] == 0) | (NOBODY_CURED["exit"] < 3)]
    res = smooth(data, cure=False)
    shape, scale = res.baseline_params["estimate"]
    lines = cm.plots.fit(res, "arm", which="hazard", until=until).lines[:2]
    for arm, (times, drawn) in enumerate(line.get_data() for line in lines):
        hazard = np.exp(arm * res.params.item()) * shape / scale * (times / scale) ** (shape - 1)
        is_drawn = times <= (until or data.query("arm == @arm")["exit"].max())
        assert_allclose(drawn, np.where(is_drawn, hazard, np.nan), rtol=1e-9)
    pyplot.close("all")


def with_a_level_without_events(**options):
    data = trial(400, 2, other_deaths=True).assign(level=lambda d: np.where(d.index < 40, "c", "a"))
    data.loc[:39, "event"], data.loc[:39, "exit"] = 0, data["exit"].max()
    return smooth(data, "level", **options)


@pytest.mark.parametrize("baseline", ["step", "weibull"])
@pytest.mark.parametrize("cure", [True, False])
def test_a_level_without_events_is_not_certain_to_have_none(baseline, cure):
    res = with_a_level_without_events(baseline=baseline, cure=cure)
    assert quietly(res.get_prediction, {"level": "c"}, "risk", 5).conf_int().tolist() == [[0, 1]]
    assert quietly(res.get_prediction, {"level": "c"}, "mean", 5).conf_int().tolist() == [[0, 5]]
    averaged = quietly(res.standardize, "level", times=5).risks.iloc[1]
    assert averaged["ci_upper"] == pytest.approx(1.96**2 / (40 + 1.96**2), rel=1e-3)


@pytest.mark.parametrize("which", ["risk", "mean", "hazard"])
def test_other_deaths_do_not_hide_that_a_level_had_no_events(which):
    res = with_a_level_without_events(background=cm.LifeTable(RATES, age="age"))
    own = quietly(res.get_prediction, {"level": "c", "age": 60}, which, 5)
    errors = quietly(res.standardize, "level", which=which, times=5).risks["se"]
    assert own.se.iloc[0, 0] == errors[1] == np.inf
    assert errors[0] < np.inf


def test_a_mean_that_some_refits_make_infinite_has_no_upper_limit():
    times = stats.fisk(1.15).ppf((np.arange(300) + 0.5) / 300)
    data = pd.DataFrame({"exit": np.minimum(times, 5), "event": times < 5})
    res = smooth(data, "1", cure=False, baseline="loglogistic").bootstrap(60, rng=0, progress=False)
    own, averaged = res.get_prediction(data[:1], "mean"), res.standardize(which="mean").risks
    assert own.predicted.item() == pytest.approx(stats.fisk(1.15).mean(), rel=0.1)
    assert own.conf_int()[0, 1] == averaged["ci_upper"].item() == np.inf


def test_an_event_stays_certain_where_the_curve_underflows():
    res = smooth(NOBODY_CURED, cure=False, baseline="gompertz")
    for given in (300, 1e3, 1e4):
        assert res.predict({"arm": 1}, times=given + 1, given=given).iloc[0, 0] == 1
        assert res.predict({"arm": 1}, "median", given=given).item() == pytest.approx(given, 1e-5)


def test_competing_shares_after_a_late_time_are_the_integrals_of_their_hazards():
    is_other = NOBODY_CURED.eval("event == 1 and index % 3 == 0 and exit > 0.5")
    data = NOBODY_CURED.assign(other=is_other, event=NOBODY_CURED["event"] * ~is_other)
    both = quietly(cm.competing_risks, smooth(data, "1", cure=False), "other")
    event, other = (distribution_of(each, "weibull") for each in (both.event, both.competing))

    def share(given):
        def density(t):
            return np.exp(
                event.logpdf(t) + other.logsf(t) - event.logsf(given) - other.logsf(given)
            )

        corners = given + np.geomspace(1e-4, 1, 5)
        return integrate.quad(density, given, given + 50, points=corners)[0]

    late = np.array([3.0, 50, 200, 1000])
    expected = [share(given) for given in late]
    assert_allclose(both.predict(data[:4], times=2000, given=late)[2000], expected, atol=2e-4)
    assert_allclose(both.predict(data[:1], times=2000, given=200), expected[2], atol=2e-4)
    with refused("nobody_left", "given="):
        both.predict(data[:1], times=2e12, given=1e12)
