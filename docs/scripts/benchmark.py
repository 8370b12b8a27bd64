"""Time curemix beside R's Cox fits on one thread, and write the performance page's figures.

With --quick or --only the measurements are printed, and nothing is written. The slow Python peers
run only with --python-peers, which rewrites their table and nothing else.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark_report import UNTIED, write_python_peers, write_report
from benchmark_tasks import REPEAT_SECONDS

import curemix as cm

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
DAYS = {"rounding": 1 / 7}
DESIGNS = {
    "untied, less censoring": {"entry": 9, "censoring": (15, 25)},
    "untied, early entry": {"entry": 6.65},
    "daily": DAYS,
    "daily, a third undated": DAYS,
    "no entry": {"entry": None},
}
IN_R = {
    "agreg.fit": 'agreg.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL, FALSE)',
    "coxph": "coxph(Surv(entry, exit, event) ~ z1 + z2, d, timefix = FALSE)",
}
R_PROGRAM = """
suppressMessages(library(survival))
best <- sapply(commandArgs(TRUE), function(path) {
  m <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 5)
  d <- setNames(as.data.frame(m), c("entry", "exit", "event", "z1", "z2"))
  x <- m[, 4:5]; y <- Surv(d$entry, d$exit, d$event); times <- c()
  while (sum(times) < %(seconds)s) {
    start <- %(clock)s
    %(call)s
    times <- c(times, %(clock)s - start)
  }
  min(times)
})
cat(sprintf('{"seconds": [%%s], "version": "%%s"}', toString(best), packageVersion("survival")))
"""


def plan():
    """Yield (design, rows, seeds, tasks). Tasks on one line run in turn on the same cohorts."""
    for n in (10**3, 10**4, 10**5):
        yield "untied", n, range(3), ("ghost", "continuous", *IN_R)
        yield "daily", n, range(3), ("grouped", *IN_R)
    yield "daily", 10**6, range(5), ("grouped", "agreg.fit")
    for design, seeds in zip(UNTIED, (range(7), range(6, 13), range(6)), strict=True):
        yield design, 10**6, seeds, ("ghost", "agreg.fit")
    yield "untied", 10**6, range(3), ("continuous",)
    for design, task in (("daily", "grouped"), ("untied", "ghost")):
        yield design, 10**6, [0], ("coxph",)
        yield design, 10**7, [0], (task,)

    yield "daily, a third undated", 10**6, range(3), ("undated",)
    yield "daily, a third undated", 2500, range(3), ("impute",)
    yield "daily", 10**6, [0], ("split", "id")
    for n in (10**5, 10**6):
        yield "cancer trial", n, range(3), ("weibull",)
    for n in (10**5, 10**6):
        yield "untied", n, [0], ("standardize",)
        yield "untied, two causes", n, [0], ("competing",)
    # A million rows have more event times than one prediction may ask for.
    yield "untied", 10**5, [0], ("every time",)
    yield "untied", 10**6, [0], ("robust", "prediction", "curves")
    yield "untied, 30 terms", 10**5, [0], ("ghost",)
    yield "untied, 60 terms", 10**4, [0], ("trend", "selection")
    yield "untied, 5 terms", 10**3, range(3), ("profile",)
    for design in ("untied", "daily"):
        yield design, 10**3, range(3), ("bootstrap",)
    yield "daily", 10**3, range(3), ("power", "detectable")
    for design in ("registry, unsplit", "registry, ten rows each"):
        yield design, 15_000, range(3), ("curve of shares",)
    yield "registry, 30 sites", 15_000, range(3), ("logf", "firth")


def plan_for_python_peers():
    for n in (10**3, 10**4, 10**5):
        yield "untied", n, [0], ("ghost", "PHReg", "lifelines")
    yield "cancer trial", 10**5, [0], ("weibull", "lifelines Weibull")
    yield "no entry", 10**3, [0], ("classical", "greenwood bootstrap")
    yield "no entry", 10**4, [0], ("classical", "greenwood")


def registry(design, n, seed):
    """Pregnancies with terminations and a drug, on daily times."""
    options = {"incidence": (-1.5, 0, 0.5), "entry": (3, 12), "censoring": (8, 60)}
    data = cm.simulation.simulate(n, rng=seed, **options, **DAYS)
    rng, left = np.random.default_rng(1), (data["event"] == 0) & (data["exit"] < 20)
    data = data.assign(id=range(n), other=1 * (left & (rng.random(n) < 0.5)))
    if design.endswith(("unsplit", "sites")):
        return data.assign(exposed=rng.integers(0, 2, n), site=rng.integers(0, 30, n))
    periods = pd.DataFrame({"id": np.arange(n).repeat(20)})
    periods["start"] = rng.integers(-50, 200, 20 * n) / 7
    periods["stop"] = periods["start"] + rng.integers(1, 8, 20 * n) / 7
    options = {"start": "start", "stop": "stop", "outcome": ["event", "other"]}
    return cm.split_at_exposure(data, periods, **options)


def cohort(design, n, seed):
    if design.startswith("registry"):
        return registry(design, n, seed)
    data = cm.simulation.simulate(n, rng=seed, **DESIGNS.get(design, {}))
    rng = np.random.default_rng(1)
    if design == "cancer trial":
        cured, end = rng.random(n) < 0.4 + 0.15 * data["z2"], rng.uniform(2, 12, n)
        relapse = np.where(cured, np.inf, 1.5 * rng.weibull(1.5, n))
        data = data.assign(entry=0, exit=np.minimum(relapse, end), event=1 * (relapse <= end))
    if design.endswith("terms"):
        for j in range(int(design.split()[1]) - 2):
            data[f"x{j}"] = rng.normal(size=n)
    if design.endswith("undated"):
        # A window opens up to four weeks before the event.
        opens = np.maximum(data["entry"], data["exit"] - rng.integers(1, 29, n) / 7)
        data["after"] = opens.where((data["event"] == 1) & (rng.random(n) < 1 / 3))
    if design.endswith("two causes"):
        competing = data["entry"] + rng.exponential(100, n)
        first = competing < data["exit"]
        data["exit"] = data["exit"].mask(first, competing)
        data["event"] = data["event"].mask(first, 0)
        data["cause"] = np.where(first, 1, 2 * data["event"])
    return data


def save_for_r(data, stem):
    data.to_numpy(dtype=float).T.tofile(f"{stem}.bin")


def run_in_r(task, stems, seconds=REPEAT_SECONDS, clock="as.numeric(Sys.time())"):
    """The best time for each saved cohort, in some ``seconds`` of trying. None if R is missing."""
    if not shutil.which("Rscript"):
        return None
    program = R_PROGRAM % {"seconds": seconds, "clock": clock, "call": IN_R[task]}
    return output_of(["Rscript", "-e", program, *(f"{stem}.bin" for stem in stems)])


def output_of(command, **environment):
    """Run a command on one thread, and read the JSON that it prints."""
    environment = os.environ | ONE_THREAD | environment
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode and "no package called" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def run(task, stems, peers_python):
    """Measure one task on saved cohorts, in a process of its own. None means it is unavailable."""
    if task in IN_R:
        return run_in_r(task, stems)
    python = peers_python if task.startswith(("greenwood", "lifelines")) else sys.executable
    return output_of([python, HERE / "benchmark_tasks.py", task, *(f"{s}.npz" for s in stems)])


def measure(design, n, seeds, tasks, peers_python):
    """Yield a record for each task and each draw of the cohort."""
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder) / str(seed) for seed in seeds]
        for seed, stem in zip(seeds, stems, strict=True):
            data = cohort(design, n, seed)
            np.savez(stem, **data)
            if IN_R.keys() & tasks:
                save_for_r(data, stem)
        del data
        for task in tasks:
            result = run(task, stems, peers_python)
            print(f"{task}; {design}; {n:,}:", result or "skipped, as R is missing", flush=True)
            for seed, seconds in zip(seeds, result["seconds"] if result else (), strict=False):
                labels = {"task": task, "design": design, "rows": n, "seed": seed}
                yield labels | result | {"seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one draw, of at most 10,000 rows")
    parser.add_argument("--only", nargs="+", metavar="TASK", help="such as: ghost agreg.fit")
    parser.add_argument("--skip", nargs="+", metavar="TASK", default=[], help="tasks to leave out")
    parser.add_argument(
        "--python-peers", metavar="PYTHON", help="an interpreter that has lifelines and greenwood"
    )
    arguments, records = parser.parse_args(), []
    for design, n, seeds, tasks in plan_for_python_peers() if arguments.python_peers else plan():
        tasks = [task for task in tasks if task in (arguments.only or tasks)]
        tasks = [task for task in tasks if task not in arguments.skip]
        if tasks and not (arguments.quick and n > 10**4):
            seeds = seeds[:1] if arguments.quick else seeds
            records += measure(design, n, seeds, tasks, arguments.python_peers)
    print(platform.platform())
    if not (arguments.quick or arguments.only):
        write = write_python_peers if arguments.python_peers else write_report
        write(pd.DataFrame(records), HERE.parent)


if __name__ == "__main__":
    main()
