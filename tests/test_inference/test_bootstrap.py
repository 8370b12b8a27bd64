"""The bootstrap and simulation studies, on one process and on several."""

import pickle
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from cohorts import (
    LIKELIHOODS,
    fit,
    load,
    mixed,
    numbers_in,
    quietly,
    refused,
    trial,
    warned,
)
from numpy.testing import assert_allclose

import curemix as cm
from curemix._inference.bootstrap import Bootstrapped, refit_of
from curemix._inference.uncertainty import Uncertainty
from curemix._models.results import fit_of, results_for


@pytest.mark.slow
def test_bootstrap_errors_are_close_to_louis():
    data = load("paper_n1000.csv")
    res = fit(data)
    boot = res.bootstrap(300, rng=1, progress=False)
    assert (boot.cov_type, res.cov_type, boot.bootstrap_failures) == ("bootstrap", "louis", {})
    assert_allclose(boot.params, res.params)
    assert_allclose(boot.bse, res.bse, rtol=0.2)
    assert_allclose(boot.t_test(np.eye(5)).sd, boot.bootstrap_params.std())
    assert_allclose(boot.conf_int()[0], boot.bootstrap_params.quantile(0.025))
    assert "300 of 300 bootstrap refits" in " ".join(str(boot.summary()).split())
    for errors in (
        lambda r: r.get_prediction(data[:3], times=[8, 20], given=3).se,
        lambda r: r.standardize("z2", times=12).contrasts["se"],
    ):
        assert_allclose(errors(boot), errors(res), rtol=0.2)


@pytest.mark.parametrize("cure_time", [20, None])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_refit_is_the_fit_of_the_resampled_table(data, likelihood, cure_time):
    counts = np.random.default_rng(2).poisson(1, len(data))
    counts[data["exit"].where(data["event"] == 1).idxmax()] = 0
    options = {
        "likelihood": likelihood,
        "cure_time": cure_time,
        "weights": "w",
        "latency_offset": "o2",
    }
    fitted = fit_of(quietly(fit, data, **options))
    refit, _ = refit_of(fitted).with_counts(counts * 1.0)
    (replicate,) = Bootstrapped(fitted, [refit], {}, None).models()
    expected = quietly(fit, data.loc[data.index.repeat(counts)], **options)
    assert_allclose(replicate.params, expected.params, atol=1e-5)
    res = results_for(expected.model, Uncertainty(replace(fitted, curve=replicate)))
    assert_allclose(
        res.predict(data, times=[7, 19.9]), expected.predict(data, times=[7, 19.9]), atol=1e-5
    )


def test_clusters_go_whole_and_frequencies_one_by_one(data):
    repeated = data.loc[data.index.repeat(4)].reset_index()
    by_cluster = fit(repeated, groups="index").bootstrap(40, rng=0, progress=False)
    once = fit(data, likelihood="grouped").bootstrap(40, rng=0, progress=False)
    assert_allclose(by_cluster.bse, once.bse, rtol=1e-4)
    counted = fit(data, freq_weights=np.full(len(data), 9))
    assert_allclose(counted.bootstrap(100, rng=0, progress=False).bse, counted.bse, rtol=0.3)


def with_rare(data, events, others):
    chosen = [*data.index[data["event"] == 1][:events], *data.index[data["exit"] == 20][:others]]
    return data.assign(rare=1 * data.index.isin(chosen))


@pytest.mark.slow
def test_a_few_failed_refits_are_counted_and_many_are_refused(data):
    res = quietly(fit, with_rare(data, 2, 2), "rare", latency="1")
    boot, words = warned(res.bootstrap, 80, rng=0, progress=False)
    failed = sum(boot.bootstrap_failures.values())
    assert 0 < failed == 80 - len(boot.bootstrap_params)
    assert {failed, 80} <= set(numbers_in(words["refits_failed"]))
    with refused("too_many_refits_failed", "penalty="):
        quietly(fit, with_rare(data, 1, 1), "rare", latency="1").bootstrap(
            40, rng=0, progress=False
        )


