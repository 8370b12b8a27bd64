"""Data and small helpers that the tests share."""

import os
import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curemix as cm
from curemix._models.results import fit_of

DATA = Path(__file__).parent / "data"
LIKELIHOODS = ["ghost", "continuous", "grouped"]
SURV = "Surv(entry, exit, event)"
FORMULA = f"{SURV} ~ z1 + z2"
RATES = pd.DataFrame({"age": range(111)}).eval("hazard = exp(0.09 * age - 10)")
# Users filter warnings by category too, so `warned` checks that these codes stay in theirs.
CATEGORIES = {
    "BootstrapWarning": ["refits_failed"],
    "CoarseTimesWarning": ["coarse_times"],
    "ConvergenceWarning": [
        "not_converged",
        "profile_unreliable",
        "several_maxima",
        "spline_hazard_reaches_zero",
    ],
    "DataWarning": [
        "entry_window_cuts_event",
        "gompertz_cures",
        "implausible_design",
        "mostly_undated",
        "past_last_event",
        "shape_not_settled",
        "short_follow_up_in_years",
        "transforms_differ",
    ],
    "ExhaustedWarning": ["risk_set_exhausted"],
    "FewEventsWarning": ["few_events"],
    "GapWarning": ["events_before_entry", "gap_in_observation"],
    "InfluenceWarning": ["influential_event"],
    "LevelWarning": ["empty_level", "only_events"],
    "NoCureWarning": ["nobody_cured"],
    "OutlierWarning": ["outlier"],
    "UndeterminedWarning": ["draws_not_normal", "nearly_collinear", "undetermined"],
    "UnprovenCureWarning": ["cure_not_shown", "rival_maximum"],
}
CATEGORY_OF = {code: name for name, codes in CATEGORIES.items() for code in codes}


def load(name):
    if (DATA / name).exists():
        return pd.read_csv(DATA / name)
    path = Path(os.environ.get("CUREMIX_REAL_DATA", "")) / name
    if not path.exists():
        pytest.skip(f"{name} is not bundled: set CUREMIX_REAL_DATA to the folder that holds it")
    return pd.read_csv(path)


