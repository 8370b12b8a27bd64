"""Warning categories and errors. Bad input raises a plain `ValueError`."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "BootstrapWarning",
    "CoarseTimesWarning",
    "ConvergenceWarning",
    "CureWarning",
    "DataWarning",
    "ExhaustedWarning",
    "FewEventsWarning",
    "GapWarning",
    "InfluenceWarning",
    "LevelWarning",
    "NoCureWarning",
    "NotApplicableError",
    "OutlierWarning",
    "UndeterminedWarning",
    "UnprovenCureWarning",
]


class CureWarning(UserWarning):
    """The base of every warning that curemix issues."""


class ConvergenceWarning(CureWarning, sm_exceptions.ConvergenceWarning):
    """The iteration stopped before it reached a maximum."""


class LevelWarning(CureWarning):
    """A level of a covariate has no events or only events, so a coefficient is infinite."""


class FewEventsWarning(CureWarning):
    """There are too few events for the number of coefficients."""


class ExhaustedWarning(CureWarning):
    """Everyone at risk at some time had the event then."""


class GapWarning(CureWarning):
    """Nobody was under observation during some interval."""


class InfluenceWarning(CureWarning):
    """One event among very few at risk dominates the estimate."""


class OutlierWarning(CureWarning):
    """One subject dominates a latency covariate."""


class UndeterminedWarning(CureWarning):
    """The data do not pin down a coefficient."""


class NoCureWarning(UndeterminedWarning):
    """With a smooth baseline, the likelihood is highest when nobody is cured."""


class CoarseTimesWarning(CureWarning):
    """A likelihood for exact times was forced on heavily tied ones."""


class DataWarning(CureWarning):
    """The data look like a mistake, or do not suit an option that was chosen."""


class UnprovenCureWarning(DataWarning):
    """The data cannot tell a cure from late events, so a cure fraction is only an upper bound."""


class BootstrapWarning(CureWarning):
    """Some bootstrap refits failed, and are left out."""


class NotApplicableError(ValueError, NotImplementedError):
    """The quantity has no meaning for this model or fit."""
