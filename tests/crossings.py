"""The options and kinds of results that are crossed, and a case built for each crossing."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
from cohorts import SURV, mixed

import curemix as cm
from curemix._models.combined import results_of_causes

CUT = 7
KINDS = ["ordinary", "penalised", "profiled", "bootstrapped", "competing", "pooled"]
KINDS += ["pooled competing", "drawn dates", "several competing"]
OPTIONS = {
    "event_after": {"event_after": "after"},
    "id": {"id": "id"},
    "groups": {"groups": "family"},
    "weights": {"weights": "w"},
    "freq_weights": {"freq_weights": "f"},
    "entry_lag": {"entry_lag": 1},
    "start_time": {"start_time": 3},
    "tail_start": {"tail_start": 17},
    "no cure time": {"cure_time": None},
    "include_cure_time": {"include_cure_time": True},
    "no cure": {"cure": False, "latency": None},
    "weibull": {"baseline": "weibull"},
    "offsets": {"offset": "o1", "latency_offset": "o2"},
    "continuous": {"likelihood": "continuous"},
    "penalty": {"penalty": "firth"},
    "strata": {"strata": "clinic"},
    "own cure times": {"cure_time": "limit"},
    "periods": {"periods": {"z2": [CUT]}},
    "non-mixture": {"mixture": False, "baseline": "weibull", "cure_time": None},
    "labels": {"labels": {"z2": "=<b> & β_1%"}},
}
# These cannot go together for a statistical reason. Each has the refusal's code and facts.
REFUSED = {
    ("event_after", "continuous"): ["likelihood_unsuited", "event_after="],
    ("tail_start", "no cure time"): ["needs_cure_time", "tail_start"],
    ("include_cure_time", "no cure time"): ["needs_cure_time", "include_cure_time"],
    ("no cure", "tail_start"): ["needs_cure", "tail_start"],
    ("no cure", "penalty"): ["needs_cure", "penalty="],
    ("weibull", "tail_start"): ["needs_step_baseline", "tail_start"],
    ("weibull", "include_cure_time", "continuous"): ["event_at_end_of_curve", 20],
    ("event_after", "competing"): ["windows_with_competing"],
    ("event_after", "pooled competing"): ["windows_with_competing"],
    ("event_after", "several competing"): ["windows_with_competing"],
    ("strata", "penalty"): ["firth_with_strata"],
    ("own cure times", "penalty"): ["firth_with_strata"],
    ("non-mixture", "no cure"): ["needs_cure", "mixture=False"],
    ("non-mixture", "own cure times"): ["cure_is_observed", "mixture=False"],
    ("non-mixture", "tail_start"): ["needs_cure_time", "tail_start"],
    ("non-mixture", "include_cure_time"): ["needs_cure_time", "include_cure_time"],
    ("weights", "profiled"): ["weights_are_not_counts"],
    ("groups", "profiled"): ["not_with_clusters"],
}
FOR_CURVES = ["cure_time", "start_time", "entry_lag", "event_after", "id", "groups", "weights"]
FOR_CURVES += ["freq_weights", "include_cure_time"]


def cohort(names, seed):
    rng = np.random.default_rng(seed)
    n = 500 if {"strata", "own cure times"} & set(names) else 260
    data = mixed(n, seed, rounding=rng.choice([None, 0.5]), censoring=(5, 45))
    data["clinic"] = np.where(data["site"] == "west", "west", "east")
    data = data.assign(own_zero=4 + data.index % 4, is_chosen=data.index % 3 > 0)
    data["limit"] = np.where(data["clinic"] == "west", 18, 20)
    # The tail is one step, in which nobody may be censored and nothing may change.
    data.loc[(data["event"] == 0) & (data["exit"] > 17), "exit"] = 20
    if {"weibull", "no cure time"} <= set(names) or "non-mixture" in names:
        # A smooth curve needs a plateau to show a cure.
        data.loc[data["exit"] == 20, "exit"] = 60
    if "include_cure_time" in names:
        data.loc[data.index[data["exit"] == 20][:4], "event"] = 1
    data["other"] = (data["event"] == 0) & (data["exit"] < 20) & (rng.random(n) < 0.7)
    data["way"] = data["other"] * (1 + data.index % 2)
    after = np.maximum(data["exit"] - 2, np.maximum(data["entry"] + 1, 3))
    undated = (data["event"] == 1) & (after < data["exit"]) & (data["exit"] < 17)
    if "periods" in names:
        undated &= (after >= CUT) | (data["exit"] <= CUT)
    data = data.assign(id=range(n), after=after.where(undated & (rng.random(n) < 0.3)))
    if "id" not in names:
        return data
    start = pd.Series(rng.integers(-4, 9, n) + 0.0).where(data["z2"] == 1)
    data = data.drop(columns="z2").assign(start=start.mask(start > data["after"]))
    blanks = {"event": 0, "other": False, "way": 0, "after": None}
    pieces = cm.split_at_exposure(
        data, start="start", name="z2", outcome=list(blanks), censored=blanks
    )
    return pieces.reset_index(drop=True).eval("w = w * (1 + z2 / 2)")


@dataclass
class Case:
    """``results`` of one kind, and for each of its ``tables`` the fit of each cause."""

    kind: str
    options: dict
    tables: list
    fits: list
    results: object

    @property
    def competes(self):
        return "competing" in self.kind

    @property
    def competing(self):
        if self.kind == "several competing":
            return {"moved": "way == 1", "ended": "way == 2"}
        return "other" if self.competes else None

    @property
    def has_strata(self):
        """The clinics are also what the cure times divide."""
        return "strata" in self.options or self.options["cure_time"] == "limit"

    @property
    def is_smooth(self):
        return "baseline" in self.options

    @property
    def atol(self):
        """The sums by hand are exact for steps, and use a grid for a smooth baseline."""
        return 3e-5 if self.is_smooth else 1e-9

    @property
    def part(self):
        return "incidence" if self.options.get("cure", True) else "hazard"

    def curves(self):
        shared = {name: value for name, value in self.options.items() if name in FOR_CURVES}
        shared["competing"] = self.competing
        if self.competes and shared["cure_time"] is None:
            # With a step baseline, both causes are then followed to the last event.
            last_event = self.tables[0].query("event == 1")["exit"].max()
            shared["cure_time"] = 60 if self.is_smooth else last_event + 1e-6
        each = [cm.risk_curves(f"{SURV} ~ z2", table, **shared) for table in self.tables]
        return cm.pool(each) if each[1:] else each[0]


def build(kind, names, seed):
    options = {"cure_time": 20, "latency": "z2"}
    options |= {k: v for name in names for k, v in OPTIONS[name].items()}
    options |= {"penalty": "logf"} if kind == "penalised" else {}
    tables = [cohort(names, seed)]
    if kind == "drawn dates":
        arguments = options | {"event_after": "after", "m": 2, "rng": seed, "progress": False}
        tables = cm.impute_dates(f"{SURV} ~ z1 + z2", tables[0], **arguments)
    if "pooled" in kind:
        tables.append(tables[0].eval("z1 = z1 + 0.5 * sin(id)"))
    fits = [cm.cureph(f"{SURV} ~ z1 + z2", t, **options).fit() for t in tables]
    results, by_cause = cm.pool(fits) if fits[1:] else fits[0], [[each] for each in fits]
    if kind == "profiled":
        results = results.profile()
    if kind == "bootstrapped":
        results = results.bootstrap(6, rng=seed, progress=False)
    case = Case(kind, options, tables, by_cause, results)
    if case.competes:
        case.results = cm.competing_risks(results, case.competing, incidence="z1")
        each = (cm.competing_risks(first, case.competing, incidence="z1") for first in fits)
        case.fits = [results_of_causes(every) for every in each]
    return case


def draw_options(kind, seed):
    """Between three and six options that go together, and with this kind of results."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    while True:
        names = set(rng.choice(list(OPTIONS), rng.integers(3, 7), replace=False).tolist())
        is_one_cure_time = not {"no cure time", "own cure times"} <= names
        if is_one_cure_time and not any(set(pair) <= names | {kind} for pair in REFUSED):
            return sorted(names)


