"""The statsmodels classes. They check arguments and pass the work on."""

import sys

from .._inference import proportional_hazards
from .._risks import standardized

# Tables that were pickled with the first release name the modules that their classes lived in then.
sys.modules[f"{__name__}.hypotheses"] = proportional_hazards
sys.modules[f"{__name__}.standardize"] = standardized
