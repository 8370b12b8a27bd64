"""Pohar Perme's net survival."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, in_pieces, load, prints, quietly, refused
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm

RATES = load("life_table.csv")
TABLE = cm.LifeTable(RATES, age="age")
LATE = "Surv(entry, exit, event) ~ late"


def net(data, formula=LATE, background=TABLE, **options):
    return quietly(cm.risk_curves, formula, data, background=background, **options)


def patients(n):
    """Some of the simulated registry, for five years, with late entries and exact ages."""
    rng, data = np.random.default_rng(0), load("cancer.csv")[:n]
    data = data.assign(
        age=data["age"] + rng.random(n),
        entry=rng.random(n) * (rng.random(n) < 0.4),
        event=data["event"] * (data["exit"] < 5),
        exit=data["exit"].clip(upper=5),
        w=rng.uniform(0.5, 2, n),
        f=rng.integers(1, 3, n),
        site=np.arange(n) // 3,
    )
    return data.query("entry < exit").reset_index(drop=True)


def test_the_registry_agrees_with_the_reference_and_is_right_in_whole_years():
    survival, se = json.loads((DATA / "curves.json").read_text())[0]["survival_and_se"]
    found = net(load("cancer.csv"), "Surv(exit, event) ~ late")
    assert_allclose(found.at([1, 5], "survival")[["survival", "se"]].T, [survival, se], 1e-5)
    # Nobody is censored in the first five years, so rounding up loses nothing at whole years.
    yearly = net(load("cancer.csv"), "Surv(year, event) ~ late").at([1.9, 5], "survival")
    assert_allclose(yearly["survival"], survival, 1e-6)
    assert_allclose(yearly["se"], se, 0.02)


def test_it_rises_between_deaths_and_can_exceed_one():
    table = cm.LifeTable(pd.DataFrame({"age": [0, 60, 95], "hazard": [0.01, 0.1, 0.3]}), age="age")
    data = pd.DataFrame({"exit": [2, 3, 3], "event": [1, 0, 0], "age": [70, 70, 20]})
    found = net(data, "Surv(exit, event) ~ 1", table)
    old, young = np.exp(np.outer([0.1, 0.01], [1.03, 2.53]))
    expected = [(2 * old[0] + young[0]) / 3, (old[1] + young[1]) / 3]
    survival = found.at([1.03, 2.53], "survival")
    assert_allclose(survival["survival"], expected, 1e-5)
    assert survival["ci_lower"][0] < 0.6
    area = (np.expm1(0.2) / 0.1 + np.expm1(0.3) / 0.1 + np.expm1(0.03) / 0.01) / 3
    assert_allclose(found.at(3, "mean")["mean"], area, 1e-5)


def test_it_is_the_plain_formula_under_delayed_entry_and_weights():
    data = patients(80)
    times = np.unique([*data["entry"], *data["exit"]])[:, None]
    hazard = RATES.set_index(["age", "sex"])["hazard"].unstack()[data["sex"]].to_numpy()
    ages = np.arange(len(hazard))[:, None, None]
    lived = np.clip(data["age"].values + times, ages, ages + 1)
    lived -= np.clip(data["age"].values, ages, ages + 1)
    weight = data["w"].values * np.exp((hazard[:, None] * lived).sum(axis=0))
    at_risk = (data["entry"].values < times[1:]) & (times[1:] <= data["exit"].values)
    survives = at_risk & ~((data["event"].values == 1) & (data["exit"].values == times[1:]))
    plain = np.cumprod((survives * weight[1:]).sum(1) / (at_risk * weight[:-1]).sum(1))
    found = net(data, "Surv(entry, exit, event) ~ 1", weights="w").at(times[1:, 0], "survival")
    assert_allclose(found["survival"], plain, 3e-5)


@pytest.mark.slow
def test_the_robust_errors_are_the_jackknifes():
    data = patients(75)

    def found(weights):
        curves = net(data, weights=weights.values, groups="site")
        own = curves.at(4, "survival").rename(columns={"survival": "estimate"})
        differences = [curves.contrasts(4, which)[:1] for which in ("risk", "mean")]
        return pd.concat([own, *differences])[["estimate", "se"]].to_numpy().T

    (centre, se), sites = found(data["w"]), data["site"].unique()
    moved = np.array([found(data["w"] * (1 + 1e-5 * (data["site"] == s)))[0] for s in sites])
    variance = (((moved - centre) / 1e-5) ** 2).sum(axis=0) * len(sites) / (len(sites) - 2)
    assert_allclose(se, np.sqrt(variance), 1e-3)


def answers(curves):
    columns = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]
    contrasts = pd.concat([curves.contrasts(4, which)[columns] for which in ("survival", "mean")])
    return [*contrasts.values.flat, curves.logrank_test().statistic]


@pytest.mark.slow
def test_counts_pieces_units_saving_and_pooling_change_nothing():
    data = patients(150)
    whole = net(data, weights="w", freq_weights="f")
    repeated = data.loc[data.index.repeat(data["f"])].reset_index(drop=True)
    pieces = in_pieces(repeated.assign(id=repeated.index), np.random.default_rng(0))
    for same in (net(pieces, id="id", weights="w"), pickle.loads(pickle.dumps(whole))):
        assert_allclose(answers(same), answers(whole), 1e-3)
    in_days = cm.LifeTable(RATES, age="age", units_per_year=365.25)
    days = data.assign(entry=365.25 * data["entry"], exit=365.25 * data["exit"])
    expected = net(data).at(4)[["risk", "se"]]
    assert_allclose(net(days, background=in_days).at(1461)[["risk", "se"]], expected)
    assert_allclose(cm.pool([net(data), net(data)]).at(4)[["risk", "se"]], expected)
    with refused("tables_differ", "background"):
        cm.pool([net(data), net(data, background=None)])
    assert prints(whole, "Pohar Perme net survival")


def test_with_no_other_deaths_it_is_kaplan_meier():
    data, harmless = patients(150), cm.LifeTable(RATES, age="age", smr=1e-12)
    ours, plain = (net(data, background=table, weights="w") for table in (harmless, None))
    assert_allclose(answers(ours), answers(plain), 1e-6)


def test_groups_with_one_net_survival_do_not_differ_however_old():
    table = pd.DataFrame({"age": [0, 60, 95], "hazard": [np.log(10 / 9), np.log(4 / 3), 0.3]})
    # Each year a fifth die of the disease, and else a tenth of the young and a quarter of the old.
    counts = [2800, 2016, 5184, 4000, 2400, 3600]
    data = pd.DataFrame({"exit": [1, 2, 2] * 2, "event": [1, 1, 0] * 2, "n": counts})
    data["age"] = np.repeat([20, 70], 3)
    found = net(data, "Surv(exit, event) ~ age", cm.LifeTable(table, age="age"), freq_weights="n")
    assert_allclose(found.at(2, "survival")["survival"], 0.64)
    assert_allclose(found.logrank_test().statistic, 0, atol=1e-12)


def test_a_heap_of_deaths_does_not_make_exact_times_rounded():
    found = net(load("cancer.csv")[:150].assign(event=1), "Surv(exit, event) ~ 1")
    assert found.at([1, 1.5])["risk"].diff()[1] > 0


def test_a_ratio_of_risks_that_may_be_below_zero_has_no_limits():
    data = patients(200)
    data["event"] *= (data["late"] == 1) | (data.index % 12 == 0)
    difference, ratio = net(data).contrasts(4).to_dict("records")
    assert 0 < difference["ci_lower"] < difference["estimate"] < difference["ci_upper"]
    assert np.isnan([ratio["ci_lower"], ratio["ci_upper"]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("split", [False, True])
def test_the_fit_is_checked_against_it(split):
    data, options = patients(2000).assign(id=lambda d: d.index), {}
    if split:
        data, options = in_pieces(data, np.random.default_rng(0)), {"id": "id"}
    model = cm.cureph(LATE, data, cure_time=None, baseline="weibull", background=TABLE, **options)
    results = quietly(model.fit)
    table = results.check_fit("late", times=[1, 4], all_cause=False)
    assert_allclose(table["observed"], net(data, **options).at([1, 4])["risk"])
    fitted = results.predict(pd.DataFrame({"late": [0, 1]}), times=[1, 4], all_cause=False)
    assert_allclose(table["fitted"], np.ravel(fitted), 1e-6)
    for which in ("survival", "hazard"):
        ax = cm.plots.fit(results, "late", which=which, all_cause=False)
        assert "Pohar Perme" in ax.get_title() + ax.get_title("left")
    pyplot.close("all")


def test_what_has_no_sound_version_is_refused():
    data = patients(200)
    with refused("needs_life_table"):
        net(data, background="w")
    for name, value in {"cure_time": 3, "competing": "sex == 2"}.items():
        with refused("conflicting_arguments", name):
            net(data, **{name: value})
    with refused("net_survival_needs_dates"):
        net(data, event_after=data["entry"].where(data["event"] * (data.index < 9) > 0))
    with refused("event_at_zero"):
        net(data.assign(exit=np.floor(data["exit"])), "Surv(exit, event) ~ 1")
    with refused("needs_times"):
        cm.results_table({"Net": net(data)}, "late")
    counts = net(data.assign(age=data["age"].where(data.index > 0))).counts
    assert counts["used"].sum() == len(data) - 1


@pytest.mark.slow
def test_its_plot_names_it_and_shows_survival_above_one():
    data = patients(200)
    curves = net(data.assign(event=data["event"] * data["late"]))
    ax = cm.plots.risk(curves, which="survival")
    pyplot.close("all")
    assert " ".join(ax.get_ylabel().split()) == "Net survival (Pohar Perme)"
    assert ax.get_ylim()[1] >= 1 - curves.table["risk"].min() > 1.05


def test_yearly_deaths_need_entries_and_censorings_at_the_ends_of_years():
    data = load("cancer.csv")
    data = data.assign(entry=0.0, exit=data["year"] * 1.0)
    censored_inside = data.assign(exit=data["exit"] - 0.5 * (data["event"] == 0))
    entered_inside = data.assign(entry=data.index % 2 / 2)
    for table in censored_inside, entered_inside:
        with refused("net_survival_needs_dates", 1):
            net(table)
