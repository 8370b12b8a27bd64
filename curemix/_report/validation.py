"""A model's accuracy in new subjects, as the user sees it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from .._inference.analysis import Analysis
from .._messages import counted, from_time
from .._risks.request import read_ending
from .._risks.validation import Validated
from .notes import data_notes
from .tables import ManuscriptTable, number, time_text
from .wording import Wording


@dataclass(frozen=True, repr=False, eq=False)
class Validation(ManuscriptTable):
    """How well a model predicts in new subjects, from `CurePHResults.validate`.

    Attributes
    ----------
    table : DataFrame
        A row for each ``time``, with the numbers of ``cases`` and ``controls``; ``auc``; ``brier``;
        ``null_brier``, the Brier score of giving everyone the observed risk; that ``observed``
        risk; the mean predicted risk, ``expected``; and observed over expected, ``oe_ratio``. All
        the estimates but ``expected`` have limits, such as ``auc_lower`` and ``auc_upper``.
    calibration : DataFrame
        What `plots.calibration` draws. For each ``time``, up to ten groups in order of predicted
        risk: ``subjects``, ``expected``, and ``observed`` with its limits. The last is NaN in a
        group that is not followed for so long.
    """

    calibration: pd.DataFrame
    _risk: str


def validation_of(found: Validated, analysis: Analysis, cause: str, alpha: float) -> Validation:
    ending = read_ending(cause, analysis.studies)
    event = Wording.of(*analysis.studies).in_own_words(ending.first_words)
    if analysis.studies[0].life_table is not None:
        event = "death from any cause"
    risk = f"risk of {event}{from_time(found.start)}"
    has_cure, has_others = analysis.studies[0].terms.has_cure, bool(analysis.causes[1:])
    method = "Aalen-Johansen" if has_others else "Kaplan-Meier"
    return Validation(
        table=found.table,
        title=f"Validation of the {risk}",
        notes=tuple(_notes(found, has_cure, has_others and cause != "neither")),
        _cells=_cells(found.table, method, alpha),
        calibration=found.calibration,
        _risk=risk,
    )


def risk_in_words(validation: Validation) -> str:
    return validation._risk


def _cells(table: pd.DataFrame, method: str, alpha: float) -> pd.DataFrame:
    titles = {
        "auc": "AUC",
        "brier": "Brier score",
        "null_brier": f"Brier score of {method}",
        "observed": "Observed risk",
        "expected": "Expected risk",
        "oe_ratio": "Observed / expected",
    }
    lines = []
    for name, title in titles.items():
        for row in table.to_dict("records"):
            limits = [number(row[key]) for key in (f"{name}_lower", f"{name}_upper") if key in row]
            lines.append([title, time_text(row["time"]), number(row[name]), " to ".join(limits)])
    interval = f"{100 * (1 - alpha):g}% CI"
    return pd.DataFrame(lines, columns=["Measure", "By time", "Estimate", interval])


def _notes(found: Validated, has_cure: bool, has_competing: bool) -> Iterator[str]:
    counts, table = found.counts, found.table
    whom = counted(counts["followed"], "new subject")
    if others := counts["used"] - counts["followed"]:
        whom += f" at risk at time {found.start:g}, leaving out {others:,} who were not"
    pairs = zip(table["cases"], table["time"], strict=True)
    cases = ", ".join(f"{count:,} by time {time:g}" for count, time in pairs)
    yield f"{whom}. Cases: {cases}."
    yield from data_notes(counts, has_cure)
    if has_competing:
        yield "The controls include those who had another cause first."
    yield (
        "The intervals take the model as fixed. Censoring is taken to be unrelated to the "
        "covariates and the outcome."
    )
    yield from (f"Warning: {words}" for words in table.attrs.get("warnings", ()))
    yield from table.attrs.get("notes", ())
