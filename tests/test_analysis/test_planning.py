"""Power, sample size and the detectable ratio."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cohorts import SURV, numbers_in, prints, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import xlogy

import curemix as cm

TIMING, ENTRY = stats.weibull_min(1.6, loc=35, scale=35), stats.gamma(2, loc=28, scale=14)
DESIGN = cm.StudyDesign(0.15, cure_time=140, timing=TIMING, entry=ENTRY, dropout=0.05)
CASES = json.loads((Path(__file__).parents[1] / "data/power.json").read_text())


@pytest.mark.filterwarnings("ignore::curemix.exceptions.FewEventsWarning")
@pytest.mark.parametrize("case", CASES)
def test_reference_powers(case):
    entry = [stats.gamma(2, loc=28, scale=scale) for scale in case["entry_scales"]]
    allocation = case["n_control"] / case["n_exposed"]
    design = replace(
        DESIGN, risk=case["risk"], entry=entry, dropout=case["dropout"], allocation=allocation
    )
    for own_timing, name in ((False, "power"), (True, "power_own_timing")):
        found = replace(design, own_timing=own_timing).power(case["n_exposed"], case["ratio"])
        assert found == pytest.approx(case[name], abs=0.01)


@pytest.mark.parametrize("timing", [TIMING, [50], [30, 60, 60, 139.5]])
@pytest.mark.parametrize("ratio", [0.6, 1, 1.5])
def test_with_everyone_followed_it_is_the_test_of_two_proportions(timing, ratio):
    sizes, risks = np.array([400, 200]), 0.2 * np.array([1, ratio])
    pooled = np.average(risks, weights=sizes)
    gain = xlogy(risks, risks / pooled) + xlogy(1 - risks, (1 - risks) / (1 - pooled))
    wanted = stats.ncx2.sf(stats.chi2.isf(0.01, 1), 1, max(2 * sizes @ gain, 1e-12))
    design = cm.StudyDesign(0.2, cure_time=140, timing=timing, allocation=2, alpha=0.01)
    assert design.power(200, ratio) == pytest.approx(wanted, abs=1e-6)


def test_the_solvers_invert_one_another():
    ratios, powers = np.array([[0.5], [1.6]]), np.array([0.8, 0.95])
    n = DESIGN.sample_size(ratios, powers)
    assert (DESIGN.power(n - 1, ratios) < powers).all()
    assert (DESIGN.power(n, ratios) >= powers).all()
    for protective in (False, True):
        ratio = DESIGN.detectable_ratio(500, 0.9, protective=protective)
        assert (ratio < 1) == protective
        assert DESIGN.power(500, ratio) == pytest.approx(0.9, abs=1e-6)
        assert DESIGN.sample_size(ratio, 0.9) == 500


def test_a_simulated_cohort_has_the_design():
    later = stats.gamma(2, loc=28, scale=20)
    design = replace(DESIGN, entry=(later, ENTRY), dropout=0.2, allocation=2)
    cohort = design.simulate(30_000, 2, rng=1)
    assert cohort.equals(design.simulate(30_000, 2, rng=1))
    groups = cohort.groupby("exposed")
    assert groups.size().tolist() == [60_000, 30_000]
    medians = [entry.ppf(entry.cdf(140) / 2) for entry in (later, ENTRY)]
    assert_allclose(groups["entry"].median(), medians, atol=0.4)
    risks = cm.risk_curves(f"{SURV} ~ exposed", cohort, cure_time=140).at([60, 140])["risk"]
    shares = TIMING.cdf([60, 140]) / TIMING.cdf(140)
    assert_allclose(risks, np.outer([0.15, 0.3], shares).ravel(), atol=0.008)
    events = design.summary(30_000, 2).tables[1].lines[1][2].split(" / ")
    assert_allclose(groups["event"].sum()[::-1], np.array(events, float), rtol=0.03)
    no_losses = replace(design, risk=1e-9).simulate(30_000, 1, rng=2)
    assert (no_losses["exit"] < 140).mean() == pytest.approx(0.2, abs=0.005)


def test_the_simulated_power_is_that_of_the_users_own_test():
    statistics = []
    seeds = np.random.SeedSequence(np.random.default_rng(3).integers(2**63, size=2).tolist())
    for seed in seeds.spawn(12):
        cohort = DESIGN.simulate(300, 1.5, rng=seed)
        options = {"cure_time": 140, "latency": "1", "likelihood": "grouped"}
        tests = cm.cureph(f"{SURV} ~ exposed", cohort, **options).fit().lr_test_terms()
        statistics.append(tests.table["pvalue"].item() < 0.05)
    assert 0 < np.mean(statistics) < 1
    assert DESIGN.power(300, 1.5, nrep=12, rng=3, progress=False) == np.mean(statistics)


def test_a_pilot_gives_back_its_design():
    design = replace(DESIGN, dropout=0.2)
    pilot = design.simulate(20_000, 1, rng=4)
    pilot["terminated"] = (pilot["event"] == 0) & pilot["exit"].between(50, 100)
    results = cm.cureph(f"{SURV} ~ exposed", pilot, cure_time=140).fit()
    found = cm.StudyDesign.from_results(results)
    assert_allclose([found.risk, found.dropout], [0.15, 0.2], atol=0.008)
    found = cm.StudyDesign.from_results(cm.competing_risks(results, "terminated"), risk=0.15)
    assert found.power(150, 2) == pytest.approx(design.power(150, 2), abs=0.015)
    assert found.simulate(2000, 2, rng=0).query("event == 1")["exit"].max() < 140


def test_the_summary_by_hand():
    # Half of the losses come at day 50. A woman who enters after that stands for 1 / 0.9 women.
    design = cm.StudyDesign(0.2, cure_time=140, timing=[50, 100], entry=[0, 0, 70, 70])
    hidden = (0.1 / 0.9) / (0.2 + 0.2 / 0.9)
    line = design.summary(1000, 1).tables[1].lines[1]
    assert line[2:5] == ["155.6 / 155.6", f"{hidden:.0%} / {hidden:.0%}", "5.0%"]
    summary = DESIGN.summary([150, 300], 2)
    assert summary.tables[1].lines[1][-2:] == ["76.1%", "87.9%"]
    assert all("76.1" in text for text in (summary.as_html(), summary.as_latex(), summary.as_csv()))


def test_the_plot():
    x, y = cm.plots.power(DESIGN, [1.5, 3]).lines[1].get_data()
    assert y[-1] == pytest.approx(DESIGN.power(x[-1], 1.5))
    assert y[-1] > 0.9
    assert np.isnan(y[0])
    pyplot.close("all")


def test_warnings():
    for ask in (DESIGN.power, DESIGN.detectable_ratio):
        words = warned(ask, 60, 0.8)[1]
        assert words.keys() == {"few_events"}
        assert "nrep=" in words["few_events"]
    assert prints(DESIGN.summary(60, 2), warned(DESIGN.power, 60, 2)[1]["few_events"])
    late, words = warned(replace, DESIGN, entry=(stats.uniform(70, 30), ENTRY))
    assert words.keys() == {"events_before_entry"}
    assert 70 in numbers_in(words["events_before_entry"])
    assert prints(late.summary(500, 2), words["events_before_entry"])
    words = warned(replace, DESIGN, timing=stats.uniform(0, 140), entry=stats.uniform(0, 12))[1]
    assert words.keys() == {"implausible_design"}
    assert "cure_time=140" in words["implausible_design"]


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"cure_time": 20}, ["implausible_design", "timing", 62.8]),
        (
            {"timing": stats.weibull_min(1.6, loc=5, scale=5)},
            ["implausible_design", "timing", 8.98],
        ),
        ({"entry": stats.gamma(2, loc=4, scale=2)}, ["implausible_design", "entry=0", 7.36]),
        ({"entry": (ENTRY, [200, 300, 400])}, ["implausible_design", "entry", 300]),
        ({"entry": stats.lognorm(0.6, scale=9)}, ["implausible_design", "entry=0", 9]),
        ({"timing": [40, 50, 60], "entry": (0, 70)}, ["entry_after_last_event", "entry", 70]),
        ({"timing": stats.gamma(-1)}, ["bad_argument", "timing"]),
        ({"cure_time": None}, ["bad_argument", "cure_time"]),
        ({"timing": stats.weibull_min}, ["bad_argument", "timing", "stats.gamma("]),
        ({"entry": [30, 40, np.nan]}, ["bad_argument", "entry"]),
        ({"risk": 15}, ["bad_argument", "risk", 15]),
        ({"dropout": 5}, ["bad_argument", "dropout", 5]),
        ({"allocation": 0}, ["bad_argument", "allocation"]),
    ],
)
def test_bad_designs(changes, refusal):
    with refused(*refusal):
        replace(DESIGN, **changes)


@pytest.mark.parametrize(
    ("method", "arguments", "refusal"),
    [
        ("power", (100, [2, 7]), ["risk_above_one", 6.67]),
        ("power", (0, 2), ["bad_argument", "n ", 0]),
        ("sample_size", (1,), ["power_unreachable", 1]),
        ("sample_size", (2, 80), ["bad_argument", "power", 80]),
        ("detectable_ratio", (1,), ["power_unreachable", "n=1"]),
        ("simulate", (10.5, 2), ["bad_argument", 10.5]),
    ],
)
def test_bad_questions(method, arguments, refusal):
    with refused(*refusal):
        getattr(DESIGN, method)(*arguments)


def test_ties_between_entries_and_events_do_not_depend_on_the_steps():
    weeks = {"timing": np.arange(5, 14), "entry": np.arange(4, 14)}
    designs = [cm.StudyDesign(0.15, cure_time=end, **weeks) for end in (14, 24, 40)]
    assert len({design.sample_size(2) for design in designs}) == 1
    results = cm.cureph(f"{SURV} ~ 1", designs[1].simulate(20_000, 1, rng=0), cure_time=24).fit()
    again = cm.StudyDesign.from_results(results, risk=0.15)
    assert again.power(200, 2) == pytest.approx(designs[1].power(200, 2), abs=0.015)
    with refused("beyond_follow_up", 24):
        cm.StudyDesign.from_results(results, cure_time=40)


def test_timing_may_be_that_of_everyone():
    rare = cm.StudyDesign(0.1, cure_time=2, timing=stats.expon(scale=19))
    assert rare.power(300, 2) == pytest.approx(replace(rare, timing=[1]).power(300, 2))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="This SciPy has only the older kind.")
def test_scipys_newer_distributions_give_the_same_plan():
    newer = {"timing": stats.Normal(mu=10, sigma=2), "entry": stats.Uniform(a=4, b=12)}
    older = {"timing": stats.norm(10, 2), "entry": stats.uniform(4, 8)}
    ours, theirs = (cm.StudyDesign(0.12, cure_time=20, **times) for times in (newer, older))
    assert ours.sample_size(1.6) == theirs.sample_size(1.6)
    assert_allclose(ours.simulate(50, 1.6, rng=0), theirs.simulate(50, 1.6, rng=0))
