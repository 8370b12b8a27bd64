"""Measure the goals for speed, in this version and in release 0.2.0, and write their table.

Every figure is a ratio of processor times on one thread. The release is unpacked from git, so this
needs a clone. With --only or --no-memory the table is printed, and nothing is written.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark import HERE, cohort, output_of, run_in_r, save_for_r
from benchmark_goals_risks import GOALS as AFTER_A_FIT
from benchmark_tasks import FORMULA

import curemix as cm

ROOT = HERE.resolve().parents[1]
RELEASE, COMMIT_OF_RELEASE = "0.2.0", "3971cc2"
ROWS_OF_A_FIT, ROWS_WITH_WINDOWS = 500_000, 80_000
SEEDS = range(3)
REPEAT_SECONDS = 2


def drawing_dates(n):
    """The yardstick is the same work on a tenth of the rows."""

    def draw(data):
        return cm.impute_dates(FORMULA, data, event_after="after", cure_time=20, m=2, rng=0)

    return [partial(draw, cohort("untied, a third undated", rows, 0)) for rows in (n // 10, n)]


def fitting(design, n, seed=0):
    """The yardstick is R, which `over_r` times."""
    data = cohort(design, n, seed)

    def fit():
        results = cm.cureph(FORMULA, data, cure_time=20).fit()
        assert results.converged
        assert np.isfinite(results.bse).all()

    return None, fit


AGAINST_R = {
    "a fit on daily times, over agreg.fit": ("daily", 0.8),
    "a fit on untied times, over agreg.fit": ("untied", 1.8),
}
# For each: the task, its number of subjects, and the goal. A task returns a yardstick and the work.
GOALS = {
    **{f"{title}, over the fit": goal for title, goal in AFTER_A_FIT.items()},
    "impute_dates on untied times, 80,000 rows over 8,000": (drawing_dates, ROWS_WITH_WINDOWS, 15),
    **{
        title: (partial(fitting, design), ROWS_OF_A_FIT, goal)
        for title, (design, goal) in AGAINST_R.items()
    },
}


def best_time(call):
    times = []
    while sum(times) < REPEAT_SECONDS:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def measure_here(what, title):
    """This runs in a process of its own, which has imported one version of curemix."""
    task, n, _ = GOALS[title]
    if what == "memory":
        return [peak_megabytes(task(size)[1]) for size in (n, 10 * n)]
    if title in AGAINST_R:
        return [best_time(task(n, seed)[1]) for seed in SEEDS]
    return [best_time(call) for call in task(n)]


def measure(what, title, package):
    """Start `measure_here` with the curemix that lies in the folder ``package``."""
    found = output_of([sys.executable, __file__, "--here", what, title], PYTHONPATH=str(package))
    assert Path(found["curemix"]).resolve().is_relative_to(package.resolve()), found["curemix"]
    version = "this version" if package == ROOT else RELEASE
    print(f"{title}; {what}; {version}:", np.round(found["values"], 3), flush=True)
    return np.array(found["values"])


def over_r(title, packages, folder):
    """For each version, the median over the cohorts of its time over R's. NaN without R."""
    stems = [folder / str(seed) for seed in SEEDS]
    for seed, stem in zip(SEEDS, stems, strict=True):
        save_for_r(cohort(AGAINST_R[title][0], ROWS_OF_A_FIT, seed), stem)
    in_r = run_in_r("agreg.fit", stems, REPEAT_SECONDS, clock="sum(proc.time()[1:2])")
    print(f"{title}; R:", in_r or "skipped, as R is missing", flush=True)
    seconds = in_r["seconds"] if in_r else np.nan
    return [np.median(measure("time", title, package) / seconds) for package in packages]


def row_of_table(title, release, with_memory):
    if title in AGAINST_R:
        before, now = over_r(title, (release, ROOT), release)
    else:
        times = (measure("time", title, package) for package in (release, ROOT))
        before, now = (work / yardstick for yardstick, work in times)
    row = {"work": title, RELEASE: shown(before), "this version": shown(now)}
    row["goal"] = f"{GOALS[title][2]:g}"
    if with_memory:
        usual, larger = measure("memory", title, ROOT)
        row |= {"MB": shown(usual), "growth of memory": shown(larger / usual)}
    return row


def shown(number):
    if np.isnan(number):
        return ""
    return f"{number:.{0 if number >= 10 else 1 if number >= 1 else 2}f}"


def unpack_release(folder):
    command = ["git", "-C", ROOT, "archive", COMMIT_OF_RELEASE, "curemix"]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", metavar="WORDS", default="", help="the rows with these words")
    parser.add_argument("--no-memory", action="store_true", help="leave out the larger cohorts")
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.here:
        print(json.dumps({"values": measure_here(*arguments.here), "curemix": cm.__file__}))
        return
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder)
        titles = [title for title in GOALS if arguments.only in title]
        rows = [row_of_table(title, Path(folder), not arguments.no_memory) for title in titles]
    table = pd.DataFrame(rows)
    print(table.to_string(index=False))
    if not (arguments.only or arguments.no_memory):
        table.to_csv(HERE.parent / "results" / "goals.csv", index=False)


if __name__ == "__main__":
    main()
