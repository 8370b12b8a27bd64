"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_pregnancy"]

_EXPOSURES = ["healthy", "diseased", "exposed"]


def load_pregnancy() -> pd.DataFrame:
    """Load a **simulated** cohort of 929 pregnancies.

    It is shaped like the study in section 5 of the paper, whose data are not public. No row is
    a real woman, and its effects are no evidence about any drug or habit. The generator,
    ``docs/scripts/make_pregnancy.py``, holds the true coefficients.

    Returns
    -------
    DataFrame
        ===============  ======================================================================
        ``entry``        gestational age at enrolment, in weeks, to the day
        ``exit``         gestational age when the pregnancy or its follow-up ended
        ``event``        1 for a spontaneous loss before week 20
        ``outcome``      ``loss``, ``termination``, ``lost`` (to follow-up) or ``birth``
        ``exposure``     ``healthy`` or ``diseased`` controls, or ``exposed`` to the drug
        ``bmi``          body-mass index
        ``smoking``      1 for a smoker
        ``alcohol``      1 if she drinks
        ``gravidity``    1 if she was pregnant before
        ``age``          in years; no effect
        ``education``    ``school``, ``college`` or ``graduate``; no effect
        ``vitamins``     1 if she takes them; no effect
        ===============  ======================================================================
    """
    with resources.files(__name__).joinpath("pregnancy_simulated.csv").open() as file:
        data = pd.read_csv(file, comment="#")
    data.insert(0, "exit", data.pop("exit_day") / 7)
    data.insert(0, "entry", data.pop("entry_day") / 7)
    data.insert(2, "event", (data["outcome"] == "loss").astype(int))
    data["exposure"] = pd.Categorical(data["exposure"], _EXPOSURES)
    data["education"] = pd.Categorical(data["education"], ["school", "college", "graduate"])
    return data
