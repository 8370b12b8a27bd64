"""Generate the simulated cohort that ``curemix.datasets.load_pregnancy`` returns.

Run it from the top of the repository. The group sizes and the directions of the effects follow
section 5 of Hou, Chambers and Xu; everything else is invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SEED = 1470  # Chosen for having the study's 66 losses, and estimates not far from the truth.
SIZES = {"healthy": 182, "diseased": 265, "exposed": 482}
TARGET = Path("curemix/datasets/pregnancy_simulated.csv")
HEADER = "# Simulated data: no row is a real pregnancy. Made by docs/scripts/make_pregnancy.py.\n"
CURE_DAY = 140


def log_odds_of_loss(women):
    by_group = women["exposure"].map({"healthy": 0.0, "diseased": 0.3, "exposed": 0.7})
    return -2.85 + by_group - 0.08 * (women["bmi"] - 25) + 0.8 * women["smoking"]


def log_hazard_ratio(women):
    habits = -0.7 * women["smoking"] + 0.7 * women["alcohol"] - 0.4 * women["gravidity"]
    return habits - 0.06 * (women["bmi"] - 25)


def draw_women(exposure, size, rng):
    return pd.DataFrame(
        {
            "exposure": exposure,
            "bmi": np.round(16 + rng.gamma(3.5, 2.6, size), 1),
            "smoking": rng.binomial(1, 0.15, size),
            "alcohol": rng.binomial(1, 0.4, size),
            "gravidity": rng.binomial(1, 0.6, size),
            "age": np.round(rng.normal(32, 4.5, size).clip(18, 46)).astype(int),
            "education": rng.choice(["school", "college", "graduate"], size, p=[0.25, 0.5, 0.25]),
            "vitamins": rng.binomial(1, 0.7, size),
        }
    )


def draw_group(exposure, size, rng):
    """Follow twice as many pregnancies as needed, and keep the first that enrol in time."""
    n = 2 * size
    women = draw_women(exposure, n, rng)
    # Losses fall between day 35 and the cure, most of them before week 12.
    hazard = rng.exponential(size=n) * np.exp(-log_hazard_ratio(women).to_numpy())
    loss = np.ceil(35 + (CURE_DAY - 36) * (1 - np.exp(-hazard / 2.2)) ** 0.8)
    days = {
        "loss": np.where(rng.random(n) < expit(log_odds_of_loss(women)), loss, np.inf),
        "termination": np.where(rng.random(n) < 0.015, rng.integers(49, 126, n), np.inf),
        "lost": np.where(rng.random(n) < 0.005, rng.integers(56, CURE_DAY, n), np.inf),
        "birth": np.round(rng.normal(274, 11, n).clip(168, 297)),
    }
    first = pd.DataFrame(days)
    women.insert(0, "outcome", first.idxmin(axis=1))
    women.insert(0, "exit_day", first.min(axis=1).astype(int))
    women.insert(0, "entry_day", np.floor(26 + 112 * rng.beta(1.0, 2.2, n)).astype(int))
    return women[women["entry_day"] < women["exit_day"]].head(size)


def make_cohort(seed=SEED):
    rng = np.random.default_rng(seed)
    cohort = pd.concat([draw_group(exposure, size, rng) for exposure, size in SIZES.items()])
    return cohort.iloc[rng.permutation(len(cohort))].reset_index(drop=True)


if __name__ == "__main__":
    TARGET.write_text(HEADER + make_cohort().to_csv(index=False, lineterminator="\n"))
