"""Run independent draws in batches: for simulation, bootstrap and randomization."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import TypeAlias, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ..._core.errors import EstimationError, Failure

T = TypeVar("T")
Draw = Callable[[int, np.random.Generator], T]
# Whether to show a bar (None: if the run is long), or an open one that several runs share.
Progress: TypeAlias = bool | tqdm | None

_LARGEST_BATCH = 125
_BAR_AFTER_SECONDS = 3


def progress_bar(total: int, progress: bool | None) -> tqdm:
    delay = 0 if progress else _BAR_AFTER_SECONDS
    # Unasked, a bar shows only on a terminal or in a notebook, so a redirected log stays clean.
    in_notebook = "ipykernel" in sys.modules
    disable = (False if in_notebook else None) if progress is None else not progress
    if sys.stderr is None:  # as under pythonw, where a bar has nowhere to go
        disable = True
    return tqdm(total=total, disable=disable, delay=delay, unit="draw")


def run(
    draw: Draw[T],
    reps: int,
    seed: int,
    n_jobs: int | None = None,
    progress: Progress = None,
    first: int = 0,
) -> list[T | Failure]:
    """Call ``draw(i, rng)`` for ``reps`` values of ``i``, in order from ``first``.

    Each draw has its own generator, so batching and workers cannot change it. One that raises
    an ``EstimationError`` gives a ``Failure``. For any backend, ``draw`` must be picklable.
    """
    size = max(1, min(_LARGEST_BATCH, reps // (4 * effective_n_jobs(n_jobs))))
    indices = range(first, first + reps)
    batches = (indices[start : start + size] for start in range(0, reps, size))
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # the multiprocessing backend gives its results only at the end
        parallel = Parallel(n_jobs=n_jobs, batch_size=1)
    results: list[T | Failure] = []
    with (
        nullcontext(progress) if isinstance(progress, tqdm) else progress_bar(reps, progress) as bar
    ):
        for done in parallel(delayed(_batch)(draw, batch, seed) for batch in batches):
            results += done
            bar.update(len(done))
    return results


def _batch(draw: Draw[T], indices: range, seed: int) -> list[T | Failure]:
    results: list[T | Failure] = []
    # One BLAS thread: workers would fight over cores, and sums would vary with n_jobs.
    with _thread_pools().limit(limits=1):
        for i in indices:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(i,)))
            try:
                results.append(draw(i, rng))
            except EstimationError as error:
                results.append(Failure.of(error))
    return results


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
