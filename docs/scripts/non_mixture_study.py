"""Check the non-mixture models: convergence without starting values, and coverage.

Usage: python docs/scripts/non_mixture_study.py [trials]. It writes one validation table.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from study_tools import covers, run_trials, write_table

import curemix as cm
from curemix._models.results import fit_of

RATES = pd.DataFrame({"age": range(110), "hazard": np.exp(0.09 * np.arange(110) - 10)})
TIMES = np.geomspace(1e-6, 1e3, 4000)
KNOTS = np.array([0.02, 0.7, 1.5, 4.0, 10.0])
LOG_ODDS_RATIO, LATENCY, AT = -0.6, 0.3, 2.0


def spline_survival(t):
    """Andersson's spline, with coefficients that make it much like a Weibull."""
    (first, *inner, last), x, log_failed = np.log(KNOTS), np.log(t), 0
    for gamma, knot in zip((-0.1328, 0.2709, -0.1091), inner, strict=True):
        share = (knot - first) / (last - first)
        cubes = [np.maximum(k - x, 0) ** 3 for k in (knot, last, first)]
        log_failed += gamma * (cubes[0] - share * cubes[1] - (1 - share) * cubes[2])
    return -np.expm1(log_failed)


# Each family's own 1 - F, and whether a latency term stretches its time.
FAMILIES = {
    "exponential": (stats.expon(scale=1.2).sf, False),
    "weibull": (stats.weibull_min(1.4, scale=1.8).sf, False),
    "gompertz": (stats.gompertz(0.8, scale=2.5).sf, False),
    "spline": (spline_survival, False),
    "lognormal": (stats.lognorm(0.7, scale=1.1).sf, True),
    "loglogistic": (stats.fisk(2.8, scale=1.1).sf, True),
    "gamma": (stats.gamma(2, scale=0.7).sf, True),
    "gengamma": (stats.gengamma(2.5, 0.9, scale=0.45).sf, True),
}
TRIALS = dict.fromkeys(FAMILIES, 400) | {"gengamma": 200}


def failed(family, t, treated):
    survival, is_stretched = FAMILIES[family]
    ratio = np.exp(LATENCY * treated)
    with np.errstate(over="ignore"):
        return 1 - (survival(t / ratio) if is_stretched else survival(t) ** ratio)


def patients(rng, family, intercept, with_background, is_monthly):
    """From 300 to 600 patients, in years. Some may enter late. Age affects only other deaths."""
    size = int(300 * 2 ** rng.random())
    treated, age = rng.integers(0, 2, size), rng.integers(50, 80, size)
    # The event comes when the cumulative hazard, -log(cure) * F, passes an exponential draw.
    needed = rng.exponential(size=size) / np.logaddexp(0, intercept + LOG_ODDS_RATIO * treated)
    arms = [np.interp(needed, failed(family, TIMES, arm), TIMES, right=np.inf) for arm in (0, 1)]
    time, end = np.choose(treated, arms), np.minimum(rng.uniform(6, 12, size), KNOTS[-1])
    entry = rng.choice([0, 1]) * rng.random(size) * (rng.random(size) < 0.5)
    if with_background:
        hazards = RATES["hazard"].to_numpy()[age[:, None] + np.arange(12)]
        waits = rng.exponential(size=hazards.shape) / hazards
        time = np.minimum(time, np.where(waits < 1, np.arange(12) + waits, np.inf).min(axis=1))
    if is_monthly:
        entry, time, end = (
            np.floor(12 * entry) / 12,
            np.ceil(12 * time) / 12,
            np.floor(12 * end) / 12,
        )
    columns = {"entry": entry, "exit": np.minimum(time, end), "event": time <= end}
    return pd.DataFrame(columns).assign(treated=treated, age=age).query("entry < exit")


def one_trial(rng, family):
    """A fit that gives no interval counts as a miss."""
    intercept, unit = rng.uniform(-0.5, 1.5), rng.choice([1, 12, 365.25])
    with_background, is_monthly = rng.random(2) < (0.5, 0.25)
    data = patients(rng, family, intercept, with_background, is_monthly)
    table = cm.LifeTable(RATES, age="age", units_per_year=unit)
    res = cm.cureph(
        "Surv(entry, exit, event) ~ treated + age",
        data.assign(entry=unit * data["entry"], exit=unit * data["exit"]),
        cure_time=None,
        mixture=False,
        baseline=family,
        latency="treated",
        background=table if with_background else None,
    ).fit()
    cure, coefficients = expit(-intercept - LOG_ODDS_RATIO), res.summary_frame()
    survival = cure ** failed(family, AT, 1)

    def predicted(*question, **options):
        found = res.get_prediction({"treated": 1, "age": 65}, *question, **options)
        return found.summary_frame().iloc[0]

    return {
        "Converged": bool(res.converged),
        "Cure unproven": fit_of(res).is_cure_unproven,
        "Covers: odds ratio": covers(coefficients.loc["incidence.treated"], LOG_ODDS_RATIO),
        "Covers: latency ratio": covers(coefficients.loc["latency.treated"], LATENCY),
        "Covers: cure": covers(predicted("cure"), cure),
        "Covers: survival": covers(predicted("survival", unit * AT, all_cause=False), survival),
        "Covers: uncured": covers(predicted("latency", unit * AT), (survival - cure) / (1 - cure)),
    }


def rates_of(family):
    """Each family has its own stream of random numbers, so their errors do not go together."""

    def trial(rng):
        return one_trial(rng.spawn(len(FAMILIES))[list(FAMILIES).index(family)], family)

    return {"Cohorts": TRIALS[family]} | run_trials(trial, trials=TRIALS[family])


if __name__ == "__main__":
    write_table("non_mixture", pd.DataFrame({name: rates_of(name) for name in FAMILIES}).T)
