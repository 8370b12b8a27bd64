"""Life tables as statistics offices publish them, and those that would mislead."""

import numpy as np
import pandas as pd
import pytest
from cohorts import RATES, refused, trial
from numpy.testing import assert_allclose

import curemix as cm

PATIENTS = trial(400, other_deaths=True).assign(sex="F", diagnosed=2005.5)
HAZARD, QX = RATES["hazard"], -np.expm1(-RATES["hazard"])


def fit(background, data=PATIENTS, terms="arm"):
    options = {"cure_time": None, "baseline": "weibull", "background": background}
    return cm.cureph(f"Surv(exit, event) ~ {terms}", data, **options).fit()


def other_mortality(rates, age=80, years=25, **options):
    """The cumulative background hazard, read from the gap between net and all-cause survival."""
    res, patient = fit(cm.LifeTable(rates, age="age", **options)), PATIENTS[:1].assign(age=age)
    net, both = (res.predict(patient, "survival", years, all_cause=a) for a in (False, True))
    return np.log(net / both).to_numpy().item()


LAYOUTS = {
    "capitals and an open age": pd.DataFrame(
        {"Year": 2000, "Age": [*map(str, range(110)), "110+"], "mx": HAZARD, "qx": QX, "ax": 0.5}
    ).assign(lx=np.linspace(1e5, 0, 111), dx=1, Lx=2, Tx=3, ex=4),
    "ranges": pd.DataFrame(
        {"AGE": ["Under 1", *(f"{a}\N{EN DASH}{a + 1}" for a in range(1, 110)), "110 and over"]}
    ).assign(Rate=HAZARD),
    "saved with its index": RATES.reset_index(names="Unnamed: 0"),
    "brackets": pd.DataFrame({"x": range(111), "q(x)": QX, "l(x)": np.arange(111), "Sex": "F"}),
    "dots": RATES.assign(hazard=HAZARD.map(repr).where(RATES["age"] < 107, ".")),
    "blanks and zeros": RATES.assign(hazard=[*HAZARD[:106], np.nan, 6, 0, 0, np.nan]),
    "Eurostat's ages": pd.DataFrame(
        {"Age (years)": ["Y_LT1", *(f"Y{age}" for age in range(1, 110)), "Y_GE110"], "mx": HAZARD}
    ),
    "Stata's popmort": pd.DataFrame({"_age": range(111), "_year": 2000, "prob": 1 - QX}),
    "a spreadsheet's margins": RATES.assign(**{"sex ": "F", "Unnamed: 3": np.nan}).reindex(
        range(113)
    ),
    "closed by 1": pd.DataFrame({"age": range(111), "qx": [*QX[:110], 1]})[::-1],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_published_layout_gives_the_sum_of_its_rates(layout):
    assert_allclose(other_mortality(LAYOUTS[layout]), HAZARD[80:105].sum())


def test_periods_of_years_are_read_by_their_start():
    periods = [RATES.assign(Year="2000-2009"), RATES.assign(Year="2010-2019", hazard=HAZARD / 2)]
    found = other_mortality(pd.concat(periods), years=6, year="diagnosed")
    assert_allclose(found, HAZARD[80:86] @ [1, 1, 1, 1, 0.75, 0.5])
    with refused("life_table_years", "year="):
        cm.LifeTable(pd.concat(periods), age="age")


def test_the_last_rate_carries_on_only_from_95():
    assert_allclose(other_mortality(RATES[:96], 94, 5), HAZARD[94] + 4 * HAZARD[95])
    closed = pd.DataFrame({"age": range(96), "qx": [*QX[:95], 1]})
    for rates in (RATES[:95], closed):
        assert_allclose(other_mortality(rates, 90, 5), HAZARD[90:95].sum())
        with refused("life_table_too_short", 94, 95):
            other_mortality(rates, 90, 5.1)
    with refused("life_table_too_short", 60):
        fit(cm.LifeTable(RATES[:61], age="age"))


@pytest.mark.parametrize(
    ("rates", "refusal"),
    [
        (RATES.eval("hazard = hazard / 365.25"), ["life_table_unit", 365.25]),
        (RATES.eval("hazard = hazard / 12")[:61], ["life_table_unit", 60]),
        (
            RATES.rename(columns={"hazard": "Female"}).eval("Male = 1.4 * Female"),
            ["life_table_columns", "melt"],
        ),
        (RATES.assign(hazard=HAZARD.mask(RATES["age"] == 40)), ["bad_rates", "row 40"]),
        (
            RATES.assign(hazard=HAZARD.map(repr).str.replace(".", ",")),
            ["text_not_numbers", "decimal="],
        ),
        (RATES.assign(survivors=np.arange(111)), ["bad_rates", "'survivors'"]),
    ],
)
def test_rates_that_would_mislead_are_refused(rates, refusal):
    with refused(*refusal):
        cm.LifeTable(rates, age="age")


@pytest.mark.parametrize("units_per_year", [12, 52])
def test_yearly_hazards_beside_other_times_are_refused(units_per_year):
    data = PATIENTS.eval("b = exp(0.09 * (age + exit) - 10)")
    finer = data.assign(exit=units_per_year * data["exit"])
    with refused("background_unit", "background="):
        fit("b", finer)
    assert_allclose(fit(data["b"] / units_per_year, finer).params, fit("b", data).params, 1e-5)


def test_fits_with_other_life_tables_are_not_compared_or_pooled():
    table, raised = (cm.LifeTable(RATES.assign(hazard=k * HAZARD), age="age") for k in (1, 1.5))
    full = fit(table)
    assert full.compare_lr_test(fit(cm.LifeTable(RATES, age="age"), terms="1"))[2] == 2
    with refused("fits_not_comparable", "background"):
        full.compare_lr_test(fit(raised, terms="1"))
    with refused("tables_differ", "background"):
        cm.pool([full, fit(raised)])


def test_an_age_that_one_sex_lacks_is_named():
    rates = pd.concat([RATES.assign(sex="F"), RATES[:-1].assign(sex="M")])
    with refused("bad_rates", 110):
        cm.LifeTable(rates, age="age")
