"""Use every pair of options on random small cohorts: each must end in a right fit or a named cause.

Usage: python docs/scripts/fuzz_options.py [cohorts for each pair]
"""

import itertools
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from fuzz_cohorts import is_our_own
from joblib import Parallel, delayed
from study_tools import RESULTS

import curemix as cm

FORMULA = "Surv(entry, exit, event) ~ z1 + z2"
COHORTS = 4
OPTIONS = {
    "logf": {"penalty": "logf"},
    "firth": {"penalty": "firth", "prior_df": 1},
    "event_after": {"event_after": "after"},
    "id": {"id": "id"},
    "entry_lag": {"entry_lag": 1},
    "labels": {"labels": {"z2": "=<b> & β_1%"}},
    "ghost": {"likelihood": "ghost"},
    "continuous": {"likelihood": "continuous"},
    "start_time": {"start_time": 3},
    "tail_start": {"tail_start": 16},
    "no cure time": {"cure_time": None},
    "include_cure_time": {"include_cure_time": True},
    "no cure": {"cure": False},
    "weibull": {"baseline": "weibull"},
    "spline": {"baseline": "spline"},
    "freq_weights": {"freq_weights": "f"},
    "weights": {"weights": "w"},
    "groups": {"groups": "family"},
    "offsets": {"offset": "o", "latency_offset": "o"},
    "strata": {"strata": "centre"},
    "own cure times": {"cure_time": "limit"},
    "periods": {"periods": {"z2": [8]}},
    "non-mixture": {"mixture": False, "baseline": "weibull", "cure_time": None},
    "cure spline": {"mixture": False, "baseline": "spline", "cure_time": None},
}
RATES = pd.DataFrame({"age": [0, 100], "hazard": [0.05, 0.5]})
LIFE_TABLE = cm.LifeTable(RATES, age="z1")
LIFE_LOST = {"which": "life lost", "times": 30, "cured_after": 12, "background": LIFE_TABLE}
PAIRS = [p for p in itertools.combinations(OPTIONS, 2) if not OPTIONS[p[0]].keys() & OPTIONS[p[1]]]


def random_cohort(rng, pair):
    n = int(rng.choice([25, 60, 150]))
    design = {
        "entry": rng.choice([4, 9]),
        "censoring": (4, 40),
        "rounding": rng.choice([None, 1 / 7, 1]),
    }
    data = cm.simulation.simulate(
        n, incidence=(rng.uniform(0.5, 3), -0.63, rng.normal()), **design, rng=rng
    )
    data = data.assign(id=np.arange(n), f=rng.integers(1, 4, n), w=rng.lognormal(0, 0.5, n))
    data = data.assign(family=rng.integers(0, n, n), o=rng.normal(0, 0.3, n))
    data = data.assign(centre=data["id"] % 2, limit=20 - 2 * (data["id"] % 2))
    data["other"] = (data["event"] == 0) & (data["exit"] < 20) & (rng.random(n) < 0.6)
    if "tail_start" in pair:
        data.loc[(data["event"] == 0) & (data["exit"] > 16), "exit"] = 20
        data["other"] &= data["exit"] < 20
    if "event_after" in pair:
        after = np.maximum(data["exit"] - rng.uniform(0.1, 6, n), np.maximum(data["entry"] + 1, 3))
        data["after"] = after.where(
            (data["event"] == 1) & (after < data["exit"]) & (rng.random(n) < 0.4)
        )
        if "no cure time" not in pair:
            data["exit"] = data["exit"].mask(data["after"].notna() & (rng.random(n) < 0.5))
    if "id" in pair:
        start = pd.Series(rng.uniform(0, 20, n)).where(data["z2"] == 1)
        censored = {"event": 0, "other": False}
        if "event_after" in pair:
            start, censored = start.mask(start > data["after"]), censored | {"after": None}
        data = data.drop(columns="z2").assign(start=start)
        data = cm.split_at_exposure(
            data, start="start", name="z2", outcome=list(censored), censored=censored
        )
    return data


def check_fit(res, plain):
    """The plain EM shares only the likelihood with the Newton steps, so it is a check on them."""
    assert np.isfinite([*res.params, *res.bse, res.llf]).all(), "a number is not finite"
    assert plain.history["llf"].max() < res.history["llf"].max() + 1e-6, (
        "the EM finds a higher point"
    )
    # A spline can have a lower maximum too, which the fit's own starts avoid.
    if plain.converged and not (res.method == "Newton" and plain.llf < res.llf - 1e-3):
        assert np.allclose(plain.params, res.params, atol=1e-3 * res.bse.max()), "the EM differs"
    assert np.diff(plain.history["llf"]).min(initial=0) > -1e-8, "the EM lowers the likelihood"
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary()), "saving changes it"


