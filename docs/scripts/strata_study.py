"""Check the intervals of fits with strata: centres that differ, and matched pairs.

Usage: python docs/scripts/strata_study.py [trials]. It writes two validation tables.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from simulated_pregnancies import CURE_DAY, SURV, entry_days, loss_days, observe
from study_tools import covers, run_trials, write_table

import curemix as cm

LOG_ODDS_RATIO, LOG_TIMING_RATIO, HAZARD_RATIO = np.log(2), np.log(1.5), 2


def centres(rng, n_centres, size):
    """Centres differ in how many losses they have, and in how early those come."""
    centre, drug = np.arange(n_centres).repeat(size), rng.integers(0, 2, n_centres * size)
    intercepts = np.linspace(-2.0, -1.2, n_centres)
    timing = np.resize([-0.5, 0.0, 0.4], n_centres)[centre] + LOG_TIMING_RATIO * drug
    loss = loss_days(rng, expit(intercepts[centre] + LOG_ODDS_RATIO * drug), timing)
    return observe(rng, pd.DataFrame({"centre": centre, "drug": drug}), loss), intercepts


def trial_of_centres(rng, n_centres, size, is_untied):
    women, intercepts = centres(rng, n_centres, size)
    if is_untied:
        women["exit"] -= women["event"] * rng.random(len(women))
    res = cm.cureph(f"{SURV} ~ drug", women, cure_time=CURE_DAY, strata="centre").fit()
    frame, risks = res.summary_frame(), res.standardize("drug")
    truth = [expit(intercepts + LOG_ODDS_RATIO * drug) for drug in (0, 1)]
    one = res.get_prediction({"drug": 1, "centre": 0}).summary_frame().iloc[0]
    return {
        "Events in a centre": res.counts["events"] / n_centres,
        "Covers: odds ratio": covers(frame.loc["incidence.drug"], LOG_ODDS_RATIO),
        "Covers: timing ratio": covers(frame.loc["latency.drug"], LOG_TIMING_RATIO),
        "Covers: risk in one centre": covers(one, truth[1][0]),
        "Covers: risk over all centres": covers(risks.risks.iloc[1], truth[1].mean()),
        "Covers: risk difference": covers(risks.contrasts.iloc[0], np.mean(truth[1] - truth[0])),
    }


def matched_sets(rng, n_sets, size=2):
    """One woman in each set is exposed. Its members share their entry, and an unseen frailty."""
    member, drug = np.arange(n_sets).repeat(size), np.resize([1] + [0] * (size - 1), n_sets * size)
    rate = 0.002 * rng.lognormal(0, 1, n_sets)[member] * HAZARD_RATIO**drug
    entry = entry_days(rng, n_sets)[member]
    loss = entry + np.ceil(rng.exponential(1 / rate))
    return observe(rng, pd.DataFrame({"set": member, "drug": drug}), loss, entry)


def trial_of_sets(rng, size):
    women = matched_sets(rng, 1000, size)
    model = cm.cureph(f"{SURV} ~ drug", women, cure_time=CURE_DAY, cure=False, strata="set")
    plain, robust = (model.fit(cov_type=kind).summary_frame() for kind in ("louis", "robust"))
    return {
        "Mean hazard ratio": plain["ratio"].item(),
        "Covers": covers(plain.iloc[0], np.log(HAZARD_RATIO)),
        "Covers, with robust errors": covers(robust.iloc[0], np.log(HAZARD_RATIO)),
    }


if __name__ == "__main__":
    designs = {f"{n} centres": (n, 320, False) for n in (3, 10, 30)}
    designs |= {"10, untied": (10, 320, True), "30 small ones": (30, 110, False)}
    columns = {name: run_trials(trial_of_centres, *d, trials=3000) for name, d in designs.items()}
    write_table("strata", columns)
    sizes = {"pairs": 2, "sets of five": 5}
    write_table("matched_sets", {name: run_trials(trial_of_sets, n) for name, n in sizes.items()})
