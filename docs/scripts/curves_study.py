"""Coverage of the curves' median, restricted mean and net survival, and the log-rank test's size.

The two arms of each simulated cohort are alike, so every contrast is truly nil.
"""

import numpy as np
import pandas as pd
from scipy import integrate, stats
from study_tools import covers, run_trials, write_table

import curemix as cm

FORMULA, HORIZON = "Surv(entry, exit, event) ~ arm", 5
CURED, UNCURED = 0.25, stats.weibull_min(1.3, scale=2)
MEDIAN = UNCURED.ppf(0.5 / (1 - CURED))
AGES = np.arange(111)
RATES = pd.DataFrame({"age": AGES, "hazard": np.exp(-10 + 0.09 * AGES)})
LIFE_TABLE = cm.LifeTable(RATES, age="age")


def survival(time):
    return CURED + (1 - CURED) * UNCURED.sf(time)


MEAN = integrate.quad(survival, 0, HORIZON)[0]


def observed(rng, time, late, **columns):
    """A share of the subjects are ``late``, and enter in the first two years."""
    n = len(time)
    entry, last = rng.uniform(0, 2, n) * (rng.random(n) < late), rng.uniform(3, 10, n)
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, last), "event": time <= last})
    return data.assign(**columns).query("entry < exit")


def times_of(ranks):
    return UNCURED.ppf(np.minimum(ranks / (1 - CURED), 1))


def plain_trial(rng, n, late, n_clusters=0, arms_by_cluster=True, weighted=False):
    normal, arm, options = rng.normal(size=n), np.arange(n) % 2, {}
    site = np.arange(n) // (1 if arms_by_cluster else 2) % max(n_clusters, 1)
    if n_clusters:
        # A tenth of the variance is the cluster's, which leaves the curve of all subjects as it is.
        normal = np.sqrt(0.9) * normal + np.sqrt(0.1) * rng.normal(size=n_clusters)[site]
        options["groups"] = "site"
    if weighted:
        options["weights"] = "w"
    columns = {"arm": arm, "site": site, "w": rng.lognormal(0, 0.5, n)}
    data = observed(rng, times_of(stats.norm.cdf(normal)), late, **columns)
    return outcomes(cm.risk_curves(FORMULA, data, **options), {"median": MEDIAN, "mean": MEAN})


def net_trial(rng, n, late, rounded=False):
    age = rng.integers(50, 86, n)
    hazards = RATES["hazard"].to_numpy()[age[:, None] + np.arange(11)]
    waits = rng.exponential(1 / hazards)
    other_death = np.where(waits < 1, np.arange(11) + waits, np.inf).min(axis=1)
    time = np.minimum(times_of(rng.random(n)), other_death)
    data = observed(rng, time, late, arm=np.arange(n) % 2, age=age)
    truths = {"survival": survival(HORIZON), "median": MEDIAN, "mean": MEAN}
    if rounded:
        last = rng.integers(3, 11, n)
        data = data.assign(exit=np.minimum(np.ceil(time), last), event=time <= last)
        truths = {"survival": survival(HORIZON)}
    return outcomes(cm.risk_curves(FORMULA, data, background=LIFE_TABLE), truths)


def outcomes(curves, truths):
    found = {"Log-rank test rejects": curves.logrank_test().pvalue < 0.05}
    for which, truth in truths.items():
        time = None if which == "median" else HORIZON
        found[f"Covers: {which}"] = covers(curves.at(time, which).iloc[0], truth)
        found[f"Covers: difference in {which}"] = covers(curves.contrasts(time, which).iloc[0], 0)
    return found


SETTINGS = {
    "100 subjects": (plain_trial, 100, 0),
    "Delayed entry": (plain_trial, 400, 0.7),
    "Delayed entry, weights": (plain_trial, 400, 0.7, 0, True, True),
    "60 clusters": (plain_trial, 600, 0.7, 60),
    "12 clusters": (plain_trial, 600, 0.7, 12),
    "12 clusters, each with both arms": (plain_trial, 600, 0.7, 12, False),
    "Net, delayed entry": (net_trial, 600, 0.7),
    "Net, whole years": (net_trial, 600, 0, True),
}

if __name__ == "__main__":
    table = pd.DataFrame({name: run_trials(*own, trials=600) for name, own in SETTINGS.items()})
    write_table("curves", table.T.fillna(""))
