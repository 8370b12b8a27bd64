"""A group that the data say little about is named, even if the whole cohort is well observed."""

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, fit, recorded

import curemix as cm


@pytest.fixture
def women():
    """In days, with a true risk of 0.25 in both groups."""
    rng = np.random.default_rng(0)
    lost = rng.random(4000) < 0.25
    exit = np.where(lost, np.ceil(35 + 103 * rng.beta(1.5, 3, 4000)), 140)
    columns = {"g": np.arange(4000) % 2, "entry": rng.integers(28, 84, 4000), "exit": exit}
    return pd.DataFrame(columns).assign(event=1 * lost).query("entry < exit")


def test_a_group_whose_events_are_undated(women):
    undated = (women["event"] == 1) & (women["g"] == 0)
    data = women.assign(exit=women["exit"].mask(undated), after=women["entry"].where(undated))
    options, words = {"cure_time": 140, "event_after": "after"}, f"0 of the {undated.sum()} events"
    assert (
        f"{words} in group 0" in recorded(cm.risk_curves, f"{SURV} ~ g", data, **options)[1]["Data"]
    )
    assert f"{words} with g = 0" in recorded(fit, data, "g", **options)[1]["Data"]
    shared_timing = fit(data, "g", latency="1", **options)
    assert f"{words} in group 0" in recorded(shared_timing.check_fit, "g")[1]["Data"]


@pytest.mark.parametrize(("strays", "who"), [(0, "Nobody"), (3, "Hardly anyone")])
def test_a_group_that_enrols_late(women, strays, who):
    late = (women["g"] == 0) & (np.arange(len(women)) >= 2 * strays)
    data = women.assign(entry=women["entry"].mask(late, 70)).query("entry < exit")
    message = recorded(fit, data, "C(g)", cure_time=140)[1]["Gap"]
    assert f"{who} with C(g) = 0 is under observation until time 70" in message
    assert "start_time" in message
    assert "out of latency=" in message
    for remedy in ({"latency": "1"}, {"start_time": 70}):
        ratio = fit(data, "g", cure_time=140, **remedy).standardize("g").contrasts.iloc[1]
        assert ratio["ci_lower"] < 1 < ratio["ci_upper"]


def test_a_group_that_is_followed_briefly(women):
    cut = (women["g"] == 1) & (women["exit"] > 85)
    data = women.assign(exit=women["exit"].mask(cut, 85), event=women["event"] * ~cut)
    message = recorded(fit, data, "g", cure_time=140)[1]["Gap"]
    assert "Nobody with g = 1 is under observation after time 85" in message