CROSSINGS = [
    (kind, draw_options(kind, seed), seed)
    for kind in KINDS
    for seed in range(int(os.environ.get("CUREMIX_CROSSINGS", 2)))
]
CROSSINGS.append(("ordinary", ["event_after", "id", "groups", "labels"], 0))
CROSSINGS.append(("bootstrapped", ["tail_start", "offsets", "start_time"], 0))
CROSSINGS.append(("pooled competing", ["no cure", "id", "groups", "offsets"], 0))
CROSSINGS.append(("pooled competing", ["weibull", "id", "groups", "labels"], 0))
CROSSINGS.append(("profiled", ["weibull", "event_after", "no cure time", "penalty"], 0))
CROSSINGS.append(("bootstrapped", ["weibull", "weights", "start_time", "offsets"], 0))
CROSSINGS.append(("pooled", ["event_after", "id", "groups", "include_cure_time"], 0))
CROSSINGS.append(("pooled competing", ["id", "groups", "weights", "entry_lag", "penalty"], 0))
CROSSINGS.append(("several competing", ["strata", "own cure times", "periods", "groups"], 0))
CROSSINGS.append(("bootstrapped", ["strata", "periods", "weibull", "id"], 1))
CROSSINGS.append(("profiled", ["strata", "no cure time", "event_after", "offsets"], 1))
CROSSINGS.append(("drawn dates", ["own cure times", "periods", "freq_weights"], 1))
CROSSINGS.append(("pooled", ["strata", "no cure", "periods", "weights"], 1))
CROSSINGS.append(("ordinary", ["non-mixture", "event_after", "weights", "groups"], 0))
CROSSINGS.append(("pooled", ["non-mixture", "strata", "offsets"], 1))
CROSSINGS.append(("bootstrapped", ["non-mixture", "periods", "id"], 1))
CROSSINGS.append(("competing", ["non-mixture", "freq_weights", "start_time"], 1))
