"""The fitted risk beside the model-free risk."""

import pickle

import numpy as np
from cohorts import SURV, fit, in_pieces, mixed, refused
from numpy.testing import assert_allclose

import curemix as cm


def test_check_fit_is_exact_for_a_saturated_model():
    table = fit(mixed(rounding=1), "1").check_fit(times=[3, 9, 20])
    assert_allclose(table["fitted"], table["observed"], rtol=1e-8)


def test_check_fit_shows_an_omitted_variable():
    data = mixed(5000, entry=12.56)
    good, poor = (fit(data, terms).check_fit("z2") for terms in ("z1 + z2", "z1"))
    assert (good["difference"] / good["se"]).abs().max() < 2
    assert (poor["difference"] / poor["se"]).abs().max() > 5
    curves = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20).at(good["time"].unique())
    assert_allclose(good[["observed", "se", "at_risk"]], curves[["risk", "se", "at_risk"]])


def test_check_fit_groups(data):
    data.loc[:9, "z1"] = np.nan
    data.loc[10:40, "site"] = None
    res = fit(data)
    assert list(res.check_fit("site", times=20)["group"]) == ["north", "south", "west", "missing"]
    assert len(res.check_fit("z1", times=20)) == 4
    for by in (data["z2"], data["z2"].to_numpy(), data["z2"][10:]):
        assert res.check_fit(by).equals(res.check_fit("z2"))


def test_groups_are_compared_over_the_time_in_which_they_are_observed():
    data = cm.simulation.simulate(20000, rng=1, rounding=1 / 7)
    res = fit(data)
    apart = np.where((data["exit"] < 8) | (data["entry"] > 11), "with a gap", "others")
    assert (res.check_fit("entry").eval("abs(difference) / se").dropna() < 3).all()
    only_early_exits = res.check_fit(apart, times=[8, 11]).query("group == 'with a gap'")
    assert only_early_exits["fitted"].nunique() == 1


def test_a_group_that_changes_is_compared_while_its_rows_last():
    pieces = in_pieces(mixed(rounding=1), np.random.default_rng(0))
    table = fit(pieces, "1", id="id").check_fit(times=[3, 9.5, 20])
    assert_allclose(table["fitted"], table["observed"], rtol=1e-8)
    large = in_pieces(mixed(8000), np.random.default_rng(0))
    table = fit(large, id="id").check_fit(large["z2"] * (large["entry"] > 5))
    assert (table.eval("abs(difference) / se").dropna() < 3).all()


def test_an_array_for_the_whole_table_works_on_loaded_results(data):
    data.loc[:9, "z1"] = np.nan
    res = fit(data)
    assert (
        pickle.loads(pickle.dumps(res)).check_fit(data["z2"].to_numpy()).equals(res.check_fit("z2"))
    )


def test_an_identifier_is_refused_as_a_grouping(data):
    with refused("too_many_groups", 400, 100):
        fit(data).check_fit(data.index.map(str).to_numpy())


def test_a_level_that_is_called_missing_keeps_its_subjects(data):
    data["site"] = data["site"].replace("west", "missing").mask(data.index < 40)
    res = fit(data)
    assert list(res.check_fit("site", times=20)["group"]) == [
        "missing",
        "north",
        "south",
        "(missing)",
    ]
    assert cm.describe(res, "site").table.query("variable == 'subjects'")["n"].sum() == 400


def test_a_group_that_is_lost_from_view_has_no_later_risk():
    res, new = fit(mixed(), "z1 + z2"), mixed(seed=1)
    is_cut = (new["z2"] == 1) & (new["exit"] > 10)
    new = new.assign(exit=new["exit"].mask(is_cut, 10), event=new["event"].mask(is_cut, 0))
    table = res.check_fit("z2", times=[9, 18], data=new.query("entry < exit"))
    for column in ("observed", "ci_lower", "fitted", "difference"):
        assert table[column].isna().tolist() == [False, False, False, True]
