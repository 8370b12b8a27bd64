"""Tables that the first four releases pickled as they stood open whole, whatever has moved since.

Each ``release*_variants.zip`` holds pickles that the release itself wrote, with the oldest
supported pandas, and the numbers and the text that it gave for them.
"""

import io
import json
import pickle
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, RATES, refused
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm
from curemix._saving.former_addresses import FORMER_ADDRESSES, NAMED_TUPLES, stand_in
from curemix._saving.old_pickles import TABLES

ADDRESSES = [
    (f"curemix.{module}", name)
    for module, names in FORMER_ADDRESSES.items()
    for name in names.split()
]
PICKLES, ANSWERS = {}, {}
for release in (1, 2, 3, 4):
    with zipfile.ZipFile(DATA / f"release{release}_variants.zip") as archive:
        for name, answers in json.loads(archive.read("answers.json")).items():
            PICKLES[release, name] = archive.read(f"{name}.pickle")
            ANSWERS[release, name] = answers


class AfterEveryMove(pickle.Unpickler):
    """Opens a pickle as a later release would, in which no class has its old address."""

    def find_class(self, module, name):
        if (module, name) in ADDRESSES:
            return stand_in(module, name)
        return super().find_class(module, name)


def frames_of(table):
    """The frames of a table, by the names that they have among the answers."""
    if isinstance(table, pd.DataFrame):
        return {"frame": table}
    if isinstance(table, cm.RiskCurves):
        frames = {"at": table.at([9, 11]), "contrasts": table.contrasts(9)}
        return frames | {"table": table.table, "counts": table.counts}
    if isinstance(table, cm.Prediction):
        return {"frame": table.summary_frame(), "predicted": table.predicted, "se": table.se}
    if isinstance(table, cm.Selection):
        return {"screening": table.screening, "path": table.path, "params": table.results.params}
    names = "table", "risks", "contrasts", "interaction", "rates"
    return {name: getattr(table, name) for name in names if getattr(table, name, None) is not None}


def numbers_of(table):
    if isinstance(table, cm.StudyDesign):
        return {"power": [table.power(500, 1.3)]}
    numbers = {}
    for name, frame in frames_of(table).items():
        columns = {"value": frame} if isinstance(frame, pd.Series) else frame
        numbers |= {f"{name}.{column}": values for column, values in columns.items()}
    return numbers


def has_been_corrected(release, name, column):
    """Curves are worked out afresh from their rows, and two kinds of their intervals improved."""
    is_interval = column.endswith(("ci_lower", "ci_upper", "pvalue"))
    is_old_contrast = release < 4 and column.startswith("contrasts")
    return name.startswith("curves") and is_interval and (is_old_contrast or "pooled" in name)


def words_of(text):
    return re.findall(r"[^\s=-]+", text)


@pytest.mark.parametrize(("release", "name"), PICKLES)
def test_an_old_table_gives_what_it_gave(release, name):
    opened = pickle.loads(PICKLES[release, name])
    moved = AfterEveryMove(io.BytesIO(PICKLES[release, name])).load()
    for table in (opened, moved, pickle.loads(pickle.dumps(opened))):
        assert type(table) is type(opened)
        assert isinstance(table, cm.LifeTable) or str(table) == str(opened)
        found = numbers_of(table)
        for column, expected in ANSWERS[release, name]["numbers"].items():
            if not has_been_corrected(release, name, column):
                values = np.asarray(found[column], dtype=float)
                assert_allclose(values, expected, rtol=1e-6, atol=1e-12, err_msg=column)


@pytest.mark.parametrize(
    "name", ["plain.summary", "plain.one_table", "plain.ph", "plain.entry", "plain.selection"]
)
def test_an_old_table_prints_as_it_did(name):
    for key in (key for key in PICKLES if key[1] == name):
        assert words_of(str(pickle.loads(PICKLES[key]))) == words_of(ANSWERS[key]["text"]), key


@pytest.mark.parametrize("release", [1, 2, 3, 4])
def test_old_tables_are_drawn(release):
    curves = pickle.loads(PICKLES[release, "curves.late_competing"])
    heights = [line.get_ydata()[-1] for line in cm.plots.risk(curves).lines]
    assert_allclose(heights, curves.at()["risk"])
    assert len(cm.plots.outcomes(curves).patches) == 6
    assert cm.plots.risk(pickle.loads(PICKLES[release, "plain.std"])).lines
    pyplot.close("all")


def test_an_old_results_table_is_drawn_if_its_release_could_draw_it():
    assert cm.plots.forest(pickle.loads(PICKLES[4, "warned.table"])).lines
    pyplot.close("all")
    with refused("table_too_old", "results_table"):
        cm.plots.forest(pickle.loads(PICKLES[3, "warned.table"]))


def test_old_warnings_stay_warnings_and_get_their_codes():
    codes = {1: "saved_without_code", 2: "saved_without_code"}
    codes |= {3: "influential_event", 4: "influential_event"}
    for release, code in codes.items():
        attrs = pickle.loads(PICKLES[release, "curves.thin"]).at().attrs
        assert attrs["warnings"]
        assert code in attrs["codes"]
    assert "outlier" in pickle.loads(PICKLES[4, "warned.prediction"]).predicted.attrs["codes"]
    assert "outlier" in pickle.loads(PICKLES[4, "warned.std"]).risks.attrs["codes"]


def test_the_table_of_former_addresses_has_every_class_that_the_old_pickles_name():
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("curemix._") and module != "curemix._restore":
                named.add((module, name))
            return super().find_class(module, name)

    for content in PICKLES.values():
        Noting(io.BytesIO(content)).load()
    assert named - set(ADDRESSES) == {("curemix._report.tables", "TextTable")}
    assert {name for _, name in set(ADDRESSES) - named} == {"OnlyThePrior", "RaisedErrors"}


@pytest.mark.parametrize(("module", "name"), ADDRESSES)
def test_the_class_at_each_former_address_can_hold_what_was_pickled(module, name):
    """If this fails, give today's class another name or module, and a stand-in takes its place."""
    kind = pickle.loads(f"c{module}\n{name}\n.".encode())
    assert issubclass(kind, tuple) == (name in NAMED_TUPLES)
    assert hasattr(kind, "open_old_pickle") == (name in TABLES)
    assert name in NAMED_TUPLES or vars(object.__new__(kind)) == {}


@pytest.mark.slow
def test_an_old_pickle_opens_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).method)"
    content = PICKLES[1, "curves.late_competing"]
    run = subprocess.run([sys.executable, "-c", code], input=content, capture_output=True)
    assert run.stdout.strip() == b"Aalen-Johansen", run.stderr


class RegionalRates(cm.LifeTable):
    pass


def test_a_users_subclass_of_a_table_stays_itself():
    class AsSubclass(pickle.Unpickler):
        def find_class(self, module, name):
            return RegionalRates if name == "LifeTable" else super().find_class(module, name)

    old = AsSubclass(io.BytesIO(PICKLES[4, "life.full"])).load()
    assert type(old) is RegionalRates
    assert old.has_rates_of(pickle.loads(PICKLES[4, "life.full"]))
    new = RegionalRates(RATES, age="z1")
    new.region = "north"
    twin = pickle.loads(pickle.dumps(new))
    assert (type(twin), twin.region) == (RegionalRates, "north")
    assert twin.has_rates_of(new)
