"""An exposed group in which nobody has the event."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import quietly, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.genmod.families import Binomial

import curemix as cm

DATA = pd.DataFrame(
    {"exit": [*range(1, 20), *[20] * 101], "exposed": [0] * 80 + [1] * 40, "w": 1.5}
).eval("event = exit < 20")


def fit(formula="exposed", **options):
    return quietly(cm.cureph(f"Surv(exit, event) ~ {formula}", DATA, cure_time=20, **options).fit)


def deviance(log_odds_ratio):
    """That of the two-by-two table, with 19 events in 80 and none in 40."""

    def minus_llf(intercept, shift):
        unexposed, exposed = expit([intercept, intercept + shift])
        return -stats.binom.logpmf([19, 0], [80, 40], [unexposed, exposed]).sum()

    held, best = (optimize.minimize_scalar(minus_llf, args=(s,)).fun for s in (log_odds_ratio, -50))
    return 2 * (held - best)


@pytest.mark.parametrize("remove_data", [False, True])
def test_the_ratio_is_zero_with_a_profile_limit_and_a_likelihood_ratio_test(remove_data):
    file = io.BytesIO()
    fit(latency="1").save(file, remove_data)
    res = cm.CurePHResults.load(io.BytesIO(file.getvalue()))
    upper = np.exp(optimize.brentq(lambda b: deviance(b) - stats.chi2.isf(0.05, 1), -10, 0))
    row, pvalue = res.summary_frame().loc["incidence.exposed"], stats.chi2.sf(deviance(0), 1)
    assert_allclose(list(row[["ratio", "ratio_lower", "ratio_upper"]]), [0, 0, upper], rtol=1e-4)
    tests = row["pvalue"], res.pvalues.iloc[1], res.wald_test_terms().table["pvalue"].item()
    assert_allclose(tests, pvalue, rtol=1e-4)
    assert "-inf" in str(res.summary())
    with refused("infinite_estimate", "lr_test_terms"):
        res.wald_test("incidence.exposed = 0")


def test_tables_and_plots_show_no_number_that_the_search_merely_stopped_at():
    res = fit()
    assert res.summary_frame().loc["latency.exposed", ["ratio", "pvalue"]].isna().all()
    assert "no estimate" in str(res.summary())
    cells = cm.results_table({"One": res}, "exposed").to_frame().iloc[1]
    assert cells["Odds ratio"].startswith("0 (0 to 0.")
    assert cells["Risk ratio"].startswith("0 (0 to 0.")
    assert (cells["Timing ratio among cases"], cells["E-value (limit)"]) == ("undefined", "")
    naive = quietly(cm.compare_naive, res).table.query("model != 'cure' and column == 'exposed'")
    assert naive["ratio"].tolist() == [0, 0]
    assert naive["pvalue"].isna().all()
    assert cells["Odds ratio"] in [text.get_text() for text in cm.plots.forest(res).texts]
    pyplot.close("all")


def test_an_empty_reference_level_gives_an_infinite_ratio():
    ours, reversed_ = (fit(f, latency="1").summary_frame() for f in ("exposed", "I(1 - exposed)"))
    assert reversed_["ratio"].iloc[1] == reversed_["ratio_upper"].iloc[1] == np.inf
    assert_allclose(reversed_["ratio_lower"].iloc[1], 1 / ours["ratio_upper"].iloc[1], rtol=1e-4)


def test_with_weights_there_is_no_limit_and_no_test():
    res = fit(latency="1", weights="w")
    row = res.summary_frame().loc["incidence.exposed"]
    assert row["ratio"] == 0
    assert row[["ratio_upper", "pvalue"]].isna().all()
    assert res.wald_test_terms().table["pvalue"].isna().all()


def test_the_reference_level_keeps_its_estimate():
    intercept = fit(latency="1").summary_frame().loc["incidence.Intercept"]
    assert_allclose(intercept["coef"], np.log(19 / 61), rtol=1e-6)
    # The information is nearly singular, so its inverse has only a few correct digits.
    assert_allclose(intercept["se"], np.sqrt(1 / 19 + 1 / 61), rtol=1e-3)


def test_selection_does_not_drop_a_strong_term_for_being_infinite():
    with refused("infinite_estimate", "'exposed'", "penalty='logf'"):
        cm.backward_select(fit(latency="1").model)
    assert cm.backward_select(fit(latency="1", penalty="logf").model).selected == ["exposed"]


@pytest.mark.parametrize("terms", ["year + I(year ** 2)", "year * smoker", "dose"])
@pytest.mark.parametrize("baseline", [None, "weibull"])
def test_a_large_finite_coefficient_beside_an_infinite_one_stays_finite(terms, baseline):
    rng = np.random.default_rng(0)
    data = DATA.assign(
        year=rng.integers(2005, 2020, 120), smoker=rng.integers(0, 2, 120), dose=rng.random(120)
    )
    # One outlying dose makes the coefficient and its error look huge against the column's SD.
    data.loc[data["event"], "dose"] += 0.2
    data.loc[0, "dose"] = 1e4
    options = {"latency": "1", "cure_time": 20} | ({"baseline": baseline} if baseline else {})
    res = quietly(cm.cureph(f"Surv(exit, event) ~ {terms} + exposed", data, **options).fit)
    table = res.summary_frame().set_index("column")
    # The exposed have a risk of 0, so they say nothing about the other coefficients.
    unexposed = data.query("exposed == 0").astype({"event": int})
    logit = smf.glm(f"event ~ {terms}", unexposed, family=Binomial()).fit()
    assert table.loc["exposed", "coef"] == -np.inf
    assert_allclose(table.loc[logit.params.index, "coef"], logit.params, rtol=1e-4)
    assert_allclose(table.loc[logit.params.index, "se"], logit.bse, rtol=1e-3)


def test_the_limit_of_an_infinite_ratio_is_the_same_whether_or_not_a_year_is_centred():
    data = DATA.assign(year=np.random.default_rng(0).integers(2005, 2020, 120))
    limits = []
    for year in ("year", "I(year - 2012)"):
        formula = f"Surv(exit, event) ~ {year} + I({year} ** 2) + exposed"
        res = quietly(cm.cureph(formula, data, latency="1", cure_time=20).fit)
        limits.append(res.summary_frame().loc["incidence.exposed", "ratio_upper"])
    assert_allclose(*limits, rtol=1e-4)


@pytest.mark.parametrize("births", [1e3, 1e5, 1e7])
def test_a_rare_level_in_a_huge_table_of_counts_keeps_its_estimate(births):
    counts = pd.DataFrame(
        {
            "drug": ["a", "a", "a", "b", "b", "c"],
            "exit": [5, 10, 20, 5, 20, 20],
            "event": [1, 1, 0, 1, 0, 0],
            "n": [0.05 * births, 0.05 * births, 0.9 * births, 1, 4, 30],
        }
    )
    options = {"latency": "1", "cure_time": 20, "freq_weights": "n"}
    finite = cm.cureph("Surv(exit, event) ~ drug", counts[:5], **options).fit()
    with_empty_level = quietly(cm.cureph("Surv(exit, event) ~ drug", counts, **options).fit)
    assert finite.converged
    expected = [np.log(1 / 9), np.log(9 / 4), -np.inf]
    assert_allclose(finite.summary_frame()["coef"], expected[:2], rtol=1e-6)
    assert_allclose(with_empty_level.summary_frame()["coef"], expected, rtol=1e-5)


@pytest.mark.parametrize("births", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("time", [5, 15])
def test_an_infinite_timing_ratio_is_never_finite_in_a_large_table(births, time):
    """The drug's one event is in the first or the last period."""
    counts = pd.DataFrame(
        {
            "exit": [5, 10, 15, 20, time, 20],
            "event": [1, 1, 1, 0, 1, 0],
            "drug": [0, 0, 0, 0, 1, 1],
            "n": [*np.round(births * np.array([0.03, 0.03, 0.04, 0.9])), 1, 4],
        }
    )
    model = cm.cureph("Surv(exit, event) ~ drug", counts, cure_time=20, freq_weights="n")
    res, words = warned(model.fit)
    coefficients = res.summary_frame()["coef"]
    assert words.keys() == {"undetermined"}
    assert not np.isfinite(coefficients["latency.drug"])
    assert_allclose(coefficients[:2], np.log([1 / 9, 9 / 4]), rtol=1e-4)
