"""BLAS on one thread, for matrices so small that more threads only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

#: From this many columns on, a matrix is worth several threads.
_WIDE = 500

_lock = threading.Lock()
_n_users = 0
_limiter: Any = None


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def few_threads(n_columns: int) -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when its last user leaves."""
    global _n_users, _limiter
    if n_columns >= _WIDE:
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
