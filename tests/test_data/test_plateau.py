"""Whether the data show a cure that is not observed, and what follows if they do not."""

import numpy as np
import pandas as pd
import pytest
from cohorts import load, quietly, refused, trial, warned
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import curemix as cm

LIMITS = ["ci_lower", "ci_upper"]


def fitted(data, **options):
    return warned(cm.cureph("Surv(exit, event) ~ arm", data, cure_time=None, **options).fit)


def with_no_cure(seed=0):
    return trial(600, seed, cured=(0, 0), shape=1, end=(0.3, 1.4))


@pytest.mark.parametrize("seed", range(3))
def test_a_cure_that_is_not_shown_is_only_an_upper_bound(seed):
    with pytest.warns(cm.exceptions.UnprovenCureWarning) as caught:
        res = cm.cureph("Surv(exit, event) ~ arm", with_no_cure(seed), cure_time=None).fit()
    assert [each.message.code for each in caught].count("cure_not_shown") == 1
    for results in (res, cm.pool([res, res]), res.bootstrap(50, rng=0, progress=False)):
        cured = quietly(results.standardize, "arm", which="cure")
        assert cured.risks["ci_lower"].tolist() == [0, 0]
        assert cured.contrasts[[*LIMITS, "pvalue"]].isna().all(axis=None)
        assert quietly(results.get_prediction, {"arm": 0}).conf_int()[0, 1] == 1
    with refused("only_a_bound"):
        cured.draws(10)
    assert "odds of the event by the last event time" in str(res.summary())
    table = quietly(cm.results_table, {"Trial": res}, "arm").to_frame()
    assert "no interval" in table["Risk ratio"][1]
    assert table["E-value (limit)"][1] == ""


def test_risks_within_follow_up_keep_their_intervals_and_later_ones_are_refused():
    res = fitted(with_no_cure())[0]
    model_free = cm.risk_curves("Surv(exit, event) ~ arm", with_no_cure()).at(0.8)
    assert_allclose(res.standardize("arm", times=0.8).risks[LIMITS], model_free[LIMITS], atol=0.03)
    with refused("beyond_follow_up"):
        res.predict(which="mean", times=10)


def test_survival_after_follow_up_is_only_a_bound_too():
    """Nobody is cured, and the Weibull takes the long tail of a log-normal for a cure."""
    rng, truth = np.random.default_rng(0), stats.lognorm(1.2, scale=1.25)
    time, end = truth.rvs(2000, random_state=rng), rng.uniform(2, 4, 2000)
    data = pd.DataFrame({"exit": np.minimum(time, end), "event": time <= end, "age": 50})
    res = fitted(data.assign(arm=data.index % 2), baseline="weibull")[0]
    survival = quietly(res.standardize, "arm", which="survival", times=[3, 20])
    early, late = (survival.risks.query(f"time == {each}") for each in (3, 20))
    assert (early["ci_lower"] > 0.15).all()
    assert (late["survival"] > 5 * truth.sf(20)).all()
    assert late["ci_lower"].tolist() == [0, 0]
    assert survival.contrasts["pvalue"].isna().tolist() == [False, False, True, True]
    with refused("only_a_bound", "cured_after="):
        survival.draws(10)

    def asked(which, **options):
        return quietly(res.get_prediction, {"arm": 0, "age": 50}, which, times=20, **options)

    table = cm.LifeTable(pd.DataFrame({"age": range(111), "hazard": 0.02}), age="age")
    assert asked("mean").conf_int()[0, 0] == 0
    assert asked("hazard").conf_int()[0, 1] == np.inf
    assumed = asked("mean", cured_after=10, background=table)
    assert assumed.conf_int()[0, 0] > 3
    assert assumed.draws(10, rng=0).std() > 0


@pytest.mark.slow
def test_sound_cohorts_are_seldom_doubted():
    cohorts = [trial(600, seed, (0.45, 0.45), shape=1, end=(5, 9)) for seed in range(20)]
    assert sum(bool(fitted(data)[1]) for data in cohorts) <= 1


def test_yearly_times_show_a_cure_as_exact_ones_do():
    data = trial(5000)
    exit = np.where(data["event"], np.ceil(data["exit"]), np.floor(data["exit"]))
    assert not fitted(data.assign(exit=exit))[1]


def test_one_arm_whose_events_come_too_late_is_noticed():
    late = trial(300, 1, cured=(0, 0), shape=1, end=(1, 1.5)).eval("exit = 8 * exit").assign(arm=1)
    data = pd.concat([trial(1500, cured=(0.7, 0.7)).assign(arm=0), late], ignore_index=True)
    assert "cure_not_shown" in fitted(data)[1]


def test_a_long_plateau_is_reported_without_a_warning():
    data = trial(400)
    res, warnings = fitted(data)
    last = data["exit"][data["event"] == 1].max()
    assert not warnings
    text = " ".join(str(res.summary()).split())
    assert f"at {last:g}, to the end of follow-up at {data['exit'].max():g}" in text
    assert f"holds {(data['exit'] > last).sum()} subjects" in text


def test_the_melanoma_trial_fails_receus_but_shows_a_cure():
    res = cm.cureph("Surv(FAILTIME, FAILCENS) ~ TRT", load("e1684.csv"), cure_time=None).fit()
    assert not res.check_follow_up().table["sufficient"].item()


def receus_by_scipy(time, event):
    """The best model's name, cure fraction and ratio, from SciPy's own distributions."""
    families = {
        "exponential": lambda scale, shape: stats.expon(scale=scale),
        "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
        "gamma": lambda scale, shape: stats.gamma(shape, scale=scale),
        "loglogistic": lambda scale, shape: stats.fisk(shape, scale=scale),
    }
    fits = []
    for name, family in families.items():
        for has_cure in (False, True):

            def parts(theta, family=family, has_cure=has_cure):
                return has_cure * special.expit(theta[2]), family(*np.exp(theta[:2]))

            def minus_llf(theta, parts=parts):
                cured, timing = parts(theta)
                each = np.where(event, timing.pdf(time), timing.sf(time)) * (1 - cured)
                return -np.log(each + cured * (1 - event) + 1e-300).sum()

            found = optimize.minimize(minus_llf, np.zeros(3))
            cured, timing = parts(found.x)
            ratio = timing.sf(time.max()) / (cured + (1 - cured) * timing.sf(time.max()))
            size = 1 + (name != "exponential") + has_cure
            fits.append((found.fun + size, name, cured, ratio))
    return min(fits)[1:]


@pytest.mark.parametrize(
    ("design", "is_sufficient"),
    [({"cured": (0.8, 0.8), "end": (1.5, 2.8)}, False), ({"shape": 1, "end": (8, 12)}, True)],
)
def test_the_check_is_receus(design, is_sufficient):
    data = trial(1500, **design)
    found = fitted(data)[0].check_follow_up().table.iloc[0]
    name, cured, ratio = receus_by_scipy(data["exit"].to_numpy(), data["event"].to_numpy())
    assert found["best_model"] == f"{name}, with cure"
    assert_allclose(found[["cure_fraction", "ratio"]].astype(float), [cured, ratio], rtol=0.01)
    assert found["sufficient"] == is_sufficient
