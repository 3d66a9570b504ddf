"""One stratum as unit vectors, one for each feature, whose inner products are correlations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array, issparse, vstack

from ..._base import cached_property
from ..._data import Table
from ..._prepared import Encoding, Sample
from ..._statistics import leading_components, leading_of_chunks, standardise
from ...likelihoods._base import LinearView

#: A residual this much shorter than its column is rounding, in single precision.
_ROUNDING = 1e-4
#: Vectors are taken this many numbers at a time, which is 64 MB.
MOST_NUMBERS = 1 << 24


@dataclass(frozen=True)
class Scores:
    """A sparse table stays sparse here, and is centred a few features at a time."""

    values: Any  # By feature: finished vectors, or else sparse and unfinished.
    owner: np.ndarray  # The column of each feature, ascending.
    rarity: np.ndarray  # As in `Encoding`; zero if the correlations allow for it already.
    dof: float
    # What finishes a sparse feature.
    presence: Any = None  # Scales one with gaps, so that chance gives it no more than others.
    roots: Any = None  # Of the rows' weights.
    basis: Any = None  # Orthonormal matrices that span the mean and the covariates.

    @classmethod
    def of_view(cls, view: LinearView) -> "Scores":
        """From a factorisation of the correlations, whose vectors are no longer than their rank."""
        factor, order, rank, _ = dpstrf(view.correlation, lower=True)
        vectors = np.empty((len(order), rank), np.float32)
        vectors[order - 1] = np.tril(factor)[:, :rank]
        return cls(vectors, view.owner, np.zeros(len(order)), view.dof)

    @classmethod
    def of_rows(cls, sample: Sample, ranks: bool) -> "Scores":
        table = sample.table
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        roots = np.sqrt(weights[weights > 0])
        basis = _basis(sample, roots, sample.curves if ranks else sample.value_curves)
        pieces = []
        by_feature = []
        for positions, values in table.column_chunks():
            zeros = np.zeros((1, len(positions)))
            owner = positions
            rarity = np.zeros(len(positions))
            if ranks:
                features = Encoding.fit(Table(table.schema.take(positions), values, table.weights))
                values = features.encode(values)
                zeros = features.encode(zeros) if table.is_sparse else zeros
                owner = positions[features.owner]
                rarity = features.rarity
            standard, scores = standardise(values, table.weights)
            presence = standard.observed**0.25
            if table.is_sparse:  # What was zero stays zero.
                shifted = np.where(values[weights > 0] == zeros, 0, scores - standard.apply(zeros))
                pieces.append(csr_array(shifted.T.astype(np.float32)))
            else:
                vectors = np.ascontiguousarray(scores.T, np.float32)
                pieces.append(_finish(vectors, presence, roots, basis))
            by_feature.append((owner, rarity, presence))
        owner, rarity, presence = map(np.concatenate, zip(*by_feature, strict=True))
        dof = max(sample.row_worth * (sample.n_samples - sum(b.shape[1] for b in basis)), 1.0)
        whole = vstack(pieces, "csr") if table.is_sparse else np.vstack(pieces)
        return cls(whole, owner, rarity, dof, presence, roots, basis)

    @property
    def length(self) -> int:
        """Of a vector."""
        return self.values.shape[1]

    @cached_property
    def widths(self) -> np.ndarray:
        """Each column's number of features."""
        return np.bincount(self.owner)

    def features(self, columns: np.ndarray) -> np.ndarray:
        """Of ascending columns."""
        if len(self.widths) == len(self.owner):
            return columns
        widths = self.widths[columns]
        offsets = np.searchsorted(self.owner, columns) - (np.cumsum(widths) - widths)
        return np.repeat(offsets, widths) + np.arange(widths.sum())

    def vectors(self, features: np.ndarray) -> np.ndarray:
        if not issparse(self.values):
            return self.values[features]
        dense = self.values[features].toarray()
        return _finish(dense, self.presence[features], self.roots, self.basis)

    def by_column(self) -> np.ndarray:
        """Vectors with the inner products of the columns' first features, and no longer."""
        vectors = self.vectors(np.cumsum(self.widths) - self.widths)
        return (
            vectors if self.length <= len(vectors) else np.transpose(np.linalg.qr(vectors.T, "r"))
        )

    def folded(self, columns: np.ndarray) -> "Scores":
        """These columns' distances from their means, renumbered. It needs the rows."""
        features = self.features(columns)
        distances = np.abs(self.vectors(features)) / self.roots.astype(np.float32)
        vectors = _finish(distances, self.presence[features], self.roots, self.basis)
        owner = np.searchsorted(columns, self.owner[features])
        return replace(self, values=vectors, owner=owner, rarity=self.rarity[features])

    def leaders(self, groups: list[np.ndarray]) -> "Scores":
        """Each group of columns as one: its first principal component."""
        features = [*map(self.features, groups)]
        vectors = np.array([*map(self._leader, features)], np.float32)
        rarity = np.array([self.rarity[chosen].mean() for chosen in features])
        return replace(self, values=vectors, owner=np.arange(len(groups)), rarity=rarity)

    def _leader(self, features: np.ndarray) -> np.ndarray:
        pieces = np.array_split(features, 1 + len(features) * self.length // MOST_NUMBERS)
        if len(pieces) == 1:
            return leading_components(self.vectors(features).astype(float))[1][:, 0]
        return leading_of_chunks(lambda: map(self.vectors, pieces), self.length)[1][:, 0]


def _basis(sample: Sample, roots: np.ndarray, form: str) -> list[Any]:
    mean = (roots / np.linalg.norm(roots))[:, None].astype(np.float32)
    if sample.covariates is None:
        return [mean]
    design = sample.design(form)
    known = sample.known
    levels = design.levels(known)
    regressors = (design.encode(known, levels) * roots[:, None]).astype(np.float32)
    if design.counts is None:
        return [np.hstack([mean, regressors])]
    entries = (roots / np.sqrt(design.counts[levels])).astype(np.float32)
    return [csr_array((entries, (np.arange(len(roots)), levels))), regressors]


def _finish(
    values: np.ndarray, presence: np.ndarray, roots: np.ndarray, basis: list[Any]
) -> np.ndarray:
    values *= roots.astype(np.float32)
    before = np.linalg.norm(values, axis=1)
    for part in basis:
        values -= values @ part @ part.T
    lengths = np.linalg.norm(values, axis=1)
    values *= (presence / np.where(lengths > _ROUNDING * before, lengths, np.inf))[:, None]
    return values
