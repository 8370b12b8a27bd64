"""The bundled data and the example that uses them."""

import subprocess
import sys
from importlib import resources

import make_registry
import numpy as np
from make_pregnancy import HEADER, make_cohort
from numpy.testing import assert_allclose

import curemix as cm
from curemix._data.episodes import split_at_exposure


def test_the_bundled_cohort_is_its_generators_output():
    data, made = cm.datasets.load_pregnancy(), make_cohort()
    assert "Simulated" in HEADER
    assert (len(data), data["event"].sum()) == (929, 66)
    assert data["exposure"].value_counts().tolist() == [482, 265, 182]
    assert_allclose(data[["entry", "exit"]] * 7, made[["entry_day", "exit_day"]])
    assert_allclose(data["bmi"], made["bmi"])


def test_the_bundled_export_is_its_generators_output():
    text = resources.files("curemix.datasets").joinpath("registry_simulated.csv").read_text()
    made = make_registry.make_registry().to_csv(index=False, lineterminator="\n")
    assert text.splitlines() == (make_registry.HEADER + made).splitlines()
    assert "Simulated" in make_registry.HEADER
    assert len(text) < 200_000


def in_weeks(export):
    def weeks(column, **options):
        return cm.gestational_weeks(export[column], lmp=export["lmp"], **options)

    return export.assign(
        entry=weeks("enrolled"),
        exit=weeks("outcome_date"),
        last_seen=weeks("last_seen"),
        start=weeks("drug_start", allow_outside=True),
        stop=weeks("drug_stop", allow_outside=True),
        event=export["outcome"] == "loss",
    )


def test_the_export_is_as_its_description_says():
    data = in_weeks(cm.datasets.load_registry())
    losses, undated = data[data["event"]], data[data["exit"].isna()]
    assert data["pregnancy"].is_unique
    assert data["woman"].value_counts().max() == 3
    assert not (data["exit"] <= data["entry"]).any()
    assert 5 <= losses["exit"].min() < losses["exit"].max() < 20
    assert (data["entry"] < losses["exit"].min()).sum() > 200
    assert 0.22 <= len(undated) / len(losses) <= 0.28
    assert undated["event"].all()
    assert data["last_seen"].notna().equals(data["exit"].isna())
    assert (undated["last_seen"] >= undated["entry"]).all()
    assert not undated[["start", "stop"]].gt(undated["last_seen"], axis=0).any(axis=None)
    assert (data["rare_drug"].sum(), losses["rare_drug"].sum()) == (43, 0)
    assert 0.06 < data["bmi"].isna().mean() < 0.10
    terminated = (data["outcome"] == "termination").groupby(data["start"].notna()).mean()
    assert terminated[True] > 1.5 * terminated[False]


def test_the_export_splits_without_cutting_a_window():
    data = in_weeks(cm.datasets.load_registry())
    censored = {"event": False, "outcome": "ongoing", "last_seen": None}
    pieces = split_at_exposure(
        data, start="start", stop="stop", id="pregnancy", outcome=list(censored), censored=censored
    )
    windows = pieces.dropna(subset="last_seen")
    assert len(windows) == data["last_seen"].count()
    assert (windows["entry"] <= windows["last_seen"]).all()
    assert pieces["event"].sum() == data["event"].sum()


def test_the_generator_has_the_coefficients_that_it_states():
    days = make_registry.draw_days(20_000, np.random.default_rng(0))
    days = days.assign(event=days["outcome"] == "loss", age=days["age"] - 31, bmi=days["bmi"] - 25)
    # The generator puts the start of a drug that is never taken after every exit.
    days.loc[days["drug_start"] > days["outcome_date"].max(), ["drug_start", "drug_stop"]] = np.nan
    times = {
        "entry": "enrolled",
        "exit": "outcome_date",
        "start": "drug_start",
        "stop": "drug_stop",
    }
    fit = cm.cureph(
        "Surv(enrolled, outcome_date, event) ~ exposed + severe + smoking + age + bmi",
        split_at_exposure(days, **times),
        id="id",
        latency="smoking",
        cure_time=make_registry.CURE_DAY,
        likelihood="grouped",
    ).fit()
    truth = [*make_registry.LOSS["incidence"].values(), *make_registry.LOSS["latency"].values()]
    assert (np.abs(fit.params - truth) < 3 * fit.bse).all()


def test_the_module_runs_without_warnings_or_matplotlib():
    code = "import sys, runpy; sys.modules['matplotlib'] = None; "
    code += "runpy.run_module('curemix', run_name='__main__')"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "simulated" in run.stdout
    assert "exposure[T.exposed]" in run.stdout
