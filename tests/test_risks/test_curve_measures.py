"""The survival, restricted mean, median and log-rank test of model-free curves."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, in_pieces, load, mixed, prints, quietly, refused, trial
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import curemix as cm

LATE = "Surv(entry, exit, event) ~ arm"


def curves(data, formula=LATE, **options):
    return quietly(cm.risk_curves, formula, data, **options)


def late_trial(n=120, seed=1):
    """A simulated trial in which half enter late, with weights, clusters and a competing cause."""
    rng, data = np.random.default_rng(seed), trial(n, seed, cured=(0.15, 0.25))
    data["entry"] = rng.uniform(0, 1, n) * (rng.random(n) < 0.5)
    data["w"], data["f"] = rng.uniform(0.5, 2, n), rng.integers(1, 4, n)
    data["site"] = rng.integers(0, 70, n)
    data["other"] = (data["event"] == 0) & (rng.random(n) < 0.5)
    return data.query("entry < exit").reset_index(drop=True)


def test_the_trial_agrees_with_r():
    known = json.loads((DATA / "curves.json").read_text())[1]
    found = curves(load("e1684.csv").dropna(), "Surv(FAILTIME, FAILCENS) ~ TRT")
    medians = found.at(which="median")
    assert_allclose(medians["median"], known["median"])
    assert_allclose(medians[["ci_lower", "ci_upper"]], known["median_limits"])
    assert_allclose(found.at(5, "mean")[["mean", "se"]].T, known["mean_to_5_and_se"], 1e-6)
    assert_allclose(found.logrank_test().statistic, known["logrank"])
    assert prints(found, "0 0.982 0.515 1.652")
    assert prints(found, "log-rank 6.277 1 0.012")


def test_a_hand_worked_curve():
    data = pd.DataFrame({"exit": [1, 2, 4, 8, 1, 9, 9], "event": [1, 1, 1, 1, 1, 0, 0]})
    found = curves(data.assign(arm=[0, 0, 0, 0, 1, 1, 1]), "Surv(exit, event) ~ arm")
    # Without censoring these are the sample's own median and mean.
    assert found.at(which="median")["median"].tolist() == [3, np.inf]
    assert_allclose(found.at(8, "mean")["mean"], [15 / 4, 17 / 3])
    assert_allclose(found.at(8, "mean")["se"][0], np.std([1, 2, 4, 8]) / 2)
    assert_allclose(found.at(2, "survival")["survival"], [1 / 2, 2 / 3])
    assert_allclose(found.logrank_test().table["expected"][0], 8 / 7 + 3 / 5 + 2 / 4 + 1 / 3)


def test_delayed_entry_and_ties_agree_with_statsmodels():
    data = late_trial(300).assign(
        arm=lambda d: d.index % 3, exit=lambda d: d["exit"].round(1) + 0.1
    )
    found, columns = curves(data), data[["exit", "event", "arm"]].to_numpy().T
    test = pickle.loads(pickle.dumps(found.logrank_test()))
    assert_allclose([test.statistic, test.pvalue], survdiff(*columns, entry=data["entry"].values))
    assert test.df == 2
    first = data.query("arm == 0")
    theirs = SurvfuncRight(first["exit"], first["event"], entry=first["entry"].values)
    assert found.at(which="median")["median"][0] == theirs.quantile(0.5)


def test_the_robust_test_is_the_robust_score_test_of_coxs_model():
    data = late_trial(300)
    model = PHReg(data["exit"], data[["arm"]], data["event"], entry=data["entry"])
    # Each row's score residual at no effect is worked out from the whole table of risk sets.
    times = data["exit"][data["event"] == 1].to_numpy()[:, None]
    at_risk = (data["entry"].values < times) & (times <= data["exit"].values)
    share = (at_risk @ data["arm"].values / at_risk.sum(axis=1))[:, None]
    martingale = (times == data["exit"].values) - at_risk / at_risk.sum(axis=1, keepdims=True)
    residuals = ((data["arm"].values - share) * martingale).sum(axis=0)
    score = model.score(np.zeros(1)).item()
    expected = score**2 / (np.bincount(data["site"], residuals) ** 2).sum()
    assert_allclose(curves(data, groups="site").logrank_test().statistic, expected)


def test_a_small_group_without_events_is_not_declared_different():
    data = late_trial(300).assign(arm=0)
    data.loc[data.query("event == 0").index[:2], "arm"] = 1
    data.loc[data["arm"] == 1, ["entry", "exit"]] = 0, 1.2
    data = data.assign(event=data["event"] * (data["exit"] < 1.2))
    assert curves(data, weights="w").logrank_test().pvalue > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"competing": "other"}, {"event_after": "after"}])
def test_the_error_of_a_difference_in_means_is_the_jackknifes(options):
    data = late_trial(50).assign(site=lambda d: d.index // 2)
    data["after"] = ((data["entry"] + data["exit"]) / 2).where(
        data["event"] * (data.index % 6 == 0) > 0
    )

    def difference(weights):
        found = curves(data, weights=weights.values, groups="site", **options)
        return found.contrasts(3, "mean").iloc[0]

    centre, step, sites = difference(data["w"]), 1e-3, data["site"].unique()
    moved = [difference(data["w"] * (1 + step * (data["site"] == s)))["estimate"] for s in sites]
    variance = (((np.array(moved) - centre["estimate"]) / step) ** 2).sum()
    assert_allclose(centre["se"] ** 2, variance * len(sites) / (len(sites) - 2), rtol=5e-3)


def answers(found):
    columns = ["estimate", "ci_lower", "ci_upper", "pvalue"]
    means, medians = found.contrasts(3, "mean"), found.contrasts(which="median")
    return [*means[columns].values.flat, *medians[columns].values.flat, found.logrank_test().pvalue]


def test_counts_and_split_rows_change_nothing():
    data = late_trial()
    repeated = data.loc[data.index.repeat(data["f"])].reset_index(drop=True)
    assert_allclose(answers(curves(data, freq_weights="f")), answers(curves(repeated)))
    pieces = in_pieces(data.assign(id=data.index), np.random.default_rng(0))
    split = curves(pieces, id="id", weights="w")
    assert_allclose(answers(split), answers(curves(data, weights=10 * data["w"].values)))


def test_competing_causes_end_survival_and_censor_the_test():
    data = late_trial()
    found, either = curves(data, competing="other"), curves(data.eval("event = event + other"))
    for which in ("survival", "mean"):
        assert_allclose(found.at(9, which)[which], either.at(9, which)[which])
    assert found.at(which="median", cause="neither").equals(either.at(which="median"))
    assert_allclose(found.logrank_test().statistic, curves(data).logrank_test().statistic)
    assert_allclose(found.logrank_test(cause="neither").pvalue, either.logrank_test().pvalue)
    with refused("conflicting_arguments", "cause="):
        found.at(3, "mean", cause="competing")


def test_pooling_follows_rubins_rules():
    data = late_trial(200)
    each = [curves(data.assign(arm=data["arm"].where(data.index % 9 != k, 0))) for k in range(3)]
    pooled = cm.pool(each)
    mean, se = np.array([one.at(3, "mean").loc[0, ["mean", "se"]] for one in each], float).T
    expected = mean.mean(), np.sqrt((se**2).mean() + 4 / 3 * mean.var(ddof=1))
    assert_allclose(pooled.at(3, "mean").loc[0, ["mean", "se"]].tolist(), expected)
    tests = [one.logrank_test() for one in each]
    scores = np.array([t.table["observed"][1] - t.table["expected"][1] for t in tests])
    variance = (scores**2 / [t.statistic for t in tests]).mean() + 4 / 3 * scores.var(ddof=1)
    assert_allclose(pooled.logrank_test().statistic, scores.mean() ** 2 / variance)
    median = pooled.at(which="median").iloc[0]
    before, then = pooled.at(median["ci_upper"] - np.array([1e-6, 0]))["ci_lower"][:2]
    assert before < 0.5 <= then


def test_a_contrast_of_medians_reaches_no_difference_at_its_p_value():
    data = late_trial(300).eval("exit = exit * (1 + 0.3 * arm)")
    pvalue = curves(data).contrasts(which="median")["pvalue"][0]
    wider, narrower = (curves(data, alpha=pvalue * k).contrasts(which="median") for k in (0.9, 1.1))
    assert (wider["ci_lower"] <= [0, 1]).all()
    assert (narrower["ci_lower"] > [0, 1]).all()


def test_a_median_that_is_not_reached_is_later_than_follow_up_or_never():
    data = mixed(300).assign(arm=lambda d: d.index % 2)
    data["event"] *= (data["arm"] == 0) & (data.index % 4 == 0)
    assert np.isinf(curves(data, cure_time=20).at(which="median")["ci_lower"]).all()
    open_ended = curves(data)
    assert_allclose(open_ended.at(which="median")["ci_lower"], data.groupby("arm")["exit"].max())
    assert open_ended.contrasts(which="median")["ci_lower"].tolist() == [-np.inf, 0]


def test_the_results_table_has_medians_and_means():
    data = late_trial(200)
    found, model = curves(data), cm.cureph(LATE, data, cure_time=None, baseline="weibull")
    results = quietly(model.fit)
    options = {"measures": ["median", "mean"], "time": 3}
    table = quietly(cm.results_table, {"a": found, "b": results}, "arm", **options).table
    for which, times in {"median": None, "mean": 3}.items():
        standardized = quietly(results.standardize, "arm", which=which, times=times).risks
        expected = pd.concat([found.at(times, which), standardized])[
            [which, "ci_lower", "ci_upper"]
        ]
        assert_allclose(table[table["measure"] == which].iloc[:, -3:], expected)


def test_what_has_no_answer_is_refused():
    data = late_trial()
    found = curves(data)
    with refused("conflicting_arguments", "times="):
        found.at(3, "median")
    with refused("needs_times"):
        found.at(np.inf, "mean")
    with refused("beyond_follow_up"):
        found.contrasts(50, "mean")
    assert found.at(50, "mean")["mean"].isna().all()
    with refused("nothing_to_compare"):
        curves(data, "Surv(entry, exit, event) ~ 1").logrank_test()
    after = data["entry"].where(data["event"] * (data.index < 9) > 0)
    with refused("logrank_needs_dates", "impute_dates"):
        curves(data, event_after=after).logrank_test()
