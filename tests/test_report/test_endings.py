"""A manuscript's tables say what happened, and call nobody cured at a cure time."""

import pytest
from cohorts import SURV, fit, mixed, prints, quietly, warned

import curemix as cm

MEASURES = ["events", "person-time", "risk", "cure"]


@pytest.fixture(scope="module")
def cohort():
    data = mixed(200, rounding=1)
    return data.assign(lost=data["event"], other=(data["exit"] < 20) & (data["event"] == 0))


def tables_of(results):
    table = cm.results_table({"One": results}, "z2", measures=MEASURES)
    return cm.describe(results, "z2"), cm.flow(results), table


def test_nobody_is_called_cured_but_the_keys_stay(cohort):
    data = cohort.query("exit != 8").copy()
    data.loc[data.index[data["exit"] > 12][0], "entry"] = 9
    res = quietly(fit, data, "z2", cure_time=8)
    described, flow, table = tables_of(res)
    for each in (described, flow, table):
        assert "cure" not in str(each).lower()
        assert "eached 8 without the event" in each.as_csv()
    late_events = ((data["exit"] > 8) & (data["entry"] < 8) & (data["event"] == 1)).sum()
    assert prints(described, f"{late_events} events at or after time 8")
    assert prints(flow, "Left out, entering at or after time 8")
    for each in (described, flow):
        assert each.table.query("level == 'cured'")["n"].sum() == res.counts["cured"]
    assert "cure" in table.table["measure"].tolist()


def test_labels_name_the_endings_whatever_the_columns_are_called(cohort):
    labels = {"event": "loss", "cured": "ongoing at week 20", "censored": "moved away"}
    formula, options = "Surv(entry, exit, lost) ~ z2", {"cure_time": 20, "labels": labels}
    data = cohort[["entry", "exit", "lost", "z2"]]
    res = cm.cureph(formula, data, **options).fit()
    (described, flow, table), warnings = warned(tables_of, res)
    assert not warnings
    for each in (described, flow):
        assert each.to_frame().iloc[-3:, 0].tolist() == [f"Outcome: {x}" for x in labels.values()]
    assert table.title == "z2 and the risk of loss"
    assert "Ongoing at week 20, %" in table.to_frame()
    assert prints(res.summary(), "Ongoing at week 20:")
    curves = cm.risk_curves(formula, data, **options)
    assert prints(curves, "ongoing at week 20 moved away")
    assert {"cured", "censored"} <= set(curves.counts)


def test_a_column_named_cured_keeps_its_own_label(cohort):
    data, labels = cohort.assign(cured=cohort["event"]), {"cured": "recovery"}
    model = cm.cureph("Surv(entry, exit, cured) ~ z2", data, cure_time=20, labels=labels)
    assert cm.flow(model).to_frame()["Step"].tolist()[-3:-1] == [
        "Outcome: recovery",
        "Outcome: reached 20 without recovery",
    ]


def test_the_words_follow_the_causes_and_the_cure_times(cohort):
    res = fit(cohort, "z2", labels={"event": "loss"})
    both = cm.competing_risks(res, {"termination": "other"}, incidence="1")
    assert prints(cm.flow(both), "reached 20 without loss or termination")
    assert prints(cm.flow(cm.competing_risks(res, "other", incidence="1")), "without any event")
    data = cohort.assign(limit=19.5 - 2 * cohort["z2"])
    own = cm.cureph(f"{SURV} ~ z1", data, cure_time="limit")
    assert prints(cm.flow(own), "reached the end of follow-up without the event")


def test_a_table_claims_only_what_its_analyses_share(cohort):
    loss = fit(cohort, "z2", labels={"event": "loss"})
    other = cm.cureph("Surv(entry, exit, other) ~ z2", cohort, cure_time=20, labels={"other": "x"})
    table = cm.results_table({"A": loss, "B": other.fit()}, "z2", measures="cure")
    assert table.title == "z2 and the risk of the event"
    assert "Stayed event-free, %" in table.to_frame()
    unobserved = quietly(fit, cohort, "z2", cure_time=None)
    assert (
        "Cured, %" in quietly(cm.results_table, {"A": unobserved}, "z2", measures="cure").to_frame()
    )
