"""Every kind of results, with every analysis, table and plot, under many options at once.

The numbers are checked against curves that are built here from ``params`` and ``baseline()`` alone.
To try more sets of options, put their number in the variable ``CUREMIX_CROSSINGS``,
and run the slow tests.
"""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, refused
from crossings import CROSSINGS, CUT, KINDS, OPTIONS, REFUSED, build
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import curemix as cm
from curemix.exceptions import NotApplicableError

pytestmark = pytest.mark.filterwarnings("ignore::curemix.exceptions.CureWarning")

TIMES, GIVEN, DISCOUNT = np.array([8.5, 13.0, 25.0]), 5.0, 0.008
EITHER_SIDE = np.array([1 - 1e-5, 1 + 1e-5])


def as_parameter(kind, names, seed):
    is_slow = seed > 0 or kind in ("penalised", "profiled", "pooled competing", "several competing")
    marks = [pytest.mark.slow] if is_slow else []
    return pytest.param((kind, names, seed), id=f"{kind}-{'-'.join(names)}-{seed}", marks=marks)


@pytest.fixture(scope="module", params=[as_parameter(*crossing) for crossing in CROSSINGS])
def case(request):
    yield build(*request.param)
    pyplot.close("all")
    baseline_of.cache_clear()


def event_free(case, fit, rows, times):
    """G for each row, at times that are the same for all rows or a column of them."""
    early, late = (f"{case.part}.z2[{period}]" for period in (f"up to {CUT}", f"after {CUT}"))
    if early not in fit.params:
        return in_one_period(case, fit, rows, times, fit.params)
    before, after = (fit.params.rename({own: f"{case.part}.z2"}) for own in (early, late))
    return (
        in_one_period(case, fit, rows, np.minimum(times, CUT), before)
        * in_one_period(case, fit, rows, np.maximum(times, CUT), after)
        / in_one_period(case, fit, rows, np.array([CUT]), after)
    )


def in_one_period(case, fit, rows, times, params):
    """1 - p + p S(t), from each row's own stratum."""
    times = np.broadcast_to(times, (len(rows), np.shape(times)[-1]))
    if not case.has_strata:
        return in_one_stratum(case, fit, rows, times, params, None)
    found = np.empty(times.shape)
    for clinic in rows["clinic"].unique():
        own = (rows["clinic"] == clinic).to_numpy()
        found[own] = in_one_stratum(case, fit, rows[own], times[own], params, clinic)
    return found


@cache
def baseline_of(fit):
    return fit.baseline()


def in_one_stratum(case, fit, rows, times, params, clinic):
    baseline, data, cure_time = baseline_of(fit), case.tables[0], case.options["cure_time"]
    intercept, is_own, label = params.get("incidence.Intercept", np.inf), slice(None), slice(None)
    if clinic is not None:
        column, label = "clinic", clinic
        if "strata" not in case.options:
            column, label = "limit", rows["limit"].iloc[0]
        baseline, data = baseline[baseline[column] == label], data[data["clinic"] == clinic]
        intercept = baseline["intercept"].iloc[0] if "intercept" in baseline else np.inf
        is_own = fit.model.data.row_labels.isin(data.index)
        cure_time = rows["limit"].iloc[0] if cure_time == "limit" else cure_time
    u, eta = (
        sum(params.get(f"{part}.{name}", 0) * rows[name] for part in parts for name in ("z1", "z2"))
        for parts in (["incidence"], ["latency", "hazard"])
    )
    if "offset" in case.options and f"{case.part}.z2" in params:
        u, eta = u + rows["o1"], eta + rows["o2"] + rows["o1"] * (case.part == "hazard")
    p, r = expit(intercept + u.to_numpy())[:, None], np.exp(eta.to_numpy())[:, None]
    if case.is_smooth:
        end = cure_time if case.part == "incidence" else None
        origin = case.options.get("start_time", fit.model.endog[is_own, 0].min() if end else 0)
        x, (shape, scale) = (
            np.maximum(times - origin, 0),
            fit.baseline_params["estimate"].loc[label],
        )
        with np.errstate(divide="ignore"):
            x = -(end - origin) * np.log1p(-np.minimum(x / (end - origin), 1)) if end else x
        latency = np.exp(-((x / scale) ** shape) * r)
        return (1 - p) ** (1 - latency) if "mixture" in case.options else 1 - p + p * latency
    end = cure_time or np.nextafter(data["exit"][data["event"] == 1].max(), 99)
    has_ended = (times >= end) & (case.part == "incidence")
    passed = np.searchsorted(baseline["time"], times, side="right")
    hazard = np.where(has_ended, np.inf, np.append(0, baseline["cumulative_hazard"])[passed])
    return 1 - p + p * np.exp(-hazard * r)


