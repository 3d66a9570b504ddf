"""Decide what one column holds, and refuse what would be modelled wrongly."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

_NUMBER = re.compile(
    r"\(?[-+−]?\s*[$€£¥]?\s*[-+−]?(\d[\d.,'’_\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[-%$€£¥)]?"  # noqa: RUF001
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?:\d\d(:\d\d)?"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d\d(\d\d)?|{_MONTH} \d\d?,? \d{{4}})([T ]\d\d?:.*)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s*[^\W\d]{1,4}")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_DATE_REMEDY = "Drop it, or replace it with numbers or categories, such as the year or the weekday."
#: Text with more levels than this is suspected of being something other than categories.
_FEW_LEVELS = 20


class Cells(NamedTuple):
    values: np.ndarray
    declared: Sequence[Any] | None = None  # The levels of a categorical dtype.


@dataclass(frozen=True)
class Column:
    name: str  # As messages give it.
    values: np.ndarray  # Numbers or codes, with NaN for a gap.
    levels: list[Any] | None = None
    is_declared: bool = False

    def check_usable(self, digits_are_levels: bool) -> None:
        """Refuse text that holds dates or numbers, unless its dtype says it is categorical."""
        if self.levels is None or self.is_declared or all(isinstance(v, bool) for v in self.levels):
            return
        counts = np.bincount(self.values[~np.isnan(self.values)].astype(int))
        texts = [str(level).strip() for level in self.levels]
        is_date = np.array([_DATE.fullmatch(text) is not None for text in texts])
        if is_date.mean() > 0.5:
            example = self.levels[is_date.argmax()]
            raise ValueError(f"X has dates in {self.name}, such as {example!r}. {_DATE_REMEDY}")
        if digits_are_levels and len(texts) <= _FEW_LEVELS and all(map(str.isdigit, texts)):
            return
        patterns = [_NUMBER, _WITH_UNIT] if len(texts) > _FEW_LEVELS else [_NUMBER]
        is_number = np.array([any(p.fullmatch(text) for p in patterns) for text in texts])
        if is_number.mean() > 0.5 or (
            is_number.sum() > 1 and counts @ is_number > counts.sum() / 2
        ):
            example = self.levels[is_number.argmin()]
            raise ValueError(
                f"X has numbers held as text in {self.name}, such as {example!r}. Convert them, "
                "for example with read_csv's decimal=, thousands= and na_values=; or, if they "
                "are categories, give the column a categorical dtype."
            )

    def recode(self, levels: Sequence[Any] | None) -> np.ndarray:
        """The values as codes of the levels that `fit` saw, or as numbers if it saw numbers."""
        seen = ~np.isnan(self.values)
        if self.levels is None and (levels is None or not seen.any()):
            return self.values
        own, codes = self.levels, self.values[seen]
        if own is None:
            distinct, codes = np.unique(codes, return_inverse=True)
            own = distinct.tolist()
        if levels is None:
            if text := [level for level in own if not isinstance(level, Real)]:
                raise ValueError(
                    f"X has {text[0]!r} in {self.name}, which was numeric in fit. Convert it."
                )
            mapped = own
        elif self.levels is None and all(isinstance(level, str) for level in levels):
            raise ValueError(f"X has numbers in {self.name}, which held text in fit. Convert it.")
        else:
            positions = {level: position for position, level in enumerate(levels)}
            mapped = [positions.get(level, -1) for level in own]
        result = np.full(len(seen), np.nan)
        result[seen] = np.array(mapped, float)[codes.astype(int)]
        return result


def parse_column(cells: Cells, name: str) -> Column:
    if cells.values.dtype.kind in "iuf":
        return Column(name, cells.values.astype(np.float64))
    values = cells.values.tolist()
    kinds = set(map(type, values))
    is_time = cells.values.dtype.kind in "mM" or any(
        issubclass(kind, _TIMES) and kind.__name__ != "NaTType" for kind in kinds
    )
    if cells.declared is None and (is_time or any(kind.__name__ == "Period" for kind in kinds)):
        raise TypeError(f"X has dates or durations in {name}. {_DATE_REMEDY}")
    for kind in kinds:
        if kind.__hash__ is None or issubclass(kind, complex):
            raise TypeError(
                f"X has a {kind.__name__} in {name}, but each value of this argument must be a "
                "string, a boolean or a real number. Convert or drop the column."
            )
    present = {value: _plain(value) for value in set(values) if not _is_gap(value)}
    is_numeric = all(
        isinstance(v, Real | Decimal) and not isinstance(v, bool) for v in present.values()
    )
    if cells.declared is None and is_numeric:
        return Column(name, np.array([present.get(value, np.nan) for value in values], float))
    if cells.declared is None:  # In an order that no hash seed can change.
        order = sorted(present, key=lambda value: (str(present[value]), type(value).__name__))
    else:
        order = [level for level in cells.declared if level in present]
    positions = {level: position for position, level in enumerate(order)}
    codes = np.array([positions.get(value, np.nan) for value in values], float)
    return Column(name, codes, [present[level] for level in order], cells.declared is not None)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _is_gap(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value
