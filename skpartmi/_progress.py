"""A progress bar for terminals and notebooks: tqdm's if that is installed, and else plain text."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from ._compiled import in_notebook

_WIDTH = 20
_SECONDS_BETWEEN_LOOKS = 0.2
#: Where each update takes a line of its own, `following` shows only steps of this size.
_STEP_FOR_A_LINE = 0.05


class Progress:
    """A context manager that shows a share of work done and a note, or nothing unless `visible`."""

    def __init__(self, visible: bool = True) -> None:
        self._visible, self._share, self._note = visible, 0.0, ""
        self._bar: Any = None
        self._n_shown = 0  # Characters on a plain line that the next will overwrite.

    def __enter__(self) -> Self:
        if self._visible:
            self._bar = _tqdm_bar()
            self.update(0.0)
        return self

    def update(self, share: float, note: str = "") -> None:
        self._share, self._note = share, note
        if self._bar is not None:
            self._bar.n = share
            self._bar.set_postfix_str(note)
        elif self._visible:
            line = f"skpartmi: {share:4.0%}|{'#' * round(share * _WIDTH):{_WIDTH}}| {note}"
            if in_notebook() or (sys.stdout and sys.stdout.isatty()):
                print(f"\r{line:{self._n_shown}}", end="", flush=True)
                self._n_shown = len(line)
            else:
                print(line, flush=True)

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
        least = 0.0 if self._bar is not None or self._n_shown else _STEP_FOR_A_LINE
        while not is_over.wait(_SECONDS_BETWEEN_LOOKS):
            if (now := min(share(), 1.0)) >= self._share + least:
                self.update(now, self._note)

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._bar is not None:
            if kind is None:  # A notebook paints an unfinished bar red, but stopping early is good.
                self._bar.n = 1.0
            self._bar.close()
        elif self._n_shown:
            print(flush=True)


def _tqdm_bar() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It falls back to text in a notebook without widgets.
            from tqdm.auto import tqdm
    except ImportError:
        return None
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    return tqdm(desc="skpartmi", total=1.0, bar_format=layout, file=sys.stdout, dynamic_ncols=True)