def by_hand(case, fits, rows, until, given):
    """Each row's chance of each cause, and her mean event-free time, by a sum over every time."""
    known = np.concatenate([[0, 18, 20, until], *(baseline_of(fit)["time"] for fit in fits)])
    if case.is_smooth:
        known = np.linspace(np.min(given), until, 2 + int(200 * max(until - np.min(given), 0)))
        known = np.append(known, [0, CUT, 18, 20])
    times = np.unique([*known, *np.nextafter(known, 99), *np.atleast_1d(given)]).clip(max=until)
    since = np.maximum(times, np.reshape(given, (-1, 1)))
    first, *others = (event_free(case, fit, rows, since) for fit in fits)
    first, other = first / first[:, :1], np.prod([0 * first + 1, *others], axis=0)
    other = other / other[:, :1]
    worth = (1 + DISCOUNT) ** -times / -np.log1p(DISCOUNT)
    # A step falls at the end of its interval, and a smooth curve all along it.
    late, both = 0.5 if case.is_smooth else 1, first * other
    return {
        "event": -((other[:, :-1] + (1 - late) * np.diff(other)) * np.diff(first)).sum(axis=1),
        "competing": -((first[:, :-1] + late * np.diff(first)) * np.diff(other)).sum(axis=1),
        "survival": both[:, -1],
        "mean": (both[:, :-1] + (1 - late) * np.diff(both)) @ np.diff(worth),
        "range": (np.interp(given, times, worth) - worth[0], worth[-1] - worth[0]),
    }


def pooled(values, least=0.0, most=1.0):
    span = np.maximum(most - least, 1e-300)
    shares = np.clip((np.array(values) - least) / span, 0, 1)
    is_plain = (np.minimum(shares, 1 - shares) < 1e-8).any(axis=0)
    return least + span * np.where(is_plain, shares.mean(axis=0), expit(logit(shares).mean(axis=0)))


def questions(case):
    """The key in `by_hand` of each measure, and the arguments that ask for it."""
    asked = {"event": {}, "survival": {"which": "survival"}}
    asked["mean"] = {"which": "mean", "discount": DISCOUNT}
    return asked | ({"competing": {"cause": "competing"}} if case.competes else {})


def predicted_by_hand(case, key, rows, until, given):
    each = [by_hand(case, fits, rows, until, given) for fits in case.fits]
    return pooled([found[key] for found in each], *(each[0]["range"] if key == "mean" else ()))


def assert_inside(frame, estimate):
    assert np.isfinite(frame[[estimate, "se", "ci_lower", "ci_upper"]]).all(axis=None)
    assert (frame["ci_lower"] <= frame[estimate] + 1e-12).all()
    assert (frame[estimate] <= frame["ci_upper"] + 1e-12).all()


def test_predictions(case):
    new = case.tables[0].iloc[[0, 7, 99]]
    for key, arguments in questions(case).items():
        # The tail has no timing for a mean, and a step baseline goes on only after a cure time.
        is_open = not (case.is_smooth or (case.options["cure_time"] and case.part == "incidence"))
        times = TIMES[:2] if is_open or (key == "mean" and "tail_start" in case.options) else TIMES
        for given in (GIVEN, np.array([3.0, 9.25, 6.0])):
            found = case.results.get_prediction(new, times=times, given=given, **arguments)
            wanted = [predicted_by_hand(case, key, new, t, given) for t in times]
            assert_allclose(found.predicted.T, wanted, atol=case.atol)
            assert_inside(found.summary_frame(), "predicted")
        assert case.results.predict(new, times=times, given=given, **arguments).equals(
            found.predicted
        )
        alone = case.results.get_prediction(new[1:2], times=times, given=9.25, **arguments)
        assert_allclose(found.se[1:2], alone.se, rtol=1e-6, atol=case.atol / 10)


