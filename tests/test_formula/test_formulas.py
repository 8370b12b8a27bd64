"""Design matrices, the array constructor, and dropping terms."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from cohorts import FORMULA, SURV, assert_same_fit, fit, mixed, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm


def cube(x):
    return x**3


@pytest.mark.parametrize(
    "terms",
    [
        "z1 + site + z2",
        "site * z1",
        "z1:site",
        "site * C(z2)",
        "C(site):C(z2)",
        "0 + site + z1",
        "C(site, Treatment('west')) + C(f, Sum)",
        "C(f, Poly) + C(site, levels=['west', 'north', 'south'])",
        "bs(z1, df=4):C(z2) + standardize(o1)",
        "cr(z1, df=3, constraints='center') + np.log(w) + cube(o1)",
        "I(z1 > 4) + center(Q('w')) + (z2 + o1) ** 2",
    ],
)
def test_designs_are_patsys(data, terms):
    model = cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20)
    incidence = patsy.dmatrix(terms, data, return_type="dataframe").add_prefix("incidence.")
    latency = patsy.dmatrix(f"{terms} + 1", data, return_type="dataframe").add_prefix("latency.")
    expected = incidence.join(latency.drop(columns="latency.Intercept"))
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected, atol=1e-12)


@pytest.mark.parametrize("latency", ["0 + site", "site - 1", "~ site"])
def test_latency_never_has_an_intercept(data, latency):
    assert_same_fit(fit(data, latency=latency), fit(data, latency="site"))


def test_the_callers_functions_and_constants_are_found(data):
    cut, knots = 4.0, [3.5, 4.5]
    formula = f"{SURV} ~ I(z1 > cut) + cr(z1, knots=knots, constraints='center')"
    res = cm.cureph(formula, data, latency="1", cure_time=20).fit()
    before = res.predict(data)
    knots[0] = 2.0
    assert_allclose(res.predict(data), before)
    by_dict = cm.cureph(f"{SURV} ~ I(z1 > c)", data, cure_time=20, eval_env={"c": cut})
    assert_allclose(by_dict.exog[:, 1], data["z1"] > 4)


def test_the_callers_function_may_have_a_name_from_r(data):
    formula, scope = f"{SURV} ~ strata(z1)", {"strata": lambda x: x > 4}
    res = cm.cureph(formula, data, cure_time=20, eval_env=scope).fit()
    assert_same_fit(res, fit(data, "I(z1 > 4)"))


def test_columns_may_share_a_name_with_a_function(data):
    renamed = data.rename(columns={"z1": "C", "z2": "center"})
    assert_same_fit(fit(renamed, "C(center) + center(C)"), fit(data, "C(z2) + center(z1)"))


def test_subset_takes_a_mask_a_column_or_labels(data):
    data = data.assign(chosen=data["site"] != "west").rename(index="id{}".format)
    expected = fit(data[data["chosen"]], "z1 + site")
    for subset in (data["chosen"], data["chosen"].to_numpy(), "chosen", data.index[data["chosen"]]):
        res = fit(data, "z1 + site", subset=subset, weights=np.ones(len(data)))
        assert_allclose(res.params, expected.params)
        assert res.counts["dropped_subset"] == (~data["chosen"]).sum()


def test_arrays_give_the_formula_fit(data):
    expected = fit(data, latency="z2", weights="w")
    outcome, design = data[["entry", "exit", "event"]], data[["z1", "z2"]].assign(const=1.0)
    design = design[["const", "z1", "z2"]]
    named = cm.CurePH(outcome, design, data[["z2"]], cure_time=20, weights=data["w"]).fit()
    arrays = [frame.to_numpy() for frame in (outcome, design, data[["z2"]])]
    bare = cm.CurePH(*arrays, cure_time=20, weights=data["w"].to_numpy()).fit()
    assert list(named.params.index[[0, 3]]) == ["incidence.const", "latency.z2"]
    assert list(bare.params.index) == [
        "incidence.Intercept",
        "incidence.x1",
        "incidence.x2",
        "latency.x2",
    ]
    for res, new in ((named, data), (bare, tuple(arrays[1:])), (bare, bare.model.exog)):
        assert_same_fit(res, expected)
        assert_allclose(res.predict(new, times=9), expected.predict(data, times=9))
    assert list(bare.wald_test_terms().table["df_constraint"]) == [1, 2]
    assert_same_fit(bare.model.drop("x2").fit(), fit(data, "z1", latency="1", weights="w"))


def test_arrays_may_lack_entry_latency_or_values(data):
    design = np.column_stack([np.ones(len(data)), data["z1"]])
    design[3, 1] = np.nan
    res = cm.CurePH(data[["exit", "event"]].to_numpy(), design, None, cure_time=20).fit()
    expected = cm.cureph("Surv(exit, event) ~ z1", data.drop(3), latency="1", cure_time=20).fit()
    assert_same_fit(res, expected)
    assert res.counts["dropped_missing"] == 1


def test_arrays_that_do_not_line_up_are_refused(data):
    outcome, ones = data[["entry", "exit", "event"]], np.ones((len(data), 1))
    with refused("index_differs"):
        cm.CurePH(outcome, ones, data[["z1"]][::-1], cure_time=20)
    with refused("values_do_not_match_rows", "400, 399, 400"):
        cm.CurePH(outcome, ones[1:], None, cure_time=20)
    with refused("collinear", "latency", "'Intercept'"):
        cm.CurePH(outcome, ones, ones, cure_time=20)


@pytest.mark.parametrize(
    ("terms", "dropped", "part", "incidence", "latency"),
    [
        ("z1 + site", "site", "both", "z1", "z1"),
        ("z1 + site", "site", "latency", "z1 + site", "z1"),
        ("z1 + site", ["z1", "site"], "both", "1", "1"),
        ("z1 * site", "site:z1", "both", "z1 + site", "z1 + site"),
        ("z1 * site", "z1", "incidence", "site + z1:site", "z1 * site"),
        ("z2 + I(z1 ** 2)", "I(z1**2)", "both", "z2", "z2"),
        ("0 + site + z1", "site", "both", "z1", "z1"),
    ],
)
def test_drop_gives_the_smaller_formula(data, terms, dropped, part, incidence, latency):
    smaller = cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20).drop(dropped, part).fit()
    expected = fit(data, incidence, latency=latency)
    assert_allclose(smaller.params, expected.params[smaller.params.index], atol=1e-8)
    assert len(smaller.params) == len(expected.params)


def test_drop_keeps_the_rows_and_frees_the_column(data):
    data.loc[:9, "z1"] = np.nan
    model = cm.cureph(FORMULA, data, cure_time=20)
    res = model.drop("z1").fit()
    assert res.nobs == len(data) - 10
    assert res.predict({"z2": 1}).notna().all()
    assert model.terms == ["z1", "z2"]
    with refused("no_such_term", "'z11'", "'z1'"):
        model.drop("z11")


def test_the_users_data_are_neither_changed_nor_followed():
    data = mixed().assign(site=lambda d: pd.Categorical(d["site"], ["x", "west", "north", "south"]))
    original, state = data.copy(deep=True), np.random.get_state()[1].copy()  # noqa: NPY002
    res = fit(data, "center(z1) + site", start_time=1, weights="w")
    quietly(res.bootstrap, 3, progress=False)
    before = res.standardize("site").risks, res.check_fit("z2")
    pd.testing.assert_frame_equal(data, original)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    data.loc[:, ["z1", "w", "z2"]] = 1
    pd.testing.assert_frame_equal(res.standardize("site").risks, before[0])
    pd.testing.assert_frame_equal(res.check_fit("z2"), before[1])


def test_a_table_in_an_option_is_read_once_and_not_kept(data):
    other = data.assign(name="secret")
    knots = other["z1"].quantile([0.3, 0.6])
    formula = f"{SURV} ~ bs(z1, knots=knots, degree=1, lower_bound=other.z1.min() - 1)"
    formula += " + np.minimum(o1, other['o1'].median())"
    res = cm.cureph(formula, data, latency="1", cure_time=20).fit()
    before = res.predict(data)
    other["o1"] = knots[:] = 0
    res.remove_data()
    saved = pickle.dumps(res)
    assert b"secret" not in saved
    assert b"pandas" not in saved
    assert_allclose(pickle.loads(saved).predict(data), before)


def test_a_series_is_matched_by_label_only_when_that_is_safe(data):
    older = data[data["z1"] > 3]
    assert_same_fit(fit(older, weights=data["w"]), fit(older, weights="w"))
    shuffled = data.sample(frac=1, random_state=0)
    for table, series in (
        (older.reset_index(), data["w"]),
        (shuffled, data["w"]),
        (shuffled.to_dict("list"), shuffled["w"]),
    ):
        with refused("index_differs", "weights"):
            fit(table, weights=series)


def test_new_data_for_an_array_model_go_by_column_name(data):
    design = data[["z1", "z2"]].assign(const=1.0)
    res = cm.CurePH(data[["entry", "exit", "event"]], design, None, cure_time=20).fit()
    assert_allclose(res.predict((design[["const", "z2", "z1"]], None)), res.predict())
