"""Turn the measurements of benchmark.py into the performance page's tables and plot."""

import pandas as pd
from benchmark_tasks import REFITS
from matplotlib import pyplot

UNTIED = ("untied", "untied, less censoring", "untied, early entry")
FITS = {"ghost": UNTIED, "continuous": UNTIED[:1], "grouped": ("daily",)}
PEERS = ("agreg.fit", "coxph")
NAMES = {
    **{name: f"fit, {name}" for name in FITS},
    "undated": "fit with event_after",
    "id": "fit with id, on the split rows",
    "impute": "impute_dates, 20 tables, with a competing cause and a split",
    "robust": "fit with robust errors",
    "profile": "fit with a penalty, and profile",
    "split": "split_at_exposure, 3 prescriptions a subject",
    "prediction": "get_prediction, every row at 3 times",
    "every time": "get_prediction, one row at every event time",
    "standardize": "standardize at 3 times",
    "competing": "competing_risks, then standardize",
    "curves": "risk_curves, weighted",
    "trend": "test_proportional_hazards",
    "power": "power or sample_size, from a pilot",
    "detectable": "detectable_ratio, from a pilot",
    "weibull": "fit with a Weibull baseline, cure not observed",
    "curve of shares": "a curve of standardised shares at 51 times",
    "logf": "profile, log-F penalty",
    "firth": "profile, Firth's penalty",
    "selection": "backward_select",
    "bootstrap": f"bootstrap, {REFITS} refits",
}
PYTHON_PEERS = {
    "ghost": "curemix, ghost",
    "PHReg": "statsmodels PHReg",
    "lifelines": "lifelines CoxPHFitter",
    "classical": "curemix, cure not observed",
    "weibull": "curemix, Weibull cure model",
    "lifelines Weibull": "lifelines, the same by ParametricRegressionFitter",
    "greenwood": "greenwood MixtureCure, no errors",
    "greenwood bootstrap": "greenwood MixtureCure, 100 refits",
}


def shown(number):
    if pd.isna(number):
        return ""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def draws(table, task, designs, rows, column="seconds"):
    """One value for each draw, indexed so that two tasks on the same draws can be divided."""
    chosen = (table["task"] == task) & table["design"].isin(designs) & (table["rows"] == rows)
    return table[chosen].set_index(["design", "seed"])[column]


def table_of_fits(table):
    rows = []
    for task, designs in FITS.items():
        for n in sorted(table["rows"].unique()):
            if len(ours := draws(table, task, designs, n)):
                peers = {peer: draws(table, peer, designs, n).median() for peer in PEERS}
                memory = draws(table, task, designs, n, "megabytes").max()
                times = {"median": ours.median(), "worst": ours.max(), **peers, "MB": memory}
                labels = {"likelihood": task, "times": designs[0], "rows": n, "draws": len(ours)}
                rows.append(labels | times)
    return pd.DataFrame(rows)


def table_of_other_work(table):
    is_plain = table["design"].isin([*UNTIED, "daily"])
    rest = table[~(table["task"].isin([*FITS, *PEERS]) & is_plain)]
    groups = rest.assign(task=rest["task"].map(NAMES)).groupby(
        ["task", "design", "rows"], sort=False
    )
    summary = groups["seconds"].agg(draws="count", median="median", worst="max")
    summary["MB"] = groups["megabytes"].max()
    return summary.reset_index().rename(columns={"task": "", "design": "data"})


def draw(fits, path):
    axes = pyplot.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")[1]
    for ax, (times, panel) in zip(axes, fits.groupby("times"), strict=True):
        for (name, own), marker in zip(panel.groupby("likelihood"), "os", strict=False):
            label = f"curemix, {name}"
            ax.loglog(own["rows"], own["median"], marker=marker, color="#0072B2", label=label)
        for peer, marker in zip(PEERS, "^D", strict=True):
            if len(seconds := panel.groupby("rows")[peer].first().dropna()):
                ax.loglog(seconds, marker=marker, color="0.35", linestyle="--", label=f"R {peer}")
        ax.set(xlabel="Rows", title=f"{times.capitalize()} times")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
    axes[0].set_ylabel("Median seconds")
    axes[0].figure.savefig(path, dpi=120)


def write(table, path):
    text = {name: table[name].map(shown) for name in table.select_dtypes("number")}
    if "MB" in table:
        text["MB"] = table["MB"].map("{:,.0f}".format)
    table.assign(**text).to_csv(path, index=False)


def write_report(table, docs):
    results, fits = docs / "results", table_of_fits(table)
    write(fits, results / "timings.csv")
    write(table_of_other_work(table), results / "other_timings.csv")
    draw(fits, docs / "figures" / "benchmark.png")


def write_python_peers(table, docs):
    named = table.assign(task=table["task"].map(PYTHON_PEERS))
    columns = named[["task", "version", "design", "rows", "seconds"]]
    write(columns.rename(columns={"task": "", "design": "data"}), docs / "results/python_peers.csv")
