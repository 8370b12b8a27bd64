"""Compare the formula for the power with simulation.

Usage: python docs/scripts/power_study.py [trials]. It writes one validation table.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats
from study_tools import write_table

import curemix as cm


def entry(scale):
    return stats.gamma(2, loc=28, scale=scale)


REGISTRY = {"risk": 0.15, "cure_time": 140, "entry": entry(14), "dropout": 0.05}
REGISTRY["timing"] = stats.weibull_min(1.6, loc=35, scale=35)
DESIGNS = {
    "A registry": (150, 2, {}),
    "Exposure in latency too": (150, 2, {"own_timing": True}),
    "A small ratio": (600, 1.5, {}),
    "Three controls each": (120, 2, {"allocation": 3, "dropout": 0.1}),
    "Eight controls each": (70, 2.5, {"risk": 0.1, "allocation": 8, "dropout": 0.1}),
    "Later controls, 20% dropout": (
        150,
        2,
        {"allocation": 2, "entry": (entry(25), entry(14)), "dropout": 0.2},
    ),
    "Protective, late entry": (400, 0.5, {"entry": entry(25), "dropout": 0}),
    "A trial": (120, 0.6, {"risk": 0.4, "entry": 0, "dropout": 0.3}),
    "Samples in whole weeks": (
        200,
        1.8,
        {"timing": 7 * np.array([6, 7, 8, 8, 9, 9, 10, 11, 13, 17]), "entry": 7 * np.arange(5, 12)},
    ),
}

if __name__ == "__main__":
    trials, rows = int(sys.argv[1]) if sys.argv[1:] else 2000, {}
    for name, (n, ratio, changes) in DESIGNS.items():
        design = cm.StudyDesign(**REGISTRY | changes)
        simulated = design.power(n, ratio, nrep=trials, rng=0, n_jobs=-1, progress=False)
        powers = {"formula": design.power(n, ratio), "simulated": simulated}
        rows[name] = {"exposed": n, "ratio": ratio} | {k: f"{v:.1%}" for k, v in powers.items()}
    write_table("power", pd.DataFrame.from_dict(rows, orient="index"))
