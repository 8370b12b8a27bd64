"""Check the intervals of the AUC, the Brier score and observed over expected.

In each design one model is fitted, and is then validated on many new cohorts, whose risk is higher.
The truth is that model's accuracy in a million subjects who are never censored.

Usage: python docs/scripts/prognosis_study.py [trials]. It writes one validation table.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import mannwhitneyu
from study_tools import run_trials, write_table

import curemix as cm

CURE_TIME, HIGHER_LOG_ODDS, FAMILY_SIZE = 20, 0.3, 4


class Design(NamedTuple):
    """Cohorts of ``size``, less those who would enter too late. The risk is by ``time``."""

    size: int
    time: float = 12
    given: float | None = None
    competing: bool = False
    tied: bool = False
    families: bool = False


DESIGNS = {
    "Censoring": Design(500),
    "Few events": Design(100),
    "Delayed entry": Design(1000, CURE_TIME, given=6),
    "Delayed entry, competing cause": Design(1000, CURE_TIME, given=6, competing=True),
    "Tied times and risks": Design(500, tied=True),
    "Weighted families": Design(600, families=True),
}


def uncensored(rng, n, design, shift):
    """Everyone's first event, of which the cured have none."""
    family = np.arange(n) // (FAMILY_SIZE if design.families else 1)
    score, frailty = rng.normal(size=(2, n))[:, family]
    score = np.sign(score) if design.tied else score
    drug = rng.integers(0, 2, n)
    is_uncured = rng.random(n) < expit(shift - 1 + score + 0.7 * drug + design.families * frailty)
    time = np.where(is_uncured, 19 * rng.random(n) ** np.exp(0.3 * drug), np.inf)
    other = rng.exponential(40 / (1 + drug)) if design.competing else np.inf
    first = np.minimum(time, other)
    return pd.DataFrame(
        {
            "exit": np.ceil(first) if design.tied else first,
            "cause": np.select([time < other, other < time], [1, 2]),
            "score": score,
            "drug": drug,
            "family": family,
            "weight": 1 + 2 * drug * design.families,
        }
    )


def observed(rng, n, design, shift):
    data = uncensored(rng, n, design, shift)
    entry = rng.uniform(0, 10, n) if design.given else np.zeros(n)
    lost = entry + rng.exponential(25, n)
    lost = np.ceil(lost) if design.tied else lost
    data["cause"] *= data["exit"] <= lost
    return data.assign(entry=entry, exit=np.minimum(data["exit"], lost)).query("entry < exit")


def fitted(rng, design):
    options = {"weights": "weight", "groups": "family"} if design.families else {}
    data, formula = observed(rng, 1000, design, 0), "Surv(entry, exit, cause == 1) ~ score + drug"
    res = cm.cureph(formula, data, cure_time=CURE_TIME, **options).fit()
    return cm.competing_risks(res, "cause == 2") if design.competing else res


def truth_of(res, rng, design):
    people = uncensored(rng, 1_000_000, design, HIGHER_LOG_ODDS)
    people = people[people["exit"] > (design.given or 0)]
    # Rounding the score spares predicting for each of them, and hardly moves the truth.
    people = people.assign(score=people["score"].round(3))
    kinds = people[["score", "drug"]].drop_duplicates()
    kinds["risk"] = res.predict(kinds, times=design.time, given=design.given).iloc[:, 0]
    people = people.loc[people.index.repeat(people["weight"])].merge(kinds)
    is_case, risk = (people["cause"] == 1) & (people["exit"] <= design.time), people["risk"]
    pairs = float(is_case.sum()) * (~is_case).sum()
    return {
        "auc": mannwhitneyu(risk[is_case], risk[~is_case]).statistic / pairs,
        "brier": np.mean((is_case - risk) ** 2),
        "null_brier": is_case.mean() * (1 - is_case.mean()),
        "oe_ratio": is_case.mean() / risk.mean(),
    }


def trial(rng, design, res, truth):
    data = observed(rng, design.size, design, HIGHER_LOG_ODDS)
    row = res.validate(data, design.time, design.given).table.iloc[0]
    titles = "AUC", "Brier score", "Brier score without covariates", "observed over expected"
    found = {
        f"Covers: {title}": bool(row[f"{name}_lower"] <= value <= row[f"{name}_upper"])
        for title, (name, value) in zip(titles, truth.items(), strict=True)
    }
    return found | {"Bias of the AUC": row["auc"] - truth["auc"], "Cases": row["cases"]}


def study(design):
    rng = np.random.default_rng(2**32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.exceptions.CureWarning)
        res = fitted(rng, design)
        truth = truth_of(res, rng, design)
    found = run_trials(trial, design, res, truth, trials=2000)
    return found | {"Cases": f"{float(found['Cases']):.0f}"}


if __name__ == "__main__":
    write_table("prognosis", {name: study(design) for name, design in DESIGNS.items()})
