"""The refusals and the warnings.

Each has a stable ``code``, which also ends its message, in square brackets. The wording may improve
from one release to the next, so programs should go by the code.
"""

from typing import Any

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
    "RefusalError",
    "UndeterminedWarning",
    "UnprovenCureWarning",
    "WrongTypeError",
]


class CureWarning(UserWarning):
    """The base of every warning that curemix issues.

    Attributes
    ----------
    words : str
        The message, without the code.
    code : str
        The stable name of its cause. :doc:`/troubleshooting` lists the codes.
    """

    def __init__(self, words: str = "", code: str = "") -> None:
        super().__init__(words, code)
        self.words, self.code = words, code

    def __str__(self) -> str:
        return f"{self.words} [{self.code}]" if self.code else self.words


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
    """The data cannot tell a cure from late events, so late survival is only an upper bound."""


class BootstrapWarning(CureWarning):
    """Some bootstrap refits failed, and are left out."""


class RefusalError(ValueError):
    """The base of every refusal: the input is faulty, or the answer would be wrong.

    Attributes
    ----------
    code : str
        The stable name of its cause. :doc:`/troubleshooting` lists the codes.
    words : str
        The message, without the code.
    """

    def __init__(self, code: str, words: str) -> None:
        super().__init__(words)
        self.code, self.words = code, words

    def __str__(self) -> str:
        return f"{self.words} [{self.code}]"

    def __reduce__(self) -> tuple[Any, ...]:
        # A refusal in a parallel worker is pickled on its way back.
        return type(self), (self.code, self.words)


class NotApplicableError(RefusalError, NotImplementedError):
    """The quantity has no meaning for this model or fit."""


class WrongTypeError(RefusalError, TypeError):
    """An argument is of the wrong type. The code is always ``wrong_type``."""

    def __init__(self, words: str) -> None:
        super().__init__("wrong_type", words)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.words,)
