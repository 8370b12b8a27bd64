"""Untidy tables give the results of their tidy twins, at every entry point."""

import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, assert_same_fit, fit, mixed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import curemix as cm

CLEAN = mixed(300, rounding=1 / 7)
TERMS = "z1 + z2 + site"
OPTIONS = {"cure_time": 20, "weights": "w", "groups": "family"}


def answers(data, unit=1, **options):
    options = OPTIONS | {"cure_time": 20 * unit} | options
    model = cm.cureph(f"{SURV} ~ {TERMS}", data, **options)
    res, times = model.fit(), [10 * unit, 20 * unit]
    curves = cm.risk_curves(f"{SURV} ~ site", data, **options)
    parts = [
        res.params,
        res.bse,
        np.sort(res.predict(data, times=times).dropna().to_numpy().ravel()),
        res.standardize("site", times=times).risks[["risk", "se"]],
        curves.at(times)[["at_risk", "risk", "se"]],
        cm.backward_select(model).screening["pvalue"],
    ]
    return np.concatenate([np.ravel(part) for part in parts])


EXPECTED = answers(CLEAN)


def blank_rows(d):
    return d.reset_index(drop=True).reindex([-1, *range(len(d)), -2])


MESSES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "repeated index": lambda d: d.set_axis(np.arange(len(d)) // 7),
    "MultiIndex": lambda d: d.set_axis(
        pd.MultiIndex.from_arrays([np.arange(len(d)) % 3, ["a"] * len(d)])
    ),
    "blank rows": blank_rows,
    "unused gaps": lambda d: d.assign(note=None, spare=np.nan),
    "unused category": lambda d: d.assign(
        site=pd.Categorical(d["site"], ["a", "north", "south", "west"])
    ),
    "objects": lambda d: d.astype(object),
    "nullable": lambda d: d.convert_dtypes(),
    "boolean events": lambda d: d.assign(event=d["event"].map(bool, na_action="ignore")),
    "float events": lambda d: d.assign(event=d["event"].map(float, na_action="ignore")),
    "text clusters": lambda d: d.assign(
        family=d["family"].map("woman {}".format, na_action="ignore")
    ),
    "rounding error": lambda d: d.assign(
        exit=d["exit"].astype(float) * (1 + 3e-16 * (np.arange(len(d)) % 3 - 1)),
        entry=d["entry"].astype(float) * (1 - 3e-16 * (np.arange(len(d)) % 2)),
    ),
}


@pytest.mark.parametrize("name", MESSES)
def test_each_mess(name):
    assert_allclose(answers(MESSES[name](CLEAN)), EXPECTED, rtol=1e-6)


@pytest.mark.slow
@given(st.lists(st.sampled_from(list(MESSES)), min_size=2, max_size=5, unique=True))
def test_messes_combined(names):
    data = CLEAN
    for name in names:
        data = MESSES[name](data)
    assert_allclose(answers(data), EXPECTED, rtol=1e-6)


@pytest.mark.slow
@given(st.randoms(use_true_random=True), st.sampled_from([7, 1 / 52, 604800, 0.1]))
def test_row_order_and_the_unit_of_time(random, unit):
    data = CLEAN.iloc[random.sample(range(len(CLEAN)), len(CLEAN))]
    data = data.assign(entry=data["entry"] * unit, exit=data["exit"] * unit)
    assert_allclose(answers(data, unit), EXPECTED, rtol=1e-6)


@pytest.mark.slow
@given(st.floats(-9, 9), st.sampled_from([0, 2020, -1e5]))
def test_the_scale_and_origin_of_a_covariate(power, origin):
    scale, expected = 10.0**power, fit(CLEAN)
    moved = CLEAN.assign(z1=(CLEAN["z1"] + origin) * scale)
    res = fit(moved)
    assert_allclose(res.tvalues[1:], expected.tvalues[1:], rtol=1e-6)
    assert_allclose(res.wald_test_terms().table, expected.wald_test_terms().table, rtol=1e-6)
    joint = "incidence.z1, latency.z2"
    assert res.wald_test(joint).statistic == pytest.approx(expected.wald_test(joint).statistic)
    ours, theirs = res.get_prediction(moved, times=9), expected.get_prediction(times=9)
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-4)


