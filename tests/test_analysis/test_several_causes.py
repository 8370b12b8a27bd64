"""Several competing causes, each with a name."""

import io
import json
import pickle

import numpy as np
import pytest
from cohorts import DATA, SURV, load, prints, quietly, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import curemix as cm

CAUSES = {"termination": "cause == 2", "ectopic": "cause == 3"}
NAMES = ["event", *CAUSES]
NEW = {"drug": [0, 1], "z": [0.5, 0.5]}


@pytest.fixture(scope="module")
def data():
    """The simulated centres in whole weeks, so that the causes share their times."""
    days = load("centres.csv")
    weeks = days.assign(entry=days["entry"] // 7, exit=-(-days["exit"] // 7))
    return weeks.assign(family=weeks.index // 3, w=1 + weeks.index % 4 / 2)


def all_causes(data, terms="drug + z", causes=CAUSES, cov_type=None, **options):
    model = cm.cureph(f"{SURV} ~ {terms}", data, **{"cure_time": 20.5, "latency": "1", **options})
    return cm.competing_risks(model.fit(cov_type=cov_type), causes)


@pytest.fixture(scope="module")
def results(data):
    return all_causes(data)


def test_the_reference_shares():
    (case,) = json.loads((DATA / "causes.json").read_text())
    first = cm.cureph(data=load(case["data"]), **case["model"]).fit()
    results = cm.competing_risks(first, case["competing"])
    for cause, (shares, errors) in case["share_and_se"].items():
        found = results.get_prediction(case["rows"], times=case["time"], cause=cause)
        assert_allclose(found.summary_frame()["predicted"], shares, atol=1e-5, rtol=0)
        assert_allclose(found.summary_frame()["se"], errors, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "groups": "family"}])
def test_without_covariates_each_share_is_aalen_johansens(data, options):
    """The robust errors of the models must also be those of its infinitesimal jackknife."""
    results = all_causes(data, "1", cov_type=None if options else "robust", **options)
    conditions, times = {"event": "cause == 1", **CAUSES, "competing": "cause >= 2"}, [9, 14, 20]
    for cause, code in conditions.items():
        others = f"(cause > 0) & ~({code})"
        formula = f"Surv(entry, exit, {code}) ~ 1"
        curves = cm.risk_curves(formula, data, cure_time=20.5, competing=others, **options)
        found = results.get_prediction(data[:1], times=times, cause=cause).summary_frame()
        assert_allclose(found[["predicted", "se"]], curves.at(times)[["risk", "se"]], rtol=1e-6)


def test_a_case_of_an_earlier_cause_leaves_just_before_a_shared_time(data, results):
    by_hand = data.assign(
        exit=data["exit"] - 0.1 * data["cause"].isin([1, 2]), event=data["cause"] == 3
    )
    expected = cm.cureph(f"{SURV} ~ drug + z", by_hand, latency="1", cure_time=20.5).fit()
    assert_allclose(results.competing["ectopic"].params, expected.params, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}, {"cure": False, "latency": None}])
def test_the_shares_add_up_to_one(data, options):
    untied = data.assign(exit=data["exit"] - np.random.default_rng(0).random(len(data)))
    results = quietly(all_causes, untied, **options)
    for given in (None, 8):
        shares = {
            cause: results.predict(NEW, times=[8.5, 13.3, 20], cause=cause, given=given)
            for cause in [*NAMES, "competing", "neither"]
        }
        assert_allclose(shares.pop("competing"), sum(shares[name] for name in CAUSES), atol=1e-12)
        assert_allclose(sum(shares.values()), 1, atol=1e-12)


def test_a_smooth_share_is_the_integral_of_its_hazard(data):
    results, times = quietly(all_causes, data, baseline="weibull"), np.linspace(8, 16, 401)
    fits = [results.event, *results.competing.values()]
    free = np.prod([fit.predict(NEW, "survival", times, given=8) for fit in fits], axis=0)
    expected = simpson(free * fits[-1].predict(NEW, "hazard", times).to_numpy(), x=times)
    found = results.predict(NEW, times=16, given=8, cause="ectopic")
    assert_allclose(np.ravel(found), expected, rtol=1e-4)


@pytest.mark.slow
def test_split_rows_and_other_kinds_of_results_keep_the_causes(data, results):
    starts = data.assign(start=np.where(data.index % 2, 9, np.nan))
    pieces = cm.split_at_exposure(starts, start="start", outcome=["event", "cause"])
    split = all_causes(pieces, id="id")
    assert_allclose(split.summary_frame()["coef"], results.summary_frame()["coef"], rtol=1e-6)
    ectopic, cox = results.competing["ectopic"], results.without_cure()
    assert_allclose(cox.competing["ectopic"].params, ectopic.without_cure().params)
    profiled = cm.competing_risks(results.event.profile(), CAUSES, incidence="drug")
    plain = cm.competing_risks(results.event, CAUSES, incidence="drug").competing["ectopic"]
    assert_allclose(profiled.competing["ectopic"].conf_int(), plain.profile().conf_int())


