"""A model's accuracy in new subjects: the numbers, and every kind of model and of data."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import (
    DATA,
    RATES,
    SURV,
    fit,
    in_pieces,
    load,
    mixed,
    prints,
    quietly,
    refused,
    trial,
    warned,
)
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logit, stdtrit

import curemix as cm

OLD, NEW = (
    mixed(seed=seed, rounding=0.5, censoring=(8, 30)).assign(
        other=lambda data: (data["exit"] < 20) & (data["event"] == 0) & (data["f"] == 1)
    )
    for seed in (3, 4)
)
ASKED = {"times": [12, 20], "given": 5}


@pytest.fixture(scope="module")
def res():
    return fit(OLD)


@pytest.fixture(scope="module")
def table(res):
    return res.validate(NEW, **ASKED).table


def known_weights(exit, is_censored, weights, time):
    """The censored hand their weight, one time after another, to all who stay."""
    known = np.where(is_censored & (exit < time), 0.0, weights)
    for moment in np.unique(exit[is_censored & (exit < time)]):
        staying, lost = weights[exit > moment].sum(), weights[is_censored & (exit == moment)].sum()
        known[exit > moment] *= (staying + lost) / staying
    return known


def by_brute_force(exit, event, is_censored, weights, risks, time):
    """The AUC from every pair, the Brier score and O/E."""
    known, case = known_weights(exit, is_censored, weights, time), event & (exit <= time)
    pairs = np.outer(known * case, known * ~case)
    is_higher = (1 + np.sign(np.subtract.outer(risks, risks).round(12))) / 2
    observed, expected = np.average(case, weights=known), np.average(risks, weights=weights)
    brier = np.average((case - risks) ** 2, weights=known)
    return np.array([np.average(is_higher, weights=pairs), brier, observed / expected])


def assert_as_brute_force(results, data, time, given, event, is_censored, **options):
    found = results.validate(data, time, given, **options).table
    seen = data if given is None else data.query("entry <= @given < exit")
    risks = results.predict(seen, times=time, given=given, **options).to_numpy()[:, 0]
    outcomes = (seen.eval(code).to_numpy() for code in ("exit", event, is_censored))
    expected = by_brute_force(*outcomes, np.ones(len(seen)), risks, time)
    assert_allclose(found.loc[0, ["auc", "brier", "oe_ratio"]], expected)


def test_the_reference_values():
    case = json.loads((DATA / "curves.json").read_text())[-1]
    found = eval(case["call"], {"cureph": cm.cureph, "data": load(case["data"]).dropna()}).table
    assert_allclose(found[["auc", "brier"]].T, [case["auc"], case["brier"]], atol=1e-7)


def test_a_case_worked_by_hand():
    """The one who is censored at 2 hands her weight to the four who stay, and not to the case."""
    old = pd.DataFrame({"exit": [1, 9, 9, 9, 1, 1, 1, 9], "x": [0] * 4 + [1] * 4})
    # The fitted risks are 1/4 and 3/4.
    model = cm.cureph(
        "Surv(exit, event) ~ x", old.eval("event = exit < 5"), cure_time=5, latency="1"
    )
    res = quietly(model.fit)
    new = pd.DataFrame(
        {"exit": [2, 2, 3, 4, 5, 9], "event": [1, 0, 1, 0, 0, 0], "x": [1, 1, 0, 0, 1, 0]}
    )
    found, words = warned(res.validate, new, 4)
    # The cases weigh 1 and 5/4. The three controls weigh 5/4, and one of them has the higher risk.
    auc = (1 * 2.5 / 3 + 1.25 * 1 / 3) / 2.25
    brier = (1 / 16 + 1.25 * (9 + 1 + 9 + 1) / 16) / 6
    columns = ["cases", "controls", "auc", "brier", "observed", "null_brier", "oe_ratio"]
    assert_allclose(found.table.loc[0, columns], [2, 3, auc, brier, 3 / 8, 15 / 64, 3 / 4], 1e-5)
    assert "few_events" in words


def test_the_intervals_are_the_jackknifes_with_the_censoring_weights_redone():
    options = {"weights": "w", "groups": "family"}
    res, new = fit(OLD, "z2 + site", latency="1", **options), NEW.query("entry <= 5 < exit")[:150]
    row = res.validate(new, 16, 5).table.iloc[0]
    exit, event, weights = new["exit"].to_numpy(), new["event"].to_numpy() == 1, new["w"].to_numpy()
    risks = res.predict(new, times=16, given=5).to_numpy()[:, 0]

    def scaled(factor):
        auc, brier, ratio = by_brute_force(exit, event, ~event, weights * factor, risks, 16)
        return np.array([logit(auc), logit(brier), np.log(ratio)])

    families = [(new["family"] == family).to_numpy() for family in new["family"].unique()]
    centre = scaled(1)
    errors = np.linalg.norm([(scaled(1 + 1e-6 * own) - centre) / 1e-6 for own in families], axis=0)
    upper = [logit(row["auc_upper"]), logit(row["brier_upper"]), np.log(row["oe_ratio_upper"])]
    # The AUC has t on one less than the effective number of cases.
    cases = known_weights(exit, ~event, weights, 16)[event & (exit <= 16)]
    quantiles = stdtrit([cases.sum() ** 2 / (cases**2).sum() - 1, 1e12, 1e12], 0.975)
    assert_allclose(upper, centre + quantiles * errors, rtol=1e-4)


def test_the_cured_are_controls_at_and_after_the_cure_time(res):
    assert_as_brute_force(res, NEW, 20, 5, "event == 1", "event == 0 and exit < 20")
    later = NEW.assign(exit=NEW["exit"].replace(20, 25), event=NEW["event"] | (NEW["exit"] == 20))
    found = res.validate(later, [20, 30, np.inf], 5).table.drop(columns="time")
    assert_allclose(found, res.validate(NEW, [20] * 3, 5).table.drop(columns="time"))


def test_the_observed_risk_is_aalen_johansens_with_its_interval(res):
    both, seen = cm.competing_risks(res, {"moved": "other"}), NEW.query("entry <= 5 < exit")
    curves = cm.risk_curves(f"{SURV} ~ 1", seen, cure_time=20, competing="other").at([12, 20])
    found = both.validate(NEW, **ASKED).table[["observed", "observed_lower", "observed_upper"]]
    assert_allclose(found, curves[["risk", "ci_lower", "ci_upper"]])
    lost = "event == 0 and not other and exit < 20"
    assert_as_brute_force(both, NEW, 20, 5, "event == 1", lost)
    assert_as_brute_force(both, NEW, 20, 5, "other", lost, cause="moved")
    either, *each = (
        both.validate(NEW, **ASKED, cause=c).table for c in ("neither", "event", "moved")
    )
    assert_allclose(either[["observed", "expected"]], sum(each)[["observed", "expected"]])
    assert_same_check(both, cause="moved", times=[12, 20, 25])
    with refused("for_one_cause", "cause='competing'"):
        cm.competing_risks(res, "other").competing.validate(NEW, **ASKED)


def assert_same_check(results, data=OLD, by="z2", **options):
    """On the fit's own table, the check of new subjects is the usual one."""
    assert_frame_equal(
        results.check_fit(by, data=data, **options), results.check_fit(by, **options)
    )


