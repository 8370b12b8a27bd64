"""What the development page says a new part takes: each is added here, and nothing else changes."""

import inspect
import pickle
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from brute_force import hessian, jacobian
from cohorts import FORMULA, fit, mixed, quietly
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import curemix as cm
from curemix._data.rows import COLUMNS, Column
from curemix._fitting.building import Options, study_from_formula
from curemix._fitting.fit import Fit
from curemix._hazards.curvature import BaselineCurvature
from curemix._hazards.hazard import Cumulative, FittedModel, Hazard, Reading
from curemix._inference.uncertainty import Uncertainty
from curemix._likelihood.objective import CONTINUOUS, LIKELIHOODS, Likelihood
from curemix._models.model import results_for, study_of
from curemix._models.results import fit_of
from curemix._risks.measures import MEASURES, Measure


def test_a_new_measure(data, monkeypatch):
    class TimeLost(Measure):
        is_timed = True

        def worth(self, moments, until):
            return until - moments

        def ceiling(self, until):
            return until

    monkeypatch.setitem(MEASURES, "lost", TimeLost("lost", "mean time lost"))
    pooled = cm.pool([fit(data), fit(data.eval("z1 = z1 + o1"))])
    lost, mean = (pooled.standardize("z2", which=w, times=15) for w in ("lost", "mean"))
    assert_allclose(15 - lost.risks[["risk", "ci_upper"]], mean.risks[["risk", "ci_lower"]])
    assert "mean time lost" in cm.plots.risk(lost).get_ylabel().replace("\n", " ")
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


@dataclass(frozen=True)
class Gompertz(Hazard):
    """``H = r exp(a) (exp(b t) - 1)``, with the parameters a and b."""

    a: float
    b: float
    lateness = 0.5

    @property
    def parameters(self):
        return np.array([self.a, self.b])

    def at(self, times, r):
        t, scale = np.clip(times, 0, 200), r * np.exp(self.a)
        value, one = scale * np.expm1(self.b * t), np.ones_like(t, dtype=int)
        return Cumulative(value, t < 0, value, [(one, value), (2 * one, (value + scale) * t)])

    def cuts(self, start, stop):
        return np.linspace(max(start, 0), stop, 1001)[1:]

    def log_survival(self, t, r):
        (_, value), (_, by_b) = self.at(t, r).by_baseline
        second = -np.array([[value, by_b], [by_b, by_b * t]])
        return Smooth(-value, -value, second[0], second[0], second)

    def log_hazard(self, t, eta):
        second = np.multiply.outer([[0, 0], [0, -1 / self.b**2]], np.ones_like(t))
        first = np.array([np.ones_like(t), 1 / self.b + t])
        return Smooth(eta + self.a + np.log(self.b) + self.b * t, 1.0, first, 0 * first, second)


class Smooth(Reading):
    def __init__(self, value, by_eta, first, with_eta, second):
        self.value, self.by_eta, self.by_eta_twice = value, by_eta, by_eta * np.ndim(by_eta)
        self.first, self.with_eta, self.second = first, with_eta, second

    def gradient(self, slope, columns=None):
        return (slope if columns is None else columns * slope) @ self.first.T

    def gradient_by_eta(self, slope, second, columns):
        return self.gradient(second * self.by_eta, columns) + (columns * slope) @ self.with_eta.T

    def curvature(self, slope, second):
        matrix = -(self.first * second) @ self.first.T - self.second @ slope
        return BaselineCurvature(np.zeros(2), np.zeros(2), (lambda change: change @ matrix,))

    def along(self, change):
        return change @ self.first


class WithTimes(Likelihood):
    """The solver's cohort keeps the times themselves, in place of positions among the jumps."""

    def prepare(self, rows, tail_start=None):
        cohort = super().prepare(rows)
        entry, exit, everyone = (
            rows.entry[cohort.order],
            rows.exit[cohort.order],
            slice(0, len(rows)),
        )
        times = {"entered": entry, "left": exit, "windows": exit[cohort.events]}
        return replace(cohort, **times, followed=everyone, informative=everyone)


def test_a_smooth_hazard_needs_no_change_to_risks_reports_or_inference(monkeypatch):
    data = mixed(censoring=(5, 40)).replace({"exit": {20: 26}})
    z, entry, exit = data[["z1", "z2"]].to_numpy() - [4, 0], data["entry"], data["exit"]

    def event_free(theta, z, t):
        p, r = 1 / (1 + np.exp(-theta[0] - z @ theta[1:3])), np.exp(z @ theta[3:5] + theta[5])
        susceptible = p * np.exp(-r * np.expm1(theta[6] * np.asarray(t)))
        return 1 - p + susceptible, susceptible * r * theta[6] * np.exp(theta[6] * np.asarray(t))

    def loglike(theta):
        survival, density = event_free(theta, z, exit)
        return np.log(
            np.where(data["event"], density, survival) / event_free(theta, z, entry)[0]
        ).sum()

    theta = minimize(lambda t: -loglike(t), [-1, 0, 0, 0, 0, -1, 0.1], method="Nelder-Mead").x
    for _ in range(10):
        theta -= np.linalg.solve(hessian(loglike, theta), jacobian(loglike, theta))
    covariance = np.linalg.inv(-hessian(loglike, theta))

    monkeypatch.setitem(
        LIKELIHOODS, "smooth", WithTimes("smooth", CONTINUOUS.event, CONTINUOUS.entry)
    )
    model = quietly(cm.cureph, FORMULA, data.eval("z1 = z1 - 4"), cure_time=None)
    study = replace(study_of(model), likelihood="smooth")
    fitted = FittedModel(theta[:5], Gompertz(*theta[5:]), np.zeros(2), 0.0)
    found = Fit(study, fitted, loglike(theta), None, "louis", "converged", (SimpleNamespace(),), ())
    assert found.analytic.evaluation.llf == pytest.approx(loglike(theta))
    res = results_for(model, Uncertainty(replace(found, cov_params=found.analytic.of_params())))
    assert_allclose(res.cov_params(), covariance[:5, :5], rtol=1e-4)

    new, grid = {"z1": z[:3, 0], "z2": z[:3, 1]}, np.linspace(0, 12, 2401)[1::2, None]
    for which, formula in {
        "survival": lambda theta: event_free(theta, z[:3], 12)[0],
        "mean": lambda theta: 12 * event_free(theta, z[:3], grid)[0].mean(axis=0),
    }.items():
        predicted, gradient = res.get_prediction(new, which, 12), jacobian(formula, theta)
        assert_allclose(predicted.predicted[12], formula(theta), rtol=1e-6)
        assert_allclose(
            predicted.se[12] ** 2, np.diag(gradient @ covariance @ gradient.T), rtol=1e-4
        )
    table = res.check_fit("z2", times=[8, 15])
    assert (table["difference"].abs() < 3 * table["se"]).all()
    assert "Latency" in str(res.summary())
    assert cm.results_table({"Smooth": res}, "z2", time=12).table["estimate"].notna().all()


def test_a_new_measure_keeps_its_meaning_beside_a_competing_cause(data, monkeypatch):
    monkeypatch.setitem(MEASURES, "new", Measure("new", "the risk again"))
    both = quietly(cm.competing_risks, fit(data), "(event == 0) & (exit < 20)")
    assert_allclose(both.predict(which="new"), both.predict())
