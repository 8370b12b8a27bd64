"""An assumed cure, and the measures of a registry, against references and plain quadrature."""

import json
import pickle

import numpy as np
import pytest
from cohorts import DATA, load, quietly, refused, trial
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.integrate import quad

import curemix as cm

CASES = json.loads((DATA / "registry.json").read_text())
CANCER, RATES = load("cancer.csv"), load("life_table.csv")
TABLE, RAISED = (cm.LifeTable(RATES, age="age", smr=smr) for smr in (1, 1.5))
PATIENTS = {"late": [0, 1], "age": [61.3, 78.85], "sex": [0, 1]}
FEW = CANCER[:200]
BY_SEX = RATES.pivot(index="sex", columns="age", values="hazard").to_numpy()
ASKED = {
    "net_survival_at_5": {"which": "survival", "times": 5, "all_cause": False},
    "survival_at_5": {"which": "survival", "times": 5},
    "net time by which 30% die": {"which": "median", "q": 0.3, "all_cause": False},
    "latency median": {"which": "latency median"},
    "time to cure": {"which": "time to cure"},
    "mean to 40": {"which": "mean", "times": 40},
    "life lost to 40": {"which": "life lost", "times": 40},
    "mean to 40, cured_after=3": {"which": "mean", "times": 40, "cured_after": 3},
    "mean to 40, cured_after=5, background with smr=1.5": (
        {"which": "mean", "times": 40, "cured_after": 5, "background": RAISED}
    ),
}


def fitted(data=FEW, **options):
    model = quietly(cm.cureph, "Surv(exit, event) ~ late", data, **{"cure_time": None} | options)
    return quietly(model.fit)


@pytest.fixture(scope="module")
def relative():
    return fitted(CANCER, baseline="weibull", background=TABLE)


@pytest.fixture(scope="module")
def cox():
    return fitted(cure=False)


def population_hazard(age, sex, start, stop):
    """The cumulative hazard, added up year by year."""
    rates = BY_SEX[sex]
    ends = np.append(np.arange(len(rates)), np.inf)
    return rates @ np.diff(np.clip(ends, age + start, age + max(start, stop)))


def area(function, age, start, stop):
    corners = np.arange(1, 130) - age % 1
    corners = corners[(start < corners) & (corners < stop)]
    return quad(function, start, stop, points=corners, limit=400, epsabs=1e-10)[0]


@pytest.mark.parametrize("case", [CASES[0], CASES[5]])
def test_the_reference_values(case, relative):
    res = relative if case["model"]["background"] else fitted(CANCER, baseline="weibull")
    for name in ASKED.keys() & case.keys():
        found = res.get_prediction(case["rows"], **ASKED[name])
        assert_allclose(np.ravel(found.predicted), case[name][0], atol=1e-5, rtol=0)
        assert_allclose(np.ravel(found.se), case[name][1], rtol=1e-4)
    if "expected at 5" in case:
        found = res.get_prediction(case["rows"], "expected", 5).summary_frame()
        for column in "predicted", "ci_lower", "ci_upper":
            assert_allclose(found[column], case["expected at 5"], atol=1e-7)


def test_a_raised_rate_follows_the_fits_own_table_at_any_age(relative):
    asked = {"cured_after": 3.5, "background": RAISED}
    one = {name: values[1] for name, values in PATIENTS.items()}
    net = relative.predict(one, "survival", [2, 3.5], all_cause=False).iloc[0]
    before = [population_hazard(78.85, 1, 0, t) for t in (2, 3.5)]
    survival = (net * np.exp(-np.array(before))).tolist()
    survival.append(survival[1] * np.exp(-1.5 * population_hazard(78.85, 1, 3.5, 9)))
    assert_allclose(relative.predict(one, "survival", [2, 3.5, 9], **asked).iloc[0], survival)
    rate = RATES.query("sex == 1 and age == 87")["hazard"]
    assert_allclose(relative.predict(one, "hazard", 9, **asked).iloc[0], 1.5 * rate)
    assert_allclose(relative.predict(one, "cure", cured_after=3.5), net[3.5])

    # The general population's rates are not raised.
    general = area(lambda t: np.exp(-population_hazard(78.85, 1, 0, t)), 78.85, 0, 90)
    lost, mean = (relative.predict(one, which, **asked) for which in ("life lost", "mean"))
    assert_allclose(lost + mean.to_numpy(), general, rtol=1e-7)


@pytest.mark.parametrize("discount", [0, 0.035])
def test_a_step_curves_lifetime_mean_and_its_error(cox, discount):
    asked = {"cured_after": 5, "background": RAISED, "discount": discount}
    lifetime = cox.get_prediction(PATIENTS, "mean", **asked)
    early = cox.predict(PATIENTS, "mean", 5, discount=discount)[5]
    at_five = cox.get_prediction(PATIENTS, "survival", 5)
    later = [
        area(
            lambda t, a=age, s=sex: (
                np.exp(-1.5 * population_hazard(a, s, 5, t)) / (1 + discount) ** t
            ),
            age,
            5,
            100,
        )
        for age, sex in zip(PATIENTS["age"], PATIENTS["sex"], strict=True)
    ]
    assert_allclose(lifetime.predicted, early + at_five.predicted[5] * later, rtol=1e-7)
    # The two parts are correlated strongly, but not perfectly.
    parts = cox.get_prediction(PATIENTS, "mean", 5, discount=discount).se[5] + at_five.se[5] * later
    assert ((0.9 * parts < lifetime.se) & (lifetime.se < parts)).all()


