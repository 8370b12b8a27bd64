"""Gestational ages from calendar dates."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from cohorts import refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from curemix import gestational_weeks
from curemix.exceptions import RefusalError

LMP = "2021-01-01"
MARCH_4 = 62 / 7  # January has 31 days and February 28, and 3 more reach the fourth.


@pytest.mark.parametrize(
    "date",
    [
        *("2021-03-04", "2021/3/4", "2021.03.04", " 2021-03-04\xa0", "2021-03-04+01:00"),
        *("2021-03-04 23:59", "2021-03-04T00:00:00.000Z", "2021-03-04T23:30:00-08:00"),
        *("2021-03-04 00:10:00 +1300", "2021-03-04 10:30:00 UTC", "20210304T233000Z"),
        *("04MAR2021", "04mar21", "04MAR2021:23:10:00", "4-Mar-21", "2021-Mar-04"),
        *("4 March 2021", "4th  March, 2021", "Thursday, 4 March 2021", "Mar 4, 2021"),
        *("Mar. 4 2021", "March 4th, 2021, 11:30 PM", "20210304", 20210304, 20210304.0),
        "\u0662\u0660\u0662\u0661/\u0663/\u0664",
        dt.date(2021, 3, 4),
        dt.datetime(2021, 3, 4, 23, 59),
        np.datetime64("2021-03-04"),
        np.datetime64("2021-03-04T23:59:59.000000000"),
        pd.Timestamp("2021-03-04 00:30", tz="Pacific/Auckland"),
    ],
)
def test_every_spelling_gives_the_same_day(date):
    assert gestational_weeks(date, lmp=LMP) == MARCH_4
    assert_array_equal(gestational_weeks([date, None, " "], lmp=LMP), [MARCH_4, np.nan, np.nan])


@given(
    st.dates(dt.date(1969, 1, 1), dt.date(2067, 1, 1)),
    st.integers(0, 329),
    st.sampled_from(["%d/%m/%Y", "%d.%m.%y", "%m/%d/%Y %H:%M", "%m-%d-%y", "%d%b%Y", "%B %d, %Y"]),
)
def test_it_agrees_with_pythons_calendar(lmp, days, form):
    date, due = (f"{lmp + dt.timedelta(n):{form}}" for n in (days, 280))
    dayfirst = form.startswith("%d")
    assert gestational_weeks(date, lmp=lmp, dayfirst=dayfirst) == days / 7
    assert gestational_weeks(date, due=due, dayfirst=dayfirst) == days / 7


@pytest.mark.parametrize(
    "form", ["%d%b%Y", "%d%B%y", "%a %d %B %Y", "%b %d, %Y", "%Y%b%d", "%Y%m%d"]
)
def test_every_day_of_a_year_is_read(form):
    dates = pd.date_range("2020-01-01", "2020-12-31").strftime(form)
    weeks = gestational_weeks(dates, lmp="2020-01-01", allow_outside=True)
    assert_array_equal(weeks, np.arange(366) / 7)


TEXT = pd.Series(["2021-03-04", None])
LATE_EVENING = pd.to_datetime(pd.Series(["2021-03-04 23:30", None]))
IN_CALIFORNIA = LATE_EVENING.dt.tz_localize("America/Los_Angeles")


@pytest.mark.parametrize(
    "column",
    [
        *(TEXT.astype(dtype) for dtype in (object, "string", "category")),
        *(LATE_EVENING, LATE_EVENING.dt.date, LATE_EVENING.astype("category")),
        *(IN_CALIFORNIA, pd.Index(IN_CALIFORNIA), IN_CALIFORNIA.array, IN_CALIFORNIA.to_numpy()),
        np.array(["2021-03-04", "NaT"], dtype="datetime64[D]"),
        np.array(["2021-03-04", ""]),
        pd.Series([20210304, None], dtype="Int64"),
        (dt.date(2021, 3, 4), pd.NaT),
    ],
)
def test_every_kind_of_column_keeps_its_gaps(column):
    assert_array_equal(gestational_weeks(column, lmp=LMP), [MARCH_4, np.nan])
    assert_array_equal(gestational_weeks("2021-03-11", lmp=column), [1, np.nan])


@pytest.mark.parametrize("column", [TEXT, LATE_EVENING, LATE_EVENING.dt.date, IN_CALIFORNIA])
def test_polars_and_arrow_columns_keep_their_local_date(column):
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    arrow = pa.array(column)
    backed = pd.Series(arrow, dtype=pd.ArrowDtype(arrow.type))
    for dates in (arrow, pa.chunked_array([arrow]), pl.from_arrow(arrow), backed):
        assert_array_equal(gestational_weeks(dates, lmp=LMP), [MARCH_4, np.nan])
        with refused("dates_need_origin", "lmp="):
            gestational_weeks(dates)


def test_clock_changes_and_times_of_day_shift_no_day():
    dates = pd.Series(pd.to_datetime(["2021-03-29 00:05", "2021-11-01 23:55"]))
    berlin = dates.dt.tz_localize("Europe/Berlin")
    for lmp in ("2021-03-22", pd.Timestamp("2021-03-22 23:50", tz="Europe/Berlin")):
        assert gestational_weeks(berlin, lmp=lmp).tolist() == [1, 32]
    before_1970 = pd.Series(pd.to_datetime(["1959-01-08 23:00"]))
    assert gestational_weeks(before_1970, lmp="1959-01-01").tolist() == [1]


def test_one_instant_has_a_date_in_each_zone():
    instant = pd.Timestamp("2021-03-04 23:30", tz="UTC")
    dates = [instant, instant.tz_convert("Asia/Tokyo"), dt.datetime(2021, 3, 4)]
    assert_array_equal(gestational_weeks(dates, lmp=LMP), [MARCH_4, 9, MARCH_4])


def test_one_value_proves_the_order_for_its_whole_column():
    assert_array_equal(gestational_weeks(["04/03/2021", "15/1/21"], lmp=LMP), [MARCH_4, 2])
    assert_array_equal(gestational_weeks(["03/04/2021", "1/15/21"], lmp=LMP), [MARCH_4, 2])
    assert gestational_weeks("03/03/2021", lmp="1.1.21") == 61 / 7
    assert gestational_weeks("2021-03-04", lmp=LMP, dayfirst=True) == MARCH_4


@pytest.mark.parametrize(
    ("second", "options", "code", "facts"),
    [
        ("03/04/2021", {}, "ambiguous_dates", ["'03/04/2021'", "dayfirst=True"]),
        ("3.4.21", {}, "ambiguous_dates", []),
        ("03/25/2021", {"dayfirst": True}, "dates_contradict_dayfirst", ["dayfirst=False"]),
        (44259, {}, "serial_dates", [44259, "1899-12-30"]),
        ("44259.5", {}, "serial_dates", []),
        ("2020-12-31", {}, "impossible_gestational_age", [-0.1, "allow_outside=True"]),
        ("2021-11-27", {}, "impossible_gestational_age", [47, 47.1, "allow_outside=True"]),
        ("2199-12-31", {"allow_outside": True}, "impossible_gestational_age", [60]),
        ("1900-01-01", {"allow_outside": True}, "impossible_gestational_age", [60]),
        *(
            (cell, {}, "unreadable_date", [])
            for cell in (
                *("2021-02-29", "13/13/2021", "March 2021", "2021-03", "04032021", "4 Mars 2021"),
                *("unknown", "10:30", "12+3", 12.5, True, dt.timedelta(70)),
                *("211214", "2021034", "1,2,21", "-1/2/21", "3rd/4/2021", "21 March 14th"),
                *("4 March", "4/3 10:30", "2021", "today", "now", "Mon 4 2021", "45 March 21"),
                *("2021-13-04", "20211304", "0 March 2021", "31 April 2021"),
            )
        ),
    ],
)
def test_doubtful_dates_are_refused_by_row(second, options, code, facts):
    dates = pd.Series(["2021-03-04", second], index=["a", "b"], name="seen")
    with refused(code, "Column 'seen'", "row 'b'", *facts):
        gestational_weeks(dates, lmp=LMP, **options)


@pytest.mark.parametrize("code_for_unknown", ["9999-12-31", "31/12/9999", "01JAN0001"])
def test_a_date_at_the_end_of_the_calendar_is_refused(code_for_unknown):
    with pytest.raises(RefusalError) as caught:
        gestational_weeks(["2021-03-04", code_for_unknown], lmp=LMP, allow_outside=True)
    # Before version 3, pandas cannot read such a year at all.
    assert caught.value.code in ("impossible_gestational_age", "unreadable_date")
    assert "row 1" in caught.value.words


@pytest.mark.parametrize("form", ["08/01/{}", "08JAN{}", "Jan 8, {}"])
def test_a_short_year_lies_between_1969_and_2068(form):
    for short, year in ((69, 1969), (68, 2068)):
        assert gestational_weeks(form.format(short), lmp=f"{year}-01-01", dayfirst=True) == 1


def test_a_year_that_may_come_first_is_not_taken_for_a_day():
    with refused("ambiguous_year", "%y-%m-%d"):
        gestational_weeks(["21-03-04", "21-03-11", None], lmp="21-01-01")
    assert gestational_weeks("04-03-21", lmp=LMP, dayfirst=True) == MARCH_4


@pytest.mark.parametrize("dayfirst", [None, True, False])
def test_a_column_that_proves_both_orders_is_refused(dayfirst):
    lmp = pd.Series(["25/01/2021", "01/25/2021"], name="period")
    with refused(
        "mixed_date_orders", "lmp (column 'period')", "'25/01/2021' (row 0)", "'01/25/2021' (row 1)"
    ):
        gestational_weeks("2021-03-04", lmp=lmp, dayfirst=dayfirst)


def test_dates_outside_the_pregnancy_can_be_allowed():
    weeks = gestational_weeks(["2020-12-18", "2021-12-31"], lmp=LMP, allow_outside=True)
    assert_array_equal(weeks, [-2, 52])


def test_series_are_matched_by_label_or_refused():
    dates = pd.Series(["2021-01-15", "2021-02-05"], index=["a", "b"], name="seen")
    lmp = pd.Series(["2021-01-29", "2021-01-01"], index=["b", "a"])
    expected = pd.Series([2.0, 1.0], index=dates.index, name="seen")
    pd.testing.assert_series_equal(gestational_weeks(dates, lmp=lmp), expected)
    pd.testing.assert_series_equal(gestational_weeks(dates, lmp=lmp.to_numpy()[::-1]), expected)
    assert gestational_weeks("2021-02-05", lmp=lmp).to_dict() == {"b": 1, "a": 5}
    for other in (lmp.reset_index(drop=True), lmp.iloc[:1]):
        with refused("index_differs", "lmp"):
            gestational_weeks(dates, lmp=other)
    with refused("values_do_not_match_rows", "lmp", 2, 1):
        gestational_weeks(dates, lmp=[LMP])


def test_empty_and_blank_columns_stay_so():
    assert gestational_weeks([], lmp=[]).shape == (0,)
    assert gestational_weeks(pd.Series([np.nan, np.nan]), lmp=LMP).isna().all()
    assert np.isnan(gestational_weeks("2021-03-04", due=pd.NaT))


@pytest.mark.parametrize(
    "dates", [TEXT, LATE_EVENING, LATE_EVENING.to_numpy(), "03/04/2021", [20210304], "20210304"]
)
def test_dates_without_an_origin_say_what_to_pass(dates):
    with refused("dates_need_origin", "lmp=", "due="):
        gestational_weeks(dates)


def test_contradictory_options_are_refused():
    with refused("bad_argument", "lmp", "due"):
        gestational_weeks("2021-03-04", lmp=LMP, due="2021-10-08")
    with refused("bad_argument", "dayfirst", "'no'"):
        gestational_weeks("03/04/2021", lmp=LMP, dayfirst="no")


def test_a_column_name_in_place_of_the_column_is_explained():
    with refused("bad_argument", "due=data['edd']"):
        gestational_weeks(TEXT, due="edd")


@pytest.mark.parametrize("zero", ["1960-01-01", "01JAN1960", "1970-01-01", "1969-12-31"])
def test_a_programs_day_zero_is_refused(zero):
    with refused("placeholder_date", "row 1"):
        gestational_weeks(["2019-03-04", zero], lmp="2019-01-01", allow_outside=True)
    assert gestational_weeks("1970-01-01", lmp="1969-12-25") == 1


def test_a_column_that_a_spreadsheet_half_converted_is_refused():
    days = pd.date_range("2021-02-01", periods=40)
    text = list(days.strftime("%d/%m/%Y"))
    half = [
        f"2021-{t.day:02}-{t.month:02}" if t.day <= 12 else s
        for t, s in zip(days, text, strict=True)
    ]
    with refused("half_converted_dates"):
        gestational_weeks(half, lmp="2021-01-01", allow_outside=True)
    two_sources = gestational_weeks([*days[:20], *text[20:]], lmp="2021-01-01")
    assert (7 * two_sources).round().tolist() == list(range(31, 71))


@pytest.mark.parametrize("mark", "/.")
def test_a_short_year_that_comes_first_is_refused(mark):
    days, options = (
        pd.date_range("2020-06-01", periods=400),
        {"lmp": "2020-06-01", "allow_outside": True},
    )
    with refused("ambiguous_year"):
        gestational_weeks(days.strftime(f"%y{mark}%m{mark}%d"), **options)
    weeks = gestational_weeks(days.strftime(f"%d{mark}%m{mark}%y"), **options)
    assert (7 * weeks).round().tolist() == list(range(400))


@pytest.mark.parametrize(("date", "zero"), [("2021-03-01", "1970-01-01"), ("1960-01-01",) * 2])
def test_a_zero_date_is_refused_as_the_origin_too(date, zero):
    with refused("placeholder_date", "row 1"):
        gestational_weeks(["2021-03-01", date], lmp=[LMP, zero], allow_outside=True)


def test_a_cohort_of_that_time_and_dates_known_to_the_month_are_read():
    weeks = gestational_weeks(["1960-01-08", "1960-01-01"], lmp=["1960-01-01", "1959-12-18"])
    assert_array_equal(weeks, [1, 2])
    dates = [*(f"2021-0{month}-01" for month in range(1, 8)), "26/03/2021"]
    assert gestational_weeks(dates, lmp=LMP)[-1] == 12
