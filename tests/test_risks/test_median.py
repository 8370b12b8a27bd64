"""The median and other quantiles, and the average of the subjects as they are."""

import pickle

import numpy as np
import pytest
from cohorts import RATES, fit, load, mixed, quietly, refused, trial, uncensored_after
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import curemix as cm

LIMITS = ["ci_lower", "ci_upper"]
TRIAL = trial(500, 4, cured=(0.2, 0.7))


def on_trial(terms="arm", data=TRIAL, **options):
    return quietly(cm.cureph(f"Surv(exit, event) ~ {terms}", data, cure_time=None, **options).fit)


def test_a_quantile_and_its_error_are_those_of_a_separate_program():
    table = cm.LifeTable(load("life_table.csv"), age="age")
    res = on_trial("late", load("cancer.csv"), baseline="weibull", background=table)
    rows = {"late": [0, 1], "age": [70, 70], "sex": [1, 1]}
    found = res.get_prediction(rows, "median", q=0.3, all_cause=False).summary_frame()
    assert_allclose(found["predicted"], [2.77270432, 0.73696679], rtol=1e-5)
    assert_allclose(found["se"], [0.24498913, 0.03978959], rtol=1e-4)
    half = 1.959964 * found["se"] / found["predicted"]
    assert_allclose(np.log(found["ci_upper"] / found["predicted"]), half, rtol=1e-6)
    # By default other deaths count, as they do in the risk by that time.
    for row, time in enumerate(res.predict(rows, "median")):
        assert res.predict(rows, times=time).iloc[row, 0] == pytest.approx(0.5, abs=1e-6)


def test_a_standardised_median_is_that_of_the_average_curve():
    res = on_trial("arm + age", baseline="exponential", cure=False)
    log_rate, age = np.log(res.baseline_params["estimate"].item()), TRIAL["age"].to_numpy()

    def medians(theta, counts):
        def survival(t, arm):
            rates = np.exp(theta[0] * arm + theta[1] * age + theta[2])
            return np.average(np.exp(-rates * t), weights=counts)

        return np.array(
            [brentq(lambda t, a=a: survival(t, a) - 0.5, 0, 99, xtol=1e-14) for a in (0, 1)]
        )

    theta, ones = np.append(res.params, log_rate), np.ones(len(age))
    design = np.column_stack([TRIAL[["arm", "age"]], ones])
    information = design.T * (np.exp(design @ theta) * TRIAL["exit"].to_numpy()) @ design
    gradient = approx_fprime(theta, lambda theta: medians(theta, ones), centered=True)
    sampling = approx_fprime(ones, lambda counts: medians(theta, counts), 1e-5)
    covariance = gradient @ np.linalg.solve(information, gradient.T) + sampling @ sampling.T
    found = res.standardize("arm", which="median")
    assert_allclose(found.risks["median"], medians(theta, ones), rtol=1e-8)
    assert_allclose(found.risks["se"] ** 2, np.diag(covariance), rtol=1e-4)
    assert found.contrasts["se"][0] ** 2 == pytest.approx([-1, 1] @ covariance @ [-1, 1], rel=1e-4)


def first_times(curves, column, q):
    reached = curves[curves[column] >= q]
    return reached["time"].iloc[0] if len(reached) else np.inf


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_a_step_curves_limits_are_read_off_its_own(alpha):
    data = mixed(2500)
    res, q = fit(data), 0.15
    times = np.unique([*data["exit"][data["event"] == 1], 20])
    assert len(times) > 300
    new = data[:12]
    curves = res.get_prediction(new, times=times).summary_frame(alpha).groupby(level=0)
    columns = ["predicted", "ci_upper", "ci_lower"]
    expected = [[first_times(curve, column, q) for column in columns] for _, curve in curves]
    found = res.get_prediction(new, "median", q=q).summary_frame(alpha)
    assert_allclose(found[["predicted", *LIMITS]], expected)
    assert found["se"].isna().all()
    assert np.isinf(expected).any()

    curves = res.standardize("z2", times=times, alpha=alpha).risks.groupby("level")
    columns[0] = "risk"
    expected = [[first_times(curve, column, q) for column in columns] for _, curve in curves]
    averaged = res.standardize("z2", which="median", q=q, alpha=alpha)
    assert_allclose(averaged.risks[["median", *LIMITS]], expected)
    assert averaged.contrasts["estimate"][0] == expected[1][0] - expected[0][0]
    assert averaged.contrasts[[*LIMITS, "pvalue"]].isna().all(axis=None)


