"""A progress bar for terminals and notebooks: tqdm's if that is installed, and else plain text."""

import sys
import warnings
from typing import Any, Self

from .._compiled import in_notebook

_WIDTH = 20


class Progress:
    """A context manager that shows a share of work done and a note, or nothing unless `visible`."""

    def __init__(self, title: str, visible: bool = True) -> None:
        self._title, self._visible = title, visible
        self._bar: Any = None
        self._n_shown = 0  # Characters on a plain line that the next will overwrite.

    def __enter__(self) -> Self:
        if self._visible:
            self._bar = _tqdm_bar(self._title)
            self.update(0.0)
        return self

    def update(self, share: float, note: str = "") -> None:
        if self._bar is not None:
            self._bar.n = share
            self._bar.set_postfix_str(note)
        elif self._visible:
            line = f"{self._title}: {share:4.0%}|{'#' * round(share * _WIDTH):{_WIDTH}}| {note}"
            if in_notebook() or (sys.stdout and sys.stdout.isatty()):
                print(f"\r{line:{self._n_shown}}", end="", flush=True)
                self._n_shown = len(line)
            else:
                print(line, flush=True)

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._bar is not None:
            if kind is None:  # A notebook paints an unfinished bar red, but stopping early is good.
                self._bar.n = 1.0
            self._bar.close()
        elif self._n_shown:
            print(flush=True)


def _tqdm_bar(title: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It falls back to text in a notebook without widgets.
            from tqdm.auto import tqdm
    except ImportError:
        return None
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    return tqdm(desc=title, total=1.0, bar_format=layout, file=sys.stdout, dynamic_ncols=True)
