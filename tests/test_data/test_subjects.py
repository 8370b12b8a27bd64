"""Several rows for a subject, with ``id=``, and ``entry_lag=``."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from brute_force import ProductOverTime, hessian, jacobian
from cohorts import FORMULA, SURV, assert_same_fit, fit, in_pieces, mixed, quietly, refused, warned
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import curemix as cm

WHOLE = mixed(250, rounding=1)
WHOLE.loc[WHOLE.index[WHOLE["exit"] == 20][::2], "exit"] = 30
WHOLE.loc[WHOLE.index[WHOLE["exit"] == 30][:4], "event"] = 1
WHOLE.loc[5, "z1"] = np.nan
OPTIONS = [
    {},
    {"likelihood": "continuous", "start_time": 3},
    {"penalty": "logf", "freq_weights": "f", "entry_lag": 1},
    {"penalty": "firth", "weights": "w"},
    {"groups": "family", "cure_time": None},
]


def answers(data, **options):
    options = {"cure_time": 20, **options}
    model = cm.cureph(f"{SURV} ~ z1 + z2", data, **options)
    res, robust = quietly(model.fit), quietly(model.fit, cov_type="robust")
    shared = {k: v for k, v in options.items() if k not in ("likelihood", "penalty")}
    curves = quietly(cm.risk_curves, f"{SURV} ~ z2", data, **shared)
    parts = [
        [res.nobs, res.llf, 0 if options.keys() & {"penalty", "weights"} else res.bic],
        [count for name, count in res.counts.items() if not name.startswith("rows")],
        [res.params, res.bse, robust.bse],
        res.standardize("z2", times=12).contrasts[["estimate", "se"]],
        quietly(robust.standardize, "z2", population="sample").risks[["risk", "se"]],
        res.test_proportional_hazards().table,
        quietly(res.bootstrap, 3, rng=1, progress=False).bootstrap_params,
        curves.at(12).drop(columns="group"),
        curves.contrasts(12)[["estimate", "se"]],
        quietly(cm.compare_naive, res).table.query("part == 'cox'")[["coef", "se"]],
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("options", OPTIONS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1000))
def test_splitting_rows_changes_nothing(options, seed):
    pieces = in_pieces(WHOLE, np.random.default_rng(seed))
    assert_allclose(
        answers(pieces, id="id", **options), answers(WHOLE, **options), rtol=1e-5, atol=1e-7
    )


@pytest.fixture
def changing():
    """Pieces whose covariates change, with some gaps, in no particular order."""
    rng = np.random.default_rng(1)
    pieces = in_pieces(mixed(250, rounding=1), rng)
    pieces = pieces.assign(z2=rng.integers(0, 2, len(pieces)), z1=rng.normal(4, 1, len(pieces)))
    return pieces.sample(frac=0.9, random_state=0)


@pytest.mark.slow
def test_against_a_product_over_time(changing):
    res = fit(changing, id="id")
    brute = ProductOverTime(changing, res.baseline()["time"])
    theta = brute.at(res)
    assert res.llf == pytest.approx(brute.total(theta))
    assert_allclose(jacobian(brute.total, theta), 0, atol=1e-6)
    covariance = np.linalg.inv(-hessian(brute.total, theta))
    assert_allclose(res.cov_params(), covariance[:5, :5], rtol=1e-5, atol=1e-8)
    influence = (jacobian(brute.by_subject, theta) @ covariance)[:, :5]
    assert_allclose(res.covjhj, influence.T @ influence, rtol=1e-5, atol=1e-8)
    robust = res.model.fit(cov_type="robust").cov_params()
    assert_allclose(robust, influence.T @ influence, rtol=1e-5, atol=1e-8)


def test_the_summary_counts_subjects_and_rows(changing):
    changing.loc[changing.index[changing.duplicated("id")][:2], "z1"] = np.nan
    res = pickle.loads(pickle.dumps(fit(changing, id="id")))
    assert (res.nobs, res.counts["rows"]) == (changing["id"].nunique(), len(changing) - 2)
    text = " ".join(str(res.summary()).split())
    assert f"Rows: {len(changing) - 2}" in text
    assert "2 rows with missing values" in text
    assert "being exposed throughout" in text


@pytest.mark.parametrize("entry_point", [cm.cureph, cm.risk_curves])
@pytest.mark.parametrize(
    ("rows", "options", "refusal"),
    [
        ({"exit": [9, 15]}, {}, ["rows_overlap", "'ann'"]),
        ({"event": [1, 0]}, {}, ["row_after_event", "'ann'"]),
        ({"event": [1, 1]}, {}, ["event_on_several_rows", "'ann'"]),
        ({"f": [1, 2]}, {"freq_weights": "f"}, ["changes_within_subject", "'f'", "'ann'"]),
        ({"family": [1, 2]}, {"groups": "family"}, ["changes_within_subject", "'family'", "'ann'"]),
        ({"after": [None, 5]}, {"event_after": "after"}, ["row_cuts_window", "row 1"]),
        (
            {"entry": [2, 25], "exit": [15, None], "after": [None, 5]},
            {"event_after": "after"},
            ["row_cuts_window", "row 1"],
        ),
    ],
)
def test_rows_that_cannot_be_one_subjects(data, entry_point, rows, options, refusal):
    ann = {
        "id": "ann",
        "entry": [2, 8],
        "exit": [8, 15],
        "event": [0, 1],
        "z2": 0,
        "w": 1,
        "family": 1,
    }
    data = pd.concat([data.assign(id=data.index.map(str)), pd.DataFrame(ann | rows)])
    with refused(*refusal):
        entry_point(f"{SURV} ~ z2", data, cure_time=20, id="id", **options)


def test_the_ghost_likelihood_is_refused(changing):
    with refused("likelihood_unsuited", "id="):
        fit(changing, id="id", likelihood="ghost")


def test_split_rows_as_clusters_are_refused(changing):
    with refused("split_rows_without_id", "groups=", "id="):
        fit(
            changing.drop(columns="id")[["entry", "exit", "event", "z2"]],
            "z2",
            groups=changing["id"],
        )


def test_recurrent_events_are_not_taken_for_split_rows():
    rng = np.random.default_rng(0)
    exit = rng.exponential(size=(100, 3)).cumsum(axis=1)
    rows = pd.DataFrame({"entry": (exit - np.diff(exit, prepend=0)).ravel(), "exit": exit.ravel()})
    rows = rows.assign(event=[1, 1, 0] * 100, who=np.arange(300) // 3).eval("z2 = who % 2")
    assert quietly(fit, rows, "z2", cure=False, cure_time=None, groups="who").nobs == 300


def test_an_entry_lag_is_a_later_entry():
    data = mixed(rounding=1 / 7)
    days = data.assign(entry=(7 * data["entry"]).round() + 10, exit=(7 * data["exit"]).round(1))
    res = fit(data, entry_lag=10 / 7)
    assert_same_fit(res, fit(days[days["entry"] < days["exit"]], cure_time=140))
    early = days["entry"] >= days["exit"]
    assert res.counts["dropped_within_lag"] == early.sum() > 0
    assert res.counts["events_left_out"] == data["event"][early].sum()
    with refused("exit_before_entry", "entry_lag="):
        cm.cureph(FORMULA, days, cure_time=140)
    with refused("needs_entry", "entry_lag"):
        cm.cureph("Surv(exit, event) ~ z1", data, cure_time=20, entry_lag=1)


def test_a_split_table_asks_for_its_id():
    pieces = cm.split_at_exposure(mixed().assign(start=8.0), start="start")
    merged = pieces.sample(frac=1, random_state=0).merge(pd.DataFrame({"z2": [0, 1], "k": "a"}))
    for table in (pieces, merged, pd.read_csv(io.StringIO(pieces.to_csv(index=False)))):
        with refused("split_rows_without_id", "id='id'"):
            fit(table)
    assert not warned(fit, pieces, id="id")[1]


def test_earlier_pieces_without_an_event_are_not_dropped_silently():
    pieces = cm.split_at_exposure(mixed().assign(start=8.0), start="start")
    pieces["event"] = pieces["event"].mask(
        pieces["id"].duplicated(keep="last") & (pieces["id"] < 20)
    )
    with refused("dropping_biases_risk", "'event'", pieces["event"].isna().sum()):
        fit(pieces, id="id")


def test_reaching_the_cure_time_within_the_lag_is_no_late_entry():
    data = mixed()
    data.loc[data.index[:3], ["entry", "exit", "event"]] = [[19.5, 40, 0]] * 2 + [[21, 40, 0]]
    within = ((data["exit"] <= data["entry"] + 1) & (data["entry"] < 20)).sum() + 2
    counts = fit(data, entry_lag=1).counts
    assert (counts["dropped_late_entry"], counts["dropped_within_lag"]) == (1, within)


@pytest.mark.parametrize("term", ["bs(z1, df=4)", "standardize(z1)"])
def test_splitting_rows_moves_no_knot_or_centre(term):
    data = mixed(rounding=1)
    pieces = in_pieces(data, np.random.default_rng(0))
    split, whole = fit(pieces, term, latency="1", id="id"), fit(data, term, latency="1")
    assert_allclose(split.params, whole.params, atol=1e-6)


def test_splitting_rows_leaves_the_plateau_whole():
    data = mixed(rounding=1)
    data.loc[data["exit"] == 20, "exit"] = 40
    pieces = in_pieces(data, np.random.default_rng(0), cuts=8)
    assert "follow-up at 40" in " ".join(
        str(fit(pieces, id="id", cure_time=None).summary()).split()
    )


def test_a_split_inside_the_tail_is_explained():
    pieces = in_pieces(mixed(censoring=None), np.random.default_rng(0))
    is_split = pieces["id"].duplicated() & pieces["entry"].between(12, 20, "neither")
    with refused("inside_tail", "tail_start=12", f"rows {pieces.index[is_split][0]},"):
        fit(pieces, id="id", tail_start=12)


def test_a_lag_counts_from_entry_even_if_the_first_row_is_incomplete():
    pieces = cm.split_at_exposure(mixed().assign(start=8.0), start="start").reset_index(drop=True)
    pieces["z1"] = pieces["z1"].mask((pieces["exit"] == 8) & (pieces["id"] % 2 == 0))
    enrolled = pieces.groupby("id")["entry"].transform("min")
    by_hand = pieces.assign(entry=np.maximum(pieces["entry"], enrolled + 2)).query("entry < exit")
    lagged = quietly(fit, pieces, id="id", entry_lag=2)
    assert_same_fit(lagged, quietly(fit, by_hand, id="id"))
    entry = cm.describe(quietly(fit, pieces, id="id"), None).table.query("variable == 'entry'")
    wanted = enrolled[pieces["z1"].notna()].groupby(pieces["id"]).first().mean()
    assert entry["mean"].item() == pytest.approx(wanted)