def used_rows(table, fits):
    """The rows that are used, with the entry times that the fit has for them."""
    return table.loc[fits[0].predict().index].assign(entry=fits[0].model.endog[:, 0])


def stated_weights(case, rows):
    return rows[[case.options[k] for k in ("weights", "freq_weights") if k in case.options]].prod(
        axis=1
    )


def source_weights(case, rows, fits):
    entering = [event_free(case, fit, rows, rows[["entry"]].to_numpy())[:, 0] for fit in fits]
    return stated_weights(case, rows) / np.prod(entering, axis=0)


def standardised_by_hand(case, key, level):
    each = []
    for table, fits in zip(case.tables, case.fits, strict=True):
        rows = used_rows(table, fits).drop_duplicates("id")
        found = by_hand(case, fits, rows.assign(z2=level), 13, GIVEN)
        each.append(np.average(found[key], weights=source_weights(case, rows, fits)))
    return pooled(each, *(found["range"] if key == "mean" else ()))


def test_standardisation(case):
    for key, arguments in questions(case).items():
        found = case.results.standardize("z2", times=13, given=GIVEN, **arguments)
        wanted = [standardised_by_hand(case, key, level) for level in (0, 1)]
        column = arguments.get("which", "risk")
        assert_allclose(found.risks[column], wanted, atol=case.atol)
        first, second = found.risks[column]
        assert_allclose(found.contrasts["estimate"], [second - first, second / first])
        assert_inside(found.risks, column)
        assert_inside(found.contrasts, "estimate")
        assert_allclose(cm.plots.risk(found).lines[0].get_ydata(), wanted, atol=case.atol)
    windows = case.results.standardize("z2", by="z1", during=(6, 12), times=[5.5, 13])
    assert len(windows.interaction) == 4
    assert_allclose(windows.contrasts.query("time < 6 and measure == 'difference'")["estimate"], 0)


def test_scenarios_from_each_subjects_own_time_in_a_subset(case):
    scenarios = {"never": {"z2": 0}, "late": {"z2": {0: 0, 9: 1}}}
    found = case.results.standardize(
        scenarios=scenarios, given="own_zero", subset="is_chosen", which="survival", times=13
    )
    each = []
    for table, fits in zip(case.tables, case.fits, strict=True):
        rows = used_rows(table, fits).drop_duplicates("id").query("is_chosen")
        before = by_hand(case, fits, rows.assign(z2=0), 9, rows["own_zero"].to_numpy())["survival"]
        after = [by_hand(case, fits, rows.assign(z2=z2), 13, 9)["survival"] for z2 in (0, 1)]
        each.append(np.average(before * after, axis=1, weights=stated_weights(case, rows)))
    assert_allclose(found.risks["survival"], pooled(each), atol=case.atol)
    assert_inside(found.contrasts, "estimate")


def test_quantiles_and_the_plain_average(case):
    results, new, q = case.results, case.tables[0].iloc[[0, 7]].assign(z1=3), 0.04
    times = results.get_prediction(new, "median", given=GIVEN, q=q).summary_frame()
    averaged = results.standardize(which="median", given=GIVEN, q=q, held=["z2"]).risks
    curves = [
        results.predict(new[i : i + 1], times=t * EITHER_SIDE, given=GIVEN).iloc[0]
        for i, t in enumerate(times["predicted"])
    ]
    around = averaged["median"].item() * EITHER_SIDE
    curves.append(results.standardize(times=around, given=GIVEN, held=["z2"]).risks["risk"])
    # Pooled times are the mean of the tables' own, so they are only near those of a pooled curve.
    margin = 0.01 if case.tables[1:] else 0
    for before, after in curves:
        assert before - margin < q <= after + margin
    for frame in (times, averaged.rename(columns={"median": "predicted"})):
        assert frame["predicted"].between(frame["ci_lower"], frame["ci_upper"]).all()
        assert (frame["ci_lower"] >= GIVEN).all()


