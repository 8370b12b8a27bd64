"""The views of one part, under patsy's own names."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cohorts import fit, mixed, quietly, refused
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import curemix as cm


def kinds_of_results(data):
    plain = fit(data, "z1 + site", latency="z2")
    yield plain
    yield plain.profile()
    yield plain.bootstrap(5, rng=0, progress=False)
    yield cm.pool([plain, fit(data.eval("z1 = z1 + o1"), "z1 + site", latency="z2")])


def test_a_view_has_the_numbers_of_any_kind_of_results(data):
    for results in kinds_of_results(data):
        for part in ("incidence", "latency"):
            view = getattr(results, part)
            names = [f"{part}.{name}" for name in view.params.index]
            assert names == [name for name in results.params.index if name.startswith(part)]
            for member in ("params", "bse", "tvalues", "pvalues"):
                assert_allclose(getattr(view, member), getattr(results, member)[names])
            assert_allclose(view.conf_int(0.1), results.conf_int(0.1).loc[names])
            assert_allclose(view.cov_params(), results.cov_params().loc[names, names])
            assert_allclose(view.summary_frame()["ratio"], np.exp(view.params))
            assert view.wald_test_terms().table.equals(results.wald_test_terms(part).table)
            assert pickle.loads(pickle.dumps(view)).pvalues.equals(view.pvalues)
            assert f"{view.params.iloc[-1]:.4f}" in str(summary_col([view]))


def test_incidence_is_a_logistic_regression_when_everyone_is_seen_throughout():
    data = mixed(entry=None, censoring=None)
    view, logit = fit(data, "z1 + site").incidence, smf.logit("event ~ z1 + site", data).fit(disp=0)
    assert list(view.params.index) == list(logit.params.index)
    assert_allclose([view.params, view.bse], [logit.params, logit.bse], atol=1e-6)
    lines = str(summary_col([view, logit], info_dict={"AIC": lambda r: f"{r.aic:.0f}"})).split("\n")
    (row,) = (line.split() for line in lines if line.startswith("z1"))
    assert row == ["z1", f"{logit.params['z1']:.4f}", f"{logit.params['z1']:.4f}"]


def test_the_usual_backward_loop():
    data, terms = mixed(1500), ["z1", "o1", "z2", "o2"]
    while (p := fit(data, " + ".join(terms)).incidence.pvalues.drop("Intercept")).max() > 0.01:
        terms.remove(p.idxmax())
    assert terms == ["z1", "z2"]


def test_changing_a_view_leaves_the_results_alone(res):
    before = res.incidence.params.to_numpy().copy()
    params, covariance = res.incidence.params, res.incidence.cov_params()
    params.iloc[0] = covariance.iloc[0, 0] = 99
    assert_allclose(res.incidence.params, before)
    assert res.incidence.bse.iloc[0] == res.bse.iloc[0]


def test_an_infinite_estimate_is_not_shown_as_the_number_where_the_search_stopped(data):
    data["rare"] = 1 * ((data["event"] == 0) & (data.index < 20))
    view = quietly(fit, data, "rare", latency="1").incidence
    assert (view.params["rare"], view.bse["rare"]) == (-np.inf, np.inf)
    assert "-inf" in str(summary_col([view]))
    assert "-inf" in str(view.summary())


def test_a_part_that_the_model_lacks_names_the_one_it_has(data, res):
    cox = res.without_cure()
    assert_allclose(cox.hazard.params, cox.params)
    for results, part, remedy in [(res, "hazard", "without_cure"), (cox, "latency", "hazard")]:
        assert not hasattr(results, part)
        with refused("no_such_part", remedy):
            getattr(results, part)
    empty = fit(data, latency="1").latency
    assert "no terms" in str(empty)
    with refused("no_terms", "latency"):
        summary_col([empty])
    both = quietly(cm.competing_risks, res, "(event == 0) & (exit < 20)", incidence="1")
    with pytest.raises(AttributeError, match=r"results\.event\.incidence"):
        both.incidence  # noqa: B018
