"""Decide what one column holds, and refuse what would be modelled wrongly."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._cells import HUGE, Cells
from ._levels import is_gap, plain, spelling
from ._separators import SPACES_REMEDY, is_padded

_NUMBER = re.compile(
    r"\(?[-+−]?\s*[$€£¥]?\s*[-+−]?(\d[\d.,'’_\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[-%$€£¥)]?"  # noqa: RUF001
)
_DIGIT = re.compile(r"\d")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?:\d\d(:\d\d)?"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d\d(\d\d)?|{_MONTH} \d\d?,? \d{{4}})([T ]\d\d?:.*)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s*[^\W\d]{1,4}")
_GAP_MARK = re.compile(r"\W*|\.[a-z]|#.*|n\W?[ad]\W?|nan|null|missing", re.IGNORECASE)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_DATES = "dates or durations"
_DATE_REMEDY = "Drop them, or use numbers or categories instead, such as the year or the weekday."
#: Text with more levels than this is suspected of being something other than categories.
_FEW_LEVELS = 20
#: A scale from 0 to 10, with two answers such as "Don't know".
_MOST_ANSWERS = 13
#: This many rows of one new level are no chance arrival.
_MANY_ROWS = 10
#: Words among numbers may be a header, if they are all within this many rows of the top.
_HEADER_ROWS = 3


class ColumnError(Exception):
    """What is wrong with a column, for whoever knows its name to report."""

    def __init__(self, holds: str, detail: str, remedy: str) -> None:
        self.holds = holds
        self.detail = detail
        self.remedy = remedy

    def sentence(self, name: str) -> str:
        detail = f", {self.detail}" if self.detail else ""
        return f"X has {self.holds} in {name}{detail}. {self.remedy}"


@dataclass(frozen=True)
class Column:
    values: np.ndarray  # Numbers or codes, with NaN for a gap.
    levels: list[Any] | None = None
    is_declared: bool = False
    origin: int = 0  # Has been taken from the numbers.

    def check_usable(self, digits_are_levels: bool) -> None:
        """Refuse text that holds dates or numbers, unless its dtype says it is categorical."""
        if self.levels is None or self.is_declared or all(isinstance(v, bool) for v in self.levels):
            return
        texts = [str(level).strip() for level in self.levels]
        if not _DIGIT.search("".join(texts)):
            return
        counts = np.bincount(self.values[~np.isnan(self.values)].astype(int))
        is_date = np.array([_DATE.fullmatch(text) is not None for text in texts])
        if is_date.mean() > 0.5:
            example = self.levels[is_date.argmax()]
            raise ColumnError(_DATES, f"such as {example!r}", _DATE_REMEDY)
        if digits_are_levels and len(texts) <= _FEW_LEVELS and all(map(str.isdigit, texts)):
            return
        is_whole = np.array([text.removeprefix("-").isdigit() for text in texts])
        if self._is_answer_scale(texts, is_whole, counts):
            return
        patterns = [_NUMBER, _WITH_UNIT] if len(texts) > _FEW_LEVELS else [_NUMBER]
        is_number = np.array([any(p.fullmatch(text) for p in patterns) for text in texts])
        if is_number.mean() > 0.5 or (
            is_number.sum() > 1 and counts @ is_number > counts.sum() / 2
        ):
            is_plain = [_PLAIN_NUMBER.fullmatch(text) is not None for text in texts]
            example = self.levels[np.argmin(is_number * 1 + is_plain)]
            raise ColumnError(
                "numbers held as text", f"such as {example!r}", self._remedy(is_number)
            )

    def _is_answer_scale(self, texts: list[str], is_whole: np.ndarray, counts: np.ndarray) -> bool:
        """A few digits and words, such as 0, 1, 2, 3+. A header or a gap's mark is no answer."""
        words = [text for text, is_digits in zip(texts, is_whole, strict=True) if not is_digits]
        if not (is_whole.any() and words) or len(texts) > min(_MOST_ANSWERS, counts.sum() / 3):
            return False
        if any(_GAP_MARK.fullmatch(word) or _NUMBER.fullmatch(word) for word in words):
            return False
        return not self._are_in_header(~is_whole)

    def _are_in_header(self, is_word: np.ndarray) -> bool:
        rows = np.flatnonzero(np.isin(self.values, np.flatnonzero(is_word)))
        return len(rows) > 0 and rows[-1] < _HEADER_ROWS

    def _remedy(self, is_number: np.ndarray) -> str:
        remedy = (
            "Convert them, for example with read_csv's decimal=, thousands= and na_values=; or, if "
            "they are categories, give the column a categorical dtype."
        )
        if is_padded(self.levels or ()):
            return SPACES_REMEDY
        if self._are_in_header(~is_number):
            remedy += (
                " If the first rows are part of a header, use read_csv's skiprows= or header=."
            )
        return remedy

    def recode(self, levels: Sequence[Any] | None, origin: int) -> np.ndarray:
        """The values as codes of the levels that `fit` saw, or as numbers if it saw numbers."""
        if self.levels is None and (levels is None or np.isnan(self.values).all()):
            return self.values + float(self.origin - origin)
        found, codes = self._as_levels()
        if levels is None:
            if text := [level for level in found if not isinstance(level, Real)]:
                raise ColumnError(repr(text[0]), "which was numeric in fit", "Convert it.")
            mapped = [level - origin for level in found]
        elif self.levels is None and levels and all(isinstance(level, str) for level in levels):
            raise ColumnError("numbers", "which held text in fit", "Convert it.")
        else:
            positions = {level: position for position, level in enumerate(levels)}
            mapped = [positions.get(level, -1) for level in found]
        return _spread(mapped, codes)

    def mismatch(self, levels: Sequence[Any]) -> str | None:
        """Of a column with none of these levels: an example, unless it may just be a rare one."""
        found, codes = self._as_levels()
        known = {spelling(level): level for level in levels}
        for level in found:
            if spelling(level) in known:
                return f"X has {level!r} where fit had {known[spelling(level)]!r}"
        if len(found) > 2 or (codes >= 0).sum() >= _MANY_ROWS:
            return f"X has {found[0]!r} where fit had such as {levels[-1]!r}"
        return None

    def _as_levels(self) -> tuple[list[Any], np.ndarray]:
        seen, codes = ~np.isnan(self.values), np.full(len(self.values), -1)
        if self.levels is not None:
            codes[seen] = self.values[seen]
            return self.levels, codes
        distinct, codes[seen] = np.unique(self.values[seen], return_inverse=True)
        return [int(v) + self.origin if self.origin else v for v in distinct.tolist()], codes


