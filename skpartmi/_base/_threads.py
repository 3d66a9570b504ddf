"""BLAS on one thread, for matrices so small that more threads only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

#: A table's products are worth several threads from this many multiplications on.
_LARGE = 1e9

_lock = threading.Lock()
_n_users = 0
_limiter: Any = None


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def few_threads(n_rows: int, n_columns: int) -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when its last user leaves."""
    global _n_users, _limiter
    if max(n_rows, n_columns) * n_columns**2 >= _LARGE:
        yield
        return
    with _lock:
        if not _n_users:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _n_users += 1
    try:
        yield
    finally:
        with _lock:
            _n_users -= 1
            if not _n_users:
                _limiter.restore_original_limits()
