"""The non-mixture cure model, against reference values and a likelihood written out by hand."""

import json

import pytest
from cohorts import DATA, load, quietly
from numpy.testing import assert_allclose

import curemix as cm

REGISTRY = json.loads((DATA / "registry.json").read_text())


@pytest.mark.parametrize(
    "case", REGISTRY, ids=lambda case: "-".join(map(str, case["model"].values()))
)
def test_the_fits_of_a_registry_match_the_reference(case):
    options = dict(case["model"])
    if options["background"]:
        options["background"] = cm.LifeTable(load(options["background"]), age="age")
    res = quietly(cm.cureph(data=load(case["data"]), **options).fit)
    assert_allclose(res.params, case["params"], rtol=0, atol=1e-5)
    assert_allclose(res.bse, case["bse"], rtol=1e-4)
    assert res.llf == pytest.approx(case["llf"], abs=1e-5)
    assert res.aic == pytest.approx(2 * case["n_parameters"] - 2 * case["llf"], abs=1e-4)
    values, errors = case.get("net_survival_at_5") or case["survival_at_5"]
    net = {"all_cause": False} if options["background"] else {}
    found = res.get_prediction(case["rows"], "survival", 5, **net).summary_frame()
    assert_allclose(found["predicted"], values, rtol=0, atol=1e-5)
    assert_allclose(found["se"], errors, rtol=1e-4)
