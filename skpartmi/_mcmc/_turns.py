"""Share a round's chains among joblib's workers.

Given whole chains, workers wait for the slowest: four chains take as long on three workers as on
two, and a slow core holds back a fast one. Threads therefore pass the chains round, in ever
shorter turns. A chain's path does not depend on where or when it is paused.
"""

from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import suppress
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import delayed

from .._base import workers
from .._compiled import run_interruptibly
from ._chain import Chain, ChainReport
from ._round import Round


class Crew:
    """A context manager that holds the workers of one run."""

    def __init__(self, n_jobs: int | None) -> None:
        backend, _ = get_active_backend(prefer="threads")
        self._is_threads = (
            getattr(backend, "supports_sharedmem", False)
            and backend.supports_return_generator
            and backend.effective_n_jobs(n_jobs or effective_n_jobs(None)) > 1
        )
        self._pool = workers(n_jobs, "generator" if self._is_threads else "list")
        self._unclaimed: Generator[None, None, None] | None = None

    def __enter__(self) -> Self:
        self._pool.__enter__()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if error is None:
            self._claim()
        elif self._unclaimed is not None:  # Let go of the tasks without waiting for them.
            with suppress(InterruptedError):
                self._unclaimed.throw(InterruptedError)
        self._pool.__exit__(kind, error, trace)

    def play(
        self, rounds: list[Round], stop: np.ndarray, may_pass: bool
    ) -> list[tuple[Chain, ChainReport | None]]:
        """Passing the rounds on keeps every chain's scratch in memory at once."""
        try:
            if not self._is_threads:
                return self._pool(delayed(_finish)(one) for one in rounds)
            queues = [deque(rounds)] * len(rounds) if may_pass else [deque([r]) for r in rounds]
            self._run_in_threads(queues)
            return [(one.chain, one.report) for one in rounds]
        finally:
            stop[0] = 1  # Threads outlive an interrupt or another chain's error unless told.

    def _run_in_threads(self, queues: list[deque[Round]]) -> None:
        """joblib looks for results only every 10 ms, so the tasks say when they are done."""
        self._claim()
        endings: list[Future[None]] = [Future() for _ in queues]
        self._unclaimed = self._pool(
            delayed(_take_turns)(queue, ending)
            for queue, ending in zip(queues, endings, strict=True)
        )
        while endings:  # An endless wait ignores Ctrl-C on Windows.
            done, pending = wait(endings, 0.1, FIRST_EXCEPTION)
            endings = [*pending]
            for ending in done:
                ending.result()

    def _claim(self) -> None:
        for _ in self._unclaimed or ():
            pass


def _finish(one: Round) -> tuple[Chain, ChainReport | None]:
    return run_interruptibly(one.finish, one.stop)


def _take_turns(waiting: deque[Round], ending: Future[None]) -> None:
    """Whoever puts a round back takes one next, so none is left waiting."""
    try:
        while one := _next_of(waiting):
            if one.take_turn():
                waiting.append(one)
    except BaseException as error:
        ending.set_exception(error)
    else:
        ending.set_result(None)


def _next_of(waiting: deque[Round]) -> Round | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
