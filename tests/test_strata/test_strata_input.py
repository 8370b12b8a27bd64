"""How strata and own cure times are read, and what is refused."""

import io

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, load, quietly, refused
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from test_stratified_fits import matched_pairs

import curemix as cm
from curemix.exceptions import NotApplicableError

CENTRES = load("centres.csv")


def model(data=CENTRES, terms="drug + z", **options):
    return cm.cureph(f"{SURV} ~ {terms}", data, **{"cure_time": 140, "strata": "centre"} | options)


def reopened(results, **options):
    results.save(file := io.BytesIO(), **options)
    return type(results).load(io.BytesIO(file.getvalue()))


@pytest.fixture(scope="module")
def res():
    return model(cure_time="limit").fit()


def test_every_way_to_name_the_same_strata(res):
    data = CENTRES.assign(is_a=CENTRES["centre"] == "A", is_b=CENTRES["centre"] == "B")
    codes = data["centre"].map({"A": 1, "B": 2, "C": 3})
    for strata in ["centre"], ["is_b", "is_a"], codes, list(data["centre"]):
        other = model(data, strata=strata, cure_time=data["limit"].to_numpy()).fit()
        assert other.llf == pytest.approx(res.llf)
        risks = (each.standardize("drug").risks for each in (other, res))
        assert_allclose(*risks, rtol=1e-6)
    with refused("needs_strata_column"):
        other.predict(data)


def test_cure_times_make_strata():
    alone = model(strata=None, cure_time="limit").fit()
    assert alone.counts["strata"] == CENTRES["limit"].nunique()
    assert alone.llf == pytest.approx(model(strata="limit", cure_time="limit").fit().llf)
    constant = model(CENTRES.assign(limit=140), strata=None, cure_time="limit").fit()
    assert "strata" not in constant.counts
    assert constant.llf == pytest.approx(model(strata=None).fit().llf)


def test_events_count_until_each_subjects_own_cure_time(res):
    used = CENTRES.query("entry < limit")
    assert res.counts["events"] == len(used.query("event == 1 and exit < limit"))
    assert res.counts["dropped_late_entry"] == len(CENTRES) - len(used)
    # Whether the cured are recorded at their cure time or at birth makes no difference.
    cut = CENTRES.eval("event = event * (exit < limit)")
    cut["exit"] = np.maximum(np.minimum(cut["exit"], cut["limit"]), cut["entry"])
    other = model(cut, cure_time="limit").fit()
    assert_allclose(other.params, res.params)
    columns = ["observed", "fitted"]
    assert_allclose(*(each.check_fit(times=130)[columns] for each in (other, res)))


def test_curves_take_own_cure_times_too(res):
    curves = cm.risk_curves(f"{SURV} ~ centre", CENTRES, cure_time="limit").at(140)
    for limit, found in zip(CENTRES.groupby("centre")["limit"].first(), curves.index, strict=True):
        wanted = cm.risk_curves(f"{SURV} ~ centre", CENTRES, cure_time=limit).at(limit)
        assert_allclose(*(each.loc[found, ["risk", "se"]].tolist() for each in (curves, wanted)))
    assert_allclose(res.check_fit("centre", times=140)["observed"], curves["risk"])


def test_rows_without_a_stratum_or_a_cure_time_are_dropped_and_counted():
    data = CENTRES.copy()
    data.loc[:2, "centre"], data.loc[3, "centre"], data.loc[4:5, "limit"] = None, " ", np.nan
    for strata in "centre", ["centre", "drug"]:
        found = model(data, "z", strata=strata, cure_time="limit").fit()
        assert found.counts["dropped_missing"] == 6
    assert found.predict(data[:7]).isna().tolist() == [True] * 4 + [False] * 3


def test_an_unseen_stratum_is_refused_by_name(res):
    for results in res, reopened(res), reopened(res, remove_data=True):
        with refused("unseen_level", "'D'", "centre"):
            results.predict({"drug": 1, "z": 0, "centre": "D"})
        with refused("unseen_level", "'A'", 98):
            results.predict({"drug": 1, "z": 0, "centre": "A", "limit": 98})
        with refused("no_such_column", "centre"):
            results.predict({"drug": 1, "z": 0})
    with refused("unseen_level", "'D'"):
        res.standardize("centre", values=["A", "D"])


@pytest.mark.parametrize("column", ["centre", "limit"])
def test_a_stratum_may_not_change_within_a_subject(column):
    pieces = cm.split_at_exposure(CENTRES.assign(start=90), start="start").reset_index(drop=True)
    second = pieces.index[pieces["id"].duplicated()][0]
    pieces.loc[second, column] = {"centre": "Z", "limit": 120}[column]
    with refused("changes_within_subject", column, pieces["id"][second]):
        model(pieces, id="id", cure_time="limit")