def parse_column(cells: Cells) -> Column:
    if cells.values.dtype.kind in "iuf":
        return _numeric(cells.values, cells.codes)
    if cells.values.dtype.kind in "mM":
        raise ColumnError(_DATES, "", _DATE_REMEDY)
    distinct, codes = _distinct(cells)
    is_used = np.bincount(codes + 1, minlength=len(distinct) + 1)[1:] > 0
    present = {k: plain(v) for k, v in enumerate(distinct) if is_used[k] and not is_gap(v)}
    if not cells.is_declared:
        kinds = set(map(type, present.values()))
        if bool not in kinds and all(issubclass(kind, Real | Decimal) for kind in kinds):
            numbers = np.array([present.get(k, np.nan) for k in range(len(distinct))], object)
            is_whole = all(issubclass(kind, Integral) for kind in kinds)
            origin = _origin(np.array([*present.values()], object)) if is_whole else 0
            return Column(_spread(numbers - origin, codes), origin=origin)
        # In an order that no hash seed can change.
        present = dict(sorted(present.items(), key=lambda i: (str(i[1]), type(i[1]).__name__)))
    positions = np.full(len(distinct), np.nan)
    positions[[*present]] = np.arange(len(present))
    return Column(_spread(positions, codes), [*present.values()], cells.is_declared)


def _distinct(cells: Cells) -> tuple[list[Any], np.ndarray]:
    """The different values, and which of them each row has."""
    if cells.values.dtype == bool:
        return [False, True], cells.values.astype(np.intp)
    values = cells.values.tolist()
    for kind in set(map(type, values)):
        is_time = issubclass(kind, _TIMES) or kind.__name__ == "Period"
        if is_time and kind.__name__ != "NaTType" and not cells.is_declared:
            raise ColumnError(_DATES, "", _DATE_REMEDY)
        if kind.__hash__ is None or issubclass(kind, complex):
            raise ColumnError(
                f"a {kind.__name__}",
                "but each value of this argument must be a string, a boolean or a real number",
                "Convert or drop the column.",
            )
    if cells.codes is not None:
        return values, cells.codes.astype(np.intp)
    positions = {value: position for position, value in enumerate(dict.fromkeys(values))}
    return [*positions], np.fromiter(map(positions.__getitem__, values), np.intp, len(values))


def _numeric(numbers: np.ndarray, codes: np.ndarray | None) -> Column:
    origin = 0 if numbers.dtype.kind == "f" else _origin(numbers)
    shifted = numbers - numbers.dtype.type(origin) if origin else numbers
    values = shifted.astype(np.float64, copy=False)
    return Column(values if codes is None else _spread(values, codes), origin=origin)


def _origin(integers: np.ndarray) -> int:
    """The least of the integers, if rounding them to floats would blur their differences."""
    if not len(integers) or abs(int(integers[0])) < HUGE:
        return 0
    low, high = int(integers.min()), int(integers.max())
    return low if high - low < abs(low) >> 20 else 0


def _spread(values: Any, codes: np.ndarray) -> np.ndarray:
    """Each row's value as a float, and NaN for the code −1."""
    return np.append(np.asarray(values, np.float64), np.nan)[codes]
