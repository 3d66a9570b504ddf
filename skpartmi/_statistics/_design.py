"""From covariates to regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations, pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr
from scipy.special import ndtri

from .._base import stored
from .._data import Table
from .._partitions import components, distinct_rows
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
#: A category with more levels is absorbed even if it is not the largest.
_MOST_DENSE = 30
#: The code of a gap, which no number that serves as a code has.
GAP_CODE = -1e308


@stored("design")
@dataclass(frozen=True)
class Design:
    """Centred, orthonormal regressors.

    Categories with many levels get no regressors, which for subjects would fill a matrix of rows by
    subjects. They are *absorbed*: their effects are taken out of the other terms. A gap in a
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
    counts: np.ndarray | None = None  # The weight in each absorbed cell, if there are any;
    offsets: np.ndarray | None = None  # and its effect on the centred terms.
    n_absorbed: int = 1  # The last so many sets of `crossed`, if there are `counts`.
    n_redundant: int = 1  # The cells whose effects follow from the others' and from the mean.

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
            n_absorbed = max(sum(len(found) > _MOST_DENSE for found in cells), 1)
            draft = replace(draft, counts=np.zeros(0), n_absorbed=n_absorbed)
            levels = draft.levels(values)
            *others, last = (_find(values, *pair) for pair in draft._absorbed)
            # Two categories say the same thing once for each set of cells that they connect.
            n_redundant = 1 + sum(
                components(last.max() + other.max() + 2, last, last.max() + 1 + other).max() + 1
                for other in others
            )
            draft = replace(draft, counts=weights @ levels, n_redundant=int(n_redundant))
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
            offsets = level_effects(levels, terms, weights)
            terms -= levels @ offsets
        _, lengths, directions = np.linalg.svd(
            np.linalg.qr(terms * roots / reach, "r"), full_matrices=False
        )
        kept = lengths > ROUNDING * longest
        basis = directions[kept].T / lengths[kept] / reach[:, None]
        return replace(self, mean=mean, basis=basis, offsets=offsets)

    @property
    def rank(self) -> int:
        """The degrees of freedom that it takes, beside the mean's."""
        return self.basis.shape[1] + (
            0 if self.counts is None else len(self.counts) - self.n_redundant
        )

    @property
    def _absorbed(self) -> list[tuple[np.ndarray, np.ndarray]]:
        sets = [*zip(self.crossed, self.cells, strict=True)]
        return [] if self.counts is None else sets[-self.n_absorbed :]

    @property
    def sets(self) -> list[slice]:
        """The cells of each absorbed category, among the columns of `levels`."""
        ends = np.cumsum([0, *([len(cells) for _, cells in self._absorbed] or [1])])
        return [slice(*pair) for pair in pairwise(ends)]

    def _terms(self, values: np.ndarray) -> np.ndarray:
        numbers = values[:, self.numeric]
        numbers = self.ranks.encode(numbers) if self.ranks else numbers
        powers = [*accumulate([numbers] * self.degree, np.multiply)]
        bends = ((numbers - knot).clip(min=0) for knot in self.knots)
        terms = powers + [bend * bend * bend for bend in bends]
        for columns, cells in zip(self.crossed, self.cells, strict=True):
            is_absorbed = any(cells is other for _, other in self._absorbed)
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

    def levels(self, values: np.ndarray) -> csr_array:
        """Indicators of the absorbed cells, with none for a new one. Or else a column of ones."""
        found = [_find(values, *pair) for pair in self._absorbed] or [np.zeros(len(values), int)]
        cells = np.column_stack([k + part.start for k, part in zip(found, self.sets, strict=True)])
        is_known = np.column_stack(found) >= 0
        starts = np.append(0, np.cumsum(is_known.sum(axis=1)))
        shape = len(values), self.sets[-1].stop
        return csr_array((np.ones(starts[-1]), cells[is_known], starts), shape)

    def encode(self, values: np.ndarray, levels: csr_array) -> np.ndarray:
        """The regressors that are not absorbed."""
        terms = np.nan_to_num(self._terms(values) - self.mean)
        if self.offsets is not None:
            terms -= levels @ self.offsets
        return terms @ self.basis


def is_varying_covariate(values: np.ndarray) -> np.ndarray:
    """For each column. A gap counts as a value."""
    gaps = np.isnan(values)
    return ((values != values[0]) & ~(gaps & gaps[0])).any(axis=0)


def level_effects(levels: csr_array, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By indicator and column, the least-squares coefficients; zero for a level with no rows."""
    counts = weights @ levels
    scales = 1 / np.sqrt(np.where(counts > 0, counts, np.inf))
    if levels.nnz <= len(values):  # One category, whose effects are its levels' means.
        return np.square(scales)[:, None] * (levels.T @ (values * weights[:, None]))
    roots = np.sqrt(weights)
    design = csr_array(levels * roots[:, None] * scales)
    found = [lsqr(design, roots * column, atol=1e-12, btol=1e-12)[0] for column in values.T]
    return np.reshape(found, (-1, len(scales))).T * scales[:, None]


def level_means(
    levels: np.ndarray, values: np.ndarray, weights: np.ndarray, n_levels: int
) -> np.ndarray:
    """By level and column; zero for a level that has no rows."""
    rows = np.arange(len(levels))
    indicators = csr_array((np.ones(len(rows)), (rows, levels)), (len(rows), n_levels))
    return level_effects(indicators, values, weights)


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
