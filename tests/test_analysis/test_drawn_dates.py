"""Dates drawn for undated events."""

import numpy as np
import pandas as pd
import pytest
from cohorts import FORMULA, SURV, fit, mixed, numbers_in, quietly, refused, warned
from numpy.testing import assert_allclose
from scipy import stats

import curemix as cm

OPTIONS = {"event_after": "after", "cure_time": 20, "rng": 0, "progress": False}


def with_windows(data, share=0.3):
    """Some losses and terminations are known only to follow entry."""
    data = data.assign(other=(data["event"] == 0) & (data["exit"] < 20), truth=data["exit"])
    is_undated = (data["exit"] < 20) & (np.random.default_rng(0).random(len(data)) < share)
    return data.assign(after=data["entry"].where(is_undated), exit=data["exit"].mask(is_undated))


def test_each_window_gets_a_date_and_nothing_else_changes():
    data = with_windows(mixed(rounding=1)).set_axis([7] * 400)
    data["z1"] = data["z1"].mask(np.arange(400) % 10 == 0)
    original, is_undated = data.copy(), data["after"].notna().to_numpy()
    first, second = cm.impute_dates(FORMULA, data, competing="other", m=2, **OPTIONS)
    assert data.equals(original)
    assert first[~is_undated].equals(data[~is_undated])
    assert first["after"].isna().all()
    assert first[is_undated].eval("entry < exit < 20").all()
    assert first["exit"].isin(data["truth"]).all()
    assert not first.equals(second)
    assert first.equals(cm.impute_dates(FORMULA, data, competing="other", m=1, **OPTIONS)[0])


def test_pooled_fits_agree_with_the_likelihood_for_windows():
    data = with_windows(mixed(800, rounding=1, censoring=None), 0.4)
    pooled = cm.pool([fit(table) for table in cm.impute_dates(FORMULA, data, **OPTIONS)])
    exact = fit(data, event_after="after")
    assert (abs(pooled.params - exact.params) < 0.3 * exact.bse).all()
    assert_allclose(pooled.bse, exact.bse, rtol=0.12)


def test_each_date_follows_its_own_named_cause():
    """One competing cause strikes early and the other late, within the same windows."""
    rng, n, days = np.random.default_rng(1), 3000, np.arange(1, 10)
    hazards = [np.full(9, 0.05), np.where(days < 4, 0.15, 0.01), np.where(days < 6, 0.01, 0.3)]
    strikes = rng.random((3, n, 9)) < np.array(hazards)[:, None]
    day, has_ended = strikes.any(axis=0).argmax(axis=1), strikes.any(axis=(0, 2))
    cause = has_ended * (1 + strikes[:, np.arange(n), day].argmax(axis=0))
    columns = {"entry": 0, "exit": np.where(has_ended, day + 1, 20), "cause": cause}
    data = with_windows(pd.DataFrame(columns).assign(event=1 * (cause == 1)), 0.5)
    competing = {"early": "cause == 2", "late": "cause == 3"}
    (table,) = cm.impute_dates(f"{SURV} ~ 1", data, competing=competing, m=1, **OPTIONS)
    for _, own in table[data["after"].notna()].groupby("cause"):
        assert stats.ks_2samp(own["exit"], own["truth"], method="asymp").pvalue > 0.01
    with refused("causes_overlap", "cause == 2", "cause > 1"):
        cm.impute_dates(f"{SURV} ~ 1", data, competing=competing | {"late": "cause > 1"}, **OPTIONS)


def test_dates_follow_her_own_path_and_both_causes():
    """Every subject has the same window, and half of them start a harmful drug in the middle."""
    rng, n = np.random.default_rng(1), 6000
    start, days = np.where(np.arange(n) % 2, 5, np.nan), np.arange(1, 10)
    lost = rng.random((n, 9)) < np.where(days > start[:, None], 0.15, 0.03)
    ended = lost | (rng.random((n, 9)) < 0.06)
    day, rows = ended.argmax(axis=1), np.arange(n)
    columns = {"entry": 0, "exit": np.where(ended.any(axis=1), day + 1, 20), "start": start}
    data = with_windows(pd.DataFrame(columns).assign(event=1 * lost[rows, day]), 0.5)

    def prepare(table):
        return cm.split_at_exposure(table, start="start", outcome=["event", "other"])

    options = OPTIONS | {"competing": "other", "prepare": prepare, "id": "id", "cure": False}
    (table,) = cm.impute_dates(f"{SURV} ~ exposed", data, m=1, **options)
    for _, own in table[data["after"].notna()].groupby(["event", "start"], dropna=False):
        assert stats.ks_2samp(own["exit"], own["truth"], method="asymp").pvalue > 0.01


