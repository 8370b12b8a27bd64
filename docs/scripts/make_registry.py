"""Generate the simulated export that ``curemix.datasets.load_registry`` returns.

Run it from the top of the repository. Everything in it is invented. Times are whole days since
the last menstrual period until the last step, which turns them into dates.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

# The first seed that gives 35 to 45 users of the rare drug, at most two losses among them, and no
# date for 22 to 28% of all losses. No fitted model played a part in choosing it.
SEED = 20
SIZE = 1500
TARGET = Path("curemix/datasets/registry_simulated.csv")
HEADER = "# Simulated data: no row is a real pregnancy. Made by docs/scripts/make_registry.py.\n"
CURE_DAY = 140

# Each cause has a cure model: log odds that it happens, and log hazard ratios for its timing.
# The intercepts are for a woman of 31 with a BMI of 25. The rare drug and centre have no effect.
LOSS = {
    "incidence": {
        "Intercept": -2.2,
        "exposed": np.log(2),
        "severe": 0.7,
        "smoking": 0.4,
        "age": 0.05,
        "bmi": 0.03,
    },
    "latency": {"smoking": 0.3},
    "baseline": stats.beta(1.3, 2.6, loc=34, scale=CURE_DAY - 35),
}
TERMINATION = {
    "incidence": {"Intercept": -3.0, "exposed": np.log(4), "severe": 0.4},
    "latency": {},
    "baseline": stats.beta(1.8, 2.8, loc=41, scale=CURE_DAY - 42),
}
CENTRED_AT = {"age": 31, "bmi": 25}


def draw_pregnancies(n_women, rng):
    """One to three pregnancies of each woman, two years or more apart."""
    women = pd.DataFrame(
        {
            "woman": np.arange(n_women),
            "centre": rng.choice(
                ["North", "East", "South", "West"], n_women, p=[0.35, 0.3, 0.2, 0.15]
            ),
            "severe": rng.binomial(1, 0.3, n_women),
            "smoking": rng.binomial(1, 0.16, n_women),
            "age": rng.normal(31, 4.5, n_women).clip(18, 42),
            "bmi": 17 + rng.gamma(3.5, 2.3, n_women),
            "lmp": rng.integers(0, 6 * 365, n_women),
        }
    )
    counts = rng.choice([1, 2, 3], n_women, p=[0.8, 0.17, 0.03])
    rows = women.loc[women.index.repeat(counts)].reset_index(drop=True)
    n, earlier = len(rows), rows.groupby("woman").cumcount()
    days_later = 900 * earlier + rng.integers(0, 170, n)
    return rows.assign(
        lmp=rows["lmp"] + days_later,
        age=np.floor(rows["age"] + days_later / 365).astype(int),
        bmi=np.round(rows["bmi"] + rng.normal(0.4 * earlier, 0.5), 1),
        rare_drug=rng.binomial(1, 40 / SIZE, n),
        enrolled=np.floor(28 + 105 * rng.beta(1.0, 3.0, n)),
    )


def draw_drug_course(rows, rng):
    """When she would start and stop the common drug, if the pregnancy lasted long enough."""
    n = len(rows)
    takes_it = rng.random(n) < expit(-0.8 + 1.5 * rows["severe"])
    from_before = rng.random(n) < 0.35
    start = np.where(from_before, rng.integers(-200, 0, n), np.ceil(21 + rng.gamma(2.5, 20, n)))
    stop = np.maximum(start, 21) + np.ceil(7 + rng.gamma(1.5, 60, n))
    stops_it = takes_it & (rng.random(n) < 0.6)
    return np.where(takes_it, start, np.inf), np.where(stops_it, stop, np.inf)


def linear_predictor(coefficients, columns):
    terms = (b * (columns[name] - CENTRED_AT.get(name, 0)) for name, b in coefficients.items())
    return sum(terms)


def draw_day(cause, rows, rng):
    """The day of one cause, or infinity. Each day has the hazard of that day's covariates."""
    columns = {"Intercept": 1.0} | {name: rows[name].to_numpy() for name in rows}
    day_of_event = np.full(len(rows), np.inf)
    for day in range(1, CURE_DAY):
        columns["exposed"] = (columns["drug_start"] < day) & (day <= columns["drug_stop"])
        risk = expit(linear_predictor(cause["incidence"], columns))
        hazard_ratio = np.exp(linear_predictor(cause["latency"], columns))
        before, after = (
            1 - risk + risk * cause["baseline"].sf(t) ** hazard_ratio for t in (day - 1, day)
        )
        happens = rng.random(len(rows)) < 1 - after / before
        day_of_event[happens & np.isinf(day_of_event)] = day
    return day_of_event


