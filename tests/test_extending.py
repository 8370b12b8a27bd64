"""What the development page says a new part takes: each is added here, and nothing else changes."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
from cohorts import FORMULA, fit, quietly
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm
from curemix._curves.smooth.families import FAMILIES, ProportionalHazards
from curemix._data.rows import COLUMNS, Column
from curemix._fitting.building import Options, study_from_formula
from curemix._inference.uncertainty import Uncertainty
from curemix._models.model import results_for, study_of
from curemix._models.results import fit_of
from curemix._risks.kinds import Measure
from curemix._risks.measures import MEASURES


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
    assert_allclose(15 - lost.risks[["lost", "ci_upper"]], mean.risks[["mean", "ci_lower"]])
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


def test_a_new_family_is_a_few_lines(data, monkeypatch):
    class Rayleigh(ProportionalHazards):
        n_shapes = 0

        def logs(self, x, shapes):
            return 2 * np.log(x), np.log(2 * x)

        def textbook(self, location, shapes, unit):
            return {"rate": np.exp(location) / unit**2}

    monkeypatch.setitem(FAMILIES, "rayleigh", Rayleigh)
    res = fit(data, "1", baseline="rayleigh", cure=False, cure_time=None)
    rate = data["event"].sum() / (data["exit"] ** 2 - data["entry"] ** 2).sum()
    assert_allclose(
        res.baseline_params.loc["rate"], [rate, rate / np.sqrt(data["event"].sum())], rtol=1e-6
    )
    assert_allclose(res.predict(data[:1], "hazard", 5), 2 * rate * 5, rtol=1e-6)


def test_a_new_measure_keeps_its_meaning_beside_a_competing_cause(data, monkeypatch):
    monkeypatch.setitem(MEASURES, "new", Measure("new", "the risk again"))
    both = quietly(cm.competing_risks, fit(data), "(event == 0) & (exit < 20)")
    assert_allclose(both.predict(which="new"), both.predict())
