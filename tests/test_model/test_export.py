"""Exported parameters, put through the manual's own formulas, give the package's curves."""

import doctest
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import mixed, quietly, refused, trial
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import curemix as cm
from curemix._curves.smooth.families import FAMILIES

PAGE = Path(__file__).parents[2] / "docs" / "export.rst"
NEW = pd.DataFrame({"arm": [0, 1], "x": [-1.0, 2.0], "site": ["a", "b"]})
DAYS = np.array([30.0, 400.0, 1100.0])
KINDS = {"mixture": {}, "non_mixture": {"mixture": False}, "none": {"cure": False}}


@pytest.fixture(scope="module")
def manual():
    """The functions of the manual's page, and nothing else of it."""
    scope = {"np": np}
    for example in doctest.DocTestParser().get_examples(PAGE.read_text()):
        if example.source.startswith(("def ", "from ")):
            exec(example.source, scope)
    return scope


def patients(n=300, seed=2):
    data = trial(n, seed).eval("exit = 365 * exit").eval("x = (age - 65) / 10")
    return data.assign(site=np.where(data.index % 2, "a", "b"), w=1 + data.index % 3)


def fitted(data, baseline, **options):
    model = cm.cureph(
        "Surv(exit, event) ~ arm + x", data, cure_time=None, baseline=baseline, **options
    )
    return quietly(model.fit)


def rebuilt(manual, res, params, baseline, kind, row, times):
    """One subject's survival. Of the results, only the exported numbers are read."""
    own, clock = {}, res.full_params.attrs
    knots = res.knots if baseline == "spline" else None
    if isinstance(clock["start"], dict):
        clock = {name: each[row["site"]] for name, each in clock.items()}
        knots = None if knots is None else knots.loc[row["site"]].to_numpy()
    for name, value in params.items():
        own[name.removeprefix("baseline.").removesuffix(f"[{row.get('site')}]")] = value

    def predictor(part):
        return sum(
            own.get(f"{part}.{column}", 0) * row[column] for column in row.index.drop("site")
        )

    u = own.get("incidence.Intercept", 0) + own.get("intercept_shift", 0) + predictor("incidence")
    name = "cure_spline" if (baseline, kind) == ("spline", "non_mixture") else baseline
    extra = [] if knots is None else [manual["clock"](knots, **clock)]
    x = manual["clock"](times, **clock)
    survival = manual[name](x, predictor("latency") + predictor("hazard"), own, *extra)
    return survival if kind == "none" else manual[kind](survival, u)


def assert_rebuilds(manual, res, baseline, kind, new=NEW, times=DAYS):
    params, covariance = res.full_params, res.cov_params(full=True)
    assert covariance.index.equals(params.index)
    assert_allclose(params[res.params.index], res.params)
    assert_allclose(
        covariance.loc[res.params.index, res.params.index], res.cov_params(), 1e-6, 1e-9
    )
    factor, wanted = np.linalg.cholesky(covariance), res.get_prediction(new, "survival", times)
    for i, row in new.iterrows():

        def curve(z, row=row):
            return rebuilt(manual, res, params + factor @ z, baseline, kind, row, times)

        assert_allclose(curve(np.zeros(len(params))), wanted.predicted.loc[i], rtol=1e-8)
        errors = np.linalg.norm(
            approx_fprime(np.zeros(len(params)), curve, 1e-5, centered=True), axis=1
        )
        assert_allclose(errors, wanted.se.loc[i], rtol=1e-4)


def quick_or_slow(baseline, kind):
    is_quick = (baseline, kind) in (
        ("weibull", "mixture"),
        ("spline", "non_mixture"),
        ("gamma", "none"),
    )
    return pytest.param(baseline, kind, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(
    ("baseline", "kind"), [quick_or_slow(b, k) for b in FAMILIES for k in KINDS]
)
def test_the_manual_rebuilds_each_curve_and_its_errors(manual, baseline, kind):
    data = patients()
    if kind == "none":
        data = data.query("event == 1")
    assert_rebuilds(manual, fitted(data, baseline, **KINDS[kind]), baseline, kind)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixture", "non_mixture"])
@pytest.mark.parametrize("baseline", ["weibull", "spline", "lognormal"])
def test_draws_from_the_exported_covariance_have_the_errors_of_predictions(manual, baseline, kind):
    res = fitted(patients(1500), baseline, **KINDS[kind])
    params, factor = res.full_params, np.linalg.cholesky(res.cov_params(full=True))
    z = np.random.default_rng(0).normal(size=(20_000, len(params)))
    draws = pd.DataFrame(z @ factor.T, columns=params.index) + params
    for time in DAYS[1:]:
        drawn = rebuilt(manual, res, draws, baseline, kind, NEW.iloc[1], time)
        wanted = res.get_prediction(NEW[1:], "survival", time).summary_frame()["se"].item()
        assert drawn.std() == pytest.approx(wanted, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_strata_with_robust_errors_and_a_later_start(manual, baseline, kind):
    data = patients(600) if kind != "none" else patients(600).query("event == 1")
    res = fitted(data, baseline, strata="site", weights="w", start_time=10, **KINDS[kind])
    assert_rebuilds(manual, res, baseline, kind)
    before = res.cov_params(full=True)
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).cov_params(full=True), before, 1e-6, 1e-9)


