"""Pool the analyses of imputed tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._inference.imputation import pooled_fits
from .._models.analyses import Analyses, analysis_of, results_like
from .._models.combined import CompetingRisks, PooledResults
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
        events, others = zip(*((each.event, each.competing) for each in results), strict=True)
        return CompetingRisks(_pooled(events), _pooled(others, " of the competing cause"))
    return _pooled(results)


def _pooled(results: Sequence[Any], whose: str = "") -> PooledResults:
    if kinds := {type(each).__name__ for each in results if not isinstance(each, CurePHResults)}:
        raise WrongTypeError(
            "pool takes fits, competing risks or curves, all of one kind and none pooled already. "
            f"It was given {', '.join(sorted(kinds))}."
        )
    tables = pooled_fits([analysis_of(each).event for each in results], whose).tables
    return PooledResults([results_like(*pair) for pair in zip(results, tables, strict=True)])