def test_a_window_without_a_dated_event_gets_any_day_of_the_grid():
    data = with_windows(mixed(2000, rounding=1, censoring=(1, 60)), 0)
    data["after"], data["exit"] = (
        data["entry"].where(data["other"]),
        data["exit"].mask(data["other"]),
    )
    tables, messages = warned(cm.impute_dates, FORMULA, data, competing="other", m=1, **OPTIONS)
    assert messages["mostly_undated"].startswith("For the competing cause: ")
    assert 0 in numbers_in(messages["mostly_undated"])
    drawn = tables[0].query("other")
    assert set(drawn["exit"]) <= set(range(1, 20))
    assert drawn["exit"].mean() == pytest.approx((drawn["entry"].mean() + 20) / 2, abs=0.7)


def test_the_tables_pool_whatever_a_lag_leaves_out_and_auto_chooses():
    tables = cm.impute_dates(FORMULA, with_windows(mixed(), 0.2), competing="other", m=6, **OPTIONS)
    fits = [fit(table, entry_lag=2) for table in tables]
    assert len({each.nobs for each in fits}) > 1
    assert "first imputed table" in str(cm.competing_risks(cm.pool(fits), "other"))
    assert cm.pool(
        [cm.risk_curves(f"{SURV} ~ z2", t, cure_time=20, entry_lag=2) for t in tables]
    ).groups

    exact = fit(data := mixed())
    tied = fit(data.assign(exit=data["exit"].mask(data["event"] == 1, data["exit"] // 1 + 0.9999)))
    assert (exact.likelihood, tied.likelihood) == ("ghost", "grouped")
    assert_allclose(quietly(cm.pool, [exact, tied]).params, (exact.params + tied.params) / 2)
    with refused("tables_differ", "likelihood"):
        cm.pool([exact, fit(mixed(), likelihood="grouped")])


@pytest.mark.parametrize(
    ("option", "code"),
    [({"entry_lag": 1}, "lag_cuts_window"), ({"start_time": 5}, "start_cuts_window")],
)
def test_refusals_name_it(option, code):
    data = with_windows(mixed(censoring=None))
    with refused(code, *option, "impute_dates"):
        fit(data, event_after="after", **option)
    with refused("windows_with_competing", "impute_dates"):
        cm.competing_risks(quietly(fit, data, event_after="after"), "z2 == 3")


def test_bad_input():
    data = with_windows(mixed())
    with refused("window_without_event"):
        cm.impute_dates(FORMULA, data, **OPTIONS)
    with refused("needs_id", "prepare="):
        cm.impute_dates(FORMULA, data, prepare=lambda table: table, **OPTIONS)
    with pytest.raises(TypeError, match="wieghts"):
        cm.impute_dates(FORMULA, data, wieghts="w", **OPTIONS)


def test_a_group_without_dates_and_an_event_without_a_window_are_named():
    data = with_windows(mixed(800, rounding=1, censoring=None), 1)
    data.loc[data["z2"] == 0, "exit"], data.loc[data["z2"] == 0, "after"] = data["truth"], np.nan
    data.loc[data["after"].first_valid_index(), "after"] = np.nan
    with refused("dropping_biases_risk", "'exit'", 1):
        cm.impute_dates(FORMULA, data, m=1, **OPTIONS)
    message = warned(cm.impute_dates, FORMULA, data, m=1, missing="drop", **OPTIONS)[1][
        "mostly_undated"
    ]
    assert "z2 = 1" in message


def test_rows_outside_the_subset_get_dates_too():
    data = with_windows(mixed(rounding=1, censoring=None))
    options = OPTIONS | {"subset": data["site"] != "west", "latency": "1"}
    assert cm.impute_dates(f"{SURV} ~ site", data, m=1, **options)[0]["exit"].notna().all()


def test_dates_are_drawn_without_a_console(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    monkeypatch.setattr("curemix._parallel.QUIET_SECONDS", 0)
    options = OPTIONS | {"progress": True, "competing": "other"}
    assert len(cm.impute_dates(FORMULA, with_windows(mixed(), 0.2), m=2, **options)) == 2
