"""The forms of curve that ``baseline=`` can name."""

from .form import Form
from .smooth.families import CURE_SPLINE, FAMILIES
from .smooth.form import NonMixtureForm, SmoothForm
from .step.form import StepForm

# A mixture with a new family needs no line here, only one in FAMILIES.
FORMS: dict[str, Form] = {"step": StepForm()}


def every_form() -> dict[str, Form]:
    return FORMS | {family: SmoothForm(family) for family in FAMILIES}


def form_named(baseline: str, is_mixture: bool) -> Form:
    if is_mixture:
        return every_form()[baseline]
    return NonMixtureForm(CURE_SPLINE if baseline == "spline" else baseline)


def has_non_mixture(baseline: str) -> bool:
    return baseline in FAMILIES
