"""Check the smooth baselines: convergence, coverage, and the check of follow-up.

Usage: python docs/scripts/smooth_study.py [trials]. It writes three validation tables.
"""

import numpy as np
import pandas as pd
from extensions_study import NODES, cohort, mean_over_z1, susceptible
from scipy import stats
from scipy.integrate import quad
from simulated_pregnancies import CURE_DAY, SURV, baseline_hazard
from study_tools import covers, run_trials, write_table

import curemix as cm
from curemix._curves.likelihood.cohort import Parameters
from curemix._curves.likelihood.steps import StartError
from curemix._curves.likelihood.stopping import Settings
from curemix._curves.smooth.newton import climb
from curemix._models.results import fit_of

FAMILIES = "exponential weibull gompertz spline lognormal loglogistic gamma gengamma".split()  # noqa: SIM905
RATES = pd.DataFrame({"age": range(110), "hazard": np.exp(0.09 * np.arange(110) - 10)})


def patients(rng, size, timing, cured, follow_up, effect=0.0):
    treated = rng.integers(0, 2, size)
    time = np.where(rng.random(size) < cured + effect * treated, np.inf, timing.rvs(size, rng))
    end = rng.uniform(*follow_up, size)
    columns = {"entry": 0.0, "exit": np.minimum(time, end), "event": time <= end}
    return pd.DataFrame(columns).assign(treated=treated)


def convergence_trial(rng):
    """Does a fit end at the best of ten perturbed starts, or else say what is wrong?"""
    shape = rng.uniform(0.6, 2.5)
    timing = rng.choice(
        [stats.weibull_min(shape), stats.lognorm(1 / shape), stats.fisk(shape + 0.5)]
    )
    size, end = int(50 * 40 ** rng.random()), rng.uniform(2, 10)
    data = patients(rng, size, timing, rng.choice([0, 0.03, 0.3, 0.6]), (end / 2, end))
    data["x"], data["entry"] = rng.normal(size=size), rng.choice([0, 0.8]) * rng.random(size)
    data = data.query("entry < exit").copy()
    data[["entry", "exit"]] *= rng.choice([1, 12, 365.25, 3.2e7])
    options = {"cure_time": None, "baseline": rng.choice(FAMILIES), "latency": "treated"}
    fit = fit_of(cm.cureph(f"{SURV} ~ treated + x", data, **options).fit())
    objective, higher = fit.study.objective, False
    top = objective.cohort.parameters_of(fit.curve)
    for _ in range(10 * fit.converged):
        coefficients = top.coefficients + rng.normal(0, 0.7, len(top.coefficients))
        start = Parameters(
            coefficients, top.baseline.moved(rng.normal(0, 0.4, fit.curve.n_baseline))
        )
        try:
            with np.errstate(all="ignore"):
                other = climb(objective, start, Settings(maxiter=40))
        except StartError:
            continue
        higher |= bool(other.last.llf > fit.llf + 1e-3)
    no_cure = any(finding.kind is cm.exceptions.NoCureWarning for finding in fit.warnings)
    in_doubt = any(finding.is_about_cure for finding in fit.warnings)
    outcomes = {
        "Said that nobody is cured": no_cure,
        "Did not converge, and said why": not fit.converged and fit.warnings,
        "Did not converge, in silence": not fit.converged,
        "Converged, at the best of ten perturbed starts": not higher,
        "Not the best, and said that the cure is in doubt": in_doubt,
        "Not the best, in silence": True,
    }
    outcome = next(name for name, holds in outcomes.items() if holds)
    return {name: name == outcome for name in outcomes}


