"""Open what was pickled before format 5 without going through the versioned format.

A table's old attributes are turned into the records that format 5 would have saved of it. The
ordinary migrations and the schema then build it, so this file knows none of today's classes, and
does not change with them. A fit within a table was always versioned, and is open by now.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._stored import Stored
from .encoding import Record
from .migrations import migrated, with_options
from .schema import SCHEMA, from_records

Attributes = Mapping[str, Any]
_FORMAT_OF_THE_RECORDS = 5


def open_old_pickle(blank: Stored, old: Attributes, kind: str | None = None) -> None:
    """Fill the ``blank`` object that pickle has made, and will hand to the user.

    A stand-in says which ``kind`` of table it is for, and becomes one of today's class.
    """
    table = _built(_record_of_table(kind or _kind_of(blank), old))
    if kind is not None:
        object.__setattr__(blank, "__class__", type(table))
    elif type(blank) is not type(table):
        # A user's subclass may have attributes of its own.
        vars(blank).update({name: value for name, value in old.items() if name[0] != "_"})
    vars(blank).update(vars(table))


def restore_competing(event: Any, competing: Any) -> Any:
    """Formats 2 to 4 saved the fit of each cause on its own, and joined them with this."""
    return _built(Record("CompetingRisks", {"event": event, "competing": competing}))


def restore_pooled(results: Sequence[Any]) -> Any:
    """Formats 2 to 4 saved the fit of each imputed table on its own, and joined them with this."""
    return _built(Record("PooledResults", {"results": results}))


def _kind_of(table: Stored) -> str:
    return next(kind for kind in TABLES if isinstance(table, SCHEMA[kind].type))


def _built(record: Record) -> Any:
    return from_records(migrated({"saved": record}, _FORMAT_OF_THE_RECORDS)["saved"])


def _record(kind: str, old: Attributes, names: str) -> Record:
    """Take those of the saved ``names`` that this release had, whether as public or as private."""
    fields = {name.removeprefix("_"): value for name, value in old.items()}
    return Record(kind, {name: fields[name] for name in names.split() if name in fields})


def _record_of_tuple(kind: str, values: Sequence[Any], names: str) -> Record:
    return Record(kind, dict(zip(names.split(), values, strict=False)))


def _record_of_table(kind: str, old: Attributes) -> Record:
    names, corrected = TABLES[kind]
    record = _record(kind, old, names)
    if "wording" in record.fields:
        record.fields["wording"] = _wording(record.fields["wording"])
    if corrected is not None:
        record.fields.update(corrected(old))
    return record


def _wording(wording: Any) -> Record:
    return _record("Wording", vars(wording), "labels time entry event competing")


def _timing(timing: Any) -> Record:
    names = "cure_time tail_start start_time entry_lag include_cure_time"
    return _record("Timing", vars(timing), names)


def _findings(findings: Sequence[Any]) -> list[Record]:
    names = "kind words rows terms is_about_cure"
    return [
        _record_of_tuple("Finding", [kind.__name__, *others], names) for kind, *others in findings
    ]


def _finding_of_note(note: str) -> Record:
    """The first two releases kept only the line that the summary of curves printed."""
    words = note.removeprefix("Warning: ")
    return Record("Finding", {"kind": "Remark" if words == note else "CureWarning", "words": words})


def _rows(rows: Any) -> Record:
    old = dict(vars(rows))
    if "extras" in old:
        # The first release kept the competing events among the options.
        old["options"] = dict(old["extras"])
        old["competing"] = old["options"].pop("competing", None)
    elif "options" not in old:
        with_options(old)
    is_before_fourth_release = "final" not in old
    if is_before_fourth_release and old["competing"] is not None:
        # The flags then included the competing events that come too late to count.
        old["competing"] = old["competing"] & (old["exit"] < old["cure_time"])
    old["table"] = _record("Table", vars(old["table"]), "frame positions")
    names = "table entry exit event later_event cure_time options competing unraised_entry"
    return _record("Observations", old, f"{names} values final")


def _risk_curves(old: Attributes) -> Attributes:
    if "_observed" in old:
        observed, findings = _observed_groups(vars(old["_observed"])), _findings(old["_findings"])
        return {"observed": observed, "findings": findings}
    # The second release gathered in a set what the first had in the curves themselves.
    source = vars(old["_set"]) if "_set" in old else old
    observed = _record("ObservedGroups", source, "rows curves timing alpha heading reference")
    fields = observed.fields
    curves = zip(old["groups"], fields.pop("curves"), strict=True)
    fields["members"] = {group: [vars(curve)["members"]] for group, curve in curves}
    fields["tables"] = [_rows(fields.pop("rows"))]
    fields["timing"] = _timing(fields["timing"])
    fields["wording"] = _wording(source["wording"]) if "_set" in old else Record("Wording", {})
    return {"observed": observed, "findings": [_finding_of_note(note) for note in old["_notes"]]}


def _observed_groups(old: Attributes) -> Record:
    """Each group had a curve for each imputed table. All groups share those tables' rows."""
    curves = {
        group: [vars(curve) for curve in vars(risk)["tables"]]
        for group, risk in old["risks"].items()
    }
    record = _record("ObservedGroups", old, "alpha heading reference expressions counts outcomes")
    record.fields.update(
        tables=[_rows(curve["rows"]) for curve in next(iter(curves.values()))],
        members={group: [curve["members"] for curve in own] for group, own in curves.items()},
        timing=_timing(old["timing"]),
        wording=_wording(old["wording"]),
    )
    return record


