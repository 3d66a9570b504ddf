"""A wide table as unit vectors, one for each feature, whose inner products are correlations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from .._data import Table
from .._statistics import Design
from ..likelihoods._sample import Sample
from ..likelihoods.mixed._features import Features

#: A residual this much shorter than its column is rounding, in single precision.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Scores:
    """A sparse table stays sparse here, and is centred a few features at a time."""

    values: Any  # By feature and row: finished vectors, or else sparse and unfinished.
    owner: np.ndarray  # The column of each feature.
    rarity: np.ndarray  # As in `Features`.
    presence: np.ndarray  # Scales a feature with gaps, so that chance gives it no more than others.
    roots: np.ndarray  # Of the rows' weights.
    basis: np.ndarray  # Orthonormal, of the mean and the covariates.

    @classmethod
    def of(cls, sample: Sample, ranks: bool) -> "Scores":
        table = sample.table
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        rows, roots = weights > 0, np.sqrt(weights[weights > 0])
        basis = _basis(sample.covariates, roots, "ranks" if ranks else "linear")
        pieces, owners, rarities, presences = [], [], [], []
        for positions, values in table.column_chunks():
            zeros, owner, rarity = (
                np.zeros((1, len(positions))),
                positions,
                np.zeros(len(positions)),
            )
            if ranks:
                features = Features.fit(
                    Table(table.schema.take(positions), values, table.weights), 4
                )
                values, owner, rarity = (
                    features.encode(values),
                    positions[features.owner],
                    features.rarity,
                )
                zeros = features.encode(zeros) if table.is_sparse else zeros
            piece, presence = _fill(values[rows], roots**2, zeros if table.is_sparse else None)
            pieces.append(
                csr_array(piece) if table.is_sparse else _finish(piece, presence, roots, basis)
            )
            owners.append(owner)
            rarities.append(rarity)
            presences.append(presence)
        whole = vstack(pieces, "csr") if table.is_sparse else np.vstack(pieces)
        owner, rarity, presence = map(np.concatenate, (owners, rarities, presences))
        return cls(whole, owner, rarity, presence, roots, basis)

    @property
    def n_rows(self) -> int:
        return len(self.roots)

    def __len__(self) -> int:
        return len(self.owner)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        if not issparse(self.values):
            return self.values[features]
        return _finish(
            self.values[features].toarray(), self.presence[features], self.roots, self.basis
        )

    def with_vectors(self, vectors: np.ndarray) -> "Scores":
        """Other finished vectors over the same rows."""
        n = len(vectors)
        return replace(
            self, values=vectors, owner=np.arange(n), rarity=np.zeros(n), presence=np.ones(n)
        )


def _basis(covariates: Table | None, roots: np.ndarray, form: str) -> np.ndarray:
    columns = [np.full((len(roots), 1), 1 / np.linalg.norm(roots))]
    if covariates is not None:
        columns.append(Design.fit(covariates, form).encode(covariates.in_memory()[0]))
    return (np.hstack(columns) * roots[:, None]).astype(np.float32)


def _fill(
    values: np.ndarray, weights: np.ndarray, origin: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """By feature and row, in a range that single precision can hold, with gaps at the mean."""
    gaps, presence = np.isnan(values), np.ones(values.shape[1])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    reach = np.where(high - low > 4e-16 * np.fmax(abs(low), abs(high)), high - low, np.inf)
    values = (values - (low if origin is None else origin)) / reach
    if gaps.any():
        seen = weights @ ~gaps
        values = np.where(gaps, weights @ np.nan_to_num(values) / seen.clip(min=1e-300), values)
        presence = (seen / weights.sum()) ** 0.25
    return np.ascontiguousarray(values.T, np.float32), presence


def _finish(
    values: np.ndarray, presence: np.ndarray, roots: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    values *= roots.astype(np.float32)
    before = np.linalg.norm(values, axis=1)
    values -= values @ basis @ basis.T
    lengths = np.linalg.norm(values, axis=1)
    values *= (presence / np.where(lengths > _ROUNDING * before, lengths, np.inf))[:, None]
    return values