def test_one_named_cause_is_the_plain_string(data):
    plain, named = (all_causes(data, causes=c) for c in ("cause == 2", {"stop": "cause == 2"}))
    expected = plain.standardize("drug", cause="competing").risks
    for cause in ("stop", "competing"):
        assert named.standardize("drug", cause=cause).risks.equals(expected)
    assert named.competing["stop"].params.equals(plain.competing.params)


def test_each_cause_can_have_its_own_terms(results):
    own = cm.competing_risks(results.event, CAUSES, incidence={"ectopic": "1"}, latency="drug")
    names = {name: list(fit.params.index) for name, fit in own.competing.items()}
    assert names["termination"] == [*results.event.params.index, "latency.drug"]
    assert names["ectopic"] == ["incidence.Intercept", "latency.drug"]


def test_reports_name_every_cause(results):
    frame = results.summary_frame()
    assert list(frame.index.unique("cause")) == NAMES
    assert frame.loc["ectopic"].equals(results.competing["ectopic"].summary_frame())
    for name, condition in CAUSES.items():
        assert prints(results, f"{name!r} is {condition}")
        assert prints(results, f"{results.competing[name].params.iloc[1]:.4f}")
    assert prints(results.standardize("drug", cause="ectopic"), "share with ectopic")
    assert results.predict(NEW, cause="ectopic").name == "ectopic"


def test_entry_is_tested_in_the_model_of_each_cause(results):
    tests = results.test_entry(cause="competing")
    for name in CAUSES:
        assert tests.table.loc[name].equals(results.competing[name].test_entry().table)
        assert tests.table.loc[name].equals(results.test_entry(cause=name).table)
        assert prints(tests, f"{name}: trend")


def test_mistakes_are_refused(results):
    for causes, options, refusal in [
        ({"a": "cause == 2", "b": "cause >= 2"}, {}, ["causes_overlap", "== 2", ">= 2"]),
        ({"a": "cause == 2", "b": "cause == 1"}, {}, ["causes_overlap", "cause == 1"]),
        ({"a": "cause == 2", "b": "cause == 7"}, {}, ["no_events", "cause == 7"]),
        *(({name: "cause == 2"}, {}, ["bad_cause_name"]) for name in ("event", "neither", "")),
        ({}, {}, ["bad_argument"]),
        (CAUSES, {"latency": {"ectopics": "z"}}, ["bad_argument", "'ectopics'", "'ectopic'"]),
    ]:
        with refused(*refusal):
            cm.competing_risks(results.event, causes, **options)
    for causes in (["cause == 2"], {2: "cause == 2"}, {"a": 2}):
        with pytest.raises(TypeError):
            cm.competing_risks(results.event, causes)
    with refused("bad_argument", "'ectopic'", "'stillbirth'"):
        results.predict(NEW, cause="stillbirth")
    with refused("conflicting_arguments"):
        results.predict(NEW, "mean", 20, cause="ectopic")


def curves_of(data, causes=CAUSES, **options):
    return cm.risk_curves(f"{SURV} ~ drug", data, cure_time=20.5, competing=causes, **options)


@pytest.fixture(scope="module")
def curves(data):
    return curves_of(data, groups="family")


def test_curves_of_a_cause_are_those_with_it_as_the_event(data, curves):
    options, times = {"cure_time": 20.5, "groups": "family"}, [10, 20]
    for cause, code in (CAUSES | {"competing": "cause >= 2"}).items():
        formula, others = f"Surv(entry, exit, {code}) ~ drug", f"(cause > 0) & ~({code})"
        expected = cm.risk_curves(formula, data, competing=others, **options)
        assert curves.at(times, cause=cause).equals(expected.at(times))
        assert curves.contrasts(times, cause=cause).equals(expected.contrasts(times))
    ended = cm.risk_curves("Surv(entry, exit, cause > 0) ~ drug", data, **options)
    neither, limits = curves.at(times, cause="neither"), ["risk", "ci_lower", "ci_upper"]
    assert_allclose(neither[["risk", "ci_upper", "ci_lower"]], 1 - ended.at(times)[limits])
    assert_allclose(neither["risk"] + sum(curves.at(times, cause=c)["risk"] for c in NAMES), 1)
    ours, theirs = curves.contrasts(cause="neither").iloc[0], ended.contrasts().iloc[0]
    assert_allclose([ours["estimate"], ours["se"]], [-theirs["estimate"], theirs["se"]])


def test_every_table_counts_each_cause(data, results, curves):
    in_time = data[data["exit"] < 20.5]
    expected = in_time[in_time["cause"] == 3].groupby("drug").size().tolist()
    assert curves.counts["competing.ectopic"].tolist() == expected
    assert curves.table.groupby("group")["competing.ectopic"].sum().tolist() == expected
    assert prints(curves, f"{curves.at(cause='ectopic')['risk'][0]:.3f}")
    for table in (cm.describe(results, "drug").table, cm.flow(results, "drug").table):
        outcomes = table[table["variable"] == "outcome"]
        assert list(outcomes["level"].unique()) == [*NAMES, "cured", "censored"]
        assert outcomes.loc[outcomes["level"] == "ectopic", "n"].tolist() == expected
        assert outcomes["n"].sum() == len(data)