def test_a_step_curves_median_has_an_error_once_the_life_table_has_taken_over(cox):
    asked = {"cured_after": 5, "background": TABLE}
    found = cox.get_prediction(PATIENTS, "median", q=0.6, **asked).summary_frame()
    late, early = found["predicted"]
    assert early == cox.predict(PATIENTS, "median", q=0.6)[1] < 5 < late
    assert np.isnan(found["se"][1])
    risk = cox.get_prediction(PATIENTS, "risk", late, **asked).summary_frame().iloc[0]
    rate = 0.4 * cox.predict(PATIENTS, "hazard", late, **asked).iloc[0, 0]
    assert_allclose([risk["predicted"], risk["se"] / rate], [0.6, found["se"][0]], rtol=1e-5)
    lower = cox.get_prediction(PATIENTS, "risk", found["ci_upper"][0], **asked).conf_int()[0, 0]
    assert_allclose(lower, 0.6, atol=0.003)


@pytest.mark.parametrize(
    "options", [{"baseline": "weibull"}, {"baseline": "weibull", "mixture": False}, {}]
)
def test_the_times_of_a_population_are_those_of_its_average_curve(options):
    res = quietly(cm.cureph("Surv(exit, event) ~ arm", trial(150), cure_time=None, **options).fit)
    cure = res.standardize(which="cure").risks["cure"][0]
    for which, target in ("latency median", (1 + cure) / 2), ("time to cure", cure / 0.95):
        time, _, lower, upper = res.standardize(which=which).risks.iloc[0, 2:]
        around = res.standardize(which="survival", times=[time - 1e-4, time + 1e-4]).risks
        assert around["survival"][0] > target > around["survival"][1]
        assert lower < time < upper
        # With everyone in one arm, the population is one subject.
        each = res.standardize("arm", which=which).risks.iloc[:, 2:]
        own = res.get_prediction({"arm": [0, 1]}, which).summary_frame()
        assert_allclose(each, own, rtol=1e-5)


@pytest.mark.parametrize("baseline", ["step", "weibull"])
def test_the_time_to_cure_is_zero_if_enough_are_cured_from_the_start(baseline):
    model = cm.cureph("Surv(exit, event) ~ 1", trial(100), cure_time=None, baseline=baseline)
    res = quietly(model.fit)
    q = res.predict(which="cure")[0] - 0.01
    found = res.standardize(which="time to cure", q=q).risks.iloc[0]
    assert found["time to cure"] == found["ci_lower"] == 0 < found["ci_upper"] < 2
    assert res.predict(which="time to cure", q=q, given=2)[0] == 2


def test_tables_name_their_measure_and_are_drawn_and_pickled(relative):
    for which in "latency median", "time to cure", "expected", "life lost":
        times = [5, 10] if which in ("expected", "life lost") else None
        table = relative.standardize("late", which=which, times=times, data=FEW[:20])
        assert np.isfinite(table.risks[[which, "se", "ci_lower", "ci_upper"]]).all(axis=None)
        assert str(pickle.loads(pickle.dumps(table))) == str(table)
        assert_allclose(table.draws(5, rng=0).mean(axis=0), table.risks[which], rtol=0.2)
    assert "life lost" in cm.plots.risk(table).get_ylabel().replace("\n", " ")
    pyplot.close("all")


def test_a_saved_fit_needs_the_life_tables_columns(cox):
    asked = {"which": "mean", "cured_after": 5, "background": TABLE}
    saved = pickle.loads(pickle.dumps(cox))
    with refused("life_table_columns", "age", "keep="):
        saved.standardize("late", **asked)
    assert_allclose(saved.predict(PATIENTS, **asked), cox.predict(PATIENTS, **asked))


@pytest.mark.parametrize(
    ("code", "asked"),
    [
        ("needs_life_table", {"which": "mean", "cured_after": 5}),
        ("needs_life_table", {"which": "life lost"}),
        ("no_effect_alone", {"which": "mean", "background": TABLE}),
        ("beyond_follow_up", {"which": "mean", "cured_after": 20, "background": TABLE}),
        ("beyond_follow_up", {"which": "life lost", "times": 40, "background": TABLE}),
        ("needs_cure", {"which": "time to cure"}),
        ("conflicting_arguments", {"which": "life lost", "all_cause": False}),
    ],
)
def test_questions_that_cannot_be_answered(cox, code, asked):
    with refused(code):
        cox.predict(PATIENTS, **asked)


def test_a_life_table_in_years_is_refused_for_times_in_months():
    with refused("life_table_unit", "units_per_year"):
        fitted(FEW.eval("exit = 12 * exit"), cure=False).predict(
            PATIENTS, "mean", cured_after=60, background=TABLE
        )
    three_years = FEW.eval("event = event * (exit < 3)").assign(exit=12 * FEW["exit"].clip(upper=3))
    with refused("life_table_unit", 105):
        fitted(three_years, cure=False).predict(PATIENTS, "mean", cured_after=24, background=TABLE)