def test_labels_that_are_not_what_they_seem():
    with refused("two_spellings", "'a'"):
        model(CENTRES.assign(centre=CENTRES["centre"].mask(CENTRES.index < 3, "a")))
    with refused("joining_label", "unknown"):
        model(CENTRES.assign(centre=CENTRES["centre"].mask(CENTRES.index < 3, "unknown")))
    with refused("negative_value", "limit"):
        model(CENTRES.assign(limit=CENTRES["limit"].mask(CENTRES.index < 3, -9)), cure_time="limit")
    with refused("no_events"):
        model(CENTRES.eval("entry = 0\nlimit = limit / 7"), cure_time="limit")
    with refused("after_cure_time", 98):
        model(cure_time="limit", start_time=100)


def test_terms_that_the_strata_cover():
    with refused("collinear", "limit"):
        model(terms="drug + limit")
    with refused("collinear", "centre"):
        model(terms="drug * centre", cure=False)
    with refused("strata_need_intercept"):
        model(terms="0 + drug")
    with refused("firth_with_strata"):
        model(penalty="firth")
    by_centre = model(terms="drug:centre", latency="1").fit().params[1:]
    apart = (model(own, "drug", latency="1", strata=None) for _, own in CENTRES.groupby("centre"))
    assert_allclose(by_centre, [quietly(each.fit).params.iloc[1] for each in apart], atol=1e-6)