def check_intervals(frame, estimate, null=None):
    if {"cure_not_shown", "rival_maximum"} & set(frame.attrs.get("codes", ())):
        frame = frame.dropna(subset="ci_lower")
        null = null if np.ndim(null) == 0 else null[frame.index]
    lower, upper = frame["ci_lower"], frame["ci_upper"]
    assert not (lower.isna() | upper.isna()).any(), "a limit is missing"
    assert not ((frame[estimate] < lower - 1e-9) | (frame[estimate] > upper + 1e-9)).any(), (
        "outside"
    )
    if null is not None:
        excludes = (lower > null) | (upper < null)
        agrees = excludes == (frame["pvalue"] < 0.05)
        # A profile with several maxima can reject 0 and yet accept values on both sides of it.
        agrees |= ~excludes & ("profile_unreliable" in frame.attrs.get("codes", ()))
        assert agrees.all(), "an interval and its p-value disagree"


def check_standardised(found):
    check_intervals(found.risks, found.risks.columns[-4])
    check_intervals(found.contrasts, "estimate", 1.0 * (found.contrasts["measure"] == "ratio"))


def check_observed(frame):
    """A group that is lost from view early has no risks once nobody in it is at risk."""
    is_lost = (frame["at_risk"] == 0) & frame["observed"].isna() & frame["fitted"].isna()
    check_intervals(frame[~is_lost], "observed")


def analyses(res, data, options):
    """Everything that can follow a fit, as separate calls."""
    shared = (
        "cure_time",
        "include_cure_time",
        "start_time",
        "entry_lag",
        "event_after",
        "id",
        "weights",
        "freq_weights",
        "groups",
    )
    for_curves = {name: value for name, value in options.items() if name in shared}

    def curves():
        found = cm.risk_curves(FORMULA.replace("z1 + ", ""), data, **for_curves)
        check_intervals(found.table, "risk")
        check_intervals(found.at(15, "mean"), "mean")
        return str(found), found.logrank_test()

    return [
        lambda: check_intervals(res.get_prediction(times=[5, 12, 20]).summary_frame(), "predicted"),
        lambda: check_standardised(res.standardize("z2", times=[6, 20], during=(4, 12))),
        lambda: check_intervals(res.profile().summary_frame(), "coef", 0),
        lambda: check_observed(res.check_fit("z2")),
        lambda: check_standardised(
            cm.competing_risks(res, "other", incidence="1").standardize("z2")
        ),
        lambda: check_standardised(cm.pool([res, res]).standardize("z2")),
        lambda: res.bootstrap(4, rng=0, progress=False).summary(),
        lambda: check_standardised(res.without_cure().standardize("z2", times=15, which="mean")),
        lambda: check_intervals(res.standardize("z2", **LIFE_LOST).risks, "life lost"),
        lambda: str(res.standardize("z2", which="latency median")),
        lambda: str(res.standardize("z2", which="time to cure")),
        lambda: str(cm.results_table({"Fit": res}, "z2")),
        lambda: str(res.test_entry()),
        lambda: str(res.test_proportional_hazards()),
        lambda: str(cm.backward_select(res.model)),
        lambda: str(cm.compare_naive(res)),
        curves,
    ]


def outcome_of(seed, pair):
    options = {"cure_time": 20} | OPTIONS[pair[0]] | OPTIONS[pair[1]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", cm.exceptions.CureWarning)
        step = "fit"
        try:
            data = random_cohort(np.random.default_rng([seed, PAIRS.index(pair)]), pair)
            res = cm.cureph(FORMULA, data, **options).fit()
            if not res.converged:
                assert caught, "silent failure to converge"
                return "not converged, warned"
            # A smooth baseline has no EM, so there a second run of Newton's method stands in.
            again = res.model.fit(res.params, accelerate="baseline" in options, maxiter=300)
            check_fit(res, again)
            for step, analysis in enumerate(analyses(res, data, options)):  # noqa: B007
                try:
                    analysis()
                except ValueError as error:
                    if not is_our_own(error):
                        raise
        except Exception as error:
            return "refused" if is_our_own(error) else f"FAULT {seed} {pair} at {step}: {error!r}"
    return "converged"


def main(cohorts=COHORTS):
    runs = (delayed(outcome_of)(seed, pair) for pair in PAIRS for seed in range(cohorts))
    table = pd.Series(Parallel(n_jobs=-1)(runs)).value_counts().rename("runs").rename_axis("ending")
    print(table.to_csv())
    if cohorts == COHORTS:
        table.to_csv(RESULTS / "fuzz_options.csv")
    return int(table.index.str.startswith("FAULT").any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
