"""Time fits with many strata, and write the performance page's table of them.

Usage: OMP_NUM_THREADS=1 python docs/scripts/strata_benchmark.py
"""

import timeit
import warnings

import numpy as np
from simulated_pregnancies import CURE_DAY, SURV
from strata_study import centres, matched_sets
from study_tools import write_table

import curemix as cm


def seconds(*fits):
    """The best of seven times for each fit. They take turns, so that all meet the same load."""
    return np.min([[timeit.timeit(fit, number=1) for fit in fits] for _ in range(7)], axis=0)


def fit(women, **options):
    def call():
        assert cm.cureph(f"{SURV} ~ drug + z", women, cure_time=CURE_DAY, **options).fit().converged

    women = women.assign(z=np.random.default_rng(0).normal(size=len(women)))
    return call


def row(women, compared_with, own, other):
    return {
        "Rows": f"{len(women):,}",
        "Seconds": f"{own:.2f}",
        "Compared with": compared_with,
        "Ratio": f"{own / other:.1f}",
    }


def rows():
    rng = np.random.default_rng(0)
    for size, baseline in (320, "step"), (3200, "step"), (3200, "weibull"):
        women = centres(rng, 100, size)[0]
        both = fit(women, baseline=baseline, strata="centre"), fit(women, baseline=baseline)
        yield f"100 centres of {size:,}, {baseline}", row(women, "no strata", *seconds(*both))
    for n in 50_000, 500_000:
        many, few = (matched_sets(rng, size) for size in (n, n // 10))
        both = (fit(women, cure=False, strata="set") for women in (many, few))
        yield f"{n:,} matched pairs", row(many, "a tenth as many", *seconds(*both))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.exceptions.CureWarning)
    table = dict(rows())
    write_table(
        "strata_timings",
        {c: {k: v[c] for k, v in table.items()} for c in next(iter(table.values()))},
    )
