"""Repeat the paper's Table 1, and compare the three likelihoods on coarse times.

Usage: python docs/scripts/table1.py. It writes three of the validation page's tables.
``table1.json`` holds the figures that Hou, Chambers and Xu published.
"""

import json
from pathlib import Path

import pandas as pd

import curemix as cm

HERE = Path(__file__).parent
RESULTS = HERE.parent / "results"
RUN = {"trials": 500, "n_jobs": -1, "progress": False}
ENTRY = {10: 6.65, 20: 12.56}
CENSORING = {0: None, 20: (15, 22)}
ROUNDING = {"exact": None, "daily": 1 / 7, "weekly": 1}


def table1():
    rows = []
    for seed, cell in enumerate(json.loads((HERE / "table1.json").read_text())):
        design = {"entry": ENTRY[cell["truncation"]], "censoring": CENSORING[cell["censoring"]]}
        ours = cm.simulation.study(cell["n"], rng=seed, **design, **RUN)
        for j, (name, row) in enumerate(ours.iterrows()):
            misses = ["SE"] * bool(abs(row["se"] / cell["se"][j] - 1) > 0.1)
            misses += ["coverage"] * bool(abs(row["coverage"] - cell["coverage"][j]) > 4)
            label = f"{cell['n']}, {cell['truncation']}%, {cell['censoring']}%"
            rows.append(
                {
                    "n, truncated, censored": label * (j == 0),
                    "parameter": name,
                    "estimate": f"{row['estimate']:.2f} ({cell['estimate'][j]:.2f})",
                    "SD": f"{row['sd']:.3f} ({cell['sd'][j]:.2f})",
                    "mean SE": f"{row['se']:.3f} ({cell['se'][j]:.2f})",
                    "coverage": f"{row['coverage']:.1f} ({cell['coverage'][j]:.1f})",
                    "miss": ", ".join(misses),
                    "failed, warned": f"{row['failed']:.0f}, {row['warned']:.0f}" * (j == 0),
                }
            )
    return pd.DataFrame(rows)


def coarse_times(**design):
    rows = []
    for times, rounding in ROUNDING.items():
        for likelihood in ("ghost", "continuous", "grouped"):
            ours = cm.simulation.study(
                5000, likelihood=likelihood, rounding=rounding, rng=8, **design, **RUN
            )
            cells = {name: f"{r['bias']:+.3f}, {r['coverage']:.0f}%" for name, r in ours.iterrows()}
            rows.append({"times": times, "likelihood": likelihood, **cells})
            rows[-1]["failed"] = ours["failed"].iloc[0]
    return pd.DataFrame(rows)


if __name__ == "__main__":
    tables = {
        "table1": table1(),
        "coarse_times": coarse_times(),
        "coarse_times_early": coarse_times(latency=(0.3, 0.3), entry=6.65),
    }
    for name, table in tables.items():
        table.to_csv(RESULTS / f"{name}.csv", index=False)
        print(table.to_string(index=False))
