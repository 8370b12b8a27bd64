"""Pool the analyses of imputed tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._inference.imputation import pooled_fits, require_same_options
from .._models.analyses import Analyses, analysis_of, results_like
from .._models.combined import CompetingRisks, PooledResults, joined, results_of_causes
from .._models.results import CurePHResults
from ..exceptions import RefusalError, WrongTypeError
from .risk_curves import RiskCurves, pooled_curves


def pool(results: Iterable[Any]) -> Any:
    """Combine the analyses of several imputed tables, by Rubin's rules.

    Parameters
    ----------
    results : list of CurePHResults, of CompetingRisks or of RiskCurves
        Two or more, with the same coefficients or groups and the same options. Any tool may have
        filled in the values. The imputation model should include the outcome.

    Returns
    -------
    PooledResults, CompetingRisks or RiskCurves
        For competing risks the result is the same as from `competing_risks` on the pooled fits.

    Raises
    ------
    ValueError
        If the columns or options differ, or a fit did not converge.
    """
    if isinstance(results, Analyses | RiskCurves):
        raise WrongTypeError("pool takes a list of fits, one for each imputed table.")
    results = list(results)
    if len(results) < 2:
        raise RefusalError("too_few_tables", "pool needs the fits to two or more imputed tables.")
    if all(isinstance(each, RiskCurves) for each in results):
        return pooled_curves(results)
    if all(isinstance(each, CompetingRisks) for each in results):
        return _pooled_causes(results)
    return _pooled(results)


def _pooled_causes(results: Sequence[CompetingRisks]) -> CompetingRisks:
    causes = [{"competing causes, or the order of those": analysis_of(r).names} for r in results]
    for position, own in enumerate(causes):
        require_same_options(causes[0], own, f"Fits 0 and {position}")
    events, *others = zip(*map(results_of_causes, results), strict=True)
    titles = [f" of {study.outcome.title}" for study in analysis_of(results[0]).studies[1:]]
    return joined([_pooled(events), *map(_pooled, others, titles)])


def _pooled(results: Sequence[Any], whose: str = "") -> PooledResults:
    if kinds := {type(each).__name__ for each in results if not isinstance(each, CurePHResults)}:
        raise WrongTypeError(
            "pool takes fits, competing risks or curves, all of one kind and none pooled already. "
            f"It was given {', '.join(sorted(kinds))}."
        )
    tables = pooled_fits([analysis_of(each).event for each in results], whose).tables
    return PooledResults([results_like(*pair) for pair in zip(results, tables, strict=True)])
