"""The naive logistic and Cox regressions."""

import numpy as np
import pytest
import statsmodels.api as sm
from cohorts import fit, load, mixed
from numpy.testing import assert_allclose

import curemix as cm


def test_coumarin_cox_fit_as_in_r():
    table = cm.compare_naive(
        cm.cureph("Surv(entry, exit, cause == 3) ~ group", load("coumarin.csv"), cure_time=20).fit()
    ).table
    cox = table[table["measure"] == "overall hazard ratio"]
    assert_allclose(cox[["coef", "se"]], [[1.1435, 0.2044]], atol=5e-5)


@pytest.mark.parametrize("groups", [None, "family"])
def test_naive_fits_are_statsmodels(groups):
    data = mixed(rounding=None if groups else 1, entry=None if groups else 6.65)
    res = fit(data, "z1", latency="z2", offset="o1", latency_offset="o2", groups=groups)
    table = cm.compare_naive(res).table.set_index(["part", "column"])[["coef", "se"]]
    known = data.query("event == 1 or exit == 20")
    errors = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": known["family"], "use_correction": False},
    }
    logit = sm.Logit(known["event"], sm.add_constant(known["z1"]), offset=known["o1"])
    logit = logit.fit(disp=0, **(errors if groups else {}))
    assert_allclose(table.loc["logistic"].T, [logit.params, logit.bse], rtol=1e-6)
    # PHReg has a subject at risk at her entry time, which we do not.
    entry = None if groups else np.nextafter(data["entry"], np.inf)
    cox = sm.PHReg(data["exit"], data[["z2", "z1"]], data["event"], entry, offset=data["o2"]).fit()
    assert_allclose(table.loc["cox", "coef"], cox.params, rtol=1e-6)
    if not groups:
        assert_allclose(table.loc["cox", "se"], cox.bse, rtol=1e-6)


def test_the_weighted_and_clustered_cox_fit_as_in_r():
    """coxph(Surv(entry, exit, event) ~ z1 + z2, weights = w, cluster = family, ties = "breslow")"""
    res = fit(load("paper_n1000.csv"), weights="w", groups="family")
    cox = cm.compare_naive(res).table.query("part == 'cox'")
    assert_allclose(
        cox[["coef", "se"]].T, [[-0.773407786, 0.989547613], [0.080980177, 0.167642809]], rtol=1e-6
    )
