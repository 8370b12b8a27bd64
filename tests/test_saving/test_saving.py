import copy
import errno
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, SURV, fit, mixed, quietly, refused, warned
from dateutil import tz
from numpy.testing import assert_allclose

import curemix as cm
from curemix._data.table import Table
from curemix._inference.uncertainty import Uncertainty
from curemix._models.analyses import analysis_of
from curemix._models.likelihood_model import study_of
from curemix._models.results import fit_of, results_for
from curemix._saving.encoding import decode
from curemix._saving.files import FORMAT

TERMS = "bs(z1, df=3, lower_bound=0, upper_bound=9) + center(np.log(w)) + C(site, Sum) + z2"
LATENCY = "cr(z1, df=2, constraints='center') + standardize(o2) + pd.cut(w, [0, 1, 3])"
NEW = {
    "z1": [3.0, 5.0],
    "z2": [0, 1],
    "site": ["west", "north"],
    "w": [0.7, 1.5],
    "o1": 0.1,
    "o2": -0.2,
}


def rich_fit(**options):
    data = mixed(600).assign(
        day=pd.date_range("2020", periods=600), kind=pd.Categorical(["a"] * 600)
    )
    data.index = pd.MultiIndex.from_arrays(
        [data.index.map("secret{}".format), data["f"].to_numpy()]
    )
    return fit(data, TERMS, latency=LATENCY, offset="o1", **options), data


def on_new_data(res):
    parts = [
        res.get_prediction(NEW, times=[4, 12, 20], given=2).summary_frame(),
        res.standardize("site", data=NEW, times=9).risks[["risk", "se"]],
        res.conf_int(),
    ]
    return np.concatenate([np.ravel(part) for part in parts])


def on_own_data(res, by="f"):
    parts = [
        res.standardize("site").contrasts["se"],
        res.check_fit(by)["fitted"],
        res.test_proportional_hazards().table["statistic"],
        res.model.drop("z2").fit().bse,
    ]
    return np.concatenate(parts)


