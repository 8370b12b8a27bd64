"""Smooth baselines, against reference fits and against SciPy's distributions."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, fit, load, mixed, numbers_in, quietly, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import curemix as cm

CASES = json.loads((DATA / "smooth.json").read_text())
TRIAL = "Surv(years, relapsed) ~ treated"


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{case['data']}-{case['model']['baseline']}"
)
@pytest.mark.filterwarnings("ignore::curemix.exceptions.DataWarning")
def test_reference_fit(case):
    data = eval("data." + case.get("prepare", "copy()"), {"data": load(case["data"])})
    res = cm.cureph(data=data, **case["model"]).fit()
    assert_allclose(res.params, case["params"], atol=1e-6)
    assert_allclose(res.bse, case["bse"], rtol=1e-4)
    assert res.aic == pytest.approx(2 * case["n_parameters"] - 2 * case["llf"], abs=1e-6)
    for which, time in (("survival", "time"), ("hazard", "time"), ("mean", "horizon")):
        found, (values, errors) = (
            res.get_prediction(case["rows"], which, case[time], all_cause=False),
            case[f"{which}_and_se"],
        )
        assert_allclose(found.predicted.squeeze(), values, atol=1e-5)
        # This one reference error is itself off by 1.5e-4. Ours stays put as our differences
        # shrink, and agrees with it to 1e-5 if they are made as coarse as 1e-3.
        is_coarse = (which, case["data"], case["model"]["baseline"]) == (
            "hazard",
            "e1684.csv",
            "spline",
        )
        assert_allclose(found.se.squeeze(), errors, rtol=2e-4 if is_coarse else 1e-4)


def trial(n=600, seed=1, cured=(0.3, 0.45), end=(6, 12)):
    rng = np.random.default_rng(seed)
    treated, last_seen = rng.integers(0, 2, n), rng.uniform(*end, n)
    relapse = np.where(rng.random(n) < np.take(cured, treated), np.inf, 1.5 * rng.weibull(1.5, n))
    columns = {"years": np.minimum(relapse, last_seen), "relapsed": relapse <= last_seen}
    return pd.DataFrame(columns).assign(treated=treated, age=rng.uniform(50, 70, n))


def gengamma(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q**2) ** (sigma / q))


DISTRIBUTIONS = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gompertz": lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape),
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "gengamma": gengamma,
}


@pytest.mark.parametrize("baseline", DISTRIBUTIONS)
def test_each_family_without_cure_maximises_scipys_likelihood(baseline):
    data = trial(cured=(0, 0), end=(1, 4)).eval("entry = (age > 60) * 0.3").query("entry < years")
    data["years"] *= 1 + 0.3 * data["treated"]
    formula, options = "Surv(entry, years, relapsed) ~ treated", {"cure": False, "cure_time": None}
    res = cm.cureph(formula, data, baseline=baseline, **options).fit()

    def loglike(theta):
        family, r = (
            DISTRIBUTIONS[baseline](*theta[1:]),
            np.exp(theta[0] * data["treated"].to_numpy()),
        )
        stretch, power = (1, r) if baseline in ("exponential", "weibull", "gompertz") else (r, 1)
        exit, entry = data["years"].to_numpy() / stretch, data["entry"].to_numpy() / stretch
        log_hazard = family.logpdf(exit) - family.logsf(exit) + np.log(power / stretch)
        return (
            data["relapsed"] * log_hazard + power * (family.logsf(exit) - family.logsf(entry))
        ).sum()

    theta = np.append(res.params, res.baseline_params["estimate"])
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(theta, loglike))))
    assert res.llf == pytest.approx(loglike(theta))
    assert_allclose(approx_fprime(theta, loglike, centered=True) * errors, 0, atol=1e-4)
    assert_allclose(np.append(res.bse, res.baseline_params["se"]), errors, rtol=1e-3)


def test_the_spline_with_one_degree_of_freedom_is_the_weibull(data):
    spline, weibull = fit(data, baseline="spline", spline_df=1), fit(data, baseline="weibull")
    assert_allclose([spline.params, spline.bse], [weibull.params, weibull.bse], rtol=1e-5)
    assert_allclose(
        spline.baseline_params.loc["gamma1"], weibull.baseline_params.loc["shape"], rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 3e7])
def test_the_unit_of_time_does_not_matter(unit):
    fits = [
        cm.cureph(
            TRIAL, trial().eval(f"years = years * {each}"), cure_time=None, baseline="gengamma"
        ).fit()
        for each in (1, unit)
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-5)


def test_a_maximum_without_cure_is_reported_as_that():
    model = quietly(
        cm.cureph,
        "Surv(FAILTIME, FAILCENS) ~ TRT",
        load("e1684.csv").dropna(),
        cure_time=None,
        baseline="spline",
        spline_df=2,
    )
    res, messages = warned(model.fit)
    assert "nobody_cured" in messages
    assert not res.converged
    assert np.isnan(res.summary_frame()["ratio"]["incidence.TRT"])
    assert "no estimate" in str(res.summary())
    assert cm.results_table({"One": res}, "TRT").to_frame()["Odds ratio"][1] == "undefined"
    with refused("keep_cannot_be_fitted", messages["nobody_cured"].strip()):
        cm.backward_select(model, keep="TRT")


@pytest.mark.parametrize("seed", [1, 5, 11, 13])
def test_a_cure_that_the_family_can_do_without_is_called_doubtful(seed):
    model = cm.cureph(TRIAL, trial(40, seed, end=(3, 6)), cure_time=None, baseline="spline")
    res, messages = warned(model.fit)
    is_doubtful = quietly(res.without_cure).aic < res.aic
    assert is_doubtful == (seed in (1, 13))
    assert bool(messages.keys() & {"cure_not_shown", "rival_maximum"}) == is_doubtful


@pytest.mark.parametrize("seed", [30, 96])
def test_a_spline_with_cure_climbs_as_high_as_the_one_without(seed):
    # Nobody cured is a limit of the cure model. These trials have a lesser maximum with a cure.
    model = cm.cureph(TRIAL, trial(60, seed, end=(3, 6)), cure_time=None, baseline="spline")
    res, messages = warned(model.fit)
    assert res.llf >= quietly(res.without_cure).llf - 1e-6
    assert "nobody_cured" in messages


@pytest.mark.parametrize("seed", [5, 6, 10, 14])
def test_a_second_maximum_with_no_cure_in_one_arm_is_reported(seed):
    data = trial(60, seed, cured=(0.3, 0.6), end=(2, 8))
    res, messages = warned(cm.cureph(TRIAL, data, cure_time=None, baseline="lognormal").fit)
    years, relapsed, treated = data[["years", "relapsed", "treated"]].to_numpy(float).T

    def minus_llf_with_no_control_cured(params):
        log_odds, location, effect, log_sigma = params
        risk = np.where(treated, special.expit(log_odds), 1)
        timing = np.exp(log_sigma), 0, np.exp(location + effect * treated)
        density, failed = stats.lognorm.pdf(years, *timing), stats.lognorm.cdf(years, *timing)
        return -np.log(np.where(relapsed, risk * density, 1 - risk * failed)).sum()

    shortfall = res.llf + optimize.minimize(minus_llf_with_no_control_cured, np.zeros(4)).fun
    assert (shortfall < 1.92) == (seed in (5, 14))
    if shortfall < 1.92:
        assert round(shortfall, 2) in numbers_in(messages["rival_maximum"])
        assert res.conf_int().loc["incidence.Intercept"].isna().all()
        assert res.profile().conf_int().loc["incidence.Intercept", 0] < res.params.iloc[0]
    else:
        assert "rival_maximum" not in messages


@pytest.mark.parametrize("seed", [18, 25, 37, 38])
def test_a_generalised_gamma_says_when_its_limit_fits_better(seed):
    # As Q grows, the family tends to a power law that ends at the last event.
    years = np.random.default_rng(seed).weibull(2, 30)
    data = pd.DataFrame({"years": years, "relapsed": True})
    options = {"cure": False, "cure_time": None, "baseline": "gengamma"}
    res, messages = warned(cm.cureph("Surv(years, relapsed) ~ 1", data, **options).fit)
    limit = stats.powerlaw(-1 / np.log(years / years.max()).mean(), scale=years.max())
    is_better = limit.logpdf(years).sum() > res.llf
    assert is_better == (seed in (37, 38))
    assert ("shape_not_settled" in messages) == is_better


def test_a_falling_gompertz_is_itself_a_cure():
    options = {"cure_time": None, "baseline": "gompertz"}
    res, messages = warned(cm.cureph(TRIAL, trial(), cure=False, **options).fit)
    assert "gompertz_cures" in messages
    shape, rate = res.baseline_params["estimate"]
    assert_allclose(res.predict({"treated": 0}, "survival", np.inf), np.exp(rate / shape))


@pytest.mark.slow
def test_the_standardised_hazard_is_that_of_the_standardised_curve():
    res = cm.cureph(f"{TRIAL} + age", trial(), cure_time=None, baseline="lognormal").fit()
    survival = res.standardize("treated", which="survival", times=[1.99, 2.01]).risks["survival"]
    found = res.standardize("treated", which="hazard", times=2)
    assert_allclose(found.risks["hazard"], -np.diff(np.log(survival))[::2] / 0.02, rtol=1e-4)
    assert_allclose(found.draws(1500, rng=0).std(axis=0), found.risks["se"], rtol=0.1)


@pytest.mark.slow
def test_draws_are_coherent(data):
    res, new = (
        cm.cureph(TRIAL, trial(), cure_time=None, baseline="weibull").fit(),
        {"treated": [0, np.nan, 1]},
    )
    survival = res.get_prediction(new, "survival", [2, 500])
    drawn = survival.draws(1000, rng=1)
    assert_allclose(drawn.std(axis=0), survival.summary_frame()["se"], rtol=0.1)
    cured = res.standardize("treated", which="cure")
    assert_allclose(drawn[:, [1, 5]], copy.deepcopy(cured).draws(1000, rng=1))
    with refused("needs_the_fit"):
        pickle.loads(pickle.dumps(cured)).draws(5)
    with refused("cannot_draw", "bootstrap()"):
        fit(data).standardize("z2").draws(5)
    resampled = fit(data).bootstrap(20, rng=0, progress=False).get_prediction(data[:2], times=9)
    assert_allclose(resampled.draws(20).std(axis=0, ddof=1), resampled.se[9])


@pytest.mark.slow
def test_the_comparison_and_its_plot():
    data = trial()
    found = cm.compare_baselines(cm.cureph(TRIAL, data, cure_time=None))
    direct = cm.cureph(TRIAL, data, cure_time=None, baseline="weibull").fit()
    assert len(found.table) == 24
    best = found.table.iloc[0]
    assert best[["baseline", "cure", "mixture"]].tolist() == ["weibull", True, True]
    assert_allclose(
        best[3:7].astype(float),
        [direct.llf, direct.aic, direct.bic, direct.predict(which="cure").mean()],
    )
    assert found.results["gamma", False].params.index.tolist() == ["hazard.treated"]
    assert "gompertz without cure. Warning" in str(found)

    first, second = cm.plots.fit(found, "treated", which="survival", until=30).figure.axes
    ends = [line.get_ydata()[-1] for line in second.lines[1:-1]]
    wanted = [
        each.predict({"treated": 1}, "survival", 30).squeeze()
        for each in found.results.values()
        if each.converged
    ]
    assert_allclose(ends, wanted, atol=1e-9)
    assert first.lines[-1].get_xdata()[0] == data["years"].max()
    times, hazards = cm.plots.fit(direct, "treated", which="hazard").lines[0].get_data()
    assert_allclose(
        hazards[20:100],
        direct.predict({"treated": 0}, "hazard", times[20:100]).squeeze(),
        rtol=2e-3,
    )
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"likelihood": "ghost"}, ["needs_step_baseline", "likelihood='ghost'"]),
        ({"tail_start": 15}, ["needs_step_baseline", "tail_start"]),
        ({"baseline": "lognormal"}, ["time_ratios_with_cure_time", "baseline='spline'"]),
        ({"spline_df": 2}, ["no_effect_alone", "spline_df"]),
        ({"baseline": "wiebull"}, ["bad_argument", "'weibull'"]),
        ({"baseline": "spline", "spline_df": 20}, ["too_few_times_for_spline", "spline_df=20"]),
    ],
)
def test_refusals(options, refusal):
    with refused(*refusal):
        fit(mixed(rounding=1), **{"baseline": "weibull"} | options)


def test_what_needs_the_other_kind_of_baseline_is_refused(data):
    res = fit(data, baseline="weibull")
    for call in (res.test_proportional_hazards, lambda: res.model.fit(accelerate=False)):
        with refused("needs_step_baseline"):
            call()
    with refused("needs_smooth_baseline"):
        fit(data).predict(which="hazard", times=5)
    with refused("event_at_zero"):
        cm.cureph("Surv(exit * (z1 < 5), event) ~ 1", data, cure_time=20, baseline="weibull")
    assert not hasattr(fit(data), "baseline_params")


def test_draws_that_are_at_odds_with_the_estimate_warn():
    options = {"cure_time": None, "baseline": "gompertz"}
    results = quietly(cm.cureph("Surv(FAILTIME, FAILCENS) ~ TRT", load("e1684.csv"), **options).fit)
    # This fit shows no cure, so one has to be assumed for there to be draws.
    means = results.standardize("TRT", which="mean", times=40, cured_after=40, all_cause=False)
    assert warned(means.draws, 100, rng=1)[1].keys() == {"draws_not_normal"}


def test_a_higher_maximum_that_the_search_finds_is_the_fit(monkeypatch):
    data = trial(80, 37, cured=(0.3, 0.6), end=(2, 8))
    model = cm.cureph(f"{TRIAL} + age", data, cure_time=None, baseline="spline")
    res = quietly(model.fit)
    assert res.converged
    assert_allclose(model.score(res.params), 0, atol=1e-3)
    monkeypatch.setattr("curemix._curves.smooth.rivals._MOST_TO_REFIT", 0)
    assert res.llf > quietly(model.fit).llf + 1
