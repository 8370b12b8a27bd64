"""Check the choices that a fit makes by itself.

Usage: python docs/scripts/defaults_study.py [trials]. It writes three validation tables.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from study_tools import covers, run_trials, write_table

import curemix as cm

SURV = "Surv(entry, exit, event)"


def clinics_trial(rng, clinics):
    """The exposure is given to whole clinics, and does nothing."""
    clinic = np.arange(600) % clinics
    event = rng.random(600) < expit(-1 + rng.normal(0, 0.5, clinics)[clinic])
    data = pd.DataFrame({"exit": np.where(event, rng.integers(1, 20, 600), 20), "event": event})
    data = data.assign(x=clinic % 2, clinic=clinic)
    formula, options = "Surv(exit, event) ~ x", {"cure_time": 20, "groups": "clinic"}
    res, curves = (
        cm.cureph(formula, data, **options).fit(),
        cm.risk_curves(formula, data, **options),
    )
    return {
        "Rejects: the odds ratio": res.pvalues["incidence.x"] < 0.05,
        "Rejects: the term, over both parts": res.wald_test_terms().table["pvalue"]["x"] < 0.05,
        "Rejects: the difference between curves": curves.contrasts()["pvalue"][0] < 0.05,
    }


def hidden_trial(rng, likelihood):
    """Events come so early that most are hidden. Times are exact."""
    design = {"incidence": (0, 0, 1.2), "latency": (0.5, 0.3), "entry": 8, "censoring": None}
    data = cm.simulation.simulate(400, **design, rng=rng)
    res = cm.cureph(f"{SURV} ~ z1 + z2", data, cure_time=20, likelihood=likelihood).fit()
    frame, truth = res.summary_frame(), [*design["incidence"], *design["latency"]]
    pairs = zip(frame.iterrows(), truth, strict=True)
    return {f"Covers: {name}": covers(row, true) for (name, row), true in pairs}


def yearly_trial(rng, likelihood):
    """The uncured fail at Weibull times of shape and scale 1.5, which are known to the year."""
    time = np.where(rng.random(1000) < 0.3, np.inf, 1.5 * rng.weibull(1.5, 1000))
    end = rng.integers(6, 12, 1000)
    data = pd.DataFrame({"exit": np.minimum(np.ceil(time), end), "event": time <= end})
    options = {"cure_time": None, "baseline": "weibull", "likelihood": likelihood}
    res = cm.cureph("Surv(exit, event) ~ 1", data, **options).fit()
    survival = res.get_prediction(data[:1], "survival", 1).summary_frame().iloc[0]
    return {
        "Mean shape": res.baseline_params["estimate"]["shape"],
        "Covers: survival to one year": covers(survival, 0.3 + 0.7 * np.exp(-((1 / 1.5) ** 1.5))),
    }


if __name__ == "__main__":
    clinics = {f"{n} clinics": run_trials(clinics_trial, n, trials=500) for n in (6, 12, 40)}
    write_table("few_clusters", clinics)
    write_table(
        "hidden_events", {k: run_trials(hidden_trial, k, trials=500) for k in ("auto", "ghost")}
    )
    write_table(
        "yearly_times", {k: run_trials(yearly_trial, k, trials=300) for k in ("auto", "continuous")}
    )
