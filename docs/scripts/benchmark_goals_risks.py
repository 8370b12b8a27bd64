"""Work that follows a fit, on simulated data. Each task is measured against that fit.

A task takes a number of subjects, builds its data, and returns two calls to time: the fit, and the
work. They use only what release 0.2.0 has, unless ``options`` ask for more.
"""

import numpy as np
import pandas as pd

import curemix as cm

PATIENTS, WOMEN = 600, 60_000
# Fifty years of weekly cycles, in months.
CYCLES = np.arange(1, 2601) * 12 / 52
WEEKS = np.linspace(0, 20, 51)
RATES = pd.DataFrame({"age": range(111)}).eval("hazard = exp(0.09 * age - 10)")


def trial(n, whole_ages=True):
    """Two arms, with times in months. The new drug cures more patients, and delays the others."""
    rng = np.random.default_rng(3)
    new, age, end = rng.integers(0, 2, n), rng.uniform(50, 76, n), rng.uniform(66, 96, n)
    age = np.floor(age) if whole_ages else age
    cured = rng.random(n) < np.where(new, 0.35, 0.20)
    disease = np.where(cured, np.inf, np.where(new, 22, 17) * rng.weibull(1.4, n))
    other = 12 * np.log1p(0.09 * rng.exponential(size=n) / np.exp(0.09 * age - 10)) / 0.09
    death = np.minimum(other, disease)
    return pd.DataFrame(
        {"arm": new, "age": age, "os": np.minimum(death, end), "died": death <= end}
    )


def trial_fit(n, whole_ages=True, terms="arm", baseline="weibull", **options):
    """The call that fits the trial, with a life table."""
    data, population = trial(n, whole_ages), cm.LifeTable(RATES, age="age", units_per_year=12)
    options |= {"cure_time": None, "baseline": baseline, "background": population}
    return lambda: cm.cureph(f"Surv(os, died) ~ {terms}", data, **options).fit()


def all_cause_survival(n=PATIENTS, **options):
    fit = trial_fit(n, **options)
    results = fit()
    return fit, lambda: results.standardize("arm", which="survival", times=CYCLES, all_cause=True)


def all_cause_draws(n=PATIENTS, **options):
    fit, standardize = all_cause_survival(n, **options)
    cycles = standardize()
    return fit, lambda: cycles.draws(1000, rng=1)


def lifetime_mean(n=PATIENTS, which="mean", **options):
    """The mean over fifty years. ``which`` may also be "life lost"."""
    fit = trial_fit(n, **options)
    results = fit()
    return fit, lambda: results.standardize("arm", which=which, times=600, all_cause=True)


def pregnancies(n):
    """Pregnancies on daily times, with terminations. Half are split at the start of a drug."""
    options = {"incidence": (-1.5, 0, 0.5), "entry": (3, 12), "censoring": (8, 60)}
    data = cm.simulation.simulate(n, rng=0, rounding=1 / 7, **options)
    rng, left = np.random.default_rng(1), (data["event"] == 0) & (data["exit"] < 20)
    data = data.assign(id=range(n), other=1 * (left & (rng.random(n) < 0.5)))
    periods = pd.DataFrame({"id": range(0, n, 2), "stop": np.nan})
    periods["start"] = rng.integers(0, 140, len(periods)) / 7
    options = {"start": "start", "stop": "stop", "outcome": ["event", "other"]}
    return cm.split_at_exposure(data, periods, **options)


def _standardised(n, competes, times):
    data = pregnancies(n)

    def fit():
        formula = "Surv(entry, exit, event) ~ z1 + z2 + exposed"
        return cm.cureph(formula, data, cure_time=20, id="id").fit()

    results = cm.competing_risks(fit(), "other") if competes else fit()
    return fit, lambda: results.standardize("exposed", times=times)


def standardised_curve(n=WOMEN):
    return _standardised(n, False, WEEKS)


def competing_shares(n=WOMEN):
    return _standardised(n, True, None)


def curve_of_shares(n=WOMEN):
    return _standardised(n, True, WEEKS)


# For each: the task, its usual number of subjects, and the most fits that it should take.
GOALS = {
    "all-cause survival for 2,600 cycles": (all_cause_survival, PATIENTS, 10),
    "1,000 draws of that": (all_cause_draws, PATIENTS, 30),
    "a standardised curve": (standardised_curve, WOMEN, 4),
    "competing shares": (competing_shares, WOMEN, 8),
    "a curve of shares": (curve_of_shares, WOMEN, 16),
}
