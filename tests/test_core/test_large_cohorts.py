"""Blocks of rows and the start from a subsample change the work, and not the answer."""

import numpy as np
import pytest
from cohorts import FORMULA, fit, mixed, quietly, uncensored_after
from numpy.testing import assert_allclose

import curemix as cm
from curemix._curves.likelihood import cohort as sorted_cohort
from curemix._curves.likelihood.cohort import Parameters
from curemix._curves.step import curvature, maximise
from curemix._curves.step.acceleration import StepAtStillLatency
from curemix._curves.step.baseline import StepBaseline
from curemix._curves.step.blockwise import BlockwiseEvaluation
from curemix._curves.step.evaluation import StepEvaluation
from curemix._curves.step.ghost_sums import DenseSums, InterpolatedSums
from curemix._curves.step.grid import TimeGrid
from curemix._curves.step.start import papers_start
from curemix._curves.sums import add_at_times, cross_products, logistic, sum_at_times
from curemix._data.times import number_passed
from curemix._models.likelihood_model import study_of


def in_days(n):
    data = mixed(n, rounding=1 / 7, entry=12.56)
    undated = (data["event"] == 1) & (np.arange(n) % 3 == 0)
    return data.assign(after=np.maximum(data["entry"], data["exit"] - 2).where(undated))


def assert_same_results(found, expected):
    assert found.converged
    assert found.llf == pytest.approx(expected.llf, rel=1e-12)
    assert_allclose(found.params, expected.params, atol=1e-8, rtol=0)
    assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-7, atol=1e-12)
    row = {"z1": 4, "z2": 1, "rare": 0}
    risks = (res.get_prediction(row, times=[5, 12]).summary_frame() for res in (found, expected))
    assert_allclose(*risks, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"likelihood": "continuous", "tail_start": 15},
        {"weights": "w", "groups": "family"},
        {"event_after": "after"},
        {"penalty": "firth", "freq_weights": "f"},
    ],
)
def test_blocks_give_the_fit_of_the_whole(options, monkeypatch):
    data = uncensored_after(in_days(30_000), 15) if "tail_start" in options else in_days(20_000)
    whole = quietly(fit, data, **options)
    monkeypatch.setattr(sorted_cohort, "CELLS_AT_ONCE", 2000)
    blockwise = quietly(fit, data, **options)
    assert len(study_of(whole.model).sorted_cohort.blocks) == 1
    assert len(study_of(blockwise.model).sorted_cohort.blocks) > 5
    assert_same_results(blockwise, whole)


@pytest.mark.parametrize("likelihood", ["continuous", "grouped", "ghost"])
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "latency_offset": "o2"},
        {"strata": "site"},
        {"cure": False, "strata": "site"},
        {"latency": "1", "offset": np.append(np.zeros(599), 800)},
    ],
)
def test_blocks_give_the_derivatives_of_the_whole_on_untied_times(likelihood, options, monkeypatch):
    """The ghost likelihood uses blocks only for its rough curvature."""
    monkeypatch.setattr(sorted_cohort, "CELLS_AT_ONCE", 150)
    model = quietly(cm.cureph, FORMULA, mixed(600), cure_time=20, likelihood=likelihood, **options)
    objective = study_of(model).objective
    start = papers_start(objective.cohort, 0.05)
    fast, plain = objective.at(start), StepEvaluation(objective, start)
    assert isinstance(fast, BlockwiseEvaluation) == (objective.likelihood.pilot is None)

    def numbers(evaluation, curvature):
        blocks = [curvature.coefficients, curvature.whole_cross, curvature.baseline.by_cumulative]
        shifts = vars(curvature.shifts).values() if curvature.shifts else []
        return [evaluation.llf, *evaluation.gradient, *blocks, curvature.baseline.by_jump, *shifts]

    expected = numbers(plain, plain._rough().curvature)
    for rough in fast.rough_curvature(), fast.rough_curvature(fast.rough_curvature()):
        for found, wanted in zip(numbers(fast, rough), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-10, atol=1e-9)


def test_a_kept_curvature_leads_the_ghost_likelihood_to_the_same_maximum(monkeypatch):
    data, kept, rough_curvature = mixed(8000), [], StepEvaluation.rough_curvature
    whole = fit(data)

    def noting(self, nearby=None):
        kept.append(nearby is not None and self.likelihood.name == "ghost")
        return rough_curvature(self, nearby)

    monkeypatch.setattr(StepEvaluation, "rough_curvature", noting)
    monkeypatch.setattr(sorted_cohort, "CELLS_AT_ONCE", 2000)
    assert_same_results(fit(data), whole)
    assert any(kept)


