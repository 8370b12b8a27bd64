import io
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, fit, in_pieces, mixed, quietly, refused
from matplotlib import pyplot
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
    is_ever = ours.table["level"].astype(str).str.startswith("ever")
    pd.testing.assert_frame_equal(ours.table[~is_ever].reset_index(drop=True), theirs.table)


def test_a_subject_counts_once_by_her_first_row(data):
    pieces = in_pieces(data, np.random.default_rng(0))
    pieces.loc[pieces["id"].duplicated(), ["z1", "site"]] = [2.5, "west"]
    ours, theirs = (cm.describe(m, "site") for m in (model(pieces, id="id"), model(data)))
    is_ever = ours.table["level"].astype(str).str.startswith("ever")
    pd.testing.assert_frame_equal(ours.table[~is_ever].reset_index(drop=True), theirs.table)


def test_missing_values_are_counted_and_the_models_reference_is_used(data):
    data.loc[:19, "o1"] = np.nan
    found = cm.describe(model(data, "C(site, Treatment('west'))").fit(), "site", ["o1"])
    assert found.table.query("level == '(missing)'")["n"].sum() == 20
    known = found.table[(found.table["variable"] == "o1") & found.table["level"].isna()]
    assert_allclose(known["mean"], data.groupby("site")["o1"].mean())
    assert known["smd"].isna().tolist() == [False, False, True]
    assert list(found.to_frame())[-2:] == ["Std. diff., north", "Std. diff., south"]
    with refused("no_such_column", "'age'"):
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


def test_medians_are_those_of_the_repeated_rows_and_entry_is_the_real_one(data):
    res = fit(data, freq_weights="f", entry_lag=1, start_time=3)
    rows = data.loc[res.predict().index]
    repeated = rows.loc[rows.index.repeat(rows["f"])].groupby("z2")
    found = cm.describe(res, "z2", ["z1", "w"], median=["z1", "entry"])
    for name in ("z1", "entry"):
        wanted = repeated[name].quantile([0.25, 0.5, 0.75]).unstack()
        own = found.table[found.table["variable"] == name]
        assert_allclose(own[["q1", "median", "q3"]], wanted)
    assert found.to_frame().iloc[1:3, 0].tolist() == ["z1, median (quartiles)", "w, mean (SD)"]
    assert "mean (SD)" not in str(cm.describe(cm.pool([res, res]), "z2", median=True))
    with refused("median_not_numeric", "'site'"):
        cm.describe(res, "z2", median="site")


def test_the_ever_exposed_are_those_of_the_results_table(data):
    pieces = cm.split_at_exposure(data.assign(start=data["z2"].map({1: 5})), start="start")
    res = fit(pieces, "exposed", id="id")
    ever = cm.describe(res, "exposed").table.query("level == 'ever 1'")["n"]
    counted = cm.results_table({"One": res}, "exposed").table.query("measure == 'subjects'")
    assert 0 < ever.iloc[0] < ever.sum() == counted["estimate"].iloc[1]


@pytest.mark.parametrize("split", [False, True])
def test_the_flow_accounts_for_every_subject_of_every_group(data, split):
    data.loc[:19, "z1"], data.loc[10:29, "site"] = np.nan, None
    data["other"] = (data["event"] == 0) & (data["exit"] < 20)
    rows = data.assign(id=data.index)
    if split:
        rows = cm.split_at_exposure(rows.assign(start=9), start="start", outcome=["event", "other"])
    res = fit(rows, id="id", freq_weights="f", entry_lag=2, subset=rows["o1"] < 0.5)
    both = cm.competing_risks(res, "other")
    reasons = {"subset": data["o1"] >= 0.5, "missing": data["z1"].isna()}
    reasons |= {"within_lag": data["exit"] <= data["entry"] + 2, "event": data["event"] == 1}
    reasons |= {"competing cause": data["other"]}
    step = np.select(list(reasons.values()), list(reasons), "cured")
    wanted = data.groupby([step, data["site"].fillna("missing")])["f"].sum().unstack(fill_value=0)
    found = cm.flow(both, "site").table.pivot(index="level", columns="group", values="n")
    assert_allclose(found.loc[wanted.index, wanted.columns], wanted)
    assert_allclose(found.loc["in the data"], wanted.sum())
    assert found.loc["analysed"].sum() == res.nobs

    loaded = pickle.loads(pickle.dumps(both))
    assert_allclose(cm.flow(loaded).table.set_index("level")["n"][found.index], found.sum(axis=1))
    with refused("needs_dropped_rows", "by="):
        cm.flow(loaded, "site")


def test_the_flow_groups_subjects_by_their_earliest_row_whatever_is_dropped(data):
    pieces = cm.split_at_exposure(data.assign(start=data["z2"].map({1: 5})), start="start")
    wanted = pieces.drop_duplicates("id")["exposed"].value_counts().sort_index().tolist()
    shuffled = pieces.sample(frac=1, random_state=0).reset_index(drop=True)
    res = fit(shuffled, "exposed", id="id", start_time=7, subset=shuffled["z1"] > 3)
    assert cm.flow(res, "exposed").table.query("level == 'in the data'")["n"].tolist() == wanted


