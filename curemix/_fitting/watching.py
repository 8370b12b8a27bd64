"""What the user sees while a fit runs: a line for each step, or a progress bar."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._curves.likelihood.stopping import Iteration
from .._parallel import reach_share, showing_progress

# A fit seldom starts more standard errors than this from its maximum.
_FAR = 100.0


@contextmanager
def watching_steps(tol: float, disp: bool, progress: bool) -> Iterator[Callable[..., None]]:
    """Give the function to which the solver reports each step."""

    def report(number: int, iteration: Iteration) -> None:
        llf, distance, step = iteration.llf, iteration.distance, iteration.step
        if disp:
            print(f"{number:5d} {step:7s} log-likelihood {llf:.8f}, distance {distance:.1e}")
        # The bar counts the digits that have been gained, and keeps a fifth for the errors.
        distance = max(distance, tol) if distance < _FAR else _FAR
        reach_share(0.8 * math.log(_FAR / distance) / math.log(_FAR / tol))

    with showing_progress("Fitting", progress and not disp):
        yield report
