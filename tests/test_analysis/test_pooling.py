"""Rubin's rules."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import (
    FORMULA,
    SURV,
    fit,
    mixed,
    numbers_in,
    prints,
    quietly,
    refused,
    warned,
)
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit
from statsmodels.imputation import mice

import curemix as cm


def imputed_tables(m=5):
    data, rng = mixed(), np.random.default_rng(0)
    return [
        data.assign(z1=data["z1"].mask(data.index % 4 == 0, rng.normal(4, 1, 400)))
        for _ in range(m)
    ]


@pytest.fixture(scope="module")
def fits():
    return [fit(table, "z1 + z2 + site", latency="z2") for table in imputed_tables()]


def by_hand(estimates, errors, complete_df=70 - 6):
    """By default, the degrees of freedom are the events less the coefficients of `fits`."""
    m, between = len(estimates), np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    old, observed = (
        (m - 1) / share**2,
        (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share),
    )
    half = stats.t.isf(0.025, old * observed / (old + observed)) * np.sqrt(total)
    return np.mean(estimates, axis=0) + np.multiply.outer([0, -1, 1], half)


def test_pooling_agrees_with_statsmodels():
    data = mixed(600)[["entry", "exit", "event", "z1", "z2"]]
    data.loc[::7, "z1"] = np.nan
    imputer = mice.MICE(FORMULA, cm.CurePH, mice.MICEData(data), init_kwds={"cure_time": 20})
    theirs = quietly(imputer.fit, 1, 4)
    ours = cm.pool(imputer.results_list)
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse])
    assert_allclose(ours.cov_params(), theirs.cov_params())
    assert_allclose(ours.frac_miss_info, theirs.frac_miss_info)


def test_intervals_have_barnard_rubin_degrees_of_freedom(fits):
    pooled = cm.pool(fits)
    expected = by_hand([res.params for res in fits], [res.bse for res in fits])
    assert_allclose(pooled.conf_int().T, expected[1:])
    assert pooled.conf_int(pooled.pvalues.iloc[3]).iloc[3].abs().min() == pytest.approx(0, abs=1e-8)
    assert str(pickle.loads(pickle.dumps(pooled))) == str(pooled.summary())


def test_joint_tests(fits):
    pooled = cm.pool(fits)
    table = pooled.wald_test_terms().table
    assert table["pvalue"]["z1"] == pytest.approx(pooled.pvalues["incidence.z1"])
    names = ["incidence.z2", "latency.z2"]
    estimates = np.array([res.params[names] for res in fits])
    within = np.linalg.inv(np.mean([res.cov_params().loc[names, names] for res in fits], axis=0))
    increase, mean = 1.2 * np.trace(np.cov(estimates.T) @ within) / 2, estimates.mean(axis=0)
    assert table["statistic"]["z2"] == pytest.approx(mean @ within @ mean / (2 * (1 + increase)))


def test_risks_are_pooled_on_the_logit_scale(fits):
    woman, pooled = {"z1": 3, "z2": 1, "site": "west"}, cm.pool(fits)
    for column, ask in (
        ("predicted", lambda res: res.get_prediction(woman, times=[9, 20]).summary_frame()),
        ("risk", lambda res: res.standardize("z2", times=[9, 20]).risks),
    ):
        risks, errors = (np.array([ask(res)[name] for res in fits]) for name in (column, "se"))
        expected = expit(by_hand(logit(risks), errors / (risks * (1 - risks))))
        assert_allclose(ask(pooled)[[column, "ci_lower", "ci_upper"]].T, expected)


def test_identical_fits_pool_to_themselves(fits):
    res, pooled = fits[0], cm.pool([fits[0]] * 3)
    columns = ["estimate", "se"]
    ours, theirs = (each.standardize("z2", by="site", times=[0, 12]) for each in (pooled, res))
    assert_allclose(ours.contrasts[columns], theirs.contrasts[columns])
    assert_allclose(ours.interaction["statistic"], theirs.interaction["statistic"])
    assert_allclose(pooled.get_prediction(times=[0, 12]).se, res.get_prediction(times=[0, 12]).se)


def test_fits_that_differ_are_refused_by_name(fits):
    data = imputed_tables(1)[0]
    fewer = fit(data[data["site"] != "west"], "z1 + z2 + site", latency="z2")
    with refused("tables_differ", "'incidence.site[T.west]'"):
        cm.pool([*fits, fewer])
    with refused("tables_differ", "penalty"):
        cm.pool([fit(data, likelihood="grouped"), fit(data, penalty="logf")])
    with refused("too_few_tables"):
        cm.pool(fits[:1])


def test_knots_learnt_from_imputed_values_warn():
    assert cm.pool([fit(table, "z1 + center(o1)") for table in imputed_tables(2)]).df.min() > 1
    fits = [fit(table, "center(z1)") for table in imputed_tables(2)]
    assert "'center(z1)'" in warned(cm.pool, fits)[1]["transforms_differ"]


def test_fits_to_other_subjects_or_with_other_weights_are_not_imputations():
    data = mixed()
    unimputed = data.assign(z1=data["z1"].mask(data.index % 3 == 0))
    for other in (data[:300], unimputed, mixed(seed=4)):
        for analysis in (fit, lambda t: cm.risk_curves(f"{SURV} ~ I(z1 > 4)", t, cure_time=20)):
            with refused("different_subjects"):
                cm.pool([quietly(analysis, data), quietly(analysis, other)])
    shuffled = data.sample(frac=1, random_state=0, ignore_index=True)
    outcome_imputed = pd.concat([data[:350], mixed(seed=4)[350:]])
    assert len(cm.pool([fit(table) for table in (data, shuffled, outcome_imputed)]).results) == 3
    subgroups = [fit(t, subset=t["z1"] > 3) for t in (data, data.eval("z1 = z1 + o1"))]
    assert cm.pool(subgroups).params.notna().all()
    with refused("tables_differ", "weights"):
        cm.pool([fit(data), fit(data, weights="w")])


@pytest.mark.parametrize("remove_data", [False, True])
def test_pooled_fits_are_saved_whole(fits, remove_data, tmp_path):
    pooled = cm.pool(fits)
    pooled.save(tmp_path / "pooled", remove_data)
    assert str(cm.PooledResults.load(tmp_path / "pooled")) == str(pooled)


def test_the_summary_says_that_profile_intervals_are_not_pooled():
    assert "were profiled" in " ".join(
        str(cm.pool([fit(table, "z1").profile() for table in imputed_tables(2)])).split()
    )


def test_a_mix_of_kinds_of_error_is_called_that(fits):
    mix = cm.pool([fits[0], fits[1].bootstrap(5, rng=0, progress=False)])
    assert "Louis and bootstrap" in str(mix)
    assert "Louis and bootstrap errors" in cm.results_table({"Mix": mix}, "z2").notes[1]


def test_pooled_results_share_nothing_with_the_callers():
    fits = [fit(table) for table in imputed_tables(2)]
    pooled = cm.pool(fits)
    expected = pooled.standardize("z2").risks
    fits[0].remove_data()
    assert pickle.loads(pickle.dumps(pooled)).standardize("z2").risks.equals(expected)


def test_a_risk_of_zero_in_one_table_does_not_drag_the_others_down():
    data = mixed(rounding=1)
    first = data["exit"][data["event"] == 1].min()
    later = data.assign(exit=data["exit"].mask(data["exit"] == first, first + 1))
    fits = [quietly(fit, table) for table in (data, data, later)]
    risks = [each.standardize("z2", times=first).risks["risk"] for each in fits]
    assert (risks[2] == 0).all()
    found = cm.pool(fits).standardize("z2", times=first).risks
    assert_allclose(found["risk"], np.mean(risks, axis=0))
    assert (found["ci_upper"] < 0.5).all()


@pytest.mark.parametrize("options", [{}, {"groups": "family"}])
def test_curves_are_averaged_and_get_limits_on_the_logit_scale(options):
    formula, tables = f"{SURV} ~ I(z1 > 4)", imputed_tables(3)
    each = [quietly(cm.risk_curves, formula, t, cure_time=20, **options) for t in tables]
    pooled, frames = cm.pool(each), [curves.at(12) for curves in each]
    risks, errors = (np.array([frame[name] for frame in frames]) for name in ("risk", "se"))
    complete_df = each[0].counts["events"].sum() - 1
    mean, *limits = by_hand(risks, errors, complete_df)
    expected = [mean, *expit(logit(mean) + (limits - mean) / (mean * (1 - mean)))]
    assert_allclose(pooled.at(12)[["risk", "ci_lower", "ci_upper"]].T, expected)
    assert pooled.table["events"].sum() == pytest.approx(each[0].counts["events"].sum())
    assert pooled.at(12).attrs["codes"][0] == "pooled"
    note = pooled.at(12).attrs["notes"][0]
    assert 3 in numbers_in(note)
    assert prints(pooled, note)
    columns = ["estimate", "se"]
    assert_allclose(cm.pool(each[:1] * 2).contrasts()[columns], each[0].contrasts()[columns])
    with refused("tables_differ", "groups"):
        cm.pool([each[0], cm.risk_curves(f"{SURV} ~ site", tables[0], cure_time=20)])
    with refused("wrong_type", "RiskCurves", kind=TypeError):
        cm.pool([each[0], fit(tables[0])])


def test_table_1_is_the_mean_over_the_tables(fits):
    found = cm.describe(cm.pool(fits), "site").table
    assert_allclose(found["mean"], np.mean([cm.describe(f, "site").table["mean"] for f in fits], 0))
    same = cm.describe(cm.pool(fits[:1] * 2), "site")
    assert same.to_frame().equals(cm.describe(fits[0], "site").to_frame())
    assert "mean over 2 imputed tables" in " ".join(same.notes)


def test_a_pooled_curve_never_falls():
    def curve(*events):
        exit = np.append(events, np.arange(9, 59)[len(events) :])
        return quietly(cm.risk_curves, "Surv(exit, exit < 9) ~ 1", {"exit": exit}, cure_time=9)

    pooled = quietly(cm.pool, [curve(1, 1, 1, 1, 1, 1), curve(1), curve(2)])
    assert_allclose(pooled.at([1, 2])["risk"], [7 / 150, 8 / 150])


@pytest.mark.parametrize(
    ("formula", "competing"),
    [
        (f"{SURV} ~ I(z1 > 3)", "(event == 0) & (exit < 9)"),
        ("Surv(exit, event) ~ I(z1 > 4)", "(event == 0) & (exit < 9)"),
        (f"{SURV} ~ I(z1 > 4)", "(event == 0) & (exit < 12)"),
    ],
)
def test_curves_of_different_things_are_not_pooled(data, formula, competing):
    def curves(formula, competing):
        return quietly(cm.risk_curves, formula, data, cure_time=20, competing=competing)

    first = curves(f"{SURV} ~ I(z1 > 4)", "(event == 0) & (exit < 9)")
    with refused("tables_differ", "formula", "competing"):
        cm.pool([first, curves(formula, competing)])


def test_the_predictions_of_different_subjects_are_not_averaged(data):
    res = fit(data)
    pooled = cm.pool([res, fit(data[::-1].reset_index(drop=True))])
    with refused("tables_differ"):
        pooled.predict()
    assert_allclose(pooled.predict(data), res.predict(), rtol=1e-5)
