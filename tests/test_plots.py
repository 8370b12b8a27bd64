import numpy as np
import pytest
from cohorts import DATA, SURV, fit, in_pieces, mixed, quietly, refused
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture
def curves(data):
    data["label"] = np.where(data["z2"], "_hidden", r"$\oops{$")
    return cm.risk_curves(f"{SURV} ~ label", data, cure_time=20)


def test_risk_draws_the_curves_and_the_numbers_at_risk(curves):
    ax = pyplot.subplots()[1]
    assert cm.plots.risk(curves, ax=ax) is ax
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], curves.at(20)["risk"])
    assert len({line.get_linestyle() for line in ax.lines}) == 2
    assert {str(n) for n in curves.at(20)["at_risk"]} <= {text.get_text() for text in ax.texts}
    assert ax.get_legend().get_texts()[1].get_text() == "_hidden"


def test_curves_among_those_not_cured_are_called_descriptive(curves):
    ax = cm.plots.risk(curves, not_cured=True)
    assert "descriptive" in ax.get_title("left")
    assert min(line.get_ydata()[-1] for line in ax.lines) > curves.at(20)["risk"].max()


def test_entry_counts_everyone(curves, res):
    for ax in (cm.plots.entry(curves), cm.plots.entry(res), cm.plots.entry(res, by="site", bins=4)):
        assert (
            sum(patch.get_data().values.sum() for patch in ax.patches if not patch.get_fill())
            == 400
        )


def test_fit_draws_check_fit(res):
    ends = [line.get_ydata()[-1] for line in cm.plots.fit(res, by="z2").lines]
    assert_allclose(ends, res.check_fit("z2", times=20)[["observed", "fitted"]].to_numpy().ravel())


def test_forest_draws_both_parts(data, res):
    points = [
        line.get_xdata()[0] for line in cm.plots.forest(res).lines if line.get_marker() in "os"
    ]
    assert_allclose(points, np.exp(res.params[1:]))
    with refused("no_terms"):
        cm.plots.forest(fit(data, "1"))


def names_in(ax):
    return [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]


def test_forest_names_the_chosen_terms_and_their_reference(data):
    res = fit(data, "np.log(z1) + C(site, Treatment('west'))", latency="1", labels={"site": "Site"})
    for results in (res, cm.pool([res, res])):
        ax = cm.plots.forest(results, terms="site")
        assert names_in(ax) == ["Site: west", "Site: north", "Site: south"]
    with refused("no_such_term", "'age'"):
        cm.plots.forest(res, terms=["age"])


def test_a_long_name_leaves_room_for_the_forest(data):
    ax = cm.plots.forest(fit(data, "z1 * z2", labels={"z1": "a very long name " * 6}))
    ax.figure.canvas.draw()
    assert ax.get_position().width > 0.35


def test_forest_marks_infinite_limits_and_ratios_that_are_only_the_prior(pregnancies):
    data = pregnancies.assign(rare=(pregnancies["event"] == 0) & (pregnancies.index < 50))
    profiled = quietly(lambda: fit(data, "rare", latency="1").profile())
    assert "<" in {line.get_marker() for line in cm.plots.forest(profiled).lines}
    res = fit(data, "rare + bmi", penalty="logf")
    for _ in ("with the data", "without them"):
        ratios = [
            text.get_text() for text in cm.plots.forest(res).texts if " to " in text.get_text()
        ]
        assert [text.endswith("*") for text in ratios] == [False, False, True, False]
        res.remove_data()


def test_numbers_at_risk_at_the_start_are_those_just_after_it(data):
    for rows, start in ((data.assign(entry=0.0), None), (data, 4)):
        ax = cm.plots.risk(cm.risk_curves(f"{SURV} ~ 1", rows, cure_time=20, start_time=start))
        expected = ((rows["entry"] <= (start or 0)) & (rows["exit"] > (start or 0))).sum()
        assert ax.texts[2].get_text() == str(expected)


def test_risk_draws_standardised_risks(res):
    over_time = res.standardize("z2", times=[5, 10, 20])
    ax = cm.plots.risk(over_time)
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), over_time.risks["risk"])
    assert ax.collections
    by_value = res.standardize("z1", values=[5, 3, 4])
    (line,) = cm.plots.risk(by_value).lines
    assert_allclose(line.get_xydata(), by_value.risks.sort_values("level")[["level", "risk"]])
    assert len(cm.plots.risk(res.standardize("site", by="z2")).lines) == 2


@pytest.fixture
def pregnancies():
    data = cm.datasets.load_pregnancy()
    return data.assign(ended=data["outcome"] == "termination")


def test_without_covariates_competing_fits_and_shares_are_aalen_johansens(pregnancies):
    both = cm.competing_risks(fit(pregnancies, "1"), "ended")
    curves = cm.risk_curves(f"{SURV} ~ 1", pregnancies, cure_time=20, competing="ended")
    widths = [bar.get_width() for bar in cm.plots.outcomes(curves).patches]
    causes = ("event", "competing", "neither")
    assert_allclose(widths, [both.predict(cause=cause).iloc[0] for cause in causes], atol=1e-6)
    for cause in causes[:2]:
        observed, fitted = (line.get_ydata() for line in cm.plots.fit(both, cause=cause).lines)
        assert_allclose(fitted, observed, atol=1e-6)


