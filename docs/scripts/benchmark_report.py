"""Turn the measurements of benchmark.py into the performance page's tables and plot."""

import pandas as pd
from matplotlib import pyplot

LIKELIHOODS = ("ghost", "continuous", "grouped")
NAMES = {
    **{name: f"curemix, {name}" for name in LIKELIHOODS},
    "coxph": "R survival::coxph",
    "PHReg": "statsmodels PHReg",
    "lifelines": "lifelines CoxPHFitter",
}
OTHERS = {
    "classical": "curemix, cure not observed",
    "greenwood": "greenwood MixtureCure, no errors",
    "greenwood bootstrap": "greenwood MixtureCure, 100 refits",
    "auto": "curemix, grouped",
    "robust": "fit with robust errors",
    "prediction": "get_prediction, every row at 3 times",
    "standardize": "standardize at 3 times",
    "curves": "risk_curves, weighted",
    "selection": "backward_select",
    "bootstrap": "bootstrap, 1,000 refits",
}


def targets(table):
    """Rows of (what, target, measured, met); a comparison with a skipped peer is left out."""
    indexed = table.set_index(["task", "rows", "design"])
    seconds = indexed["seconds"].to_dict()
    for name in LIKELIHOODS:
        limit, ours = 1.5 if name == "ghost" else 1, lambda n, name=name: seconds[name, n, "paper"]
        for n in (10**5, 10**6):
            if theirs := seconds.get(("coxph", n, "paper")):
                ratio = ours(n) / theirs
                yield (
                    f"{name} over coxph, {n:,} rows",
                    f"at most {limit}",
                    f"{ratio:.2f}",
                    ratio <= limit,
                )
        ratio = ours(10**6) / ours(10**5)
        yield f"{name}, 1,000,000 rows over 100,000", "at most 13", f"{ratio:.1f}", ratio <= 13
        memory = indexed["megabytes"][name, 10**6, "paper"]
        yield (
            f"{name}, MB above the data, 1,000,000 rows",
            "at most 1,000",
            f"{memory:.0f}",
            memory <= 1000,
        )
    for task, n, least in (("greenwood bootstrap", 10**3, 1000), ("greenwood", 10**4, 100)):
        if theirs := seconds.get((task, n, "no entry")):
            ratio = theirs / seconds["classical", n, "no entry"]
            yield (
                f"{OTHERS[task]} over curemix, {n:,} rows",
                f"at least {least:,}",
                f"{ratio:,.0f}",
                ratio >= least,
            )


def timing(seconds):
    return "" if pd.isna(seconds) else f"{seconds:.3g}"


def draw(by_size, path):
    ax = pyplot.subplots(figsize=(6.4, 4.4), layout="constrained")[1]
    for (task, seconds), marker in zip(by_size.iterrows(), "os^Dvx", strict=False):
        style = (
            {"color": "#0072B2"} if task in LIKELIHOODS else {"color": "0.35", "linestyle": "--"}
        )
        ax.loglog(seconds.dropna(), marker=marker, label=NAMES[task], **style)
    ax.set(xlabel="Rows", ylabel="Seconds, formula to standard errors")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=120)


def write_report(table, docs):
    results = docs / "results"
    met = pd.DataFrame(targets(table), columns=["", "target", "measured", "met"])
    met.assign(met=met["met"].map({True: "yes", False: "NO"})).to_csv(
        results / "targets.csv", index=False
    )

    is_fit = table["task"].isin(list(NAMES)) & (table["design"] == "paper")
    by_size = table[is_fit].pivot(index="task", columns="rows", values="seconds")
    by_size = by_size.loc[[task for task in NAMES if task in by_size.index]]
    draw(by_size, docs / "figures" / "benchmark.png")
    versions = table.groupby("task")["version"].first()
    shown = by_size.apply(lambda column: column.map(timing)).rename(columns="{:,}".format)
    shown.insert(0, "version", versions)
    shown.rename(index=NAMES).rename_axis(None).to_csv(results / "timings.csv")

    rest = table[~is_fit]
    columns = {
        "": rest["task"].map(NAMES | OTHERS),
        "data": rest["design"],
        "rows": rest["rows"].map("{:,}".format),
        "seconds": rest["seconds"].map(timing),
        "MB above the data": rest["megabytes"].map("{:,.0f}".format),
    }
    pd.DataFrame(columns).to_csv(results / "other_timings.csv", index=False)
