"""From the strata of a study to one source of correlations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Table, apply_missing_policy
from .._prepared import Matrix, Prepared, Sample
from .._statistics import standardise, thin_columns
from ._categories import as_numbers, place_levels
from ._latent import N_TERMS, normal_scores
from ._sources import MatrixRows, Rows, unit_rows

#: Rows are folded together until their scores fit in so many cells, and they number from so few
#: to so many. Every resample reads them all.
_MOST_CELLS, _LEAST_FOLDED_ROWS, _MOST_ROWS = 1 << 24, 2000, 100_000
#: A residual this much shorter than its column is rounding.
_ROUNDING = 1e-6
#: Under `signed`, a measurement is taken as it is if it correlates this well with its normal
#: scores. A gene that is on in a few samples says more by how far than by its ranks.
_LEAST_LIKENESS = 0.7
#: The worth of a time series' rows is estimated from at most so many columns.
_MOST_SERIES = 500


@dataclass(frozen=True)
class Pooled:
    source: Rows  # Of the columns that vary in any stratum.
    varies: np.ndarray  # By stratum and column.
    counts: list[float]  # What each stratum's rows are worth.
    signs: np.ndarray  # By stratum and column, −1 where it is reversed to agree with the rest.
    level_scores: dict[int, np.ndarray]  # Of each unordered category.
    n_folded: int = 0  # The rows that are left, if they were folded.

    @property
    def informative(self) -> np.ndarray:
        return np.asarray(self.varies.any(axis=0))


def read(prepared: Prepared, is_signed: bool, misfit: float) -> Pooled:
    if prepared.matrices:
        return _read_matrices(prepared.matrices, prepared.signs, misfit)
    samples = [*map(without_blank_rows, prepared.samples)]
    return _read_rows(samples, prepared.signs, is_signed, misfit)


def without_blank_rows(sample: Any) -> Any:
    if isinstance(sample, Matrix):
        return sample
    weights = apply_missing_policy(sample.table, "keep").weights
    is_changed = weights is not sample.table.weights and weights is not None and weights.sum() >= 2
    return sample.with_weights(weights) if is_changed else sample


def _worth(dof: float, misfit: float) -> float:
    return max(1 / (1 / max(dof, 1.0) + misfit**2), 2.0)


def _read_matrices(matrices: list[Matrix], signs: np.ndarray, misfit: float) -> Pooled:
    found = [matrix.correlations() for matrix in matrices]
    varies = np.array([part.moments.informative for part in found])
    kept = np.flatnonzero(varies.any(axis=0))
    dofs = np.array([max(part.dof, 1.0) for part in found])
    shares = dofs / dofs.sum()
    roots = []
    for part, row, share in zip(found, signs * varies, shares, strict=True):
        values, axes = np.linalg.eigh(
            (part.moments.correlation * np.outer(row, row))[kept][:, kept]
        )
        roots.append(axes[:, values > 1e-9] * np.sqrt(share * values[values > 1e-9]))
    ranks = np.array([root.shape[1] for root in roots])
    source = MatrixRows(
        unit_rows(np.hstack(roots, dtype=np.float32)),
        np.repeat(shares / ranks.clip(min=1), ranks),
        np.repeat(np.arange(len(roots)), ranks),
        np.eye(1, N_TERMS).repeat(len(kept), axis=0),
        np.ones(len(kept), np.float32),
        _worth(dofs.sum(), 0.0),
        _worth(dofs.sum(), misfit),
    )
    return Pooled(source, varies, [part.effective_n_samples for part in found], signs, {})


class _Stratum:
    """Turns any columns of one stratum into scores, free of its covariates."""

    def __init__(self, sample: Sample, keeps_values: bool) -> None:
        self.sample = sample
        self.table = sample.table
        self.keeps_values = keeps_values
        weights = sample.table.weights
        self.rows = slice(None) if weights is None or weights.all() else weights > 0
        self.weights = np.ones(sample.table.n_rows) if weights is None else weights[self.rows]
        self.design = sample.covariates and sample.design(sample.curves)

    def scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By column and row, with gaps as NaN; and Mehler's series."""
        weights = self.weights
        scores, series = normal_scores(values, None if np.ptp(weights) == 0 else weights)
        if self.keeps_values:
            standard = standardise(values, weights)[1].T
            likeness = (
                np.nan_to_num(scores)
                * standard
                @ weights
                / (~np.isnan(scores) @ weights).clip(min=1e-300)
            )
            is_kept = likeness > _LEAST_LIKENESS
            scores[is_kept] = np.where(np.isnan(scores[is_kept]), np.nan, standard[is_kept])
        if self.design:
            scores = self.sample.regress(scores.T, weights, self.sample.curves)[1].T
            # What is left of a column that the covariates determine is the misfit of a spline.
            raw = self.sample.regress(values, weights)[1]
            scores *= (np.nansum(np.abs(raw), axis=0) > 0)[:, None]
        return scores, series

    def worth(self) -> tuple[float, float]:
        """The number of independent rows, and the degrees of freedom that they leave."""
        sample = self.sample
        n_samples = float(self.weights.sum())
        residuals = None
        if sample.effective_n_samples == "auto":
            some = thin_columns(sample.columns.count, _MOST_SERIES)
            residuals = self.scores(self.table.dense(some)[self.rows])[0].T
        count = sample.effective_count(n_samples, residuals=residuals)
        rank = self.design.rank if self.design else 0
        return count, (count - 1) * max(1 - rank / (n_samples - 1), 0.0)


