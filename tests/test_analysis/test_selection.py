import pickle

import numpy as np
import pytest
from cohorts import SURV, mixed, pregnancies, prints, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm
from curemix._report.notes import SELECTION_NOTE

CANDIDATES = f"{SURV} ~ z1 + z2 + site + o1 + o2 + w"


def by_hand(model, keep, screen, stay):
    def pvalues(model):
        return model.fit().wald_test_terms().table["pvalue"].drop(keep)

    candidates = [term for term in model.terms if term not in keep]
    alone = {
        t: pvalues(model.drop([other for other in candidates if other != t]))[t] for t in candidates
    }
    model, path = model.drop([term for term in candidates if alone[term] >= screen]), []
    while len(tests := pvalues(model)) and tests.max() > stay:
        path.append(tests.idxmax())
        model = model.drop(path[-1])
    return model.fit(), list(alone.values()), path


@pytest.mark.parametrize("seed", range(4))
def test_selection_is_a_loop_over_drop(seed):
    data = mixed(600, seed)
    data.loc[:19, "o1"] = np.nan
    model = cm.cureph(CANDIDATES, data, cure_time=20, weights="f" if seed % 2 else None)
    found = cm.backward_select(model, keep=["o2"], screen=0.7)
    res, screened, path = by_hand(model, ["o2"], 0.7, 0.1)
    assert found.results.nobs == 580
    assert found.selected == res.model.terms
    assert list(found.path["term"]) == path
    assert_allclose(found.screening["pvalue"], screened, rtol=1e-5)
    assert_allclose([found.results.params, found.results.bse], [res.params, res.bse], atol=1e-7)


@pytest.mark.slow
def test_planted_effects_are_recovered():
    chosen = [
        quietly(cm.backward_select, cm.cureph(CANDIDATES, mixed(1000, seed), cure_time=20)).selected
        for seed in range(20)
    ]
    assert all({"z1", "z2"} <= set(terms) for terms in chosen)
    assert sum(len(terms) - 2 for terms in chosen) < 0.2 * 4 * 20


def test_a_main_effect_stays_while_its_interaction_does():
    data = mixed(2000).assign(
        sign=lambda d: np.sign(d["o1"]), x=lambda d: d["sign"] * (d["z1"] - 4)
    )
    model = cm.cureph(f"{SURV} ~ sign * x + site * o2", data, latency="z2", cure_time=20)
    found = cm.backward_select(model, screen=1, stay=0.001)
    assert {"sign", "x", "sign:x"} <= set(found.selected)
    path = list(found.path["term"])
    assert path.index("site:o2") < min(path.index("site"), path.index("o2"))
    assert {"sign", "x"} <= set(cm.backward_select(model, screen=0.01).selected)


def test_an_empty_result(data):
    found = cm.backward_select(
        cm.cureph(f"{SURV} ~ o1", data, latency="o2", cure_time=20), stay=0, screen=1
    )
    assert found.selected == []
    assert list(found.results.params.index) == ["incidence.Intercept"]
    for printed in (found, found.results.summary()):
        assert SELECTION_NOTE in " ".join(str(printed).split())


def test_candidates_without_an_estimate_are_reported(data):
    data["rare"] = (data["event"] == 0) & (data.index < 20)
    model = cm.cureph(f"{SURV} ~ z1 + rare", data, cure_time=20)
    found = cm.backward_select(model)
    assert found.selected == ["z1"]
    assert np.isnan(found.screening.loc["rare", "pvalue"])
    assert not found.screening.loc["rare", "passed"]
    note = found.screening.loc["rare", "note"]
    assert "rare = True" in note
    assert f"rare: {note}" in " ".join(str(found).split())
    with refused("keep_cannot_be_fitted", "rare = True"):
        cm.backward_select(model, keep="rare")


def test_terms_that_separate_only_together_are_reported(data):
    data = data.assign(a=data["o1"] + 0.2 * data["event"], b=0.2 * data["event"] - data["o1"])
    found = cm.backward_select(cm.cureph(f"{SURV} ~ a + b + z2", data, latency="1", cure_time=20))
    # Each passes alone, and the first to go leaves with a reason in place of a test.
    assert found.screening.loc[["a", "b"], "passed"].all()
    assert found.path["term"][1] in ("a", "b")
    assert np.isnan(found.path["pvalue"][1])
    assert found.path["note"][1]
    assert found.results.converged
    assert len({"a", "b"} & set(found.selected)) == 1


def test_nothing_need_be_kept(data):
    model = cm.cureph(f"{SURV} ~ z1 + o1", data, cure_time=20)
    assert cm.backward_select(model, keep=None).selected == cm.backward_select(model).selected
    with refused("bad_argument", "None"):
        model.drop(None)


def by_criterion(model, criterion, parts):
    """R's ``step``: refit without each term in turn, and take the best while it improves."""
    path, current = [], model.fit()
    while True:
        smaller = {
            (term, part): current.model.drop(term, part).fit()
            for part in parts
            for term in current.wald_test_terms(part).table.index
        }
        best = min(smaller, key=lambda step: getattr(smaller[step], criterion))
        if (change := getattr(smaller[best], criterion) - getattr(current, criterion)) >= 0:
            return current, path
        current, path = smaller[best], [*path, (*best, change)]


@pytest.mark.parametrize(
    ("criterion", "separately", "options"),
    [
        ("aic", False, {}),
        ("bic", True, {"freq_weights": "f"}),
        pytest.param("aic", True, {"baseline": "weibull"}, marks=pytest.mark.slow),
    ],
)
def test_selection_by_a_criterion_is_a_loop_over_refits(criterion, separately, options):
    model = cm.cureph(f"{SURV} ~ z1 + z2 + site + o1", mixed(600), cure_time=20, **options)
    found = cm.backward_select(model, test=criterion, separately=separately)
    res, path = by_criterion(model, criterion, ["incidence", "latency"] if separately else ["both"])
    terms, parts, changes = map(list, zip(*path, strict=True))
    assert list(found.path["term"]) == terms
    assert not separately or list(found.path["part"]) == parts
    assert_allclose(found.path["change"], changes, atol=1e-4)
    assert_allclose(found.results.params[res.params.index], res.params, atol=1e-6)
    assert prints(found, f"lowers the {criterion.upper()}")
    assert prints(found, f"{changes[0]:.2f}")
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_term_can_leave_one_part_and_stay_in_the_other():
    data = pregnancies(3000, log_odds_ratio=0.8)
    model = cm.cureph(f"{SURV} ~ drug * z", data, cure_time=140)
    found = cm.backward_select(model, keep="z", stay=0.001, separately=True)
    assert found.selected == ["drug", "z"]
    assert list(found.results.incidence.params.index) == ["Intercept", "drug", "z"]
    assert list(found.results.latency.params.index) == ["z"]
    steps = list(zip(found.path["term"], found.path["part"], strict=True))
    assert steps.index(("drug:z", "latency")) < steps.index(("drug", "latency"))
    assert prints(found, "Selected for incidence: drug, z. Selected for latency: z.")


def test_a_criterion_needs_a_likelihood_and_no_threshold(data):
    for options, code in [
        ({"weights": "w"}, "weights_are_not_counts"),
        ({"groups": "family"}, "not_with_clusters"),
        ({"penalty": "logf"}, "not_with_penalty"),
    ]:
        with refused(code, "AIC"):
            cm.backward_select(cm.cureph(CANDIDATES, data, cure_time=20, **options), test="aic")
    with refused("conflicting_arguments", "stay="):
        cm.backward_select(cm.cureph(CANDIDATES, data, cure_time=20), stay=0.05, test="bic")