@pytest.mark.parametrize(
    ("make", "options"),
    [(in_days, {}), (in_days, {"event_after": "after"}), (mixed, {"weights": "w"})],
)
def test_a_subsample_leads_to_the_same_maximum(make, options, monkeypatch):
    data = make(30_000)
    shortcut = fit(data, **options)
    monkeypatch.setattr(maximise, "subsample", lambda cohort: None)
    direct = fit(data, **options)
    assert shortcut.history["llf"][0] != direct.history["llf"][0]
    assert_same_results(shortcut, direct)


def test_a_subsample_that_misses_a_rare_level_is_not_used(monkeypatch):
    data = in_days(30_000).assign(rare=(np.arange(30_000) < 40).astype(int))
    found = fit(data, "z1 + z2 + rare")
    monkeypatch.setattr(maximise, "subsample", lambda cohort: None)
    assert found.history.equals(fit(data, "z1 + z2 + rare").history)


def test_a_slow_first_step_does_not_cost_the_cheap_curvature(monkeypatch):
    """The first step here fails to quarter the distance. Only the errors need exact solves."""
    calls, solve = [], curvature._conjugate_gradients
    monkeypatch.setattr(curvature, "_conjugate_gradients", lambda *a: calls.append(1) or solve(*a))
    distance = fit(cm.simulation.simulate(3000, rng=20)).history["distance"]
    assert distance[1] > distance[0] / 4
    assert len(calls) == 1


def test_the_helpers_for_long_arrays_match_their_definitions():
    rng, n = np.random.default_rng(0), 40_001
    values, w, position = rng.normal(size=(6, n)), rng.random(n), np.sort(rng.integers(0, 9, n))
    expected = [[row[position == k].sum() for k in range(1, 11)] for row in values]
    assert_allclose(sum_at_times(position, values, 10), expected, atol=1e-10)
    totals = np.ones((6, 11))
    add_at_times(totals, position, values)
    assert_allclose(totals[:, 1:] - 1, expected, atol=1e-10)
    for left in (values, values[:2], values[:0]):
        assert_allclose(cross_products(left, w, values), (left * w) @ values.T, atol=1e-9)
    x = 30 * values[0]
    chance = 1 / (1 + np.exp(-x))
    assert_allclose(logistic(x), [np.logaddexp(0, x), chance, chance * (1 - chance)], atol=1e-13)


@pytest.mark.parametrize(
    "ordered",
    [np.arange(1, 141) / 7, np.exp(np.linspace(-30, 30, 999)), np.arange(99) ** 2 // 9, np.ones(1)],
    ids=["days", "skewed", "repeated whole numbers", "one"],
)
def test_the_table_of_bins_places_values_as_a_search_does(ordered):
    near = [ordered, np.nextafter(ordered, np.inf), np.nextafter(ordered, -np.inf), 1.5 * ordered]
    values = np.random.default_rng(0).choice(np.append(near, [-np.inf, np.inf, np.nan]), 40_001)
    assert (number_passed(ordered, values) == np.searchsorted(ordered, values, "right")).all()


def test_a_long_design_is_whitened_or_found_collinear():
    x = np.random.default_rng(0).normal(size=(2, 2 * 32_768 + 1))
    design = sorted_cohort.whiten(np.array([x[0] + 9, x.sum(0)]), "", has_baseline=True).design
    assert_allclose(np.cov(design, bias=True), np.eye(2), atol=1e-12)
    with pytest.raises(sorted_cohort.RankError):
        sorted_cohort.whiten(np.vstack([x, x.sum(0)]), "", has_baseline=True)


@pytest.mark.parametrize("lowest", [1e-6, 0.1, 3])
def test_one_panel_is_within_the_bound_at_its_widest(lowest):
    rng = np.random.default_rng(2)
    r, jumps = lowest + np.linspace(0, 2.499, 300), np.full(100, 0.01)
    arguments = np.log(r), jumps.cumsum(), rng.integers(90, 101, 300), TimeGrid(jumps, 20)
    dense, fast = DenseSums(*arguments), InterpolatedSums(*arguments)
    assert fast.powers.shape == (3, 13)
    for vectors in ([jumps], [0 * jumps, jumps], [0 * jumps, 0 * jumps, jumps]):
        assert np.abs(dense.dot(*vectors) - fast.dot(*vectors)).max() < 4e-9


def test_a_step_moves_single_jumps_by_their_exact_factors():
    start = Parameters(np.zeros(1), StepBaseline(TimeGrid(np.arange(3.0), 20), np.ones(3)))
    step = StepAtStillLatency(np.zeros(1), np.array([-0.3, 0, 0.3]), 1, 0.1, True, n_jumps=3)
    assert_allclose(step.taken_from(start).baseline.jumps, [0.7, 1, 1 / 0.7])
