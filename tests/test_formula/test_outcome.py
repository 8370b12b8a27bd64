"""The outcome is read once, and what it says is kept as data, also through saving."""

import pickle

import numpy as np
import pytest
from cohorts import DATA, in_pieces, mixed, quietly

import curemix as cm
from curemix._data.formulas.outcome import OutcomeDefinition, OutcomePart, label_key_of
from curemix._models.likelihood_model import study_of
from curemix._risks.grouping import Sample
from curemix._saving.encoding import Record
from curemix._saving.files import write_state
from curemix._saving.migrations import migrated
from curemix._saving.schema import from_records, to_records
from curemix._workflows.risk_curves import observed_of

SURV = "Surv( entry, np.minimum(Q('last day'), limit), abs(cause) == 1.0)"
CONDITION = "(cause == 2) & (entry >= 0)"
SCOPE = {"limit": 99}


@pytest.fixture(scope="module")
def data():
    rows = in_pieces(mixed(rounding=1), np.random.default_rng(0))
    is_other = ~rows["id"].duplicated(keep="last") & (rows["event"] == 0) & (rows["exit"] < 20)
    # The last two columns share their names with functions in the outcome, and are not read.
    rows = rows.assign(cause=rows["event"] + 2 * is_other, abs=1, Q=1)
    return rows.rename(columns={"exit": "last day"})


@pytest.fixture(scope="module")
def both(data):
    model = quietly(cm.cureph, f"{SURV} ~ z1", data, cure_time=20, id="id", eval_env=SCOPE)
    return quietly(cm.competing_risks, quietly(model.fit), CONDITION)


@pytest.fixture(scope="module")
def studies(both):
    return study_of(both.event.model), study_of(both.competing.model)


@pytest.fixture(scope="module")
def curves(data):
    options = {"cure_time": 20, "id": "id", "competing": CONDITION, "eval_env": SCOPE}
    return observed_of(quietly(cm.risk_curves, f"{SURV} ~ z2", data, **options))


def test_each_part_has_its_code_and_the_columns_that_it_reads(studies):
    outcome = studies[0].outcome
    assert outcome.text == SURV
    assert outcome.entry == OutcomePart("entry", ("entry",))
    assert outcome.exit == OutcomePart("np.minimum(Q('last day'), limit)", ("last day",))
    assert outcome.event == OutcomePart("abs(cause) == 1.0", ("cause",))
    assert not outcome.is_competing_cause


def test_a_competing_cause_has_the_times_of_the_event(studies, curves):
    outcome = studies[1].outcome
    assert outcome.is_competing_cause
    assert outcome.text == outcome.event.code == CONDITION
    assert (outcome.entry_columns, outcome.exit.columns) == (("entry",), ("last day",))
    assert curves.outcomes == tuple(study.outcome for study in studies)


def test_a_competing_cause_saved_alone_holds_only_what_it_names(both):
    reopened = study_of(pickle.loads(pickle.dumps(both.competing)).model)
    assert set(reopened.rows.table.frame.columns) == {"cause", "entry", "z1"}
    assert b"np.minimum" not in write_state(both.competing)["content"]


@pytest.mark.parametrize("cause", [0, 1])
def test_the_exit_and_the_event_are_read_at_the_last_row_and_the_entry_at_the_first(studies, cause):
    known = Sample.of(studies[cause], first_rows=True).known
    assert known == {"z1": False, "entry": False, "last day": True, "cause": True}


@pytest.mark.parametrize("roles", [["entry", "exit", "event"], ["exit", "event"]])
def test_the_parts_of_arrays_go_by_their_roles(roles):
    data = mixed()
    model = quietly(cm.CurePH, data[roles].to_numpy(), np.ones(len(data)), None, cure_time=20)
    outcome = study_of(model).outcome
    assert outcome.text == model.endog_names == f"Surv({', '.join(roles)})"
    assert outcome.stated_columns == tuple(roles)


@pytest.mark.parametrize(
    ("code", "key"),
    [
        ("loss", "loss"),
        ("Q('early loss')", "early loss"),
        ("ending == 'loss'", "ending=loss"),
        ("Q('the cause') == 2.0", "the cause=2"),
        ("cause > 1", "cause > 1"),
    ],
)
def test_the_key_of_the_label_of_an_event(code, key):
    assert label_key_of(code) == key


def through_format_5(record, **old_fields):
    old = Record(record.kind, record.fields | old_fields)
    return from_records(migrated({"saved": old}, 5)["saved"])


@pytest.mark.parametrize("cause", [0, 1])
def test_the_text_of_an_old_study_gives_the_same_definition(studies, cause):
    study, times = studies[cause], {"entry": ["entry"], "exit": ["last day"]}
    old = {"outcome": study.outcome.text, "time_columns": times}
    for columns in (None, study.columns_read()):
        assert through_format_5(to_records(study, columns), **old).outcome == study.outcome
    bare = through_format_5(to_records(study, None), **old, observations=None)
    assert bare.outcome == study.outcome
    assert bare.has_late_entry


def test_the_text_of_old_curves_gives_the_same_definitions(curves):
    record = to_records(curves, curves.columns_read)
    del record.fields["columns_read"]
    reopened = through_format_5(record, outcomes=(SURV, CONDITION))
    assert reopened.outcomes == curves.outcomes
    assert set(reopened.columns_read) == {"entry", "last day", "cause", "z2"}


@pytest.mark.parametrize("name", ["format1_bare", "format1_whole", "format2_profile"])
def test_the_first_formats_get_the_columns_of_their_times(name):
    outcome = study_of(cm.CurePHResults.load(DATA / f"{name}.pickle").model).outcome
    assert outcome == OutcomeDefinition.of_arrays(has_entry=True)