def test_an_assumed_cure_and_the_life_lost(case):
    rates = pd.DataFrame({"age": [0, 100], "hazard": 0.5})
    table, new = cm.LifeTable(rates, age="z1", units_per_year=10), case.tables[0].iloc[[0, 7]]
    asked = {"times": 25, "given": GIVEN, "cured_after": 13, "background": table}
    found = case.results.get_prediction(new, "survival", **asked).summary_frame()
    until_cured = [by_hand(case, fits, new, 13, GIVEN)["survival"] for fits in case.fits]
    assert_allclose(found["predicted"], pooled(np.exp(-0.05 * 12) * np.array(until_cured)), 1e-4)
    assert_inside(found, "predicted")
    lost, lived = (
        case.results.standardize("z2", which=which, **asked).risks
        for which in ("life lost", "mean")
    )
    expected = GIVEN - np.expm1(-0.05 * (25 - GIVEN)) / 0.05
    assert_allclose(lost["life lost"], expected - lived["mean"], atol=1e-3)
    assert_inside(lost, "life lost")


def test_the_median_of_the_uncured_and_the_time_to_cure(case):
    new, fit = case.tables[0].iloc[[0, 7]].assign(z1=3), case.fits[0][0]
    if case.part == "hazard" or "tail_start" in case.options:
        with refused("needs_cure" if case.part == "hazard" else "inside_tail"):
            fit.predict(new, "time to cure", q=0.999)
        return
    ever = event_free(case, fit, new, np.array([1e3]))
    shares = {"latency median": lambda g: (1 - g) / (1 - ever), "time to cure": lambda g: ever / g}
    for (which, share), q in zip(shares.items(), (0.5, 0.9), strict=True):
        found = fit.get_prediction(new, which, q=q).summary_frame()
        around = found[["predicted"]].to_numpy() * EITHER_SIDE
        before, after = share(event_free(case, fit, new, around)).T
        assert ((before < q) | (found["predicted"] == 0)).all()
        assert (q <= after).all()
        assert found["predicted"].between(found["ci_lower"], found["ci_upper"]).all()


def test_the_exported_parameters(case):
    results = getattr(case.results, "event", case.results)
    if not case.is_smooth:
        with refused("needs_smooth_baseline", kind=NotApplicableError):
            results.cov_params(full=True)
        return
    names, covariance = results.params.index, results.cov_params(full=True)
    assert_allclose(results.full_params[names], results.params)
    assert_allclose(covariance.loc[names, names], results.cov_params(), rtol=1e-9, atol=1e-12)
    assert covariance.index.equals(results.full_params.index)


def fitted_by_hand(case, table, fits, until):
    """The risk of those with z2 = 0, from when the first of them is seen."""
    rows = used_rows(table, fits).query("z2 == 0")
    if "id" not in case.options:
        weights, start = source_weights(case, rows, fits), rows["entry"].min()
        weights = weights * by_hand(case, fits, rows, start, 0)["survival"]
        return np.average(by_hand(case, fits, rows, until, start)["event"], weights=weights)
    risk, left = 0, 1
    times = np.unique([t for fit in fits for t in baseline_of(fit)["time"] if t <= until])
    starts = middles = times - 1e-9
    if case.is_smooth:
        starts, times = np.append(0, times), np.append(times, until)
        middles = (starts + times) / 2
    for start, middle, time in zip(starts, middles, times, strict=True):
        present = rows[(rows["entry"] < middle) & (middle <= rows["exit"])]
        if present.empty:
            continue
        step, weights = (
            by_hand(case, fits, present, time, start),
            stated_weights(case, present),
        )
        risk += left * np.average(step["event"], weights=weights)
        left *= np.average(step["survival"], weights=weights)
    return risk


