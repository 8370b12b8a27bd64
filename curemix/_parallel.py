"""Repeat a random task through joblib, with results that do not depend on the workers."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from tqdm import tqdm

from .exceptions import RefusalError

T = TypeVar("T")

# This is enough to keep many workers busy, and few enough that the data are seldom sent.
_BATCHES = 100
MAX_REPEATS = 1_000_000
# This is the most subjects in one simulated cohort.
MOST_SIMULATED = 50_000_000


def repeat(
    task: Callable[[np.random.Generator], T],
    times: int,
    *,
    rng: Any,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> list[T]:
    """Run ``task`` ``times`` times, each with a random stream of its own."""
    if times > MAX_REPEATS:
        raise RefusalError(
            "too_large",
            f"{label}: {times:,} repeats were asked for, and the limit is {MAX_REPEATS:,}. A few "
            "thousand are enough for almost any purpose.",
        )
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(times)
    size = -(-times // _BATCHES)
    calls = (delayed(_run)(task, seeds[start : start + size]) for start in range(0, times, size))
    # Some backends, such as "multiprocessing", can hand over results only when all are done.
    streams = get_active_backend()[0].supports_return_generator
    results: list[T] = []
    with progress_bar(times, label, shown=progress) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(calls):
            results += batch
            bar.update(len(batch))
    return results


def progress_bar(total: int, label: str, *, shown: bool, delay: float = 0) -> tqdm:
    return tqdm(total=total, desc=label, delay=delay, disable=not shown or sys.stderr is None)


def _run(
    task: Callable[[np.random.Generator], T], seeds: Sequence[np.random.SeedSequence]
) -> list[T]:
    return [task(np.random.default_rng(seed)) for seed in seeds]
