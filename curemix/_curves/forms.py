"""The forms of curve that ``baseline=`` can name."""

from .form import Form
from .smooth.families import FAMILIES
from .smooth.form import SmoothForm
from .step.form import StepForm

# A mixture with a new family needs no line here, only one in FAMILIES.
FORMS: dict[str, Form] = {"step": StepForm()}


def every_form() -> dict[str, Form]:
    return FORMS | {family: SmoothForm(family) for family in FAMILIES}
