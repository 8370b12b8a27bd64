"""Model-free curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from brute_force import jacobian
from cohorts import SURV, load, mixed, numbers_in, refused, table_of, warned
from numpy.testing import assert_allclose

import curemix as cm

COUMARIN = "Surv(entry, exit, cause == 3) ~ group"


@pytest.mark.parametrize(
    ("competing", "risks", "errors"),
    [
        (None, [0.1582437520, 0.4012120377], [0.02144359502, 0.05162597899]),
        ("cause == 1", [0.1560305425, 0.3466568675], [0.02149688919, 0.05037255218]),
    ],
)
def test_coumarin_as_in_r(competing, risks, errors):
    """From survfit in R's survival 3.5-3, with pregnancies censored at week 20."""
    curves = cm.risk_curves(COUMARIN, load("coumarin.csv"), cure_time=20, competing=competing)
    assert_allclose(curves.at(20)[["risk", "se"]].T, [risks, errors], rtol=1e-8)
    assert curves.counts[["used", "events", "dropped_late_entry"]].sum().tolist() == [
        1038,
        103,
        148,
    ]


def test_kaplan_meier_is_statsmodels():
    data = mixed(rounding=1, entry=12.56)
    curves = cm.risk_curves(f"{SURV} ~ 1", data)
    peer = sm.SurvfuncRight(data["exit"], data["event"], entry=data["entry"])
    expected = [peer.surv_times, peer.n_risk, peer.n_events, 1 - peer.surv_prob, peer.surv_prob_se]
    assert_allclose(curves.table[["time", "at_risk", "events", "risk", "se"]].T, expected)


@pytest.mark.parametrize("groups", [None, "family"])
def test_aalen_johansen_and_its_jackknife_against_brute_force(groups):
    data = mixed(200, rounding=1, censoring=(3, 25))
    data["other"] = (data["event"] == 0) & (data["exit"] < 20) & (data["f"] > 1)
    entry, exit, event, other = (data[c].to_numpy() for c in ("entry", "exit", "event", "other"))

    def risks(counts):
        found = []
        for level in (0, 1):
            w, risk, free = counts * (data["w"] * (data["z2"] == level)).to_numpy(), 0, 1
            for time in range(1, 15):
                at_risk, leaving = w @ ((entry < time) & (time <= exit)), w * (exit == time)
                risk = risk + free * (leaving @ event) / at_risk
                free = free * (1 - leaving @ (event + other) / at_risk)
            found.append(risk)
        return np.array(found)

    influence = pd.DataFrame(jacobian(risks, np.ones(200)).T)
    totals = influence.groupby(data[groups] if groups else data.index).sum().to_numpy()
    curves = cm.risk_curves(
        f"{SURV} ~ z2", data, cure_time=20, competing="other", weights="w", groups=groups
    )
    assert_allclose(curves.at(14)["risk"], risks(np.ones(200)))
    assert_allclose(curves.at(14)["se"], np.linalg.norm(totals, axis=0))
    difference = curves.contrasts(14).iloc[0]
    assert difference["se"] == pytest.approx(np.linalg.norm(totals @ [-1, 1]))
    assert curves.contrasts(14, reference=1)["estimate"][0] == -difference["estimate"]


def test_counts_place_dropped_rows_in_their_groups(data):
    data.loc[:2, ["site", "entry", "exit"]] = [["west", 25, 30], ["west", np.nan, 9], [None, 1, 9]]
    curves = cm.risk_curves(f"{SURV} ~ site", data, cure_time=20, start_time=2)
    counts = curves.counts
    assert counts.loc["west", ["dropped_late_entry", "dropped_missing"]].tolist() == [1, 1]
    assert counts.loc["(no group)", "dropped_missing"] == 1
    assert counts.filter(regex="used|dropped").sum(axis=None).sum() == len(data)
    assert curves.table["time"].min() > 2


def test_groups_can_be_crossed_or_lack_events(data):
    data["event"] *= data["site"] != "west"
    curves = cm.risk_curves(f"{SURV} ~ site + I(z1 > 4)", data, cure_time=20, start_time=2)
    assert curves.groups[-1] == "site=west, I(z1 > 4)=True"
    assert curves.at().iloc[-1][["risk", "se", "ci_lower"]].tolist() == [0, 0, 0]
    assert "Kaplan-Meier" in str(curves)
    with refused("too_many_groups", "'z1'", 400):
        cm.risk_curves(f"{SURV} ~ z1", data)
    with refused("causes_overlap", "'exit < 20'"):
        cm.risk_curves(f"{SURV} ~ 1", data, competing="exit < 20")


def test_a_curve_that_runs_out_of_subjects_early_is_refused():
    data, options = table_of([(0, 2), (3, 6), (3, 20)]), {"weights": [0.1, 0.7, 0.2]}
    with refused("risk_set_exhausted", "start_time=2"):
        cm.risk_curves(f"{SURV} ~ 1", data, cure_time=20, **options)
    curves = cm.risk_curves(f"{SURV} ~ 1", data, cure_time=20, start_time=2, **options)
    assert curves.at()["risk"].item() == pytest.approx(7 / 9)


def test_curves_that_cannot_be_compared_warn(data):
    def warnings_from(data, **options):
        return warned(cm.risk_curves, f"{SURV} ~ z2", data, cure_time=20, **options)[1]

    assert "competing_never_happens" in warnings_from(data, competing="f == 7")
    data.loc[:1, ["entry", "exit", "event", "z2"]] = [[0, 0.001, 1, 1], [0, 20, 0, 1]]
    assert numbers_in(warnings_from(data)["influential_event"]) == [1, 0.001, 2]


def test_curves_with_undated_events_can_be_pickled():
    data = mixed(rounding=1)
    data["after"] = data["entry"].where((data["event"] == 1) & (data.index % 5 == 0))
    curves = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20, event_after="after")
    assert curves.counts["undated"].sum() > 0
    assert pickle.loads(pickle.dumps(curves)).contrasts().equals(curves.contrasts())


def test_the_cured_are_counted_only_if_a_cure_can_be_seen(data):
    with_cure, without = (
        cm.risk_curves(f"{SURV} ~ z2", data, cure_time=time).summary().tables[0].data[0]
        for time in (20, None)
    )
    assert [heading for heading in with_cure if heading not in without] == ["cured"]
