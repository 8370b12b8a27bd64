"""The bootstrap and simulation studies, on one process and on several."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from cohorts import LIKELIHOODS, fit, load, mixed, quietly, recorded
from numpy.testing import assert_allclose

import curemix as cm
from curemix._inference.bootstrap import Bootstrapped, refit_of
from curemix._inference.uncertainty import Uncertainty
from curemix._models.model import results_for
from curemix._models.results import fit_of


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
    refit = refit_of(fitted).with_counts(counts * 1.0)
    (replicate,) = Bootstrapped(fitted, [refit], {}, None).models()
    expected = quietly(fit, data.loc[data.index.repeat(counts)], **options)
    assert_allclose(replicate.params, expected.params, atol=1e-5)
    res = results_for(expected.model, Uncertainty(replace(fitted, model=replicate)))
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


def test_failed_refits_are_counted(data):
    data["rare"] = data.index.isin(data.groupby("event").head(2).index)
    boot, warned = recorded(fit(data, "rare", latency="1").bootstrap, 40, rng=0, progress=False)
    failed = sum(boot.bootstrap_failures.values())
    assert 0 < failed == 40 - len(boot.bootstrap_params)
    assert f"{failed} of 40" in warned["Bootstrap"]
    assert f"{failed} of 40" in " ".join(str(boot.summary()).split())


def both_tasks(**options):
    boot = fit(mixed()).bootstrap(12, rng=5, progress=False, **options)
    return boot.bootstrap_params, cm.simulation.study(200, 12, rng=5, progress=False, **options)


def test_any_number_of_jobs_gives_the_same_numbers():
    for serial, parallel in zip(both_tasks(n_jobs=1), both_tasks(n_jobs=2), strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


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


def test_the_multiprocessing_backend_gives_the_same_numbers(res):
    with joblib.parallel_config(backend="multiprocessing"):
        parallel = res.bootstrap(4, rng=0, n_jobs=2, progress=False)
    assert_allclose(parallel.bse, res.bootstrap(4, rng=0, progress=False).bse)


def test_an_absurd_number_of_refits_is_refused_at_once(res):
    with pytest.raises(ValueError, match="the limit is 1,000,000"):
        res.bootstrap(10**9)