def mixed(n=400, seed=3, **design):
    """A simulated cohort with a factor, weights, clusters and offsets."""
    rng = np.random.default_rng(seed)
    return cm.simulation.simulate(n, **{"entry": 6.65, **design}, rng=rng).assign(
        site=rng.choice(["north", "south", "west"], n),
        w=rng.uniform(0.5, 2, n),
        f=rng.integers(1, 4, n),
        family=rng.integers(0, n // 2, n),
        o1=rng.normal(0, 0.3, n),
        o2=rng.normal(0, 0.3, n),
    )


def trial(n, seed=0, cured=(0.3, 0.45), shape=1.5, end=(6, 12), other_deaths=False):
    """A simulated trial in years. The uncured fail at Weibull times of scale 1.5."""
    rng = np.random.default_rng(seed)
    arm, age = rng.integers(0, 2, n), rng.integers(50, 85, n)
    time = np.where(rng.random(n) < np.take(cured, arm), np.inf, 1.5 * rng.weibull(shape, n))
    if other_deaths:
        # These follow RATES, whose rate holds for a year and so is that of the year's middle.
        death = np.log1p(0.09 * rng.exponential(size=n) * np.exp(10.045 - 0.09 * age)) / 0.09
        time = np.minimum(time, death)
    last = rng.uniform(*end, n)
    return pd.DataFrame(
        {"exit": np.minimum(time, last), "event": 1 * (time <= last), "arm": arm, "age": age}
    )


def pregnancies(n, seed=0, log_odds_ratio=0.0):
    """A simulated cohort in days. The unexposed have a risk of 0.2, between days 35 and 140."""
    rng = np.random.default_rng(seed)
    drug = rng.integers(0, 2, n)
    is_lost = rng.random(n) < 1 / (1 + 4 * np.exp(-log_odds_ratio * drug))
    exit = np.where(is_lost, np.ceil(35 + 104 * rng.beta(1.5, 3, n)), 280)
    data = pd.DataFrame({"entry": rng.integers(21, 80, n), "exit": exit, "event": 1 * is_lost})
    return data.assign(drug=drug, z=rng.normal(size=n)).query("entry < exit").reset_index(drop=True)


def few_events(study):
    """A simulated study in days, with ``"none"`` or ``"three"`` losses among 40 exposed."""
    return load("few_events.csv").query("study == @study").reset_index(drop=True)


def in_pieces(data, rng, cuts=3):
    """Split each row at random times, which may be event times or the cure time. Add an ``id``."""
    pieces = data.assign(id=np.arange(len(data)))
    for _ in range(cuts):
        cut = np.where(rng.random(len(pieces)) < 0.5, 1, 0.37) * rng.integers(1, 24, len(pieces))
        inside = (pieces["entry"] < cut) & (cut < pieces["exit"])
        earlier = pieces.assign(exit=cut, event=0)[inside]
        later = pieces.assign(entry=np.where(inside, cut, pieces["entry"]))
        pieces = pd.concat([earlier, later]).sort_values(["id", "entry"], ignore_index=True)
    return pieces


def uncensored_after(data, tail_start, cure_time=20):
    """Leave out those who are censored within the tail, which a fit with a tail refuses."""
    return data[(data["event"] == 1) | ~data["exit"].between(tail_start, cure_time, "neither")]


def table_of(rows):
    """Rows are (entry, exit) or (entry, exit, g). Exits below 20 are events, unless text."""
    frame = pd.DataFrame([(*row, 0)[:3] for row in rows], columns=["entry", "exit", "g"])
    frame["event"] = [not isinstance(exit, str) and exit < 20 for exit in frame["exit"]]
    return frame.astype({"exit": float})


def fit(data, terms="z1 + z2", **options):
    return cm.cureph(f"{SURV} ~ {terms}", data, **{"cure_time": 20, **options}).fit()


def warned(function, *args, **kwargs):
    """Call a function; return its result, and the words of its warnings by their codes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **kwargs)
    ours = [w for w in caught if issubclass(w.category, cm.exceptions.CureWarning)]
    harmless = DeprecationWarning, ResourceWarning
    assert not [w for w in caught if w not in ours and w.category not in harmless]
    words = {}
    for warning in (w.message for w in ours):
        category = type(warning).__name__
        assert category == CATEGORY_OF.get(warning.code, category), warning
        words[warning.code] = f"{words.get(warning.code, '')}{warning.words} "
    return result, words


def findings(results):
    """The words of a fit's warnings and remarks, by their codes."""
    words = {}
    for finding in fit_of(results).findings:
        words[finding.code] = f"{words.get(finding.code, '')}{finding.words} "
    return words


def numbers_in(words):
    """The numbers that a message gives, in order. The digit of a name such as z1 is not one."""
    found = re.findall(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?", words)
    return [float(number.replace(",", "")) for number in found]


def names(words, *facts):
    """Whether a message gives these facts. A number must be there whole, so 15 is not in 150."""
    return all(fact in (words if isinstance(fact, str) else numbers_in(words)) for fact in facts)


def prints(report, words):
    """Whether the printed ``report`` has these words, wherever its lines break."""
    assert words.strip()
    return "".join(words.split()) in "".join(str(report).split())


@contextmanager
def refused(code, *facts, kind=ValueError):
    """Expect the refusal with this code. It must name the ``facts``: columns, rows or arguments."""
    with pytest.raises(cm.exceptions.RefusalError) as caught:
        yield caught
    error = caught.value
    assert error.code == code, error
    assert isinstance(error, kind), error
    assert names(error.words, *facts), error


def quietly(function, *args, **kwargs):
    return warned(function, *args, **kwargs)[0]


def assert_same_fit(first, second, rtol=1e-6):
    assert first.nobs == second.nobs
    assert_allclose(first.params, second.params, rtol=rtol, atol=1e-8)
    assert_allclose(first.bse, second.bse, rtol=rtol)
    assert_allclose(first.llf, second.llf, rtol=1e-10)
