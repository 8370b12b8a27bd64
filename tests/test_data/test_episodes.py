"""Splitting follow-up where an exposure starts or stops."""

import numpy as np
import pandas as pd
import pytest
from cohorts import refused
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import curemix as cm
from curemix import split_at_exposure

NAN = np.nan
CONVERT = "gestational_weeks"
OWN_ROWS = {"start": "start", "stop": "stop"}
WINDOW = {"outcome": ["event", "last_seen"], "censored": {"event": 0, "last_seen": None}}


def cohort(**changes):
    columns = {
        "entry": [5, 6, 7],
        "exit": [12, 40, 15],
        "event": [1, 0, 1],
        "start": [8, -3, NAN],
        "stop": [NAN, 10, NAN],
    }
    return pd.DataFrame(columns, index=list("abc")).assign(**changes)


def rows(pieces, *more):
    return pieces[["entry", "exit", "event", "exposed", *more]].to_numpy(dtype=float)


def test_a_case_worked_by_hand():
    pieces = split_at_exposure(cohort(), **OWN_ROWS, lag=1, carryover=2)
    expected = cohort().loc[list("aabbc")]
    expected = expected.assign(entry=[5, 9, 6, 12, 7], exit=[9, 12, 12, 40, 15])
    expected = expected.assign(event=[0, 1, 0, 0, 1], id=[0, 0, 1, 1, 2], exposed=[0, 1, 1, 0, 0])
    assert_frame_equal(pieces, expected)


def test_without_a_stop_column_exposure_is_for_good():
    pieces = split_at_exposure(cohort(), start="start", lag=0.5)
    expected = [[5, 8.5, 0, 0], [8.5, 12, 1, 1], [6, 40, 0, 1], [7, 15, 1, 0]]
    assert_array_equal(rows(pieces), expected)


def random_prescriptions(rng, n):
    start = rng.integers(-15, 60, 3 * n)
    stop = np.where(rng.random(3 * n) < 0.1, NAN, start + rng.integers(0, 12, 3 * n))
    return pd.DataFrame({"id": rng.integers(0, n, 3 * n), "start": start, "stop": stop})


def days_covered(prescription, lag, carryover):
    stop = 99 if np.isnan(prescription.stop) else int(prescription.stop) + carryover
    return set(range(prescription.start + lag + 1, stop + 1))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("unit", "dtype"), [(1, float), (7, float), (7, np.float32)])
def test_two_drugs_equal_a_day_by_day_expansion(seed, unit, dtype):
    rng, n = np.random.default_rng(seed), 40
    entry = rng.integers(0, 20, n)
    days = pd.DataFrame({"id": rng.permutation(n), "entry": entry})
    days = days.assign(exit=entry + rng.integers(1, 35, n), event=rng.integers(0, 2, n))
    followed = {w.id: set(range(w.entry + 1, w.exit + 1)) for w in days.itertuples()}

    def scaled(frame, *columns):
        return frame.assign(**{column: (frame[column] / unit).astype(dtype) for column in columns})

    pieces, on_drug = scaled(days, "entry", "exit"), {}
    for drug in "ab":
        periods, (lag, carryover) = random_prescriptions(rng, n), rng.integers(0, 5, 2)
        shifts = {"lag": lag / unit, "carryover": carryover / unit}
        table = scaled(periods, "start", "stop").fillna({"stop": np.inf})
        pieces = split_at_exposure(pieces, table, **OWN_ROWS, id="id", name=drug, **shifts)
        covered = [(p.id, days_covered(p, lag, carryover)) for p in periods.itertuples()]
        on_drug[drug] = {(who, day) for who, span in covered for day in span}
        ignored = pieces.attrs["ignored"][drug]
        assert ignored["no_length"] == sum(not span for _, span in covered)
        outside = [who for who, span in covered if span and not span & followed[who]]
        assert ignored["outside_follow_up"] == len(outside)

    expected = []
    for woman in days.itertuples():
        for day in sorted(followed[woman.id]):
            state = [woman.id, *((woman.id, day) in on_drug[drug] for drug in "ab")]
            event = woman.event if day == woman.exit else 0
            if expected and expected[-1][:3] == state:
                expected[-1][4:] = day, event
            else:
                expected.append([*state, day - 1, day, event])
    found = pieces[["id", "a", "b", "entry", "exit", "event"]] * [1, 1, 1, unit, unit, 1]
    assert_allclose(found, expected, atol=1e-9 if dtype is float else 1e-4)
    assert list(pieces.attrs["ignored"]) == ["a", "b"]
    assert pieces["entry"].dtype == dtype


