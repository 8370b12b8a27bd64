"""Sandwich errors when a coefficient rests on few events."""

import pickle

import numpy as np
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import few_events, findings, fit, mixed, prints, quietly
from numpy.testing import assert_allclose

import curemix as cm
from curemix._fitting.few_events import rests_on_few_events
from curemix._models.results import fit_of


def one_exposed_loss():
    data = cm.datasets.load_pregnancy().assign(woman=np.arange(929), drug=0)
    losses, others = data.index[data["event"] == 1], data.index[data["event"] == 0]
    data.loc[[*others[:25], losses[3]], "drug"] = 1
    return data


@pytest.mark.parametrize("term", ["drug", "C(drug, Treatment(1))", "I(drug * bmi)"])
@pytest.mark.parametrize("options", [{"groups": "woman"}, {"weights": np.full(929, 3.0)}])
def test_one_loss_gives_no_narrow_interval(term, options):
    data = one_exposed_loss()
    louis, robust = quietly(fit, data, term), quietly(fit, data, term, **options)
    assert (robust.bse[1:] >= louis.bse[1:] * (1 - 1e-9)).all()
    assert robust.bse.iloc[2] == pytest.approx(louis.bse.iloc[2])
    assert prints(robust.summary(), findings(robust)["raised_errors"])


def test_risks_and_saved_results_use_the_raised_errors():
    data = one_exposed_loss()
    louis, robust = fit(data, "drug"), fit(data, "drug", groups="woman")
    bare = pickle.loads(pickle.dumps(robust))
    bare.remove_data()
    expected = louis.get_prediction({"drug": 1}, "latency", 12).se
    for res in (robust, bare):
        assert_allclose(res.get_prediction({"drug": 1}, "latency", 12).se, expected, rtol=0.05)
    by_influence = robust.standardize("drug", times=12, population="sample").risks["se"]
    assert_allclose(by_influence, robust.get_prediction({"drug": [0, 1]}, times=12).se[12])


def test_the_floor_under_weights_has_squared_weights_in_the_meat():
    data = mixed(300, rounding=1)
    data["z2"] = (data.index % 20 == 0).astype(int)
    res, brute, w = fit(data, weights="w"), BruteForce(data, "grouped"), data["w"].to_numpy()
    # Away from a maximum, a Hessian depends on the coordinates: here, the jumps of a typical case.
    centre, theta = fit_of(res).curve.centre, brute.at(res)
    theta[5:] = np.exp(theta[5:] + centre @ theta[3:5])

    def by_subject(t):
        return brute.by_subject(np.append(t[:5], np.log(t[5:]) - centre @ t[3:5]))

    bread = np.linalg.inv(hessian(lambda t: w @ by_subject(t), theta))
    model_based = np.diag(bread @ -hessian(lambda t: w**2 @ by_subject(t), theta) @ bread)
    sandwich = ((w[:, None] * jacobian(by_subject, theta) @ bread) ** 2).sum(axis=0)
    assert 0 < data["event"] @ data["z2"] < 10
    assert model_based[4] > sandwich[4]
    assert_allclose(res.bse.iloc[[2, 4]] ** 2, np.maximum(model_based, sandwich)[[2, 4]], rtol=1e-5)
    assert_allclose(res.bse.iloc[[1, 3]] ** 2, sandwich[[1, 3]], rtol=1e-5)


def test_the_priors_information_is_in_the_meat():
    data = mixed(300, rounding=1)
    res, brute = fit(data, penalty="logf", groups=data.index), BruteForce(data, "grouped")
    theta = brute.at(res)
    scales = np.array([0, 1, 0, 1, 0]) * 2 * data["z1"].std(ddof=0) + [0, 0, 1, 0, 1]
    chance, prior = 1 / (1 + np.exp(-scales * theta[:5])), np.zeros((len(theta),) * 2)
    prior[:5, :5] = np.diag(2 * scales**2 * chance * (1 - chance))
    bread, scores = (
        np.linalg.inv(prior - hessian(brute.total, theta)),
        jacobian(brute.by_subject, theta),
    )
    expected = bread @ (scores.T @ scores + prior) @ bread
    assert_allclose(res.cov_params(), expected[:5, :5], rtol=1e-5, atol=1e-8)


