"""Counts, person-time and rates in a results table, for the event and for other causes."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from cohorts import SURV, fit, in_pieces, load, mixed, prints, refused
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import curemix as cm

COUNTS = ["events", "subjects", "person-time", "rate"]
NUMBERS = ["estimate", "ci_lower", "ci_upper"]


@pytest.fixture(scope="module")
def data():
    return mixed(300, rounding=1, entry=12.56)


def numbers(source, variable="z2", measures=COUNTS, **options):
    table = cm.results_table({"One": source}, variable, measures=measures, **options).table
    return table.set_index(["measure", "level"])[NUMBERS].sort_index()


def curves_of(data, **options):
    return cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20, **options)


def poisson_limits(events, time):
    return stats.chi2.ppf([0.025, 0.975], [2 * events, 2 * events + 2]) / 2 / time


def test_a_rate_has_exact_poisson_limits(data):
    rows = data.assign(exit=data["exit"].where(data["exit"] < 20, 40))
    found, own = numbers(fit(rows)), data[data["z2"] == 1]
    events, time = own["event"].sum(), (own["exit"].clip(upper=20) - own["entry"]).sum()
    assert_allclose(found.loc[("person-time", 1), "estimate"], time)
    assert_allclose(found.loc[("rate", 1)], [events / time, *poisson_limits(events, time)])
    assert_allclose(numbers(curves_of(rows)), found)
    table = cm.results_table({"One": fit(rows)}, "z2", measures=COUNTS)
    assert prints(pickle.loads(pickle.dumps(table)), f"{time:,.0f} {1000 * events / time:.1f} (")


def test_no_events_give_an_upper_limit(data):
    rows = data.assign(event=data["event"] * (1 - data["z2"]), w=3.0)
    for options in ({}, {"weights": "w"}):
        found = numbers(curves_of(rows, **options))
        time = found.loc[("person-time", 1), "estimate"]
        assert_allclose(found.loc[("rate", 1)], [0, 0, poisson_limits(0, time)[1]])


def test_subjects_are_counted_and_never_rows(data):
    pieces, wanted = in_pieces(data, np.random.default_rng(0)), numbers(fit(data, freq_weights="f"))
    assert_allclose(numbers(curves_of(data.loc[data.index.repeat(data["f"])])), wanted)
    for make in (fit, curves_of):
        assert_allclose(numbers(make(pieces, id="id", freq_weights="f")), wanted)


def test_person_time_goes_to_the_exposure_that_she_had_then(data):
    rows = data.assign(start=np.where(data["z2"], data.index % 12, np.nan))
    found = numbers(fit(cm.split_at_exposure(rows, start="start"), "exposed", id="id"), "exposed")
    exposed = (rows["exit"].clip(upper=20) - rows["entry"].clip(lower=rows["start"])).clip(
        lower=0
    ) * rows["z2"]
    total = (rows["exit"].clip(upper=20) - rows["entry"]).sum()
    assert_allclose(found.loc["person-time", "estimate"], [total - exposed.sum(), exposed.sum()])
    assert found.loc[("subjects", 1), "estimate"] == (exposed > 0).sum()
    assert found.loc["events", "estimate"].sum() == rows["event"].sum()


def test_an_undated_event_ends_person_time_in_the_middle_of_its_window():
    data = load("undated.csv")
    found = numbers(fit(data, cure_time=140, event_after="after"))
    exit = data["exit"].fillna(140).clip(upper=140)
    time = ((data["after"] + exit) / 2).fillna(exit) - data["entry"]
    assert_allclose(found.loc["person-time", "estimate"], time.groupby(data["z2"]).sum())


def test_weights_and_clusters_give_the_sandwich_of_a_poisson_regression(data):
    thrice = data.assign(woman=data.index).loc[data.index.repeat(3)].reset_index(drop=True)
    found = numbers(curves_of(thrice, weights="w", groups="woman")).loc[("rate", 1)]
    own = thrice[thrice["z2"] == 1]
    options = {"exposure": own["exit"].clip(upper=20) - own["entry"], "var_weights": own["w"]}
    options = {name: column.to_numpy() for name, column in options.items()}
    model = sm.GLM(own["event"].to_numpy(), np.ones(len(own)), sm.families.Poisson(), **options)
    params = model.fit(tol=1e-12).params
    scores = np.bincount(own["woman"], model.score_obs(params)[:, 0])
    rate, count = np.exp(params.item()), model.hessian(params).item() ** 2 / (scores @ scores)
    assert_allclose(found, [rate, *poisson_limits(count, count / rate)], rtol=1e-6)


def test_imputation_widens_a_rate_as_far_as_the_tables_differ(data):
    def pooled(*tables):
        return numbers(cm.pool([fit(table) for table in tables])).loc[("rate", 1)].to_numpy()

    alone = numbers(fit(data)).loc[("rate", 1)].to_numpy()
    assert_allclose(pooled(data, data.assign(z1=data["z1"] + data["o1"])), alone, rtol=1e-6)
    cases = data.query("event == 1 and z2 == 1").index[:8]
    other = data.assign(z2=data["z2"].mask(data.index.isin(cases), 0))
    rate, lower, upper = pooled(data, other)
    assert_allclose(rate, (alone[0] + numbers(fit(other)).loc[("rate", 1), "estimate"]) / 2)
    assert upper / lower > 1.1 * alone[2] / alone[1]


def test_a_cause_has_its_own_counts_risks_and_ratios():
    data = load("centres.csv")
    causes = {"termination": "cause == 2", "ectopic": "cause == 3"}
    res = cm.competing_risks(fit(data, "drug", latency="1", cure_time=140), causes)
    curves = cm.risk_curves(f"{SURV} ~ drug", data, cure_time=140, competing=causes)
    in_time = data[data["exit"] < 140]
    for cause, codes in {"ectopic": [3], "competing": [2, 3]}.items():
        found = numbers(res, "drug", [*COUNTS, "risk", "odds ratio"], cause=cause)
        cases = in_time[in_time["cause"].isin(codes)]
        assert found.loc["events", "estimate"].tolist() == np.bincount(cases["drug"]).tolist()
        assert_allclose(
            found.loc["risk", "estimate"], res.standardize("drug", cause=cause).risks["risk"]
        )
        crude = numbers(curves, "drug", [*COUNTS, "risk"], cause=cause)
        assert_allclose(crude.loc[COUNTS], found.loc[COUNTS])
        assert_allclose(crude.loc["risk", "estimate"], curves.at(cause=cause)["risk"])
        assert ("odds ratio" in found.index) == (cause == "ectopic")
    table = cm.results_table({"One": res}, "drug", measures="odds ratio", cause="ectopic")
    assert_allclose(table.table["estimate"], np.exp(res.competing["ectopic"].params.iloc[1]))
    assert "ectopic" in table.title
    for source in (res, curves):
        assert "events" not in numbers(source, "drug", [*COUNTS, "risk"], cause="neither").index
    with refused("bad_argument", "'One'"):
        numbers(res.event, "drug", cause="ectopic")

    drawn = cm.plots.risk(curves, cause="ectopic").lines[0].get_ydata()[-1]
    pyplot.close("all")
    assert_allclose(drawn, curves.at(cause="ectopic")["risk"][0])
