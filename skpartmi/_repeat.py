"""Repeat a random computation through joblib, with the same result on every backend."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import delayed

from ._base import few_threads, resolve_seed, workers
from ._progress import Progress

#: A task makes this many draws, which repays sending it the table.
_PER_TASK = 10

Draw = Callable[[np.random.Generator], Any]


def repeat(
    draw: Draw, count: int, random_state: Any, n_jobs: int | None, verbose: int
) -> list[Any]:
    """Each draw has a seed of its own, so neither the workers nor the backend matter."""
    seeds = resolve_seed(random_state).spawn(count)
    tasks = [delayed(_run)(draw, seeds[k : k + _PER_TASK]) for k in range(0, count, _PER_TASK)]
    found: list[Any] = []
    with Progress(verbose > 0) as progress, few_threads(0, 0), workers(n_jobs) as run:
        # Not every backend yields results as they come, so the bar moves between rounds.
        step = effective_n_jobs(run.n_jobs) if verbose else len(tasks)
        for start in range(0, len(tasks), step):
            found += chain(*run(tasks[start : start + step]))
            progress.update(len(found) / count, f"{len(found):,} of {count:,} resamples")
    return found


def _run(draw: Draw, seeds: list[np.random.SeedSequence]) -> list[Any]:
    return [draw(np.random.default_rng(seed)) for seed in seeds]