def saved_and_loaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return cm.CurePHResults.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "route", [saved_and_loaded, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_round_trips(route):
    res, _ = rich_fit(weights="w", groups="family")
    back = route(res)
    assert str(back.summary()) == str(res.summary())
    assert back.predict().index.equals(res.predict().index) == (route is copy.deepcopy)
    assert_allclose(on_new_data(back), on_new_data(res), rtol=1e-10)
    assert_allclose(on_own_data(back, "z2"), on_own_data(res, "z2"), rtol=1e-10)


def test_models_and_derived_results_pickle_too(res):
    assert_allclose(pickle.loads(pickle.dumps(res.model)).fit().params, res.params)
    for derived in (cm.backward_select(res.model), res.standardize("site"), cm.compare_naive(res)):
        assert str(pickle.loads(pickle.dumps(derived))) == str(derived)


@pytest.mark.slow
def test_a_fresh_process_predicts_the_same(tmp_path):
    res, _ = rich_fit()
    res.save(tmp_path / "fit.pickle")
    code = f"import pickle; print(pickle.load(open('fit.pickle', 'rb')).predict({NEW}).tolist())"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert_allclose(json.loads(run.stdout), res.predict(NEW), rtol=1e-12)


@pytest.mark.parametrize("kind", ["louis", "cluster", "bootstrap"])
def test_remove_data_leaves_no_row_and_keeps_the_answers(kind, tmp_path):
    res, data = rich_fit(groups="family" if kind == "cluster" else None)
    if kind == "bootstrap":
        res = res.bootstrap(5, rng=0, progress=False)
    expected, model = on_new_data(res), res.model
    res.save(tmp_path / "fit.pickle", remove_data=True)
    raw = (tmp_path / "fit.pickle").read_bytes()
    assert b"secret" not in raw
    inner = data[data["z1"].between(data["z1"].min(), data["z1"].max(), inclusive="neither")]
    for value in inner[["entry", "z1", "w", "o1", "o2"]].to_numpy().ravel():
        assert value.tobytes() not in raw
        assert value.tobytes()[::-1] not in raw

    summary = str(res.summary())
    res.remove_data()
    for bare in (res, cm.CurePHResults.load(tmp_path / "fit.pickle")):
        assert str(bare.summary()) == summary
        assert_allclose(on_new_data(bare), expected, rtol=1e-7)
        assert bare.model.exog is None
        for needs_data in (bare.predict, bare.check_fit, bare.model.fit, bare.bootstrap):
            with refused("data_removed", "remove_data"):
                needs_data()
    assert model.fit().converged


def test_with_many_event_times_removed_data_give_nearly_the_same_errors():
    res = fit(mixed(20_000))
    times = np.linspace(0.01, 20, 77)
    for given in (None, 7.3):
        before, after = (
            r.get_prediction(NEW, times=times, given=given).se
            for r in (res, saved_and_loaded(res, remove_data=True))
        )
        assert_allclose(after, before, rtol=0.01)


def test_the_file_names_only_one_object():
    res = rich_fit()[0].bootstrap(3, rng=0, progress=False)
    operations = [operation.name for operation, *_ in pickletools.genops(pickle.dumps(res, 4))]
    assert operations.count("STACK_GLOBAL") == 1


def test_an_unknown_format_is_refused(res):
    saved, key = pickle.dumps(res, 4), b"format\x94K"
    future = saved.replace(key + bytes([FORMAT]), key + bytes([99]))
    with refused("newer_format", "99"):
        cm.CurePHResults.load(io.BytesIO(future))
    with refused("damaged_file"):
        cm.CurePHResults.load(io.BytesIO(saved.replace(key + bytes([FORMAT]), key + bytes([0]))))


def test_a_lambda_cannot_be_saved(data, tmp_path):
    model = cm.cureph(f"{SURV} ~ half(z1)", data, cure_time=20, eval_env={"half": lambda x: x / 2})
    with refused("function_not_importable", "<lambda>"):
        model.fit().save(tmp_path / "fit.pickle")
    assert not (tmp_path / "fit.pickle").exists()


@pytest.mark.parametrize("name", ["whole", "bare", "bootstrap"])
def test_files_in_format_1_still_open(name):
    expected = json.loads((DATA / "format1_expected.json").read_text())[name]
    res = cm.CurePHResults.load(DATA / f"format1_{name}.pickle")
    assert res.counts == expected["counts"]
    assert f"{res.llf:.3f}" in str(res.summary())
    assert_allclose(on_new_data(res), expected["new"], rtol=1e-7)
    if name == "whole":
        # The four tests of proportional hazards have since had a small-sample correction.
        corrected = slice(16, 20)
        found, refitted = on_own_data(res), on_own_data(res.model.fit())
        assert_allclose(
            np.delete(found, corrected), np.delete(expected["own"], corrected), rtol=1e-6
        )
        assert_allclose(found[corrected], refitted[corrected], rtol=1e-6)


def test_a_baseline_saved_about_another_centre_gives_the_same_errors(res):
    fitted = fit_of(res)
    old = fitted.curve
    baseline = old.baseline.moved(np.full(old.n_baseline, old.params[-2:].sum() + 0.5))
    moved = replace(
        old, centre=old.centre + 1, offset_centre=old.offset_centre + 0.5, baseline=baseline
    )
    other = results_for(res.model, Uncertainty(replace(fitted, curve=moved)))
    assert_allclose(on_new_data(saved_and_loaded(other)), on_new_data(res), rtol=1e-6)


def test_times_of_day_and_durations_are_stored_plainly(data):
    data.index = pd.date_range("2020", periods=len(data), tz="Europe/Oslo")
    res = fit(data.assign(wait=pd.Series(pd.Timedelta(days=1), data.index, dtype=object)))
    res.save(file := io.BytesIO(), keep="all")
    assert b"pandas" not in file.getvalue()
    assert saved_and_loaded(res, keep="all").predict().index.equals(data.index)


def assert_identical(ours, theirs, where="fit"):
    """Compare two objects attribute by attribute, however deep, apart from their caches."""
    if where.endswith((".tally", ".final")):
        return  # They refer to the user's whole table, which is not saved.
    assert type(ours) is type(theirs) or np.isscalar(ours), where
    if isinstance(ours, Table):
        pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), check_dtype=False)
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), where
        for key in ours:
            assert_identical(ours[key], theirs[key], f"{where}.{key}")
    elif isinstance(ours, list | tuple):
        assert_identical(dict(enumerate(ours)), dict(enumerate(theirs)), where)
    elif type(ours).__module__.startswith(("curemix", "patsy.contrasts")):
        assert_identical(attributes_of(ours), attributes_of(theirs), where)
    else:
        np.testing.assert_array_equal(ours, theirs, where)