MODELS = {
    "strata": {"strata": "site", "start_time": 2},
    "periods": {"periods": {"z2": [10]}},
    "offsets": {"offset": "o1", "latency_offset": "o2"},
    "smooth": {"baseline": "weibull"},
    "without cure": {"cure": False},
    "start and lag": {"start_time": 2, "entry_lag": 0.5},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_other_models(name):
    res = fit(OLD, **MODELS[name])
    new = NEW.query("entry <= 4.5") if name == "start and lag" else NEW
    assert_as_brute_force(res, new, 18, 5, "event == 1", "event == 0")
    assert_same_check(res, times=[9, 18])


@pytest.mark.slow
def test_a_life_table_makes_it_all_cause():
    old, new = (trial(300, seed, other_deaths=True) for seed in (0, 1))
    options = {"baseline": "weibull", "background": cm.LifeTable(RATES, age="age"), "latency": "1"}
    res = cm.cureph("Surv(exit, event) ~ arm", old, cure_time=None, mixture=False, **options).fit()
    assert_as_brute_force(res, new, 7, None, "event == 1", "event == 0")
    assert_same_check(res, old, "arm", times=[2, 7], all_cause=False)
    with refused("no_such_column", "'age'"):
        res.validate(new.drop(columns="age"), 7)
    # The cured go on dying, so a cure time ends nobody's follow-up.
    res = cm.cureph("Surv(exit, event) ~ arm", old, cure_time=5, **options).fit()
    assert_as_brute_force(res, new, 7, None, "event == 1", "event == 0")


def test_an_early_cure_is_no_evidence_about_later_censoring():
    old, new = (data.assign(limit=np.where(data["f"] == 1, 14, 20)) for data in (OLD, NEW))
    res, new = fit(old, cure_time="limit", start_time=2), new.query("exit != limit")
    ended = new.eval("event = event * (exit < limit)").assign(
        exit=new[["exit", "limit"]].min(axis=1)
    )
    assert_as_brute_force(res, ended, 19, 5, "event == 1", "event == 0 and exit < limit")


def test_split_rows_use_the_covariates_at_the_start_and_end_at_a_gap(table):
    rng = np.random.default_rng(0)
    old, new = in_pieces(OLD, rng), in_pieces(NEW, rng)
    res = fit(old, id="id")
    new.loc[new["entry"] > 5, "z2"] = 1
    found = res.validate(new.sample(frac=1, random_state=0), **ASKED).table
    assert_allclose(found, table, rtol=1e-5)
    assert_same_check(res, old, times=12)
    has_gap = (new["entry"] > 5) & (new["id"] % 3 == 0)
    resumed = new.assign(entry=new["entry"] + 0.01 * has_gap)
    assert_allclose(*(res.validate(each, **ASKED).table for each in (resumed, new[~has_gap])))
    with refused("changes_within_subject", "weights="):
        fit(old, id="id", weights="w").validate(new.eval("w = 1 + entry"), **ASKED)


def test_counts_are_repeated_rows():
    res = fit(OLD, freq_weights="f")
    counted = res.validate(NEW, **ASKED)
    repeated = res.validate(NEW.loc[NEW.index.repeat(NEW["f"])].assign(f=1), **ASKED)
    assert_allclose(counted.table, repeated.table)
    assert_allclose(counted.calibration, repeated.calibration)


def test_an_undated_event_is_refused_only_if_its_date_matters():
    def undated(data, width):
        return data.assign(
            after=(data["exit"] - width).where(data.eval("event == 1 and 12 < exit < 19"))
        )

    res = fit(undated(OLD, 0.5), event_after="after")
    assert_allclose(*(res.validate(undated(NEW, w), **ASKED).table for w in (0.5, np.nan)))
    with refused("validation_needs_dates", "check_fit"):
        res.validate(undated(NEW, 3), **ASKED)
    assert_same_check(res, undated(OLD, 0.5), times=12)


def test_every_kind_of_results(res, table, tmp_path):
    res.save(tmp_path / "bare", remove_data=True)
    bare, pooled = cm.CurePHResults.load(tmp_path / "bare"), cm.pool([res, res])
    for other in (bare, pooled):
        assert_allclose(other.validate(NEW, **ASKED).table, table)
        assert_frame_equal(other.check_fit("z2", data=NEW), res.check_fit("z2", data=NEW))


@pytest.mark.slow
def test_a_bootstrap_changes_nothing(res, table):
    assert_allclose(res.bootstrap(50, rng=0).validate(NEW, **ASKED).table, table)


def test_rows_are_dropped_and_counted_and_nothing_is_learnt_from_them():
    res = fit(OLD, "center(z1) + np.log(w)", latency="1")
    before, new = res.predict(OLD), NEW.eval("z1 = z1 + 1")
    new.loc[:2, "z1"], new.loc[3:4, "w"] = np.nan, -1
    found = res.validate(new, **ASKED)
    assert_allclose(found.table, res.validate(new[5:], **ASKED).table)
    assert prints(found, "5 with missing values")
    assert "5 with missing values" in res.check_fit(data=new).attrs["notes"][-1]
    assert_allclose(res.predict(OLD), before)
    new.loc[new["event"] == 1, "z1"] = new["z1"].where(new["f"] == 1)
    with refused("dropping_biases_risk", "'z1'"):
        res.validate(new, **ASKED)
    assert "dropped_despite_bias" in res.validate(new, 20, 5, missing="drop").table.attrs["codes"]


def test_short_follow_up_serves_for_early_times(res, table):
    short = NEW.assign(exit=NEW["exit"].clip(upper=12), event=NEW["event"] * (NEW["exit"] <= 12))
    assert_allclose(res.validate(short, 12, 5).table, table[:1])
    assert res.check_fit(data=short)["time"].max() == 12
    with refused("beyond_follow_up", "exit", 12, 20):
        res.validate(short, **ASKED)
    with refused("beyond_follow_up", "exit", 12, 20):
        res.check_fit(data=short, times=20)


def test_new_subjects_count_from_where_the_models_risks_do():
    res, new = fit(OLD, subset=OLD["entry"] >= 4), NEW.assign(entry=0)
    found = res.validate(new, 20)
    assert "risk_origin" in found.table.attrs["codes"]
    start = float(found.title.split()[-1])
    assert start >= 4
    assert_allclose(found.table, res.validate(new, 20, start).table)


def with_status(data):
    left = np.where(data["exit"] < 20, "left", "ongoing")
    return data.assign(status=np.where(data["event"], "lost", left))


def test_an_ending_that_the_fit_has_not_seen_is_refused(table):
    old, new = with_status(OLD), with_status(NEW)
    res = cm.cureph("Surv(entry, exit, status == 'lost') ~ z1 + z2", old, cure_time=20).fit()
    both = quietly(cm.competing_risks, fit(old), "status == 'left'", incidence="1")
    assert_allclose(res.validate(new, **ASKED).table, table)
    new.loc[new.index[new["event"] == 1][:30], "status"] = "miscarried"
    for results in (res, both, cm.CurePHResults.load(DATA / "format8_labelled.pickle")):
        with refused("unseen_level", "'status'", "'miscarried'"):
            results.validate(new, **ASKED)
    with refused("unseen_level", "'miscarried'"):
        res.check_fit(data=new)
    coded = cm.cureph("Surv(entry, exit, event == 1) ~ z1", OLD, cure_time=20).fit()
    with refused("unseen_level", "'event'", 2):
        coded.validate(NEW.eval("event = event + 1"), **ASKED)


def fit_trial(data, **options):
    return cm.cureph("Surv(exit, event) ~ arm", data, cure_time=None, **options).fit()


def test_events_at_time_zero_count_or_are_refused_as_in_a_fit():
    old, new = trial(400, 0), trial(400, 1)
    at_zero = new.assign(exit=new["exit"].mask(new["exit"] < 0.5, 0))
    step = fit_trial(old)
    assert_allclose(step.validate(at_zero, 2).table, step.validate(new, 2).table)
    checks = (step.check_fit(data=each, times=2)[["observed", "fitted"]] for each in (at_zero, new))
    assert_allclose(*checks)
    with refused("event_at_zero"):
        fit_trial(old, baseline="weibull").validate(at_zero, 2)


@pytest.mark.parametrize("shift", [0, 0.5])
def test_yearly_events_are_validated_at_whole_years(shift):
    res, new = fit_trial(trial(400, 0), baseline="weibull"), trial(400, 1)
    yearly = new.assign(exit=np.where(new["event"], np.ceil(new["exit"]) - shift, new["exit"]))
    assert_allclose(res.validate(yearly, 2).table, res.validate(new, 2).table)
    with refused("validation_needs_dates", 1.5, 2):
        res.validate(yearly, 1.5)


def test_another_unit_of_time_is_noticed():
    old, new = (trial(400, seed, other_deaths=True) for seed in (0, 1))
    res = fit_trial(old, baseline="weibull", background=cm.LifeTable(RATES, age="age"))
    with refused("life_table_unit"):
        res.validate(new.eval("exit = 12 * exit"), 5)
    assert "other_unit_of_time" in warned(res.validate, new.eval("exit = exit / 12"), 0.4)[1]
    step = fit_trial(trial(400, 0))
    assert "other_unit_of_time" in warned(step.validate, new.eval("exit = 12 * exit"), 5)[1]
    assert not warned(step.validate, trial(400, 1, end=(40, 50)), 5)[1]


def test_censoring_that_follows_the_risk_is_refused():
    res, new = fit_trial(trial(600, 0, cured=(0.2, 0.6))), trial(1000, 1, cured=(0.2, 0.6))
    is_cut = (new["arm"] == 0) & (new["exit"] > 1)
    cut = new.assign(exit=new["exit"].mask(is_cut, 1), event=new["event"].mask(is_cut, 0))
    assert_allclose(res.validate(cut, 0.9).table, res.validate(new, 0.9).table)
    with refused("censoring_by_risk", 4):
        res.validate(cut, 4)


def test_refusals(res):
    for column in ("entry", "event", "z1"):
        with refused("no_such_column", repr(column)):
            res.validate(NEW.drop(columns=column), **ASKED)
    with refused("needs_given", "given="):
        res.validate(NEW, 20)
    with refused("before_start", 5, 4):
        res.validate(NEW, 4, 5)
    with refused("nobody_under_observation", 21):
        res.validate(NEW, 25, 21)
    with refused("no_events", 5.1):
        res.validate(NEW, 5.1, 5)
    with refused("no_effect_alone", "data="):
        res.check_fit(missing="drop")
    with refused("no_such_column", "'w'", "weights="):
        fit(OLD, weights="w").check_fit(data=NEW.drop(columns="w"))
    with refused("option_was_an_array", "weights="):
        fit(OLD, weights=OLD["w"]).validate(NEW, **ASKED)
    own = cm.cureph("Surv(exit, event == yes) ~ z1", OLD, cure_time=20, eval_env={"yes": 1}).fit()
    with refused("outcome_not_reproducible", "event == yes"):
        own.validate(NEW.assign(yes=0), 20)


def test_it_prints_pickles_and_is_drawn():
    found = fit(OLD, labels={"event": "<loss>"}).validate(NEW, **ASKED, alpha=0.1)
    assert prints(found, "risk of <loss> from time 5")
    assert "<loss>" not in found.as_html()
    for text in (found.as_text(), found.as_html(), found.as_latex(), found.as_csv()):
        assert f"{found.table['auc_lower'][1]:.3f}" in text
    copy = pickle.loads(pickle.dumps(found))
    assert str(copy) == str(found)
    ax = cm.plots.calibration(copy, ax=Figure().subplots())
    drawn = np.vstack([line.get_xydata() for line in ax.lines[1:]])
    assert_allclose(drawn, found.calibration[["expected", "observed"]])
    last = found.calibration.query("time == 20")
    assert last["subjects"].sum() == len(NEW.query("entry <= 5 < exit"))
    assert_allclose(
        np.average(last["expected"], weights=last["subjects"]), found.table["expected"][1]
    )
    with refused("wrong_type", kind=TypeError):
        cm.plots.calibration(found.table)
