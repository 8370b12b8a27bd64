"""Check the intervals of risks that count from each woman's own time zero, and of crude rates.

Usage: python docs/scripts/time_zero_study.py [trials]. It writes one validation table.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from study_tools import covers, run_trials, write_table

import curemix as cm

CURE_TIME, ODDS_RATIO = 20, 1.5
TRIAL_WEEKS = range(6, 14)


def chance_of_no_loss(start, stop, z, treated):
    """That of a woman who is still pregnant at ``start``. Losses fall in weeks 5 to 19."""
    odds = np.exp(-1.4 + 0.6 * z) * ODDS_RATIO**treated
    to_come = [np.clip((19 - week) / 15, 0, 1) ** 2 for week in (start, stop)]
    return (1 + odds * to_come[1]) / (1 + odds * to_come[0])


def follow(rng, z, treated_from):
    """The week of each woman's loss, or else the cure time."""
    exit = np.full(len(z), CURE_TIME)
    for week in range(5, CURE_TIME):
        goes_on = chance_of_no_loss(week - 1, week, z, treated_from < week)
        exit[(exit == CURE_TIME) & (rng.random(len(z)) > goes_on)] = week
    return exit


def one_cohort(rng, n):
    """Women enter in weeks 4 to 13. Those with a high z enter sooner and are treated more often."""
    z = rng.normal(size=n)
    entry, treated = 4 + rng.binomial(9, expit(-0.5 - 0.4 * z)), rng.random(n) < expit(z - 1)
    exit = follow(rng, z, np.where(treated, 0, np.inf))
    women = pd.DataFrame({"entry": entry, "exit": exit, "event": exit < CURE_TIME, "z": z})
    return women.assign(treated=treated)[entry < exit]


def sequential_trials(rng, n):
    """Each week, the untreated enter a trial. A control is censored when she is treated."""
    z = rng.normal(size=n)
    start = TRIAL_WEEKS[0] - 1 + rng.geometric(expit(-3 + 0.5 * z))
    start = np.where(start <= TRIAL_WEEKS[-1], start, np.inf)
    women = pd.DataFrame({"woman": range(n), "z": z, "start": start, "end": follow(rng, z, start)})
    rows = pd.concat([women.assign(entry=week) for week in TRIAL_WEEKS], ignore_index=True)
    rows = rows.query("entry < end and entry <= start").eval("treated = start == entry")
    exit = rows["end"].where(rows["treated"], np.minimum(rows["end"], rows["start"]))
    return rows.assign(exit=exit, event=(exit == rows["end"]) & (exit < CURE_TIME))


def truth_of(design):
    """The true risks, averaged over a very large study, and the crude rates in it."""
    rows, truth = design(np.random.default_rng(10**6), 1_000_000), {}
    for whom, own in {"everyone": rows, "the treated": rows[rows["treated"]]}.items():
        free = (chance_of_no_loss(own["entry"], CURE_TIME, own["z"], arm) for arm in (0, 1))
        truth[whom] = [1 - each.mean() for each in free]
    totals = rows.eval("time = exit - entry").groupby("treated")[["event", "time"]].sum()
    return truth, (totals["event"] / totals["time"]).tolist()


def trial(rng, design, n, truth, true_rates):
    rows = design(rng, n)
    options = {"latency": "1", "groups": "woman" if "woman" in rows else None}
    formula = "Surv(entry, exit, event) ~ treated + z"
    res, found = cm.cureph(formula, rows, cure_time=CURE_TIME, **options).fit(), {}
    for whom, (r0, r1) in truth.items():
        subset = None if whom == "everyone" else "treated"
        risks = res.standardize("treated", given="entry", subset=subset)
        found |= {
            f"Covers, in {whom}: risk untreated": covers(risks.risks.iloc[0], r0),
            f"Covers, in {whom}: risk treated": covers(risks.risks.iloc[1], r1),
            f"Covers, in {whom}: difference": covers(risks.contrasts.iloc[0], r1 - r0),
            f"Covers, in {whom}: ratio": covers(risks.contrasts.iloc[1], r1 / r0),
            f"Bias of the difference in {whom}": risks.contrasts["estimate"][0] - (r1 - r0),
        }
    rates = cm.results_table({"Crude": res}, "treated", measures="rate").table
    return found | {
        "Covers: crude rate untreated": covers(rates.iloc[0], true_rates[0]),
        "Covers: crude rate treated": covers(rates.iloc[1], true_rates[1]),
    }


if __name__ == "__main__":
    designs = {
        "One cohort of 1,000": (one_cohort, 1000),
        "Eight trials among 1,000 women": (sequential_trials, 1000),
    }
    columns = {
        title: run_trials(trial, design, n, *truth_of(design))
        for title, (design, n) in designs.items()
    }
    write_table("time_zero", columns)
