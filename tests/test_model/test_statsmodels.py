"""The model as a member of the statsmodels family."""

import copy
import re
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.formula.api as smf
from cohorts import FORMULA, SURV, findings, fit, mixed, prints, quietly, refused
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
        with refused("not_for_cure_models", kind=NotApplicableError):
            getattr(model, name)(params)


def test_inherited_members_of_the_results(res):
    assert isinstance(res, cm.CurePHResults)
    assert issubclass(cm.CurePHResults, GenericLikelihoodModelResults)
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
        with refused("not_for_cure_models", kind=NotApplicableError):
            getattr(res, name)("site")
    with refused("bad_argument", "alpha", 95):
        res.conf_int(95)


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


def test_a_missing_criterion_is_a_missing_attribute(data, res):
    weighted = fit(data, weights="w")
    assert not hasattr(weighted, "aic")
    assert getattr(fit(data, penalty="logf"), "bic", None) is None
    table = summary_col([res, weighted], info_dict={"AIC": lambda each: f"{each.aic:.1f}"})
    assert f"{res.aic:.1f}" in str(table)


def test_the_model_has_its_formula(data):
    model = cm.cureph(f"{SURV} ~ z1*z2", data, cure_time=20)
    assert model.formula == f"{SURV} ~ z1*z2"
    assert model.drop("z1:z2").formula == f"{SURV} ~ z1 + z2"
    assert model.drop(model.terms).formula == f"{SURV} ~ 1"


def test_clusters_can_be_given_as_statsmodels_takes_them(data):
    data.loc[:4, "z1"] = np.nan
    model, expected = cm.cureph(FORMULA, data, cure_time=20), fit(data, groups="family")
    for groups in (data["family"], data["family"].to_numpy(), data["family"][5:], "family"):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert_allclose(res.bse, expected.bse)
    assert_allclose(res.model.drop("z2").fit().bse, expected.model.drop("z2").fit().bse)
    assert model.fit().cov_type == "louis"
    with refused("missing_values", "groups", 9):
        model.fit(cov_type="cluster", cov_kwds={"groups": data["family"].mask(data.index == 9)})
    with refused("bad_argument", "'maxlags'"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "family", "maxlags": 1})


def test_f_and_t_tests_agree(res):
    by_t, by_f = res.t_test("latency.z1", use_t=True), res.wald_test("latency.z1", use_f=True)
    assert_allclose([by_f.statistic, by_f.pvalue], [by_t.tvalue.item() ** 2, by_t.pvalue.item()])
    assert by_f.df_denom == by_t.df_denom


def test_marginal_effects_point_to_standardize(res):
    with refused("not_for_cure_models", "standardize", kind=NotApplicableError):
        res.get_margeff()


def test_summaries_can_be_added_to():
    results = fit(mixed())
    second = results.summary2()
    second.add_title("Own title")
    second.add_text("Own <note>")
    second.add_df(pd.DataFrame({"own": [1.23456]}, ["<row>"]))
    assert all(
        words in second.as_text() for words in ("Own title", "Own <note>", "<row>", "1.2346")
    )
    assert all(words in second.as_html() for words in ("Own &lt;note&gt;", "&lt;row&gt;"))
    assert results.wald_test_terms(scalar=True).table.equals(results.wald_test_terms().table)


@pytest.mark.skipif(
    statsmodels.__version__ == "0.14.0", reason="it fails there on labelled OLS results too"
)
def test_a_summary_takes_another_table_of_parameters():
    results = fit(mixed())
    summary = results.summary()
    summary.add_table_params(results, xname=[*"abcd", "<e>"])
    assert "<e>" in summary.as_text()
    assert "&lt;e&gt;" in summary.as_html()


def test_python_conventions(monkeypatch):
    results = fit(mixed())
    with pytest.raises(TypeError, match=r"^standardize\(\) got an unexpected keyword"):
        results.standardize("z2", time=12)
    risks = results.standardize("z2")
    assert copy.deepcopy(risks).contrasts.equals(risks.contrasts)
    monkeypatch.setattr(sys, "stderr", None)
    assert len(results.bootstrap(3, rng=0).bootstrap_params) == 3


def test_robust_errors_under_statsmodels_name(res):
    assert_allclose(res.model.fit(cov_type="HC0").bse, res.bsejhj, rtol=1e-6)
    with refused("bad_argument", "HC3", "HC0", "bootstrap"):
        res.model.fit(cov_type="HC3")


def test_errors_that_ignore_the_clusters_say_so(data):
    model = cm.cureph(FORMULA, data, cure_time=20, groups="family")
    assert "clusters_ignored" not in findings(model.fit())
    unclustered = model.fit(cov_type="HC0")
    assert prints(unclustered.summary(), findings(unclustered)["clusters_ignored"])


def test_a_fit_takes_the_names_of_its_own_methods(data, res):
    smooth = fit(data, baseline="weibull")
    for fitted, method in [(res, res.method), (res, "newton"), (smooth, smooth.method)]:
        assert_allclose(fitted.model.fit(method=method).params, fitted.params)
    with refused("bad_argument", "'bfgs'", "'newton'"):
        res.model.fit(method="bfgs")
    with refused("needs_step_baseline", "method='em'"):
        smooth.model.fit(method="em")
    with refused("conflicting_arguments", "accelerate"):
        res.model.fit(method="newton", accelerate=False)


def members_of_statsmodels_results(data):
    logit = smf.logit("event ~ z1", data).fit(disp=0)
    cox = smf.phreg("exit ~ z1", data, status=data["event"]).fit()
    return sorted(name for name in {*dir(logit), *dir(cox)} if not name.startswith("_"))


@pytest.mark.parametrize("options", [{}, {"cure": False}, {"baseline": "weibull"}])
def test_every_member_of_logit_and_phreg_results_works_or_names_one_that_does(
    data, options, tmp_path
):
    res = fit(data, **options)
    hypothesis, file = res.params.index[-1], tmp_path / "results"
    res.save(file)
    arguments = dict.fromkeys(["t_test", "wald_test", "f_test", "t_test_pairwise"], (hypothesis,))
    arguments |= {"save": (file,), "load": (file,), "initialize": (res.model, res.params)}
    for name in members_of_statsmodels_results(data):
        own = copy.copy(res)
        try:
            member = getattr(own, name)
            found = member(*arguments.get(name, ())) if callable(member) else member
        except NotApplicableError as error:
            (remedy,) = re.findall(r"[Uu]se (\w+)", error.words)
            assert hasattr(res, remedy), name
        else:
            assert found is not None or name in ("save", "remove_data", "initialize"), name


def test_other_ways_to_fit_name_our_own(res):
    with refused("not_for_cure_models", "fit_regularized", "penalty=", kind=AttributeError):
        res.model.fit_regularized()
