"""The EM and Louis' information, against hand work and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import (
    FORMULA,
    LIKELIHOODS,
    SURV,
    load,
    mixed,
    quietly,
    refused,
    table_of,
    uncensored_after,
    warned,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import curemix as cm
from curemix._curves.likelihood.cohort import Parameters
from curemix._curves.likelihood.stopping import Settings
from curemix._curves.step.baseline import StepBaseline
from curemix._curves.step.e_step import e_step
from curemix._curves.step.louis import dense_louis
from curemix._curves.step.m_step import m_step
from curemix._models.likelihood_model import study_of


def test_one_step_worked_by_hand():
    """The algebra is on the validation page: p = 1/2 and both jumps are log 2 = L."""
    data = table_of([(0, 2), (0, 4), (0, "3"), (3, 20), (0, 20)])
    study = study_of(cm.cureph(f"{SURV} ~ 1", data, cure_time=20, likelihood="ghost"))
    sample, big_l = study.sorted_cohort, np.log(2)
    start = Parameters(np.zeros(1), StepBaseline(sample.grid, np.array([big_l, big_l])))
    complete = e_step(study.objective.at(start))
    y, m = 1 / 3, big_l / (4 - big_l)
    assert_allclose(sample.unsorted(complete.susceptible), [1, 1, y, m, 0])
    assert_allclose(sample.unsorted(complete.trials), [1, 1, 1, 1 + m, 1])
    assert_allclose(complete.deaths, [1 + m, 1])

    estimate = study.objective.curve_at(m_step(study.objective, complete, start))
    assert_allclose(1 / (1 + np.exp(-estimate.params)), (2 + y + m) / (5 + m))
    assert_allclose(estimate.baseline.jumps, [(1 + m) / (2 + y + m), 1])
    assert_allclose(
        [m, *estimate.params, *estimate.baseline.jumps], [0.2096, -0.0475, 0.4757, 1], atol=5e-5
    )


@pytest.mark.parametrize("options", [{}, {"weights": "w", "latency_offset": "o2"}])
def test_the_fast_information_is_louis_formula_written_out(options):
    data = mixed(150, entry=12.56, censoring=(5, 30))
    objective = study_of(cm.cureph(FORMULA, data, cure_time=20, **options)).objective
    at_maximum = objective.maximise(Settings()).last
    jumps = at_maximum.parameters.baseline.jumps
    # The fast way works in the cumulative hazard, and the dense one in the logs of the jumps.
    change = block_diag(np.eye(5), np.tril(np.ones((len(jumps),) * 2)) * jumps)
    dense = change @ np.linalg.inv(dense_louis(at_maximum)) @ change.T
    fast = at_maximum.information().solve(*np.hsplit(np.eye(len(dense)), [5]))
    assert_allclose(np.hstack(fast), dense, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("tail_start", [None, 15])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_louis_matrix_is_minus_the_brute_force_hessian(likelihood, tail_start):
    data = mixed(300, rounding=1, entry=12.56, censoring=(5, 30))
    data = uncensored_after(data, tail_start or 20).reset_index(drop=True)
    model = cm.cureph(FORMULA, data, cure_time=20, likelihood=likelihood, tail_start=tail_start)
    res, brute = quietly(model.fit), BruteForce(data, likelihood, tail_start)
    theta = brute.at(res)
    assert res.counts["censored"] > 20
    assert res.counts["events"] > 2 * res.counts["event_times"]
    assert_allclose(model.loglikeobs(res.params), brute.by_subject(theta), atol=1e-8)
    assert_allclose(jacobian(brute.total, theta), 0, atol=1e-6)

    covariance = np.linalg.inv(-hessian(brute.total, theta))
    assert_allclose(res.cov_params(), covariance[:5, :5], rtol=1e-5, atol=1e-8)
    influence = (jacobian(brute.by_subject, theta) @ covariance)[:, :5]
    robust = quietly(model.fit, cov_type="robust").cov_params()
    assert_allclose(robust, influence.T @ influence, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_profile_derivatives_away_from_the_maximum(likelihood):
    model = cm.cureph(FORMULA, mixed(200), cure_time=20, likelihood=likelihood, weights="w")
    params = quietly(model.fit).params.to_numpy() + np.array([0.2, -0.1, 0.1, 0.1, -0.2])

    def slope(function):
        moves = 1e-4 * np.eye(5)
        return np.stack([(function(params + e) - function(params - e)) / 2e-4 for e in moves], -1)

    assert_allclose(model.score(params), slope(model.loglike), rtol=1e-5, atol=1e-5)
    assert_allclose(model.hessian(params), slope(model.score), rtol=1e-4, atol=1e-4)
    assert_allclose(model.score_obs(params), slope(model.loglikeobs), atol=1e-4)


@pytest.mark.parametrize("design", [{}, {"rounding": 1}])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_plain_em_climbs_to_the_accelerated_maximum(likelihood, design):
    model = cm.cureph(
        FORMULA, mixed(200, **design), cure_time=20, likelihood=likelihood, weights="w"
    )
    plain, fast = quietly(model.fit, accelerate=False), quietly(model.fit)
    assert plain.converged
    assert set(plain.history["step"]) == {"start", "EM"}
    assert len(fast.history) < len(plain.history)
    assert_allclose(plain.params, fast.params, atol=1e-7)
    for res in (plain, fast):
        assert np.diff(res.history["llf"]).min() > -1e-11
        assert res.history["llf"].iloc[-1] == pytest.approx(model.loglike(res.params), abs=1e-9)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_holding_coefficients_is_fitting_with_offsets(likelihood, accelerate):
    data = mixed(200).assign(a=lambda d: 0.5 * d["z2"], b=lambda d: -0.3 * d["z1"])
    options = {"cure_time": 20, "likelihood": likelihood}
    objective = study_of(cm.cureph(FORMULA, data, **options)).objective
    start = objective.cohort.whitened(np.array([0, 0, 0.5, -0.3, 0]))
    settings = Settings(maxiter=5000, accelerate=accelerate)
    last = replace(objective, held=np.eye(5)[[2, 3]]).maximise(settings, start).last
    found = last.curve.params

    offsets = {"offset": "a", "latency_offset": "b"}
    expected = quietly(cm.cureph(f"{SURV} ~ z1", data, latency="z2", **options, **offsets).fit)
    assert_allclose(found, np.insert(expected.params.to_numpy(), 2, [0.5, -0.3]), atol=1e-7)
    assert last.llf == pytest.approx(expected.llf)


def test_plain_em_starts_from_the_naive_fits():
    model = cm.cureph(FORMULA, mixed(), cure_time=20)
    start = quietly(model.fit, accelerate=False, maxiter=0)
    naive = cm.compare_naive(model.fit()).table.query("model != 'cure'")
    assert_allclose(start.params, naive["coef"], atol=1e-8)


def test_running_out_of_iterations_is_loud():
    model = cm.cureph(FORMULA, mixed(), cure_time=20)
    res, words = warned(model.fit, maxiter=1)
    assert "maxiter=1" in words["not_converged"]
    assert not res.converged
    assert res.mle_retvals == {"converged": False, "iterations": 1, "status": "maxiter"}
    assert "NO (1 iteration)" in str(res.summary())


def test_start_params_are_matched_by_name():
    model = cm.cureph(FORMULA, load("paper_n1000.csv"), cure_time=20)
    res = model.fit()
    assert_allclose(quietly(model.fit, res.params[::-1], maxiter=0).params, res.params)
    assert_allclose(model.fit(np.zeros(5)).params, res.params, atol=1e-7)
    with refused("bad_argument", "start_params", "'latency.z2'"):
        model.fit(res.params[:4])
    with refused("underflow", "start_params"):
        model.fit([0, 0, 0, 1e4, 0])


def test_disp_prints_each_iteration(capsys):
    res = cm.cureph(FORMULA, mixed(), cure_time=20).fit(disp=True)
    assert len(capsys.readouterr().out.splitlines()) == len(res.history)


def test_auto_counts_frequencies_but_not_weights():
    data = mixed()
    chosen = [
        cm.cureph(FORMULA, data, cure_time=20, **options).likelihood
        for options in ({}, {"weights": "f"}, {"freq_weights": "f"})
    ]
    assert chosen == ["ghost", "ghost", "grouped"]


def test_an_infinite_hazard_ratio_is_recognised_in_few_steps():
    data = cm.simulation.simulate(60, rng=0)
    data["first"] = data.index.isin(data["exit"][data["event"] == 1].nsmallest(3).index) * 1
    res = quietly(cm.cureph(f"{SURV} ~ z1", data, latency="first", cure_time=20).fit)
    assert res.mle_retvals["status"] == "flat"
    assert res.mle_retvals["iterations"] < 50
