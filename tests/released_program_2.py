"""A program that uses every public name and argument that the second release added.

``tests/data/released_output_2.json`` holds its output under that release. The names that the first
release had already are in ``released_program.py``.
"""

import io
import sys

import numpy as np
import pandas as pd
from released_program import SURV, record

import curemix as cm

LOSS, TERMINATION = "Surv(enrolled, outcome_date, outcome == 'loss')", "outcome == 'termination'"
LABELS = {"drug": "Drug", "drug=0": "no", "drug=1": "yes", "age": "Age, years"}
WOMEN = {"drug": [0, 1], "severe": [1, 0], "age": [25, 38]}
TIMING = "Timing ratio among cases"
MOVER = {"interval": "mover"}


def registry(dated):
    data = cm.datasets.load_registry()[:700]
    for name in ["enrolled", "outcome_date", "last_seen", "drug_start", "drug_stop"]:
        weeks = cm.gestational_weeks(data[name], lmp=data["lmp"], allow_outside="drug" in name)
        data = data.assign(**{name: weeks})
    if dated:
        data["outcome_date"] = data["outcome_date"].fillna((data["last_seen"] + 20) / 2)
    return cm.split_at_exposure(
        data,
        start="drug_start",
        stop="drug_stop",
        id="pregnancy",
        name="drug",
        entry="enrolled",
        exit="outcome_date",
        outcome=["outcome", "last_seen"],
        censored={"outcome": "ongoing", "last_seen": None},
    )


def registry_fit(dated=True, **options):
    options = {"latency": "drug", "id": "pregnancy", "labels": LABELS} | options
    formula = f"{LOSS} ~ drug + severe + age"
    return cm.cureph(formula, registry(dated), cure_time=20, **options).fit()


def pregnancy_fit(data=None, **options):
    data = cm.datasets.load_pregnancy() if data is None else data
    formula = f"{SURV} ~ exposure + bmi + smoking"
    return cm.cureph(formula, data, latency="smoking", cure_time=20, **options).fit()


def imputed_fits():
    data, rng = cm.datasets.load_pregnancy(), np.random.default_rng(0)
    gaps = data.index % 5 == 0
    return [
        pregnancy_fit(data.assign(bmi=data["bmi"].mask(gaps, rng.normal(25, 4, len(data)))))
        for _ in range(3)
    ]


