"""Time curemix beside its peers, on one thread, and write the performance page's table and plot.

Usage: python docs/scripts/benchmark.py [--peers-python PATH] [--quick]

Every measurement runs in a process of its own. A peer that is not installed is skipped; because
lifelines may need older libraries, the Python peers can live in another environment.
"""

import argparse
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

DOCS = Path(__file__).parents[1]
FORMULA = "Surv(entry, exit, event) ~ z1 + z2"
LIKELIHOODS = ("ghost", "continuous", "grouped")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
REPEAT_SECONDS = 5
COXPH = """
suppressMessages(library(survival))
d <- read.csv(commandArgs(TRUE)[1]); times <- c()
while (sum(times) < %d || length(times) < 3) {
  start <- Sys.time()
  coxph(Surv(entry, exit, event) ~ z1 + z2, d, timefix = FALSE)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf('{"seconds": %%f, "version": "%%s"}', min(times), packageVersion("survival")))
"""


def prepare(task, data):
    """Return the package that a task measures, and the call to time."""
    if task == "lifelines":
        from lifelines import CoxPHFitter

        return task, lambda: CoxPHFitter().fit(data, "exit", "event", entry_col="entry")
    if task == "PHReg":
        from statsmodels.duration.hazard_regression import PHReg

        columns = {"status": "event", "entry": "entry"}
        return (
            "statsmodels",
            lambda: PHReg.from_formula("exit ~ z1 + z2", data, **columns).fit().bse,
        )
    if task.startswith("greenwood"):
        from greenwood import MixtureCure

        options = {"cure": ["z1", "z2"], "data": data, "nboot": 100 * task.endswith("bootstrap")}
        return "greenwood", lambda: MixtureCure().fit("Surv(exit, event) ~ z1 + z2", **options)
    return "curemix", prepare_curemix(task, data)


def prepare_curemix(task, data):
    import curemix as cm

    def model(formula=FORMULA, cure_time=20, **options):
        return cm.cureph(formula, data, cure_time=cure_time, **options)

    def fit(*args, cov_type=None, **options):
        results = model(*args, **options).fit(cov_type=cov_type)
        assert results.converged
        assert np.isfinite(results.bse).all()
        return results

    every_term = " + ".join([FORMULA, *data.columns[5:]])
    if task in (*LIKELIHOODS, "auto"):
        return lambda: fit(every_term, likelihood=task)
    if task in ("prediction", "standardize", "bootstrap"):
        results = fit()
    return {
        "classical": lambda: fit("Surv(exit, event) ~ z1 + z2", None),
        "robust": lambda: fit(cov_type="robust"),
        "prediction": lambda: results.get_prediction(times=[8, 12, 20]).summary_frame(),
        "standardize": lambda: results.standardize("z2", times=[8, 12, 20]),
        "curves": lambda: cm.risk_curves(
            FORMULA.replace("z1 + ", ""), data, weights=data["z1"] ** 2
        ),
        "selection": lambda: cm.backward_select(model(every_term)),
        "bootstrap": lambda: results.bootstrap(1000, rng=0, progress=False),
    }[task]


def megabytes(field):
    """A line of the process's status on Linux; elsewhere the peak so far, which is cruder."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(status.read_text().split(f"{field}:")[1].split()[0]) / 1024


def work(task, path):
    """Run in the child: the best time of repeated calls, and their peak memory."""
    warnings.simplefilter("ignore")
    with np.load(path) as columns:
        data = pd.DataFrame(dict(columns), copy=False)
    try:
        package, call = prepare(task, data)
    except ImportError:
        return None
    before, times = megabytes("VmRSS"), []
    while sum(times) < REPEAT_SECONDS or (len(times) < 3 and sum(times) < 4 * REPEAT_SECONDS):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    peak = megabytes("VmHWM") - before
    return {"seconds": min(times), "megabytes": peak, "version": version(package)}


class Bench:
    def __init__(self, folder, peers_python):
        self.folder, self.peers_python, self.rows = Path(folder), peers_python, []

    def cohort(self, n, design, suffix):
        import curemix as cm

        path = self.folder / f"{design}{n}{suffix}"
        if not path.exists():
            options = {"daily": {"rounding": 1 / 7}, "no entry": {"entry": None}}.get(design, {})
            data, rng = cm.simulation.simulate(n, rng=0, **options), np.random.default_rng(1)
            for j in range({"30 terms": 28, "20 terms": 18}.get(design, 0)):
                data[f"x{j}"] = rng.normal(size=n)
            data.to_csv(path, index=False) if suffix == ".csv" else np.savez(path, **data)
        return str(path)

    def measure(self, task, n, design="paper"):
        if task == "coxph":
            if not shutil.which("Rscript"):
                return
            command = ["Rscript", "-e", COXPH % REPEAT_SECONDS, self.cohort(n, design, ".csv")]
        else:
            peer = task.startswith(("greenwood", "lifelines"))
            python = self.peers_python if peer else sys.executable
            command = [python, __file__, "--work", task, self.cohort(n, design, ".npz")]
        run = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
        if run.returncode and "no package called" not in run.stderr:
            raise RuntimeError(f"{task} failed:\n{run.stderr}")
        result = json.loads(run.stdout or "null")
        print(task, n, design, result or "skipped: not installed", flush=True)
        if result:
            self.rows.append({"task": task, "rows": n, "design": design, **result})


def run_all(bench, largest):
    sizes = [n for n in (10**3, 10**4, 10**5, 10**6) if n <= largest]
    for n in sizes:
        for task in ("coxph", *LIKELIHOODS, *(("PHReg", "lifelines") if n <= 10**5 else ())):
            bench.measure(task, n)
    for task, n in (("greenwood bootstrap", 10**3), ("greenwood", 10**4)):
        bench.measure(task, n, "no entry")
        bench.measure("classical", n, "no entry")
    for n in sizes[-2:]:
        for task in ("robust", "prediction", "standardize", "curves"):
            bench.measure(task, n)
    for task in LIKELIHOODS:
        bench.measure(task, largest // 10, "30 terms")
    bench.measure("auto", 10 * largest, "daily")
    for n in (10**3, largest // 10):
        bench.measure("selection", n, "20 terms")
    bench.measure("bootstrap", 10**3)
    return pd.DataFrame(bench.rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers-python", default=sys.executable)
    parser.add_argument("--quick", action="store_true", help="smaller sizes; writes nothing")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        print(json.dumps(work(*arguments.work)))
        return
    with tempfile.TemporaryDirectory() as folder:
        table = run_all(Bench(folder, arguments.peers_python), 10**4 if arguments.quick else 10**6)
    print(table.to_string(), platform.platform(), sep="\n")
    if not arguments.quick:
        from benchmark_report import write_report

        write_report(table, DOCS)


if __name__ == "__main__":
    main()
