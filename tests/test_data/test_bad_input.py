"""Errors name the column, the rows and the remedy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import FORMULA, SURV, fit, mixed

import curemix as cm

DATA = mixed().rename(index="id{}".format)
CASE = DATA.index[DATA["event"] == 1][0]
bmi = DATA["z1"]


def with_cell(column, value, row="id7"):
    cells = DATA[column].astype(object if isinstance(value, str) else float)
    return DATA.assign(**{column: cells.mask(DATA.index == row, value)})


BAD_TABLES = {
    "exit before entry": (with_cell("entry", 30), {}, "before entry.*row 'id7'.*not a duration"),
    "event at entry": (with_cell("entry", DATA["exit"][CASE], CASE), {}, f"'{CASE}'.*half a unit"),
    "negative time": (with_cell("entry", -9), {}, "'entry' has negative times.*'id7'"),
    "infinite time": (with_cell("exit", np.inf), {}, "'exit' is infinite.*'id7'"),
    "dates": (
        DATA.assign(exit=pd.Timestamp("2020-01-01")),
        {},
        "'exit' holds dates.*lmp=.*dt.days",
    ),
    "durations": (DATA.assign(exit=pd.Timedelta(days=3)), {}, "'exit' holds dates or durations"),
    "dates as text": (DATA.assign(exit="2020-01-01"), {}, "pd.to_datetime.*lmp=.*dt.days"),
    "weeks and days": (DATA.assign(entry="12+3"), {}, "'entry' holds text.*gestational_weeks"),
    "text in a time": (with_cell("exit", "n/a"), {}, "'exit' mixes numbers with text.*'id7'"),
    "coded 1/2": (DATA.assign(event=DATA["event"] + 1), {}, "0/1.*event == 2"),
    "several causes": (DATA.assign(event=DATA["f"]), {}, "values 1, 2, 3.*event == 3"),
    "yes and no": (DATA.assign(event=np.where(DATA["event"], "yes", "no")), {}, "event == 'yes'"),
    "no events": (DATA.assign(event=0), {}, "no events"),
    "cure too early": (DATA, {"cure_time": 0.001}, "no events before cure_time.*days or weeks"),
    "cure too late": (DATA, {"cure_time": 140}, "Nobody reaches.*days or weeks"),
    "cure as text": (DATA, {"cure_time": "20"}, "cure_time must be one finite number"),
    "start too late": (DATA, {"start_time": 25}, "start_time=25 must be before"),
    "negative weights": (with_cell("w", -1), {"weights": "w"}, "'w'.*negative in row 'id7'"),
    "fractional counts": (DATA, {"freq_weights": "w"}, "not a whole number.*weights="),
    "misspelt weights": (DATA, {"weights": "ww"}, "no column 'ww'.*'w'"),
    "short weights": (DATA, {"weights": [1, 2]}, "one value for each of the 400"),
    "foreign weights": (DATA, {"weights": pd.Series(np.ones(400))}, "index differs"),
    "all missing": (DATA.assign(z2=np.nan), {}, "No rows are left.*'z2' is missing in 400"),
    "empty": (DATA[:0], {}, "No rows are left"),
    "empty subset": (DATA, {"subset": DATA["z1"] > 99}, "400 outside the subset"),
    "missing refused": (
        with_cell("z2", np.nan),
        {"missing": "raise"},
        "'z2' is missing in row 'id7'",
    ),
    "decimal commas": (
        DATA.assign(z2=DATA["z1"].map("{:.1f}".format).str.replace(".", ",")),
        {},
        "'z2' holds text.*decimal=",
    ),
    "thousands": (DATA.assign(z2=[f"1 {200 + i}" for i in range(400)]), {}, "'1 200'.*400 levels"),
    "digits and n/a": (DATA.assign(z2=["n/a", *map(str, range(399))]), {}, "'n/a' \\(row 'id0'"),
    "stray spaces": (DATA.assign(z2=with_cell("site", "west ")["site"]), {}, "'id7'.*str.strip"),
    "date covariate": (DATA.assign(z2=pd.date_range("2020", periods=400)), {}, "'z2' holds dates"),
    "infinite covariate": (with_cell("z2", np.inf), {}, "'z2' is infinite in row 'id7'"),
    "doubled column": (pd.concat([DATA, DATA["z2"]], axis=1), {}, "several columns named 'z2'"),
}


@pytest.mark.parametrize("entry_point", [cm.cureph, cm.risk_curves])
@pytest.mark.parametrize("name", BAD_TABLES)
def test_bad_tables(name, entry_point):
    data, options, message = BAD_TABLES[name]
    with pytest.raises(ValueError, match=message):
        entry_point(f"{SURV} ~ z2", data, **{"cure_time": 20, **options})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (f"{SURV} ~ z11", "no column 'z11'.*Did you mean 'z1'"),
        (f"{SURV} ~ bmi", "no column 'bmi'.*outside the data is not used"),
        (f"{SURV} ~ I(z1 * bmi)", "no column 'bmi'"),
        (f"{SURV} ~ id", "no column 'id'"),
        (f"{SURV} ~ Q('z 1')", "no column 'z 1'"),
        ("Surv(entry, quit, event) ~ z1", "no column 'quit'"),
        (f"{SURV} ~ z1 + offset(o1)", "offset="),
        (f"{SURV} ~ z1 + strata(site)", "Stratified"),
        (f"{SURV} ~ z1 + cluster(family)", "groups="),
        (f"{SURV} ~ z1 + (1 | family)", "groups="),
        (f"{SURV} ~ z1 | z2", "latency="),
        (f"{SURV} ~ .", "Name each term"),
        (f"{SURV} ~ . - z1", "Name each term"),
        (f"{SURV} ~ `z 1`", r"Q\("),
        (f"{SURV} ~ factor(f)", r"C\(x\)"),
        (f"{SURV} ~ as.factor(f)", r"C\(x\)"),
        (f"{SURV} ~ log(w)", "np.log"),
        (f"{SURV} ~ I(z1^2)", r"\*\*"),
        (f"{SURV} ~ np.log(z2)", "infinite in rows"),
        (f"{SURV} ~ np.log(site)", "'site' holds text"),
        (f"{SURV} ~ C(site, Treatment('east'))", "'north', 'south', 'west'"),
        (f"{SURV} ~ z1 + I(2 * z1)", r"'I\(2 \* z1\)' is collinear.*'z1'"),
        (f"{SURV} ~ I(0 * z1)", "constant"),
        (f"{SURV} ~ C(z1 > 99)", "one level"),
        (f"{SURV} ~ cr(z1, df=3)", "constraints='center'"),
        (f"{SURV} ~ 0", "no terms"),
        (f"{SURV} ~ z1 +", "Cannot read"),
        ("Surv(entry, exit, event ~ z1", "brackets"),
        ("exit ~ z1", "must start with Surv"),
        ("Surv(entry, exit) ~ z1", "0/1.*The order is"),
        ("z1 + z2", "no '~'"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message) as caught:
        cm.cureph(formula, DATA, cure_time=20)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_misspelt_and_missing_keywords():
    with pytest.raises(TypeError, match="cure_tmie"):
        cm.cureph(FORMULA, DATA, cure_time=20, cure_tmie=20)
    with pytest.raises(TypeError, match="cure_time"):
        cm.cureph(FORMULA, DATA)
    with pytest.raises(ValueError, match="likelihood must be one of"):
        cm.cureph(FORMULA, DATA, cure_time=20, likelihood="efron")


def test_entry_after_the_tail_start():
    with pytest.raises(ValueError, match="Entry is after tail_start=5 in rows"):
        cm.cureph(FORMULA, DATA, cure_time=20, tail_start=5)


@pytest.mark.parametrize("terms", ["C(id)", "C(id % 300):C(id // 300)"])
def test_a_huge_design_is_refused_before_it_is_built(terms):
    data = mixed(60_000).assign(id=np.arange(60_000))
    with pytest.raises(ValueError, match=r"limit for a part is 2,000.*groups="):
        cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["yes", "Yes", "no"], "differ only in case"),
        (["yes", "no", "n/a"], "na_values"),
    ],
)
def test_doubtful_labels_are_refused_unless_asked_for(labels, message):
    data = DATA.assign(x=np.resize(labels, len(DATA)))
    with pytest.raises(ValueError, match=message):
        fit(data, "x")
    assert fit(data, "C(x)").converged


def test_rows_without_information_are_counted():
    extra = pd.DataFrame(
        {"entry": [25, 20, 5, 3], "exit": [30, 20, 5, 22], "event": [1, 1, 0, 1], "z1": 4, "z2": 0}
    )
    counts = fit(pd.concat([DATA, extra])).counts
    assert (counts["dropped_late_entry"], counts["dropped_no_follow_up"]) == (2, 1)
    assert counts["later_events"] == 1
    assert counts["used"] == counts["events"] + counts["cured"] + counts["censored"] == 401


@pytest.mark.parametrize("spelling", ["loss ", "Loss"])
def test_compared_text_must_be_spelt_one_way(spelling):
    data = DATA.assign(outcome=np.where(DATA["event"], "loss", "birth"))
    formula = "Surv(entry, exit, outcome == 'loss') ~ z2"
    data.loc[CASE, "outcome"] = spelling
    for entry_point in (cm.cureph, cm.risk_curves):
        with pytest.raises(ValueError, match=f"has '{spelling}' in row '{CASE}'"):
            entry_point(formula, data, cure_time=20)
    data.loc[CASE, "outcome"] = "n/a"
    with pytest.raises(ValueError, match=CASE):
        cm.cureph(formula, data, cure_time=20)


def test_blank_exits_of_the_cured_are_named_as_the_cause():
    with pytest.raises(ValueError, match=r"Nobody reaches.*'exit' is missing in \d+ rows"):
        fit(DATA.assign(exit=DATA["exit"].where(DATA["exit"] < 20)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.rename(columns={"z2": "z2 "}), "str.strip"),
        (pd.DataFrame({"entry;exit;event": ["1;2;0"]}), "sep="),
        (DATA.assign(z2=DATA["z1"].map("{:.1f} kg".format)), "'z2' holds text"),
    ],
)
def test_files_that_were_read_badly(data, message):
    with pytest.raises(ValueError, match=message):
        fit(data)
