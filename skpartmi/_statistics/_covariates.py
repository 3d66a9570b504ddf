"""Regression on covariates, whose coefficients have flat priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from .._base import stored
from .._data import Roles, Table
from .._partitions import distinct_rows
from ._ranks import NormalScores

#: A direction of the design, or a residual, this much smaller than the rest is rounding.
_ROUNDING = 1e-7
#: In a covariance matrix, so is a variance below this share of the whole.
_ROUNDING_OF_VARIANCE = 1e-10
#: A flexible design is used while it leaves this many rows for each term.
_ROWS_PER_TERM = 10
#: Knots and interactions need this many rows each, and number at most so many.
_ROWS_PER_EXTRA, _MOST_EXTRAS, _MOST_KNOTS = 20, 150, 10
#: Knots lie at normal quantiles, spread by this much so that the tails get some.
_KNOT_SPREAD = 1.4
#: Reweighting steps of a robust fit, and the degrees of freedom of the t errors that it assumes.
_ROBUST_STEPS, _ROBUST_DF = 15, 3.0


@stored("design")
@dataclass(frozen=True)
class Design:
    """From covariates to centred, orthonormal regressors.

    A gap in a number, or a level that `fit` never saw, gets the average effect.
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

    @classmethod
    def fit(cls, covariates: Table, form: str = "linear") -> "Design":
        """`form` is "linear", "ranks", or "flexible": splines, with interactions."""
        values, weights = covariates.in_memory()
        is_categorical = covariates.schema.is_categorical
        room = weights.sum() / _ROWS_PER_TERM
        numeric = np.flatnonzero(~is_categorical)
        categorical = np.flatnonzero(is_categorical)
        crossed = [*categorical[:, None]]
        if form == "flexible" and len(categorical) > 1 and len(_cells(values, categorical)) <= room:
            crossed.append(categorical)
        cells = [_cells(values, columns) for columns in crossed]
        ranks = None
        if form != "linear" and len(numeric):
            ranks = NormalScores.fit(covariates.take(numeric))
        degree = 3 if form == "flexible" and 3 * len(numeric) <= room else 1
        draft = cls(numeric, crossed, cells, ranks, degree, np.zeros(0), np.zeros(0))
        draft = draft._enriched(weights.sum()) if degree == 3 else draft
        terms = draft._terms(values)
        mean = np.average(terms, axis=0, weights=weights)
        terms = (terms - mean) * np.sqrt(weights)[:, None]
        reach = np.abs(terms).max(axis=0)
        reach = np.where(reach > 1e-14 * np.abs(mean) * np.sqrt(weights.max()), reach, np.inf)
        _, lengths, directions = np.linalg.svd(terms / reach, full_matrices=False)
        kept = lengths > _ROUNDING * lengths.max()
        basis = directions[kept].T / lengths[kept] / reach[:, None]
        return replace(draft, mean=mean, basis=basis)

    def _enriched(self, n_samples: float) -> "Design":
        """More rows show smaller misfits as dependence, so the design must grow with them."""
        count = len(self.numeric)
        room = min(n_samples / _ROWS_PER_EXTRA, _MOST_EXTRAS)
        n_products = 3 * count * sum(map(len, self.cells)) + 2 * count * (count - 1)
        n_knots = int(min(n_samples ** (1 / 3) / 2, _MOST_KNOTS, room / 2 / max(count, 1)))
        knots = _KNOT_SPREAD * ndtri(np.arange(1, n_knots + 1) / (n_knots + 1))
        return replace(self, knots=knots.tolist(), interacts=n_products + n_knots * count <= room)

    def _terms(self, values: np.ndarray) -> np.ndarray:
        numbers = values[:, self.numeric]
        numbers = self.ranks.encode(numbers) if self.ranks else numbers
        powers = [numbers**power for power in range(1, self.degree + 1)]
        terms = powers + [(numbers - knot).clip(min=0) ** 3 for knot in self.knots]
        for columns, cells in zip(self.crossed, self.cells, strict=True):
            matches = (_codes(values, columns)[:, None] == cells).all(axis=2)
            terms.append(np.where(matches.any(axis=1, keepdims=True), matches, np.nan))
            if self.interacts:
                levels = terms[-1]
                terms += [term[:, None] * levels for power in powers for term in power.T]
        for a, b in combinations(numbers.T if self.interacts else (), 2):
            terms.append(np.column_stack([a * b, a * a * b, a * b * b, (a * b) ** 2]))
        return np.hstack(terms)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._terms(values) - self.mean) @ self.basis