def test_the_check_of_fit_and_its_plot(case):
    curves, table = case.curves(), case.results.check_fit("z2", times=TIMES[:2])
    columns = ["at_risk", "se", "ci_lower", "ci_upper"]
    assert_allclose(
        table[["observed", *columns]], curves.at(TIMES[:2])[["risk", *columns]], rtol=1e-4
    )
    pairs = list(zip(case.tables, case.fits, strict=True))
    wanted = pooled([fitted_by_hand(case, *pair, TIMES[0]) for pair in pairs])
    assert table["fitted"][0] == pytest.approx(wanted, abs=case.atol)
    lines = cm.plots.fit(case.results, "z2", which="survival").lines
    drawn = cm.plots.risk(curves, which="survival").lines
    assert_allclose(
        [x.get_ydata()[-1] for x in lines[::2]], [x.get_ydata()[-1] for x in drawn], atol=1e-3
    )
    assert_inside(curves.contrasts(13), "estimate")
    assert curves.method in str(curves)


def test_views_residuals_and_influence(case):
    results, fit = getattr(case.results, "event", case.results), case.fits[0][0]
    view = getattr(results, case.part)
    assert_allclose(view.pvalues, results.pvalues[f"{case.part}." + view.params.index])
    rows = used_rows(case.tables[0], [fit])
    spared = rows[rows.groupby("id")["event"].transform("max") == 0]
    ends = event_free(case, fit, spared, spared[["entry", "exit"]].to_numpy())
    wanted = pd.Series(np.log(ends[:, 1] / ends[:, 0])).groupby(spared["id"].to_numpy()).sum()
    found = fit.martingale_residuals.set_axis(rows["id"][fit.martingale_residuals.index])
    assert_allclose(found[wanted.index], wanted, atol=1e-7)
    assert fit.dfbeta.index.equals(fit.martingale_residuals.index)
    if "penalty" not in case.options:
        counts = rows["f"][fit.dfbeta.index] if "freq_weights" in case.options else 1
        assert_allclose(fit.dfbeta.mul(counts, axis=0).sum() / fit.bse, 0, atol=1e-4)
        assert fit.llnull < fit.llf


def test_the_fits_own_subjects_as_new_ones(case):
    data, asked = case.tables[0], {"by": "z2", "times": TIMES[:2]}
    found = case.results.check_fit(data=data, **asked)
    if not case.tables[1:]:
        columns = ["observed", "se", "fitted"]
        assert_allclose(found[columns], case.results.check_fit(**asked)[columns], rtol=1e-6)
    if "event_after" in case.options and data["after"].notna().any():
        with refused("validation_needs_dates"):
            case.results.validate(data, np.arange(6, 17), given=GIVEN)
        return
    # A validation gives each subject one weight.
    data = data.assign(w=data.groupby("id")["w"].transform("first"))
    table = case.results.validate(data, 13, given=GIVEN).table
    followed = data[(data["entry"] <= GIVEN) & (data["exit"] > GIVEN)]
    if "entry_lag" not in case.options:
        risks = predicted_by_hand(case, "event", followed, 13, GIVEN)
        wanted = np.average(risks, weights=stated_weights(case, followed))
        assert table["expected"].item() == pytest.approx(wanted, abs=case.atol)
    assert table["auc"].between(table["auc_lower"], table["auc_upper"]).all()


def test_the_test_of_entry(case):
    found = case.results.test_entry(window=1).table.loc["trend"]
    options = case.options | {"tail_start": None}
    if case.fits[0][0].likelihood != "continuous":
        options["likelihood"] = "grouped"
    tables = (t.assign(joined=t.groupby("id")["entry"].transform("min")) for t in case.tables)
    refits = [cm.cureph(f"{SURV} ~ z1 + z2 + joined", table, **options).fit() for table in tables]
    wanted = (
        (cm.pool(refits) if refits[1:] else refits[0]).summary_frame().loc[f"{case.part}.joined"]
    )
    assert_allclose(found[["odds_ratio", "pvalue"]], list(wanted[["ratio", "pvalue"]]), rtol=1e-5)


