"""The model-free risk of each group, with the options that the curves were made with."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.causes import ending_in, names_of, positions_of, with_event
from .._data.formulas.outcome import OutcomeDefinition
from .._data.life_table import LifeTable
from .._data.observation import Unseen, early_ends, origin_of_risks
from .._data.rows import Rows
from .._data.times import SAME_TIME, Timing, is_before, snap
from .._report.wording import Wording
from .._risks.answerable import refuse_times_before_start
from .._risks.net_survival import group_in_table
from .._risks.observed import ObservedRisk, in_groups
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError

_ENOUGH_AT_RISK = 10


@dataclass(frozen=True)
class ObservedGroups:
    """The model-free ``risks`` by the values of ``heading``, with all that a plot needs too.

    Attributes
    ----------
    expressions : tuple
        The code of the outcome and of the groups, which curves must share to be pooled.
    outcomes : tuple
        That of the event, and of any competing causes. The first three releases did not keep them.
    columns_read : tuple
        The columns of the user's table that the ``expressions`` read. Only these are saved.
    life_table : LifeTable or None
        With one, the risks are net risks.
    """

    risks: dict[Any, ObservedRisk]
    timing: Timing
    alpha: float
    heading: str
    reference: Any
    wording: Wording
    expressions: tuple[str, ...] = ()
    counts: Mapping[str, int] | None = None
    outcomes: tuple[OutcomeDefinition, ...] = ()
    columns_read: tuple[Hashable, ...] = ()
    life_table: LifeTable | None = None

    @property
    def method(self) -> str:
        if self.life_table is not None:
            return "Pohar Perme"
        return "Kaplan-Meier" if self.rows.competing is None else "Aalen-Johansen"

    @property
    def rows(self) -> Rows:
        """With imputation, these are the first table's."""
        return next(iter(self.risks.values())).tables[0].rows

    @property
    def names(self) -> list[str]:
        """The value of ``cause=`` for each cause."""
        if self.outcomes:
            return names_of(self.outcomes)
        return ["event"] if self.rows.competing is None else ["event", "competing"]

    def has_cases_of(self, cause: str) -> bool:
        """Whether some row of every table ends in this way."""
        positions, tables = positions_of(cause, self.names), next(iter(self.risks.values())).tables
        return all(ending_in(each.rows, positions).any() for each in tables)

    def shares_of(self, cause: str) -> dict[Any, ObservedRisk]:
        """Each group's share of the way of ending that the user's ``cause=`` names."""
        positions = positions_of(cause, self.names)
        if cause == "event":
            return self.risks
        if cause == "neither":
            return {
                label: replace(risk.with_rows(Rows.with_causes_joined), is_complement=True)
                for label, risk in self.risks.items()
            }
        return {
            label: risk.with_rows(lambda rows: with_event(rows, positions))
            for label, risk in self.risks.items()
        }

    def words_for(self, cause: str) -> str:
        """What to call a way of ending in a title."""
        position, *further = positions_of(cause, self.names)
        if further:
            return "neither cause" if cause == "neither" else "any competing cause"
        own = self.wording.cause(self.outcomes[position]) if self.outcomes else ""
        return own or ("the competing cause" if position else "the event")

    def of_cause(self, cause: str) -> "ObservedGroups":
        """The same groups, with another way of ending in the place of the event."""
        if isinstance(cause, str) and cause == "event":
            return self
        if not self.has_cases_of(cause):
            raise RefusalError(
                "no_events", f"No row ends in cause={cause!r}, so it has no curve. Check its code."
            )
        wording = replace(self.wording, event=self.words_for(cause))
        return replace(self, risks=self.shares_of(cause), wording=wording)

    def of_any_cause(self, is_complement: bool) -> "ObservedGroups":
        """The same groups, with the risk of ending in any way, or else with their survival."""
        risks = self.risks if self.rows.competing is None else self.shares_of("neither")
        risks = {label: replace(risk, is_complement=is_complement) for label, risk in risks.items()}
        return replace(self, risks=risks)

    @property
    def risk_origin(self) -> float:
        tables = next(iter(self.risks.values())).tables
        return min(origin_of_risks(each.rows, self.timing.start_time) for each in tables)

    @property
    def early_ends(self) -> dict[str, Unseen]:
        """The groups that are lost from view while many events are still to come."""
        members = (risk.tables[0].members for risk in self.risks.values())
        groups = dict(zip(in_groups(list(self.risks)), members, strict=True))
        return {unseen.group: unseen for unseen in early_ends(self.rows, groups)}

    def is_past_follow_up(self, times: Floats) -> Bools:
        """Whether events could have happened by each time that nobody was followed to see."""
        rows, end = self.rows, self.rows.exit.max()
        is_over = end >= (self.timing.cure_time or np.inf) or rows.ended[rows.exit == end].all()
        # An infinite time asks for the last risk that there is.
        return is_before(end, times, SAME_TIME) & np.isfinite(times) & ~np.bool_(is_over)

    def final_time(self) -> float:
        """The cure time or the last event, or else the end of the period that all groups share."""
        last = self.timing.cure_time or self.rows.exit[self.rows.event].max()
        if self.is_past_follow_up(np.array([last])).any():
            last = self.rows.exit.max()
        return float(min([last, *(unseen.time for unseen in self.early_ends.values())]))

    def require_all_seen_by(self, time: float) -> None:
        refuse_times_before_start(self.timing, np.array([time]))
        for unseen in self.early_ends.values():
            if time > unseen.time:
                raise RefusalError(
                    "group_ends_early",
                    f"{unseen.in_words('after')} Its later risk is unknown, so compare the groups "
                    f"at time {self.final_time():g} or before.",
                )
        if self.is_past_follow_up(np.array([time])).any():
            raise RefusalError(
                "beyond_follow_up",
                f"Follow-up ends at time {self.rows.exit.max():g}, so the curves say nothing about "
                f"time {time:g}. Ask about an earlier time, or extrapolate with a smooth baseline.",
            )

    def saved_fields(self) -> dict[str, Any]:
        """The groups share each table's rows, which are saved once."""
        tables = [each.rows for each in next(iter(self.risks.values())).tables]
        members = {label: [t.members for t in risk.tables] for label, risk in self.risks.items()}
        return {"tables": tables, "members": members}

    @classmethod
    def from_saved_fields(
        cls, tables: Sequence[Rows], members: Mapping[Any, Sequence[Ints]], **others: Any
    ) -> "ObservedGroups":
        group = partial(group_in_table, life_table=others.get("life_table"))
        risks = {
            label: ObservedRisk(list(map(group, tables, own))) for label, own in members.items()
        }
        return cls(risks, **others)

    def just_after_origin(self, times: Floats) -> Floats:
        """A row is not at risk at its own entry time, so the origin stands for just after it."""
        origin, known = self.timing.start_time or 0.0, np.append(self.rows.entry, self.rows.exit)
        is_origin = (snap(times, np.array([origin])) == origin) & (known.min() == origin)
        return np.where(is_origin, (origin + known[known > origin].min(initial=np.inf)) / 2, times)

    def well_observed_time(self) -> float:
        """The last event time at which every group still has a fair number at risk.

        That is 10 subjects, or for a small group half the most that it ever has. If there is no
        such time, it is the last of those that come closest.
        """
        times = np.unique(self.rows.exit[self.rows.event])
        at_risk = np.array([group.at_risk(times) for group in self.risks.values()])
        enough = np.clip(at_risk.max(axis=1, keepdims=True) / 2, 1, _ENOUGH_AT_RISK)
        coverage = np.minimum(at_risk / enough, 1).min(axis=0)
        return float(times[coverage == coverage.max()][-1])