def draw_last_call(rows, ends, rng):
    """The day after which a loss would be learnt of only later, or infinity if there is none.

    It is drawn without looking at the day of the loss, so the lack of a date says nothing more
    about that day. It follows every change of drug before the cure day, and is given only to
    those whom nothing else would remove by then, so that one exposure holds for the whole window.
    """
    n = len(rows)
    changes = rows[["drug_start", "drug_stop"]]
    last_change = changes.where(changes < CURE_DAY, 0).max(axis=1)
    call = np.maximum(rows["enrolled"] + 7 * rng.integers(0, 3, n), last_change)
    stays = ends[["termination", "lost"]].min(axis=1) >= CURE_DAY
    return np.where(stays & (rng.random(n) < 0.4), call, np.inf)


def draw_days(size, rng):
    """The first ``size`` pregnancies that last until enrolment, with nothing yet hidden."""
    rows = draw_pregnancies(size, rng)
    n = len(rows)
    rows["drug_start"], rows["drug_stop"] = draw_drug_course(rows, rng)
    # When two of these fall on one day, the first in this order is the outcome.
    ends = pd.DataFrame(
        {
            "loss": draw_day(LOSS, rows, rng),
            "termination": draw_day(TERMINATION, rows, rng),
            "lost": np.where(rng.random(n) < 0.04, rng.integers(42, 250, n), np.inf),
            "birth": np.round(rng.normal(275, 11, n).clip(168, 297)),
        }
    )
    rows["outcome"], rows["outcome_date"] = ends.idxmin(axis=1), ends.min(axis=1)
    rows["last_call"] = draw_last_call(rows, ends, rng)
    return rows[rows["enrolled"] < rows["outcome_date"]].head(size)


def as_recorded(rows, rng):
    """Hide what the registry would not know."""
    end = rows["outcome_date"]
    undated = (rows["outcome"] == "loss") & (rows["last_call"] < end)
    last_contact = end.mask(undated, rows["last_call"])
    # A stop is also noted at a visit six weeks after the outcome, by those who are still in touch.
    last_note = last_contact.where(undated | (rows["outcome"] == "lost"), end + 42)
    started = rows["drug_start"] <= last_contact
    log_odds_unweighed = -2.8 + 1.1 * (rows["centre"] == "South") - 0.06 * (rows["age"] - 31)
    return rows.assign(
        outcome_date=end.mask(undated),
        last_seen=last_contact.where(undated),
        drug_start=rows["drug_start"].where(started),
        drug_stop=rows["drug_stop"].where(started & (rows["drug_stop"] <= last_note)),
        bmi=rows["bmi"].mask(rng.random(len(rows)) < expit(log_odds_unweighed)),
    )


def as_export(rows):
    """Write days as dates, and number pregnancies and women in the order of enrolment."""
    rows = rows.iloc[np.argsort((rows["lmp"] + rows["enrolled"]).to_numpy(), kind="stable")]
    rows = rows.reset_index(drop=True)

    def date(days):
        dates = pd.Timestamp("2012-01-01") + pd.to_timedelta(rows["lmp"] + days, unit="D")
        return dates.dt.strftime("%Y-%m-%d")

    return pd.DataFrame(
        {
            "pregnancy": [f"P{number:04}" for number in rows.index + 1],
            "woman": [f"W{number:04}" for number in pd.factorize(rows["woman"])[0] + 1],
            "centre": rows["centre"],
            "lmp": date(0),
            "enrolled": date(rows["enrolled"]),
            "outcome": rows["outcome"],
            **{
                name: date(rows[name])
                for name in ("outcome_date", "last_seen", "drug_start", "drug_stop")
            },
            **rows[["rare_drug", "severe", "age", "smoking", "bmi"]],
        }
    )


def make_registry(seed=SEED, size=SIZE):
    rng = np.random.default_rng(seed)
    return as_export(as_recorded(draw_days(size, rng), rng))


if __name__ == "__main__":
    TARGET.write_text(HEADER + make_registry().to_csv(index=False, lineterminator="\n"))