def _codes(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A gap in a category is a level."""
    return np.nan_to_num(values[:, columns], nan=-2).astype(np.int64)


def _cells(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    codes = _codes(values, columns)
    return codes[distinct_rows(codes)[0]]


@stored("regression")
@dataclass(frozen=True)
class Regression:
    """Each column's regression on a design, fitted to the rows where the column is present."""

    design: Design
    intercepts: np.ndarray
    slopes: np.ndarray  # By regressor and column.
    n_samples: float

    @classmethod
    def fit(
        cls,
        design: Design,
        covariates: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
        robust: bool = False,
    ) -> "Regression":
        regressors = np.column_stack([np.ones(len(values)), design.encode(covariates)])
        if weights.sum() < regressors.shape[1] + 1 - 1e-9:
            raise ValueError(
                f"given makes at least {regressors.shape[1] - 1} regressors, which leave nothing "
                f"of n_samples = {weights.sum():g} rows to explain. Give fewer covariates, or "
                "merge their rare levels."
            )
        gaps = np.isnan(values)
        origin = np.nan_to_num(np.fmin.reduce(values) / 2 + np.fmax.reduce(values) / 2)
        centred = np.where(gaps, 0.0, values - origin)
        solution = _solve(regressors, centred, weights)
        for j in range(values.shape[1]) if robust else np.flatnonzero(gaps.any(axis=0)):
            seen = ~gaps[:, j]
            solve = _solve_robustly if robust else _solve
            solution[:, j] = solve(regressors[seen], centred[seen, j], weights[seen])
        return cls(design, origin + solution[0], solution[1:], float(weights.sum()))

    @classmethod
    def of_matrix(
        cls,
        correlation: np.ndarray,
        root: np.ndarray,
        centre: np.ndarray,
        n_samples: float,
        roles: Roles,
    ) -> tuple["Regression", np.ndarray, np.ndarray]:
        """From the moments of all the columns; with the residuals' correlations and spreads."""
        modelled = roles.modelled
        given = roles.given[root[roles.given] > 0]
        values, vectors = np.linalg.eigh(correlation[np.ix_(given, given)])
        is_kept = values > _ROUNDING_OF_VARIANCE
        whitener = vectors[:, is_kept] / np.sqrt(values[is_kept])
        if n_samples < whitener.shape[1] + 2:
            raise ValueError(
                f"given has too many covariates for n_samples = {n_samples:g}. Give fewer."
            )
        loadings = whitener.T @ correlation[np.ix_(given, modelled)]
        residual = correlation[np.ix_(modelled, modelled)] - loadings.T @ loadings
        left = np.sqrt(residual.diagonal() * (residual.diagonal() > _ROUNDING_OF_VARIANCE))
        scale = np.divide(1, left, out=np.zeros(len(modelled)), where=left > 0)
        residual = (residual * scale * scale[:, None]).clip(-1, 1)
        np.fill_diagonal(residual, 1.0)
        basis = np.zeros((len(roles.given), len(loadings)))
        basis[np.isin(roles.given, given)] = whitener / root[given, None] / np.sqrt(n_samples - 1)
        design = Design(np.arange(len(roles.given)), [], [], None, 1, centre[roles.given], basis)
        slopes = loadings * root[modelled] * np.sqrt(n_samples - 1)
        return cls(design, centre[modelled], slopes, n_samples), residual, root[modelled] * left

    @property
    def rank(self) -> int:
        return len(self.slopes)

    def effects(self, covariates: np.ndarray) -> np.ndarray:
        """What the covariates add to each column's mean."""
        return self.design.encode(covariates) @ self.slopes

    def predict(self, covariates: np.ndarray) -> np.ndarray:
        return self.intercepts + self.effects(covariates)

    def residuals(self, covariates: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of the fitted rows. A column that the covariates determine becomes exactly zero."""
        residuals = values - self.intercepts - self.effects(covariates)
        reach = np.fmax.reduce(values) - np.fmin.reduce(values)
        return residuals * ((np.fmax.reduce(np.abs(residuals)) > _ROUNDING * reach) & (reach > 0))

    def inflation(self, covariates: np.ndarray) -> np.ndarray:
        """How much wider each new row's residual is, since the slopes are uncertain."""
        leverage = np.square(self.design.encode(covariates)).sum(axis=1)
        return np.sqrt(1 + leverage / (1 + 1 / self.n_samples))


def _solve(regressors: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(regressors * np.sqrt(weights)[:, None], 1e-10) * np.sqrt(weights) @ values


def _solve_robustly(regressors: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Least squares would pass an outlier's error, along the covariates, to every other row."""
    trust = np.ones(len(values))
    for _ in range(_ROBUST_STEPS):
        solution = _solve(regressors, values, weights * trust)
        residuals = values - regressors @ solution
        residuals /= np.abs(residuals).max(initial=0) or 1.0
        variance = (weights * trust) @ residuals**2 / ((weights @ trust) or 1.0)
        trust = 1 / (1 + residuals**2 / (_ROBUST_DF * variance or 1.0))
    return solution
