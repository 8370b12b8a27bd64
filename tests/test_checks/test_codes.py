"""Codes for "unknown" are refused in the source columns, and ordinary values are left alone."""

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, assert_same_fit, fit, refused

import curemix as cm
from curemix._data.codes import codes_among, refuse_joining_labels
from curemix._data.table import Table

PREGNANCY = cm.datasets.load_pregnancy()
RNG = np.random.default_rng(0)


def with_code(name, code, rows, data=PREGNANCY):
    return data.assign(**{name: data[name].mask(data.index < rows, code)})


def found_in(values):
    return codes_among(np.array(values, dtype=float))


@pytest.mark.parametrize("terms", ["bmi", "np.log(bmi)", "I(bmi > 30)", "smoking:np.log(bmi)"])
def test_a_code_is_refused_in_any_expression(terms):
    data = with_code("bmi", 999, 1)
    for analysis in (cm.cureph, cm.risk_curves):
        with refused("code_for_unknown", "'bmi'", 999, "row 0"):
            analysis(f"{SURV} ~ {terms}", data, cure_time=20)


@pytest.mark.parametrize("code", [7, 8, 9, 77, 88, 98, 99, 999, -1, -9, -99])
def test_codes_among_small_integers(code):
    with refused("code_for_unknown", "'smoking'", code, "rows 0, 1, 2, 3, 4 and 7 more"):
        fit(with_code("smoking", code, 12), "smoking")
    for scale in ([0, 1], [1, 2]):
        assert found_in([code, *np.resize(scale, 300)]) == [code]
    for scale in ([0, 1, 2], [1, 2, 3, 4]):
        assert found_in([*[code] * 6, *np.resize(scale, 300)]) == [code]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*np.resize([1, 2, 3, 4, 5], 300), *[8, 9] * 3], "8, 9"),
        (np.resize([0, 1, 9], 300), "9"),
        ([*np.resize([0, 1], 300), -9, 99], "-9, 99"),
        ([*PREGNANCY["bmi"], -9], "-9"),
        ([*PREGNANCY["bmi"], -1], "-1"),
        ([*PREGNANCY["bmi"], 99.9], "99.9"),
        ([*np.resize(range(18, 65), 300), *[99] * 6], "99"),
        ([*RNG.normal(size=300), -99], "-99"),
        ([*RNG.integers(1, 3000, 500), *[999] * 5], "999"),
    ],
)
def test_other_codes(values, codes):
    assert ", ".join(f"{code:g}" for code in found_in(values)) == codes


ORDINARY = {
    "parity": np.repeat(range(10), [300, 250, 150, 60, 30, 12, 5, 3, 1, 1]),
    "parity that skips": np.repeat([0, 1, 2, 3, 4, 9], [300, 250, 100, 20, 4, 1]),
    "parity with two nines": np.repeat([0, 1, 2, 3, 9], [300, 250, 100, 20, 2]),
    "a long stay": [*RNG.poisson(6, 500), 88],
    "age": [*RNG.integers(18, 98, 500), 97, 99],
    "weight": [*RNG.normal(65, 7, 60).round(), 99],
    "days a week": np.repeat([0, 1, 2, 7], [100, 50, 30, 100]),
    "dose": np.repeat([0, 1, 2, 4, 8], [100, 50, 30, 20, 10]),
    "two doses": np.repeat([0, 9], [300, 10]),
    "worse, same or better": np.repeat([-1, 0, 1], [20, 300, 25]),
    "difference": np.repeat(range(-1, 7), [4, 20, 60, 90, 60, 20, 5, 1]),
    "row number": np.arange(1000),
    "birth weight": RNG.normal(3000, 900, 20_000).round(),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_values_are_quiet(name):
    assert not found_in(ORDINARY[name])


@pytest.mark.parametrize(
    "term",
    [
        "C(smoking)",
        "I(smoking == 9)",
        "smoking.replace(9, 0)",
        "smoking.isin([1, 9])",
        "I(smoking)",
        "smoking + I(smoking == 9)",
    ],
)
def test_a_code_that_the_formula_deals_with_is_quiet(term):
    data = with_code("smoking", 9, 60)
    assert fit(data, term, latency="1").converged


@pytest.mark.parametrize("unit", [1, 7])
@pytest.mark.parametrize("curves", [False, True])
def test_codes_in_times(unit, curves):
    data = PREGNANCY.assign(entry=PREGNANCY["entry"] * unit, exit=PREGNANCY["exit"] * unit)
    data.loc[data.index[data["event"] == 1][:5], "exit"] = 999
    with refused("code_for_unknown", "'exit'", 999):
        (cm.risk_curves if curves else cm.cureph)(f"{SURV} ~ 1", data, cure_time=20 * unit)


def test_a_filler_as_the_exit_of_the_cured_is_no_code():
    filled = PREGNANCY.assign(exit=PREGNANCY["exit"].mask(PREGNANCY["exit"] >= 20, 999))
    filled["event"] *= filled["exit"] < 20
    assert_same_fit(fit(filled, "bmi"), fit(PREGNANCY, "bmi"))


def test_a_code_in_the_cause():
    data = with_code("event", 9, 3)
    with refused("code_for_unknown", "'event'", 9, "rows 0, 1, 2"):
        cm.cureph("Surv(entry, exit, event == 1) ~ 1", data, cure_time=20)
    assert cm.cureph("Surv(entry, exit, I(event) == 1) ~ 1", data, cure_time=20).fit().converged


def labels_with(label, dtype):
    if "arrow" in str(dtype):
        dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").string())
    return pd.Series([label] * 9 + [f"w{row // 2}" for row in range(920)]).astype(dtype)


@pytest.mark.parametrize("dtype", [object, "string", "category", "arrow"])
@pytest.mark.parametrize("label", ["\u00a0", "\u200b", " \ufeff"])
def test_an_invisible_cluster_label_is_missing(label, dtype):
    data = PREGNANCY.assign(woman=labels_with(label, dtype))
    res = fit(data, "bmi", groups="woman")
    assert res.counts["dropped_missing"] == 9
    assert_same_fit(res, fit(data[9:], "bmi", groups="woman"))


def check_labels(labels):
    table = Table(pd.DataFrame({"woman": labels}))
    refuse_joining_labels(table.raw("woman"), "groups", table)


@pytest.mark.parametrize("dtype", [object, "string", "category", "arrow"])
@pytest.mark.parametrize("label", [".", " .", "NA", "unknown", "999"])
def test_cluster_labels_that_mean_unknown(label, dtype):
    with refused("joining_label", f"{label!r} (rows 0, 1, 2, 3, 4 and 4 more)"):
        check_labels(labels_with(label, dtype))


def test_numbers_as_cluster_labels():
    pairs = np.arange(2000) // 2
    # Ordinary labels raise nothing.
    check_labels(pairs)
    check_labels(labels_with("Nancy", object))
    with refused("joining_label", -9):
        check_labels(np.append(pairs, [-9] * 9))
    with refused("rounded_identifiers"):
        check_labels(pairs + 1e17)