@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_the_stretched_clock_of_an_observed_cure(manual, baseline):
    data = mixed().eval("entry = entry + 2").eval("exit = exit + 2")
    model = cm.cureph("Surv(entry, exit, event) ~ z2", data, cure_time=22, baseline=baseline)
    res = quietly(model.fit)
    assert res.full_params.attrs == {"start": data["entry"].min(), "cure_time": 22}
    new = pd.DataFrame({"z2": [0, 1], "site": "a"})
    assert_rebuilds(manual, res, baseline, "mixture", new, np.array([5.0, 12.0, 21.0]))


@pytest.mark.slow
def test_a_bootstrap_and_pooled_fits_export_their_own_covariance():
    data = patients(500)
    fits = [fitted(data.assign(x=data["x"] + k * np.sin(data.index)), "weibull") for k in (0, 1, 2)]
    pooled, values = cm.pool(fits), pd.DataFrame([each.full_params for each in fits])
    assert_allclose(pooled.full_params, values.mean())
    within = sum(each.cov_params(full=True) for each in fits) / 3
    assert_allclose(pooled.cov_params(full=True), within + 4 / 3 * values.cov())
    assert_allclose(pooled.cov_params(full=True).iloc[:5, :5], pooled.cov_params(), 1e-6)

    resampled = fits[0].bootstrap(200, rng=0, progress=False)
    resampled.remove_data()
    covariance = resampled.cov_params(full=True)
    assert_allclose(covariance.iloc[:5, :5], resampled.cov_params())
    assert_allclose(np.diag(covariance) ** 0.5, np.diag(fits[0].cov_params(full=True)) ** 0.5, 0.2)
    assert_allclose(fits[0].profile().cov_params(full=True), fits[0].cov_params(full=True))


def test_what_cannot_be_exported():
    data = patients()
    step = fitted(data, "step")
    assert not hasattr(step, "full_params")
    assert not hasattr(step, "knots")
    with refused("needs_smooth_baseline"):
        step.cov_params(full=True)
    with refused("conflicting_arguments", "full=True"):
        step.cov_params(column=0, full=True)
    with refused("cannot_export"):
        fitted(data.eval("event = event * arm"), "weibull", latency="1").cov_params(full=True)
    with refused("strata_within_clusters"):
        clusters = np.where(data["site"] == "a", data.index % 40 + 1, 50)
        fitted(data, "exponential", strata="site", groups=clusters).cov_params(full=True)


@pytest.mark.slow
def test_splines_are_exported_only_if_their_parameters_have_one_meaning():
    data = patients()
    away = fitted(data, "spline", mixture=False, latency="age")
    middle = data.query("event == 1")["age"].median()
    with refused("reference_not_zero", f"I(age - {middle:g})"):
        away.cov_params(full=True)
    centred = fitted(data, "spline", mixture=False, latency=f"I(age - {middle})")
    assert_allclose(centred.full_params[:4], away.params, rtol=1e-5)

    tables = data, data.assign(exit=data["exit"] + (data.index % 10 == 0) * data["event"] * 30)
    with refused("tables_differ", "knots="):
        cm.pool([fitted(table, "spline") for table in tables]).cov_params(full=True)
    knots = [5, 300, 600, 1500]
    assert cm.pool([fitted(t, "spline", knots=knots) for t in tables]).knots.tolist() == knots


def test_the_warnings_of_a_fit_go_with_its_parameters():
    data = trial(600, cured=(0, 0), shape=1, end=(0.3, 1.4))
    res = quietly(cm.cureph("Surv(exit, event) ~ 1", data, cure_time=None, baseline="weibull").fit)
    for exported in res.full_params, res.cov_params(full=True), res.baseline_params:
        assert exported.attrs["warnings"] == res.summary_frame().attrs["warnings"]
