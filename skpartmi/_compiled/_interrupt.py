"""Ctrl-C for compiled code, which never looks at signals."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

_Value = TypeVar("_Value")


def new_stop_flag() -> np.ndarray:
    """A flag that long kernels poll. They return early, with useless results, once it is set.

    In a second word they may count what they have done, for a progress bar.
    """
    return np.zeros(2, np.int64)


def run_interruptibly(work: Callable[[], _Value], stop: np.ndarray) -> _Value:
    """Run `work` off the main thread, which stays free to take a signal and set `stop`."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    from sklearn import config_context, get_config

    # A user's likelihood is called from the new thread, and must see the caller's settings.
    config, context = get_config(), contextvars.copy_context()
    future: Future[_Value] = Future()

    def run() -> None:
        try:
            with config_context(**config):
                future.set_result(context.run(work))
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        while not future.done():
            wait([future], timeout=0.1)  # An endless wait ignores Ctrl-C on Windows.
    except BaseException:
        stop[0] = 1
        wait([future], timeout=0.5)
        raise
    return future.result()
