"""Check undated events, changing exposure, competing causes and the checks, on known truths.

Usage: python docs/scripts/extensions_study.py [trials]. It writes four validation tables.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from simulated_pregnancies import (
    CURE_DAY,
    SURV,
    baseline_hazard,
    day_of_hazard,
    entry_days,
    loss_days,
    observe,
)
from study_tools import covers, run_trials, write_table

import curemix as cm

INTERCEPT, SLOPE, EFFECT, LATENCY = logit(0.15), 0.3, 0.7, (-0.2, 0.3)
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
DAYS = np.arange(CURE_DAY + 1)


def fit(data, terms="z1 + z2", **options):
    return cm.cureph(f"{SURV} ~ {terms}", data, cure_time=CURE_DAY, **options).fit()


def susceptible(z1, z2, effect=EFFECT):
    return expit(INTERCEPT + SLOPE * z1 + effect * z2)


def mean_over_z1(values):
    return np.average(values, weights=NODE_WEIGHTS)


def cohort(rng, size, effect=EFFECT):
    women = pd.DataFrame({"z1": rng.normal(size=size), "z2": rng.binomial(1, 0.4, size)})
    risk = susceptible(women["z1"], women["z2"], effect).to_numpy()
    return observe(rng, women, loss_days(rng, risk, women.to_numpy() @ LATENCY))


def undated_trial(rng, share):
    """An undated loss lies between two calls four weeks apart, or else anywhere after entry."""
    data = cohort(rng, 1000)
    undated = (data["event"] == 1) & (rng.random(len(data)) < share)
    called = rng.random(len(data)) < 0.5
    last_call = data["entry"] + 28 * ((data["exit"] - data["entry"] - 1) // 28)
    next_call = (last_call + 28).where(called & (last_call + 28 < CURE_DAY))
    data["after"] = last_call.where(called, data["entry"]).where(undated)
    data["exit"] = data["exit"].mask(undated, next_call)
    res = fit(data, event_after="after")
    frame, standardised = res.summary_frame(), res.standardize("z2")
    truth = dict(zip(frame.index, [INTERCEPT, SLOPE, EFFECT, *LATENCY], strict=True))
    risks = [mean_over_z1(susceptible(NODES, z2)) for z2 in (0, 1)]
    return {
        "Bias: incidence.z2": res.params["incidence.z2"] - EFFECT,
        **{f"Covers: {name}": covers(frame.loc[name], value) for name, value in truth.items()},
        "Covers: standardised risk, unexposed": covers(standardised.risks.iloc[0], risks[0]),
        "Covers: standardised risk, exposed": covers(standardised.risks.iloc[1], risks[1]),
        "Covers: standardised difference": covers(
            standardised.contrasts.iloc[0], np.diff(risks)[0]
        ),
    }


def event_free(risk, relative_hazard, day):
    return 1 - risk + risk * np.exp(-baseline_hazard(day) * relative_hazard)


def drug_cohort(rng, size, effect):
    """Half of the women start a drug on a random day, if they are still pregnant then."""
    z1 = rng.normal(size=size)
    start = np.where(rng.random(size) < 0.5, rng.integers(14, 120, size), np.inf)
    before = loss_days(rng, susceptible(z1, 0), np.zeros(size))
    # From the start on, a woman has the hazard of those who were exposed throughout.
    so_far = baseline_hazard(np.minimum(start, 120))
    still_susceptible = rng.random(size) < expit(logit(susceptible(z1, 1, effect)) - so_far)
    after = np.where(still_susceptible, day_of_hazard(so_far + rng.exponential(size=size)), np.inf)
    data = observe(
        rng, pd.DataFrame({"z1": z1, "start": start}), np.where(before <= start, before, after)
    )
    return data.assign(start=data["start"].where(data["start"] < data["exit"]))


def exposure_trial(rng, effect):
    data = drug_cohort(rng, 1200, effect)
    pieces = cm.split_at_exposure(data, start="start")
    res = fit(pieces, "z1 + exposed", latency="1", id="id")
    shortcuts = {
        "ever exposed": data["start"].notna(),
        "exposed at entry": data["start"] <= data["entry"],
    }

    def passes(z2, start, stop):
        risk = susceptible(NODES, z2, effect)
        return event_free(risk, 1, stop) / event_free(risk, 1, start)

    risks = [
        mean_over_z1(1 - passes(0, 0, 42) * passes(z2, 42, 84) * passes(0, 84, CURE_DAY))
        for z2 in (0, 1)
    ]
    difference = res.standardize("exposed", during=(42, 84)).contrasts.iloc[0]
    return {
        "Bias: log odds ratio, with id=": res.params["incidence.exposed"] - effect,
        **{
            f"Bias: log odds ratio, {name}": fit(data.assign(z2=1 * flag), latency="1").params[
                "incidence.z2"
            ]
            - effect
            for name, flag in shortcuts.items()
        },
        "Covers: log odds ratio, with id=": covers(
            res.summary_frame().loc["incidence.exposed"], effect
        ),
        "Covers: risk difference, days 42 to 84": covers(difference, np.diff(risks)[0]),
    }


def terminating(z1, z2):
    return expit(logit(0.06) + 0.5 * z1 + 1.5 * z2)


def true_shares(z2):
    """The shares of losses and of terminations, over the normal confounder z1."""
    loss = event_free(
        susceptible(NODES, z2), np.exp(LATENCY[0] * NODES + LATENCY[1] * z2), DAYS[:, None]
    )
    termination = event_free(terminating(NODES, z2), 0.7, DAYS[:, None])
    lost = -(termination[:-1] * np.diff(loss, axis=0)).sum(axis=0)
    terminated = -(loss[1:] * np.diff(termination, axis=0)).sum(axis=0)
    return np.array([mean_over_z1(lost), mean_over_z1(terminated)])


def competing_trial(rng, clustered):
    """The confounder z1 drives exposure, loss, termination and entry. Sisters share it."""
    size = 1300
    family = np.arange(size) // 2 if clustered else np.arange(size)
    z1 = rng.normal(size=size)[family]
    z2 = rng.binomial(1, expit(-0.5 + 0.7 * z1))
    loss = loss_days(rng, susceptible(z1, z2), LATENCY[0] * z1 + LATENCY[1] * z2)
    termination = loss_days(rng, terminating(z1, z2), np.full(size, np.log(0.7)))
    entry = np.floor(28 + (entry_days(rng, size) - 28) * expit(1 - z1))
    women = pd.DataFrame({"z1": z1, "z2": z2, "family": family, "by_loss": loss <= termination})
    data = observe(rng, women, np.minimum(loss, termination), entry)
    data = data.assign(
        event=data["event"] * data["by_loss"], other=data["event"] * ~data["by_loss"]
    )
    both = cm.competing_risks(fit(data, groups="family" if clustered else None), "other")
    found = {}
    for cause, truth in zip(("event", "competing"), true_shares(1) - true_shares(0), strict=True):
        difference = both.standardize("z2", cause=cause).contrasts.iloc[0]
        found[f"True difference: {cause}"] = truth
        found[f"Bias: {cause}"] = difference["estimate"] - truth
        found[f"Covers: {cause}"] = covers(difference, truth)
    return found


def checks_trial(rng, clustered):
    data = cohort(rng, 1000).assign(centre=lambda d: rng.integers(0, 2, len(d)))
    options = {"groups": data.index // 2} if clustered else {}
    independent = fit(data, **options).test_entry().table["pvalue"]
    prompted = (data["event"] == 1) & (rng.random(len(data)) < 0.25)
    warned = np.maximum(data["exit"] - rng.integers(1, 8, len(data)), 28)
    dependent = fit(data.assign(entry=data["entry"].mask(prompted, warned)), **options).test_entry()
    subgroups = fit(data, "z1 + z2 * centre", latency="z1 + z2", **options).standardize(
        "z2", by="centre"
    )
    interaction = subgroups.interaction.set_index("measure")["pvalue"]
    pvalues = {
        **{f"entry is independent, {name}": p for name, p in independent.items()},
        "a quarter of losses enrol in the week before, recent": dependent.table["pvalue"]["recent"],
        **{f"no interaction, {name}": p for name, p in interaction.items()},
    }
    return {f"Rejects: {name}": bool(p < 0.05) for name, p in pvalues.items()}


STUDIES = {
    "undated": (undated_trial, {"30% undated": 0.3, "60% undated": 0.6}),
    "exposure": (exposure_trial, {"log odds ratio 0": 0.0, "log odds ratio 0.7": 0.7}),
    "competing": (competing_trial, {"Louis errors": False, "cluster errors": True}),
    "checks": (checks_trial, {"Louis errors": False, "cluster errors": True}),
}

if __name__ == "__main__":
    for name, (trial, designs) in STUDIES.items():
        write_table(name, {title: run_trials(trial, value) for title, value in designs.items()})
