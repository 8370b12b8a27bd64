"""The type in which a column is stored, and the index, do not change what it means."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, assert_same_fit, fit, refused
from numpy.testing import assert_allclose, assert_array_equal

import curemix as cm
from curemix._data.table import as_floats

PREGNANCY = cm.datasets.load_pregnancy()
LONG = 123_456_789_012_345_000


def column_of(term, data):
    return cm.cureph(f"{SURV} ~ {term}", data, latency="1", cure_time=20).exog[:, 1]


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_is_read_as_typed(dtype):
    single = PREGNANCY.astype({"bmi": dtype})
    assert column_of("I(bmi > 22.1)", single).sum() == 640
    res = fit(PREGNANCY, "I(bmi > 22.1)")
    assert_array_equal(res.predict(single), res.predict())


def test_every_short_decimal_is_recovered_and_other_values_stay():
    rng = np.random.default_rng(0)
    digits, powers = rng.integers(-999_999, 999_999, 5000), rng.integers(-12, 1, 5000)
    typed = np.array([float(f"{d}e{p}") for d, p in zip(digits, powers, strict=True)])
    typed = np.append(typed, [0, np.nan, np.inf, 0.1, 1, 10, 0.001, 99999.9, 2**24])
    assert_array_equal(as_floats(pd.Series(typed, dtype="float32")), typed)
    weeks = (np.arange(1, 400) / 7).astype("float32")
    assert_array_equal(as_floats(pd.Series(weeks)), weeks)


@pytest.mark.parametrize("dtype", ["int16", "uint16", "Int64", object])
@pytest.mark.parametrize(
    "term",
    [
        "I(code.astype(str) == '634')",
        "code.map(str).str.endswith('34')",
        "I((code * 100 + 1).astype(str) == '63401')",
        "I((code // 10).astype(str) == '63')",
        "I((code.astype(str) == '634') * code ** 9 / 634 ** 9)",
    ],
)
def test_integers_become_the_text_that_one_expects(data, dtype, term):
    data["code"] = np.where(data["z2"], 634, 650)
    assert_allclose(column_of(term, data.astype({"code": dtype})), data["z2"])


def test_integers_at_the_fit_are_integers_in_new_data(data):
    data["code"] = np.where(data["z2"], 634, 650)
    res = pickle.loads(pickle.dumps(fit(data, "I(code.astype(str) == '634')")))
    expected = fit(data, "z2").predict({"z2": [1, np.nan, 0]})
    assert_allclose(res.predict({"code": [634, np.nan, 650]}), expected)


@pytest.mark.parametrize(
    "term",
    [
        "I(k ** 3)",
        "I(k * k * k)",
        "np.power(k, 3)",
        "I((k + 0) ** 3)",
        "I(I(k) ** 3)",
        "I(k.astype(int) ** 3)",
    ],
)
@pytest.mark.parametrize(("dtype", "size"), [("int8", 40), ("int64", 10**9)])
def test_powers_and_products_do_not_overflow(data, term, dtype, size):
    data["k"] = (data["f"] * size).astype(dtype)
    assert_allclose(column_of(term, data), data["f"] ** 3 * float(size) ** 3)


@pytest.mark.parametrize("size", [8 * 10**12 // 3, LONG])
@pytest.mark.parametrize("times", ["100000", "100000 * 100000"])
def test_multiples_of_long_integers_do_not_overflow(data, size, times):
    data["k"] = data["f"] * size
    assert_allclose(column_of(f"I(k * {times})", data), data["k"] * float(eval(times)))


@pytest.mark.parametrize("term", ["C(key)", "C(key % 10)", "C(key.astype(str))"])
def test_long_integers_stay_distinct_as_levels(data, term):
    data["key"] = (LONG + data["f"]).astype("Int64").mask(data.index == 0)
    res, expected = fit(data, term), fit(data[1:], "C(f)")
    assert_same_fit(res, expected)
    assert_allclose(res.predict(data[1:]), expected.predict())
    assert_array_equal(column_of(f"I(key == {LONG + 2})", data), data["f"][1:] == 2)


@pytest.mark.parametrize(
    "kind", ["pandas", "list", "masked", "polars", "arrow", "polars column", "arrow column"]
)
def test_long_cluster_labels_with_a_gap(kind):
    data = PREGNANCY[["entry", "exit", "event", "bmi"]]
    keys = [None, *(LONG + row // 2 for row in range(1, len(data)))]
    columns, groups = data.to_dict("list") | {"key": keys}, "key"
    if kind == "pandas":
        data = data.assign(key=pd.array(keys, "Int64"))
    elif kind == "list":
        groups = [np.nan, *keys[1:]]
    elif kind == "masked":
        groups = np.ma.masked_equal([0, *keys[1:]], 0)
    else:
        library = pytest.importorskip("polars" if "polars" in kind else "pyarrow")
        table = library.DataFrame(columns) if "polars" in kind else library.table(columns)
        data, groups = (data, table["key"]) if "column" in kind else (table, "key")
    res = fit(data, "bmi", groups=groups)
    assert res.counts["clusters"] == 465
    assert_same_fit(res, fit(PREGNANCY[1:], "bmi", groups=np.arange(1, 929) // 2))


@pytest.mark.parametrize("kind", ["arrow table", "arrow dtype", "polars"])
def test_ordered_categories_keep_their_order(kind):
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    ordered = PREGNANCY.assign(education=PREGNANCY["education"].cat.as_ordered())
    data = arrow.Table.from_pandas(ordered)
    if kind == "polars":
        order = polars.Enum(["school", "college", "graduate"])
        data = polars.from_arrow(data).with_columns(
            polars.col("education").cast(polars.String).cast(order)
        )
    elif kind == "arrow dtype":
        data = data.to_pandas(types_mapper=pd.ArrowDtype)
    for term in ("education", "I(education >= 'college')"):
        res, expected = fit(data, term), fit(ordered, term)
        assert_same_fit(res, expected)
        assert list(res.params.index) == list(expected.params.index)


def test_the_first_row_of_polars_categories_does_not_set_the_reference(data):
    polars = pytest.importorskip("polars")
    data = data.sort_values("site", ascending=False)
    theirs = polars.DataFrame(data.to_dict("list"), schema_overrides={"site": polars.Categorical})
    res, expected = fit(theirs, "site"), fit(data, "site")
    assert list(res.params.index) == list(expected.params.index)
    assert_same_fit(res, expected)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_integers_with_a_gap_stay_integers_in_other_tables(data, library):
    codes = np.where(data["z2"], 634, 650).tolist()
    columns = data.to_dict("list") | {"code": [None, *codes[1:]]}
    module = pytest.importorskip(library)
    table = module.DataFrame(columns) if library == "polars" else module.table(columns)
    assert_allclose(column_of("I(code.astype(str) == '634')", table), data["z2"][1:])


@pytest.mark.parametrize("name", ["z1", "z2", "site", "event"])
def test_a_masked_cell_is_missing(data, name):
    expected, mask = fit(data.drop([3, 8]), "z1 + z2 + site"), data.index.isin([3, 8])
    columns = {label: np.asarray(column.tolist()) for label, column in data.items()}
    records = np.ma.array(np.rec.fromarrays(list(columns.values()), names=list(columns)))
    records[name][mask] = np.ma.masked
    columns[name] = np.ma.array(columns[name], mask=mask)
    for table in (columns, records):
        assert_same_fit(fit(table, "z1 + z2 + site"), expected)


@pytest.mark.parametrize(
    ("argument", "name"),
    [("weights", "w"), ("freq_weights", "f"), ("offset", "o1"), ("subset", "chosen")],
)
def test_a_masked_argument_is_missing(data, argument, name):
    data["chosen"] = True
    masked = np.ma.array(data[name].to_numpy(), mask=data.index.isin([3, 8]))
    assert_same_fit(fit(data, **{argument: masked}), fit(data.drop([3, 8]), **{argument: name}))


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_true_counts_as_one_in_a_sum(dtype):
    a, b = PREGNANCY["smoking"], PREGNANCY["alcohol"]
    data = PREGNANCY.assign(a=(a == 1).astype(dtype), b=(b == 1).astype(dtype), é=a == 1)
    expected = {
        "I(a + b)": a + b,
        "I(é + é + Q('b'))": 2 * a + b,
        "I(a - b)": a - b,
        "I(-a + b)": b - a,
        "np.add(a, b)": a + b,
        "a.add(b)": a + b,
        "I(a + b == 2)": a & b,
        "I((bmi > 30) + (age > 35) + a)": a + (data["bmi"] > 30) + (data["age"] > 35),
        "I(a * b + (a | b) + ~a)": a * b + (a | b) + 1 - a,
        "center(a + b)": a + b - (a + b).mean(),
    }
    for term, values in expected.items():
        assert_allclose(column_of(term, data), values, err_msg=term)
    for term in ("a", "I(a & b)", "I(a | b)", "I( ~a)", "I(a * b)"):
        assert fit(data, term, latency="1").params.index[1] == f"incidence.{term}[T.True]"


def test_labels_under_a_repeated_index():
    data = PREGNANCY.set_axis(np.arange(929) // 2)
    older = data["age"] > 30
    assert fit(data, "bmi", subset=older).nobs == 574
    for subset in (data.index[older], older.astype(int), older.astype(int).tolist()):
        with refused("ambiguous_subset", "data.index.isin(labels)"):
            fit(data, "bmi", subset=subset)
    assert fit(data, "bmi", subset=data.index[:600]).nobs == 600
    with refused("ambiguous_subset", 300, 600):
        fit(data, "bmi", subset=list(range(300)))


def test_a_mask_of_zeros_and_ones_is_not_read_as_labels(data):
    data.index = data["z2"].to_numpy()
    with refused("ambiguous_subset", "subset == 1"):
        fit(data, subset=(data["z1"] > 4).astype(int))


def test_a_series_under_a_repeated_index(data):
    data.index = np.arange(len(data)) // 2
    assert_same_fit(fit(data, weights=data["w"]), fit(data, weights="w"))
    assert_same_fit(fit(data, weights=2 * data["w"]), fit(data, weights=2 * data["w"].to_numpy()))
    swapped = data.iloc[np.arange(len(data)) ^ 1]
    with refused("reordered_series", "weights='w'"):
        fit(swapped, weights=data["w"])


def test_a_polars_column_keeps_its_time_zone_in_a_formula():
    polars = pytest.importorskip("polars")
    # Late in the evening in California it is already the next day in UTC.
    evenings = pd.date_range("2021-03-01 23:30", periods=len(PREGNANCY), tz="America/Los_Angeles")
    data = PREGNANCY[["entry", "exit", "event"]].assign(day=evenings)
    theirs = polars.DataFrame(data.to_dict("list"))
    assert theirs["day"].dtype.time_zone == "America/Los_Angeles"
    term = "I(day.dt.day_of_week)"
    assert_same_fit(fit(theirs, term, latency="1"), fit(data, term, latency="1"))
