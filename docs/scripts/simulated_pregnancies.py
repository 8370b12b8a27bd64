"""Pieces from which the validation scripts build simulated pregnancy cohorts, in whole days."""

import numpy as np

SURV = "Surv(entry, exit, event)"
FIRST_ENTRY, FIRST_LOSS, CURE_DAY = 28, 35, 140
_SHAPE = 2.0


def baseline_hazard(day):
    """The cumulative hazard of the susceptible. Most of their losses fall before week 12."""
    share = np.clip((day - FIRST_LOSS) / (CURE_DAY - 1 - FIRST_LOSS), 0, 1)
    with np.errstate(divide="ignore"):
        return -_SHAPE * np.log1p(-share)


def day_of_hazard(hazard):
    return np.ceil(FIRST_LOSS - (CURE_DAY - 1 - FIRST_LOSS) * np.expm1(-hazard / _SHAPE))


def loss_days(rng, risk, log_hazard_ratio):
    """The day of each woman's loss, or infinity if she is not susceptible."""
    days = day_of_hazard(rng.exponential(size=len(risk)) * np.exp(-log_hazard_ratio))
    return np.where(rng.random(len(risk)) < risk, days, np.inf)


def entry_days(rng, size):
    return np.floor(FIRST_ENTRY + 100 * rng.beta(1.0, 2.2, size))


def observe(rng, women, loss, entry=None):
    """Add entry, exit and event, with 5% lost to follow-up. Keep those who enter in time."""
    size = len(women)
    entry = entry_days(rng, size) if entry is None else entry
    lost = np.where(rng.random(size) < 0.05, rng.integers(50, CURE_DAY, size), CURE_DAY)
    seen = women.assign(entry=entry, exit=np.minimum(loss, lost), event=(loss <= lost).astype(int))
    return seen[seen["entry"] < seen["exit"]].reset_index(drop=True)