def test_competing_fit_covers_only_the_time_in_which_a_group_is_observed(pregnancies):
    both = cm.competing_risks(fit(pregnancies, "1"), "ended")
    late = pregnancies["entry"] >= 12
    fitted = cm.plots.fit(both, late.to_numpy()).lines[-1].get_ydata()[-1]
    assert_allclose(fitted, both.predict(given=pregnancies["entry"][late].min()).iloc[0])


def test_competing_plots_of_a_fit(pregnancies):
    both = cm.competing_risks(fit(pregnancies, "smoking"), "ended", incidence="bmi")
    widths = [bar.get_width() for bar in cm.plots.outcomes(both, "smoking", time=15).patches]
    assert_allclose(
        widths[4:], both.standardize("smoking", cause="neither", times=15).risks["risk"]
    )
    assert names_in(cm.plots.forest(both)) == ["smoking", "smoking", "bmi"]


def test_split_rows_draw_as_whole_ones(pregnancies):
    pieces = in_pieces(pregnancies, np.random.default_rng(0))
    pieces["ended"] &= ~pieces["id"].duplicated(keep="last")
    whole = cm.risk_curves(f"{SURV} ~ smoking", pregnancies, cure_time=20, competing="ended")
    split = cm.risk_curves(f"{SURV} ~ smoking", pieces, cure_time=20, competing="ended", id="id")
    for draw in (cm.plots.risk, cm.plots.outcomes):
        assert [t.get_text() for t in draw(split).texts] == [
            t.get_text() for t in draw(whole).texts
        ]
    # Without covariates the fitted shares are Aalen-Johansen's.
    observed, fitted = cm.plots.fit(cm.competing_risks(fit(pieces, "1", id="id"), "ended")).lines
    assert_allclose(fitted.get_ydata(), observed.get_ydata(), atol=1e-8)


def test_forest_does_not_pass_odds_off_as_ratios(data):
    names = names_in(cm.plots.forest(fit(data, "0 + site")))
    assert ["not a ratio" in name for name in names] == [True] * 3 + [False] * 3


def test_only_the_level_without_events_is_marked_once_the_data_are_gone():
    data = mixed(120, rounding=1)
    data["site"] = data["site"].mask((data["site"] == "west") & (data["event"] == 1), "south")
    fresh = fit(data, "z2 + site", penalty="logf")
    fresh.remove_data()
    for res in (fresh, cm.CurePHResults.load(DATA / "format2_prior.pickle")):
        texts = [text.get_text() for text in cm.plots.forest(res).texts]
        marked = [text.endswith("*") for text in texts if " to " in text]
        assert marked == [False, False, False, False, True, False]


def test_the_survival_of_competing_risks_is_drawn(res):
    both = quietly(cm.competing_risks, res, "(event == 0) & (exit < 20)")
    found = both.standardize("z2", which="survival", times=[8, 12, 20])
    line = cm.plots.risk(found, which="survival").lines[0]
    assert_allclose(line.get_ydata(), found.risks["survival"][:3])


def test_forest_of_a_results_table_has_a_line_for_each_analysis(data):
    fits = {"Crude": fit(data, "z2"), "Adjusted": fit(data)}
    table = cm.results_table(fits, "z2", measures=["risk", "cox hazard ratio", "timing ratio"])
    ax = cm.plots.forest(table)
    assert [label.get_text() for label in ax.get_yticklabels()] == [*fits, *fits]
    drawn = [line.get_xdata() for line in ax.lines[:-1] if len(line.get_xdata()) == 2]
    wanted = table.table.query("measure != 'risk'").sort_values("measure", kind="stable")
    assert_allclose(drawn, wanted[["ci_lower", "ci_upper"]])
    assert any("Timing ratio among cases" in text.get_text() for text in ax.texts)


def test_forest_leaves_out_the_basis_of_a_spline(data):
    ax = cm.plots.forest(fit(data, "bs(z1, df=3) + z2", latency="1"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["z1 (spline)", "z2"]
    assert "not drawn" in [text.get_text() for text in ax.texts]


def test_outcomes_over_time_in_the_users_words():
    data, other = cm.datasets.load_pregnancy(), "outcome == 'termination'"
    labels = {
        "exit": "Week",
        "entry": "Week of entry",
        "outcome=loss": "Loss",
        "outcome=termination": "$End$",
    }
    formula, times = "Surv(entry, exit, outcome == 'loss') ~ smoking", [6, 12, 20]
    both = cm.competing_risks(cm.cureph(formula, data, cure_time=20, labels=labels).fit(), other)
    curves = cm.risk_curves(formula, data, cure_time=20, competing=other, labels=labels)
    drawn = [
        (
            cm.plots.outcomes(both, "smoking", times=times, neither="Ongoing"),
            both.standardize("smoking", times=times).risks,
        ),
        (cm.plots.outcomes(curves, times=times, neither="Ongoing"), curves.at(times)),
    ]
    for ax, wanted in drawn:
        first, second = ax.figure.axes
        heights = second.collections[0].get_paths()[0].vertices[:, 1]
        assert_allclose(np.unique(heights[heights > 0]), wanted["risk"][3:][wanted["risk"][3:] > 0])
        assert [t.get_text() for t in second.get_legend().get_texts()] == [
            "Loss",
            r"\$End\$",
            "Ongoing",
        ]
        assert first.get_xlabel() == "Week"
    for ax in (
        cm.plots.risk(curves),
        cm.plots.fit(both),
        cm.plots.risk(both.standardize("smoking", times=times)),
    ):
        assert ax.get_xlabel() == "Week"
        assert "Loss" in ax.get_ylabel()
    assert cm.plots.entry(both).get_xlabel() == "Week of entry"
