"""The non-mixture cure model, against reference values and a likelihood written out by hand."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from brute_force import hessian, jacobian
from cohorts import DATA, RATES, SURV, assert_same_fit, findings, load, quietly, refused, trial
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import curemix as cm
from curemix._curves.tracked import gradient_of_each
from curemix._models.results import fit_of

REGISTRY = json.loads((DATA / "registry.json").read_text())


def as_case(case):
    options = case["model"]
    marks = pytest.mark.slow if options.get("mixture", True) else ()
    return pytest.param(case, marks=marks, id="-".join(map(str, options.values())))


@pytest.mark.parametrize("case", [as_case(case) for case in REGISTRY])
def test_the_fits_of_a_registry_match_the_reference(case):
    options = dict(case["model"])
    if options["background"]:
        options["background"] = cm.LifeTable(load(options["background"]), age="age")
    res = quietly(cm.cureph(data=load(case["data"]), **options).fit)
    assert_allclose(res.params, case["params"], rtol=0, atol=1e-5)
    assert_allclose(res.bse, case["bse"], rtol=1e-4)
    assert res.llf == pytest.approx(case["llf"], abs=1e-5)
    assert res.aic == pytest.approx(2 * case["n_parameters"] - 2 * case["llf"], abs=1e-4)
    values, errors = case.get("net_survival_at_5") or case["survival_at_5"]
    net = {"all_cause": False} if options["background"] else {}
    found = res.get_prediction(case["rows"], "survival", 5, **net).summary_frame()
    assert_allclose(found["predicted"], values, rtol=0, atol=1e-5)
    assert_allclose(found["se"], errors, rtol=1e-4)
    if "knots" in case:
        assert_allclose(res.knots, case["knots"], rtol=1e-7)


def fitted(data, terms="arm", **options):
    surv = SURV if "entry" in data else "Surv(exit, event)"
    options = {"cure_time": None, "baseline": "weibull", "mixture": False} | options
    return quietly(cm.cureph(f"{surv} ~ {terms}", data, **options).fit)


def central_differences(function, at):
    return approx_fprime(at, function, 1e-5, centered=True)


def untidy_trial():
    """Delayed entry, rounded times, some wider windows, background hazards, counts and offsets."""
    data, rng = trial(250, 4, other_deaths=True), np.random.default_rng(0)
    data["exit"] = np.ceil(8 * data["exit"]) / 8
    data["entry"] = data["exit"] * rng.uniform(0, 0.5, 250) * (data.index % 2)
    is_undated = (data["event"] == 1) & (data.index % 5 == 0)
    data["after"] = (0.7 * data["exit"]).where(is_undated)
    data["b"], data["f"] = np.exp(0.09 * data["age"] - 10), 1 + data.index % 3
    return data.assign(o1=rng.normal(0, 0.2, 250), o2=rng.normal(0, 0.2, 250))


def weibull_failed(t, own, knots):
    return -np.expm1(-((t / own[1]) ** own[0]))


def andersson_failed(t, gammas, knots):
    """The backward basis of their paper, without its linear term."""
    (first, *inner, last), x, total = np.log(knots), np.log(t + 1e-30), 0
    for gamma, knot in zip(gammas, inner, strict=True):
        share = (knot - first) / (last - first)
        cubes = [np.maximum(k - x, 0) ** 3 for k in (knot, last, first)]
        total = total + gamma * (cubes[0] - share * cubes[1] - (1 - share) * cubes[2])
    return np.exp(total)


@pytest.mark.parametrize(
    ("baseline", "failed"), [("weibull", weibull_failed), ("spline", andersson_failed)]
)
def test_the_fit_is_the_maximum_of_the_likelihood_as_written(baseline, failed):
    data = untidy_trial()
    options = {"event_after": "after", "background": "b", "freq_weights": "f"}
    options |= {"offset": "o1", "latency_offset": "o2", "baseline": baseline}
    knots = [0.1, 1.2, 2.5, 6] if baseline == "spline" else None
    res, column = fitted(data, knots=knots, **options), {k: v.to_numpy() for k, v in data.items()}
    start = np.where(data["after"].isna(), column["exit"] - 1 / 8, column["after"])
    start = np.maximum(start, column["entry"])

    def llf(theta):
        cure = 1 / (1 + np.exp(theta[0] + theta[1] * column["arm"] + column["o1"]))
        ratio = np.exp(theta[2] * column["arm"] + column["o2"])

        def survival(t):
            return cure ** (1 - (1 - failed(t, theta[3:], knots)) ** ratio)

        exit, b = column["exit"], column["b"]
        dying = survival(start) - survival(exit) * np.exp(-b * (exit - start))
        each = np.where(column["event"], dying, survival(exit)) / survival(column["entry"])
        return column["f"] @ np.log(each)

    theta = np.append(res.params, res.baseline_params["estimate"])
    errors = np.append(res.bse, res.baseline_params["se"])
    assert res.llf == pytest.approx(llf(theta), abs=1e-8)
    assert_allclose(jacobian(llf, theta) * errors, 0, atol=1e-4)
    assert_allclose(np.diag(np.linalg.inv(-hessian(llf, theta))) ** 0.5, errors, rtol=1e-4)


@pytest.fixture(scope="module")
def weibull():
    return fitted(trial(300, 1))


def test_the_uncured_and_the_hazards_follow_from_the_curve(weibull):
    new, times = {"arm": [0, 1]}, np.array([0.01, 1.0, 3.0])
    cure, survival = weibull.predict(new, "cure"), weibull.predict(new, "survival", times)
    wanted = survival.sub(cure, axis=0).div(1 - cure, axis=0)
    assert_allclose(weibull.predict(new, "latency", times), wanted)

    curve, rows = fit_of(weibull).curve, fit_of(weibull).study.rows.take(np.arange(5)).covariates
    # By time 40 the survival of the uncured is far below the rounding error of G.
    times = np.array([[0.01], [1.0], [40.0]])
    for own in curve, curve.of_uncured():
        fall = own.log_event_free_since(rows, times * (1 - 1e-6), times * (1 + 1e-6)).value
        assert_allclose(np.exp(own.log_hazard(rows, times).value), -fall / (2e-6 * times), 1e-6)
        for name in "log_event_free", "log_hazard":
            tracked = getattr(own, name)(rows, times)
            found = gradient_of_each(tracked.derivatives(), np.arange(own.size), (3, 5))
            moved = central_differences(
                lambda step, own=own, name=name: getattr(own.moved(step), name)(
                    rows, times
                ).value.ravel(),
                np.zeros(own.size),
            )
            assert_allclose(found.reshape(own.size, -1).T, moved, rtol=1e-5, atol=1e-7)
    assert (curve.of_uncured().log_event_free(rows, times).value[-1] < -50).all()


def test_the_reports_do_not_speak_of_a_mixture_or_of_a_ratio_among_cases(weibull):
    summary = str(weibull.summary())
    assert summary.split()[0] == "Non-mixture"
    assert "among those" not in summary
    texts = [text.get_text() for text in cm.plots.forest(weibull).texts]
    pyplot.close("all")
    assert not any("cases" in text for text in texts)
    table = cm.results_table({"Crude": weibull}, "arm")
    assert "among" not in str(table)
    assert "Non-mixture timing ratio" in table.to_frame().columns
    assert f"{np.exp(weibull.params['latency.arm']):.2f}" in str(table)


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"baseline": "step"}, ["needs_smooth_baseline", "mixture=False"]),
        ({"cure_time": 5}, ["cure_is_observed", "cure_time=None"]),
        ({"cure": False}, ["needs_cure", "mixture=False"]),
        ({"knots": [1, 2, 3]}, ["no_effect_alone", "knots"]),
        *(
            ({"baseline": "spline", "knots": knots}, ["bad_knots"])
            for knots in ([1, 20], [2, 1, 20], [0, 1, 20], [0.1, 1, 2], [0.1, 15, 20], "abc", 3)
        ),
        ({"baseline": "spline", "knots": [0.1, np.nan, 20]}, ["bad_knots"]),
        ({"baseline": "spline", "knots": {0: [0.1, 1, 20]}}, ["bad_knots", "strata"]),
        ({"baseline": "spline", "knots": {0: [0.1, 1, 20]}, "strata": "arm"}, ["bad_knots", 1]),
        ({"baseline": "spline", "knots": [0.1, 1, 20], "spline_df": 4}, ["conflicting_arguments"]),
    ],
)
def test_refusals(options, refusal):
    with refused(*refusal):
        fitted(trial(60), "1", **options)


def test_a_mixture_and_a_non_mixture_are_neither_tested_nor_pooled_together(weibull):
    mixture = fitted(trial(300, 1), "1", mixture=True)
    with refused("fits_not_comparable", "mixture="):
        weibull.compare_lr_test(mixture)
    with refused("tables_differ", "mixture="):
        cm.pool([weibull, fitted(trial(300, 1), mixture=True)])


@pytest.mark.slow
@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.parametrize("strata", [None, "arm"])
def test_a_fit_s_knots_give_the_same_fit_again(mixture, strata):
    data, options = trial(400, 3), {"baseline": "spline", "mixture": mixture, "strata": strata}
    res = fitted(data, "1", spline_df=2, **options)
    again = pickle.loads(pickle.dumps(fitted(data, "1", knots=res.knots, **options)))
    assert_same_fit(again, res, 1e-5)
    assert again.aic == pytest.approx(res.aic)
    assert_allclose(again.knots, res.knots)
    assert np.shape(res.knots) == (2,) * bool(strata) + (3 if mixture else 4,)
    other = fitted(
        data, "age", knots=np.array(res.knots).reshape(-1, 4 - mixture)[0] * 1.2, **options
    )
    with refused("fits_not_comparable", "knots="):
        other.compare_lr_test(res)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["weibull", "spline", "loglogistic"])
def test_strata_alone_fit_the_arms_apart(baseline):
    data = trial(500, 5)
    whole = fitted(data, "1", strata="arm", baseline=baseline)
    apart = [fitted(own, "1", baseline=baseline) for _, own in data.groupby("arm")]
    assert whole.aic == pytest.approx(sum(each.aic for each in apart))
    for arm, each in enumerate(apart):
        for which in "survival", "latency", "hazard":
            ours, theirs = (r.get_prediction({"arm": arm}, which, [1, 3]) for r in (whole, each))
            assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-4)
    drawn = whole.get_prediction({"arm": [0, 1]}, "survival", 2)
    assert_allclose(drawn.draws(1000, rng=0).std(axis=0), np.ravel(drawn.se), rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_split_rows_counts_and_periods_give_the_same_fit(baseline):
    data = trial(300, 6).assign(entry=0.0, id=range(300), f=np.arange(300) % 2 + 1)
    res = fitted(data, latency="arm + age", baseline=baseline, freq_weights="f")
    repeated = data.loc[data.index.repeat(data["f"])]
    assert_same_fit(res, fitted(repeated, latency="arm + age", baseline=baseline), 1e-5)

    early, late = data.assign(exit=1.0, event=0), data.assign(entry=1.0)
    goes_on = data["exit"] > 1
    split = pd.concat([data[~goes_on], early[goes_on], late[goes_on]], ignore_index=True)
    options = {"baseline": baseline, "latency": "1"}
    assert_same_fit(fitted(split, id="id", **options), fitted(data, **options), 1e-5)
    split = split.eval("before = arm * (entry == 0)").eval("after = arm * (entry == 1)")
    by_hand = fitted(split, "before + after", id="id", **options)
    by_period = fitted(data, periods={"arm": [1]}, **options)
    assert_allclose(by_period.params, by_hand.params, rtol=1e-5)
    first = by_hand.predict({"before": 1, "after": 0}, "survival", 1).squeeze()
    second = by_hand.predict({"before": 0, "after": 1}, "survival", 3, given=1).squeeze()
    resampled = by_period.bootstrap(60, rng=0, progress=False)
    for each in by_period, pickle.loads(pickle.dumps(resampled)):
        found = each.get_prediction({"arm": 1}, "survival", 3).summary_frame().iloc[0]
        assert found["predicted"] == pytest.approx(first * second)
        assert found["se"] == pytest.approx(0.04, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_every_analysis_keeps_the_form(baseline):
    data = trial(400, 7).assign(site=lambda d: d.index % 60)
    data["other"] = (data["event"] == 1) & (data.index % 4 == 0)
    data["event"] = data["event"].astype(bool) & ~data["other"]
    res = fitted(data, "arm + age", baseline=baseline)
    wanted = res.standardize("arm", times=2).risks
    kinds = [res.profile(), res.bootstrap(100, rng=0, progress=False), cm.pool([res, res])]
    for options in {"groups": "site"}, {"penalty": "logf"}, {"penalty": "firth"}:
        kinds.append(fitted(data, "arm + age", baseline=baseline, **options))
    for each in kinds:
        risks = pickle.loads(pickle.dumps(each)).standardize("arm", times=2).risks
        assert_allclose(risks["risk"], wanted["risk"], rtol=0.02)
        assert_allclose(risks["se"], wanted["se"], rtol=0.25)
        assert_allclose(each.conf_int().iloc[1], res.conf_int().iloc[1], atol=0.12)
        assert "on-mixture" in str(each.summary())

    smaller = res.model.drop("age").fit()
    assert_same_fit(smaller, fitted(data, baseline=baseline), 1e-5)
    statistic = res.compare_lr_test(smaller)[0]
    assert statistic == pytest.approx(res.lr_test_terms().table.loc["age", "statistic"], abs=1e-4)
    assert_same_fit(cm.backward_select(res.model, keep="arm").results, smaller, 1e-5)
    plain = fitted(data, "arm + age", baseline=baseline, cure=False, mixture=True)
    assert quietly(res.without_cure).llf == pytest.approx(plain.llf)

    both = quietly(cm.competing_risks, res, "other")
    alone = fitted(data.eval("event = other"), "arm + age", baseline=baseline, latency="1")
    assert_allclose(both.competing.params, alone.params, rtol=1e-4)
    shares = [both.predict(data[:2], times=9, cause=c) for c in ("event", "competing", "neither")]
    assert_allclose(sum(shares), 1, rtol=1e-4)


@pytest.mark.slow
def test_knots_long_after_the_deaths_from_the_disease_are_refused_and_better_ones_given():
    """The default knots gave a latency log ratio of 0.6. The arms differ only in their cure."""
    data = trial(2000, shape=2.5, end=(12, 20), other_deaths=True)
    options = {"baseline": "spline", "background": cm.LifeTable(RATES, age="age")}
    with refused("knots_too_late") as caught:
        fitted(data, **options)
    knots = json.loads(re.search(r"knots=(\[.*?\])", caught.value.words)[1])
    res = fitted(data, knots=knots, **options)
    assert res.converged
    cure = res.predict(pd.DataFrame({"arm": [0, 1]}), "cure")
    assert_allclose(cure, [0.3, 0.45], atol=0.04)
    # The data are a mixture, so the arms' F differ a little, as a Weibull non-mixture shows too.
    weibull = fitted(data, background=options["background"])
    assert_allclose(res.params, weibull.params, atol=0.08)


@pytest.mark.slow
def test_the_spline_never_has_a_negative_hazard():
    """Here so few die late of the disease that the last slope would fall below 0."""
    data = trial(600, 4, other_deaths=True)
    table = cm.LifeTable(RATES, age="age")
    res = fitted(data, baseline="spline", background=table, latency="1")
    assert res.converged
    assert "spline_slope_at_zero" in findings(res)
    survival = res.predict({"arm": 1}, "survival", np.linspace(0.1, 15, 150), all_cause=False)
    assert (np.diff(survival) < 1e-15).all()
    assert np.isfinite(np.linalg.cholesky(res.cov_params(full=True))).all()
    # Some resamples need that slope, and their searches must be able to leave its bound.
    resampled = res.bootstrap(100, rng=0, progress=False)
    assert resampled.cov_params(full=True).iloc[-1, -1] > 1e-8
    assert not resampled.bootstrap_failures


def test_the_spline_cures_at_its_last_knot_even_if_an_event_ends_follow_up():
    data = trial(150, 2)
    data.loc[data["exit"].idxmax(), "event"] = 1
    res = fitted(data, "1", baseline="spline")
    last = res.knots[-1]
    assert last == pytest.approx(1.05 * data["exit"].max())
    cure = res.predict(data[:1], "cure").item()
    assert_allclose(res.predict(data[:1], "survival", [last, 100]), cure)
    with refused("no_susceptible_left"):
        res.predict(data[:1], "latency", 100, given=last + 1)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["weibull", "spline", "lognormal"])
def test_a_cohort_without_cure_is_not_said_to_have_one(baseline):
    data = trial(400, 1, cured=(0, 0), end=(1, 3))
    assert {"cure_not_shown", "nobody_cured", "rival_maximum"} & set(
        findings(fitted(data, baseline=baseline))
    )


@pytest.mark.slow
def test_dates_are_drawn_alike_for_every_form():
    data = trial(200).assign(
        after=lambda d: (d["exit"] / 2).where(d["event"] * (d.index % 5 == 0) > 0)
    )
    options = {"event_after": "after", "cure_time": None, "m": 2, "rng": 0, "progress": False}
    ours, plain = (
        quietly(cm.impute_dates, "Surv(exit, event) ~ arm", data, **options, **own)
        for own in ({"baseline": "spline", "mixture": False, "knots": [0.1, 1, 9]}, {})
    )
    assert_allclose(ours[0]["exit"], plain[0]["exit"])


@pytest.mark.slow
def test_the_comparison_has_the_non_mixture_models(weibull):
    data, knots = trial(300, 1), [0.1, 1, 2.5, 8]
    spline = fitted(data, baseline="spline", knots=knots)
    compared = pickle.loads(pickle.dumps(cm.compare_baselines(spline.model, ["weibull", "spline"])))
    table = compared.table.set_index(["baseline", "cure", "mixture"])
    assert len(table) == 6
    legend = cm.plots.fit(compared).figure.legends[0]
    pyplot.close("all")
    styles = {(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}
    assert len(styles) == len({text.get_text() for text in legend.get_texts()}) > 5
    for name, direct in {"weibull": weibull, "spline": spline}.items():
        assert_same_fit(compared.results[name, "non-mixture"], direct, 1e-5)
        cure = direct.predict(which="cure").mean()
        assert_allclose(
            table.loc[(name, True, False), ["aic", "cure_fraction"]].astype(float),
            [direct.aic, cure],
        )
    mixture = fitted(data, baseline="spline", mixture=True, spline_df=2)
    assert_same_fit(compared.results["spline", True], mixture, 1e-5)
