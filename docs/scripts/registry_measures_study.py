"""Check the intervals of a registry's measures, and of an assumed cure, against a known truth.

Usage: python docs/scripts/registry_measures_study.py [trials]. It writes one validation table.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from study_tools import covers, run_trials, write_table

import curemix as cm

AGES, UNCURED, SCALES, SHAPE = np.array([55, 65, 75]), np.array([0.4, 0.7]), [1.8, 1.1], 1.3
RATES = np.exp(0.09 * np.arange(111) - 10)
TABLE = cm.LifeTable({"age": np.arange(111), "hazard": RATES}, age="age")
PATIENT, CURED_AFTER, HORIZON = {"late": 0, "age": 65}, 5, 40
GRID = np.linspace(0, HORIZON, 40_001)
BY_AGE = np.append(0, RATES.cumsum())


def expected(age, time):
    return np.exp(BY_AGE[age] - np.interp(age + time, np.arange(112), BY_AGE))


def net(late, time):
    return 1 - UNCURED[late] * (1 - np.exp(-((time / SCALES[late]) ** SHAPE)))


def registry(rng, n):
    late, age = rng.integers(0, 2, n), rng.choice(AGES, n)
    of_disease = np.take(SCALES, late) * rng.weibull(SHAPE, n)
    of_disease[rng.random(n) > UNCURED[late]] = np.inf
    of_others = np.interp(BY_AGE[age] + rng.exponential(size=n), BY_AGE, np.arange(112)) - age
    death, end = np.minimum(of_disease, of_others), rng.uniform(8, 15, n)
    columns = {"exit": np.minimum(death, end), "event": death <= end, "late": late, "age": age}
    return pd.DataFrame(columns)


def truths(stages, ages):
    """Those of a population with equally many at each of these stages and ages."""

    def curve(time):
        return np.mean([net(late, time) for late in stages], axis=0)

    def area(values):
        return np.diff(GRID) @ (values[1:] + values[:-1]) / 2

    cure, general = curve(np.inf), np.mean([expected(age, GRID) for age in ages], axis=0)
    assumed = general * curve(np.minimum(GRID, CURED_AFTER))
    return {
        "latency median": brentq(lambda t: curve(t) - (1 + cure) / 2, 0, 50),
        "time to cure": brentq(lambda t: cure / curve(t) - 0.95, 0, 50),
        "expected": np.interp(10, GRID, general),
        "life lost": area(general * (1 - curve(GRID))),
        "mean": area(assumed),
        "median": np.interp(-0.5, -assumed, GRID),
    }


OF_PATIENT, OF_POPULATION = truths([0], [65]), truths([0, 1], AGES)


def check(res, questions):
    found = {}
    for which, (name, asked) in questions.items():
        if which != "expected":
            own = res.get_prediction(PATIENT, which, **asked).summary_frame().iloc[0]
            found[f"Covers: {name}, predicted"] = covers(own, OF_PATIENT[which])
        average = res.standardize(which=which, **asked).risks.iloc[0]
        found[f"Covers: {name}, standardised"] = covers(average, OF_POPULATION[which])
    return found


def trial(rng, n):
    data, cure = registry(rng, n), {"cured_after": CURED_AFTER, "background": TABLE}
    model = cm.cureph(
        "Surv(exit, event) ~ late", data, cure_time=None, baseline="weibull", background=TABLE
    )
    of_relative_fit = {
        "latency median": ("latency median", {}),
        "time to cure": ("time to cure", {}),
        "expected": ("expected survival", {"times": 10}),
        "life lost": ("life lost", {"times": HORIZON}),
        "mean": ("mean with cured_after", {"times": HORIZON, **cure}),
    }
    # Among the sixth who are like the patient, an all-cause step model is true as well.
    own = data.query("late == 0 and age == 65")
    step = cm.cureph("Surv(exit, event) ~ 1", own, cure_time=None, cure=False).fit()
    found = check(model.fit(), of_relative_fit)
    for which, times in ("mean", HORIZON), ("median", None):
        row = step.get_prediction(PATIENT, which, times, **cure).summary_frame().iloc[0]
        found[f"Covers: step {which} with cured_after"] = covers(row, OF_PATIENT[which])
    return found


if __name__ == "__main__":
    write_table("registry_measures", {"600 patients": run_trials(trial, 600, trials=1500)})
