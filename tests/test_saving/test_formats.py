"""Files in every released format open, and the current format cannot change by accident."""

import dataclasses
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA
from matplotlib import pyplot
from numpy.testing import assert_allclose
from saved_fits import answers
from saved_tables import numbers
from scipy.special import logit
from scipy.stats import norm

import curemix as cm
from curemix._data.rows import Rows
from curemix._models.results import fit_of
from curemix._saving.files import FORMAT
from curemix._saving.migrations import MIGRATIONS
from curemix._saving.schema import SCHEMA
from curemix._workflows.observed_groups import ObservedGroups

FILES = [p.stem for p in sorted(DATA.glob("format*.pickle")) if p.with_suffix(".json").exists()]


@pytest.mark.parametrize("name", [name for name in FILES if name != "format5_infinite"])
def test_a_saved_file_gives_what_it_gave(name, monkeypatch):
    results = cm.CurePHResults.load(DATA / f"{name}.pickle")
    # A smooth baseline's errors come from second differences, whose rounding varies by processor.
    rtol = 1e-5 if hasattr(results, "baseline_params") else 1e-7
    expected = json.loads((DATA / f"{name}.json").read_text())
    if name in ("format2_pooled", "format3_pooled"):
        # Pooled limits are worked out afresh. Those formats took their degrees of freedom from the
        # subjects, where the events now give them.
        fit = fit_of(getattr(results, "event", results).results[0])
        for module in ("analysis", "imputation"):
            by_subjects = fit.study.counts["used"] - len(fit.params)
            monkeypatch.setattr(
                f"curemix._inference.{module}.complete_df", lambda _, n=by_subjects: n
            )
        results = cm.CurePHResults.load(DATA / f"{name}.pickle")
    assert_allclose(answers(results), expected, rtol=rtol)
    assert "Incidence" in str(results.summary())


def estimates_and_log_odds_variances(answered):
    """Split `answers` into the variances that its risks' errors and limits imply, and the rest."""
    predicted, standardized, of_coefficients = np.split(np.array(answered), [20, 24])
    time, risk, se, lower, upper = predicted.reshape(4, 5).T
    mean_risk, mean_se = standardized.reshape(2, 2).T
    errors = [
        se / (risk * (1 - risk)),
        mean_se / (mean_risk * (1 - mean_risk)),
        *((logit(limit) - logit(risk)) / norm.ppf(0.975) for limit in (lower, upper)),
    ]
    return np.concatenate([time, risk, mean_risk, of_coefficients]), np.concatenate(errors) ** 2


def test_a_saved_file_with_an_infinite_estimate_gives_what_it_gave():
    results = cm.CurePHResults.load(DATA / "format5_infinite.pickle")
    recorded = json.loads((DATA / "format5_infinite.json").read_text())
    estimates, variances = estimates_and_log_odds_variances(answers(results))
    recorded_estimates, recorded_variances = estimates_and_log_odds_variances(recorded)
    assert_allclose(estimates, recorded_estimates, rtol=1e-7)
    # Each variance is a difference of huge numbers, whose rounding varies by processor.
    rounding = np.finfo(float).eps * results.cov_params().max(axis=None)
    assert_allclose(variances, recorded_variances, rtol=0, atol=rounding)
    assert "Incidence" in str(results.summary())


def test_the_saved_fields_are_those_of_the_current_format():
    """A new or renamed field needs a new format, a migration, and new files in tests/data."""
    recorded = json.loads((DATA / f"format{FORMAT}_fields.json").read_text())
    assert {name: list(saved.attributes) for name, saved in SCHEMA.items()} == recorded


def test_every_older_format_has_a_migration():
    assert list(MIGRATIONS) == list(range(1, FORMAT))


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("format2_prior", "only_the_prior"),
        ("format4_no_cure_time", "saved_without_code"),
        ("format5_infinite", "empty_level"),
    ],
)
def test_an_old_finding_gets_the_code_that_its_kind_implies(name, code):
    results = cm.CurePHResults.load(DATA / f"{name}.pickle")
    codes = [finding.code for finding in fit_of(results).findings]
    assert code in codes
    assert all(codes)


def test_an_old_frame_gets_a_code_for_each_of_its_notes():
    attrs = pickle.loads((DATA / "release5_tables.pickle").read_bytes())["standardized"].risks.attrs
    assert len(attrs["codes"]) == len([*attrs.get("warnings", ()), *attrs["notes"]])


def test_the_schema_leaves_out_no_field():
    for saved in SCHEMA.values():
        if dataclasses.is_dataclass(saved.type):
            declared = {field.name for field in dataclasses.fields(saved.type)}
            declared.discard("designs" if saved.type is Rows else None)  # A study rebuilds those.
            declared.discard("tally")  # It is about rows that were left out, which are not saved.
            declared.discard("_sampler")  # It holds the fits, which a table must not carry along.
            if saved.type is ObservedGroups:
                declared ^= {"risks", "tables", "members"}
            assert set(saved.attributes.values()) == declared


def test_tables_pickled_by_the_second_release_open():
    """They were written with the oldest supported pandas, whose frames later versions can read."""
    tables = pickle.loads((DATA / "release2_tables.pickle").read_bytes())
    printed = json.loads((DATA / "release2_tables.json").read_text())
    assert tables.pop("prediction").summary_frame().round(6).to_csv() == printed.pop("prediction")
    headings = {
        "Hazard ratio": "Timing ratio among cases",
        "cure model latency": "timing among cases",
    }
    for name, text in printed.items():
        for old, corrected in headings.items():
            text = text.replace(old, corrected)
        shown = str(tables[name])
        if isinstance(own := tables[name], cm.ResultsTable):
            # A wide table is now printed in panels, which repeat its labels.
            shown = " ".join([own.title, *np.ravel(own.summary().tables[0].data), *own.notes])
        if isinstance(tables[name], cm.RiskCurves):
            # Curves work out their contrasts afresh, and so with today's intervals.
            shown, text = (each.partition("Compared with")[0] for each in (shown, text))
            shown = re.sub(r" from time \S+", "", shown)
        assert re.findall(r"-?[^\s=-]+", shown) == re.findall(r"-?[^\s=-]+", text)
    assert "Drug" in cm.plots.risk(tables["standardized"]).get_legend().get_title().get_text()
    pyplot.close("all")
    assert type(tables["standardized"].contrasts) is pd.DataFrame


@pytest.mark.parametrize("release", [3, 4, 5, 6, 7, 8])
def test_tables_pickled_by_later_releases_open(release):
    path = DATA / f"release{release}_tables.pickle"
    tables = pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    assert tables.keys() == expected.keys()
    for name, table in tables.items():
        # The last numbers of curves are their contrasts, which the third release made otherwise.
        stop = -16 if release == 3 and isinstance(table, cm.RiskCurves) else None
        assert_allclose(numbers(table)[:stop], expected[name][:stop], 1e-5, 1e-12, err_msg=name)
        assert str(table)
    assert "Drug" in cm.plots.risk(tables["standardized"]).get_legend().get_title().get_text()
    assert "timing ratio" in tables["results_table"].table["measure"].tolist()
    assert cm.plots.risk(tables["survival"]).lines
    assert cm.plots.risk(tables["shares"]).lines
    pyplot.close("all")
