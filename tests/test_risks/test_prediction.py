"""Individual and standardised risks."""

import io

import numpy as np
import pandas as pd
import pytest
from brute_force import BruteForce, hessian, jacobian
from cohorts import FORMULA, LIKELIHOODS, fit, mixed, quietly, refused, uncensored_after
from numpy.testing import assert_allclose
from scipy.special import logit

import curemix as cm


@pytest.fixture(scope="module", params=LIKELIHOODS)
def pair(request):
    data = mixed(300, rounding=1, entry=12.56)
    model = cm.cureph(FORMULA, data, cure_time=20, likelihood=request.param)
    res, brute = quietly(model.fit), BruteForce(data, request.param)
    theta = brute.at(res)
    return res, brute, theta, np.linalg.inv(-hessian(brute.total, theta))


@pytest.mark.parametrize("given", [None, 6])
@pytest.mark.parametrize("which", ["risk", "cure", "survival", "latency"])
def test_predictions_against_brute_force(pair, which, given):
    res, brute, theta, covariance = pair
    z, times = brute.z[:4], [0, 3, 9.5, 19.9, 20]

    def predict(theta):
        def survival(time):
            cured = brute.survival(theta, z, 20) * (which == "latency")
            return brute.survival(theta, z, max(time, given or 0)) - cured

        ratios = np.array([survival(20 if which == "cure" else t) / survival(0) for t in times]).T
        return (1 - ratios if which == "risk" else ratios).ravel()

    new = pd.DataFrame(z, columns=["z1", "z2"])
    found, gradient = (
        res.get_prediction(new, which, times, given).summary_frame(),
        jacobian(predict, theta),
    )
    assert_allclose(found["predicted"], predict(theta), atol=1e-10)
    assert_allclose(
        found["se"] ** 2, ((gradient @ covariance) * gradient).sum(1), rtol=1e-5, atol=1e-12
    )
    assert_allclose(res.predict(new, which, times, given).to_numpy().ravel(), found["predicted"])


@pytest.mark.parametrize("n", [3, 60], ids=["by subject", "by parameter"])
@pytest.mark.parametrize("which", ["survival", "mean"])
def test_a_given_time_for_each_row_against_brute_force(pair, which, n):
    res, brute, theta, covariance = pair
    z, given = brute.z[:n], brute.entry[:n]

    def predict(theta):
        def survival(time):
            return brute.survival(theta, z, np.maximum(time, given)) / brute.survival(
                theta, z, given
            )

        # The times are whole weeks, or 19.5.
        halves = np.arange(0, 22, 0.5)
        discounted = -np.diff(1.05 ** -np.append(halves, 22)) / np.log(1.05)
        return discounted @ [survival(t) for t in halves] if which == "mean" else survival(9)

    new = pd.DataFrame(z, columns=["z1", "z2"]).assign(seen=given)
    options = {"times": 22, "discount": 0.05} if which == "mean" else {"times": 9}
    found = res.get_prediction(new, which, given="seen", **options).summary_frame()
    gradient = jacobian(predict, theta)
    assert_allclose(found["predicted"], predict(theta), atol=1e-10)
    assert_allclose(
        found["se"] ** 2, ((gradient @ covariance) * gradient).sum(1), rtol=1e-5, atol=1e-12
    )


@pytest.mark.slow
def test_a_standardised_mean_against_brute_force(pair):
    res, brute, theta, covariance = pair

    def means(theta, counts):
        weights = counts / brute.survival(theta, brute.z, brute.entry)
        exposed = (np.column_stack([brute.z[:, 0], np.full(300, value)]) for value in (0, 1))
        each = [sum(brute.survival(theta, z, week) for week in range(15)) for z in exposed]
        return np.array(each) @ weights / weights.sum()

    gradient = jacobian(lambda theta: means(theta, np.ones(300)), theta)
    sampling = jacobian(lambda counts: means(theta, counts), np.ones(300))
    expected = gradient @ covariance @ gradient.T + sampling @ sampling.T
    found = res.standardize("z2", which="mean", times=15)
    assert_allclose(found.risks["mean"], means(theta, np.ones(300)))
    assert found.contrasts["se"][0] ** 2 == pytest.approx([-1, 1] @ expected @ [-1, 1], rel=1e-5)
    assert "mean event-free time" in str(found)