def test_rounding_at_time_zero_makes_no_piece():
    data = cohort(entry=0.0, start=-0.3, stop=NAN)
    assert split_at_exposure(data, **OWN_ROWS, lag=0.1 + 0.2)["exposed"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("id", [None, "pregnancy"])
def test_a_second_split_remembers_the_subjects(id):
    data = cohort(pregnancy=[7, 8, 9], other=[10, 50, 9])
    first = split_at_exposure(data, **OWN_ROWS, id=id)
    second = split_at_exposure(first, start="other", name="second")
    assert list(second.columns) == [*first.columns, "second"]
    assert second.groupby(id or "id").size().tolist() == [3, 2, 2]
    assert second["second"].tolist() == [0, 0, 1, 0, 0, 0, 1]
    assert second.attrs["ignored"]["second"]["outside_follow_up"] == 1
    assert list(first.attrs["ignored"]) == ["exposed"]


def test_gaps_between_a_subjects_rows_stay_gaps():
    data = pd.DataFrame({"id": "x", "entry": [10, 2], "exit": [14, 6], "event": [1, 0]})
    periods = pd.DataFrame({"id": "x", "start": [4, 8, 12], "stop": [7, 10, 13]})
    pieces = split_at_exposure(data, periods, **OWN_ROWS, id="id")
    expected = [[10, 12, 0, 0], [12, 13, 0, 1], [13, 14, 1, 0], [2, 4, 0, 0], [4, 6, 0, 1]]
    assert_array_equal(rows(pieces), expected)
    assert pieces.attrs["ignored"]["exposed"]["outside_follow_up"] == 1


@pytest.mark.parametrize(
    ("values", "dtype", "censored", "written"),
    [
        *(([1, 0, 1], dtype, 0, 0) for dtype in ("int8", "Int64", "float32", object, "category")),
        *(([True, False, True], dtype, 0, False) for dtype in (bool, "boolean", object)),
        *((["loss", "birth", "loss"], t, "on", "on") for t in (object, "string", "category")),
        ([1, 0, 1], "int64", False, 0),
    ],
)
def test_outcomes_keep_their_type(values, dtype, censored, written):
    data = cohort(event=pd.Series(values, index=list("abc"), dtype=dtype))
    event = split_at_exposure(data, **OWN_ROWS, censored=censored)["event"]
    assert event.tolist() == [written, values[0], written, *values[1:]]
    assert event.dtype.name == data["event"].dtype.name


@pytest.mark.parametrize(
    "values", [[1, 2, 3], [True] * 3, list("xyz"), pd.date_range("2021-01-01", periods=3)]
)
def test_any_outcome_can_be_blanked(values):
    pieces = split_at_exposure(cohort(last_seen=values), **OWN_ROWS, **WINDOW)
    assert pieces["last_seen"].isna().tolist() == [True, False, True, False, False]
    assert pieces["last_seen"].dropna().tolist() == list(values)


@pytest.mark.parametrize("last_seen", [7, 8, 9])
def test_an_undated_event_stays_on_an_open_last_piece(last_seen):
    data = cohort(exit=[NAN, 40, 15], last_seen=[last_seen, NAN, NAN])
    pieces = split_at_exposure(data, **OWN_ROWS, **WINDOW).loc["a"]
    assert_array_equal(rows(pieces, "last_seen"), [[5, 8, 0, 0, NAN], [8, NAN, 1, 1, last_seen]])


def test_a_cut_without_a_last_contact_is_refused():
    data = cohort(exit=[NAN, 40, 15], last_seen=[NAN, 9, NAN])
    with refused("exit_unknown_at_change", "row 'a'"):
        split_at_exposure(data, **OWN_ROWS, **WINDOW)


def test_rows_without_an_entry_or_a_length_stay_whole():
    pieces = split_at_exposure(cohort(entry=[NAN, 10, NAN], exit=[12, 10, 15]), **OWN_ROWS)
    assert_array_equal(rows(pieces), [[NAN, 12, 1, NAN], [10, 10, 0, 1], [NAN, 15, 1, 0]])


def test_ignored_periods_are_counted():
    periods = pd.DataFrame(
        {"id": [1, 9, 2, 2, 3, 3], "start": [6, 6, NAN, 9, 1, 15], "stop": [7, 7, NAN, 9, 7, 20]}
    )
    pieces = split_at_exposure(cohort(id=[1, 2, 3]), periods, **OWN_ROWS, id="id")
    counts = {"unknown_id": 1, "no_start": 1, "no_length": 1, "outside_follow_up": 2}
    assert pieces.attrs["ignored"] == {"exposed": counts}
    assert pieces["exposed"].tolist() == [0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("ids", "start", "refusal"),
    [
        (["A01", None], 6, ["missing_id", "'id'", "row 1 of periods"]),
        (["A01", "a02 "], 6, ["ids_do_not_match", "'a02 '"]),
        (["B7", "B8"], 6, ["ids_do_not_match", "'B7', 'B8'"]),
        (["A01", "A02"], [6, NAN], ["missing_start", "row 1 of periods"]),
    ],
)
def test_a_period_that_cannot_be_placed_is_refused(ids, start, refusal):
    periods = pd.DataFrame({"id": ids, "start": start, "stop": 9})
    with refused(*refusal):
        split_at_exposure(cohort(id=["A01", "A02", "A03"]), periods, **OWN_ROWS, id="id")


def test_a_stop_without_a_start_and_doses_without_a_carryover_are_refused():
    with refused("missing_start", "row 'c' of data"):
        split_at_exposure(cohort(stop=[NAN, 10, 9]), **OWN_ROWS)
    with refused("nobody_exposed", "carryover="):
        split_at_exposure(cohort(), start="start", stop="start")


@pytest.mark.parametrize(
    ("ids", "in_periods"),
    [
        ([2**60, 2**60 + 1, 3], [2**60 + 1]),
        (pd.array([1, 2, 3], dtype="Int64"), [2.0]),
        (pd.Categorical(list("xyz")), pd.array(["y"], dtype="string")),
    ],
)
def test_ids_match_across_types(ids, in_periods):
    periods = pd.DataFrame({"id": in_periods, "start": 0})
    pieces = split_at_exposure(cohort(id=ids), periods, start="start", id="id")
    assert pieces["exposed"].tolist() == [0, 1, 0]


def test_empty_tables_and_other_libraries_work():
    data = cohort(id=[1, 2, 3])
    none = pd.DataFrame(columns=["id", "start", "stop"])
    assert_frame_equal(split_at_exposure(data, none, **OWN_ROWS, id="id"), data.assign(exposed=0))
    assert split_at_exposure(data.iloc[:0], **OWN_ROWS).empty
    polars = pytest.importorskip("polars").DataFrame(data.to_dict("list"))
    expected = split_at_exposure(data.reset_index(drop=True), **OWN_ROWS)
    assert_frame_equal(split_at_exposure(polars, **OWN_ROWS), expected)


@pytest.mark.parametrize("start", [8.0, 99.0])
def test_the_users_tables_are_left_alone(start):
    data, periods = cohort(id=[1, 2, 3], entry=5.0), pd.DataFrame({"id": [1], "start": [start]})
    before = data.copy(), periods.copy()
    pieces = split_at_exposure(data, periods, start="start", id="id", lag=1)
    pieces.iloc[:, :] = 0
    assert_frame_equal(data, before[0])
    assert_frame_equal(periods, before[1])
    assert not data.attrs


@pytest.mark.parametrize(
    ("changes", "options", "refusal"),
    [
        ({"stop": [7, 10, NAN]}, {}, ["stop_before_start", "row 'a' of data"]),
        ({"exit": [12, 5, 15]}, {}, ["exit_before_entry", "row 'b'"]),
        ({"start": pd.Timestamp("2021-03-04")}, {}, ["dates_not_times", "'start'", CONVERT]),
        ({"stop": ["4 March 2021", "", None]}, {}, ["dates_not_times", "'stop'", CONVERT]),
        ({"start": 20210304}, {}, ["dates_not_times", "'start'", CONVERT]),
        ({"start": ["8", "soon", None]}, {}, ["text_not_numbers", "'soon' (row 'b')"]),
        ({"start": True}, {}, ["not_a_time", "'start'"]),
        ({"exposed": 1}, {}, ["column_exists", "'exposed'", "name="]),
        ({}, {"name": "id"}, ["column_exists", "'id'"]),
        ({"id": [1, 2, 1]}, {}, ["rows_overlap", "id 1 (rows 'a', 'c')"]),
        ({"id": [1, 2, 1], "exit": [NAN, 40, 15]}, {}, ["rows_overlap", "id 1 (rows 'a', 'c')"]),
        ({"id": ["x", " ", None]}, {"id": "id"}, ["missing_id", "rows 'b', 'c'"]),
        (
            {"id": [1, 2, 3]},
            {"periods": cohort(id="1")},
            ["ids_do_not_match", "(1, 2, 3)", "('1')"],
        ),
        ({}, {"periods": cohort()}, ["needs_id", "id="]),
        (
            {"key": [1, 2, 3]},
            {"periods": cohort(), "id": "key"},
            ["no_such_column", "id='key'", "periods"],
        ),
        ({}, {"id": np.arange(3)}, ["bad_argument", "id "]),
        ({}, {"entry": "enrolled"}, ["no_such_column", "assign(entry=0)"]),
        ({}, {"outcome": "evnt"}, ["no_such_column", "'evnt'", "'event'"]),
        ({}, {"outcome": []}, ["bad_argument", "outcome "]),
        ({}, {"outcome": ["event", "exit"]}, ["bad_argument", "'exit', 'event', 'exit'"]),
        ({"event": list("xyz")}, {}, ["bad_censored_value", "censored={'event': 'ongoing'}"]),
        ({}, {"censored": "ongoing"}, ["bad_censored_value", "censored={'event': 0}"]),
        ({}, {"censored": [0, None]}, ["bad_argument", "censored", "[0, None]"]),
        ({}, {"censored": {"event": 0, "last_seen": None}}, ["bad_argument", "'last_seen'"]),
        ({}, {"lag": -1}, ["bad_argument", "lag", -1]),
    ],
)
def test_bad_input_is_refused(changes, options, refusal):
    with refused(*refusal):
        split_at_exposure(cohort(**changes), **OWN_ROWS, **options)


def test_earlier_pieces_need_an_outcome():
    with refused("no_outcome_on_earlier_pieces", "censored"):
        split_at_exposure(cohort(), **OWN_ROWS, censored=None)


def many(start):
    return pd.DataFrame({"entry": 5.0, "exit": 40.0, "event": 0, "start": start})


def test_starts_in_days_beside_exits_in_weeks_are_noticed():
    with refused("exposure_after_follow_up", 20, 15, 40, "'start'"):
        split_at_exposure(many(7.0 * np.arange(1, 21)), start="start")


def test_a_code_for_never_is_not_silently_an_early_start():
    with refused("code_for_unknown", "'start'", -99, "rows 0, 1"):
        split_at_exposure(many([-99, -99, *range(6, 20), NAN]), start="start")


@pytest.mark.parametrize("day", [1, 1 / 7])
def test_refills_given_by_first_and_last_day_are_noticed(day):
    cohort = pd.DataFrame({"id": [1, 2], "entry": 0, "exit": 100 * day, "event": 0})
    first = pd.DataFrame({"id": np.repeat([1, 2], 4), "start": day * 28 * np.tile(range(4), 2)})
    periods, options = (
        first.assign(stop=first["start"] + 27 * day),
        {"start": "start", "stop": "stop"},
    )
    with refused("gaps_between_periods", 6, f"carryover={day:.6g}"):
        cm.split_at_exposure(cohort, periods, **options)
    pieces = cm.split_at_exposure(cohort, periods, carryover=day, **options)
    assert pieces["exposed"].tolist() == [1, 1]
    assert len(cm.split_at_exposure(cohort, periods, carryover=0, **options)) == 14


def test_a_refill_after_a_prescription_without_a_stop_is_noticed():
    cohort = pd.DataFrame({"id": [1, 2], "entry": 0, "exit": 30, "event": 0})
    periods = pd.DataFrame({"id": [1, 1, 2, 2], "start": [2, 9, 2, 9], "stop": [None, 12, 4, None]})
    with refused("missing_stop", "row 0 of periods"):
        cm.split_at_exposure(cohort, periods, start="start", stop="stop")
