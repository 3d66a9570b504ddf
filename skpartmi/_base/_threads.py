"""Threads: joblib's, and BLAS on one for matrices so small that more only wait for each other."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel
from threadpoolctl import ThreadpoolController

#: A table's products are worth several threads from this many multiplications on.
_LARGE = 1e9

_is_limited = threading.Lock()

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):  # noqa: TID251
    """Python 3.11 has one lock for all instances, so that threads would compute in turns."""

    lock = property(lambda self: nullcontext(), lambda self, lock: None)


def workers(n_jobs: int | None, return_as: str = "list") -> Parallel:
    """Threads, unless a backend is set. Left alone, joblib drops a configured `n_jobs`.

    Its tasks come from `sklearn.utils.parallel.delayed`, and see the caller's settings.
    """
    n_jobs = n_jobs or effective_n_jobs(None)
    return Parallel(n_jobs, prefer="threads", batch_size=1, return_as=return_as)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def few_threads(n_rows: int, n_columns: int) -> Iterator[None]:
    """The limit is the whole process's, and only the thread that set it can lift it.

    So the first to come sets it for as long as it stays, and the others leave it alone.
    """
    is_small = max(n_rows, n_columns) * n_columns**2 < _LARGE
    if not (is_small and _is_limited.acquire(blocking=False)):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _is_limited.release()
