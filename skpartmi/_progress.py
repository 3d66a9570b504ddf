"""A progress bar for terminals and notebooks."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

_LAYOUT = "skpartmi: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_SECONDS_BETWEEN_LOOKS = 0.2


class Progress:
    """A context manager that shows a share of work done and a note, or nothing unless `visible`."""

    def __init__(self, visible: bool = True) -> None:
        self._visible = visible
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._visible:
            with warnings.catch_warnings(action="ignore"):  # Of a notebook without widgets.
                from tqdm.auto import tqdm
            self._bar = tqdm(total=1.0, bar_format=_LAYOUT, file=sys.stdout, dynamic_ncols=True)
        return self

    def update(self, share: float, note: str = "") -> None:
        if self._visible:
            self._bar.n = share
            self._bar.set_postfix_str(note)

    @contextmanager
    def following(self, share: Callable[[], float], note: str | None = None) -> Iterator[None]:
        """Meanwhile, keep asking for the share from another thread."""
        if not self._visible:
            yield
            return
        if note is not None:
            self.update(share(), note)
        is_over = threading.Event()
        watcher = threading.Thread(target=self._follow, args=(share, is_over), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            is_over.set()
            watcher.join()

    def _follow(self, share: Callable[[], float], is_over: threading.Event) -> None:
        while not is_over.wait(_SECONDS_BETWEEN_LOOKS):
            self._bar.n = max(self._bar.n, min(share(), 1.0))
            self._bar.refresh()

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._visible:
            if kind is None:  # A notebook paints an unfinished bar red, but stopping early is good.
                self._bar.n = 1.0
            self._bar.close()
