"""The tables behind the pickles in ``tests/data``, and the numbers that are read from each.

Run this file once for each new format, with that format's number and the oldest supported pandas.
Never rewrite an older file.
"""

import json
import pickle
import re
import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import DATA, SURV, fit, mixed

import curemix as cm

NEW = {"z1": [3.0, 5.0], "z2": [0, 1], "site": ["west", "north"]}


def tables(data, version):
    data = data.assign(other=(data["exit"] < 20) & (data["event"] == 0))
    after = data["entry"].where((data["event"] == 1) & (np.arange(len(data)) % 4 == 0))
    res = fit(data, "z1 + z2 + site", latency="z2", labels={"z2": "Drug"})
    curves = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20)
    found = {
        "curves": curves,
        "shares": cm.risk_curves(f"{SURV} ~ z2", data, cure_time=20, competing="other"),
        "windows": cm.risk_curves(f"{SURV} ~ 1", data, cure_time=20, event_after=after),
        "prediction": res.get_prediction(NEW, times=[6, 20]),
        "standardized": res.standardize("z2", times=[9, 20], by="site"),
        "survival": res.standardize("z2", which="survival", times=9),
        "description": cm.describe(res, "z2"),
        "results_table": cm.results_table({"Adjusted": res}, "z2"),
        "selection": cm.backward_select(res.model, keep="z2"),
        "naive": cm.compare_naive(res),
        "entry": res.test_entry(),
        "hazards": res.test_proportional_hazards(),
        "summary": res.summary(),
        "summary2": res.summary2(),
    }
    if version >= 4:
        rates = pd.DataFrame({"age": [0, 50, 100], "hazard": [0.001, 0.02, 0.4]})
        found["life_table"] = cm.LifeTable(rates, age="z1")
        found["flow"] = cm.flow(res)
        found["baselines"] = cm.compare_baselines(res.model, ["weibull"])
        found["follow_up"] = fit(data, cure_time=None).check_follow_up("z2")
        found["design"] = cm.StudyDesign.from_results(res)
    if version >= 6:
        found["medians"] = res.get_prediction(NEW, "median", q=0.1)
        found["standardized_medians"] = res.standardize("z2", which="median", q=0.2)
        found["everyone"] = res.standardize(which="mean", times=15, discount=0.001)
    if version >= 7:
        data = data.assign(
            way=data["other"] * (1 + data.index % 2), limit=20 - 2 * (data["f"] == 1)
        )
        causes = {"moved": "way == 1", "ended": "way == 2"}
        found["causes"] = cm.risk_curves(f"{SURV} ~ 1", data, cure_time="limit", competing=causes)
        by_period = fit(data, "z2", periods={"z2": [7]})
        found["periods"] = cm.results_table({"Crude": by_period}, "z2", measures=["rate", "risk"])
        scenarios = {"never": {"z2": 0}, "late": {"z2": {0: 0, 9: 1}}}
        found["scenarios"] = res.standardize(scenarios=scenarios, given="entry")
        table = cm.LifeTable(rates, age="z1", units_per_year=12)
        found["net"] = cm.risk_curves(f"{SURV} ~ z2", data, background=table)
        found["logrank"] = found["net"].logrank_test()
        found["life_lost"] = res.standardize(
            "z2", which="life lost", times=30, cured_after=12, background=table
        )
    if version >= 8:
        found["validation"] = res.validate(data, [12, 20], given=5)
        found["selection_by_aic"] = cm.backward_select(res.model, test="aic", separately=True)
    return found


def numbers(table):
    """Every number that a table holds or prints."""
    if isinstance(table, cm.RiskCurves):
        frames = [table.table, table.counts, table.at([9, 20]), table.contrasts()]
    elif isinstance(table, cm.Prediction):
        frames = [table.summary_frame()]
    elif isinstance(table, cm.Standardized):
        frames = [table.risks, table.contrasts]
    elif isinstance(table, cm.Selection):
        frames = [table.screening, table.results.summary_frame()]
    elif isinstance(table, cm.FollowUpCheck):
        frames = [table.table.drop(columns="ratio")]
    elif hasattr(table, "rates"):
        frames = [table.rates]
    elif hasattr(table, "power"):
        return [table.risk, float(table.power(500, 1.3))]
    elif hasattr(table, "table"):
        frames = [table.table]
    else:
        return [float(word) for word in re.findall(r"-?\d+\.\d+", table.as_text())]
    return np.concatenate([np.ravel(f.select_dtypes("number")) for f in frames]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.exceptions.CureWarning)
    made = tables(mixed(100, rounding=1), int(sys.argv[1]))
    with open(DATA / f"release{sys.argv[1]}_tables.pickle", "xb") as file:
        pickle.dump(made, file, protocol=4)
    with open(DATA / f"release{sys.argv[1]}_tables.json", "x") as file:
        json.dump({name: numbers(table) for name, table in made.items()}, file)
