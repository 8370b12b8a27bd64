"""A comparison that cannot match is refused or noted, and one that can stays quiet."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, assert_same_fit, fit, refused

import curemix as cm

PREGNANCY = cm.datasets.load_pregnancy()
TEXT = PREGNANCY.astype({"exposure": object})
ENTRY_POINTS = [lambda *args, **options: cm.cureph(*args, **options).fit(), cm.risk_curves]


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    "event", ["event != 0", "0 != event", "event.ne(0)", "~event.isin([0])", "event != no"]
)
def test_text_is_not_compared_with_a_number(entry_point, dtype, event):
    data = PREGNANCY.assign(event=PREGNANCY["event"].map({0: "no", 1: "yes"}).astype(dtype))
    with refused("compared_with_other_type", "'event'", "('no', 'yes')", 0):
        entry_point(f"Surv(entry, exit, {event}) ~ 1", data, cure_time=20, eval_env={"no": 0})
    assert (
        cm.cureph("Surv(entry, exit, event != 'no') ~ 1", data, cure_time=20).fit().counts["events"]
        == 66
    )


@pytest.mark.parametrize("dtype", [int, float, bool, "category"])
def test_numbers_are_not_compared_with_text(dtype):
    with refused("compared_with_other_type", "'smoking'", "'1'"):
        fit(PREGNANCY.astype({"smoking": dtype}), "I((smoking == '1') | (alcohol == 1))")


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize("data", [PREGNANCY, TEXT])
@pytest.mark.parametrize(
    "term",
    [
        "exposure.isin(['exposed', 'deseased'])",
        "exposure.isin(wanted)",
        "np.isin(exposure, ('exposed', 'deseased'))",
        "I((exposure == 'exposed') | (Q('exposure') == 'deseased'))",
        "exposure.str.lower().isin(['exposed', 'deseased'])",
    ],
)
def test_the_summary_names_a_label_that_no_row_has(entry_point, data, term):
    scope = {"wanted": ["exposed", "deseased"]}
    found = entry_point(f"{SURV} ~ {term}", data, cure_time=20, eval_env=scope)
    assert "compared with 'deseased', which no row has" in " ".join(str(found.summary()).split())


def test_an_absent_label_may_resemble_another():
    data = TEXT.assign(stage=np.resize(["stage I", "stage II"], len(TEXT)))
    assert_same_fit(fit(data, "stage.isin(['stage II', 'stage III'])"), fit(data, "stage"))


def test_the_summary_names_an_absent_label_of_a_competing_cause():
    is_other = (TEXT["event"] == 0) & (TEXT["exit"] < 20)
    res = fit(TEXT.assign(ending=np.where(is_other, "termination", "other")), "1")
    both = cm.competing_risks(res, "ending.isin(['termination', 'ectopic'])")
    assert "'ectopic', which no row has" in " ".join(str(both.summary()).split())


def test_a_value_may_be_absent_from_the_rows_used():
    term, kept = "exposure.isin(['exposed', 'diseased'])", TEXT["exposure"] != "diseased"
    expected = fit(TEXT[kept], "I(exposure == 'exposed')")
    assert_same_fit(fit(TEXT, term, subset=kept), expected)
    assert_same_fit(fit(TEXT.assign(entry=TEXT["entry"].where(kept)), term), expected)
    assert_same_fit(fit(PREGNANCY[kept], term), expected)
    assert "no row has" not in " ".join(str(fit(TEXT, term, subset=kept).summary()).split())
    coded = PREGNANCY.assign(cause=3 * PREGNANCY["event"])
    res = cm.cureph("Surv(entry, exit, cause.isin([1, 3])) ~ 1", coded, cure_time=20).fit()
    assert res.counts["events"] == 66


@pytest.mark.parametrize("saved", [False, True])
def test_an_unseen_label_in_new_data_is_refused(saved):
    res = fit(TEXT, "I(exposure == 'exposed')", subset=TEXT["exposure"] != "diseased")
    res = pickle.loads(pickle.dumps(res)) if saved else res
    with refused("unseen_level", "'exposd'", "'exposed'"):
        res.predict({"exposure": "exposd"})
    assert res.predict({"exposure": ["healthy", "diseased"]}).nunique() == 1
    with refused("unseen_level", "'treated'"):
        res.standardize("exposure", values=["healthy", "treated"])
    assert len(res.standardize("exposure", values=["healthy", "diseased", "exposed"]).risks) == 3


def test_new_data_of_the_wrong_type_are_refused():
    res = fit(TEXT, "I(smoking == 1) + I(exposure == 'exposed')")
    with refused("compared_with_other_type", "'smoking'", "('1')"):
        res.predict({"smoking": "1", "exposure": "exposed"})
    with refused("compared_with_other_type", "'smoking'"):
        res.standardize("smoking", values=["0", "1"])
    with refused("compared_with_other_type", "'exposure'"):
        res.predict({"smoking": 1, "exposure": 1})
    assert res.predict({"smoking": [True, 1], "exposure": "exposed"}).nunique() == 1


def test_dates_may_be_compared_with_text(data):
    data["day"] = pd.to_datetime(np.where(data["z2"], "2020-01-01", "2021-01-01"))
    assert_same_fit(fit(data, "I(day == '2020-01-01')"), fit(data, "z2"))


@pytest.mark.parametrize("contrast", ["Treatment(1)", "Treatment(reference=0)", "Sum(omit=1)"])
@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_a_number_that_is_no_level_is_not_a_position(data, contrast, entry_point):
    data["stage"] = data["f"] + 1
    with refused("reference_not_a_level", "2, 3, 4"):
        entry_point(f"{SURV} ~ C(stage, {contrast})", data, cure_time=20)


def test_positions_that_are_clear_stay_valid(data):
    assert_same_fit(fit(data, "C(site, Treatment(1))"), fit(data, "C(site, Treatment('south'))"))
    assert_same_fit(fit(data, "C(f, Treatment(-1))"), fit(data, "C(f, Treatment(3))"))
    with refused("reference_not_a_level", "Treatment(2)", "'1', '2', '3'"):
        fit(data.astype({"f": str}), "C(f, Treatment(2))")
