"""The fits behind the saved files in ``tests/data``, and what is asked of each when it is opened.

Run this file once for each new format, with that format's number. Never rewrite an older file.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import DATA, RATES, fit, in_pieces, mixed

import curemix as cm

NEW = {"z1": [3.0, 5.0], "z2": [0, 1], "o1": [0.1, -0.2], "site": ["west", "north"]}
TENSOR = "te(cr(z1, df=3), cr(o1, df=3), constraints='center') + z2"


def fits(version):
    if version == 8:
        return fits_of_format_8()
    if version == 7:
        return fits_of_format_7()
    if version == 6:
        return fits_of_format_6()
    if version == 5:
        return fits_of_format_5()
    data = mixed(150, rounding=1)
    found = {"tensor": fit(mixed(300), TENSOR, latency="z2")}
    found["tensor"].remove_data()
    if version >= 2:
        after = data["entry"].where((data["event"] == 1) & (data.index % 4 == 0))
        options = {"penalty": "logf", "event_after": after, "labels": {"z2": "Drug"}}
        found["profile"] = fit(data, "z1 + z2 + I(site == 'west')", **options).profile()
        pieces = in_pieces(data, np.random.default_rng(0), cuts=1)
        pieces["other"] = (pieces["exit"] < 20) & (pieces["event"] == 0)
        pieces["other"] &= ~pieces["id"].duplicated(keep="last") & (pieces["f"] == 1)
        options = {"id": "id", "entry_lag": 1, "groups": "family", "weights": "w"}
        first = fit(pieces, "z1 + z2 + site", latency="site", **options)
        found["competing"] = cm.competing_risks(first, "other", incidence="z2")
    if version >= 3:
        data["other"] = (data["exit"] < 20) & (data["event"] == 0)
        tables = [data.eval(f"z1 = z1 + {shift} * o2") for shift in (0, 1)]
        each = [
            cm.competing_risks(fit(t, latency="z2", offset="o1"), "other", incidence="1")
            for t in tables
        ]
        found["pooled"] = cm.pool([both.bootstrap(4, rng=0, progress=False) for both in each])
    if version >= 4:
        found["inclusive"] = fit(data.eval("exit = ceil(exit)"), include_cure_time=True)
        found["no_cure_time"] = fit(data, cure_time=None)
        found["no_cure_time"].remove_data()
        rates = pd.DataFrame({"age": [0, 6], "hazard": [0.001, 0.002]})
        options = {"cure_time": None, "background": cm.LifeTable(rates, age="z1")}
        exact = mixed(400).replace({"exit": {20: 60}})
        found["spline"] = fit(exact, baseline="spline", spline_df=2, **options)
        assert found["spline"].converged
        longer = data.replace({"exit": {20: 40}}).assign(start=data.index % 31)
        found["split"] = fit(cm.split_at_exposure(longer, start="start"), id="id")
        for name in ("tensor", "profile", "competing", "pooled"):
            del found[name]  # The files of format 3 hold these in the same form.
    return found


def fits_of_format_5():
    """Each has fields that the earlier formats lack."""
    data = mixed(200, rounding=1)
    pieces = in_pieces(data, np.random.default_rng(0), cuts=1)
    yearly = mixed(400, rounding=1).replace({"exit": {20: 60}})
    rates = cm.LifeTable(RATES, age="z1", units_per_year=12)
    no_events = data.assign(site=data["site"].mask((data["event"] == 0) & (data.index < 30), "far"))
    found = {
        "few_clusters": fit(pieces.eval("clinic = id % 8"), id="id", groups="clinic"),
        "bootstrap": fit(data).bootstrap(20, rng=0, progress=False),
        "windows": fit(yearly, cure_time=None, baseline="weibull", background=rates),
        "infinite": fit(no_events, "z1 + z2 + site", latency="z2"),
    }
    assert found["windows"].likelihood == "grouped"
    assert np.isinf(found["infinite"].conf_int()).any(axis=None)
    for name in ("few_clusters", "infinite"):
        found[name].remove_data()
    return found


def fits_of_format_6():
    """These have findings with codes, and outcomes that are records."""
    data = mixed(200).eval("other = (event == 0) & (exit < 20)")
    smooth = fit(data, latency="z2", baseline="weibull")
    found = {
        "competing": cm.competing_risks(smooth, "other", incidence="z2"),
        "prior": fit(data, penalty="logf"),
    }
    found["prior"].remove_data()
    return found


def fits_of_format_7():
    """These have strata, cure times by stratum, periods, named causes and a non-mixture cure."""
    data = mixed(300, rounding=1).query("site != 'south'")
    data = data.assign(limit=np.where(data["site"] == "west", 18, 20))
    data["way"] = ((data["event"] == 0) & (data["exit"] < 20)) * (1 + data.index % 2)
    first = fit(data, latency="1", strata="site", cure_time="limit", periods={"z2": [7]})
    causes = {"moved": "way == 1", "ended": "way == 2"}
    found = {
        "causes": cm.competing_risks(first, causes, incidence="1"),
        "smooth_strata": fit(data, latency="z2", strata="site", baseline="weibull"),
        "resampled_strata": fit(data, latency="1", strata="site").bootstrap(5, rng=0),
    }
    unobserved = {"cure_time": None, "baseline": "spline", "knots": [1, 6, 12, 20]}
    found["non_mixture"] = fit(data, latency="z2", mixture=False, **unobserved)
    found["smooth_strata"].remove_data()
    return found


def fits_of_format_8():
    """This knows the values of the column that its event is read from."""
    data = mixed(200).assign(status=lambda d: np.where(d["event"], "lost", "ongoing"))
    found = cm.cureph("Surv(entry, exit, status == 'lost') ~ z1 + z2", data, cure_time=20).fit()
    found.remove_data()
    return {"labelled": found}


def answers(results):
    parts = [
        results.get_prediction(NEW, times=[6, 20], given=2, all_cause=False).summary_frame(),
        results.standardize("z2", data=NEW, times=9, all_cause=False).risks[["risk", "se"]],
        getattr(results, "event", results).conf_int(),
        getattr(results, "event", results).pvalues,
    ]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.exceptions.CureWarning)
    for name, results in fits(int(sys.argv[1])).items():
        with open(DATA / f"format{sys.argv[1]}_{name}.pickle", "xb") as file:
            results.save(file)
        with open(DATA / f"format{sys.argv[1]}_{name}.json", "x") as file:
            json.dump(answers(results), file)