def test_curves_check_their_causes(data):
    with refused("causes_overlap", "cause == 2", "cause >= 2"):
        curves_of(data, CAUSES | {"ectopic": "cause >= 2"})
    with refused("bad_cause_name", "'competing'"):
        curves_of(data, {"competing": "cause == 2"})
    with refused("dropping_biases_risk", "cause == 3"):
        curves_of(data.assign(exit=data["exit"].mask(data["cause"] == 3)))
    curves, warnings = warned(curves_of, data, CAUSES | {"molar": "cause > 3"})
    assert "'molar'" in warnings["competing_never_happens"]
    assert prints(curves, "ectopic")
    with refused("no_events", "'molar'"):
        curves.at(cause="molar")


def test_a_saturated_model_fits_every_share(data):
    results = all_causes(data, "1")
    for cause in [*NAMES, "competing", "neither"]:
        check = results.check_fit(cause=cause, times=[10, 20])
        assert_allclose(check["fitted"], check["observed"], rtol=1e-6)
        assert_allclose(
            check["fitted"], results.predict(data[:1], "risk", [10, 20], cause=cause).T[0]
        )


def test_plots_draw_each_cause(results, curves):
    for source, by in ((results, "drug"), (curves, None)):
        ax = cm.plots.outcomes(source, by)
        assert [t.get_text() for t in ax.get_legend().get_texts()] == ["Event", *CAUSES, "Neither"]
        ectopic = (
            results.standardize(by, cause="ectopic").risks if by else curves.at(cause="ectopic")
        )
        assert_allclose([bar.get_width() for bar in ax.containers[2]], ectopic["risk"])
    ax = cm.plots.fit(results, cause="ectopic")
    assert "ectopic" in ax.get_ylabel()
    expected = results.check_fit(cause="ectopic", times=20.5)[["observed", "fitted"]].iloc[0]
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], expected)
    ax = cm.plots.forest(results, cause="competing")
    words = " ".join(text.get_text() for text in [*ax.texts, *ax.get_yticklabels()])
    assert [name in words for name in ("Event", *CAUSES)] == [False, True, True]
    pyplot.close("all")


def reopened(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return cm.CompetingRisks.load(io.BytesIO(file.getvalue()))


def test_the_names_are_saved(results, curves):
    expected = results.get_prediction(NEW, cause="ectopic").summary_frame()
    for loaded in (reopened(results), reopened(results, remove_data=True)):
        assert_allclose(loaded.get_prediction(NEW, cause="ectopic").summary_frame(), expected)
        assert str(loaded) == str(results)
    assert pickle.loads(pickle.dumps(curves)).at(cause="ectopic").equals(curves.at(cause="ectopic"))


def test_pooling_needs_the_same_causes_in_the_same_order(data, results, curves):
    turned = dict(reversed(CAUSES.items()))
    with refused("tables_differ"):
        cm.pool([results, cm.competing_risks(results.event, turned)])
    with refused("tables_differ"):
        cm.pool(
            [
                curves,
                curves_of(data, dict(zip(turned, CAUSES.values(), strict=True)), groups="family"),
            ]
        )
    pooled = cm.pool([results, results])
    assert list(pooled.competing) == list(CAUSES)
    assert_allclose(pooled.predict(NEW, cause="ectopic"), results.predict(NEW, cause="ectopic"))
    found = cm.pool([curves, curves]).at(cause="ectopic")
    assert_allclose(found[["risk", "se"]], curves.at(cause="ectopic")[["risk", "se"]])


@pytest.mark.slow
def test_clustered_errors_link_all_the_causes_as_a_jackknife_does(data):
    """A cluster's members end in different causes, so the links matter to the sum of the shares."""
    data = data[:900].assign(family=np.arange(900) % 100)
    results = all_causes(data, groups="family")

    def shares(results):
        return [results.predict(NEW, cause=c) for c in ("ectopic", "competing", "neither")]

    each = np.array([shares(all_causes(data[data["family"] != left])) for left in range(100)])
    errors = [results.get_prediction(NEW, cause=c).se for c in ("ectopic", "competing", "neither")]
    assert_allclose(errors, np.sqrt(99 * each.var(axis=0)), rtol=0.06)


@pytest.mark.slow
def test_draws_and_refits_agree_with_the_errors(data):
    results = quietly(all_causes, data, baseline="weibull", groups="family")
    resampled = results.bootstrap(100, rng=0, progress=False)
    for cause in ("ectopic", "competing", "neither"):
        found = results.get_prediction(NEW, times=15, cause=cause)
        errors = np.ravel(found.se)
        assert_allclose(found.draws(400, rng=0).std(axis=0).ravel(), errors, rtol=0.15)
        again = resampled.get_prediction(NEW, times=15, cause=cause)
        assert_allclose(np.ravel(again.se), errors, rtol=0.25)


def test_a_warning_names_its_cause(results):
    causes = CAUSES | {"ectopic": "(cause == 3) & (drug == 0)"}
    assert "'ectopic'" in warned(cm.competing_risks, results.event, causes)[1]["empty_level"]
