"""Whether follow-up outlasts the events, which a model without an observed cure relies on."""

from .._messages import Finding, counted
from ..exceptions import DataWarning
from .rows import Observations

# In simulated cohorts without any cure, follow-up seldom went this far beyond the last event.
_SHORTEST = 0.15
_FEWEST, _SMALLEST_SHARE = 10, 0.02


def check_plateau(rows: Observations) -> tuple[str, list[Finding]]:
    """Describe the flat end of the survival curve, and warn if it cannot carry a cure fraction."""
    last_event, end = rows.exit[rows.event].max(), rows.exit.max()
    on_plateau = rows.count_subjects(rows.exit > last_event)
    share = (end - last_event) / last_event if last_event > 0 else float("inf")
    note = (
        f"The plateau runs from the last event, at {last_event:g}, to the end of follow-up at "
        f"{end:g}, and holds {counted(on_plateau, 'subject')}."
    )
    if share < _SHORTEST:
        problem = f"Follow-up ends only {share:.0%} beyond the last event"
    elif on_plateau < min(_FEWEST, _SMALLEST_SHARE * rows.count_outcomes()["used"]):
        problem = f"Follow-up outlasts the last event for only {counted(on_plateau, 'subject')}"
    else:
        return note, []
    message = (
        f"{problem}, so the plateau cannot show that anyone is cured: those who look cured may "
        "just have later events. Do not report a cure fraction. Pass a cure_time if the subject "
        "matter gives one, or report the risk by a fixed time."
    )
    return note, [Finding(DataWarning, message)]
