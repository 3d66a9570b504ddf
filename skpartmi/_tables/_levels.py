"""Levels and labels as plain Python values, so that a fitted model does not depend on pandas."""

import datetime
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import stored


@stored("interval")
@dataclass(frozen=True, repr=False)
class Interval:
    """A level of `pandas.cut`."""

    left: Any
    right: Any
    closed: str

    def __repr__(self) -> str:
        opening = "[" if self.closed in ("left", "both") else "("
        closing = "]" if self.closed in ("right", "both") else ")"
        return f"{opening}{self.left}, {self.right}{closing}"


def plain(value: Any) -> Any:
    if type(value) is str:
        return value
    if isinstance(value, np.generic):
        return value.item()
    if type(value) is tuple:  # A label of a MultiIndex.
        return tuple(map(plain, value))
    if not type(value).__module__.startswith("pandas"):
        return value
    if hasattr(value, "closed"):
        return Interval(plain(value.left), plain(value.right), value.closed)
    if is_gap(value):
        return None
    if isinstance(value, datetime.datetime | datetime.timedelta):
        native: Any = value
        return native.to_pydatetime() if hasattr(value, "year") else native.to_pytimedelta()
    return str(value)


def is_gap(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def spelling(level: Any) -> str:
    """What is left of a level once its type, case and spacing are ignored."""
    text = " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split())
    if not text.isprintable():
        text = "".join(filter(str.isprintable, text))
    return text.removesuffix(".0").rstrip(".")
