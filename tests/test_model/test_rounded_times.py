"""A smooth baseline on times that were recorded by the year, with or without background."""

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, load, mixed, prints, quietly, refused, trial, warned
from numpy.testing import assert_allclose
from scipy.special import expit

import curemix as cm

SMOOTH = {"cure_time": None, "baseline": "weibull"}


def fit(data, **options):
    return cm.cureph("Surv(exit, event) ~ arm", data, **SMOOTH | options).fit()


def by_year(data, shift=0.0, censoring=np.floor):
    exit = np.where(data["event"], np.ceil(data["exit"]) - shift, censoring(data["exit"]))
    return data.assign(exit=exit)


@pytest.mark.parametrize("rounded", [{}, {"shift": 0.5}, {"censoring": np.asarray}])
def test_yearly_times_recover_the_shape_and_the_scale(rounded):
    res = fit(by_year(trial(10_000), **rounded))
    assert res.likelihood == "grouped"
    assert_allclose(res.baseline_params["estimate"], [1.5, 1.5], atol=0.05)
    assert "window of 1 that" in str(res.summary())


def test_middles_of_years_and_counts_give_the_fit_of_their_ends():
    data = by_year(trial(600))
    assert_allclose(fit(by_year(trial(600), 0.5)).params, fit(data).params, rtol=1e-6)
    counted = data.groupby(["exit", "event", "arm"]).size().reset_index(name="n")
    assert_allclose(fit(counted, freq_weights="n").params, fit(data).params, rtol=1e-6)


def test_days_over_years_are_exact_enough():
    data = trial(4000)
    res = fit(data.assign(exit=np.ceil(365 * data["exit"])))
    assert res.counts["events"] > 2 * res.counts["event_times"]
    assert res.likelihood == "continuous"


def test_times_that_were_rounded_down_are_refused():
    data = trial(300)
    with refused("event_at_zero"):
        fit(data.assign(exit=np.floor(data["exit"])))


@pytest.mark.parametrize(("units_per_year", "zero"), [(1, 0.5), (1, 0.01), (12, 0.5)])
def test_zeros_that_were_moved_are_refused(units_per_year, zero):
    data = trial(2000)
    data["exit"] = np.floor(units_per_year * data["exit"]).replace(0, zero)
    with refused("moved_zeros", zero):
        fit(data)
    assert quietly(fit, data, likelihood="continuous").nobs == 2000


def test_the_remedy_for_times_rounded_to_the_nearest_year():
    data = trial(10_000).round({"exit": 0}).eval("exit = exit + event / 2")
    data["after"] = (data["exit"] - 1).clip(lower=0).where(data["event"] == 1)
    res, warnings = warned(fit, data, event_after="after")
    assert_allclose(res.baseline_params["estimate"], [1.5, 1.5], atol=0.05)
    assert not warnings


def test_exact_times_can_be_asked_for():
    assert fit(by_year(trial(3000)), likelihood="continuous").baseline_params.iloc[0, 0] > 1.9
    options = SMOOTH | {"cure": False, "likelihood": "continuous"}
    model = cm.cureph(f"{SURV} ~ 1", mixed(rounding=1), **options)
    assert "coarse_times" in warned(model.fit)[1]


def test_a_registry_with_yearly_times_matches_its_reference():
    """The values are from a separate maximiser of the windows' likelihood."""
    rates = cm.LifeTable(load("life_table.csv"), age="age")
    res = cm.cureph(
        "Surv(year, event) ~ late", load("cancer.csv"), background=rates, **SMOOTH
    ).fit()
    assert_allclose(res.llf, -3189.26860689, atol=1e-6)
    assert_allclose(res.params, [-0.44059325, 1.22742758, 0.60837781], atol=1e-6)
    assert_allclose(res.bse, [0.07280208, 0.11175519, 0.08995429], rtol=1e-5)
    net = res.get_prediction({"late": [0, 1]}, "survival", 5, all_cause=False)
    assert_allclose(net.predicted[5], [0.62976147, 0.3161294], atol=1e-6)
    assert_allclose(net.se[5], [0.01559326, 0.01816831], rtol=1e-4)


