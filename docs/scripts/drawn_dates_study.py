"""Check drawn dates, pooled risks of 0, and censoring weights, on known truths.

Usage: python docs/scripts/drawn_dates_study.py [trials]. It writes three validation tables.
"""

import numpy as np
import pandas as pd
from extensions_study import EFFECT, NODES, event_free, fit, mean_over_z1, susceptible
from scipy.special import expit, logit
from simulated_pregnancies import CURE_DAY, SURV, entry_days
from study_tools import covers, run_trials, write_table

import curemix as cm

DAYS = np.arange(1, CURE_DAY)
TERMINATING = (0.06, 0.2)


def daily_chance(risk):
    """The chance of an event on each day, for a woman who is still pregnant."""
    free = event_free(np.reshape(risk, (-1, 1)), 1, np.arange(CURE_DAY))
    return 1 - free[:, 1:] / free[:, :-1]


def first_day(rng, chances):
    strikes = rng.random(chances.shape) < chances
    return np.where(strikes.any(axis=1), DAYS[strikes.argmax(axis=1)], np.inf)


def with_windows(rng, data, share):
    undated = (data["exit"] < CURE_DAY) & (data["event"] | data.get("other", 0)).astype(bool)
    undated &= rng.random(len(data)) < share
    return data.assign(after=data["entry"].where(undated), exit=data["exit"].mask(undated))


def registry(rng, size):
    """Half of the women plan to start a drug on a random day. It raises both causes."""
    z1 = rng.normal(size=size)
    start = np.where(rng.random(size) < 0.5, rng.integers(14, 120, size), np.nan)
    exposed = start[:, None] < DAYS
    loss = first_day(rng, np.where(exposed, *(daily_chance(susceptible(z1, z2)) for z2 in (1, 0))))
    other = first_day(rng, np.where(exposed, *map(daily_chance, TERMINATING[::-1])))
    exit = np.minimum(np.minimum(loss, other), CURE_DAY)
    columns = {"z1": z1, "start": start, "entry": entry_days(rng, size), "exit": exit}
    data = pd.DataFrame(columns).assign(event=loss == exit, other=(other == exit) & (loss > exit))
    return data.query("entry < exit").reset_index(names="id")


def split(table):
    return cm.split_at_exposure(table, start="start", outcome=["event", "other"])


def share_lost(z2):
    loss, other = daily_chance(susceptible(NODES, z2)), daily_chance(TERMINATING[z2])
    still_pregnant = np.insert(((1 - loss) * (1 - other)).cumprod(axis=1)[:, :-1], 0, 1, axis=1)
    return mean_over_z1((still_pregnant * loss).sum(axis=1))


def drawn_trial(rng, tables=5):
    data, options = registry(rng, 2300), {"latency": "1", "id": "id"}
    drawn = cm.impute_dates(
        f"{SURV} ~ z1 + exposed",
        with_windows(rng, data, 0.3),
        event_after="after",
        cure_time=CURE_DAY,
        competing="other",
        prepare=split,
        m=tables,
        rng=rng,
        progress=False,
        **options,
    )
    pooled = cm.pool(fit(split(table), "z1 + exposed", **options) for table in drawn)
    with_true_dates = fit(split(data), "z1 + exposed", **options).params["incidence.exposed"]
    shares = cm.competing_risks(pooled, "other").standardize("exposed").risks
    pvalues = pooled.test_entry().table["pvalue"]
    return {
        "Log odds ratio, less that from the true dates": pooled.params["incidence.exposed"]
        - with_true_dates,
        "Covers: log odds ratio": covers(pooled.summary_frame().loc["incidence.exposed"], EFFECT),
        "Covers: share lost, unexposed": covers(shares.iloc[0], share_lost(0)),
        "Covers: share lost, exposed": covers(shares.iloc[1], share_lost(1)),
        **{f"Rejects: entry is independent, {name}": bool(p < 0.05) for name, p in pvalues.items()},
    }


def zero_trial(rng, given, tables=10):
    """So few losses follow ``given`` that some tables have none. Dates come from the true model."""
    loss = first_day(rng, daily_chance(np.full(400, 0.15)))
    columns = {"z2": rng.binomial(1, 0.4, 400), "entry": entry_days(rng, 400)}
    data = pd.DataFrame(columns).assign(exit=np.minimum(loss, CURE_DAY), event=loss < CURE_DAY)
    data, free = with_windows(rng, data.query("entry < exit"), 0.4), event_free(1, 1, DAYS)
    fits, after = [], event_free(1, 1, data["after"].fillna(0).to_numpy())
    for _ in range(tables):
        drawn = DAYS[np.searchsorted(-free, -after * rng.random(len(data)))]
        fits.append(
            fit(
                data.assign(exit=data["exit"].fillna(pd.Series(drawn, data.index))),
                "z2",
                latency="1",
            )
        )
    truth = 1 - 0.85 / event_free(0.15, 1, given)
    risks = [each.predict({"z2": 0}, given=given).item() for each in fits]
    covered = covers(cm.pool(fits).standardize("z2", given=given).risks.iloc[0], truth)
    is_mixed = min(risks) == 0 < max(risks)
    return {
        "Only some tables give a risk of 0": bool(is_mixed),
        "Covers: standardised risk": covered,
        "Share covered where only some give 0": float(covered) if is_mixed else np.nan,
    }


def censoring_trial(rng, size=3000):
    """A symptom may begin on day 60. It raises the risk, and makes exposed women drop out."""
    z2, symptom = rng.binomial(1, 0.5, size), rng.binomial(1, 0.4, size)

    def chances(z2, symptom):
        risk = expit(logit(0.12) + 0.5 * z2)
        later = daily_chance(expit(logit(risk) + 1.8 * symptom))
        return np.where(DAYS > 60, later, daily_chance(risk))

    loss, staying = first_day(rng, chances(z2, symptom)), 1 - 0.7 * symptom * z2 - 0.1
    last_seen = np.where(rng.random(size) < staying, CURE_DAY, 65)
    columns = {"z2": z2, "staying": staying, "entry": 28, "exit": np.minimum(loss, last_seen)}
    data = pd.DataFrame(columns).assign(event=loss <= last_seen, day=65)
    pieces = cm.split_at_exposure(data, start="day", name="later")
    pieces["w"] = np.where(pieces["later"] == 1, 1 / pieces["staying"], 1)
    truth = sum(p * (1 - np.prod(1 - chances(1, s))) for s, p in ((0, 0.6), (1, 0.4)))
    found = {}
    for name, weights in (("no weights", None), ("censoring weights", "w")):
        risk = fit(pieces, "z2", id="id", weights=weights).standardize("z2").risks.iloc[1]
        found |= {f"Bias: {name}": risk["risk"] - truth, f"Covers: {name}": covers(risk, truth)}
    return {"True risk if exposed": truth} | found


if __name__ == "__main__":
    write_table("censoring_weights", {"3,000 pregnancies": run_trials(censoring_trial)})
    write_table(
        "pooled_zeros",
        {f"after day {d}": run_trials(zero_trial, d) for d in (119, 126)},
    )
    write_table("drawn_dates", {"30% undated": run_trials(drawn_trial, trials=500)})
