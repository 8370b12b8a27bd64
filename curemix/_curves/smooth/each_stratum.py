"""Examine a smooth fit one stratum at a time, with the shared coefficients held as offsets.

Each stratum's likelihood can have several maxima. Alone it is an ordinary fit, so the ordinary
searches and checks serve.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.levels import members_of
from ..._data.rows import Rows
from ..._messages import Finding
from ..._typing import Bools, Floats
from ..form import Maximum
from ..likelihood.objective import Evaluation, Objective
from ..likelihood.steps import StartError
from ..likelihood.stopping import Settings
from ..strata import CERTAIN
from .checks import FAMILIES_WITH_FAULTS, faults_of_shape
from .newton import climb
from .rivals import LEAST_GAIN, has_unseen_cure, highest_maximum, rival_findings

# A large study of many strata is fitted from one start, as a large cohort is.
_MOST_STRATA = 20


def _rows_by_stratum(rows: Rows, wanted: Bools) -> Iterator[tuple[int, Rows]]:
    assert rows.strata is not None
    for stratum, members in enumerate(members_of(rows.strata, rows.n_strata)):
        if wanted[stratum]:
            yield stratum, replace(rows.take(members), strata=None, stratification=None)


def highest_by_stratum(first: Maximum, settings: Settings) -> Maximum:
    """The ``first`` maximum, or a higher one. Its rivals are each stratum's own `Maximum`."""
    best, top = first.solution, first.solution.last
    may_have_several = has_unseen_cure(top) or top.parameters.baseline.family.special_cases()
    is_stuck = best.status in ("flat", "stalled")
    if not (is_stuck or (may_have_several and len(top.cohort.strata) <= _MOST_STRATA)):
        return first._replace(rivals={})
    quiet = replace(settings, report=None)
    alone = dict(_each_alone(top, first.rows, quiet))
    with suppress(StartError):
        found = climb(top.objective, _joined(top, alone), quiet)
        gain = (found.last.value - top.value) * top.cohort.weight_unit
        if found.status == "converged" and (gain > LEAST_GAIN or is_stuck):
            best = found
    return first._replace(solution=best, rivals=alone)


def _each_alone(top: Evaluation, rows: Rows, settings: Settings) -> Iterator[tuple[int, Maximum]]:
    curve, covariates, baseline = top.curve, rows.covariates, top.parameters.baseline
    log_odds = top.cohort.unsorted(top.cohort.linear_predictors(top.parameters.coefficients)[0])
    eta = np.broadcast_to(curve.latency_predictor(covariates).value[0], len(rows))
    ones = np.ones((len(rows), 1))
    designs: dict[str, Floats] = {
        "incidence": ones[:, : int(curve.has_cure)],
        "latency": ones[:, :0],
    }
    rows = replace(rows, designs=designs)
    rows = rows.with_options(offset=log_odds * curve.has_cure, latency_offset=eta)
    likelihood: Any = top.objective.likelihood
    for stratum, own in _rows_by_stratum(rows, top.cohort.strata.has_both_outcomes):
        start = baseline.of(stratum).as_family(baseline.name)
        alone = replace(likelihood, baseline=start)
        with suppress(StartError):
            solution = Objective(alone.prepare(own), alone).maximise(settings)
            names = ["incidence.Intercept"] * curve.has_cure
            yield stratum, highest_maximum(Maximum(solution, own, names), settings)


def _joined(top: Evaluation, alone: dict[int, Maximum]) -> Any:
    """The parameters of the whole, with each stratum's taken from its own fit."""
    baseline, coefficients = top.parameters.baseline, top.parameters.coefficients
    values, shifts = baseline.values.copy(), baseline.shifts.copy()
    for stratum, maximum in alone.items():
        if maximum.solution.status == "converged":
            curve: Any = maximum.solution.last.curve
            values[stratum] = curve.baseline.values
            values[stratum, 0] -= curve.offset_centre
            shifts[stratum : stratum + 1] = curve.params
    if shifts.size:
        # The reference stratum's intercept is among the coefficients.
        of_reference = shifts[top.cohort.strata.reference]
        coefficients = coefficients + of_reference * top.cohort.intercept
        shifts = np.where(np.abs(baseline.shifts) < CERTAIN, shifts - of_reference, shifts)
    baseline = replace(baseline, values=values, shifts=shifts)
    return replace(top.parameters, coefficients=coefficients, baseline=baseline)


def faults_in_strata(baseline: Any, rows: Rows, converged: bool) -> Iterator[Finding]:
    """Each fault of a shape is reported once, for the first stratum that has it."""
    if baseline.name not in FAMILIES_WITH_FAULTS:
        return
    found: dict[str, Finding] = {}
    for stratum, own in _rows_by_stratum(rows, baseline.has_events):
        for finding in faults_of_shape(baseline.of(stratum), own, converged):
            found.setdefault(finding.code, _about(stratum, rows, finding))
    yield from found.values()


def rivals_in_strata(maximum: Maximum, is_cure_in_doubt: bool) -> list[Finding]:
    """The first stratum's finding stands for them all."""
    for stratum, alone in maximum.rivals.items():
        last = alone.solution.last
        if alone.solution.status == "converged":
            variance = last.information().inverse / last.cohort.weight_unit
            for finding in rival_findings(alone, variance, is_cure_in_doubt):
                return [_about(stratum, maximum.rows, finding)]
    return []


def _about(stratum: int, rows: Rows, finding: Finding) -> Finding:
    assert rows.stratification is not None
    words = f"For {rows.stratification.in_words(stratum)}: {finding.words}"
    return finding._replace(words=words)
