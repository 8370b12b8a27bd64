import numpy as np
import pandas as pd
import pytest
from cohorts import refused
from hypothesis import given
from hypothesis import strategies as st

import curemix as cm
from curemix import gestational_weeks

FORMS = ["{}+{}", "{} + {}", "{}w{}d", "{} {}/7", " {}w {}d ", "{} weeks {} days", "{}w+{}"]
written = st.sampled_from(FORMS), st.sampled_from([str.lower, str.upper, str.title])


@given(st.integers(0, 45), st.integers(0, 6), *written)
def test_every_form_reads_the_same(weeks, days, form, case):
    assert cm.gestational_weeks(case(form.format(weeks, days))) == weeks + days / 7


@given(st.integers(0, 45), st.integers(7, 99), *written)
def test_more_than_six_days_is_refused(weeks, days, form, case):
    with refused("unreadable_gestational_age", str(days)):
        cm.gestational_weeks(case(form.format(weeks, days)))


@given(st.floats(0, 45))
def test_numbers_are_weeks_already(weeks):
    assert cm.gestational_weeks(weeks) == weeks


@pytest.mark.parametrize(
    "value", ["12.3", "12,3", "12 3", "12/7", "123/7", "-12+3", "n/a", -1, True]
)
def test_doubtful_values_are_refused_by_row(value):
    with refused("unreadable_gestational_age", "'ga'", "(row 'b')"):
        cm.gestational_weeks(pd.Series(["12+3", value], index=["a", "b"], name="ga"))


def test_a_series_keeps_its_labels_and_gaps():
    values = pd.Series(["12+3", None, " ", 12.3, "20"], index=list("abcde"), name="ga")
    expected = pd.Series([12 + 3 / 7, np.nan, np.nan, 12.3, 20], index=values.index, name="ga")
    pd.testing.assert_series_equal(cm.gestational_weeks(values), expected)


@pytest.mark.parametrize("text", ["8+4 weeks", "8+4w", "8 weeks and 4 days", "8+4/40", "8⁴", "8⁺⁴"])
def test_clinical_spellings(text):
    assert gestational_weeks([text, "8/40"]).tolist() == [8 + 4 / 7, 8]


@pytest.mark.parametrize("age", ["118+3", "999", 44259, 140])
def test_an_age_beyond_any_pregnancy_is_refused(age):
    with refused("impossible_gestational_age", "'exit'", "row 'b'", 47):
        gestational_weeks(pd.Series(["9+1", age], ["a", "b"], name="exit"))
    assert gestational_weeks("60+0", allow_outside=True) == 60
