"""The types that annotations use."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

# matplotlib is an extra, so only type checkers import it here.
if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = object
