"""Find numbers that stand for "missing", such as 99 or −9 among ordinary values.

A code is a conventional value at one end of a column, beyond an empty stretch. If the column's
tail merely thinned out, k values beyond its edge would all fall on the last of s places with
probability at most s⁻ᵏ. The evidence is minus the logarithm of that.
"""

from typing import NamedTuple

import numpy as np

from .._base import warn
from .._data import Table

_LONG = [
    *(int(digit * length) for digit in "789" for length in range(2, 10)),
    *(10**length - short for length in range(2, 10) for short in (2, 3, 4)),
    *(10**length - part for length in range(2, 6) for part in (0.1, 0.01)),
    *(2**bits - short for bits in (15, 16, 31) for short in (0, 1)),
]
#: Seven and eight end many a real scale, so they are codes only on the way to a 9.
_OUTERMOST = np.array([9, *_LONG, *(-code for code in [*range(1, 10), *_LONG])], np.float32)
_CODES = np.append(_OUTERMOST, np.array([7, 8], np.float32))
#: The chance of a false alarm in a table, by the bound above.
_LEVEL = 0.01
#: A lone −1 next to 0 leaves no empty stretch. It takes this many, beside this many other values.
_MANY = 10
_MOST_ROWS, _MOST_COLUMNS = 100_000, 500


class _Finding(NamedTuple):
    evidence: float
    codes: list[float]


def warn_of_codes(table: Table) -> bool:
    rows = slice(None, None, -(-table.n_rows // _MOST_ROWS))
    values = table.values[rows]
    if table.weights is not None and not table.weights.all():
        values = values[table.weights[rows] > 0]
    if not len(values):
        return False
    found: dict[int, list[float]] = {}
    bar, is_numeric = np.log(values.shape[1] / _LEVEL), ~table.schema.is_categorical
    for sign, ends in (1, np.fmax.reduce(values)), (-1, np.fmin.reduce(values)):
        suspects = np.flatnonzero(is_numeric & _is_among(ends, _OUTERMOST))
        suspects = suspects[np.sign(ends[suspects]) == sign]
        for end in np.unique(ends[suspects]):
            alike = suspects[ends[suspects] == end]
            findings = [_examine(values[:, j], sign) for j in alike[:_MOST_COLUMNS]]
            evidence = [finding.evidence for finding in findings]
            # Columns add up only if none has this value as an ordinary one.
            if (sum(evidence) if min(evidence) > 0 else max(evidence)) > bar:
                findings += [_examine(values[:, j], sign) for j in alike[_MOST_COLUMNS:]]
                for j, finding in zip(alike.tolist(), findings, strict=True):
                    if finding.evidence > 0:
                        found.setdefault(j, []).extend(finding.codes)
    if found:
        codes = ", ".join(f"{code:.10g}" for code in sorted(set().union(*found.values())))
        warn(
            f"X has {codes} apart from the other values of "
            f"{table.schema.columns.describe(sorted(found))}, like a code for a missing value, but "
            "it is fitted as a measurement. If it is a code, replace it with NaN, for example with "
            f"read_csv's na_values=[{codes}]."
        )
    return bool(found)


def _is_among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), codes)


def _examine(column: np.ndarray, sign: int) -> _Finding:
    """The run of codes at the upper end, or for sign −1 the lower, that is best supported."""
    values, counts = np.unique(sign * column[~np.isnan(column)].astype(float), return_counts=True)
    best = _Finding(0.0, [])
    for cut in range(len(values) - 1, 1, -1):
        if not _is_among(sign * values[cut : cut + 1], _CODES)[0]:
            break
        evidence = _evidence(values[:cut], values[cut:], counts[cut:].sum(), sign)
        if evidence > best.evidence:
            best = _Finding(evidence, np.round(sign * values[cut:], 2).tolist())
    return best


def _evidence(rest: np.ndarray, codes: np.ndarray, count: int, sign: int) -> float:
    """That the `codes`, in `count` rows, do not belong above the `rest`."""
    gap, extent, step = codes[0] - rest[-1], rest[-1] - rest[0], np.diff(rest).min()
    has_wrong_sign = sign < 0 and rest[-1] <= 0
    if count == 1 and gap < extent:
        return 0.0
    if not has_wrong_sign and gap < (extent if abs(codes[-1]) < 9 else 0.1 * extent):
        return 0.0
    if has_wrong_sign and min(count, len(rest)) >= _MANY and len(codes) == 1:
        return np.inf
    return float(count * np.log(max((round(gap / step) - 1) / len(codes) + 1, 1)))
