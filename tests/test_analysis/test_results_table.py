import numpy as np
import pytest
from cohorts import SURV, fit, mixed, quietly, refused
from numpy.testing import assert_allclose

import curemix as cm
from curemix._workflows.results_cells import e_values

NUMBERS = ["estimate", "ci_lower", "ci_upper"]
RATIOS = ["ratio", "ratio_lower", "ratio_upper"]
METHODS = {
    "wald": lambda make, data: make(data),
    "profile": lambda make, data: make(data).profile(),
    "bootstrap": lambda make, data: make(data).bootstrap(20, rng=1, progress=False),
    "pooled": lambda make, data: cm.pool([make(data), make(data.assign(z1=data.z1 + data.o1))]),
}


def numbers(table, measure, analysis=None):
    rows = table.table[table.table["measure"] == measure]
    return (rows if analysis is None else rows[rows["analysis"] == analysis])[NUMBERS].to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_every_coding_gives_the_first_fits_ratios(method):
    data = mixed(200, rounding=1)
    codings = ["site", "C(site, Treatment('west'))", "C(site, Sum)", "0 + site"]
    fits = {
        coding: quietly(
            METHODS[method],
            lambda d, c=coding: fit(d, c if method == "profile" else f"{c} + z1"),
            data,
        )
        for coding in (codings[:3] if method == "bootstrap" else codings)
    }
    table, frame = cm.results_table(fits, "site"), fits["site"].summary_frame()
    for coding in fits:
        for part, measure in (("incidence", "odds ratio"), ("latency", "timing ratio")):
            expected = frame[(frame["part"] == part) & (frame["term"] == "site")][RATIOS]
            assert_allclose(numbers(table, measure, coding), expected, rtol=1e-4)


def test_counts_risks_and_cells(data):
    res = fit(data, "z1 + z2")
    fits = {"0/1": res, "boolean": fit(data.assign(z2=data["z2"] == 1), "z1 + z2")}
    table, expected = cm.results_table(fits, "z2", time=12), res.standardize("z2", times=12)
    for title in fits:
        assert_allclose(numbers(table, "risk", title)[:, 0], expected.risks["risk"], rtol=1e-6)
        contrasts = [numbers(table, m, title)[0] for m in ("risk difference", "risk ratio")]
        assert_allclose(contrasts, expected.contrasts[NUMBERS], rtol=1e-6)
        assert_allclose(numbers(table, "events", title)[:, 0], data.groupby("z2")["event"].sum())
    ratio = res.summary_frame().loc["incidence.z2", RATIOS]
    assert table.to_frame()["Odds ratio"][1] == "{:.2f} ({:.2f} to {:.2f})".format(*ratio)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        ((3.9, 1.8, 8.7), (7.26, 3.0)),
        ((0.8, 0.71, 0.91), (1.81, 1.43)),
        ((1.06, 0.93, 1.22), (1.31, 1)),
    ],
)
def test_e_values_match_the_published_examples(ratio, expected):
    assert_allclose(e_values(*ratio), expected, atol=0.005)


def test_an_interaction_has_no_single_ratio(data):
    table = cm.results_table({"a": fit(data, "z1 * z2", latency="z2")}, "z2")
    assert (len(numbers(table, "odds ratio")), len(numbers(table, "timing ratio"))) == (0, 1)
    assert table.to_frame()["Odds ratio"][1].endswith("†")
    assert table.notes[-1].startswith("†")


def test_a_curved_term_compares_the_values_named(data):
    res = fit(data, "z1 + I(z1 ** 2)", latency="1")
    with refused("needs_values", "'z1'", "values="):
        cm.results_table({"a": res}, "z1")
    table = cm.results_table({"a": res}, "z1", values=[3, 5])
    risk = res.predict({"z1": [3, 5]})
    odds = risk / (1 - risk)
    assert_allclose(numbers(table, "odds ratio")[0, 0], odds[1] / odds[0])
    assert not len(numbers(table, "events"))


def test_a_group_without_events_is_marked(data):
    data.loc[data.index[data["event"] == 0][:25], "site"] = "zero"
    fits = {c: fit(data, c, penalty="logf") for c in ("site", "C(site, Sum)")}
    cells = cm.results_table(fits, "site").to_frame()
    assert (
        cells["Timing ratio among cases"].str.endswith("*").tolist()
        == [False, False, False, True] * 2
    )
    assert "Plain (did not converge)" in str(
        cm.results_table({"Plain": quietly(fit, data, "site")}, "site")
    )


def test_competing_risks_give_actual_shares():
    data = cm.datasets.load_pregnancy()
    both = cm.competing_risks(fit(data, "smoking"), "outcome == 'termination'", incidence="1")
    table = cm.results_table({"Both": both}, "smoking")
    assert_allclose(numbers(table, "risk")[:, 0], both.standardize("smoking").risks["risk"])
    assert "cause-specific" in table.notes[1]


def test_a_fit_without_the_reference_is_named(data):
    fits = {"All": fit(data, "site"), "Some": fit(data[data["site"] != "north"], "site")}
    with refused("no_such_level", "'Some'", "'north'"):
        cm.results_table(fits, "site")