def test_with_very_many_event_times_a_mean_is_all_but_exact():
    data = mixed(13_000)
    res, times = fit(data), np.unique([0, *data["exit"]])
    assert res.counts["event_times"] > 2000
    exact = res.predict(data[:5], "survival", times[:-1]) @ np.diff(times)
    assert_allclose(res.predict(data[:5], "mean", 20)[20], exact, rtol=1e-5)


def test_given_times_are_matched_to_rows_and_checked(data):
    data.loc[0, "z1"] = np.nan
    res = fit(data)
    assert res.predict(given=data["entry"].to_numpy()).equals(res.predict(given="entry"))
    found = res.predict(data[:3], given=[2, np.nan, 4])
    assert found.isna().tolist() == [True, True, False]
    assert found[2] == res.predict(data[2:3], given=4)[2]
    assert res.get_prediction(data[:1], "mean", 9, given=[1]).se.isna().all(axis=None)
    for arguments, refusal in [
        ({"given": [1, -2, 3]}, ["negative_time", "given", 1]),
        ({"given": [1, 2]}, ["values_do_not_match_rows", "given", 3]),
        ({"which": "mean"}, ["infinite_mean", "times="]),
        ({"which": "mean", "times": np.inf}, ["infinite_mean"]),
        ({"which": "mean", "times": 5, "discount": 3.5}, ["bad_argument", "discount", 3.5]),
        ({"discount": 0.03}, ["no_effect_alone", "discount=", "which='mean'"]),
        ({"cause": "competing"}, ["bad_argument", "cause", "'event'"]),
    ]:
        with refused(*refusal):
            res.predict(data[:3], **arguments)


def test_a_mean_that_reaches_into_the_tail_is_refused(data):
    res = quietly(fit, uncensored_after(data, 15), tail_start=15)
    with refused("inside_tail", "tail_start=15", 20):
        res.predict(data[:1], "mean", 20)
    assert 0 < res.predict(data[:1], "mean", 15).squeeze() < 15


@pytest.mark.parametrize("cov_type", ["louis", "robust"])
@pytest.mark.parametrize("population", ["source", "sample"])
def test_standardize_against_brute_force(pair, population, cov_type):
    res, brute, theta, covariance = pair

    def risks(theta, counts):
        weights = counts / (
            brute.survival(theta, brute.z, brute.entry) if population == "source" else 1
        )
        exposed = (np.column_stack([brute.z[:, 0], np.full(300, value)]) for value in (0, 1))
        return np.array(
            [1 - weights @ brute.survival(theta, z, 11) / weights.sum() for z in exposed]
        )

    ones = np.ones(300)
    gradient = jacobian(lambda theta: risks(theta, ones), theta)
    sampling = jacobian(lambda counts: risks(theta, counts), ones)
    expected = gradient @ covariance @ gradient.T + sampling @ sampling.T
    if cov_type == "robust":
        influence = gradient @ covariance @ jacobian(brute.by_subject, theta).T + sampling
        expected = influence @ influence.T

    found = quietly(res.model.fit, cov_type=cov_type).standardize(
        "z2", times=11, population=population
    )
    r = risks(theta, ones)
    assert_allclose(found.risks["risk"], r)
    assert_allclose(found.risks["se"] ** 2, np.diag(expected), rtol=1e-5)
    assert_allclose(found.contrasts["estimate"], [r[1] - r[0], r[1] / r[0]])
    slopes = np.array([[-1, 1], [-r[1] / r[0] ** 2, 1 / r[0]]])
    assert_allclose(found.contrasts["se"] ** 2, np.diag(slopes @ expected @ slopes.T), rtol=1e-5)


def test_shapes_and_labels(data, res):
    new = data[:3].set_axis(["a", "a", "b"])
    assert list(res.predict(new).index) == ["a", "a", "b"]
    assert list(res.predict(new, times=[12, 8]).columns) == [12, 8]
    frame = res.get_prediction(new, times=[12, 8]).summary_frame(alpha=0.1)
    assert list(frame) == ["time", "predicted", "se", "ci_lower", "ci_upper"]
    assert list(frame["time"]) == [12, 8] * 3
    p = frame["predicted"]
    assert_allclose(logit(frame["ci_upper"]) - logit(p), 1.6448536 * frame["se"] / (p * (1 - p)))
    for one in (data.iloc[0], data.iloc[0].to_dict(), data[:1].astype({"site": "category"})):
        assert_allclose(res.predict(one), res.predict()[:1])


