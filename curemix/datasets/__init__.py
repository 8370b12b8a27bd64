"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_pregnancy", "load_registry"]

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
    data = _read("pregnancy_simulated.csv")
    data.insert(0, "exit", data.pop("exit_day") / 7)
    data.insert(0, "entry", data.pop("entry_day") / 7)
    data.insert(2, "event", (data["outcome"] == "loss").astype(int))
    data["exposure"] = pd.Categorical(data["exposure"], _EXPOSURES)
    data["education"] = pd.Categorical(data["education"], ["school", "college", "graduate"])
    return data


def load_registry() -> pd.DataFrame:
    """Load a **simulated** export from a pregnancy registry, with 1,500 pregnancies.

    It is as such files arrive: dates are text, some losses have no date, some women take part
    more than once, and a drug is started and stopped during follow-up. No row is a real woman,
    and its effects are no evidence about any drug or habit. While it is taken, the common drug
    doubles the odds of a later loss and multiplies those of a termination by 4. The generator,
    ``docs/scripts/make_registry.py``, holds all the true coefficients.

    Returns
    -------
    DataFrame
        ================  =====================================================================
        ``pregnancy``     identifies the pregnancy, and so the row
        ``woman``         identifies the woman, who may have up to three pregnancies
        ``centre``        one of four centres; no effect on the outcome
        ``lmp``           the date on which the last menstrual period began
        ``enrolled``      the date of enrolment, from week 4 on
        ``outcome``       ``loss`` (before week 20), ``termination``, ``birth`` or ``lost``
                          (to follow-up)
        ``outcome_date``  its date; missing for about a quarter of the losses
        ``last_seen``     for a loss without a date, the last date on which the pregnancy was
                          known to continue; no start or stop of the drug follows it
        ``drug_start``    when she started the common drug, which may be before ``lmp``;
                          missing if she did not take it
        ``drug_stop``     when she stopped, which may be after the outcome; missing if no stop
                          was recorded
        ``rare_drug``     1 if she took a rare drug from before enrolment; no effect,
                          although by chance none of its 43 users had a loss
        ``severe``        1 for severe disease, which makes the common drug, a loss and a
                          termination more likely, and so is a confounder
        ``age``           in years
        ``smoking``       1 for a smoker
        ``bmi``           body-mass index; missing for about 8%, depending on centre and age
        ================  =====================================================================

    Examples
    --------
    >>> import curemix as cm
    >>> data = cm.datasets.load_registry()
    >>> entry = cm.gestational_weeks(data["enrolled"], lmp=data["lmp"])
    >>> len(entry), float(entry.min())
    (1500, 4.0)
    """
    return _read("registry_simulated.csv")


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open() as file:
        return pd.read_csv(file, comment="#")
