"""Profile limits and likelihood-ratio tests of terms."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, SURV, few_events, fit, load, mixed, quietly, refused, warned
from numpy.testing import assert_allclose
from scipy import optimize, stats

import curemix as cm
from curemix._inference.profile import Profiled, _opened
from curemix._models.analyses import analysis_of
from curemix.exceptions import NotApplicableError

CASES = json.loads((DATA / "penalised.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_reference_limits_and_tests(case):
    res = quietly(cm.cureph(data=few_events(case["study"]), **case["model"]).fit)
    assert_allclose(res.profile().conf_int(), case["profile_limits"], atol=1e-4, rtol=0)
    for part, statistic in case["lr_statistic_z2"].items():
        assert res.lr_test_terms(part).table["statistic"]["z2"] == pytest.approx(
            statistic, abs=1e-5
        )


def test_firths_limits_are_logistfs():
    data = few_events("none").query("event == 1 or exit >= 140").assign(entry=0)
    res = quietly(fit, data, latency="1", penalty="firth", cure_time=140).profile()
    assert_allclose(res.conf_int().iloc[2], [-6.70215749, 0.22541071], atol=1e-4)


@pytest.mark.parametrize("latency", ["1", "z1 + z2"])
def test_an_infinite_estimate_has_a_one_sided_interval(latency):
    data, options = few_events("none"), {"cure_time": 140, "latency": latency}
    res = quietly(fit, data, **options)
    profiled = res.profile()
    lower, upper = profiled.conf_int().loc["incidence.z2"]
    assert lower == -np.inf
    assert "0.000" in str(profiled.summary())
    if "z2" in latency:
        assert profiled.conf_int().loc["latency.z2"].tolist() == [-np.inf, np.inf]
        options |= {"latency": "z1", "offset": upper * data["z2"]}
        best = -optimize.minimize_scalar(
            lambda b: -quietly(fit, data, "z1", latency_offset=b * data["z2"], **options).llf,
            bounds=(-8, 8),
        ).fun
        assert 2 * (res.llf - best) == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-3)
    else:
        held = quietly(fit, data, "z1", offset=upper * data["z2"], **options)
        assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-4)


def test_without_a_penalty_a_term_is_tested_by_dropping_it(data):
    res = fit(data, "0 + site + z1", latency="site + z1", freq_weights="f")
    table = res.lr_test_terms().table
    for term in ("site", "z1"):
        assert_allclose(table.loc[term], res.compare_lr_test(res.model.drop(term).fit()), rtol=1e-6)


def test_intervals_and_p_values_agree():
    res = fit(few_events("three"), cure_time=140, penalty="logf").profile()
    assert_allclose(res.summary_frame()["pvalue"], res.pvalues)
    limits = res.conf_int(res.pvalues["latency.z2"])
    assert limits.loc["latency.z2", 0] == pytest.approx(0, abs=1e-5)
    text = " ".join(str(res.summary()).split())
    assert "penalised profile likelihood" in text
    assert "Likelihood-ratio test of each term" in text


def test_bootstrap_intervals_and_p_values_agree(data):
    boot = fit(data, "z2 + o1").bootstrap(40, rng=1, progress=False)
    for alpha in (0.02, 0.05, 0.2, 0.5, 0.9):
        frame = boot.summary_frame(alpha)
        assert ((frame["ci_lower"] * frame["ci_upper"] > 0) == (boot.pvalues < alpha)).all()


@pytest.mark.slow
def test_bootstrap_intervals_and_p_values_agree_in_the_melanoma_trial():
    model = cm.cureph(
        "Surv(FAILTIME, FAILCENS) ~ TRT + SEX + AGE", load("e1684.csv"), cure_time=None
    )
    frame = quietly(quietly(model.fit).bootstrap, 200, rng=1, progress=False).summary_frame()
    assert ((frame["ci_lower"] * frame["ci_upper"] > 0) == (frame["pvalue"] < 0.05)).all()


def test_the_bootstrap_of_a_group_without_events_is_refused():
    res = fit(few_events("none"), cure_time=140, penalty="logf")
    with refused("too_few_to_resample", "'incidence.z2'", "profile()"):
        res.bootstrap(20, rng=0, progress=False)


def test_limits_are_saved():
    res, file = fit(few_events("three"), cure_time=140, penalty="logf").profile(), io.BytesIO()
    expected = res.conf_int(0.1)
    res.save(file, remove_data=True)
    bare = cm.CurePHResults.load(io.BytesIO(file.getvalue()))
    assert str(bare.summary()) == str(res.summary())
    assert_allclose(bare.conf_int(0.1), expected)
    with refused("data_removed", "alpha=0.2"):
        bare.conf_int(0.2)


@pytest.mark.parametrize(
    ("options", "code"),
    [({"weights": "w"}, "weights_are_not_counts"), ({"groups": "family"}, "not_with_clusters")],
)
def test_weights_and_clusters_are_refused(data, options, code):
    res = fit(data, **options)
    for call in (res.profile, res.lr_test_terms, lambda: cm.backward_select(res.model, test="lr")):
        with refused(code, *options, kind=NotApplicableError):
            call()


def test_selection_by_likelihood_ratio():
    model = cm.cureph(f"{SURV} ~ z1 + o1", mixed(), cure_time=20, penalty="logf")
    found = cm.backward_select(model, screen=1, test="lr")
    assert found.selected == ["z1"]
    expected = model.fit().lr_test_terms().table["statistic"]["o1"]
    assert found.path["statistic"][1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 2, 4])
def test_under_separation_firths_profile_finds_the_higher_maximum(shift):
    """With one event time this is Firth's logistic regression. R's logistf gives 6.51 here.

    The order of the terms changes where the searches start, and must not change the limit.
    """
    frame = pd.DataFrame(np.random.default_rng(5).normal(size=(76, 22))).add_prefix("x")
    terms = " + ".join(np.roll(frame.columns, shift))
    event = 1 * (frame.iloc[:, :6].sum(axis=1) > 0)
    options = {"latency": "1", "cure_time": 2, "penalty": "firth"}
    res = cm.cureph(f"Surv(t, y) ~ {terms}", frame.assign(y=event, t=2 - event), **options).fit()
    profiled = Profiled(analysis_of(res).event, np.zeros(23), {}, {})
    limits, words = warned(profiled.limits_of, np.eye(23)[[6 + shift]], 0.05)
    assert words.keys() == {"several_maxima"}
    assert limits[0, 1] == pytest.approx(6.51, abs=0.005)


def test_a_limit_does_not_shut_out_a_zero_that_the_test_accepts():
    limits = np.array([[-2.0, -0.5], [0.5, 2.0], [0.5, 2.0], [-1.0, 1.0]])
    found = _opened(limits, np.array([2.8, 2.8, 5.0, 0.1]), 0.05)
    assert found.tolist() == [[-2, np.inf], [-np.inf, 2], [0.5, 2], [-1, 1]]
