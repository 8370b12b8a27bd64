"""Errors name the column, the rows and the remedy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import FORMULA, SURV, fit, mixed, refused

import curemix as cm

DATA = mixed().rename(index="id{}".format)
CASE = DATA.index[DATA["event"] == 1][0]
bmi = DATA["z1"]


def with_cell(column, value, row="id7"):
    cells = DATA[column].astype(object if isinstance(value, str) else float)
    return DATA.assign(**{column: cells.mask(DATA.index == row, value)})


COMMAS = DATA["z1"].map("{:.1f}".format).str.replace(".", ",")
# Each has a table, options, and the code and the facts of its refusal.
BAD_TABLES = {
    "exit before entry": (with_cell("entry", 30), {}, ["exit_before_entry", "row 'id7'"]),
    "event at entry": (
        with_cell("entry", DATA["exit"][CASE], CASE),
        {},
        ["event_at_entry", f"'{CASE}'"],
    ),
    "negative time": (with_cell("entry", -9), {}, ["negative_time", "'entry'", "'id7'"]),
    "infinite time": (with_cell("exit", np.inf), {}, ["infinite_time", "'exit'", "'id7'"]),
    "dates": (
        DATA.assign(exit=pd.Timestamp("2020-01-01")),
        {},
        ["dates_not_times", "'exit'", "lmp=", "dt.days"],
    ),
    "durations": (DATA.assign(exit=pd.Timedelta(days=3)), {}, ["dates_not_times", "'exit'"]),
    "dates as text": (
        DATA.assign(exit="2020-01-01"),
        {},
        ["text_not_numbers", "pd.to_datetime", "lmp=", "dt.days"],
    ),
    "weeks and days": (
        DATA.assign(entry="12+3"),
        {},
        ["text_not_numbers", "'entry'", "gestational_weeks"],
    ),
    "text in a time": (
        with_cell("exit", "n/a"),
        {},
        ["text_not_numbers", "'exit'", "'n/a'", "'id7'", "errors='coerce'"],
    ),
    "coded 1/2": (DATA.assign(event=DATA["event"] + 1), {}, ["event_not_binary", "event == 2"]),
    "several causes": (
        DATA.assign(event=DATA["f"]),
        {},
        ["event_not_binary", "1, 2, 3", "event == 3"],
    ),
    "yes and no": (
        DATA.assign(event=np.where(DATA["event"], "yes", "no")),
        {},
        ["event_not_binary", "event == 'yes'"],
    ),
    "no events": (DATA.assign(event=0), {}, ["no_events", "'event'"]),
    "cure too early": (DATA, {"cure_time": 0.001}, ["no_events", "cure_time=0.001"]),
    "cure too late": (DATA, {"cure_time": 140}, ["cure_time_not_reached", "cure_time=140", 20]),
    "cure as text": (DATA, {"cure_time": "20"}, ["no_such_column", "cure_time", "'20'"]),
    "start too late": (DATA, {"start_time": 25}, ["after_cure_time", "start_time=25"]),
    "negative weights": (
        with_cell("w", -1),
        {"weights": "w"},
        ["negative_value", "'w'", "row 'id7'"],
    ),
    "infinite weights": (with_cell("w", np.inf), {"weights": "w"}, ["infinite_value", "row 'id7'"]),
    "fractional counts": (DATA, {"freq_weights": "w"}, ["fractional_count", " weights="]),
    "misspelt weights": (DATA, {"weights": "ww"}, ["no_such_column", "'ww'", "'w'"]),
    "short weights": (DATA, {"weights": [1, 2]}, ["values_do_not_match_rows", "weights", 400]),
    "foreign weights": (DATA, {"weights": pd.Series(np.ones(400))}, ["index_differs", "weights"]),
    "all missing": (DATA.assign(z2=np.nan), {}, ["no_rows_left", "'z2'", 400]),
    "empty": (DATA[:0], {}, ["no_rows_left"]),
    "empty subset": (DATA, {"subset": DATA["z1"] > 99}, ["no_rows_left", "subset", 400]),
    "missing refused": (
        with_cell("z2", np.nan),
        {"missing": "raise"},
        ["missing_values", "'z2'", "row 'id7'"],
    ),
    "decimal commas": (DATA.assign(z2=COMMAS), {}, ["text_not_numbers", "'z2'", "decimal="]),
    "thousands": (
        DATA.assign(z2=[f"1 {200 + i}" for i in range(400)]),
        {},
        ["text_not_numbers", "'1 200'", 400],
    ),
    "digits and n/a": (
        DATA.assign(z2=["n/a", *map(str, range(399))]),
        {},
        ["text_not_numbers", "'n/a' (row 'id0'"],
    ),
    "stray spaces": (
        DATA.assign(z2=with_cell("site", "west ")["site"]),
        {},
        ["two_spellings", "'id7'", "str.strip"],
    ),
    "date covariate": (
        DATA.assign(z2=pd.date_range("2020", periods=400)),
        {},
        ["dates_not_times", "'z2'"],
    ),
    "infinite covariate": (
        with_cell("z2", np.inf),
        {},
        ["infinite_covariate", "'z2'", "row 'id7'"],
    ),
    "complex covariate": (DATA.assign(z2=1j), {}, ["unusable_column_type", "'z2'"]),
    "doubled column": (pd.concat([DATA, DATA["z2"]], axis=1), {}, ["repeated_column", "'z2'"]),
}


@pytest.mark.parametrize("entry_point", [cm.cureph, cm.risk_curves])
@pytest.mark.parametrize("name", BAD_TABLES)
def test_bad_tables(name, entry_point):
    data, options, refusal = BAD_TABLES[name]
    with refused(*refusal):
        entry_point(f"{SURV} ~ z2", data, **{"cure_time": 20, **options})


@pytest.mark.parametrize(
    ("formula", "refusal"),
    [
        (f"{SURV} ~ z11", ["no_such_column", "'z11'", "'z1'"]),
        (f"{SURV} ~ bmi", ["variable_outside_data", "'bmi'"]),
        (f"{SURV} ~ I(z1 * bmi)", ["variable_outside_data", "'bmi'"]),
        (f"{SURV} ~ id", ["no_such_column", "'id'"]),
        (f"{SURV} ~ Q('z 1')", ["no_such_column", "'z 1'"]),
        ("Surv(entry, quit, event) ~ z1", ["no_such_column", "'quit'"]),
        (f"{SURV} ~ z1 + offset(o1)", ["r_notation", "offset="]),
        (f"{SURV} ~ z1 + strata(site)", ["r_notation", "strata()"]),
        (f"{SURV} ~ z1 + cluster(family)", ["r_notation", "groups="]),
        (f"{SURV} ~ z1 + (1 | family)", ["r_notation", "groups="]),
        (f"{SURV} ~ z1 | z2", ["bad_term", "latency="]),
        (f"{SURV} ~ I(f in [1, 3])", ["bad_term", "isin("]),
        (f"{SURV} ~ I(3 < z1 < 5)", ["bad_term", "(a == 1) | (b == 1)"]),
        (f"{SURV} ~ .", ["r_notation", "'.'"]),
        (f"{SURV} ~ . - z1", ["r_notation", "'.'"]),
        (f"{SURV} ~ `z 1`", ["r_notation", "Q("]),
        (f"{SURV} ~ factor(f)", ["r_notation", "C(x)"]),
        (f"{SURV} ~ as.factor(f)", ["bad_formula", "C(x)"]),
        (f"{SURV} ~ log(w)", ["r_notation", "np.log"]),
        (f"{SURV} ~ I(z1^2)", ["r_notation", "**"]),
        (f"{SURV} ~ np.log(z2)", ["infinite_covariate", "'np.log(z2)'", "rows 'id0'"]),
        (f"{SURV} ~ np.log(site)", ["bad_term", "'site'", "'south'"]),
        (f"{SURV} ~ center(site)", ["bad_term", "'site'", "'south'"]),
        (f"{SURV} ~ C(site, Treatment('east'))", ["bad_contrasts", "'north', 'south', 'west'"]),
        (f"{SURV} ~ z1 + I(2 * z1)", ["collinear", "'I(2 * z1)'", "'z1'"]),
        (f"{SURV} ~ I(0 * z1)", ["collinear", "'I(0 * z1)'"]),
        (f"{SURV} ~ C(z1 > 99)", ["constant_term", "'C(z1 > 99)'"]),
        (f"{SURV} ~ cr(z1, df=3)", ["collinear", "constraints='center'"]),
        (f"{SURV} ~ 0", ["no_terms"]),
        (f"{SURV} ~ z1 +", ["bad_formula", "'z1 +'"]),
        ("Surv(entry, exit, event ~ z1", ["unmatched_brackets"]),
        ("exit ~ z1", ["bad_outcome", "'exit'"]),
        ("Surv(entry, exit) ~ z1", ["event_not_binary", "'exit'", "Surv(entry, exit, event)"]),
        ("z1 + z2", ["bad_outcome", "'~'"]),
    ],
)
def test_bad_formulas(formula, refusal):
    with refused(*refusal) as caught:
        cm.cureph(formula, DATA, cure_time=20)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_refusal_gives_its_code_once():
    for terms in ("z2", "np.log(z2)"):
        with pytest.raises(cm.exceptions.RefusalError) as caught:
            fit(DATA.assign(z2=COMMAS), terms)
        assert "[" not in caught.value.words


def test_a_b_spline_does_not_extrapolate():
    with refused("outside_spline_range", "'bs(z1, df=3)'", "upper_bound="):
        fit(DATA, "bs(z1, df=3)", latency="1").predict({"z1": 50})


def test_misspelt_and_missing_keywords():
    with pytest.raises(TypeError, match="cure_tmie"):
        cm.cureph(FORMULA, DATA, cure_time=20, cure_tmie=20)
    with pytest.raises(TypeError, match="cure_time"):
        cm.cureph(FORMULA, DATA)
    with refused("bad_argument", "likelihood", "'efron'"):
        cm.cureph(FORMULA, DATA, cure_time=20, likelihood="efron")


def test_entry_after_the_tail_start():
    with refused("inside_tail", "tail_start=5", "rows 'id1'"):
        cm.cureph(FORMULA, DATA, cure_time=20, tail_start=5)


@pytest.mark.parametrize("terms", ["C(id)", "C(id % 300):C(id // 300)"])
def test_a_huge_design_is_refused_before_it_is_built(terms):
    data = mixed(60_000).assign(id=np.arange(60_000))
    with refused("too_many_columns", 2000, "groups="):
        cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20)


@pytest.mark.parametrize(
    ("labels", "refusal"),
    [
        (["yes", "Yes", "no"], ["two_spellings", "'Yes'", "str.lower"]),
        (["yes", "no", "n/a"], ["code_for_unknown", "'n/a'", "na_values="]),
    ],
)
def test_doubtful_labels_are_refused_unless_asked_for(labels, refusal):
    data = DATA.assign(x=np.resize(labels, len(DATA)))
    with refused(*refusal):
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
        with refused("two_spellings", f"{spelling!r} in row {CASE!r}"):
            entry_point(formula, data, cure_time=20)
    data.loc[CASE, "outcome"] = "n/a"
    with refused("code_for_unknown", "'n/a'", CASE):
        cm.cureph(formula, data, cure_time=20)


def test_blank_exits_of_the_cured_are_named_as_the_cause():
    with refused("cure_time_not_reached", "'exit'", (DATA["exit"] >= 20).sum()):
        fit(DATA.assign(exit=DATA["exit"].where(DATA["exit"] < 20)))


@pytest.mark.parametrize(
    ("data", "refusal"),
    [
        (DATA.rename(columns={"z2": "z2 "}), ["no_such_column", "'z2 '", "str.strip"]),
        (pd.DataFrame({"entry;exit;event": ["1;2;0"]}), ["no_such_column", "sep="]),
        (
            DATA.assign(z2=DATA["z1"].map("{:.1f} kg".format)),
            ["text_not_numbers", "'z2'", "'6.0 kg'"],
        ),
    ],
)
def test_files_that_were_read_badly(data, refusal):
    with refused(*refusal):
        fit(data)
