"""Simulated cohorts and simulation studies."""

import numpy as np
import pytest
from cohorts import fit
from numpy.testing import assert_allclose

import curemix as cm


@pytest.mark.parametrize(("entry", "hidden"), [(6.65, 0.1), (12.56, 0.2)])
def test_the_papers_entry_times_hide_its_share_of_the_susceptible(entry, hidden):
    def odds(entry):
        share = cm.simulation.simulate(300_000, entry=entry, censoring=None, rng=0)["event"].mean()
        return share / (1 - share)

    assert 1 - odds(entry) / odds(None) == pytest.approx(hidden, abs=0.015)


@pytest.mark.parametrize("rounding", [None, 1])
def test_a_large_simulated_cohort_recovers_its_coefficients(rounding):
    truth = {"incidence": (0.5, -0.4, -0.6), "latency": (0.1, -0.5)}
    data = cm.simulation.simulate(40_000, **truth, censoring=(5, 30), rounding=rounding, rng=1)
    res = fit(data)
    assert res.nobs == 40_000
    assert res.likelihood == ("grouped" if rounding else "ghost")
    assert (np.abs(res.params - np.concatenate(list(truth.values()))) < 3 * res.bse).all()


@pytest.mark.slow
def test_study_reports_coverage_and_failures():
    table = cm.simulation.study(1000, 100, rng=0, progress=False)
    assert_allclose(table["se"], table["sd"], rtol=0.25)
    assert table["coverage"].between(88, 100).all()
    assert table["warned"].max() < 5
    assert cm.simulation.study(20, 30, rng=0, progress=False)["failed"].min() > 0
    with pytest.raises(TypeError, match="censor"):
        cm.simulation.study(100, censor=None)
