"""The column of strata, whose values are names even if they look like numbers or dates."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._base import warn
from .._tables import HUGE, Cells, ColumnError, is_gap, is_huge, objects, parse_column, spelling

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[t ]([\d:.]+))?")
#: A duration as NumPy prints it.
_DURATION = re.compile(r"(-?\d+) (days|(?:milli|micro|nano)?seconds)")


def declare(cells: Cells, is_known_categorical: bool = False) -> Cells:
    """As categories, unless they are numbers that a float tells apart."""
    values = cells.values
    if values.dtype.kind == "m":
        values = objects(values.astype("m8[us]").tolist())
    elif values.dtype.kind == "M":
        values = np.where(np.isnat(values), np.array(None), values.astype(str))
    elif values.dtype.kind in "iuf":
        if not (is_known_categorical or (values.dtype.kind != "f" and is_huge(values).any())):
            return cells
        values = objects(values.tolist())
    elif not is_known_categorical and all(map(_fits_a_float, values.tolist())):
        return cells
    return cells._replace(values=values, is_declared=True)


def _fits_a_float(value: Any) -> bool:
    return is_gap(value) or (isinstance(value, Real) and abs(float(value)) < HUGE)


def renumber_long_ids(cells: Cells) -> Cells | None:
    """Where `fit` saw only small numbers, long ones are all new and need only stay distinct."""
    if cells.values.dtype.kind not in "iu" or not (is_long := is_huge(cells.values)).any():
        return None
    ranks = np.unique(cells.values, return_inverse=True)[1]
    return cells._replace(values=np.where(is_long, HUGE + ranks, cells.values))


def match(cells: Cells, known: Sequence[Any], name: str) -> tuple[Cells, list[Any]]:
    """The column with the strata of `fit` spelled as they were then, and all strata, old and new.

    A name stands for a known one that differs only in case, spacing, type or unit, unless either
    table has two such names, which shows that the difference matters.
    """
    try:
        column = parse_column(declare(cells, True))
    except ColumnError as error:
        raise TypeError(error.sentence(name)) from None
    found, exact = column.levels or [], set(known)
    if not exact.issuperset(found):
        by_identity = {_identity(level): level for level in known}
        counts = Counter(map(_identity, exact.union(found)))
        doubtful = []
        for position, level in enumerate(found):
            key = _identity(level)
            if level in exact or key not in by_identity:
                continue
            if counts[key] == 2 and by_identity[key] not in found:
                found[position] = by_identity[key]
            else:
                doubtful.append(f"{level!r} beside {by_identity[key]!r}")
        if doubtful:
            warn(
                f"strata has {doubtful[0]} in {name}, and takes it for a new stratum. If they are "
                "one, spell them alike."
            )
    codes = np.nan_to_num(column.values, nan=-1).astype(np.intp)
    return Cells(objects(found), codes, True), [*known, *(v for v in found if v not in exact)]


def _identity(level: Any) -> Any:
    """What is left of a name without its case, spacing and type, or of a time without its unit."""
    if isinstance(level, datetime.timedelta):
        return level
    if isinstance(level, datetime.datetime) and level.tzinfo:
        level = level.astimezone(datetime.UTC).replace(tzinfo=None)
    text = spelling(level)
    if moment := _MOMENT.fullmatch(text):
        return moment[1], re.sub(r"\D", "", moment[2] or "").rstrip("0")
    if span := _DURATION.fullmatch(text):
        count, unit = int(span[1]), span[2]
        length = {"microseconds": count // 1000} if unit == "nanoseconds" else {unit: count}
        return datetime.timedelta(**length)
    return text