def attributes_of(value):
    cached = {name for name, member in vars(type(value)).items() if hasattr(member, "attrname")}
    return {k: v for k, v in vars(value).items() if k not in cached and not k.startswith("_")}


def test_no_attribute_is_lost_in_saving():
    res = rich_fit(weights="w", groups="family", freq_weights="f", latency_offset="o2")[0]
    bare = saved_and_loaded(res, remove_data=True)
    for each in (bare, quietly(res.bootstrap, 3, rng=0, progress=False)):
        assert_identical(analysis_of(each), analysis_of(saved_and_loaded(each, keep="all")))


class Annotated(cm.CurePH):
    def describe(self):
        return f"{self.note}: {self.nobs}"


def test_a_subclass_comes_back_as_itself(data):
    model = Annotated.from_formula(f"{SURV} ~ z1", data, cure_time=20)
    model.note = "pilot"
    assert saved_and_loaded(model.fit()).model.describe() == "pilot: 400"
    assert type(copy.deepcopy(model.drop("z1"))) is Annotated


def test_a_subclass_that_cannot_be_imported_gives_way_to_its_base(data):
    class Local(Annotated):
        pass

    res = Local.from_formula(f"{SURV} ~ z1", data, cure_time=20).fit()
    loaded, words = warned(saved_and_loaded, res)
    assert type(loaded.model) is Annotated
    assert "Local" in words["subclass_not_found"]


def test_a_save_that_fails_leaves_the_old_file(res, tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    res.save(path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=path.name) as caught:
        res.save(path, remove_data=True)
    assert caught.value.errno == errno.ENOSPC
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_cut_off_or_foreign_file_is_named_as_such(res):
    whole = pickle.dumps(res)
    for content, code, *facts in [
        (whole[: len(whole) // 2], "damaged_file"),
        (whole[:-1], "damaged_file"),
        (b"", "wrong_kind_of_file"),
        (b"entry,exit\n1,2\n", "wrong_kind_of_file"),
        (pickle.dumps({"a": 1}), "wrong_kind_of_file"),
        (pickle.dumps(res.model), "wrong_kind_of_file", "CurePH,"),
    ]:
        with refused(code, *facts):
            cm.CurePHResults.load(io.BytesIO(content))


@pytest.mark.parametrize(
    ("text", "saved", "frequency"),
    [
        ("2020", "A-DEC", "Y"),
        ("2020", "Y-DEC", "Y"),
        ("2020", "2A-JUN", pd.offsets.YearEnd(2, month=6)),
        ("2020", "Y-MAY", pd.offsets.YearEnd(month=5)),
        ("2020-01-01 05:00", "H", "h"),
        ("2020-01-04", "W-SAT", "W-SAT"),
    ],
)
def test_periods_saved_under_another_pandas_open(text, saved, frequency):
    assert decode(("period", text, saved)) == pd.Period(text, frequency)


@pytest.mark.parametrize("zone", [tz.gettz("Asia/Tokyo"), tz.tzoffset(None, 9 * 3600)])
def test_dates_in_a_formula_keep_their_meaning(data, zone):
    days = pd.date_range("2020", periods=len(data), freq="7h")
    data = data.assign(day=days, local=days.tz_localize(zone))
    formula = "Surv(entry, exit, event) ~ I(day > cut) + I(local.dt.hour < 8)"
    scope = {"cut": np.datetime64("2020-02-01")}
    results = cm.cureph(formula, data, cure_time=20, eval_env=scope).fit()
    for twin in (saved_and_loaded(results), copy.deepcopy(results)):
        assert_allclose(twin.predict(data), results.predict())
        hours = study_of(twin.model).rows.table["local"].dt.hour
        assert hours.tolist() == data["local"].dt.hour.tolist()


def test_saving_respects_the_file_system(data, tmp_path, monkeypatch):
    results, path, modes = fit(data), tmp_path / "private.pickle", []
    path.touch(0o600)
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode))
    results.save(path)
    assert [mode & 0o777 for mode in modes] == [0o600]
    path.write_text("kept")
    path.chmod(0o400)
    with pytest.raises(PermissionError, match=path.name):
        results.save(path)
    assert path.read_text() == "kept"
    with pytest.raises(FileNotFoundError, match=r"absent/fit\.pickle"):
        results.save(tmp_path / "absent/fit.pickle")
