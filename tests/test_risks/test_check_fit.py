"""The fitted risk beside the model-free risk."""

import numpy as np
from cohorts import SURV, fit, mixed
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
