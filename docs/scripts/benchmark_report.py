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


def targets(table):
    """Yield (what, the target, the value for each draw)."""

    def seconds(task, rows, designs=UNTIED[:1]):
        return draws(table, task, designs, rows)

    for task, times, limit in (("grouped", "daily", 1), ("ghost", "untied", 2)):
        ratio = seconds(task, 10**6, FITS[task]) / seconds("agreg.fit", 10**6, FITS[task])
        yield f"{task} fit over agreg.fit, 1,000,000 {times} rows", limit, ratio
    for task in ("grouped", "ghost"):
        design = FITS[task][:1]
        for n in (10**5, 10**6):
            ratio = seconds(task, 10 * n, design) / seconds(task, n, design)
            yield f"{task} fit, {10 * n:,} rows over {n:,}", 12, ratio
        memory = draws(table, task, design, 10**7, "megabytes") * 2**20 / 1e9
        yield f"{task} fit, GB above the data at 10,000,000 rows", 2.5, memory
    for task in ("every time", "standardize"):
        ratio = seconds(task, 10**6) / seconds(task, 10**5)
        yield f"{NAMES[task]}, 1,000,000 rows over 100,000", 12, ratio
    for design in ("untied", "daily"):
        each = seconds("bootstrap", 10**3, [design]) * 1000 / REFITS
        yield f"milliseconds for a bootstrap refit, 1,000 {design} rows", 5, each
    undated = seconds("undated", 10**6, ["daily, a third undated"]).droplevel("design")
    ratio = undated / seconds("grouped", 10**6, ["daily"]).droplevel("design")
    yield "a third of events undated over all dated, 1,000,000 daily rows", 2, ratio
    profile = seconds("profile", 10**3, ["untied, 5 terms"])
    yield "seconds for a penalised fit and its profile, 1,000 rows", 1, profile


def table_of_targets(table):
    """A target is met only if the worst draw meets it. One that was not measured is left out."""
    rows = [
        (
            what,
            limit,
            ratio.count(),
            shown(ratio.median()),
            shown(ratio.max()),
            ratio.max() <= limit,
        )
        for what, limit, ratio in targets(table)
        if ratio.count()
    ]
    met = pd.DataFrame(rows, columns=["", "at most", "draws", "median", "worst", "met"])
    met["at most"] = met["at most"].map(shown)
    return met.assign(met=met["met"].map({True: "yes", False: "NO"}))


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
    write(table_of_targets(table), results / "targets.csv")
    write(table_of_other_work(table), results / "other_timings.csv")
    draw(fits, docs / "figures" / "benchmark.png")


def write_python_peers(table, docs):
    named = table.assign(task=table["task"].map(PYTHON_PEERS))
    columns = named[["task", "version", "design", "rows", "seconds"]]
    write(columns.rename(columns={"task": "", "design": "data"}), docs / "results/python_peers.csv")
