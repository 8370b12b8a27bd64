"""Fit random small cohorts, and check that each ends in an answer or a named cause.

Usage: python docs/scripts/fuzz_cohorts.py [cohorts]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import curemix as cm

COHORTS = 5000
LIKELIHOODS = ("ghost", "continuous", "grouped")


def random_problem(seed):
    """10 to 100 simulated rows with ties, heavy truncation, outliers and random options."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(10, 101))
    data = cm.simulation.simulate(
        n,
        incidence=(rng.uniform(0.5, 4), -0.63, rng.normal(0, 1.5)),
        latency=(rng.normal(0, 0.3), rng.normal(0, 1.5)),
        entry=[None, 6.65, 12.56, 19, (4, 16)][rng.integers(5)],
        censoring=[None, (15, 22), (2, 30)][rng.integers(3)],
        rounding=[None, None, 1 / 7, 1, 4][rng.integers(5)],
        rng=rng,
    )
    data["site"] = rng.choice(["a", "b", "c"], n, p=[0.5, 0.35, 0.15])
    if rng.random() < 0.25:
        data.loc[rng.integers(n), "z1"] = rng.choice([-146, 40, 1000, 1e6])
    data["z1"] *= rng.choice([1, 1, 1e-6, 1e6])
    terms = ["1", "z1", "z2", "z1 + z2", "z1 + z2", "z1 * z2", "z1 + site"]
    options = {"cure_time": None if rng.random() < 0.15 else 20, "latency": str(rng.choice(terms))}
    extras = {
        "weights": rng.lognormal(0, 1, n),
        "groups": rng.integers(0, n, n),
        "offset": rng.normal(0, 1, n),
        "latency_offset": rng.normal(0, 1, n),
        "start_time": 4,
    }
    options |= {name: value for name, value in extras.items() if rng.random() < 0.1}
    if options["cure_time"] and rng.random() < 0.1:
        options["tail_start"] = 16
        data.loc[(data["event"] == 0) & (data["exit"] > 16), "exit"] = 20
    return f"Surv(entry, exit, event) ~ {rng.choice(terms)}", data, options


def outcome_of(seed, likelihood):
    formula, data, options = random_problem(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", cm.exceptions.CureWarning)
        try:
            model = cm.cureph(formula, data, likelihood=likelihood, **options)
            res = model.fit()
        except Exception as error:
            return "refused" if is_our_own(error) else f"FAULT {seed}: {error!r}"
        warned = any(issubclass(w.category, cm.exceptions.CureWarning) for w in caught)
        try:
            fault = _fault_in(res, warned)
        except Exception as error:
            fault = repr(error)
    if fault:
        return f"FAULT {seed}: {fault}"
    return ("converged" if res.converged else "not converged") + ", warned" * warned


def is_our_own(error):
    """A refusal of the data, rather than an error from NumPy or a wrong call by this script."""
    return isinstance(error, cm.exceptions.RefusalError) and error.code != "wrong_type"


def _fault_in(res, warned):
    str(res.summary())
    times = np.minimum([5, 12, 20], res.model.endog[:, -2].max())
    predictions = res.get_prediction(times=times).summary_frame()
    if "not_identified" in predictions.attrs.get("codes", ()):
        predictions = predictions.dropna(subset="predicted")
    if not res.converged:
        predictions = predictions.replace({"se": {np.inf: 0}})
    if not np.isfinite([*res.params, *res.bse, res.llf, *predictions.to_numpy().ravel()]).all():
        return "a number is not finite"
    if not res.converged:
        return None if warned else "silent failure to converge"
    score = res.model.score(res.params)
    distance = np.sqrt(abs(score @ np.linalg.solve(res.model.information(res.params), score)))
    return None if distance < 1e-5 else f"converged with score {distance:.1e}"


def main(cohorts=COHORTS):
    outcomes = {
        likelihood: Parallel(n_jobs=-1)(delayed(outcome_of)(s, likelihood) for s in range(cohorts))
        for likelihood in LIKELIHOODS
    }
    table = pd.DataFrame(outcomes).apply(pd.Series.value_counts).fillna(0).astype(int)
    print(table.to_string())
    if cohorts == COHORTS:
        table.rename_axis("ending").to_csv(Path(__file__).parents[1] / "results" / "fuzz.csv")
    return int(table.index.str.startswith("FAULT").any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
