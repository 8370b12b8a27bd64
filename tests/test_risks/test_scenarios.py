"""Setting an exposure that, in the data, starts and stops."""

import numpy as np
import pytest
from cohorts import RATES, fit, pregnancies, prints, refused, trial
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm

OPTIONS = {"cure_time": 140, "latency": "1", "id": "id"}


@pytest.fixture(scope="module")
def courses():
    """Half of the women take a harmless drug for two weeks."""
    data, rng = pregnancies(4000), np.random.default_rng(0)
    data["start"] = np.where(data["drug"], rng.integers(21, 130, len(data)), np.nan)
    rows = cm.split_at_exposure(data.eval("stop = start + 14"), start="start", stop="stop")
    return rows.assign(past=1 * (rows["entry"] >= rows["stop"])).reset_index(drop=True)


def test_a_brief_exposure_is_held_throughout_only_if_that_is_meant(courses):
    res = fit(courses, "exposed", **OPTIONS)
    for ask in (res.standardize, lambda name: cm.results_table({"One": res}, name)):
        with refused("exposure_held_too_long", 14, "during=(0, None)"):
            ask("exposed")
    throughout = res.standardize("exposed", during=(0, None))
    assert_allclose(throughout.risks["risk"], res.predict({"exposed": [0, 1]}))
    assert "exposure_held_too_long" in throughout.risks.attrs["codes"]
    assert all(prints(throughout, note) for note in throughout.risks.attrs["notes"])
    brief = res.standardize("exposed", during=(56, 70))
    assert "exposure_held_too_long" not in brief.risks.attrs["codes"]


def test_a_window_without_events_is_refused(courses):
    with refused("no_events_in_window", "during=(10, 30)"):
        fit(courses, "exposed", **OPTIONS).standardize("exposed", during=(10, 30))


def test_another_changing_column_is_held_only_if_that_is_meant(courses):
    res, asked = fit(courses, "exposed + past + z", **OPTIONS), {"during": (56, 70)}
    with refused("other_columns_change", "held=['past']"):
        res.standardize("exposed", **asked)
    with refused("variable_not_in_model", "'pasts'", "'past'"):
        res.standardize("exposed", held="pasts", **asked)
    found = res.standardize("exposed", held=["past"], population="sample", **asked)
    first_rows = courses.drop_duplicates("id").assign(exposed=0)
    assert_allclose(found.risks["risk"][0], res.predict(first_rows).mean())

    fits = {"Adjusted": res, "Crude": fit(courses, "exposed", **OPTIONS)}
    table = cm.results_table(fits, "exposed", held="past", measures="risk", **asked).table
    assert_allclose(
        table["estimate"][:2], res.standardize("exposed", held="past", **asked).risks["risk"]
    )


def test_the_shares_of_outcomes_take_a_window(courses):
    is_other = (courses["event"] == 1) & (courses["id"] % 3 == 0)
    rows = courses.assign(other=is_other, event=courses["event"] * ~is_other)
    both = cm.competing_risks(fit(rows, "exposed", **OPTIONS), "other")
    bars = cm.plots.outcomes(both, "exposed", during=(56, 70)).patches[:2]
    pyplot.close("all")
    wanted = both.standardize("exposed", during=(56, 70)).risks["risk"]
    assert_allclose([bar.get_width() for bar in bars], wanted)
    only_other = cm.competing_risks(fit(rows, "z", **OPTIONS), "other", incidence="exposed")
    with refused("exposure_held_too_long"):
        only_other.standardize("exposed")


def test_removing_the_data_lifts_no_refusal(courses):
    res, first_rows = fit(courses, "exposed + past", **OPTIONS), courses.drop_duplicates("id")
    asked = {"data": first_rows, "during": (56, 70), "held": "past"}
    wanted = res.standardize("exposed", **asked).risks["risk"]
    res.remove_data()
    assert_allclose(res.standardize("exposed", **asked).risks["risk"], wanted)
    for argument, code in {"during": "data_removed", "held": "other_columns_change"}.items():
        with refused(code, f"{argument}="):
            res.standardize("exposed", **asked | {argument: None})

    patients = trial(400, other_deaths=True).eval("old = age > 65")
    options = {"baseline": "weibull", "background": cm.LifeTable(RATES, age="age")}
    res = cm.cureph("Surv(exit, event) ~ old", patients, cure_time=None, **options).fit()
    res.remove_data()
    with refused("set_by_life_table", "'old'", "'age'"):
        res.standardize("old", times=5, data=patients)