def _prediction(old: Attributes) -> Attributes:
    if "_request" in old:
        return _prediction_with_request(old)
    shape = _record("Shape", vars(old["_shape"]), "name labels complete times")
    shape.fields["findings"] = _findings(vars(old["_shape"]).get("warnings", ()))
    names = "value se at_risk df floor ceiling covariance"
    estimates = _record("Estimates", vars(old["_estimates"]), names)
    if (imputed := vars(old["_estimates"]).get("imputed")) is not None:
        names = "added n_tables complete_df"
        estimates.fields["imputed"] = _record_of_tuple("Imputed", imputed, names)
    return {"shape": shape, "estimates": estimates}


def _prediction_with_request(old: Attributes) -> Attributes:
    """The first two releases had a row of values for every subject, even an incomplete one."""
    request, values = vars(old["_request"]), old["_predicted"]
    shape = _record("Shape", request | {"name": request["which"]}, "name labels complete times")
    df = np.broadcast_to(old.get("_df", np.inf), values.size).reshape(values.shape)
    complete = request["complete"]
    fields = {"value": values[complete], "se": old["_se"][complete], "df": df[complete]}
    return {"shape": shape, "estimates": Record("Estimates", fields)}


def _standardized(old: Attributes) -> Attributes:
    return {"warnings": tuple(_findings(old.get("_warnings", ())))}


def _results_table(old: Attributes) -> Attributes:
    """The timing ratio had the key "hazard ratio", which could be taken for Cox's."""
    renamed = {"hazard ratio": "timing ratio"}
    fields: dict[str, Any] = {
        "table": old["table"].replace({"measure": renamed}),
        "cells": old["_cells"].rename(columns={"Hazard ratio": "Timing ratio among cases"}),
    }
    if "_drawn" in old:
        old_lines, alpha, warnings = old["_drawn"]
        lines, names = [], "text numbers only_the_prior"
        for analysis, level, old_cells in old_lines:
            cells = {
                renamed.get(measure, measure): _record_of_tuple("Cell", cell, names)
                for measure, cell in old_cells.items()
            }
            lines.append(Record("Line", {"analysis": analysis, "level": level, "cells": cells}))
        fields["drawn"] = lines, alpha, _findings(warnings)
    return fields


def _follow_up_check(old: Attributes) -> Attributes:
    """The ratio follows from the columns that there were. The verdict stays as it was given."""
    table = old["table"].copy()
    table.insert(6, "ratio", table["uncured_at_end"] / (1 - table["cure_fraction"]))
    return {"table": table}


def _score_tests(old: Attributes) -> Attributes:
    """The first release had no small-sample correction, and its tests still need its caution."""
    events = old.get("_events")
    if events is None or events >= 20 * old["table"]["df_constraint"].iloc[-1]:
        return {}
    caution = (
        f"With only {events} events these p-values run small, the overall one most: take them as "
        "hints."
    )
    return {"warnings": (caution,)}


def _report(old: Attributes) -> Attributes:
    """statsmodels keeps the notes as one text."""
    return {"notes": (old["extra_txt"] or "").splitlines()}


def _frame_report(old: Attributes) -> Attributes:
    """Before the fourth release it kept the whole summary, where later ones keep its tables."""
    if "_report" not in old:
        return {}
    return {"own": old["_report"].tables, "n_own": len(old["tables"])}


def _study_design(old: Attributes) -> Attributes:
    return {"timing": _distribution(old["timing"]), "entry": _distribution(old["entry"])}


def _distribution(times: Any) -> Any:
    """It is the user's own, or a pilot's sample of times, or a pair of either."""
    if type(times) in (list, tuple):
        return type(times)(map(_distribution, times))
    if type(times).__module__.startswith("curemix."):
        return _record_of_tuple("SampleOfTimes", times, "times shares")
    return times


# For each kind of table: the saved names that were simply its attributes, and a function that gives
# any others. An attribute that is in neither was worked out from the rest, and is worked out again.
TABLES: dict[str, tuple[str, Callable[[Attributes], Attributes] | None]] = {
    "BaselineComparison": ("table results", None),
    "Description": ("table title notes cells", None),
    "EntryTests": ("table window notes part", None),
    "FollowUpCheck": ("by wording", _follow_up_check),
    "FrameReport": ("title tables settings extra_txt own n_own", _frame_report),
    "LifeTable": ("rates age year units_per_year smr", None),
    "NaiveComparison": ("table notes words", None),
    "Prediction": ("", _prediction),
    "Report": ("title tables", _report),
    "ResultsTable": ("title notes", _results_table),
    "RiskCurves": ("counts", _risk_curves),
    "ScoreTests": ("table transform corrected words warnings has_cure", _score_tests),
    "Selection": ("results selected screening path screen stay test words", None),
    "Standardized": (
        "risks contrasts n_dropped variable alpha notes interaction outcome by wording mortality",
        _standardized,
    ),
    "StudyDesign": ("risk cure_time dropout allocation own_timing alpha", _study_design),
}

Stored.open_old_pickle = open_old_pickle
