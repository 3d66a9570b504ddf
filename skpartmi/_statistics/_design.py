"""From covariates to regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from .._base import stored
from .._data import Table
from .._partitions import distinct_rows
from ._ranks import NormalScores

#: A direction of the design, or a residual, this much smaller than the rest is rounding.
ROUNDING = 1e-7
#: A flexible design is used while it leaves this many rows for each term.
_ROWS_PER_TERM = 10
#: Knots and interactions need this many rows each, and number at most so many.
_ROWS_PER_EXTRA, _MOST_EXTRAS, _MOST_KNOTS = 20, 150, 10
#: Knots lie at normal quantiles, spread by this much so that the tails get some.
_KNOT_SPREAD = 1.4
#: How many times the terms of a flexible design each form may have.
_DETAIL = {"linear": 0, "flexible": 1, "fine": 3}
#: The code of a gap, which no number that serves as a code has.
GAP_CODE = -1e308


@stored("design")
@dataclass(frozen=True)
class Design:
    """Centred, orthonormal regressors.

    The category with the most levels gets no regressors, which for subjects would fill a matrix of
    rows by subjects. It is *absorbed*: the other terms are centred within its levels. A gap in a
    number, or a level that `fit` never saw, gets the average effect.
    """

    numeric: np.ndarray  # Positions among the covariates.
    crossed: list[np.ndarray]  # Sets of categorical covariates,
    cells: list[np.ndarray]  # and the combinations of their codes that were seen.
    ranks: NormalScores | None
    degree: int  # Of the polynomial in each number's normal score.
    mean: np.ndarray
    basis: np.ndarray
    knots: Sequence[float] = ()  # At which that polynomial, if cubic, may bend.
    interacts: bool = False  # Whether it differs by level, and numbers multiply each other.
    counts: np.ndarray | None = None  # The weight in each of the last cells, if they are absorbed;
    offsets: np.ndarray | None = None  # and the mean of the centred terms there.

    @classmethod
    def fit(cls, covariates: Table, form: str = "linear") -> "Design":
        """`form` is "linear"; "flexible", with splines and interactions; or "fine", with more."""
        values, weights = covariates.in_memory()
        is_categorical = covariates.schema.is_categorical
        is_varying = is_varying_covariate(values)
        detail = _DETAIL[form]
        room = detail * weights.sum() / _ROWS_PER_TERM
        numeric = np.flatnonzero(~is_categorical & is_varying)
        categorical = np.flatnonzero(is_categorical & is_varying)
        crossed = [*categorical[:, None]]
        if len(categorical) > 1 and len(_cells(values, categorical)) <= room:
            crossed.append(categorical)
        crossed.sort(key=lambda columns: len(_cells(values, columns)))
        cells = [_cells(values, columns) for columns in crossed]
        ranks = NormalScores.fit(covariates.take(numeric)) if detail and len(numeric) else None
        degree = 3 if 0 < 3 * len(numeric) <= room else 1
        draft = cls(numeric, crossed, cells, ranks, degree, np.zeros(0), np.zeros(0))
        if degree == 3:
            draft = draft._enriched(weights.sum(), detail)
        if crossed:
            levels = _find(values, crossed[-1], cells[-1])
            draft = replace(draft, counts=np.bincount(levels, weights))
        return draft._orthonormal(values, weights)

    def _enriched(self, n_samples: float, detail: int) -> "Design":
        """More rows show smaller misfits as dependence, so the design must grow with them."""
        count = len(self.numeric)
        room = detail * min(n_samples / _ROWS_PER_EXTRA, _MOST_EXTRAS)
        n_products = 3 * count * sum(map(len, self.cells)) + 2 * count * (count - 1)
        n_knots = int(min(detail * min(n_samples ** (1 / 3) / 2, _MOST_KNOTS), room / 2 / count))
        knots = _KNOT_SPREAD * ndtri(np.arange(1, n_knots + 1) / (n_knots + 1))
        return replace(self, knots=knots.tolist(), interacts=n_products + n_knots * count <= room)

    def _orthonormal(self, values: np.ndarray, weights: np.ndarray) -> "Design":
        terms = self._terms(values)
        mean = weights @ terms / weights.sum()
        terms -= mean
        roots = np.sqrt(weights)[:, None]
        reach = np.abs(terms * roots).max(axis=0)
        reach = np.where(reach > 1e-14 * np.abs(mean) * roots.max(), reach, np.inf)
        longest = np.linalg.norm(terms * roots / reach, axis=0).max(initial=0)
        offsets = None
        if self.counts is not None:
            levels = self.levels(values)
            offsets = level_means(levels, terms, weights, len(self.counts))
            terms -= offsets[levels]
        _, lengths, directions = np.linalg.svd(terms * roots / reach, full_matrices=False)
        kept = lengths > ROUNDING * longest
        basis = directions[kept].T / lengths[kept] / reach[:, None]
        return replace(self, mean=mean, basis=basis, offsets=offsets)

    @property
    def rank(self) -> int:
        """The degrees of freedom that it takes, beside the mean's."""
        return self.basis.shape[1] + (0 if self.counts is None else len(self.counts) - 1)

    def _terms(self, values: np.ndarray) -> np.ndarray:
        numbers = values[:, self.numeric]
        numbers = self.ranks.encode(numbers) if self.ranks else numbers
        powers = [numbers**power for power in range(1, self.degree + 1)]
        terms = powers + [(numbers - knot).clip(min=0) ** 3 for knot in self.knots]
        for columns, cells in zip(self.crossed, self.cells, strict=True):
            is_absorbed = self.counts is not None and cells is self.cells[-1]
            if is_absorbed and not self.interacts:
                continue
            found = _find(values, columns, cells)[:, None]
            levels = np.where(found >= 0, found == np.arange(len(cells)), np.nan)
            if not is_absorbed:
                terms.append(levels)
            if self.interacts:
                terms += [term[:, None] * levels for power in powers for term in power.T]
        for a, b in combinations(numbers.T if self.interacts else (), 2):
            terms.append(np.column_stack([a * b, a * a * b, a * b * b, (a * b) ** 2]))
        return np.hstack(terms)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """Each row's absorbed level, or −1 for a new one. Without such a category, zeros."""
        if self.counts is None:
            return np.zeros(len(values), np.intp)
        return _find(values, self.crossed[-1], self.cells[-1])

    def encode(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The regressors that are not absorbed."""
        terms = np.nan_to_num(self._terms(values) - self.mean)
        if self.offsets is not None:
            terms -= self.offsets[levels] * (levels >= 0)[:, None]
        return terms @ self.basis


def is_varying_covariate(values: np.ndarray) -> np.ndarray:
    """For each column. A gap counts as a value."""
    gaps = np.isnan(values)
    return ((values != values[0]) & ~(gaps & gaps[0])).any(axis=0)


def level_means(
    levels: np.ndarray, values: np.ndarray, weights: np.ndarray, n_levels: int
) -> np.ndarray:
    """By level and column; zero for a level that has no rows."""
    shares = weights / np.bincount(levels, weights)[levels]
    if n_levels == 1:
        return (shares @ values)[None]
    return csr_array((shares, (levels, np.arange(len(levels)))), (n_levels, len(levels))) @ values


def _codes(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A gap in a category is a level. Adding zero makes −0 and 0 the same bytes."""
    return np.nan_to_num(values[:, columns], nan=GAP_CODE) + 0.0


def _cells(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    codes = _codes(values, columns)
    return codes[distinct_rows(codes)[0]]


def _find(values: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The position of each row's cell, or −1."""
    which = distinct_rows(np.vstack([cells, _codes(values, columns)]))[1]
    positions = np.full(which.max() + 1, -1)
    positions[which[: len(cells)]] = np.arange(len(cells))
    return positions[which[len(cells) :]]
