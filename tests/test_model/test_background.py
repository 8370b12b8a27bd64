"""Background mortality and life tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import numbers_in, refused, warned
from numpy.testing import assert_allclose

import curemix as cm

pytestmark = pytest.mark.filterwarnings(r"ignore:.*\[cure_not_shown\]")
FORMULA = "Surv(months, died) ~ treated"
CELLS = pd.MultiIndex.from_product(
    [range(40, 100), range(2000, 2011), ["F", "M"]], names=["age", "year", "sex"]
)


def yearly_hazard(age, year, sex):
    return np.exp(
        0.09 * np.minimum(age // 1, 99) - 10 - 0.02 * (np.minimum(year // 1, 2010) - 2000)
    ) * (1 + (sex == "M"))


RATES = CELLS.to_frame(index=False).assign(hazard=lambda t: yearly_hazard(t.age, t.year, t.sex))
OPTIONS = {"age": "age", "year": "year", "units_per_year": 12}


@pytest.fixture(scope="module")
def patients():
    rng, n = np.random.default_rng(0), 1500
    data = pd.DataFrame({"age": rng.uniform(50, 80, n), "year": rng.uniform(2000, 2005, n)})
    data = data.assign(sex=rng.choice(["F", "M"], n), treated=rng.integers(0, 2, n))
    years = np.arange(0.5, 180)[:, None] / 12
    other = yearly_hazard(
        *(data[c].to_numpy() + years for c in ("age", "year")), data["sex"].to_numpy()
    )
    death = ((other / 12).cumsum(axis=0) < rng.exponential(size=n)).sum(axis=0) + rng.random(n)
    of_disease = np.where(
        rng.random(n) < 0.6 - 0.2 * data["treated"], 20 * rng.weibull(1.4, n), np.inf
    )
    return data.assign(months=np.minimum(death, of_disease).clip(max=180)).eval(
        "died = months < 180"
    )


def fit(data, background, **options):
    options = {"cure_time": None, "baseline": "weibull"} | options
    return cm.cureph(FORMULA, data, background=background, **options).fit()


def test_a_life_table_is_the_column_of_hazards_at_exit(patients):
    at_exit = patients[["age", "year"]].add(patients["months"] / 12, axis=0)
    column = 1.5 * yearly_hazard(at_exit["age"], at_exit["year"], patients["sex"]) / 12
    with_qx = (
        RATES.assign(qx=-np.expm1(-RATES["hazard"]))
        .drop(columns="hazard")
        .sample(frac=1, random_state=0)
    )
    for rates in (RATES, with_qx):
        res = fit(patients, cm.LifeTable(rates, smr=1.5, **OPTIONS))
        assert_allclose(res.params, fit(patients, column).params, rtol=1e-6)


def test_all_cause_measures_against_a_sum_over_time(patients):
    res = pickle.loads(pickle.dumps(fit(patients, cm.LifeTable(RATES, **OPTIONS))))
    assert_allclose(res.standardize("treated", which="cure").risks["cure"], [0.4, 0.6], atol=0.05)
    new, grid = patients[:3], np.arange(0.01, 480, 0.02)
    ages, years = (new[[c]].to_numpy() + grid / 12 for c in ("age", "year"))
    other = yearly_hazard(ages, years, new[["sex"]].to_numpy()) / 12
    alive = res.predict(new, "survival", grid, all_cause=False).to_numpy() * np.exp(
        -0.02 * (other.cumsum(axis=1) - other / 2)
    )
    assert_allclose(res.predict(new, "survival", grid[5000]).squeeze(), alive[:, 5000], rtol=1e-4)
    mean = res.get_prediction(new, "mean", 480, discount=0.003)
    assert_allclose(mean.predicted[480], 0.02 * alive @ 1.003**-grid, rtol=1e-4)
    assert_allclose(mean.draws(800, rng=0).std(axis=0), mean.se[480], rtol=0.1)
    excess = res.predict(new, "hazard", grid[900], all_cause=False).squeeze()
    assert_allclose(
        res.predict(new, "hazard", grid[900]).squeeze(), excess + other[:, 900], rtol=1e-6
    )

    adjusted = res.standardize("treated", which="mean", times=480)
    wanted = res.predict(patients.assign(treated=1), "mean", 480).mean()
    assert_allclose(adjusted.risks["mean"][1], wanted)
    assert "(all-cause survival)" in str(adjusted)
    assert "(relative survival)" in str(res.standardize("treated"))
    assert "relative survival" in str(res.summary())
    assert "relative survival" in cm.results_table({"One": res}, "treated").notes[1]
    checked = res.check_fit("treated", times=[24, 170])
    assert (checked["difference"].abs() < 2 * checked["se"]).all()


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ({"sex": "f"}, ["no_rate_for_subject", "0, 1", "'sex': 'f'"]),
        ({"age": 30}, ["no_rate_for_subject", "'age': 30", 40]),
        ({"year": 1999}, ["no_rate_for_subject", 1999, 2000]),
        ({"months": lambda d: d["months"] * 30}, ["life_table_unit", 125, "units_per_year=12"]),
    ],
)
def test_subjects_who_do_not_suit_the_table(patients, change, refusal):
    with refused(*refusal):
        fit(patients.assign(**change), cm.LifeTable(RATES, **OPTIONS))


def test_wrong_rates_and_options(patients):
    for rates, refusal in [
        (RATES.eval("hazard = 1000 * hazard"), ["bad_rates", "'hazard'", "0, 1, 2"]),
        (RATES[1:], ["bad_rates", "'age', 'year', 'sex'"]),
        (RATES.drop(columns="year"), ["life_table_years", "'year'"]),
    ]:
        with refused(*refusal):
            cm.LifeTable(rates, **OPTIONS)
    column = np.full(len(patients), 0.001)
    with refused("background_unit"):
        fit(patients, 1000 * column)
    with refused("needs_smooth_baseline", "background="):
        fit(patients, column, baseline="step")
    res = fit(patients, column)
    for call in (res.check_fit, lambda: res.predict(times=5, all_cause=True)):
        with refused("needs_life_table"):
            call()
    with refused("background_with_competing"):
        cm.competing_risks(res, "months == 180")


def test_a_missing_age_is_counted(patients):
    res = fit(
        patients.assign(age=patients["age"].mask(patients.index < 7)),
        cm.LifeTable(RATES, **OPTIONS),
    )
    assert res.counts["dropped_missing"] == 7


def test_a_spline_that_falls_to_the_background_says_so():
    rng = np.random.default_rng(1)
    relapse = np.where(rng.random(500) < 0.4, np.inf, 1.5 * rng.weibull(1.5, 500))
    time = np.minimum(relapse, rng.exponential(50, 500))
    data = pd.DataFrame({"time": time.clip(max=10), "dead": time < 10, "rate": 0.025})
    options = {"cure_time": None, "cure": False, "baseline": "spline", "background": "rate"}
    model = cm.cureph("Surv(time, dead) ~ z", data.assign(z=rng.random(500)), **options)
    with pytest.warns(cm.exceptions.ConvergenceWarning) as caught:
        results = model.fit()
    assert [warning.message.code for warning in caught] == ["spline_hazard_reaches_zero"]
    assert not results.converged


def test_a_life_table_that_is_empty_or_has_a_stray_column():
    rates = pd.DataFrame({"age": range(100), "hazard": 0.01, "Remarks": "none"})
    with refused("bad_rates"):
        cm.LifeTable(rates[:0], age="age")
    data = pd.DataFrame({"time": [1, 2], "dead": 1, "age": 50})
    options = {"baseline": "weibull", "background": cm.LifeTable(rates, age="age")}
    with refused("life_table_columns", "'Remarks'"):
        cm.cureph("Surv(time, dead) ~ 1", data, cure_time=None, **options)


def test_units_that_would_be_misread(patients):
    with refused("bad_rates", "qx"):
        cm.LifeTable(pd.DataFrame({"age": range(0, 100, 5), "qx": 0.05}), age="age")
    words = warned(fit, patients, cm.LifeTable(RATES, **OPTIONS | {"units_per_year": 365.25}))[1]
    assert words.keys() - {"cure_not_shown"} == {"short_follow_up_in_years"}
    assert round(180 / 365.25, 3) in numbers_in(words["short_follow_up_in_years"])
    table = cm.LifeTable(RATES, **OPTIONS)
    with refused("dates_not_times", "'year'"):
        fit(patients.assign(year=pd.Timestamp("2005")), table)
    with refused("yearly_discount", "discount=0.035"):
        fit(patients, table).predict(patients[:1], "mean", 60, discount=0.035)
    with refused("tables_differ", "background"):
        cm.pool([fit(patients, table), fit(patients, cm.LifeTable(RATES, smr=1.1, **OPTIONS))])


@pytest.mark.slow
def test_the_source_population_includes_those_who_died_of_other_causes_before_entry():
    rng, n = np.random.default_rng(2), 20_000
    rates = pd.DataFrame({"age": [0, 80, 95], "hazard": [0.005, 0.2, 0.2]})
    is_old = rng.random(n) < 0.5
    other = rng.exponential(1 / np.where(is_old, 0.2, 0.005))
    is_cured = rng.random(n) < np.where(is_old, 0.3, 0.8)
    death = np.minimum(other, np.where(is_cured, np.inf, 4 * rng.weibull(1.5, n)))
    source = pd.DataFrame({"entry": rng.uniform(0, 6, n), "years": death.clip(max=20)})
    source = source.assign(
        died=death < 20, old=is_old, age=np.where(is_old, 80, 40), treated=rng.integers(0, 2, n)
    )
    seen, formula = source.query("entry < years"), "Surv(entry, years, died) ~ treated + old"
    options = {"cure_time": None, "baseline": "weibull", "latency": "1"}
    res = cm.cureph(formula, seen, background=cm.LifeTable(rates, age="age"), **options).fit()

    alive = res.standardize("treated", which="survival", times=10, all_cause=True)
    assert_allclose(alive.risks["survival"], (death > 10).mean(), atol=0.015)
    cured = res.standardize("treated", which="cure")
    assert_allclose(cured.risks["cure"], is_cured.mean(), atol=0.02)
    assert res.check_fit(times=10)["fitted"][0] == pytest.approx((death <= 10).mean(), abs=0.015)

    # A column gives the hazard at exit alone, so it cannot restore them.
    at_exit = np.where(seen["old"], 0.2, 0.005)
    from_column = cm.cureph(formula, seen, background=at_exit, **options).fit()
    with refused("needs_life_table", "population='sample'"):
        from_column.standardize("treated", which="cure")
    assert from_column.standardize("treated", population="sample").risks["risk"].between(0, 1).all()
    after_all_entries = cm.cureph(formula, seen, background=at_exit, start_time=6, **options).fit()
    assert after_all_entries.standardize("treated").risks["risk"].between(0, 1).all()


def test_split_rows_clusters_and_pooling_leave_the_all_cause_numbers_as_they_are(patients):
    rng = np.random.default_rng(3)
    whole = patients[:400].assign(id=range(400), family=np.arange(400) // 2)
    whole = whole.assign(entry=rng.uniform(0, 20, 400)).query("entry < months")
    middle = (whole["entry"] + whole["months"]) / 2
    split = pd.concat([whole.assign(months=middle, died=False), whole.assign(entry=middle)])
    options = {"cure_time": None, "baseline": "weibull", "groups": "family"}
    options["background"] = cm.LifeTable(RATES, **OPTIONS)
    formula = "Surv(entry, months, died) ~ treated"
    plain = cm.cureph(formula, whole, **options).fit()
    in_pieces = cm.cureph(formula, split.reset_index(drop=True), id="id", **options).fit()

    def numbers(results):
        means = results.standardize("treated", which="mean", times=100, all_cause=True).risks
        table = cm.results_table({"One": results}, "treated").table
        return [*means["mean"], *means["se"], *table["estimate"]]

    for results in (in_pieces, cm.pool([in_pieces, in_pieces])):
        assert_allclose(numbers(results), numbers(plain), rtol=1e-5)


def test_what_is_about_the_disease_stays_net(patients):
    res, new = fit(patients, cm.LifeTable(RATES, **OPTIONS)), patients[:2]
    for asked in ({}, {"which": "cure"}, {"which": "latency", "times": 30}):
        assert res.predict(new, **asked).equals(res.predict(new, all_cause=False, **asked))
    assert_allclose(res.model.predict(res.params, new, "mean", 99), res.predict(new, "mean", 99))
    for all_cause in (None, False):
        asked = {"measures": ["mean", "cure"], "time": 400, "all_cause": all_cause}
        table = cm.results_table({"One": res}, "treated", **asked)
        means = res.standardize("treated", which="mean", times=400, all_cause=all_cause).risks
        assert_allclose(table.table["estimate"][::2], means["mean"])
        assert ("are all-cause" in table.notes[1]) == (all_cause is None)


def test_a_column_of_hazards_gives_net_survival_only_when_asked(patients):
    res = fit(patients, np.full(len(patients), 0.001))
    with refused("needs_life_table", "all_cause=False"):
        res.predict(patients[:1], "mean", 600)
    cured = res.predict(patients[:1], "cure").item()
    assert_allclose(res.predict(patients[:1], "survival", 600, all_cause=False), cured)


@pytest.mark.parametrize("code", ["age >= 70", "age / 10", "sex == 'F'", "year > 2002"])
def test_what_follows_from_the_life_table_cannot_be_set(patients, code):
    data = patients.assign(x=1.0 * patients.eval(code))
    options = {"cure_time": None, "baseline": "weibull", "latency": "1"}
    options["background"] = cm.LifeTable(RATES, **OPTIONS)
    res = cm.cureph(f"{FORMULA} + x", data, **options).fit()
    asked = {"which": "survival", "times": 60, "values": [data["x"].min(), data["x"].max()]}
    with refused("set_by_life_table", "by='x'"):
        res.standardize("x", **asked)
    assert len(res.standardize("x", all_cause=False, **asked).risks) == 2
    assert len(res.standardize("treated", which="survival", times=60, by="x").risks) >= 4


def test_a_yearly_discount_is_refused_on_months_without_a_life_table(patients):
    res = fit(patients, None, cure=False)
    with refused("yearly_discount", "1.035 ** (1 / 12) - 1"):
        res.predict(patients[:1], "mean", 120, discount=0.035)
    monthly = res.predict(patients[:1], "mean", 120, discount=1.035 ** (1 / 12) - 1)
    in_years = fit(patients.eval("months = months / 12"), None, cure=False)
    assert_allclose(monthly / 12, in_years.predict(patients[:1], "mean", 10, discount=0.035), 1e-6)