def course(start, stop, value=1):
    return {0: 0, start: value, stop: 0}


def test_values_and_during_are_shorthand_for_scenarios(courses):
    res = fit(courses, "exposed + z", **OPTIONS)
    windows = {"early": (42, 56), "late": (70, 84)}
    scenarios = {name: {"exposed": course(*window)} for name, window in windows.items()}
    found = res.standardize(scenarios={"never": {"exposed": 0}} | scenarios)
    assert found.risks["level"].tolist() == ["never", "early", "late"]
    for name, window in windows.items():
        wanted = res.standardize("exposed", during=window).contrasts.select_dtypes(float)
        own = found.contrasts[found.contrasts["level"] == name]
        assert_allclose(own.select_dtypes(float), wanted, rtol=1e-7)
    assert prints(found, "exposed is 0 from time 0 to 42, then 1 from time 42 to 56")
    labels = [label.get_text() for label in cm.plots.risk(found).get_xticklabels()]
    pyplot.close("all")
    assert labels == ["never", "early", "late"]


def test_a_path_of_two_columns_is_a_product_over_its_pieces(courses):
    res, woman = fit(courses, "exposed + past + z", **OPTIONS), {"z": [0.5]}
    scenarios = {
        "a course": {"past": {70: 1, 0: 0}, "exposed": course(56, 70)},
        "never": {"exposed": 0, "past": 0},
    }
    found = res.standardize(scenarios=scenarios, data=woman, reference="never")
    pieces = [(0, 0, None, 56), (1, 0, 56, 70), (0, 1, 70, 140)]
    free = [
        res.predict(woman | {"exposed": [now], "past": [past]}, "survival", stop, start).squeeze()
        for now, past, start, stop in pieces
    ]
    assert_allclose(found.risks["risk"][0], 1 - np.prod(free))
    assert set(found.contrasts["reference"]) == {"never"}


def test_a_column_that_a_scenario_leaves_out_stays_as_it_is():
    data = pregnancies(500)
    res = fit(data, "drug + z", cure_time=140)
    found = res.standardize(scenarios={"as they are": {}, "nobody": {"drug": 0}}).risks
    assert_allclose(found["se"][0], res.standardize().risks["se"][0])
    assert_allclose(found["risk"][1], res.standardize("drug").risks["risk"][0])
    rows = data.assign(drug=data["drug"].mask(data.index < 7))
    assert res.standardize(scenarios={"nobody": {"drug": 0}, "own": {}}, data=rows).n_dropped == 7


def test_scenarios_have_the_guards_of_their_shorthand(courses):
    res, never = fit(courses, "exposed + past", **OPTIONS), {"exposed": 0, "past": 0}
    for code, changes in [
        ("exposure_held_too_long", {"exposed": 1}),
        ("exposure_held_too_long", {"exposed": 0.5}),
        ("no_events_in_window", {"exposed": course(10, 30)}),
        ("after_cure_time", {"exposed": course(150, 160)}),
        ("variable_not_in_model", {"z": 1}),
        ("bad_argument", {"exposed": {56: 1, 70: 0}}),
        ("bad_argument", {"exposed": {0: 0, -1: 1}}),
        ("bad_argument", {"exposed": [0, 1]}),
        ("bad_argument", {"exposed": {0: np.nan}}),
    ]:
        with refused(code):
            res.standardize(scenarios={"never": never, "other": never | changes})
    with refused("other_columns_change", "'past'"):
        res.standardize(scenarios={"never": never, "other": {"exposed": course(56, 70)}})
    meant = res.standardize(scenarios={"never": never, "always": never | {"exposed": {0: 1}}})
    assert "exposure_held_too_long" in meant.risks.attrs["codes"]
    for asked in ({"variable": "exposed"}, {"during": (56, 70)}, {"by": "past"}):
        with refused("conflicting_arguments"):
            res.standardize(scenarios={"never": never}, **asked)
    for scenarios in ({}, {"exposed": 1}, [never]):
        with refused("bad_argument", "scenarios"):
            res.standardize(scenarios=scenarios)