def test_without_covariates_a_step_median_is_kaplan_meiers():
    data = trial(201, cured=(0, 0), end=(50, 60))
    res = on_trial("1", data, cure=False, likelihood="grouped")
    assert res.predict(data[:1], "median").item() == data["exit"].median()


@pytest.mark.slow
def test_a_bootstrap_gives_a_contrast_of_step_medians_its_interval():
    data = trial(500, 1, cured=(0.05, 0.3))
    step = on_trial(data=data).bootstrap(200, rng=0, progress=False)
    found = step.standardize("arm", which="median")
    smooth = on_trial(data=data, baseline="weibull").standardize("arm", which="median")
    assert_allclose(found.risks["se"], smooth.risks["se"], rtol=0.5)
    assert_allclose(found.contrasts[LIMITS], smooth.contrasts[LIMITS], atol=0.25)


@pytest.mark.parametrize("baseline", ["step", "weibull"])
def test_a_median_that_is_never_reached_is_infinite(baseline):
    res = on_trial(baseline=baseline)
    risk = expit(res.params.iloc[:2].sum())
    found = res.standardize("arm", which="median")
    assert np.isfinite(found.risks.loc[0, ["median", *LIMITS]].astype(float)).all()
    assert np.isinf(found.risks.loc[1, ["median", *LIMITS]].astype(float)).all()
    assert "never_reached" in found.risks.attrs["codes"]
    assert found.contrasts[LIMITS].isna().all(axis=None)
    assert "inf" in str(found)
    ax = cm.plots.risk(found)
    assert ax.lines[0].get_ydata()[1] == ax.get_yticks()[-1] < ax.get_ylim()[1]
    assert ax.get_yticklabels()[-1].get_text() == "\N{INFINITY}"
    pyplot.close("all")
    # Just beyond the risk ever, the data still allow a finite time.
    near = res.get_prediction({"arm": 1}, "median", q=risk + 0.01).summary_frame().iloc[0]
    assert near["predicted"] == near["ci_upper"] == np.inf
    at_limit = res.get_prediction({"arm": 1}, times=near["ci_lower"]).conf_int()[0, 1]
    assert at_limit == pytest.approx(risk + 0.01, abs=0.005)


def test_near_its_plateau_a_smooth_curve_may_never_reach_the_target():
    res = on_trial(baseline="weibull")
    ever = res.standardize("arm").risks.iloc[1]
    q = (ever["risk"] + ever["ci_lower"]) / 2
    averaged = res.standardize("arm", which="median", q=q)
    own = res.get_prediction({"arm": 1}, "median", q=q).summary_frame().iloc[0]
    assert averaged.risks["ci_upper"][1] == own["ci_upper"] == np.inf
    assert np.isfinite(own[["predicted", "se"]]).all()
    at_limit = res.get_prediction({"arm": 1}, times=own["ci_lower"]).conf_int()[0, 1]
    assert at_limit == pytest.approx(q, abs=0.002)
    assert averaged.contrasts[[*LIMITS, "pvalue"]].isna().all(axis=None)


def test_the_wide_interval_of_a_tiny_early_risk_gives_no_early_limit():
    res = fit(mixed(), baseline="weibull")
    q = res.standardize("z2").risks["ci_upper"].max() + 0.02
    assert np.isinf(res.standardize("z2", which="median", q=q).risks[LIMITS]).all(axis=None)


@pytest.mark.parametrize("baseline", ["step", "gompertz"])
def test_no_limit_lies_before_the_given_time(baseline):
    res = on_trial(cure=False, baseline=baseline)
    found = quietly(res.get_prediction, {"arm": 1}, "median", given=50)
    assert found.conf_int().min() >= 50


def test_a_median_beyond_the_end_of_a_cox_curve_is_only_known_to_be_later():
    found = on_trial(cure=False).get_prediction({"arm": 1}, "median").summary_frame().iloc[0]
    assert found[["predicted", *LIMITS]].tolist() == [np.inf, TRIAL["exit"].max(), np.inf]