def test_an_outcome_is_read_from_a_subjects_last_row():
    women = mixed().assign(start=lambda d: d.index % 31, id=lambda d: d.index)
    women["exit"] = women["exit"].replace(20, 40)
    women["ending"] = np.select(
        [women["event"] == 1, women["exit"] == 40], ["loss", "birth"], "lost"
    )
    pieces = cm.split_at_exposure(women, start="start", outcome="ending", censored="ongoing")
    pieces.attrs.clear()
    formula, options = (
        "Surv(entry, exit, ending == 'loss') ~ exposed",
        {"cure_time": 20, "id": "id"},
    )
    results, wanted = cm.cureph(formula, pieces, **options).fit(), women["ending"].value_counts()
    for by in ("ending", pieces["ending"]):
        table = cm.describe(results, by).table.query("variable == 'subjects'")
        assert dict(zip(table["group"], table["n"], strict=True)) == wanted.to_dict()
    table = cm.describe(results, None, "ending").table.query("variable == 'ending'")
    assert dict(zip(table["level"], table["n"], strict=True)) == wanted.to_dict()
    table = cm.flow(results, "ending").table.query("level == 'analysed'")
    assert dict(zip(table["group"], table["n"], strict=True)) == wanted.to_dict()
    for source in (
        results,
        quietly(cm.risk_curves, formula.replace("exposed", "1"), pieces, **options),
    ):
        outlines = cm.plots.entry(source, by="ending").patches
        assert [each.get_data().values.sum() for each in outlines] == wanted.sort_index().tolist()
    pyplot.close("all")


def test_other_variables_are_checked_for_codes():
    data = mixed().assign(age=lambda d: np.where(d.index % 20, 20 + d.index % 19, 999))
    with refused("code_for_unknown", "'age'", 999):
        cm.describe(fit(data), "z2", "age")
    assert "age: 999" in str(cm.describe(fit(data.astype({"age": "category"})), "z2", "age"))


def test_labels_of_levels():
    data = mixed().assign(arm=lambda d: np.where(d["z2"], "drug", "placebo"))
    results = fit(data, "arm", labels={"arm": {"drug": "Drug"}, "z2": {1.0: "yes"}})
    assert "arm: Drug" in cm.describe(results, "arm").to_frame()
    assert "z2: yes" in cm.describe(results, "z2").to_frame()
    with pytest.warns(cm.exceptions.DataWarning, match=r"'drgu'.*'drug'.*\[unused_label\]"):
        fit(data, "arm", labels={"arm=drgu": "Drug"}).summary()
    with pytest.warns(cm.exceptions.DataWarning, match=r"'yes'.*\[unused_label\]"):
        cm.risk_curves("Surv(exit, event) ~ z2", data, labels={"z2=yes": "Drug"})
    with refused("wrong_type", "'arm'", kind=TypeError):
        fit(data, "arm", labels={"arm": ["Drug", "Placebo"]})


def test_other_outcomes_are_known_by_their_rows_also_after_saving():
    women = mixed().assign(start=lambda d: d.index % 31, id=lambda d: d.index)
    women["exit"] = women["exit"].mask(women["exit"] == 20, 33 + women.index % 8)
    women["preterm"] = 1 * women["exit"].between(33, 36)
    pieces = cm.split_at_exposure(women, start="start", outcome=["event", "preterm"])
    pieces = pieces.assign(length=pieces["exit"] - pieces["entry"])
    pieces.attrs.clear()
    results = cm.cureph(
        "Surv(entry, entry + length, event) ~ z2", pieces, cure_time=20, id="id"
    ).fit()
    wanted = (
        women["preterm"].mean(),
        (women["start"] <= women["entry"]).mean(),
        women["entry"].mean(),
    )
    results.save(file := io.BytesIO(), keep=["preterm", "exposed"])
    for each in (results, pickle.loads(file.getvalue())):
        found = cm.describe(each, None, ["preterm", "exposed", "entry"])
        means = found.table.drop_duplicates("variable").set_index("variable")["mean"]
        assert_allclose(means[["preterm", "exposed", "entry"]], wanted)
        assert "last row, as outcomes: preterm." in found.notes[-1]


@pytest.mark.parametrize("n_tables", [1, 3])
def test_groups_that_do_not_vary_have_no_standardised_difference(n_tables):
    data = mixed(150, rounding=1)
    exposed = data["z2"] == 1
    data = data.assign(
        flag=exposed,
        clinic=np.where(exposed, "a", "b"),
        dose=np.where(exposed, 0.7, 0.1),
        # These two differ within a group only by rounding error.
        summed=np.where(exposed, 0.7, np.resize([0.1 + 0.2, 0.3], 150)),
        same=np.resize([0.1 + 0.2, 0.3], 150),
        varied=np.where(exposed, data["z1"], 0.1),
    )
    res = fit(data, "z2", weights="w")
    names = ["flag", "clinic", "dose", "summed", "same", "varied"]
    described = cm.describe(cm.pool([res] * n_tables) if n_tables > 1 else res, "z2", names)
    cells = described.to_frame().set_index("Characteristic").iloc[1:7]
    for heading in ("Std. diff.", "Weighted std. diff."):
        assert cells[heading].tolist() == ["no overlap"] * 5 + [""]
    assert cells.loc["dose, mean (SD)"].tolist()[:2] == ["0.1 (0.0)", "0.7 (0.0)"]
    assert described.notes[-1].startswith("No overlap")
    table = described.table.query("variable in @names").dropna(
        subset=["smd", "weighted_smd"], how="all"
    )
    own = data["z1"][exposed]
    assert_allclose(table["smd"], [(own.mean() - 0.1) / np.sqrt(own.var() / 2)])


def test_an_infinite_value_is_refused_by_name(data):
    data.loc[data.index[5], "o1"] = np.inf
    with refused("infinite_value", "'o1'", f"row {data.index[5]}"):
        cm.describe(fit(data), "z2", ["o1"])
