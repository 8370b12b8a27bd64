"""Check intervals and tests on simulated cohorts whose truth is known.

Usage: python docs/scripts/coverage_study.py. It writes three of the validation page's tables.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from make_pregnancy import make_cohort
from scipy import special

import curemix as cm

ROOT = Path(__file__).parents[2]
FORMULA = "Surv(entry, exit, event) ~ z1 + z2"
N, TRIALS = 1000, 1000
DESIGNS = {
    "exact times, 10% hidden": (6.65, None),
    "exact times, 20% hidden": (12.56, None),
    "weekly times, 20% hidden": (12.56, 1),
}


def true_risk(z1, z2, time):
    return special.expit(1 - 0.63 * z1 + z2) * (1 - (1 - time / 20) ** np.exp(-0.2 * z1 + 0.3 * z2))


def true_difference(time):
    """In the source population, where z1 is normal with mean 4."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    return np.average(true_risk(4 + z, 1, time) - true_risk(4 + z, 0, time), weights=weights)


def awkward_cohort(rng, entry, rounding, *, correlation=0.0, crossing=False):
    """The paper's design, in families of four who share z2; or with hazards that cross."""
    size = 2 * N
    family = np.arange(size) // 4
    shared, own = rng.normal(size=(2, N))[:, family], rng.normal(size=(2, size))
    whether, when = special.ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    z1, z2 = rng.normal(4, 1, size), (rng.random(N) < 0.3)[family] * 1
    hazard = -np.log(when) * np.exp(0.2 * z1)
    if crossing:
        # A hazard ratio of 2 until week 10, and of 1/2 from then on.
        half = np.log(2)
        hazard = np.where(
            z2, np.where(hazard < 2 * half, hazard / 2, 2 * hazard - 3 * half), hazard
        )
    else:
        hazard *= np.exp(-0.3 * z2)
    failure = np.minimum(-20 * np.expm1(-hazard), 20 - 1e-6)
    entry, stop = rng.uniform(0, entry, size), np.minimum(rng.uniform(15, 22, size), 20)
    if rounding:
        entry, stop, failure = np.floor(entry), np.ceil(stop), np.minimum(np.ceil(failure), 19.5)
    event = (whether < special.expit(1 - 0.63 * z1 + z2)) & (failure <= stop)
    columns = {"entry": entry, "exit": np.where(event, failure, stop), "event": event}
    return pd.DataFrame(columns).assign(z1=z1, z2=z2, family=family).query("exit > entry").head(N)


def trial(seed, entry, rounding):
    warnings.simplefilter("ignore", cm.exceptions.CureWarning)
    rng = np.random.default_rng([seed, rounding or 0])

    def fit(data, **options):
        return cm.cureph(FORMULA, data, cure_time=20, **options).fit()

    def covers(frame, truth):
        return bool(frame["ci_lower"].iloc[0] <= truth <= frame["ci_upper"].iloc[0])

    def rejects(res):
        return res.test_proportional_hazards().table["pvalue"]["overall"] < 0.05

    res, subject = (
        fit(cm.simulation.simulate(N, entry=entry, rounding=rounding, rng=rng)),
        {"z1": 4, "z2": 1},
    )
    by_12, by_6 = true_risk(4, 1, 12), true_risk(4, 1, 6)
    families = awkward_cohort(rng, entry, rounding, correlation=0.7)
    clustered = fit(families, groups="family")
    return {
        "Interval covers: a risk by week 12": covers(
            res.get_prediction(subject, times=12).summary_frame(), by_12
        ),
        "Interval covers: the same, given week 6": covers(
            res.get_prediction(subject, times=12, given=6).summary_frame(),
            (by_12 - by_6) / (1 - by_6),
        ),
        "Interval covers: the standardised difference by week 12": covers(
            res.standardize("z2", times=12).contrasts, true_difference(12)
        ),
        "Interval covers: the standardised difference by week 20": covers(
            res.standardize("z2").contrasts, true_difference(20)
        ),
        "Interval covers: incidence.z2 in families, clustered": covers(
            clustered.summary_frame()[2:], 1
        ),
        "Interval covers: latency.z2 in families, clustered": covers(
            clustered.summary_frame()[4:], 0.3
        ),
        "Interval covers: incidence.z2 in families, clusters ignored": covers(
            fit(families).summary_frame()[2:], 1
        ),
        "Test rejects: hazards proportional": rejects(res),
        "Test rejects: hazards proportional, in families, clustered": rejects(clustered),
        "Test rejects: hazards cross": rejects(
            fit(awkward_cohort(rng, entry, rounding, crossing=True))
        ),
    }


def attempt(seed, entry, rounding):
    try:
        return trial(seed, entry, rounding)
    except ValueError:
        return None


def coverage():
    columns = {}
    for name, (entry, rounding) in DESIGNS.items():
        outcomes = Parallel(n_jobs=-1)(
            delayed(attempt)(seed, entry, rounding) for seed in range(TRIALS)
        )
        shares = pd.DataFrame(filter(None, outcomes)).mean().map("{:.1%}".format)
        columns[name] = shares.to_dict() | {"Trials that failed": outcomes.count(None)}
    return pd.DataFrame(columns)


def small_trial(seed):
    warnings.simplefilter("ignore", cm.exceptions.CureWarning)
    formula = "Surv(entry_day, exit_day, outcome == 'loss')"
    formula += " ~ exposure + bmi + smoking + alcohol + gravidity"
    try:
        res = cm.cureph(formula, make_cohort(seed), cure_time=140).fit()
        return res.test_proportional_hazards().table["pvalue"] < 0.05
    except ValueError:
        return None


def proportional_hazards():
    outcomes = Parallel(n_jobs=-1)(delayed(small_trial)(seed) for seed in range(TRIALS))
    rejected = pd.DataFrame([outcome for outcome in outcomes if outcome is not None])
    return rejected.mean().map("{:.1%}".format).to_frame("rejects").T.assign(trials=len(rejected))


def bootstrap():
    res = cm.cureph(FORMULA, pd.read_csv(ROOT / "tests/data/paper_n1000.csv"), cure_time=20).fit()
    resampled = res.bootstrap(2000, rng=0, n_jobs=-1, progress=False)
    return pd.DataFrame({"Louis": res.bse, "bootstrap": resampled.bse}).round(3)


if __name__ == "__main__":
    for make in (coverage, proportional_hazards, bootstrap):
        table = make()
        table.to_csv(ROOT / "docs" / "results" / f"{make.__name__}.csv")
        print(table.to_string())
