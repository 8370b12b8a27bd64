"""The calls that benchmark.py times. It runs this file in a new process for each of them.

Usage: python benchmark_tasks.py TASK COHORT.npz...
"""

import json
import resource
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

FORMULA = "Surv(entry, exit, event) ~ z1 + z2"
TIMES = [8, 12, 20]
REPEAT_SECONDS = 0.7
REFITS = 200


def weibull_cure_in_lifelines(data):
    from autograd import numpy as anp
    from lifelines.fitters import ParametricRegressionFitter

    class WeibullCure(ParametricRegressionFitter):
        _fitted_parameter_names = ("incidence", "latency", "shape")

        def _cumulative_hazard(self, params, times, designs):
            u, eta, shape = (
                anp.dot(designs[name], params[name]) for name in self._fitted_parameter_names
            )
            susceptible = 1 / (1 + anp.exp(-u))
            return -anp.log1p(susceptible * anp.expm1(-anp.exp(eta) * times ** anp.exp(shape)))

    regressors = {"incidence": "z1 + z2", "latency": "z1 + z2", "shape": "1"}
    return WeibullCure().fit(data, "exit", "event", regressors=regressors).standard_errors_


def peer_call(task, data):
    """Return the package that a Python peer's task measures, and the call to time."""
    if task == "lifelines":
        from lifelines import CoxPHFitter

        return task, lambda: CoxPHFitter().fit(data, "exit", "event", entry_col="entry")
    if task == "lifelines Weibull":
        return "lifelines", lambda: weibull_cure_in_lifelines(data)
    if task == "PHReg":
        from statsmodels.duration.hazard_regression import PHReg

        columns = {"status": "event", "entry": "entry"}
        return (
            "statsmodels",
            lambda: PHReg.from_formula("exit ~ z1 + z2", data, **columns).fit().bse,
        )
    from greenwood import MixtureCure

    options = {"cure": ["z1", "z2"], "data": data, "nboot": 100 * task.endswith("bootstrap")}
    return "greenwood", lambda: MixtureCure().fit("Surv(exit, event) ~ z1 + z2", **options)


def prescriptions(n, each=3):
    rng = np.random.default_rng(2)
    start = rng.integers(0, 140, each * n) / 7
    return pd.DataFrame({"id": rng.integers(0, n, each * n), "start": start, "stop": start + 2})


def curemix_call(task, data):
    """Do whatever comes before a task, and return the call to time."""
    import curemix as cm

    formula = " + ".join([FORMULA, *data.filter(regex=r"^x\d").columns])

    def model(formula=formula, data=data, cure_time=20, **options):
        return cm.cureph(formula, data, cure_time=cure_time, **options)

    def fit(*args, cov_type=None, **options):
        results = model(*args, **options).fit(cov_type=cov_type)
        assert results.converged
        assert np.isfinite(results.bse).all()
        return results

    if task in ("ghost", "continuous", "grouped"):
        return lambda: fit(likelihood=task)
    if task in ("split", "id"):
        subjects, periods = data.assign(id=np.arange(len(data))), prescriptions(len(data))

        def split():
            return cm.split_at_exposure(subjects, periods, id="id", start="start", stop="stop")

        if task == "split":
            return split
        pieces = split()
        return lambda: fit(f"{formula} + exposed", pieces, id="id")
    if task == "impute":
        periods = prescriptions(len(data), 1)
        women = data.assign(id=data.index, other=(data["event"] == 0) & (data["exit"] < 19))

        def prepare(table):
            options = {"start": "start", "stop": "stop", "outcome": ["event", "other"]}
            return cm.split_at_exposure(table, periods, **options)

        options = {"event_after": "after", "competing": "other", "prepare": prepare, "id": "id"}
        return lambda: cm.impute_dates(
            f"{formula} + exposed", women, cure_time=20, progress=False, **options
        )
    if task in ("power", "detectable"):
        design = cm.StudyDesign.from_results(fit(), own_timing=True)
        return lambda: design.power(500, 1.5) if task == "power" else design.detectable_ratio(500)
    if task == "curve of shares":
        results = cm.competing_risks(fit(f"{formula} + exposed", id="id"), "other")
        # Split rows have brief exposures, which are held throughout only on request.
        during = None if data["id"].is_unique else (0, None)
        return lambda: results.standardize("exposed", times=np.linspace(0, 20, 51), during=during)
    if task in ("logf", "firth"):
        return fit(formula.replace("z2", "C(site)"), latency="z1", penalty=task).profile
    if task == "competing":
        results = fit()
        return lambda: cm.competing_risks(results, "cause == 1").standardize("z2")
    if task in ("prediction", "every time", "standardize", "bootstrap", "trend"):
        results = fit()
        event_times = np.unique(data["exit"][data["event"] == 1])
    return {
        "classical": lambda: fit("Surv(exit, event) ~ z1 + z2", cure_time=None),
        "weibull": lambda: fit("Surv(exit, event) ~ z1 + z2", cure_time=None, baseline="weibull"),
        "robust": lambda: fit(cov_type="robust"),
        "undated": lambda: fit(event_after="after"),
        "profile": lambda: fit(penalty="logf").profile(),
        "prediction": lambda: results.get_prediction(times=TIMES).summary_frame(),
        "every time": lambda: results.get_prediction(data[:1], times=event_times).summary_frame(),
        "standardize": lambda: results.standardize("z2", times=TIMES),
        "curves": lambda: cm.risk_curves(
            FORMULA.replace("z1 + ", ""), data, weights=data["z1"] ** 2
        ),
        "trend": lambda: results.test_proportional_hazards(),
        "selection": lambda: cm.backward_select(model()),
        "bootstrap": lambda: results.bootstrap(REFITS, rng=0, progress=False),
    }[task]


def megabytes(field):
    """A line of the process's status on Linux; elsewhere the peak so far, which is cruder."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(status.read_text().split(f"{field}:")[1].split()[0]) / 1024


def best_time(call):
    times = []
    while sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(task, paths):
    """The seconds for each cohort, and the peak memory above that of the imports and the data."""
    is_peer = task.startswith(("lifelines", "PHReg", "greenwood"))
    if not is_peer:
        import curemix  # noqa: F401  Its own memory is not to be counted.
    seconds, before = [], None
    for path in paths:
        with np.load(path) as columns:
            data = pd.DataFrame(dict(columns), copy=False)
        before = before or megabytes("VmRSS")
        package, call = peer_call(task, data) if is_peer else ("curemix", curemix_call(task, data))
        seconds.append(best_time(call))
        del data, call
    peak = megabytes("VmHWM") - before
    return {"seconds": seconds, "megabytes": peak, "version": version(package)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], sys.argv[2:])))
