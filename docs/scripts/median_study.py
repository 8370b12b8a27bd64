"""Check the intervals of medians, and of means without a horizon.

Usage: python docs/scripts/median_study.py [trials]. It writes one validation table.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, gamma
from study_tools import covers, run_trials, write_table

import curemix as cm

SHAPE = 1.5


def chance_and_scale(arm, stage):
    """The chance of not being cured, and the Weibull scale of those who are not."""
    return expit(1.2 - 0.7 * arm + stage), 2 * np.exp(0.3 * arm - 0.6 * stage)


def event_free(time, arm, stage):
    uncured, scale = chance_and_scale(arm, stage)
    return 1 - uncured + uncured * np.exp(-((time / scale) ** SHAPE))


def median_of(arm, stages, q=0.5):
    return brentq(lambda t: np.mean([event_free(t, arm, s) for s in stages]) - (1 - q), 0, 50)


def patients(rng, with_cure):
    arm, stage = rng.integers(0, 2, (2, 600))
    uncured, scale = chance_and_scale(arm, stage)
    is_cured = with_cure & (rng.random(600) > uncured)
    time, end = np.where(is_cured, np.inf, scale * rng.weibull(SHAPE, 600)), rng.uniform(8, 14, 600)
    return pd.DataFrame({"exit": np.minimum(time, end), "event": time <= end}).assign(
        arm=arm, stage=stage
    )


def trial(rng, baseline):
    formula, options = "Surv(exit, event) ~ arm + stage", {"cure_time": None, "baseline": baseline}
    res = cm.cureph(formula, patients(rng, True), **options).fit()
    one = res.get_prediction({"arm": 0, "stage": 1}, "median").summary_frame().iloc[0]
    medians, truth = res.standardize("arm", which="median"), [median_of(a, (0, 1)) for a in (0, 1)]
    found = {
        "Covers: one patient's median": covers(one, median_of(0, [1])),
        "Covers: the controls' median": covers(medians.risks.iloc[0], truth[0]),
        "Covers: the median of the treated": covers(medians.risks.iloc[1], truth[1]),
    }
    # These patients' risk ever is 62%, so their curve barely reaches 60%.
    late = res.get_prediction({"arm": 1, "stage": 0}, "median", q=0.6).summary_frame().iloc[0]
    found["Covers: a quantile near the plateau"] = covers(late, median_of(1, [0], q=0.6))
    if baseline == "step":
        return found
    plain = cm.cureph(formula, patients(rng, False), cure=False, **options).fit()
    mean = np.mean([chance_and_scale(a, s)[1] for a in (0, 1) for s in (0, 1)]) * gamma(
        1 + 1 / SHAPE
    )
    return found | {
        "Covers: the difference of medians": covers(medians.contrasts.iloc[0], truth[1] - truth[0]),
        "Covers: the whole mean, without cure": covers(
            plain.standardize(which="mean").risks.iloc[0], mean
        ),
    }


if __name__ == "__main__":
    write_table("medians", {name: run_trials(trial, name) for name in ("weibull", "step")})
