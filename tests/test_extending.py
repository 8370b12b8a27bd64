"""What the development page says a new part takes: each is added here, and nothing else changes."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest
from brute_force import hessian, jacobian
from cohorts import FORMULA, fit, quietly, trial
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm
from curemix._curves.curve import Curve
from curemix._curves.forms import FORMS
from curemix._curves.smooth.cohort import EXACT
from curemix._curves.smooth.evaluation import by_differences
from curemix._curves.smooth.families import FAMILIES, ProportionalHazards
from curemix._curves.smooth.form import SmoothForm
from curemix._curves.smooth.likelihood import SmoothLikelihood
from curemix._data.rows import COLUMNS, Column
from curemix._fitting.building import Options, study_from_formula
from curemix._inference.scales import LOG, NONE
from curemix._inference.uncertainty import Uncertainty
from curemix._models.likelihood_model import study_of
from curemix._models.results import fit_of, results_for
from curemix._risks.course import ALL_COMPETING, EVENT
from curemix._risks.kinds import Integral, TimeReached, ValueAtTime
from curemix._risks.measures import MEASURES, RISK


class Odds(ValueAtTime):
    scale = LOG

    def of_subjects(self, course, times):
        survival = course.log_event_free(times).exp()
        return (1 - survival) / survival


class LogSurvival(ValueAtTime):
    scale = NONE

    def of_subjects(self, course, times):
        return course.log_event_free(times)


class TimeLost(Integral):
    def integrand(self, course, times):
        return course.log_event_free(times).one_minus_exp()


class TimeLostToEvent(Integral):
    def integrand(self, course, times):
        return course.risk(EVENT, times)


class TimeLessOthers(Integral):
    def integrand(self, course, times):
        return course.risk(None, times) - course.risk(ALL_COMPETING, times)


class TimeToAnyEvent(TimeReached):
    rising = replace(RISK, cause=None)


NEW_MEASURES = [
    Odds("odds", "odds of the event"),
    LogSurvival("log", "log of the survival"),
    TimeLost("lost", "mean time lost"),
    TimeToAnyEvent("first", "time to any event"),
]


def every_kind_of_results(data, **options):
    data = data.eval("other = (event == 0) & (exit < 20)")
    fits = [quietly(fit, table, **options) for table in (data, data.eval("z1 = z1 + o1"))]
    yield from (fits[0], fits[0].profile(), fits[0].bootstrap(5, rng=0, progress=False))
    yield from (cm.pool(fits), quietly(cm.competing_risks, fits[0], "other"))
    yield pickle.loads(pickle.dumps(fits[0]))


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["step", "weibull"])
def test_a_new_measure_of_each_kind(baseline, data, monkeypatch):
    for measure in NEW_MEASURES:
        monkeypatch.setitem(MEASURES, measure.name, measure)
    for results in every_kind_of_results(data, baseline=baseline):
        lost, mean = (results.standardize("z2", which=w, times=15) for w in ("lost", "mean"))
        assert_allclose(15 - lost.risks[["lost", "ci_upper"]], mean.risks[["mean", "ci_lower"]])
        assert "mean time lost" in cm.plots.risk(lost).get_ylabel().replace("\n", " ")

        cause = "neither" if isinstance(results, cm.CompetingRisks) else "event"
        first = results.standardize("z2", which="first", q=0.1).risks
        median = results.standardize("z2", which="median", q=0.1, cause=cause).risks
        assert_allclose(first.iloc[:, 2:], median.iloc[:, 2:])

        odds, survival, log = (
            results.get_prediction(data[:2], which, 15).summary_frame()
            for which in ("odds", "survival", "log")
        )
        assert_allclose(1 / (1 + odds["predicted"]), survival["predicted"])
        # Five refits give each scale its own spread, and tables are pooled on each scale.
        if "bootstrap" not in str(results.summary()):
            assert_allclose(1 / (1 + odds["ci_upper"]), survival["ci_lower"])
            assert_allclose(log["se"], survival["se"] / survival["predicted"], rtol=0.05)
        assert_allclose(log["ci_lower"] + log["ci_upper"], 2 * log["predicted"])
    pyplot.close("all")


@pytest.mark.parametrize("baseline", ["step", "weibull"])
def test_an_integral_of_a_share_has_the_same_error_by_either_route(baseline, data, monkeypatch):
    for measure in TimeLostToEvent("direct", "time lost"), TimeLessOthers("indirect", "time lost"):
        monkeypatch.setitem(MEASURES, measure.name, measure)
    data = data.eval("other = (event == 0) & (exit < 20)")
    both = quietly(cm.competing_risks, fit(data, baseline=baseline), "other")
    routes = "direct", "indirect"
    averaged = [both.standardize("z2", which=which, times=15).risks.iloc[:, 2:] for which in routes]
    own = [both.get_prediction(data[:2], which, 15).summary_frame() for which in routes]
    assert_allclose(*averaged, rtol=1e-5)
    assert_allclose(*own, rtol=1e-5)
    times = np.linspace(0, 15, 3001)
    shares = both.predict(data[:2], times=(times[1:] + times[:-1]) / 2)
    assert_allclose(own[0]["predicted"], 15 * shares.mean(axis=1), rtol=1e-3)


class GeometricCurve(Curve):
    """A cure from a geometric number of causes: ``1 / G = 1 + exp(u) (1 - S)``."""

    def log_event_free(self, covariates, times):
        failed = self.log_baseline_survival(covariates, times).one_minus_exp()
        return -(1 + self.log_odds(covariates).exp() * failed).log()

    def log_hazard(self, covariates, times):
        log_density = self.log_baseline_hazard(covariates, times)
        log_density += self.log_baseline_survival(covariates, times)
        return self.log_odds(covariates) + log_density + self.log_event_free(covariates, times)


class GeometricLikelihood(SmoothLikelihood):
    """This one is for exact times."""

    curve_type = GeometricCurve

    def log_likelihood(self, cohort, baseline, u, eta, shapes):
        entry, exit = (
            -np.log1p(-np.exp(u) * np.expm1(baseline.log_survival_at(t)(eta, shapes)))
            for t in (cohort.entry, cohort.exit)
        )
        log_hazard = u + baseline.log_density_at(cohort.exit)(eta, shapes) + exit
        return exit - entry + np.where(cohort.kind == EXACT, log_hazard, 0)

    def of_rows(self, cohort, parameters):
        return by_differences(self.log_likelihood, cohort, parameters)


class GeometricForm(SmoothForm):
    likelihood_type = GeometricLikelihood


@pytest.mark.slow
def test_a_new_form_of_curve(monkeypatch):
    monkeypatch.setitem(FORMS, "geometric", GeometricForm("weibull"))
    data = trial(300, 1).assign(entry=0.0, z2=lambda d: d["arm"], z1=lambda d: d["age"] / 10 - 6)
    data["o1"], options = np.sin(data.index) / 5, {"baseline": "geometric", "cure_time": None}
    res = fit(data, latency="z2", **options)

    def log_event_free(theta, t):
        log_scale, shape = theta[-1] - theta[3] * data["z2"] / theta[-2], theta[-2]
        u = theta[0] + theta[1] * data["z1"] + theta[2] * data["z2"]
        return -np.log(1 + np.exp(u) * (1 - np.exp(-((t / np.exp(log_scale)) ** shape))))

    def llf(theta):
        t = data["exit"]
        hazard = (log_event_free(theta, t - 1e-4 * t) - log_event_free(theta, t + 1e-4 * t)) / (
            2e-4 * t
        )
        return log_event_free(theta, t).sum() + np.log(hazard[data["event"] == 1]).sum()

    shape, scale = res.baseline_params["estimate"]
    theta = np.array([*res.params, shape, np.log(scale)])
    covariance = np.linalg.inv(-hessian(llf, theta))
    assert res.llf == pytest.approx(llf(theta), abs=1e-4)
    assert_allclose(jacobian(llf, theta), 0, atol=1e-3)
    assert_allclose(res.bse, np.sqrt(np.diag(covariance))[:4], rtol=1e-3)
    found = res.get_prediction(which="survival", times=2)
    gradient = jacobian(lambda theta: np.exp(log_event_free(theta, 2)).to_numpy(), theta)
    assert_allclose(found.predicted[2], np.exp(log_event_free(theta, 2)))
    assert_allclose(found.se[2] ** 2, (gradient @ covariance * gradient).sum(axis=1), rtol=1e-3)
    slope = (log_event_free(theta, 2 - 1e-5) - log_event_free(theta, 2 + 1e-5)) / 2e-5
    assert_allclose(res.predict(which="hazard", times=2)[2], slope, rtol=1e-6)

    for results in every_kind_of_results(data, latency="z2", **options):
        for asked in ({"times": 2}, {"which": "mean", "times": 5}, {"which": "median", "q": 0.3}):
            risks = quietly(results.standardize, "z2", **asked).risks.iloc[:, 2:].to_numpy()
            assert (risks[:, 2] < risks[:, 0]).all()
            assert (risks[:, 0] < risks[:, 3]).all()
        assert results.check_fit("z2")["difference"].abs().max() < 0.1
        assert "geometric" in str(results.summary())
        assert cm.plots.fit(results, "z2").lines
    pyplot.close("all")


def test_a_new_column(data, monkeypatch):
    monkeypatch.setitem(COLUMNS, "dose", Column())
    data.loc[0, "w"] = np.nan
    defaults = {name: p.default for name, p in inspect.signature(cm.cureph).parameters.items()}
    options = Options.of(defaults | {"cure_time": 20, "start_time": 3, "dose": "w"})
    study = study_from_formula(FORMULA, None, data, {}, options)
    res = pickle.loads(pickle.dumps(cm.CurePH._from_study(study).fit()))
    assert res.counts["dropped_missing"] == 1
    assert_allclose(study_of(res.model).rows.options["dose"], data["w"][res.predict().index])
    assert "dose='w'" in str(res.summary())


def test_a_new_kind_of_uncertainty(res):
    class Doubled(Uncertainty):
        errors = "doubled"

        @property
        def covariance(self):
            return 4 * self.fit.cov_params

        def estimate(self, quantity, others):
            found = super().estimate(quantity, others)
            covariance = None if found.covariance is None else 4 * found.covariance
            return replace(found, se=2 * found.se, covariance=covariance)

    doubled = results_for(res.model, Doubled(fit_of(res)))
    for each in (doubled, cm.pool([doubled] * 2)):
        assert_allclose(each.summary_frame()["se"], 2 * res.bse)
        assert_allclose(each.get_prediction().se, 2 * res.get_prediction().se)
        assert_allclose(
            each.standardize("z2").contrasts["se"], 2 * res.standardize("z2").contrasts["se"]
        )
        assert "doubled" in str(each.summary())
        assert "doubled errors" in cm.results_table({"Doubled": each}, "z2").notes[1]
    doubled.remove_data()
    assert_allclose(doubled.bse, 2 * res.bse)


@pytest.mark.slow
def test_a_new_family_is_a_few_lines(data, monkeypatch):
    class Rayleigh(ProportionalHazards):
        n_shapes = 0

        def logs(self, x, shapes):
            return 2 * np.log(x), np.log(2 * x)

        def unconstrained(self, location, shapes, unit):
            return {"log_rate": location - 2 * np.log(unit)}

    monkeypatch.setitem(FAMILIES, "rayleigh", Rayleigh)
    res = fit(data, "1", baseline="rayleigh", cure=False, cure_time=None)
    rate = data["event"].sum() / (data["exit"] ** 2 - data["entry"] ** 2).sum()
    assert_allclose(
        res.baseline_params.loc["rate"], [rate, rate / np.sqrt(data["event"].sum())], rtol=1e-6
    )
    assert_allclose(res.predict(data[:1], "hazard", 5), 2 * rate * 5, rtol=1e-6)
    model = cm.cureph("Surv(exit, event) ~ arm", trial(200), cure_time=None, baseline="rayleigh")
    lines = quietly(cm.plots.fit, quietly(cm.compare_baselines, model)).lines[1:]
    assert len({line.get_color() for line in lines}) == len(FAMILIES) == 9
    pyplot.close("all")