def test_the_tables_and_their_plots(case):
    results, counts, frame = case.results, case.fits[0][0].counts, case.results.summary_frame()
    frame = frame.loc["event"] if case.competes else frame
    assert_allclose(frame["coef"], np.mean([fits[0].params for fits in case.fits], axis=0))
    assert f"{frame['coef'].iloc[1]:.4f}" in str(results.summary())
    has_periods = "periods" in case.options
    name = f"{case.part}.z2" + f"[after {CUT}]" * has_periods
    ratio = frame.loc[name, ["ratio", "ratio_lower", "ratio_upper"]].to_numpy(dtype=float)
    assert any(np.allclose(x.get_xdata(), ratio[1:]) for x in cm.plots.forest(results).lines)

    # A variable that comes and goes has a risk for each period, unless it is held throughout.
    during = (0, None) if has_periods else None
    table = cm.results_table({"One": results}, "z2", during=during).table.query("level == 1")
    table = table.drop_duplicates("measure", keep="last").set_index("measure")
    measure = "odds ratio" if case.part == "incidence" else "cox hazard ratio"
    assert_allclose(table.loc[measure].iloc[-3:].astype(float), ratio, rtol=1e-6)
    assert table["estimate"]["risk"] == results.standardize("z2").risks["risk"][1]
    rates = cm.results_table({"One": results}, "z2", measures=["events", "person-time", "rate"])
    whole = rates.table.query("period == ''") if has_periods else rates.table
    crude = whole.pivot(index="level", columns="measure", values="estimate")
    if "weights" not in case.options and not case.tables[1:]:
        assert_allclose(crude["rate"], crude["events"] / crude["person-time"])
        assert crude["events"].sum() == counts["events"]
    totals = cm.describe(results, "z1").table.groupby(["variable", "level"])["n"].sum()
    assert totals["subjects", "all"] == pytest.approx(counts["used"], abs=2 * len(case.tables[1:]))
    assert totals["outcome", "event"] == pytest.approx(
        counts["events"], abs=2 * len(case.tables[1:])
    )
    steps = cm.flow(results, "site").table.groupby("level")["n"].sum()
    assert steps["analysed"] == pytest.approx(counts["used"], abs=2 * len(case.tables[1:]))
    heights = [patch.get_data().values.sum() for patch in cm.plots.entry(results, by="f").patches]
    assert sum(heights) == pytest.approx(counts["used"])
    if case.competes:
        shares = results.standardize("z2", cause="neither").risks["risk"]
        widths = [bar.get_width() for bar in cm.plots.outcomes(results, "z2").patches]
        # Each share is pooled on its own logit scale, so three pooled ones add up only nearly.
        assert_allclose(widths[-2:], shares, atol=1e-3 if case.tables[1:] else 1e-12)


def test_the_same_without_cure(case):
    if case.options.get("penalty") == "firth" or "tail_start" in case.options:
        with refused("needs_cure"):
            case.results.without_cure()
        return
    options = case.options | OPTIONS["no cure"] | {"mixture": True}
    each = [cm.cureph(f"{SURV} ~ z1 + z2", table, **options).fit().params for table in case.tables]
    found = case.results.without_cure()
    assert_allclose(getattr(found, "event", found).params, np.mean(each, axis=0), rtol=1e-6)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(case, remove_data):
    file, results = io.BytesIO(), case.results
    if remove_data and case.competes and case.options.keys() & {"weights", "groups"}:
        with refused("robust_errors_need_data", kind=NotApplicableError):
            results.save(file, remove_data)
        return
    results.save(file, remove_data)
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    assert loaded.summary_frame().equals(results.summary_frame())
    new = case.tables[0][:2]
    errors = (each.get_prediction(new, "mean", 13, [4, 6]).se for each in (loaded, results))
    assert_allclose(*errors, rtol=1e-6)


@pytest.mark.parametrize(("pair", "refusal"), REFUSED.items())
def test_what_is_refused_says_why(pair, refusal):
    kind = pair[1] if pair[1] in KINDS else "ordinary"
    with refused(*refusal):
        build(kind, [name for name in pair if name in OPTIONS], 0)


def test_every_option_is_crossed():
    assert {name for _, names, _ in CROSSINGS for name in names} == set(OPTIONS)
