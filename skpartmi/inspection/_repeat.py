"""Repeat a random computation through joblib, with the same result on every backend."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.parallel import delayed

from .._base import few_threads, resolve_seed, workers
from .._progress import Progress

#: A task makes this many draws, which repays sending it the table.
_PER_TASK = 25

Draw = Callable[[np.random.Generator], np.ndarray]


def repeat(
    draw: Draw, count: int, model: Any, n_jobs: int | None, random_state: Any, verbose: int | None
) -> list[np.ndarray]:
    """Settings that are None are the model's."""
    seeds = resolve_seed(model.random_state if random_state is None else random_state).spawn(count)
    is_shown = (model.verbose if verbose is None else verbose) > 0
    found: list[np.ndarray] = []
    with Progress(is_shown) as progress, few_threads(0, 0):
        for batch in workers(n_jobs or model.n_jobs, "generator")(
            delayed(_run)(draw, seeds[start : start + _PER_TASK])
            for start in range(0, count, _PER_TASK)
        ):
            found += batch
            progress.update(len(found) / count, f"{len(found):,} of {count:,}")
    return found


def _run(draw: Draw, seeds: list[np.random.SeedSequence]) -> list[np.ndarray]:
    return [draw(np.random.default_rng(seed)) for seed in seeds]