def test_windows_with_a_column_of_hazards_against_the_formula():
    data = by_year(trial(500, other_deaths=True)).eval("b = exp(0.09 * (age + exit) - 10)")
    is_wide = (data["event"] == 1) & (data["exit"] > 2) & (data.index % 2 == 0)
    data["after"] = (data["exit"] - 2).where(is_wide)
    res = fit(data, background="b", event_after="after")
    (shape, scale), (a0, a1, beta) = res.baseline_params["estimate"], res.params

    def net_survival(t):
        p = expit(a0 + a1 * data["arm"])
        return 1 - p + p * np.exp(-((t / scale) ** shape) * np.exp(beta * data["arm"]))

    start, stop = data["after"].fillna((data["exit"] - 1).clip(lower=0)), data["exit"]
    dying = net_survival(start) - net_survival(stop) * np.exp(-data["b"] * (stop - start))
    assert_allclose(res.llf, np.log(dying.where(data["event"] == 1, net_survival(stop))).sum())


def test_a_family_that_cannot_be_fitted_does_not_stop_the_comparison():
    data = trial(400, shape=0.8)
    data = data.assign(exit=2 * np.ceil(data["exit"] / 2))
    compared = cm.compare_baselines(fit(data).model, ["weibull", "spline"])
    assert compared.table.groupby("baseline")["llf"].count().to_dict() == {
        "spline": 0,
        "weibull": 3,
    }
    with refused("too_few_times_for_spline") as caught:
        fit(data, baseline="spline")
    assert prints(compared, caught.value.words)
    assert pd.isna(compared.table["aic"].iloc[-1])


MONTH = 1 / 12
THREE_IN_A_HUNDRED = cm.LifeTable(pd.DataFrame({"age": range(111), "hazard": 0.03}), age="age")


def period_analysis(window=1, n=200_000):
    """Patients seen in the last ``window`` years of a registry. Two in five are cured."""
    rng = np.random.default_rng(0)
    disease = np.where(rng.random(n) < 0.4, np.inf, 2 * rng.weibull(1.1, n))
    death, end = np.minimum(disease, rng.exponential(1 / 0.03, n)), rng.uniform(0, 12, n)
    data = pd.DataFrame({"entry": (end - window).clip(min=0), "exit": np.minimum(death, end)})
    data = data.assign(event=death <= end, age=60).query("entry < exit")
    return data.assign(exit=np.ceil(data["exit"] / MONTH) * MONTH)


def net_fit(data, **options):
    options = SMOOTH | {"background": THREE_IN_A_HUNDRED} | options
    return cm.cureph(f"{SURV} ~ 1", data, **options).fit()


def has_remark(res):
    return "rounded_censoring" in res.summary_frame().attrs["codes"]


@pytest.mark.parametrize("background", [THREE_IN_A_HUNDRED, "hazard", None])
def test_rounded_censoring_beside_exact_entries_is_refused(background):
    data = period_analysis(n=3000).assign(hazard=0.03)
    with refused("rounded_censoring", "event_after="):
        net_fit(data, background=background)


def test_net_survival_and_a_comparison_of_baselines_refuse_it_too():
    data = period_analysis(n=3000)
    with refused("rounded_censoring"):
        cm.risk_curves(f"{SURV} ~ 1", data, background=THREE_IN_A_HUNDRED)
    with refused("rounded_censoring"):
        cm.compare_baselines(cm.cureph(f"{SURV} ~ 1", data, cure_time=None), ["weibull"])


def test_the_middles_of_months_give_the_true_cure_fraction():
    data = period_analysis()
    res = net_fit(data.assign(exit=data["exit"] - MONTH / 2 * ~data["event"]))
    assert_allclose(expit(-res.params.iloc[0]), 0.4, atol=0.006)
    assert not has_remark(res)


def test_rounded_censoring_is_a_remark_where_it_may_be_real():
    data = period_analysis(n=3000)
    opens = np.maximum(data["exit"] - MONTH, data["entry"]).where(data["event"])
    assert has_remark(quietly(net_fit, data.assign(opens=opens), event_after="opens"))
    assert has_remark(net_fit(data.assign(entry=np.floor(data["entry"] / MONTH) * MONTH)))
    # A start time puts every entry inside a year, although none was recorded more finely.
    assert has_remark(fit(by_year(trial(600)), start_time=0.4))


def test_months_do_not_matter_in_long_follow_up():
    assert not has_remark(net_fit(period_analysis(window=8, n=3000)))
