"""Wald and likelihood-ratio tests."""

import numpy as np
import pytest
from cohorts import fit
from numpy.testing import assert_allclose
from scipy import stats


def test_tests_from_strings(res):
    b, v = res.params, res.cov_params()
    i, j = "incidence.site[T.south]", "latency.z2"
    z = (b[i] - b[j]) / np.sqrt(v[i][i] + v[j][j] - 2 * v[i][j])
    assert res.t_test(f"{i} = {j}").tvalue.item() == pytest.approx(z)
    assert res.wald_test(f"{i} = {j}").statistic == pytest.approx(z**2)
    assert res.wald_test(np.eye(7)[1]).pvalue == pytest.approx(res.pvalues.iloc[1])
    with pytest.raises(ValueError, match=r"The parameters are 'incidence\.Intercept'"):
        res.t_test("z1 = 0")


def test_wald_test_terms(res):
    table = res.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"site": 2, "z1": 2, "z2": 2}
    assert table["statistic"]["z1"] == pytest.approx(
        res.wald_test("incidence.z1, latency.z1").statistic
    )
    latency = res.wald_test_terms("latency").table
    assert_allclose(latency["pvalue"], res.pvalues[["latency.z1", "latency.z2"]])
    assert "site" in str(res.wald_test_terms("incidence"))


def test_a_term_is_one_term_however_it_is_written(data):
    expected = fit(data, "site + z1 * z2").wald_test_terms().table
    found = fit(data, "0 + site + z1 * z2", latency="site + z2 * z1").wald_test_terms().table
    assert_allclose(found.loc[expected.index], expected, rtol=1e-6)


def test_likelihood_ratio(data, res):
    smaller = res.model.drop("site").fit()
    statistic = 2 * (res.llf - smaller.llf)
    assert res.compare_lr_test(smaller) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2), 2)
    )
    refused = {
        "different rows": fit(data[1:]),
        "not nested": fit(data, "o1"),
        "same likelihood": fit(data, likelihood="grouped"),
        "fewer parameters": res,
        "weights=": fit(data, weights="w"),
        "groups=": fit(data, groups="family"),
    }
    for message, other in refused.items():
        with pytest.raises(ValueError, match=message):
            res.compare_lr_test(other)
