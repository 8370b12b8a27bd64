"""The null model, fitted values, martingale residuals and each subject's influence."""

import numpy as np
import pandas as pd
import pytest
from cohorts import RATES, SURV, fit, in_pieces, mixed, quietly, refused, trial
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

import curemix as cm


@pytest.mark.parametrize(
    "options", [{}, {"baseline": "weibull", "strata": "site", "offset": "o1"}, {"cure": False}]
)
def test_the_null_model_is_the_fit_without_terms(data, options):
    data.loc[:9, "z1"] = np.nan
    res = fit(data, **options)
    null = res.model.drop(["z1", "z2"]).fit()
    assert null.nobs == 390
    assert_allclose([res.llnull, res.llr], [null.llf, 2 * (res.llf - null.llf)])
    assert res.llr_pvalue == pytest.approx(stats.chi2.sf(res.llr, res.df_model))
    assert np.isnan(null.llr_pvalue)


def test_a_likelihood_ratio_is_refused_where_it_is_no_test(data):
    for options, code in [
        ({"weights": "w"}, "weights_are_not_counts"),
        ({"groups": "family"}, "not_with_clusters"),
        ({"penalty": "logf"}, "not_with_penalty"),
    ]:
        res = fit(data, **options)
        for name in ("llr", "llr_pvalue"):
            with refused(code, "wald_test", kind=AttributeError):
                getattr(res, name)


def test_a_model_without_a_constant_does_not_contain_the_null_model(data):
    with refused("not_nested"):
        fit(data, "0 + z2").llr  # noqa: B018


def test_fitted_values_are_the_linear_predictor(data):
    data.index = data.index[::-1] * 2
    res = quietly(fit, data, strata="site", offset="o1")
    assert res.fittedvalues.index.equals(data.index)
    assert_allclose(res.fittedvalues, logit(res.predict()))
    cox = fit(data, cure=False)
    assert_allclose(cox.fittedvalues, data[["z1", "z2"]].to_numpy() @ cox.params)
    with refused("not_with_periods", "predict"):
        fit(data, periods={"z2": [7]}).fittedvalues  # noqa: B018


def test_without_cure_the_residuals_are_those_of_cox(data):
    cox = fit(data, cure=False, likelihood="continuous")
    entry, exit, event = data[["entry", "exit", "event"]].to_numpy().T
    score = np.exp(data[["z1", "z2"]].to_numpy() @ cox.params)
    at_risk = (entry[:, None] < exit[event == 1]) & (exit[event == 1] <= exit[:, None])
    assert_allclose(cox.martingale_residuals, event - score * (at_risk @ (1 / (score @ at_risk))))


def test_a_residual_is_the_event_less_the_fitted_cumulative_hazard(data):
    res = fit(data, baseline="weibull")
    some = data[:6]
    survival = [
        res.predict(some[i : i + 1], "survival", row.exit, given=row.entry).iloc[0, 0]
        for i, row in enumerate(some.itertuples())
    ]
    assert_allclose(res.martingale_residuals[:6], some["event"] + np.log(survival))


@pytest.mark.parametrize("baseline", ["step", "weibull"])
@pytest.mark.parametrize("cure_time", [None, 8])
def test_residuals_of_yearly_times_add_up_to_zero(baseline, cure_time):
    data = trial(500, cured=(0.1, 0.2), end=(9, 12)).eval("exit = ceil(exit)").query("exit != 8")
    options = {"cure": False, "cure_time": cure_time, "baseline": baseline}
    res = quietly(cm.cureph("Surv(exit, event) ~ arm", data, **options).fit)
    assert res.likelihood == "grouped"
    assert_allclose(res.martingale_residuals.groupby(data["arm"]).sum(), 0, atol=1e-4)


def test_residuals_count_the_deaths_that_a_life_table_expects():
    data = trial(1500, other_deaths=True)
    options = {"cure_time": None, "baseline": "weibull"}
    table = cm.LifeTable(RATES, age="age")
    res = cm.cureph("Surv(exit, event) ~ arm", data, background=table, **options).fit()
    for residuals in (own for _, own in res.martingale_residuals.groupby(data["age"] > 70)):
        assert abs(residuals.mean()) < 2.5 * residuals.sem()
    by_column = cm.cureph("Surv(exit, event) ~ arm", data, background=data["age"] / 5e3, **options)
    with refused("needs_life_table"):
        quietly(by_column.fit).martingale_residuals  # noqa: B018


def test_residuals_show_a_term_that_is_missing():
    data = mixed(2000)
    for terms, is_seen in [("z1", True), ("z1 + z2", False)]:
        by_level = fit(data, terms).martingale_residuals.groupby(data["z2"])
        assert ((by_level.mean() / by_level.sem()).abs() > 2).all() == is_seen


@pytest.mark.parametrize(
    "options",
    [{}, {"baseline": "weibull", "strata": "site"}, {"weights": "w", "periods": {"z2": [7]}}],
)
def test_dfbeta_is_near_the_change_from_leaving_a_subject_out(options):
    data = mixed(1500, rounding=0.5)
    res = fit(data, **options)
    for label in (data["event"].idxmax(), data["event"].idxmin()):
        change = (res.params - fit(data.drop(label), **options).params) / res.bse
        assert_allclose(res.dfbeta.loc[label] / res.bse, change, atol=0.05 * change.abs().max())


def test_dfbeta_gives_the_sandwich_and_leaves_out_one_of_a_count(data):
    res = fit(data)
    assert_allclose(res.dfbeta.T @ res.dfbeta, res.covjhj, rtol=1e-6)
    counted = fit(data, freq_weights="f")
    repeated = fit(data.loc[data.index.repeat(data["f"])])
    assert_allclose(counted.dfbeta, repeated.dfbeta.groupby(level=0).first(), atol=1e-8)


def test_a_subject_in_pieces_has_one_row_under_her_first_label(data):
    pieces = in_pieces(data, np.random.default_rng(0)).sample(frac=1, random_state=0)
    whole, split = fit(data, likelihood="grouped"), fit(pieces, id="id")
    for name in ("fittedvalues", "martingale_residuals", "dfbeta"):
        found = getattr(split, name)
        first = pieces.loc[found.index]
        assert_allclose(first["entry"], data["entry"][first["id"]])
        assert_allclose(found, getattr(whole, name).loc[first["id"]], atol=1e-7)


def test_matched_pairs_have_residuals():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"pair": np.arange(400) // 2, "x": rng.normal(size=400), "entry": 0})
    data = data.assign(exit=rng.exponential(np.exp(-data["x"])), event=1)
    res = cm.cureph(f"{SURV} ~ x", data, cure=False, cure_time=None, strata="pair").fit()
    assert_allclose(res.martingale_residuals.groupby(data["pair"]).sum(), 0, atol=1e-6)
    assert res.llnull < res.llf
    assert len(res.dfbeta) == len(res.fittedvalues) == 400


def test_what_needs_the_rows_or_a_maximum_says_so(data):
    res = fit(data)
    res.remove_data()
    for name in ("llnull", "fittedvalues", "martingale_residuals", "dfbeta"):
        with refused("data_removed", kind=AttributeError):
            getattr(res, name)
    data["rare"] = (data["event"] == 0) & (data.index < 20)
    with refused("not_converged", "penalty"):
        quietly(fit, data, "rare", latency="1").dfbeta  # noqa: B018