def _read_rows(samples: list[Sample], signs: np.ndarray, is_signed: bool, misfit: float) -> Pooled:
    strata = [_Stratum(sample, is_signed) for sample in samples]
    counts, dofs = np.array([stratum.worth() for stratum in strata]).T
    n_columns = samples[0].columns.count
    n_rows = sum(len(stratum.weights) for stratum in strata)
    kept_share = np.clip(_MOST_CELLS / n_columns, _LEAST_FOLDED_ROWS, _MOST_ROWS) / n_rows
    nominal = np.array(samples[0].unordered_columns(), int)
    level_scores, discount = _place_categories(strata, nominal, kept_share)
    pieces = [_Piece(stratum, level_scores, kept_share) for stratum in strata]
    varies = np.array([piece.varies for piece in pieces])
    kept = np.flatnonzero(varies.any(axis=0))
    shares = dofs.clip(min=1e-9) / dofs.clip(min=1e-9).sum()
    series = np.zeros((n_columns, N_TERMS))
    for piece, row, share in zip(pieces, signs, shares, strict=True):
        piece.scores *= (row * np.sqrt(share)).astype(np.float32)[:, None]
        series += share * piece.series * row[:, None] ** np.arange(N_TERMS)
    series /= (shares @ varies).clip(min=1e-300)[:, None]
    scores = pieces[0].scores if len(pieces) == 1 else np.hstack([p.scores for p in pieces])
    row_shares = np.hstack([p.shares * share for p, share in zip(pieces, shares, strict=True)])
    present = None
    if any(piece.is_gap.any() for piece in pieces):
        is_gap = np.hstack([piece.is_gap for piece in pieces])[kept]
        present = unit_rows(~is_gap * np.sqrt(row_shares, dtype=np.float32))
    n_folded = scores.shape[1] * (scores.shape[1] < n_rows)
    # Folding n rows into m adds 1 / m − 1 / n to the variance of a correlation.
    dof = _worth(dofs.sum(), np.sqrt(1 / scores.shape[1] - 1 / n_rows))
    source = Rows(
        unit_rows(scores if len(kept) == n_columns else scores[kept]),
        row_shares,
        np.repeat(np.arange(len(pieces)), [len(piece.shares) for piece in pieces]),
        series[kept],
        discount[kept].astype(np.float32),
        dof,
        _worth(dof, misfit),
        present,
        None if samples[0].memory is None else samples[0].memory[kept],
        samples[0].row_worth,
    )
    return Pooled(source, varies, counts.tolist(), signs, level_scores, n_folded)


def _place_categories(
    strata: list[_Stratum], nominal: np.ndarray, kept_share: float
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The scores of the levels, from some rows of a long table; and each column's discount."""
    n_columns = strata[0].sample.columns.count
    discount = np.ones(n_columns)
    if not len(nominal):
        return {}, discount
    ordered = np.setdiff1d(np.arange(n_columns), nominal)
    ordered = ordered[thin_columns(len(ordered), _MOST_SERIES)] if len(ordered) else ordered
    rows = slice(None, None, max(int(1 / kept_share), 1))
    codes = np.vstack([stratum.table.dense(nominal)[stratum.rows][rows] for stratum in strata])
    others = [
        stratum.scores(stratum.table.dense(ordered)[stratum.rows])[0][:, rows] for stratum in strata
    ]
    weights = np.concatenate([stratum.weights[rows] for stratum in strata])
    table = Table(strata[0].table.take(nominal).schema, codes, weights)
    scores, discount[nominal] = place_levels(table, np.nan_to_num(np.hstack(others)))
    return dict(zip(nominal.tolist(), scores, strict=True)), discount


class _Piece:
    """One stratum's scores, of length 1. A sparse table is never dense whole."""

    def __init__(
        self,
        stratum: _Stratum,
        level_scores: dict[int, np.ndarray],
        kept_share: float,
    ) -> None:
        shares = stratum.weights / stratum.weights.sum()
        fold, self.shares, heads = _folding(shares, kept_share)
        n_columns = stratum.sample.columns.count
        self.scores = np.empty((n_columns, len(self.shares)), np.float32)
        self.series = np.empty((n_columns, N_TERMS))
        self.is_gap = np.zeros(self.scores.shape, bool)
        for positions, values in stratum.table.column_chunks():
            values = values[stratum.rows]
            if placed := [
                column for column in level_scores if positions[0] <= column <= positions[-1]
            ]:
                values = values.copy()
                for column in placed:
                    local = column - positions[0]
                    values[:, local] = as_numbers(values[:, local], level_scores[column])
            scores, self.series[positions] = stratum.scores(values)
            if (is_gap := np.isnan(scores)).any():
                scores[is_gap] = 0.0
                self.is_gap[positions] = is_gap[:, heads]
            self.scores[positions] = fold(scores)
        self.varies = np.einsum("ij,ij->i", self.scores, self.scores) > _ROUNDING**2
        self.scores[~self.varies] = self.series[~self.varies] = 0.0
        unit_rows(self.scores)


def _folding(
    shares: np.ndarray, kept_share: float
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, Any]:
    """Add rows with random signs, which keeps correlations on average.

    Also the shares of the sums, and one row from each.
    """
    roots = np.sqrt(shares)
    n_kept = int(np.ceil(kept_share * len(shares)))
    if n_kept >= len(shares):
        return lambda scores: scores * roots, shares, slice(None)
    rng = np.random.default_rng(0)
    buckets = rng.permutation(len(shares)) % n_kept
    signed = roots * rng.choice([-1, 1], len(shares))
    matrix = csr_array((signed, (buckets, np.arange(len(shares)))))
    heads = np.unique(buckets, return_index=True)[1]
    return lambda scores: (matrix @ scores.T).T, np.bincount(buckets, shares), heads
