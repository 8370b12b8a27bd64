"""Effects by period, against a reference and against a table that is cut by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, SURV, assert_same_fit, load, pregnancies, quietly, refused, warned
from numpy.testing import assert_allclose
from scipy.integrate import quad

import curemix as cm
from curemix._models.results import fit_of

CUTS = [63, 91]
PERIODS = {"drug": CUTS}
OPTIONS = {"cure_time": 140}


@pytest.fixture(scope="module")
def women():
    data = pregnancies(700, seed=1, log_odds_ratio=0.7)
    rng = np.random.default_rng(2)
    data = data.assign(
        site=rng.choice(["a", "b", "c"], len(data)),
        w=rng.uniform(0.5, 2, len(data)),
        f=rng.integers(1, 3, len(data)),
        family=rng.integers(0, 200, len(data)),
    )
    ends_otherwise = (data["event"] == 0) & (rng.random(len(data)) < 0.15)
    data["exit"] = data["exit"].mask(ends_otherwise, data["entry"] + rng.integers(1, 60, len(data)))
    return data.assign(other=1 * ends_otherwise).set_axis(data.index + 1000)


@pytest.fixture(scope="module")
def res(women):
    return by_period(women)


def by_period(data, terms="drug + z", periods=PERIODS, **options):
    return cm.cureph(f"{SURV} ~ {terms}", data, periods=periods, **OPTIONS | options).fit()


def cut_by_hand(data, cuts=CUTS):
    """Every row is cut, and ``p0``, ``p1`` and so on mark the period of each piece."""
    pieces, ends = [], [-np.inf, *cuts, np.inf]
    for k in range(len(cuts) + 1):
        piece = data.assign(
            id=np.arange(len(data)),
            entry=data["entry"].clip(lower=ends[k]),
            exit=data["exit"].clip(upper=ends[k + 1]),
            **{name: data[name] * (data["exit"] <= ends[k + 1]) for name in ("event", "other")},
            **{f"p{j}": float(j == k) for j in range(len(cuts) + 1)},
        )
        pieces.append(piece.query("entry < exit"))
    table = pd.concat(pieces).sort_values(["id", "entry"], ignore_index=True)
    return table.assign(**{f"d{k}": table["drug"] * table[f"p{k}"] for k in range(len(cuts) + 1)})


def by_hand(data, terms="d0 + d1 + d2 + z", **options):
    latency = {"latency": "z"} if options.get("cure", True) else {}
    options = OPTIONS | latency | options
    return cm.cureph(f"{SURV} ~ {terms}", cut_by_hand(data), id="id", **options).fit()


def test_the_reference_fit_its_test_and_its_risks():
    (case,) = json.loads((DATA / "periods.json").read_text())
    pieces = cm.split_at_exposure(load(case["data"]), start="start", stop="stop")
    found = cm.cureph(data=pieces, **case["model"]).fit()
    assert_allclose(found.params, case["params"], atol=1e-5)
    assert_allclose(found.bse, case["bse"], rtol=1e-4)
    assert_allclose(found.llf, case["llf"], atol=1e-5)
    test = found.wald_test_terms().table.loc["exposed by period"]
    assert_allclose(test[["statistic", "df_constraint"]], [case["equal_periods_chi2"], 2], 1e-4)
    risks = [found.standardize("exposed", during=w).risks["risk"][1] for w in case["during"]]
    assert_allclose(risks, case["risk"], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cure": False, "weights": "w"},
        {"baseline": "weibull", "groups": "family"},
        {"penalty": "firth", "freq_weights": "f"},
        *(
            pytest.param(options, marks=pytest.mark.slow)
            for options in (
                {"likelihood": "continuous", "offset": "w"},
                {"penalty": "logf", "start_time": 45},
                {"baseline": "spline"},
                {"baseline": "lognormal", "cure_time": None},
                {"cure_time": None},
            )
        ),
    ],
    ids=str,
)
def test_it_is_the_model_of_a_table_cut_by_hand(women, options):
    assert_same_fit(quietly(by_period, women, **options), quietly(by_hand, women, **options), 1e-5)


def test_factors_and_several_terms_with_their_own_cuts(women):
    found = by_period(women, "C(site) * drug + z", {"site": [63], "z": CUTS})
    assert list(found.params.index[1:5]) == [
        f"incidence.C(site)[T.{level}][{period}]"
        for level in "bc"
        for period in ("up to 63", "after 63")
    ]
    # The interaction has one coefficient for all periods, and leaves latency with its factor.
    assert list(found.params.index[-2:]) == ["incidence.z[after 91]", "latency.drug"]
    sites = [f"I((site == '{s}') * {p})" for s in "bc" for p in ("p0", "(p1 + p2)")]
    rest = "drug + I((site == 'b') * drug) + I((site == 'c') * drug) + z:p0 + z:p1 + z:p2"
    assert_same_fit(found, by_hand(women, " + ".join([*sites, rest]), latency="drug"))
    tests = found.wald_test_terms().table["df_constraint"]
    assert (tests["C(site) by period"], tests["z by period"]) == (2, 2)


def test_arrays_and_an_outcome_without_entry(women):
    exog = women[["drug"]].assign(const=1.0)[["const", "drug"]]
    made = cm.CurePH(women[["exit", "event"]], exog, None, periods=PERIODS, **OPTIONS).fit()
    assert_same_fit(made, by_hand(women.assign(entry=0), "d0 + d1 + d2", latency="1"))
    assert_allclose(made.predict(exog[:3]), made.predict()[:3])


def test_the_user_sees_subjects_and_not_pieces(women, res):
    assert res.nobs == len(women) == len(res.model.endog)
    assert res.predict().index.equals(women.index)
    assert_allclose(res.predict(given=women["entry"].to_numpy()), res.predict(women, given="entry"))
    assert_allclose(res.model.loglikeobs(res.params).sum(), res.llf)
    robust = res.model.fit(cov_type="robust")
    assert_allclose(robust.bse, by_hand(women).model.fit(cov_type="robust").bse, rtol=1e-6)
    assert_allclose(np.sqrt(np.diag(res.covjhj)), robust.bse, rtol=1e-5)


def event_free_by_hand(hand, z, times, drug=1):
    """The product over the periods, from ordinary predictions of the model that was cut by hand."""
    free = np.ones(len(times))
    for k, (start, stop) in enumerate(zip([0, *CUTS], [*CUTS, 140], strict=True)):
        row = {f"d{j}": drug * (j == k) for j in range(3)} | {"z": z}
        ends = [start, *np.clip(times, start, stop)]
        own = np.array([hand.predict(row, "survival", t).to_numpy().item() for t in ends])
        free *= own[1:] / own[0]
    return free


def test_predictions_are_the_product_over_the_periods(women, res):
    times, woman = [50, 63, 64, 100, 140], {"drug": 1, "z": 0.5}
    free = event_free_by_hand(by_hand(women), 0.5, times)
    assert_allclose(res.predict(woman, "survival", times).iloc[0], free, rtol=1e-6)
    assert_allclose(res.predict(woman, "cure", given=64), free[-1] / free[2], rtol=1e-6)
    uncured = (free - free[-1]) / (1 - free[-1])
    assert_allclose(res.predict(woman, "latency", times).iloc[0], uncured, atol=1e-6)
    at_params = res.model.predict(res.params, woman, "survival", times)
    assert_allclose(at_params.iloc[0], free, rtol=1e-6)


def test_source_weights_follow_the_periods(women, res):
    weights = 1 / np.diag(res.predict(women, "survival", women["entry"].to_numpy()))
    expected = [np.average(res.predict(women.assign(drug=d)), weights=weights) for d in (0, 1)]
    assert_allclose(res.standardize("drug").risks["risk"], expected)


@pytest.mark.parametrize("which", ["risk", "latency"])
def test_errors_of_predictions_agree_with_differences(women, which):
    found = by_period(women, baseline="weibull")
    fit, woman = fit_of(found), women.query("drug == 1")[:1]
    covariates = fit.study.rows.covariates.take(women.index.get_indexer(woman.index))

    def event_free(step):
        curve = fit.curve.moved(step)
        curve = curve.of_uncured() if which == "latency" else curve
        return np.exp(curve.log_event_free(covariates, np.array([[80.0]])).value.item())

    gradient = np.array([event_free(h) - event_free(-h) for h in 1e-5 * np.eye(fit.curve.size)])
    parts = np.hsplit(gradient[None] / 2e-5, [len(fit.params)])
    se = found.get_prediction(woman, which, 80).summary_frame()["se"]
    assert_allclose(se, np.sqrt(fit.covariance.between(*parts).item()), rtol=1e-5)


@pytest.mark.slow
def test_hazards_and_means_of_a_smooth_fit(women):
    found, woman = by_period(women, baseline="weibull"), {"drug": 1, "z": 0.0}

    def value(time, which):
        return found.predict(woman, which, time).to_numpy().item()

    for which, total in (
        ("hazard", -np.log(value(120, "survival"))),
        ("survival", value(120, "mean")),
    ):
        assert_allclose(quad(value, 0, 120, (which,), points=[21, *CUTS])[0], total, rtol=1e-6)
    median = found.predict(woman, "median", q=0.2).item()
    assert_allclose(value(median, "risk"), 0.2, rtol=1e-6)


def test_the_test_of_equal_periods_is_that_against_one_coefficient(women, res):
    one = cm.cureph(f"{SURV} ~ drug + z", women, latency="z", likelihood="grouped", **OPTIONS).fit()
    statistic, _, df = res.compare_lr_test(one)
    row = res.lr_test_terms().table.loc["drug by period"]
    assert_allclose(row[["statistic", "df_constraint"]], [statistic, df], rtol=1e-5)
    assert res.compare_lr_test(by_period(women, periods={"drug": 63}))[2] == 1
    with refused("not_nested"):
        res.compare_lr_test(by_period(women, periods={"drug": 70}))


def test_other_models_keep_the_periods(women, res):
    assert_same_fit(res.model.drop("z").fit(), by_period(women, "drug"))
    assert_same_fit(res.without_cure(), by_period(women, cure=False))
    assert list(res.model.drop("drug").fit().params.index[1:]) == ["incidence.z", "latency.z"]
    with refused("not_with_periods", kind=cm.exceptions.NotApplicableError):
        cm.compare_naive(res)


def test_saved_results_predict_without_their_data(women, res):
    expected = res.get_prediction(women[:5], times=[70, 140]).summary_frame()
    reopened = pickle.loads(pickle.dumps(res))
    assert_allclose(reopened.predict(), res.predict())
    reopened.remove_data()
    bare = pickle.loads(pickle.dumps(reopened))
    found = bare.get_prediction(women[:5], times=[70, 140]).summary_frame()
    assert_allclose(found["se"], expected["se"])
    assert "drug by period" in bare.wald_test_terms().table.index


@pytest.mark.slow
def test_the_bootstrap_resamples_subjects(women, res):
    ours, theirs = (r.bootstrap(30, rng=1, progress=False) for r in (res, by_hand(women)))
    assert_allclose(ours.bootstrap_params, theirs.bootstrap_params, atol=1e-4)
    ours = pickle.loads(pickle.dumps(res.bootstrap(200, rng=1, progress=False)))
    errors = (r.standardize("drug", during=(35, 63)).risks["se"] for r in (ours, res))
    assert_allclose(*errors, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cure": False}, {"groups": "family"}], ids=str)
def test_a_competing_cause_takes_the_periods(women, options):
    options = options | {"start_time": 35}
    ours, theirs = (
        cm.competing_risks(f(women, **options), "other == 1") for f in (by_period, by_hand)
    )
    assert_allclose(ours.competing.params, theirs.competing.params, rtol=1e-6)
    assert_allclose(ours.competing.bse[-4:], theirs.competing.bse[-4:], rtol=1e-6)
    plain = cm.competing_risks(by_period(women, **options), "other == 1", incidence="drug")
    assert not any("up to" in name for name in plain.competing.params.index)
    resampled = plain.bootstrap(200, rng=1, progress=False)
    errors = (r.standardize("drug", times=130).risks["se"] for r in (resampled, plain))
    assert_allclose(*errors, rtol=0.2)


@pytest.mark.slow
def test_checks_profiles_and_selection_agree_with_the_table_cut_by_hand(women, res):
    hand = by_hand(women)
    assert_allclose(res.profile().conf_int(), hand.profile().conf_int(), atol=1e-4)
    assert_allclose(res.test_entry().table, hand.test_entry().table, rtol=1e-5)
    for cure in True, False:
        # With clusters, the variance of the score does not depend on which rows are cut.
        ours, theirs = (
            f(women, cure=cure, groups="family").test_proportional_hazards().table
            for f in (by_period, by_hand)
        )
        assert_allclose(ours.loc[["z", "overall"]], theirs.loc[["z", "overall"]], rtol=1e-5)
    ours, theirs = (quietly(cm.compare_baselines, r.model, ["weibull"]) for r in (res, hand))
    assert_allclose(ours.table["llf"], theirs.table["llf"])
    for test in "wald", "lr":
        chosen = cm.backward_select(res.model, test=test)
        assert_same_fit(chosen.results, by_period(women, "drug"))
    checked = res.check_fit(by="drug")
    assert (checked["fitted"] - checked["observed"]).abs().max() < 0.04


def undated(women, drug):
    """One case in eight is known only to have had the event after her entry."""
    is_undated = (women["event"] == 1) & (women["drug"] == drug) & (women.index % 8 == 0)
    return women.assign(seen=women["entry"].where(is_undated), exit=women["exit"].mask(is_undated))


def test_only_the_windows_of_the_exposed_must_lie_within_a_period(women):
    assert by_period(undated(women, 0), event_after="seen").converged
    with refused("period_cuts_window", 63, "impute_dates"):
        by_period(undated(women, 1), event_after="seen")


@pytest.mark.slow
def test_drawn_dates_are_pooled(women, res):
    formula, options = f"{SURV} ~ drug + z", OPTIONS | {"periods": PERIODS}
    tables = cm.impute_dates(
        formula, undated(women, 1), event_after="seen", m=4, rng=1, progress=False, **options
    )
    pooled = cm.pool([by_period(table) for table in tables])
    assert_allclose(pooled.params, res.params, atol=0.25)
    assert pooled.wald_test_terms().table.loc["drug by period", "df_constraint"] == 2
    with refused("tables_differ"):
        cm.pool([res, by_period(women, periods={"drug": [63, 90]})])


@pytest.mark.parametrize("term", ["drug", "C(drug)"])
def test_a_period_in_which_no_exposed_subject_has_the_event(women, term):
    data = women.query("not (drug == 1 and event == 1 and exit <= 63)")
    found, words = warned(by_period, data, term)
    assert "up to 63" in words["empty_level"]
    assert list(np.isinf(found.summary_frame()["coef"])) == [False, True, False, False]
    early, ever = found.get_prediction({"drug": 1}, times=[60, 140]).summary_frame()["ci_upper"]
    assert not early < 0.005
    assert 0.1 < ever < 0.5


def test_a_cut_that_misses_an_event_by_rounding_error_ends_after_it(women, res):
    in_weeks = women.assign(entry=women["entry"] * 0.1, exit=women["exit"] * 0.1)
    assert_same_fit(by_period(in_weeks, periods={"drug": [6.3, 9.1]}, cure_time=14), res)


@pytest.mark.parametrize(
    ("code", "terms", "periods", "options"),
    [
        ("bad_argument", "drug", {"drug": [91, 63]}, {}),
        ("bad_argument", "drug", {"drug": [0, 63]}, {}),
        ("bad_argument", "drug", {"drug": []}, {}),
        ("bad_argument", "drug", {"drug": "63"}, {}),
        ("bad_argument", "C(drug)", {"drug": 63, "C(drug)": 91}, {}),
        ("no_such_term", "drug", {"z": CUTS}, {"latency": "z"}),
        ("period_without_events", "drug", {"drug": [9, 13]}, {}),
        ("period_without_events", "drug", {"drug": [63, 140]}, {}),
        ("period_without_exposure", "I(1 * (entry > 63))", {"entry": CUTS}, {}),
        ("periods_need_reference", "I(drug + 1)", PERIODS, {}),
        ("periods_need_reference", "0 + site", {"site": CUTS}, {}),
        ("likelihood_unsuited", "drug", PERIODS, {"likelihood": "ghost"}),
    ],
)
def test_refusals(women, code, terms, periods, options):
    with refused(code):
        by_period(women, terms, periods, **options)


def test_cox_needs_no_reference(women):
    shifted = by_period(women.assign(drug=women["drug"] + 1), cure=False)
    assert_same_fit(shifted, by_period(women, cure=False))


def test_no_period_starts_within_the_tail_or_a_rounded_time(women):
    complete = women.query("other == 0")
    assert_same_fit(by_period(complete, tail_start=91), by_hand(complete, tail_start=91))
    with refused("inside_tail", 91, 85):
        by_period(complete, tail_start=85)
    in_weeks = women.assign(entry=women["entry"] // 7 * 7, exit=-(-women["exit"] // 7) * 7)
    with refused("period_cuts_window", 66, 63, 70):
        by_period(in_weeks, periods={"drug": 66}, baseline="weibull")