def coverage_trial(rng, baseline, with_background):
    timing = stats.lognorm(0.8) if baseline == "lognormal" else stats.weibull_min(1.5, scale=1.5)
    data, options = patients(rng, 600, timing, 0.3, (6, 12), 0.15), {}
    if with_background:
        data["age"] = rng.integers(50, 80, 600)
        hazards = RATES["hazard"].to_numpy()[data["age"].to_numpy()[:, None] + np.arange(12)]
        waits = rng.exponential(size=hazards.shape) / hazards
        other = np.where(waits < 1, np.arange(12) + waits, np.inf).min(axis=1)
        data = data.assign(
            event=data["event"] | (other < data["exit"]), exit=data["exit"].clip(upper=other)
        )
        options = {"background": cm.LifeTable(RATES, age="age")}
    res = cm.cureph(f"{SURV} ~ treated", data, cure_time=None, baseline=baseline, **options).fit()
    new, mean = {"treated": 1, "age": 65}, quad(lambda t: 0.45 + 0.55 * timing.sf(t), 0, 20)[0]
    found = {
        "Covers: cure fraction": covers(
            res.get_prediction(new, "cure").summary_frame().iloc[0], 0.45
        ),
        "Covers: restricted mean": covers(
            res.get_prediction(new, "mean", 20, all_cause=False).summary_frame().iloc[0], mean
        ),
    }
    if with_background:
        t = np.arange(0.005, 20, 0.01)
        alive = np.exp(-0.01 * RATES["hazard"].to_numpy()[65 + t.astype(int)].cumsum())
        truth = 0.01 * alive @ (0.45 + 0.55 * timing.sf(t))
        row = res.get_prediction(new, "mean", 20).summary_frame().iloc[0]
        found["Covers: all-cause mean"] = covers(row, truth)
    return found


def weekly_trial(rng):
    """Women enter at the end of a week, and a loss is dated to the end of its week."""
    data = cohort(rng, 1200)
    weeks = data.assign(entry=np.ceil(data["entry"] / 7), exit=data["exit"] / 7)
    weeks["exit"] = np.where(weeks["event"], np.ceil(weeks["exit"]), np.floor(weeks["exit"]))
    options = {"cure_time": 20, "include_cure_time": True, "baseline": "spline"}
    res = cm.cureph(f"{SURV} ~ z1 + z2", weeks.query("entry < exit"), **options).fit()
    days, risk = np.arange(0.5, CURE_DAY), susceptible(0.0, 1)
    mean = (1 - risk + risk * np.exp(-baseline_hazard(days) * np.exp(0.3))).sum() / 7
    new, cured = {"z1": 0, "z2": 1}, 1 - mean_over_z1(susceptible(NODES, 1))
    return {
        "Covers: cure fraction": covers(res.standardize("z2", which="cure").risks.iloc[1], cured),
        "Covers: restricted mean": covers(
            res.get_prediction(new, "mean", 20).summary_frame().iloc[0], mean
        ),
    }


FOLLOW_UP = {
    "No cure, exponential": (stats.expon(scale=3), 0, (2, 8)),
    "No cure, Weibull": (stats.weibull_min(0.7, scale=3), 0, (4, 10)),
    "No cure, log-normal": (stats.lognorm(1.5), 0, (4, 10)),
    "No cure, log-logistic": (stats.fisk(1.2), 0, (4, 10)),
    "30% cured, followed too briefly": (stats.expon(scale=3), 0.3, (2, 5)),
    "30% cured, exponential": (stats.expon(), 0.3, (5, 10)),
    "50% cured, Weibull": (stats.weibull_min(1.5, scale=1.5), 0.5, (3, 8)),
    "30% cured, log-normal": (stats.lognorm(0.8), 0.3, (6, 15)),
}


def follow_up_trial(rng, design):
    res = cm.cureph(f"{SURV} ~ 1", patients(rng, 400, *FOLLOW_UP[design]), cure_time=None).fit()
    warned = any(finding.is_about_cure for finding in fit_of(res).warnings)
    passes = bool(res.check_follow_up().table["sufficient"].item())
    return {"check_follow_up passes": passes, "The fit shows a cure": not warned}


if __name__ == "__main__":
    rates = {name: run_trials(follow_up_trial, name, trials=300) for name in FOLLOW_UP}
    write_table("follow_up", pd.DataFrame(rates).T.drop(columns="Trials refused"))
    designs = {
        "Weibull": (coverage_trial, "weibull", False),
        "log-normal": (coverage_trial, "lognormal", False),
        "Weibull, with a life table": (coverage_trial, "weibull", True),
        "spline, weekly pregnancies": (weekly_trial,),
    }
    write_table("smooth_coverage", {name: run_trials(*design) for name, design in designs.items()})
    write_table("smooth_convergence", {"2,000 cohorts": run_trials(convergence_trial, trials=2000)})
