"""Simulated cohorts, by default of the paper's design, and simulation studies of the fit."""

import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ._curves.likelihood.stopping import Settings
from ._curves.step.likelihood import LIKELIHOODS
from ._data.times import Timing, one_time
from ._fitting.building import Options, study_from_formula
from ._fitting.checks import check_cohort
from ._fitting.fit import fit_study
from ._inference.estimates import critical_value
from ._messages import check_choice, check_count
from ._parallel import MOST_SIMULATED, repeat
from ._typing import Floats
from .exceptions import RefusalError

__all__ = ["simulate", "study"]

_INCIDENCE = (1.0, -0.63, 1.0)
_LATENCY = (-0.2, 0.3)
_NAMES = ["incidence.Intercept", "incidence.z1", "incidence.z2", "latency.z1", "latency.z2"]
_MAX_DRAWS_PER_SUBJECT = 1000


def simulate(
    n: int,
    *,
    incidence: Sequence[float] = _INCIDENCE,
    latency: Sequence[float] = _LATENCY,
    entry: float | tuple[float, float] | None = 12.56,
    censoring: tuple[float, float] | None = (15.0, 22.0),
    cure_time: float = 20.0,
    rounding: float | None = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Simulate a cohort from the model, as in section 4 of the paper.

    ``z1`` is normal with mean 4 and variance 1, and ``z2`` is 1 with probability 0.3. At
    covariates zero a susceptible subject's event time is uniform up to the cure time. Subjects
    are drawn until ``n`` have entered before their event.

    Parameters
    ----------
    n : int
    incidence : sequence of 3 floats
        The intercept and the coefficients of ``z1`` and ``z2``.
    latency : sequence of 2 floats
    entry : float, (float, float) or None
        Entry is uniform from 0 to this, or between the two. The default hides 20% of the
        susceptible, and 6.65 hides 10%.
    censoring : (float, float) or None
        Censoring is uniform between the two.
    cure_time : float
    rounding : float, optional
        Record times in whole multiples of this, such as ``1 / 7`` for days: subjects enter and
        are censored at the end of a unit, and an event is dated to the end of its unit. An event
        in the unit that ends at the cure time is dated to the middle of it, to stay an event.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``entry``, ``exit``, ``event``, ``z1`` and ``z2``. The cured exit at the cure time.
    """
    check_count("n", n, 1, MOST_SIMULATED)
    cure_time = one_time("cure_time", cure_time)
    alpha, beta = _numbers("incidence", incidence, 3), _numbers("latency", latency, 2)
    entries = _range("entry", entry if np.iterable(entry) else (0, entry or 0))
    losses = _range("censoring", (cure_time, cure_time) if censoring is None else censoring)
    if rounding is not None and not (
        isinstance(rounding, numbers.Real) and 0 < rounding < cure_time
    ):
        raise RefusalError(
            "bad_argument", f"rounding must lie between 0 and the cure time, not {rounding!r}."
        )
    generator = np.random.default_rng(rng)

    batches: list[Floats] = []
    found, size = 0, n + n // 8 + 100
    while found < n:
        if len(batches) > _MAX_DRAWS_PER_SUBJECT:
            raise RefusalError(
                "nobody_enters", "Almost nobody enters before leaving. Make entry earlier."
            )
        z1, z2 = generator.normal(4, 1, size), generator.random(size) < 0.3
        susceptible = generator.random(size) < expit(alpha[0] + alpha[1] * z1 + alpha[2] * z2)
        hazard = generator.exponential(size=size) * np.exp(-beta[0] * z1 - beta[1] * z2)
        # Rounding error must not carry a late event onto the cure time, and so cure it.
        failure = np.minimum(-cure_time * np.expm1(-hazard), cure_time * (1 - 1e-8))
        start, stop = generator.uniform(*entries, size), generator.uniform(*losses, size)
        if rounding is not None:
            start, stop = np.floor(start / rounding) * rounding, np.ceil(stop / rounding) * rounding
            last = (np.ceil(cure_time / rounding - 1e-9) - 1) * rounding
            failure = np.where(
                failure > last, (last + cure_time) / 2, np.ceil(failure / rounding) * rounding
            )
        event = susceptible & (failure <= stop)
        exit = np.where(event, failure, np.minimum(stop, cure_time))
        batches.append(np.array([start, exit, event, z1, z2])[:, exit > start])
        found += batches[-1].shape[1]
    frame = pd.DataFrame(
        np.hstack(batches)[:, :n].T, columns=["entry", "exit", "event", "z1", "z2"]
    )
    return frame.astype({"event": int, "z2": int})


def _numbers(name: str, values: Any, size: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise RefusalError("bad_argument", f"{name} must be {size} finite numbers, not {values!r}.")
    return array


def _range(name: str, bounds: Any) -> tuple[float, float]:
    low, high = _numbers(name, bounds, 2)
    if not 0 <= low <= high:
        raise RefusalError(
            "bad_argument", f"{name} must be a range of times (low, high), not {bounds!r}."
        )
    return low, high


def study(
    n: int,
    trials: int = 500,
    *,
    likelihood: str = "auto",
    alpha: float = 0.05,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **design: Any,
) -> pd.DataFrame:
    """Simulate and fit many cohorts: one cell of the paper's Table 1.

    Parameters
    ----------
    n : int
        Subjects in each cohort.
    trials : int
    likelihood : str
        As in `curemix.cureph`.
    alpha : float
        One minus the confidence level.
    rng : int or numpy.random.Generator, optional
        A seed gives the same numbers for any ``n_jobs``.
    n_jobs : int, optional
        As in joblib, whose ``parallel_config`` is respected.
    progress : bool
        Show a progress bar.
    **design
        The options of `simulate`.

    Returns
    -------
    DataFrame
        For each parameter: its ``true`` value; the mean ``estimate``, its ``bias`` and ``sd``;
        the mean ``se``; and the intervals' ``coverage`` in percent. ``failed`` counts trials that
        were refused or did not converge, which the other columns leave out, and ``warned`` those
        that are included although their fit would have warned.
    """
    check_count("trials", trials, 2)
    check_count("n", n, 1, MOST_SIMULATED)
    check_choice("likelihood", likelihood, ("auto", *LIKELIHOODS))
    z = critical_value(alpha)
    simulate(1, rng=0, **design)  # A bad design should fail here, and not in a worker.
    trial = partial(_trial, n, likelihood, design)
    outcomes = repeat(trial, trials, rng=rng, n_jobs=n_jobs, progress=progress, label="Simulation")
    fits = [outcome for outcome in outcomes if outcome is not None]
    if len(fits) < 2:
        raise RefusalError(
            "too_many_fits_failed", f"{trials - len(fits)} of {trials} fits failed. Use a larger n."
        )
    estimates, errors, warned = map(np.array, zip(*fits, strict=True))
    true = np.append(design.get("incidence", _INCIDENCE), design.get("latency", _LATENCY))
    columns = {
        "true": true,
        "estimate": estimates.mean(axis=0),
        "bias": estimates.mean(axis=0) - true,
        "sd": estimates.std(axis=0, ddof=1),
        "se": errors.mean(axis=0),
        "coverage": 100 * (np.abs(estimates - true) <= z * errors).mean(axis=0),
        "failed": trials - len(fits),
        "warned": warned.sum(),
    }
    return pd.DataFrame(columns, index=_NAMES)


def _trial(
    n: int, likelihood: str, design: dict[str, Any], rng: np.random.Generator
) -> tuple[Floats, Floats, bool] | None:
    data, cure_time = simulate(n, rng=rng, **design), design.get("cure_time", 20.0)
    formula = "Surv(entry, exit, event) ~ z1 + z2"
    options = Options(Timing(float(cure_time)), likelihood, {}, "drop")
    try:
        trial = study_from_formula(formula, None, data, {}, options)
        checks = check_cohort(trial)
    except ValueError:
        return None
    fit = fit_study(trial, checks, None, Settings(), "louis")
    if not fit.converged:
        return None
    return fit.params, np.sqrt(np.diag(fit.cov_params)), bool(fit.warnings)