def test_the_latency_ratio_is_printed_as_one_of_timing(res):
    table = cm.results_table({"One": res}, "z2")
    for form in (table.as_text, table.as_html, table.as_latex, table.as_csv):
        assert "Timing ratio among cases" in form()
        assert "Hazard ratio" not in form()
    assert "Timing ratio among cases" in table.to_frame()
    with refused("ambiguous_measure", "'cox hazard ratio'", "'timing ratio'"):
        cm.results_table({"One": res}, "z2", measures="hazard ratio")
    assert "timing ratio" in table.table["measure"].tolist()


def test_no_cell_reads_nan_or_minus_zero(data):
    cells = cm.results_table({"Late": fit(data, start_time=10)}, "z2", time=8).to_frame()
    assert cells.iloc[1, 5:].tolist() == [*["0.0 (0.0 to 0.0)"] * 2, "undefined", ""]


def test_the_notes_describe_the_model_of_each_cause(data):
    data["other"] = (data["event"] == 0) & (data["exit"] < 20)
    both = cm.competing_risks(fit(data, "z2"), "other", incidence="z1")
    note = cm.results_table({"Both": both}, "z2").notes[1]
    assert note.startswith("Both: no other covariates")
    assert "other (incidence adjusted for z1; assumed not to depend on z2)" in note


def test_chosen_measures_are_those_of_the_analyses(data):
    res = fit(data.assign(id=data.index), id="id")
    asked = {"given": 3, "during": (5, 12), "alpha": 0.1}
    measures = ["mean", "cox hazard ratio", "cure", "risk ratio"]
    table = cm.results_table({"One": res}, "z2", measures=measures, time=15, **asked)
    assert list(table.to_frame())[2:] == [
        "Mean event-free time",
        "Cox hazard ratio",
        "Reached 20 without the event, %",
        "Risk ratio",
    ]
    wanted = [
        res.standardize("z2", which="mean", times=15, **asked).risks.iloc[1, [2, 4, 5]],
        res.without_cure().summary_frame(0.1).iloc[1, -3:],
        res.standardize("z2", which="cure", **asked).risks.iloc[1, [2, 4, 5]],
        res.standardize("z2", times=15, **asked).contrasts.iloc[1, [4, 6, 7]],
    ]
    assert_allclose(table.table.query("level == 1").iloc[:, 3:], np.array(wanted, dtype=float))
    assert "event-free at time 3, with each level held only from time 5 to 12" in table.notes[0]
    with refused("needs_times", "time="):
        cm.results_table({"One": res}, "z2", measures=["mean"])
    with refused("bad_argument", "'cox'", "'cox hazard ratio'"):
        cm.results_table({"One": res}, "z2", measures=["cox"])


def test_curves_and_fits_without_cure_are_rows_too(data):
    curves = cm.risk_curves(f"{SURV} ~ site", data, cure_time=20)
    rows = {"Model": fit(data, "site"), "None": curves, "Cox": fit(data, "site", cure=False)}
    table = (
        cm.results_table(rows, "site", reference="west")
        .table.set_index(["analysis", "measure"])
        .sort_index()
    )
    limits = ["estimate", "ci_lower", "ci_upper"]
    wanted = curves.contrasts(reference="west").query("measure == 'ratio'")[limits]
    assert_allclose(table.loc[("None", "risk ratio"), limits], wanted)
    assert_allclose(*(table.loc[(name, "events"), "estimate"] for name in ("None", "Model")))
    assert_allclose(*(table.loc[(name, "cox hazard ratio"), limits] for name in ("Cox", "Model")))
    assert ("Cox", "timing ratio") not in table.index
    with refused("conflicting_arguments", "given=", "start_time"):
        cm.results_table({"None": curves}, "site", given=5)


@pytest.mark.parametrize("digits", [1, 4])
def test_digits_round_the_cells_and_not_the_numbers(data, digits):
    fits = {"Fit": fit(data), "Curves": cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20)}
    measures = ["odds ratio", "risk ratio", "mean", "risk", "risk difference", "E-value", "rate"]
    table = cm.results_table(fits, "z2", measures=measures, time=15, digits=digits)
    cells = table.to_frame().set_index("Analysis").iloc[1::2, 1:].set_axis(measures, axis=1)

    def written(values, decimals):
        return "{} ({} to {})".format(*(f"{value:z.{decimals}f}" for value in values))

    assert cells.loc["Fit", "odds ratio"] == written(numbers(table, "odds ratio")[0], digits)
    for title, row in cells.iterrows():
        found = {measure: numbers(table, measure, title)[-1] for measure in measures[1:]}
        for measure in ("risk ratio", "mean"):
            assert row[measure] == written(found[measure], digits)
        for measure in ("risk", "risk difference"):
            assert row[measure] == written(100 * found[measure], digits - 1)
        assert row["E-value"].startswith(f"{found['E-value'][0]:.{digits}f} (")
        assert len(row["rate"].split()[0].replace(".", "")) == digits + 1
    assert_allclose(numbers(table, "odds ratio")[0, 0], np.exp(fits["Fit"].params["incidence.z2"]))
    for bad in (-1, 2.5, True, None):
        with refused("bad_argument", "digits"):
            cm.results_table(fits, "z2", digits=bad)
