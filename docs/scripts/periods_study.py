"""Check effects by period: their intervals, the risk under a course, and the test that they differ.

Usage: python docs/scripts/periods_study.py [trials]. It writes one validation table.
"""

import numpy as np
import pandas as pd
from scipy.special import logit
from scipy.stats import beta
from study_tools import covers, run_trials, write_table

import curemix as cm

WOMEN, CUTS, COURSE = 3000, [9, 13], (6, 9)
WEEKS = np.arange(1, 21)
# An unexposed woman's risk is 17%. Her loss would come in weeks 6 to 19, mostly early.
SURVIVAL_OF_CASES = beta(1.2, 2.2, loc=5, scale=14).sf(np.arange(21))


def weekly_chances(odds_ratios, is_exposed):
    """The chance of a loss in each week, for a woman who is still pregnant at its start."""
    ratio = np.where(is_exposed, np.take(odds_ratios, np.searchsorted(CUTS, WEEKS)), 1.0)
    odds = np.exp(logit(0.17)) * ratio
    return 1 - (1 + odds * SURVIVAL_OF_CASES[1:]) / (1 + odds * SURVIVAL_OF_CASES[:-1])


def true_risk(odds_ratios):
    is_exposed = (COURSE[0] < WEEKS) & (COURSE[1] >= WEEKS)
    return 1 - np.prod(1 - weekly_chances(odds_ratios, is_exposed))


def cohort(rng, odds_ratios):
    """Three women in five take a course of three weeks. They enrol in weeks 4 to 10."""
    start = np.where(rng.random(WOMEN) < 0.6, rng.integers(3, 16, WOMEN), np.nan)
    is_exposed = (start[:, None] < WEEKS) & (start[:, None] + 3 >= WEEKS)
    is_lost = rng.random((WOMEN, len(WEEKS))) < weekly_chances(odds_ratios, is_exposed)
    event = is_lost.any(axis=1)
    exit = np.where(event, WEEKS[is_lost.argmax(axis=1)], 40)
    women = pd.DataFrame({"entry": rng.integers(4, 11, WOMEN), "exit": exit, "event": 1 * event})
    women = women.assign(start=start, stop=start + 3).query("entry < exit")
    return cm.split_at_exposure(women, start="start", stop="stop")


def trial(rng, odds_ratios):
    formula, pieces = "Surv(entry, exit, event) ~ exposed", cohort(rng, odds_ratios)
    res = cm.cureph(formula, pieces, cure_time=20, id="id", periods={"exposed": CUTS}).fit()
    found = {"Losses": res.model.endog[:, 2].sum()}
    periods = "up to week 9", "weeks 9 to 13", "after week 13"
    for period, truth, limits in zip(periods, odds_ratios, res.conf_int().values[1:], strict=True):
        found[f"Covers: odds ratio, {period}"] = bool(limits[0] <= np.log(truth) <= limits[1])
    risk = res.standardize("exposed", during=COURSE).risks.iloc[1]
    pvalues = [
        t.table["pvalue"]["exposed by period"] for t in (res.wald_test_terms(), res.lr_test_terms())
    ]
    return found | {
        "True risk under a course in weeks 6 to 9": true_risk(odds_ratios),
        "Its mean estimate": risk["risk"],
        "Covers: that risk": covers(risk, true_risk(odds_ratios)),
        "Wald test rejects equal periods": bool(pvalues[0] < 0.05),
        "Likelihood-ratio test rejects them": bool(pvalues[1] < 0.05),
    }


if __name__ == "__main__":
    designs = {"Odds ratios 3, 1, 1": (3, 1, 1), "Odds ratios 1.5, 1.5, 1.5": (1.5, 1.5, 1.5)}
    write_table("periods", {name: run_trials(trial, ratios) for name, ratios in designs.items()})
