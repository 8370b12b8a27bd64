"""What is stored or published holds no label of a patient, and no column that was not read."""

import copy
import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from cohorts import fit, in_pieces, mixed, quietly, refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from saved_tables import numbers, tables

import curemix as cm
from curemix._models.results import fit_of


def private(data):
    data = data.assign(notes=[f"SECRET note {i}" for i in range(len(data))])
    return data.set_axis([f"PATIENT-{i}" for i in range(len(data))])


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file.getvalue()


def opened(content):
    return cm.CurePHResults.load(io.BytesIO(content))


@pytest.fixture(scope="module")
def every_table():
    return quietly(tables, private(mixed(100, rounding=1)), 5)


def test_every_table_goes_through_the_versioned_format(every_table):
    for name, table in every_table.items():
        content = pickle.dumps(table, protocol=4)
        assert b"SECRET" not in content, name
        assert b"PATIENT" not in content, name
        operations = [operation.name for operation, *_ in pickletools.genops(content)]
        assert operations.count("STACK_GLOBAL") == 1, name
        for twin in (pickle.loads(content), copy.deepcopy(table), copy.copy(table)):
            assert type(twin) is type(table)
            assert_allclose(numbers(twin), numbers(table), err_msg=name)
            assert name == "life_table" or str(twin) == str(table)
    standardized = pickle.loads(pickle.dumps(every_table["standardized"]))
    pd.testing.assert_frame_equal(standardized.risks, every_table["standardized"].risks)
    assert standardized.risks.attrs == every_table["standardized"].risks.attrs
    assert cm.plots.forest(pickle.loads(pickle.dumps(every_table["results_table"]))).lines
    pyplot.close("all")


def test_an_outcome_that_names_one_subject_keeps_no_other_names():
    data = mixed(80).assign(name=lambda each: "SECRET-" + each.index.astype(str))
    formula = "Surv(entry, exit, (event == 1) & (name != 'anyone')) ~ 1"
    res = quietly(cm.cureph(formula, data, cure_time=20).fit)
    assert b"SECRET" not in saved(res, remove_data=True)


def test_identifiers_are_left_out_and_the_answers_stay():
    data = private(in_pieces(mixed(rounding=1), np.random.default_rng(0)))
    data = data.assign(
        id="SECRET-" + data["id"].astype(str), mother="SECRET" + data["family"].astype(str)
    )
    data["other"] = ~data["id"].duplicated(keep="last") & (data["event"] == 0) & (data["exit"] < 20)
    res = fit(data, "z1", id="id", groups="mother")
    both = quietly(cm.competing_risks, res, "other", incidence="z2")
    for results in (res, both, cm.pool([both, both])):
        content = saved(results)
        assert b"SECRET" not in content
        assert b"PATIENT" not in content
        assert_allclose(opened(content).get_prediction().se, results.get_prediction().se)
    assert_allclose(opened(saved(both)).standardize("z2").risks, both.standardize("z2").risks)


def test_other_columns_are_kept_when_asked_for():
    res = fit(private(mixed()), labels={"site": "Site"})
    with refused("no_such_column", "keep=['site']"):
        opened(saved(res)).check_fit("site")
    assert "Site" not in str(opened(saved(res)).summary())
    content = saved(res, keep=["site"])
    assert b"SECRET" not in content
    assert opened(content).check_fit("site").equals(res.check_fit("site"))
    assert opened(saved(res, keep="all")).predict().equals(res.predict())
    with refused("no_such_column", "'sites'", "'site'"):
        saved(res, keep="sites")


def test_saved_rows_are_labelled_by_position_and_cannot_be_matched_by_mistake():
    data = mixed().assign(z1=lambda d: d["z1"].mask(d.index == 1))
    again = opened(saved(opened(saved(fit(data)))))
    assert again.predict().index[:3].tolist() == [0, 2, 3]
    assert opened(saved(fit(data[::-1]))).predict().index[:2].tolist() == ["#0", "#1"]


def test_only_the_warning_itself_names_a_row():
    data = private(mixed())
    data.loc["PATIENT-7", "z1"] = 41.5
    data["other"] = (data["event"] == 0) & (data["exit"] < 20)
    res, words = warned(fit, data)
    assert "PATIENT-7" in words["outlier"]
    both = quietly(cm.competing_risks, res, "other", latency="z1")
    published = [res.summary(), both, cm.results_table({"One": res}, "z2"), res.standardize("z2")]
    published += [res.test_entry(), cm.compare_naive(res), res.summary_frame().attrs]
    (outlier,) = (finding for finding in fit_of(res).findings if finding.code == "outlier")
    for text in map(str, published):
        assert outlier.anonymous().words in " ".join(text.split())
        assert "PATIENT" not in text
    assert b"PATIENT" not in saved(both)


def test_a_damaged_file_never_opens_with_other_numbers(res):
    content, rng = saved(res), np.random.default_rng(0)
    places = [
        *range(80),
        *range(len(content) - 80, len(content)),
        *rng.integers(len(content), size=40),
    ]
    # The two ends of a file lie outside its checksum, and damage there can look like these too.
    at_the_ends = {"newer_format", "function_not_importable", "wrong_kind_of_file"}
    for place in places:
        damaged = content[:place] + bytes([content[place] ^ 8]) + content[place + 1 :]
        try:
            loaded = opened(damaged)
        except cm.exceptions.RefusalError as refusal:
            code = refusal.code
        else:
            code = None
            assert loaded.params.equals(res.params)
        is_at_an_end = min(place, len(content) - place) <= 100
        assert code == "damaged_file" or (is_at_an_end and code in {None, *at_the_ends}), place
