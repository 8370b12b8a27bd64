"""Wald and likelihood-ratio tests."""

import numpy as np
import pytest
from cohorts import fit, refused
from numpy.testing import assert_allclose
from scipy import stats


def test_tests_from_strings(res):
    b, v = res.params, res.cov_params()
    i, j = "incidence.site[T.south]", "latency.z2"
    z = (b[i] - b[j]) / np.sqrt(v[i][i] + v[j][j] - 2 * v[i][j])
    assert res.t_test(f"{i} = {j}").tvalue.item() == pytest.approx(z)
    assert res.wald_test(f"{i} = {j}").statistic == pytest.approx(z**2)
    assert res.wald_test(np.eye(7)[1]).pvalue == pytest.approx(res.pvalues.iloc[1])
    with refused("bad_hypothesis", "'incidence.Intercept'"):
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
    for other, refusal in [
        (fit(data[1:]), ["fits_not_comparable", 400, 399]),
        (fit(data, "o1"), ["not_nested", "incidence"]),
        (fit(data, likelihood="grouped"), ["fits_not_comparable", "likelihood"]),
        (res, ["not_nested", "restricted"]),
        (fit(data, weights="w"), ["weights_are_not_counts", "weights="]),
        (fit(data, groups="family"), ["not_with_clusters", "groups="]),
    ]:
        with refused(*refusal):
            res.compare_lr_test(other)