def test_no_events_and_a_penalty_leave_the_priors_uncertainty():
    data = few_events("none")
    louis = fit(data, cure_time=140, penalty="logf")
    robust = fit(data, cure_time=140, penalty="logf", groups=data.index)
    assert (robust.bse.filter(like="z2") >= louis.bse.filter(like="z2") * (1 - 1e-9)).all()


def with_a_small_site(events):
    """The site "far" comes first in the alphabet, so it is the reference by default."""
    data = mixed(2000, rounding=1).eval("year = z1 + 2000")
    data.loc[data.index[data["event"] == 0][:30], "site"] = "far"
    data.loc[data.index[data["event"] == 1][:events], "site"] = "far"
    return data


@pytest.mark.parametrize("events", [0, 1])
@pytest.mark.parametrize("site", ["site", "C(site, Treatment('west'))"])
@pytest.mark.parametrize("errors", [{}, {"weights": "w"}, {"groups": "family"}])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("year + z2 + {}", {}),
        ("year + z2 * {}", {"latency": "z2"}),
        ("year + z2 + {}", {"cure": False}),
        ("year + z2 + {}", {"baseline": "weibull"}),
    ],
)
def test_a_level_with_few_events_leaves_the_other_risks_their_errors(
    terms, options, errors, site, events
):
    """A site with its own coefficients and hardly an event says next to nothing of the others."""
    data = with_a_small_site(events)
    whole = quietly(fit, data, terms.format(site), **options, **errors)
    others = fit(data[data["site"] != "far"], terms.format("site"), **options, **errors)
    new = {"year": [2003, 2005], "z2": [0, 1], "site": ["west", "north"]}
    found, expected = (res.get_prediction(new, times=[6, 19]).se for res in (whole, others))
    assert_allclose(found, expected, rtol=0.05)


def with_a_small_cell(events):
    """Of the four cells of z2 and smoker, only z2 = 1 with smoker = 0 has few events."""
    data = mixed(2000, rounding=1)
    data["smoker"] = ((data.index % 2 == 0) | (data["z2"] == 1)).astype(int)
    for event, size in (0, 20), (1, events):
        data.loc[data.query(f"z2 == 1 and event == {event}").index[:size], "smoker"] = 0
    return data.eval("both = z2 * smoker\nis_other = smoker == 1 or z2 == 0")


@pytest.mark.parametrize(
    ("terms", "thin"),
    [
        ("z1 + z2 * smoker", {"z2", "z2:smoker"}),
        ("z1 + C(z2) * C(smoker)", {"C(z2)[T.1]", "C(z2)[T.1]:C(smoker)[T.1]"}),
        ("z1 + z2 + smoker + both", {"z2", "both"}),
        ("is_other * z1", {"is_other[T.True]", "z1", "is_other[T.True]:z1"}),
        ("z1 + z2 + smoker", set()),
    ],
)
def test_a_cell_with_few_events_is_found_however_it_is_coded(terms, thin):
    for events, expected in (3, thin), (9, thin), (12, set()):
        res = fit(with_a_small_cell(events), terms)
        found = res.params.index[rests_on_few_events(fit_of(res).study)]
        assert set(found) == {f"{p}.{name}" for p in ("incidence", "latency") for name in expected}


@pytest.mark.parametrize("options", [{"groups": np.arange(2000)}, {"weights": np.full(2000, 3.0)}])
def test_one_loss_in_a_cell_gives_no_narrow_interval(options):
    data = with_a_small_cell(1)
    louis, robust = fit(data, "z2 * smoker"), fit(data, "z2 * smoker", **options)
    thin = ["latency.z2", "latency.z2:smoker"]
    assert_allclose(robust.bse[thin], louis.bse[thin])
