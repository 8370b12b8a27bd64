import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, in_pieces
from numpy.testing import assert_allclose

import curemix as cm


def model(data, terms="z2 + z1 + site", **options):
    return cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20, **options)


def test_figures_and_differences_match_a_direct_calculation(data):
    data.loc[:9, "z1"] = np.nan
    table = cm.describe(model(data, weights="w"), "z2").table
    used = data.dropna().assign(west=lambda d: (d["site"] == "west") * 1.0)
    a, b = used[used["z2"] == 1], used[used["z2"] == 0]
    assert table.query("variable == 'subjects'")["n"].tolist() == [len(b), len(a)]
    assert table.query("level == 'event'")["n"].tolist() == [b["event"].sum(), a["event"].sum()]
    for column, ddof in (("z1", 1), ("entry", 1), ("west", 0)):
        row = table[(table["variable"] == column) | (table["level"] == column)].iloc[1]
        spread = np.sqrt((a[column].var(ddof=ddof) + b[column].var(ddof=ddof)) / 2)
        weighted = [np.average(each[column], weights=each["w"]) for each in (a, b)]
        assert_allclose(row["mean"], a[column].mean())
        assert_allclose(row["sd"], a[column].std() if ddof else np.nan)
        assert_allclose(row["smd"], (a[column].mean() - b[column].mean()) / spread)
        assert_allclose(row["weighted_smd"], (weighted[0] - weighted[1]) / spread)


def test_frequency_weights_are_repeated_rows(data):
    repeated = data.loc[data.index.repeat(data["f"])]
    ours, theirs = (
        cm.describe(m, "site") for m in (model(data, freq_weights="f"), model(repeated))
    )
    pd.testing.assert_frame_equal(ours.table, theirs.table)


def test_a_subject_counts_once_by_her_first_row(data):
    pieces = in_pieces(data, np.random.default_rng(0))
    pieces.loc[pieces["id"].duplicated(), ["z1", "site"]] = [2.5, "west"]
    ours, theirs = (cm.describe(m, "site") for m in (model(pieces, id="id"), model(data)))
    pd.testing.assert_frame_equal(ours.table, theirs.table)


def test_missing_values_are_counted_and_the_models_reference_is_used(data):
    data.loc[:19, "o1"] = np.nan
    found = cm.describe(model(data, "C(site, Treatment('west'))").fit(), "site", ["o1"])
    assert found.table.query("level == '(missing)'")["n"].sum() == 20
    known = found.table[(found.table["variable"] == "o1") & found.table["level"].isna()]
    assert_allclose(known["mean"], data.groupby("site")["o1"].mean())
    assert known["smd"].isna().tolist() == [False, False, True]
    assert list(found.to_frame())[-2:] == ["Std. diff., north", "Std. diff., south"]
    with pytest.raises(ValueError, match="no column 'age'"):
        cm.describe(model(data), "site", ["age"])


def test_competing_events_are_not_called_censored():
    data = cm.datasets.load_pregnancy()
    both = cm.competing_risks(
        model(data, "smoking").fit(), "outcome == 'termination'", incidence="1"
    )
    counts = cm.describe(both, None).table.query("variable == 'outcome'").set_index("level")["n"]
    early = data.query("exit < 20")["outcome"].value_counts()
    assert counts["competing cause"] == early["termination"]
    assert counts["censored"] == early["lost"]
    assert counts.sum() == len(data)
