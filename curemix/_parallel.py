"""Long work: its progress bar, and random tasks that are repeated through joblib.

A public function says what the work is, in ``with showing_progress(label, progress)``. Any long
loop beneath it runs over ``in_steps(items)``, and needs to know nothing else.
"""

import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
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
# Work that is over within so many seconds shows no bar.
QUIET_SECONDS = 2.0


class _Progress:
    """How far some work has got. The step in hand takes it from ``start`` to ``start + share``."""

    def __init__(self, label: str, is_shown: bool) -> None:
        self.label, self.is_shown = label, is_shown and sys.stderr is not None
        self.start, self.share, self.done = 0.0, 1.0, 0.0
        self.began = time.monotonic()
        self.bar: tqdm | None = None

    def reach(self, done: float) -> None:
        self.done = min(max(self.done, done), 1.0)
        if self.bar is not None:
            self.bar.update(self.done - self.bar.n)
        elif self.is_shown and time.monotonic() - self.began >= QUIET_SECONDS:
            layout = "{l_bar}{bar}| {remaining} left"
            self.bar = tqdm(
                desc=self.label, total=1, initial=self.done, miniters=0, bar_format=layout
            )


_progress: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(label: str, progress: bool) -> Iterator[None]:
    """Show a bar if this work turns out to be long. Within other work, it is part of that."""
    if _progress.get() is not None:
        yield
        return
    token = _progress.set(work := _Progress(label, progress))
    try:
        yield
        if work.bar is not None:
            work.reach(1.0)
    finally:
        _progress.reset(token)
        if work.bar is not None:
            work.bar.close()


def in_steps(items: Collection[T]) -> Iterator[T]:
    """Go through the items, each of which is an equal part of the step in hand."""
    if (work := _progress.get()) is None:
        yield from items
        return
    start, share = work.start, work.share
    if share == 1:
        # Some work, such as a search, takes an unknown number of passes. Each fills the bar anew.
        work.done = 0.0
    try:
        for number, item in enumerate(items):
            work.start, work.share = start + share * number / len(items), share / len(items)
            yield item
            work.reach(start + share * (number + 1) / len(items))
    finally:
        work.start, work.share = start, share


def reach_share(share: float) -> None:
    """Say how much of the step in hand is done, for work that is not a loop of equal parts."""
    if (work := _progress.get()) is not None:
        work.reach(work.start + work.share * share)


def repeat(
    task: Callable[[np.random.Generator], T],
    times: int,
    *,
    rng: Any,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> list[T]:
    """Run ``task`` ``times`` times, each with its own random stream, whatever the workers."""
    if times > MAX_REPEATS:
        raise RefusalError(
            "too_large",
            f"{label}: {times:,} repeats were asked for, and the limit is {MAX_REPEATS:,}. A few "
            "thousand are enough for almost any purpose.",
        )
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(times)
    size = -(-times // _BATCHES)
    starts = range(0, times, size)
    calls = (delayed(_run)(task, seeds[start : start + size]) for start in starts)
    # Some backends, such as "multiprocessing", can hand over results only when all are done.
    streams = get_active_backend()[0].supports_return_generator
    results: list[T] = []
    with showing_progress(label, progress):
        batches = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(calls)
        for _, batch in zip(in_steps(starts), batches, strict=True):
            results += batch
    return results


def _run(
    task: Callable[[np.random.Generator], T], seeds: Sequence[np.random.SeedSequence]
) -> list[T]:
    # A worker cannot see its parent's bar, and must not start one of its own.
    with showing_progress("", progress=False):
        return [task(np.random.default_rng(seed)) for seed in seeds]
