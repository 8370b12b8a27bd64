"""Check the contrasts of strongly correlated risks, and the rate of false warnings.

Usage: python docs/scripts/contrasts_study.py [trials]. It writes two validation tables.
"""

import warnings

import few_events_study
import numpy as np
import pandas as pd
from extensions_study import NODES, cohort, drug_cohort, event_free, fit, mean_over_z1, susceptible
from simulated_pregnancies import CURE_DAY, SURV
from study_tools import run_trials, with_tails, write_table

import curemix as cm


def both_contrasts(standardised, risks):
    difference, ratio = (row for _, row in standardised.contrasts.iterrows())
    found = with_tails("difference", difference, risks[1] - risks[0])
    return found | with_tails("ratio", ratio, risks[1] / risks[0])


def close_values(rng, values):
    found = fit(cohort(rng, 1000)).standardize("z1", values=values)
    return both_contrasts(
        found, [0.6 * susceptible(v, 0) + 0.4 * susceptible(v, 1) for v in values]
    )


def no_effect(rng, values):
    data = cohort(rng, 1000).assign(noise=lambda d: rng.normal(size=len(d)))
    return both_contrasts(fit(data, "z2 + noise").standardize("noise", values=values), [1, 1])


def short_window(rng, window, effect=0.7):
    pieces = cm.split_at_exposure(drug_cohort(rng, 1200, effect), start="start")
    found = fit(pieces, "z1 + exposed", latency="1", id="id").standardize("exposed", during=window)
    never, always = (susceptible(NODES, z2, effect) for z2 in (0, 1))
    passes = [event_free(p, 1, window[1]) / event_free(p, 1, window[0]) for p in (never, always)]
    return both_contrasts(found, [mean_over_z1(1 - (1 - never) * p / passes[0]) for p in passes])


def cancer_trial(rng):
    treated, end = rng.integers(0, 2, 500), rng.uniform(6, 12, 500)
    cured = rng.random(500) < np.where(treated, 0.45, 0.30)
    relapse = np.where(cured, np.inf, 1.5 * rng.weibull(1.5, 500))
    columns = {"entry": 0, "exit": np.minimum(relapse, end), "event": relapse <= end, "z2": treated}
    return pd.DataFrame(columns), "z2", {"cure_time": None}


def with_undated(rng):
    data = cohort(rng, 1000)
    undated = (data["event"] == 1) & (rng.random(len(data)) < 0.3)
    data = data.assign(after=data["entry"].where(undated), exit=data["exit"].mask(undated))
    return data, "z1 + z2", {"event_after": "after"}


def with_changing_drug(rng):
    pieces = cm.split_at_exposure(drug_cohort(rng, 1200, 0.7), start="start", name="z2")
    return pieces, "z1 + z2", {"id": "id"}


CLEAN = {
    "1,000 pregnancies": lambda rng: (cohort(rng, 1000), "z1 + z2", {}),
    "45 exposed": lambda rng: (few_events_study.draw(rng, 45, 200, 0.4), "z2", {"penalty": "logf"}),
    "30% undated": with_undated,
    "changing drug": with_changing_drug,
    "paper's design": lambda rng: (cm.simulation.simulate(200, rng=rng), "z2", {"cure_time": 20}),
    "cancer trial": cancer_trial,
}


def warned(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), {warning.category.__name__ for warning in caught}


def false_alarms(rng, design):
    data, terms, options = CLEAN[design](rng)
    options = {"cure_time": CURE_DAY} | options
    res, of_fit = warned(cm.cureph(f"{SURV} ~ {terms}", data, **options).fit)
    options.pop("penalty", None)
    of_curves = warned(lambda: cm.risk_curves(f"{SURV} ~ z2", data, **options))[1]
    of_risks = warned(lambda: res.standardize("z2"))[1]
    about_data = {"GapWarning", "DataWarning", "UnprovenCureWarning"}
    steps = {"fit": of_fit, "curves": of_curves, "standardize": of_risks}
    return {f"Warns: {step}": bool(kinds & about_data) for step, kinds in steps.items()}


if __name__ == "__main__":
    designs = {
        "1 and 1.2 SD": (close_values, [1, 1.2]),
        "no effect, 1 and 2 SD": (no_effect, [1, 2]),
        "days 56 to 63": (short_window, (56, 63)),
        "days 112 to 126": (short_window, (112, 126)),
    }
    write_table("contrasts", {name: run_trials(*design) for name, design in designs.items()})
    write_table("false_alarms", {name: run_trials(false_alarms, name) for name in CLEAN})
