"""Doubtful cluster labels, masked matrices and single-precision times, from end to end."""

from functools import partial

import numpy as np
import pytest
from cohorts import SURV, assert_same_fit, fit, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_cluster_label_that_means_unknown_is_refused(data, dtype):
    data["woman"] = data["family"].astype(str).mask(data.index < 9, ".").astype(dtype)
    for analysis in (fit, partial(cm.risk_curves, f"{SURV} ~ 1", cure_time=20)):
        with refused("joining_label", "'woman'", "'.' (rows 0, 1,"):
            analysis(data, groups="woman")
    assert fit(data, groups="woman", subset=data.index >= 9).converged


def test_masked_cells_of_a_matrix_are_missing(data):
    outcome = np.ma.array(data[["entry", "exit", "event"]].to_numpy())
    design = np.ma.array(np.column_stack([np.ones(len(data)), data["z1"]]))
    outcome[3, 1] = design[8, 1] = np.ma.masked
    res = cm.CurePH(outcome, design, None, cure_time=20).fit()
    assert_same_fit(res, fit(data.drop([3, 8]), "z1", latency="1"))
    assert list(np.flatnonzero(np.isnan(res.predict(design)))) == [8]


def test_a_time_held_in_single_precision_is_found_again(data):
    times = np.sort(data["exit"][(data["event"] == 1) & (data["exit"] < 19.9)])
    single = data.astype({"entry": "float32", "exit": "float32"})
    ours, theirs = (
        quietly(cm.risk_curves, f"{SURV} ~ 1", d, cure_time=20, include_cure_time=False)
        for d in (single, data)
    )
    assert_allclose(ours.at(times)["risk"], theirs.at(times)["risk"])