def test_missing_values_come_back_in_place(data, res):
    new = data[:4].assign(z1=[np.nan, 4, 4, 4], site=["west", None, "west", "west"])
    assert res.predict(new).isna().tolist() == [True, True, False, False]
    assert res.get_prediction(new[:2], times=[3, 9]).summary_frame()["ci_lower"].isna().all()
    assert res.standardize("z2", data=new).n_dropped == 2
    assert res.predict(new[:0]).empty


@pytest.mark.parametrize(
    ("change", "options", "refusal"),
    [
        ({"site": "east"}, {}, ["unseen_level", "'site'", "'east'", "'north'"]),
        ({"z1": "4,5"}, {}, ["text_not_numbers", "'z1'"]),
        ({"z1": np.inf}, {}, ["infinite_covariate", "'z1'"]),
        ({}, {"which": "survival"}, ["needs_times", "times="]),
        ({}, {"which": "density"}, ["bad_argument", "which", "'density'"]),
        ({}, {"times": [-1]}, ["bad_argument", "times"]),
        ({}, {"times": ["12+3"]}, ["bad_argument", "times"]),
        ({}, {"which": "latency", "times": 30, "given": 20}, ["no_susceptible_left", "given=20"]),
    ],
)
def test_bad_requests(data, res, change, options, refusal):
    with refused(*refusal):
        res.predict(data.assign(**change), **options)


def test_prediction_refuses_what_the_fit_cannot_know(data):
    with refused("no_such_column", "'z1'"):
        fit(data).predict({"z2": 1})
    with refused("before_start", "given=1", "start_time=3"):
        fit(data, start_time=3).predict(given=1)
    with refused("outside_spline_range", "bs(z1, df=3)"):
        fit(data, "bs(z1, df=3)", latency="1").predict({"z1": 99})
    for term in ("I(z1 - z1.mean())", "pd.qcut(z1, 3)", "I(z1 > np.median(z1))"):
        with refused("term_depends_on_rows", term):
            fit(data, term).predict(data[:9])


def test_an_ordered_column_keeps_its_order_in_new_data(data):
    ordered = data.assign(site=pd.Categorical(data["site"], ["west", "north", "south"], True))
    res = fit(ordered, "I(site >= 'north')")
    assert_allclose(res.predict(data), res.predict())


def test_standardize_is_the_mean_prediction(data):
    res = fit(data, "z1 * site + I(z1 ** 2)", latency="z1", offset="o1", weights="w")
    found = res.standardize("z1", values=[5], reference=3, data=data, times=[9, 20], given=4)
    means = [res.predict(data.assign(z1=v), times=[9, 20], given=4).mean() for v in (3, 5)]
    assert_allclose(found.risks["risk"], np.concatenate(means))
    by_site = res.standardize("site", reference="west", population="sample")
    west = np.average(res.predict(data.assign(site="west")), weights=data["w"])
    assert by_site.risks.set_index("level")["risk"]["west"] == pytest.approx(west)
    assert set(by_site.contrasts["level"]) == {"north", "south"}


def test_standardize_refusals(data, res):
    with refused("needs_values", "values="):
        res.standardize("z1")
    with refused("variable_not_in_model", "'w'"):
        res.standardize("w")
    with refused("unseen_level", "'east'"):
        res.standardize("site", values=["east"])
    with refused("conflicting_arguments", "population=", "data="):
        res.standardize("site", data=data, population="source")


def test_standardize_follows_an_offset_that_is_the_variable(data):
    found = fit(data, offset="z2").standardize("z2", population="sample")
    assert_allclose(found.risks["risk"], fit(data).standardize("z2", data=data).risks["risk"])


def test_the_formulas_reference_level_is_the_default(data):
    term = "C(site, Treatment('west'))"
    assert set(fit(data, term).standardize("site").contrasts["reference"]) == {"west"}
    curves = cm.risk_curves(f"Surv(entry, exit, event) ~ {term}", data)
    assert set(curves.contrasts()["reference"]) == {"west"}