@pytest.mark.parametrize("cause", ["event", "competing", "neither"])
def test_with_a_competing_cause_it_is_the_time_at_which_a_share_is_reached(cause):
    data = mixed(censoring=(5, 45)).eval("other = (event == 0) & (exit < 20)")
    both = quietly(cm.competing_risks, fit(data, baseline="weibull"), "other")
    new, given = data[:3].assign(z1=3), np.array([1.0, 2, 3])
    found = both.get_prediction(new, "median", given=given, q=0.05, cause=cause)
    for row, time in enumerate(found.predicted):
        times = time * np.array([1 - 1e-4, 1, 1 + 1e-4])
        share = both.get_prediction(new[row : row + 1], times=times, given=given[row], cause=cause)
        early, value, late = share.predicted.iloc[0]
        assert value == pytest.approx(0.95 if cause == "neither" else 0.05, abs=1e-6)
        rate = abs(late - early) / (2e-4 * time)
        assert found.se[row] == pytest.approx(share.se.iloc[0, 1] / rate, rel=1e-2)


def test_a_pickled_step_median_keeps_its_limits(res, data):
    found = res.get_prediction(data[:3], "median", q=0.1)
    copy = pickle.loads(pickle.dumps(found))
    assert copy.summary_frame().equals(found.summary_frame())
    with refused("needs_the_fit", "alpha=0.1"):
        copy.summary_frame(0.1)
    title = pickle.loads(pickle.dumps(res.standardize("z2", which="median", q=0.1))).summary().title
    assert "10%" in title


def test_what_a_median_cannot_mean_is_refused(res, data):
    for arguments, refusal in [
        ({"which": "median", "times": 5}, ["conflicting_arguments", "times="]),
        ({"which": "median", "q": 50}, ["bad_argument", "q", 50]),
        ({"which": "median", "q": [0.25, 0.5]}, ["bad_argument", "q"]),
        ({"q": 0.25}, ["no_effect_alone", "q="]),
    ]:
        for ask in (res.predict, res.standardize):
            with refused(*refusal):
                ask(**arguments)
    with_tail = quietly(fit, uncensored_after(data, 10), tail_start=10)
    risks = with_tail.predict(data[:1], times=[10, 20]).iloc[0]
    with refused("inside_tail", "tail_start=10"):
        with_tail.predict(data[:1], "median", q=risks.mean())


def test_without_a_variable_the_subjects_are_averaged_as_they_are(res, data):
    own, entering = (
        res.predict(times=[9, 20]),
        res.predict(which="cure") / res.predict(which="cure", given="entry"),
    )
    found = res.standardize(times=[9, 20])
    assert_allclose(found.risks["risk"], np.average(own, axis=0, weights=1 / entering))
    assert found.risks["level"].tolist() == ["all", "all"]
    assert found.contrasts.empty
    by_site = res.standardize(times=9, by="site", population="sample")
    assert_allclose(by_site.risks["risk"], own[9].groupby(data["site"]).mean())
    assert_allclose(res.standardize(times=9, data=data[:7]).risks["risk"], own[9][:7].mean())
    for each in (found, by_site, res.standardize()):
        assert f"{each.risks['risk'][0]:.4f}" in str(each)
        assert cm.plots.risk(each).lines
    pyplot.close("all")
    with refused("needs_variable", "during="):
        res.standardize(during=(3, 5))


def test_the_average_of_a_saturated_model_has_the_binomial_error():
    data = mixed(entry=None, censoring=None)
    found, risk = fit(data, "z2").standardize().risks.iloc[0], data["event"].mean()
    assert found["risk"] == pytest.approx(risk)
    assert found["se"] == pytest.approx(np.sqrt(risk * (1 - risk) / len(data)), rel=1e-3)


def test_an_average_without_a_variable_counts_each_subjects_other_deaths():
    data = trial(300, other_deaths=True)
    res = on_trial(data=data, baseline="weibull", background=cm.LifeTable(RATES, age="age"))
    found = res.standardize(which="survival", times=5).risks["survival"]
    assert_allclose(found, res.predict(which="survival", times=5).mean())