@pytest.mark.slow
@given(
    st.sets(st.integers(0, 299), min_size=1, max_size=8),
    st.sampled_from(["o1", "center(o1)", "bs(o1, df=3)", "I(o1 > 0)", "Q('o1')", "C(o1 > 0)"]),
)
def test_a_gap_in_one_formula_drops_just_that_row(rows, term):
    gappy = CLEAN.assign(o1=CLEAN["o1"].mask(CLEAN.index.isin(rows)))
    res = fit(gappy, latency=term, weights=CLEAN["w"].to_numpy(), groups=CLEAN["family"])
    assert_same_fit(res, fit(gappy.dropna(), latency=term, weights="w", groups="family"))
    assert res.counts["dropped_missing"] == len(rows)


@pytest.mark.parametrize("term", ["np.log(x)", "center(np.log(x))", "bs(np.sqrt(x), df=3)"])
def test_a_transform_that_is_undefined_drops_just_that_row(term):
    data = CLEAN.assign(x=CLEAN["w"].mask(CLEAN.index.isin([4, 9]), -1))
    res = fit(data, f"center(z1) + {term}", latency="1")
    assert_same_fit(res, fit(data.drop([4, 9]), f"center(z1) + {term}", latency="1"))
    assert res.counts["dropped_missing"] == 2
    assert list(np.flatnonzero(res.predict(data).isna())) == [4, 9]


def test_a_missing_cause_is_not_taken_for_no_event():
    data = CLEAN.assign(cause=(3 * CLEAN["event"]).mask(CLEAN.index == 5))
    res = cm.cureph("Surv(entry, exit, cause == 3) ~ z1 + z2", data, cure_time=20).fit()
    assert_same_fit(res, fit(CLEAN.drop(5)))


@pytest.mark.parametrize("kind", [int, float, Decimal])
def test_numbers_in_an_object_column(kind):
    values = pd.Series([None, *map(kind, CLEAN["f"][1:].tolist())], dtype=object)
    for terms in ("f", "C(f)"):
        res, expected = fit(CLEAN.assign(f=values), terms), fit(CLEAN[1:], terms)
        assert_same_fit(res, expected)
        assert list(res.params.index) == list(expected.params.index)


def test_blank_text_is_missing_and_small_integers_do_not_overflow():
    data = CLEAN.assign(
        site=CLEAN["site"].mask(CLEAN.index == 2, " "), k=(CLEAN["f"] * 40).astype("int8")
    )
    res = fit(data, "site + I(k ** 2)")
    assert_same_fit(res, fit(data.drop(2).astype({"k": float}), "site + I(k ** 2)"))


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_names_with_spaces_and_accents(form):
    names = {"z1": unicodedata.normalize(form, "âge"), "z2": "fume ~ (oui)", "exit": "last seen"}
    formula = "Surv(entry, Q('last seen'), event) ~ âge + Q('fume ~ (oui)')"
    data = CLEAN.rename(columns=names)
    res = cm.cureph(formula, data, cure_time=20).fit()
    assert_same_fit(res, fit(CLEAN))
    assert_allclose(res.predict(data), fit(CLEAN).predict())


def test_two_ways_of_adding_weeks_and_days_give_one_time():
    days = (7 * CLEAN[["entry", "exit"]]).round()
    one_way, other_way = days // 7 + days % 7 / 7, days * (1 / 7)
    data = CLEAN.copy()
    data[["entry", "exit"]] = np.where(np.arange(len(days))[:, None] % 2, one_way, other_way)
    exact = CLEAN.assign(**days)
    for day in (131, 138):
        res = fit(data, cure_time=day * (1 / 7), start_time=3 + 2 / 7)
        assert_same_fit(res, fit(exact, cure_time=day, start_time=23))
        assert res.counts["times_merged"] > 0


def test_single_precision_times():
    assert_same_fit(fit(CLEAN.astype({"entry": "float32"})), fit(CLEAN))


@pytest.mark.parametrize("kind", ["arrow dtypes", "arrow table", "polars"])
def test_other_kinds_of_frame(kind):
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    data = blank_rows(CLEAN.assign(event=CLEAN["event"] == 1)).convert_dtypes(
        dtype_backend="pyarrow"
    )
    table = arrow.Table.from_pandas(data, preserve_index=False)
    chosen = {"arrow dtypes": data, "arrow table": table, "polars": polars.from_arrow(table)}[kind]
    assert_allclose(answers(chosen), EXPECTED, rtol=1e-6)
