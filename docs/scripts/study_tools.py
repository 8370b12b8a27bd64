"""What the simulation studies of the validation page share."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import curemix as cm

RESULTS = Path(__file__).parents[1] / "results"


def covers(row, truth):
    return bool(row["ci_lower"] <= truth <= row["ci_upper"])


def with_tails(name, row, truth):
    """Whether an interval covers the truth, and whether it lies wholly above or below it."""
    return {
        f"Covers: {name}": covers(row, truth),
        f"Too high: {name}": bool(row["ci_lower"] > truth),
        f"Too low: {name}": bool(row["ci_upper"] < truth),
    }


def _attempt(trial, seed, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.exceptions.CureWarning)
        try:
            return trial(np.random.default_rng(seed), *arguments)
        except ValueError as error:
            print(f"Trial {seed} was refused: {error}")
            return None


def run_trials(trial, *arguments, trials=1000):
    """Average what ``trial(rng, *arguments)`` returns.

    A number of trials on the command line gives a quick run that writes nothing.
    """
    trials = int(sys.argv[1]) if sys.argv[1:] else trials
    found = Parallel(n_jobs=-1)(delayed(_attempt)(trial, s, arguments) for s in range(trials))
    table = pd.DataFrame([outcome for outcome in found if outcome is not None])
    means = {
        name: f"{column.mean():.1%}" if column.dtype == bool else f"{column.mean():.3f}"
        for name, column in table.items()
    }
    return means | {"Trials refused": found.count(None)}


def write_table(name, columns):
    table = pd.DataFrame(columns)
    print(table.to_string())
    if not sys.argv[1:]:
        table.to_csv(RESULTS / f"{name}.csv")
