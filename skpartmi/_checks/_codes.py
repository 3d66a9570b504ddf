"""Numbers that stand for "missing", such as 99 or −9 among ordinary values.

A code is a conventional value at one end of a column, beyond an empty stretch. If the column's
tail merely thinned out, k values beyond its edge would all fall on the last of s places with
probability at most s⁻ᵏ. The evidence is minus the logarithm of that.
"""

from typing import NamedTuple

import numpy as np

from ._screen import EXCERPT_COLUMNS, MOST_ANSWERS, Finding, Screen

_LONG = [
    *(int(digit * length) for digit in "789" for length in range(2, 10)),
    *(10**length - short for length in range(2, 10) for short in (2, 3, 4)),
    *(10**length - part for length in range(2, 6) for part in (0.1, 0.01)),
    *(2**bits - short for bits in (15, 16, 31) for short in (0, 1)),
]
#: By their value in single precision, in which they may come.
_CODES = {
    float(np.float32(code)): sign * size
    for size in [*range(1, 10), *_LONG]
    for sign in (1, -1)
    if (code := sign * size) not in range(7)
}
#: Seven and eight end many a real scale, so they are codes only on the way to a 9.
_OUTERMOST = np.array(sorted(_CODES.keys() - {7, 8}), np.float32)
#: The chance of a false alarm in a table, by the bound above, which is far from tight.
_LEVEL = 0.01
#: A lone −1 next to 0 leaves no empty stretch. It takes this many, beside this many other values.
_MANY = 10


class _Tail(NamedTuple):
    evidence: float
    codes: list[float]
    rest: np.ndarray  # The column's other values.


def codes(screen: Screen) -> Finding | None:
    low, high = screen.extremes
    columns = np.append(screen.numeric, screen.roles.given)
    columns = columns[~screen.table.schema.is_categorical[columns]]
    bar = np.log(len(low) / _LEVEL)
    named: set[int] = set()
    gaps: set[tuple[int, float]] = set()
    for sign, ends in (1, high), (-1, low):
        with np.errstate(over="ignore"):
            rounded = ends[columns].astype(np.float32)
        is_code = rounded == _OUTERMOST.take(_OUTERMOST.searchsorted(rounded), mode="clip")
        suspects = columns[is_code & (np.sign(ends[columns]) == sign)]
        for end in np.unique(ends[suspects]):
            if found := _coded_columns(screen, suspects[ends[suspects] == end], sign, bar):
                named.update(found)
                gaps.update((j, code) for j, tail in found.items() for code in tail.codes)
                # In new rows it is also a gap in the other columns on the same scale.
                rest = np.concatenate([tail.rest[[0, -1]] for tail in found.values()])
                alike = np.intersect1d(
                    np.flatnonzero((low >= rest.min()) & (high <= rest.max())), screen.numeric
                )
                gaps.update((j, _CODES[float(np.float32(end))]) for j in alike.tolist())
    if not named:
        return None
    listed = ", ".join(f"{code:.10g}" for code in sorted({code for _, code in gaps}))
    return Finding(
        f"X has {listed} apart from the other values of {screen.describe(named)}, like a code for "
        "a missing value, and it is taken as a gap.",
        f"Replace it with NaN, for example with read_csv's na_values=[{listed}]; or, if it is an "
        "answer, give the column a categorical dtype.",
        gaps=sorted(gaps),
    )


def _coded_columns(screen: Screen, columns: np.ndarray, sign: int, bar: float) -> dict[int, _Tail]:
    """Of columns that end in one value. Their evidence adds up, unless it is ordinary in one."""
    tails = {j: _examine(screen, j, sign) for j in columns[:EXCERPT_COLUMNS].tolist()}
    evidence = np.array([tail.evidence for tail in tails.values()])
    if (evidence.sum() if evidence.all() else evidence.max()) <= bar:
        return {}
    tails |= {j: _examine(screen, j, sign) for j in columns[EXCERPT_COLUMNS:].tolist()}
    least = 0.0 if (evidence > 0).mean() > 0.5 else bar
    return {j: tail for j, tail in tails.items() if tail.evidence > least}


def _examine(screen: Screen, j: int, sign: int) -> _Tail:
    """The run of codes at the upper end, or for sign −1 the lower, that is best supported."""
    column = sign * screen.read(np.array([j]), screen.present)[0]
    values = np.unique(column[~np.isnan(column)])
    best = _Tail(0.0, [], values)
    least = MOST_ANSWERS if j in screen.roles.given else 1  # Fewer values may number the sites.
    for cut in range(len(values) - 1, least, -1):
        if float(np.float32(sign * values[cut])) not in _CODES:
            break
        count = screen.counts @ (column >= values[cut])
        if (evidence := _evidence(values[:cut], values[cut:], count, sign)) > best.evidence:
            exact = [float(sign * value) for value in values[cut:]]
            names = [v if v % 1 == 0 else _CODES[float(np.float32(v))] for v in exact]
            best = _Tail(evidence, names, sign * values[:cut])
    return best


def _evidence(rest: np.ndarray, codes: np.ndarray, count: float, sign: int) -> float:
    """That the `codes`, in `count` rows, do not belong above the `rest`."""
    gap, extent, steps = codes[0] - rest[-1], rest[-1] - rest[0], np.diff(rest)
    has_wrong_sign = sign < 0 and rest[-1] <= 0
    if count == 1 and gap < extent:
        return 0.0
    if has_wrong_sign and len(codes) == 1 and min(count, len(rest)) >= _MANY:
        # In one column alone, a −1 in step with the others may be a time before the start.
        return np.inf if gap > steps.min() or steps.min() % 1 else -np.log(_LEVEL)
    if not has_wrong_sign and gap < (extent if codes[-1] < 9 else 0.1 * extent):
        return 0.0
    is_uneven = (steps != 1).any() or (np.diff(codes) != 1).any()
    is_apart = has_wrong_sign and (rest[-1] < 0 or gap > 2 * steps.max())
    if codes[-1] <= 9 and is_uneven and not is_apart:
        return 1e-9  # As in doses of 1, 3 and 9. Only other columns can tell.
    # Near the others, what counts is how thin their tail is already.
    step = steps.min() if has_wrong_sign or gap >= extent else steps[-_MANY:].mean()
    return float(count * np.log(max((round(gap / step) - 1) / len(codes) + 1, 1)))
