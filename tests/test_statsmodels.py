"""The model as a member of the statsmodels family, and its hypothesis tests."""

import numpy as np
import pytest
from cohorts import FORMULA, SURV, fit, mixed, quietly
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col

import curemix as cm
from curemix.exceptions import NotApplicableError


def test_inherited_members_of_the_model(res):
    model, params = res.model, res.params
    assert isinstance(model, GenericLikelihoodModel)
    assert model.endog_names == SURV
    assert model.exog.shape == (400, 7)
    assert model.loglike(params) == pytest.approx(res.llf)
    assert model.nloglike(params) == pytest.approx(-res.llf)
    assert_allclose(model.score(params), 0, atol=1e-6)
    assert_allclose(model.information(params) @ res.cov_params(), np.eye(7), atol=1e-7)
    assert_allclose(model.predict(params, times=8), res.predict(times=8))
    for name in ("expandparams", "reduceparams", "hessian_factor", "_fit_collinear", "_fit_zeros"):
        with pytest.raises(NotApplicableError):
            getattr(model, name)(params)


def test_inherited_members_of_the_results(res):
    assert isinstance(res._results, GenericLikelihoodModelResults)
    assert (res.df_model, res.df_resid, res.df_modelwc, res.use_t) == (6, 393, 7, False)
    assert res.aic == pytest.approx(14 - 2 * res.llf)
    assert res.bic == pytest.approx(7 * np.log(400) - 2 * res.llf)
    assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / res.bse)))
    assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * res.bse)
    assert_allclose(res.bsejhj, res.model.fit(cov_type="robust").bse, rtol=1e-6)
    assert_allclose(res.covjac @ res.score_obsv.T @ res.score_obsv, np.eye(7), atol=1e-9)
    assert res.cov_params(column=0) == res.cov_params().iloc[0, 0]
    assert res.model.fit(cov_type="nonrobust").cov_type == "louis"
    for name in ("f_test", "t_test_pairwise", "get_nlfun"):
        with pytest.raises(NotApplicableError):
            getattr(res, name)("site")
    with pytest.raises(ValueError, match="alpha must lie between"):
        res.conf_int(95)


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


def test_summary_col(data, res):
    text = str(summary_col([res, fit(data, "z1")]))
    assert f"{res.params['latency.z2']:.4f}" in text
    assert "incidence.site[T.west]" in text


def test_mice_drives_the_model():
    data = mixed(600)[["entry", "exit", "event", "z1", "z2"]]
    complete = fit(data)
    data.loc[::15, "z1"] = np.nan

    def pool():
        imputer = mice.MICE(FORMULA, cm.CurePH, mice.MICEData(data), init_kwds={"cure_time": 20})
        return imputer.fit(1, 3)

    pooled = quietly(pool)
    assert pooled.exog_names == list(complete.params.index)
    assert (np.abs(pooled.params - complete.params) < 2 * complete.bse).all()
    assert "latency.z2" in str(pooled.summary())