def test_category_codes_and_capped_counts_are_not_silently_recomputed(data):
    coded = data.assign(site=pd.Categorical(data["site"], ["west", "north", "south"]))
    res = fit(coded, "I(site.cat.codes)")
    assert_allclose(res.predict(data), res.predict())
    data.loc[399, "f"] = 9
    with refused("term_depends_on_rows", "f.quantile(0.9)"):
        fit(data, "np.minimum(f, f.quantile(0.9))").predict(data)


@pytest.mark.parametrize("pooled", [False, True])
def test_the_limits_of_a_mean_lie_between_the_given_time_and_the_horizon(data, pooled):
    res = fit(data[:80])
    res = cm.pool([res, fit(data[:80].eval("z1 = z1 + o1"))]) if pooled else res
    for given in (12, 19.9, 20):
        own = res.get_prediction(data[:50], "mean", 20, given=given).summary_frame()
        averaged = res.standardize("z2", which="mean", times=20, given=given)
        for limits in (own, averaged.risks):
            assert limits[["ci_lower", "ci_upper"]].stack().between(given, 20).all()
        assert averaged.contrasts.loc[0, ["ci_lower", "ci_upper"]].abs().max() <= 20 - given


def test_a_mean_stays_close_where_events_are_sparse():
    rng = np.random.default_rng(2)
    x = rng.integers(0, 2, 8000)
    time = np.where(rng.random(8000) < 0.5, rng.weibull(0.7, 8000) * np.exp(-1.5 * x), np.inf)
    table = {"x": x, "exit": np.minimum(time, 30), "event": time < 30}
    res = cm.cureph("Surv(exit, event) ~ x", table, cure_time=30).fit()
    times, new = np.unique([0, *table["exit"]]), {"x": [0, 1, 0, 0]}
    given = [0, 0, 3, 7]
    exact = res.predict(new, "survival", times[:-1], given=given) @ np.diff(times)
    assert_allclose(res.predict(new, "mean", 30, given=given)[30], exact, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"groups": "family"}, {"baseline": "weibull"}])
def test_a_covariate_far_from_zero_changes_no_error(options):
    found = []
    for data in (mixed(), mixed().eval("z1 = z1 + 3e8")):
        results, file = fit(data, **options), io.BytesIO()
        results.save(file, remove_data=True)
        bare = cm.CurePHResults.load(io.BytesIO(file.getvalue()))
        asked = [{"times": 9}, {"times": np.linspace(5, 19, 60)}, {"which": "mean", "times": 9}]
        errors = [r.get_prediction(data[:2], **a).se for r in (results, bare) for a in asked]
        found.append(np.append(np.hstack(errors), results.standardize("z2").risks["se"]))
    assert_allclose(*found, rtol=1e-4)


def test_curves_at_the_origin_count_those_who_enter_then():
    data = mixed().assign(entry=lambda d: d["entry"].where(d["z2"] == 0, 0))
    for start in (0, 5):
        options = {"cure_time": 20, "start_time": start or None}
        row = (
            quietly(cm.risk_curves, "Surv(entry, exit, event) ~ 1", data, **options)
            .at(start)
            .iloc[0]
        )
        at_risk = ((data["entry"] <= start) & (data["exit"] > start)).sum()
        assert row[["time", "at_risk", "risk"]].tolist() == [start, at_risk, 0]
        assert row["ci_upper"] == pytest.approx(3.8415 / (at_risk + 3.8415), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"during": (6, 12), "given": 4, "by": "f"}])
def test_one_pass_for_all_times_gives_what_each_time_gives_alone(options, monkeypatch):
    data = mixed(rounding=0.5).assign(z1=lambda d: d["z1"].round(), id=lambda d: d.index)
    data["other"] = (data["event"] == 0) & (data["exit"] < 19)
    single, times = quietly(fit, data, id="id", groups="family"), [13, 3, 25, 13, 7.25]
    for results in (single, quietly(cm.competing_risks, single, "other")):
        columns = ["risk", "se"]
        together = results.standardize("z2", times=times, **options).risks[columns]
        with monkeypatch.context() as patch:
            patch.setattr("curemix._risks.averages.patterns_of", lambda *a: np.arange(len(a[-1])))
            alone = [results.standardize("z2", times=t, **options).risks[columns] for t in times]
        assert_allclose(together, np.stack(alone, axis=1).reshape(-1, 2), atol=1e-8)