def test_strata_that_are_too_small():
    data = CENTRES.assign(entry=0)
    with refused("strata_too_small", "latency='1'"):
        model(data.assign(centre=data.index % 30))
    assert model(data.assign(centre=data.index % 30), latency="1").fit().converged
    with refused("strata_too_small", "cure=False"):
        model(data.assign(centre=data.index % 100), latency="1")
    with refused("strata_too_small", "weibull", 10):
        model(data.assign(centre=data.index % 30), latency="1", baseline="weibull")
    with refused("small_risk_sets", "grouped"):
        model(data.assign(centre=data.index // 2), cure=False, likelihood="grouped")


def test_a_large_stratum_does_not_hide_that_a_term_varies_in_the_small_ones():
    rng = np.random.default_rng(0)
    drug = np.append(np.tile([0, 1], 300), rng.random(3000) < 0.01)
    days = np.ceil(rng.exponential(200 / 2.0**drug))
    data = pd.DataFrame({"drug": drug, "entry": 0, "exit": days, "event": days < 140})
    data["centre"] = np.minimum(data.index // 2, 300)
    with refused("strata_too_small", "incidence.drug", "cure=False"):
        model(data, "drug", latency="1")
    cox = model(data, "drug", cure=False).fit()
    peer = PHReg(days.clip(max=140), drug[:, None], data["event"], strata=data["centre"]).fit()
    assert_allclose(cox.params, peer.params, rtol=1e-6)


def test_cox_model_from_a_cure_model_gets_the_partial_likelihood_too():
    data = CENTRES.assign(entry=0, centre=CENTRES.index % 35)
    found = model(data, latency="1").fit().without_cure()
    assert found.likelihood == "continuous"
    assert_allclose(found.params, model(data, cure=False).fit().params)


def test_the_automatic_likelihood_suits_the_strata():
    six = CENTRES.assign(centre=CENTRES.index % 6)
    in_weeks = six.assign(entry=six.entry // 7 * 7, exit=-(-six.exit // 7) * 7)
    untied = CENTRES.assign(exit=CENTRES.exit - CENTRES.event * CENTRES.index / len(CENTRES))
    assert model().fit().likelihood == "grouped"
    assert model(six).fit().likelihood == "continuous"
    assert model(six, likelihood="grouped").fit().likelihood == "grouped"
    assert model(in_weeks).fit().likelihood == "grouped"
    assert model(untied, strata=None).fit().likelihood == "ghost"
    assert model(untied).fit().likelihood == "continuous"


def test_a_smooth_baseline_keeps_its_own_likelihood_in_small_strata():
    six = CENTRES.assign(centre=CENTRES.index % 6)
    compared = cm.compare_baselines(model(six), ["weibull"]).table.query("cure")
    assert_allclose(compared["llf"], model(six, baseline="weibull").fit().llf)


def test_matched_sets_have_ratios_but_no_risks():
    pairs = matched_pairs(100).assign(entry=0, pair=lambda d: "family " + d["pair"].astype(str))
    res = model(pairs, "drug", strata="pair", cure=False, cure_time=100).fit()
    for ask in res.predict, res.standardize, res.check_fit, res.baseline:
        with refused("no_risks_in_matched_sets", kind=NotApplicableError):
            ask()
    table = cm.results_table({"Siblings": res}, "drug").table.set_index(["measure", "level"])
    assert table["estimate"]["cox hazard ratio", 1] == pytest.approx(np.exp(res.params.item()))
    res.save(file := io.BytesIO())
    assert b"family " not in file.getvalue()
    assert str(reopened(res, remove_data=True).summary()) == str(res.summary())
    with refused("clusters_split_sets"):
        model(
            pairs.assign(g=pairs.index % 60),
            "drug",
            strata="pair",
            cure=False,
            groups="g",
            cure_time=100,
        ).fit()


def test_a_stratum_that_is_seen_late_has_no_risk_from_the_start():
    late = CENTRES.assign(entry=CENTRES["entry"].mask(CENTRES["centre"] == "B", 70)).query(
        "entry < exit"
    )
    res = model(late).fit()
    for results in res, reopened(res, remove_data=True):
        with refused("stratum_seen_late", "'B'", 70):
            results.standardize("drug", data=late)
    assert res.predict({"drug": 0, "z": 0, "centre": "A"}).notna().all()
    assert res.standardize("drug", given=70).risks["se"].notna().all()
    assert res.standardize("drug", subset=late["centre"] != "B").risks["se"].notna().all()


def test_small_strata_that_are_seen_late_are_refused_once_they_matter():
    def with_late_centres(n):
        late = CENTRES.query("exit > 70").sample(25 * n, random_state=0)
        late = late.assign(entry=70, centre=(np.arange(25 * n) // 25).astype(str))
        data = pd.concat([CENTRES, late], ignore_index=True)
        return quietly(model(data, latency="1").fit)

    one = with_late_centres(1)
    assert one.standardize("drug").risks["se"].notna().all()
    with refused("stratum_seen_late", "'0'", 70):
        one.predict({"drug": 0, "z": 0, "centre": "0"})
    with refused("stratum_seen_late", "'0'", 70):
        one.standardize("drug", by="centre")
    with refused("stratum_seen_late", 70):
        with_late_centres(10).standardize("drug")


def test_one_last_event_does_not_speak_for_a_stratum_that_was_mostly_censored():
    ongoing = pd.DataFrame({"exit": [135, *[100] * 24], "event": [1, *[0] * 24]})
    res = model(pd.concat([CENTRES, ongoing.assign(entry=30, drug=0, z=0, centre="D")])).fit()
    with refused("stratum_ends_early", "'D'", 100):
        res.standardize("drug")
    assert res.standardize("drug", times=100).risks["se"].notna().all()


def test_a_stratum_that_ends_early_has_no_later_risk():
    is_lost = (CENTRES["centre"] == "B") & (CENTRES["exit"] > 75)
    early = CENTRES.assign(
        exit=CENTRES["exit"].mask(is_lost, 75), event=CENTRES["event"] * ~is_lost
    )
    res = model(early.query("entry < exit")).fit()
    with refused("stratum_ends_early", "'B'", 75):
        res.standardize("drug")
    assert res.standardize("drug", times=75).risks["se"].notna().all()


def test_that_nobody_fails_after_a_stratums_last_event_is_only_assumed():
    data = CENTRES.eval("event = event * (exit < limit)")
    res = quietly(model(data, cure_time=None).fit)
    found = res.get_prediction({"drug": 0, "z": 0, "centre": ["A", "C"]}, given=100).summary_frame()
    assert found["ci_upper"][0] < 0.1
    assert found.loc[1, ["predicted", "ci_upper"]].tolist() == [0, 1]


def test_an_exhausted_risk_set_names_its_stratum():
    tiny = pd.DataFrame({"entry": [30, 60], "exit": [50, 280], "event": [1, 0], "drug": 0, "z": 0})
    with refused("risk_set_exhausted", "'D'", 50):
        model(pd.concat([CENTRES, tiny.assign(centre="D")]))


def test_strata_that_are_clusters():
    data = CENTRES.assign(entry=0, centre=CENTRES.index % 12)
    res = model(data, latency="1", groups="centre").fit()
    assert res.bse.iloc[0] >= 0.999 * model(data, latency="1").fit().bse.iloc[0]
    with refused("strata_within_clusters", kind=NotApplicableError):
        res.bootstrap(10)
    with refused("strata_within_clusters", kind=NotApplicableError):
        res.get_prediction(data[:1])
    with refused("strata_within_clusters", kind=NotApplicableError):
        res.standardize("drug", by="centre")
    plain = model(data, latency="1").fit().standardize().risks["se"]
    assert res.standardize().risks["se"].item() == pytest.approx(plain.item(), rel=0.5)


def test_fits_with_other_strata_are_not_compared_or_pooled():
    small = model(terms="drug", strata=None).fit()
    with refused("fits_not_comparable", "strata"):
        model().fit().compare_lr_test(small)
    with refused("tables_differ"):
        cm.pool([model(CENTRES.replace({"A": name})).fit() for name in "AZ"])


def test_the_summary_lists_the_strata(res):
    (table,) = (t for t in res.summary().tables if t.title == "Strata")
    events = CENTRES.query("event == 1 and exit < limit").groupby(["centre", "limit"]).size()
    assert [[c, int(t), int(n)] for c, t, _, n, _ in table.lines[1:]] == [
        [*key, n] for key, n in events.items()
    ]