@pytest.mark.slow
def test_an_infinite_refit_is_an_extreme_value(data):
    """Two exposed events are both left out of exp(-2), or 14%, of the resamples."""
    boot = quietly(fit, with_rare(data, 2, 40), "rare").bootstrap(150, rng=0, progress=False)
    assert not boot.bootstrap_failures
    assert 0.05 < np.isneginf(boot.bootstrap_params["incidence.rare"]).mean() < 0.25
    odds, timing = (boot.summary_frame().loc[f"{part}.rare"] for part in ("incidence", "latency"))
    assert odds["ratio_lower"] == 0 < odds["ratio"] < odds["ratio_upper"] < 5
    assert (timing["ratio_lower"], timing["ratio_upper"]) == (0, np.inf)
    assert np.isfinite(boot.standardize("rare").risks["se"]).all()


@pytest.mark.slow
def test_draws_are_independent_between_fits_and_paired_between_endpoints():
    data, options = trial(400), {"cure_time": None, "baseline": "weibull"}

    def fitted(table):
        return cm.cureph("Surv(exit, event) ~ 1", table, **options).fit()

    def draws(res):
        return res.get_prediction(data[:1], "mean", 20).draws(60, rng=1)[:, 0]

    arms = [fitted(arm.sort_values("exit")) for _, arm in data.groupby("arm")]
    for each in (arms, [arm.bootstrap(60, rng=0, progress=False) for arm in arms]):
        assert abs(np.corrcoef(*map(draws, each))[0, 1]) < 0.35
    assert_allclose(draws(pickle.loads(pickle.dumps(arms[0]))), draws(arms[0]))
    later = data.assign(exit=data["exit"] + data["event"] * data["age"] / 100)
    endpoints = [fitted(table).bootstrap(60, rng=0, progress=False) for table in (data, later)]
    assert np.corrcoef(*map(draws, endpoints))[0, 1] > 0.95


@pytest.mark.parametrize("order", ["exit", ["event", "exit"], ["is_old", "exit"]])
@pytest.mark.slow
def test_sorted_arms_with_the_same_row_numbers_are_not_paired(order):
    data = trial(400).eval("is_old = age > age.median()")
    data["later"] = data["exit"] + data["event"] * data["age"] / 100

    def draws(table, time="exit"):
        res = cm.cureph(f"Surv({time}, event) ~ 1", table, cure_time=None, baseline="weibull").fit()
        resampled = res.bootstrap(60, rng=0, progress=False)
        return resampled.get_prediction(data[:1], "mean", 20).draws(60, rng=1)[:, 0]

    first, second = (arm.sort_values(order, ignore_index=True) for arm in (data[:200], data[200:]))
    assert abs(np.corrcoef(draws(first), draws(second))[0, 1]) < 0.35
    assert np.corrcoef(draws(first), draws(first, "later"))[0, 1] > 0.95


def test_saving_keeps_the_pairing_of_bootstrap_draws():
    data = mixed().rename(index="patient {}".format)
    live, loaded = fit(data), pickle.loads(pickle.dumps(fit(data)))
    resampled = [each.bootstrap(10, rng=0, progress=False) for each in (live, loaded)]
    assert_allclose(*(each.get_prediction(data[:1]).draws(10, rng=1) for each in resampled))


def both_tasks(**options):
    boot = fit(mixed()).bootstrap(12, rng=5, progress=False, **options)
    return boot.bootstrap_params, cm.simulation.study(200, 12, rng=5, progress=False, **options)


@pytest.mark.slow
def test_any_number_of_jobs_gives_the_same_numbers():
    for serial, parallel in zip(both_tasks(n_jobs=1), both_tasks(n_jobs=2), strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
            remote = both_tasks()
        assert stream.data
    for serial, parallel in zip(both_tasks(), remote, strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


@pytest.mark.slow
def test_the_multiprocessing_backend_gives_the_same_numbers(res):
    with joblib.parallel_config(backend="multiprocessing"):
        parallel = res.bootstrap(4, rng=0, n_jobs=2, progress=False)
    assert_allclose(parallel.bse, res.bootstrap(4, rng=0, progress=False).bse)


def test_an_absurd_number_of_refits_is_refused_at_once(res):
    with refused("too_large", 1_000_000):
        res.bootstrap(10**9)
