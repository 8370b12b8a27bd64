import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import curemix as cm

FORMS = ["{}+{}", "{} + {}", "{}w{}d", "{} {}/7", " {}w {}d ", "{} weeks {} days", "{}w+{}"]
written = st.sampled_from(FORMS), st.sampled_from([str.lower, str.upper, str.title])


@given(st.integers(0, 45), st.integers(0, 6), *written)
def test_every_form_reads_the_same(weeks, days, form, case):
    assert cm.gestational_weeks(case(form.format(weeks, days))) == weeks + days / 7


@given(st.integers(0, 45), st.integers(7, 99), *written)
def test_more_than_six_days_is_refused(weeks, days, form, case):
    with pytest.raises(ValueError, match="0 to 6 days"):
        cm.gestational_weeks(case(form.format(weeks, days)))


@given(st.floats(0, 45))
def test_numbers_are_weeks_already(weeks):
    assert cm.gestational_weeks(weeks) == weeks


@pytest.mark.parametrize(
    "value", ["12.3", "12,3", "12 3", "12/7", "123/7", "-12+3", "n/a", -1, True]
)
def test_doubtful_values_are_refused_by_row(value):
    with pytest.raises(ValueError, match=r"column 'ga' \(row 'b'\)"):
        cm.gestational_weeks(pd.Series(["12+3", value], index=["a", "b"], name="ga"))


def test_a_series_keeps_its_labels_and_gaps():
    values = pd.Series(["12+3", None, " ", 12.3, "20"], index=list("abcde"), name="ga")
    expected = pd.Series([12 + 3 / 7, np.nan, np.nan, 12.3, 20], index=values.index, name="ga")
    pd.testing.assert_series_equal(cm.gestational_weeks(values), expected)