def reopened(results, kind, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return kind.load(io.BytesIO(file.getvalue()))


def tables_of(standardized):
    return [standardized.risks, pd.DataFrame(standardized.contrasts), standardized.n_dropped]


def the_dates_and_pieces():
    cohort = pd.DataFrame({"id": [1, 2], "entry": [6, 8], "exit": [14, 40], "event": [1, 0]})
    drug = pd.DataFrame({"id": [1, 2, 2, 2], "from": [9, 2, 7, 44], "to": [20, 9, 11, 48]})
    pieces = cm.split_at_exposure(cohort, drug, start="from", stop="to", lag=0.5, carryover=1)
    spellings = ["2021-03-04T10:30+01:00", "04MAR2021", "4 March 2021", "Mar 5, 2021", 20210306]
    return {
        "spellings": cm.gestational_weeks(spellings, lmp="2021-01-01"),
        "due": cm.gestational_weeks(["01/10/2021", "4.3.21"], due="08/10/2021", dayfirst=True),
        "pieces": [pieces, pieces.attrs["ignored"]],
        "registry": registry(False)[["pregnancy", "enrolled", "outcome_date", "drug"]][::40],
    }


def the_new_options():
    options = {
        "undated": {"dated": False, "event_after": "last_seen", "groups": "woman"},
        "lag": {"entry_lag": 1, "likelihood": "continuous"},
        "logf": {"penalty": "logf", "prior_df": 4, "weights": "age"},
        "firth": {"penalty": "firth", "start_time": 6},
    }
    found = {}
    for name, chosen in options.items():
        res = registry_fit(**chosen)
        found[name] = [
            [res.likelihood, res.cov_type, res.llf, res.counts, res.params, res.bse],
            res.get_prediction(WOMEN, times=np.linspace(7, 20, 40), given=7).se.T[::8],
            tables_of(res.standardize("drug", during=(8, 14), times=[12, 20], **MOVER)),
            res.check_fit(times=[10, 20]),
        ]
    res = pregnancy_fit()
    clustered = res.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(929) // 3})
    names = list("abcdef")
    found["statsmodels"] = [
        [res.model.formula, clustered.bse, isinstance(res, cm.CurePHResults)],
        res.summary2(alpha=0.1, title="A title", xname=names, yname="Loss").tables[1],
        res.summary(xname=names, yname="Loss").as_text().splitlines()[8:16],
    ]
    return found


def the_profiles_and_tests():
    res = pregnancy_fit(penalty="logf").profile()
    entry = registry_fit(groups="woman").test_entry(window=2)
    selection = cm.backward_select(pregnancy_fit().model, test="lr")
    return {
        "profile": [res.conf_int(), res.conf_int(0.2), res.pvalues, res.summary_frame()],
        "lr_test_terms": [res.lr_test_terms().table, res.lr_test_terms("latency").table],
        "entry": [entry.table, entry.window, isinstance(entry, cm.EntryTests)],
        "selection": [selection.screening, selection.path, isinstance(selection, cm.Selection)],
    }


def the_standardised_risks():
    res = pregnancy_fit()
    subgroups = res.standardize("smoking", by="alcohol", times=[12, 20], **MOVER)
    cure = res.standardize("exposure", which="cure", **MOVER)
    resampled = res.bootstrap(8, rng=2, progress=False)
    return {
        "by": [*tables_of(subgroups), subgroups.interaction],
        "cure": [*tables_of(cure), cure.contrasts(20, reference="exposed")],
        "none yet": tables_of(res.standardize("exposure", times=[0, 4.5], **MOVER)),
        "bootstrap": [resampled.pvalues, tables_of(resampled.standardize("smoking", **MOVER))],
    }


def the_new_curves():
    options = {"cure_time": 20, "id": "pregnancy", "labels": LABELS, **MOVER}
    each = {
        "undated": cm.risk_curves(
            f"{LOSS} ~ drug", registry(False), event_after="last_seen", **options
        ),
        "lag": cm.risk_curves(
            f"{LOSS} ~ drug + severe",
            registry(True),
            competing=TERMINATION,
            groups="woman",
            entry_lag=1,
            **options,
        ),
    }
    return {
        name: [curves.table[::12], curves.counts, curves.at([5, 20]), curves.contrasts([12, 20])]
        for name, curves in each.items()
    }


def the_competing_risks():
    untied = cm.simulation.simulate(900, censoring=(4, 30), rng=1)
    untied["other"] = (untied["event"] == 0) & (untied["exit"] < 20)
    first = cm.cureph(f"{SURV} ~ z1 + z2", untied, cure_time=20).fit()
    many_times = cm.competing_risks(first, "other", incidence="z2", latency="z2")
    both = cm.competing_risks(registry_fit(groups="woman"), TERMINATION, incidence="drug")
    resampled = reopened(both.bootstrap(6, rng=0, progress=False), cm.CompetingRisks)
    found = {
        cause: [
            both.predict(WOMEN, cause=cause),
            both.get_prediction(WOMEN, cause=cause, times=[12, 20], given=8).summary_frame(),
            tables_of(both.standardize("drug", cause=cause, during=(6, 12), **MOVER)),
            many_times.get_prediction(untied[:2], cause=cause, times=[5, 20]).summary_frame(),
        ]
        for cause in ("event", "competing", "neither")
    }
    return found | {
        "fits": [both.event.params, both.competing.params, both.competing.bse],
        "many times": tables_of(many_times.standardize("z2", times=15, **MOVER)),
        "bootstrap": [resampled.get_prediction(WOMEN).se, resampled.standardize("drug").risks],
    }


def the_pooled_fits():
    pooled = cm.pool(imputed_fits())
    woman = {"exposure": "exposed", "bmi": 24, "smoking": 1}
    bare = reopened(pooled, cm.PooledResults, remove_data=True)
    return {
        "estimates": [pooled.params, pooled.bse, pooled.tvalues, pooled.pvalues, pooled.df],
        "more": [pooled.frac_miss_info, pooled.cov_params(), pooled.conf_int(0.1)],
        "frames": [pooled.summary_frame(), pooled.wald_test_terms("incidence").table],
        "results": [each.llf for each in pooled.results],
        "prediction": bare.get_prediction(woman, "survival", [12, 20], 8).summary_frame(),
        "standardize": pooled.standardize("exposure", by="alcohol", which="cure").risks,
    }


def the_manuscript_tables():
    res = pregnancy_fit(labels={"bmi": "Body-mass index"})
    both = cm.competing_risks(res, TERMINATION, incidence="1")
    analyses = {
        "Plain": res,
        "Profiled": pregnancy_fit(penalty="firth").profile(),
        "Pooled": cm.pool(imputed_fits()),
        "Competing": both,
    }
    results = cm.results_table(analyses, "exposure", time=15, reference="diseased", alpha=0.1)
    numbers = cm.results_table({"Plain": res}, "bmi", values=[20, 30])
    described = cm.describe(pregnancy_fit(weights="age"), "exposure", ["bmi", "education"])
    # The limits of contrasts of risks follow the default kind of interval, which may be corrected.
    kept = results.table["measure"].isin(["odds ratio", "hazard ratio", "risk"])
    return {
        "estimates": [each.table.iloc[:, :4] for each in (results, numbers)],
        "profile limits": results.table[kept],
        "cells": [list(results.to_frame()), results.to_frame().iloc[:, :6]],
        "description": [described.table, described.to_frame(), described.title],
        "of competing": cm.describe(both, None).table,
        "formats": [
            [type(getattr(table, f"as_{form}")()).__name__ for form in ("text", "html", "latex")]
            # The heading of the latency ratio was corrected in all that is printed.
            + [
                table.as_csv().splitlines()[0].replace(TIMING, "Hazard ratio"),
                type(table.notes).__name__,
            ]
            for table in (results, described)
        ],
        "types": [isinstance(results, cm.ResultsTable), isinstance(described, cm.Description)],
    }


def the_new_plots():
    from matplotlib import pyplot

    res = pregnancy_fit()
    both = cm.competing_risks(res, TERMINATION, incidence="1")
    data = cm.datasets.load_pregnancy()
    curves = cm.risk_curves(f"{SURV} ~ smoking", data, cure_time=20, competing=TERMINATION)
    bars = [cm.plots.outcomes(both, "exposure", time=15), cm.plots.outcomes(curves)]
    lines = [
        cm.plots.risk(res.standardize("smoking", times=[8, 12, 20])),
        cm.plots.fit(both, "smoking", cause="competing"),
    ]
    histogram = cm.plots.entry(both, by="smoking", bins=3)
    forest = cm.plots.forest(cm.pool(imputed_fits()), terms="exposure")
    pyplot.close("all")
    return {
        "outcomes": [[patch.get_width() for patch in ax.patches] for ax in bars],
        "lines": [[line.get_ydata() for line in ax.lines] for ax in lines],
        "entry": [patch.get_data().values for patch in histogram.patches],
        "forest": [line.get_xdata() for line in forest.lines if len(line.get_xdata()) == 2],
    }


SECTIONS = [
    the_dates_and_pieces,
    the_new_options,
    the_profiles_and_tests,
    the_standardised_risks,
    the_new_curves,
    the_competing_risks,
    the_pooled_fits,
    the_manuscript_tables,
    the_new_plots,
]

if __name__ == "__main__":
    record(SECTIONS, sys.argv[1])
