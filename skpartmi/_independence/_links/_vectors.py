"""One stratum's columns as features, and those as unit vectors whose products are correlations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
#: Vectors are taken this many numbers at a time, which is 16 MB.
MOST_NUMBERS = 1 << 22
#: A table of more cells is read in single precision, for speed. That moves a probability by 1e-5.
_MOST_DOUBLES = 100_000
#: A regression of squares can fall below zero, so no row is given less of the usual variance.
_LEAST_VARIANCE = 0.2


class Tile(NamedTuple):
    """Both are by feature and row."""

    vectors: np.ndarray
    #: Products of these say how many times the usual variance chance gives a correlation, where
    #: gaps or covariates leave both features wide in the same rows. None if nothing does.
    variances: np.ndarray | None = None


@dataclass(frozen=True)
class RowFeatures:
    """Standardised numbers, or else normal scores and indicators. A sparse table stays sparse."""

    sample: Sample
    values: Any  # By feature and row.
    owner: np.ndarray  # The column of each feature, ascending.
    rarity: np.ndarray  # As in `Encoding`.
    form: str  # Of the regression that frees them of the covariates.

    @classmethod
    def of(cls, sample: Sample, ranks: bool, known: Encoding | None = None) -> "RowFeatures":
        table = sample.table
        rows = slice(None) if table.weights is None else table.weights > 0
        dtype = np.float32 if table.n_rows * sample.columns.count > _MOST_DOUBLES else float
        pieces = []
        by_feature = []
        for positions, values in table.column_chunks():
            values = np.vstack([values[rows], np.zeros(len(positions))])
            owner = positions
            rarity = np.zeros(len(positions))
            if ranks:
                part = Table(table.schema.take(positions), values[:-1], sample.weights)
                is_known = known and len(known.widths) == len(positions)
                encoding = known if known and is_known else Encoding.fit(part)
                values = encoding.encode(values)
                owner = positions[encoding.owner]
                rarity = encoding.rarity
            scores = standardise(values[:-1], sample.weights)[0].apply(values).T
            if table.is_sparse:  # What was zero stays zero.
                pieces.append(csr_array(scores[:, :-1] - scores[:, -1:], dtype=dtype))
            else:
                pieces.append(np.ascontiguousarray(scores[:, :-1], dtype))
            by_feature.append((owner, rarity))
        whole = vstack(pieces, "csr") if table.is_sparse else np.vstack(pieces)
        owner, rarity = map(np.concatenate, zip(*by_feature, strict=True))
        return cls(sample, whole, owner, rarity, sample.curves if ranks else sample.value_curves)

    @cached_property
    def dof(self) -> float:
        sample = self.sample
        rank = sample.design(self.form).rank if sample.covariates else 0
        return max(sample.row_worth * (sample.n_samples - 1 - rank), 1.0)

    def take(self, features: np.ndarray) -> np.ndarray:
        return self.values[features].toarray() if issparse(self.values) else self.values[features]

    def freed(self, values: np.ndarray, form: str | None = None) -> np.ndarray:
        """Anything by feature and row, less what the covariates explain. Gaps stay."""
        sample = self.sample
        if sample.covariates is None:
            return values
        residuals = sample.regress(values.T.astype(float), sample.weights, form or self.form)[1]
        return np.ascontiguousarray(residuals.T, self.values.dtype)

    def unit_vectors(self, values: np.ndarray) -> Tile:
        """Of what `freed` returned."""
        shares = (self.sample.weights / self.sample.n_samples).astype(self.values.dtype)
        roots = np.sqrt(shares)
        variances = None
        presence: Any = np.float32(1)
        if (gaps := np.isnan(values)).any():
            values = np.where(gaps, np.float32(0), values)
            variances = presence = ~gaps / (~gaps @ shares).clip(min=1e-30)[:, None]
        means = (values @ shares)[:, None]
        centred = values - means * presence
        lengths = np.sqrt(np.square(centred) @ shares)[:, None]
        centred /= np.where(lengths > _ROUNDING * np.abs(means), lengths, np.inf)
        if self.sample.covariates:
            squares = np.where(gaps, np.nan, np.square(centred))
            fitted = squares - self.freed(squares, self.sample.curves)
            variances = np.fmax(fitted, _LEAST_VARIANCE * presence)
        centred *= roots
        return Tile(centred, None if variances is None else variances * roots)

    @cached_property
    def vectors(self) -> "ColumnVectors":
        def read(features: np.ndarray) -> Tile:
            return self.unit_vectors(self.freed(self.take(features)))

        length = self.values.shape[1]
        lazy = ColumnVectors(read, length, self.owner, self.rarity, self.dof, self.sample.inflation)
        return lazy if issparse(self.values) else lazy.in_memory()


@dataclass(frozen=True)
class ColumnVectors:
    read: Callable[[np.ndarray], Tile]  # Of these features.
    length: int  # Of a vector.
    owner: np.ndarray  # The column of each feature, ascending.
    rarity: np.ndarray  # As in `Encoding`; zero if the correlations allow for it already.
    dof: float
    inflation: Callable[..., Any] = lambda first, second: 1.0  # As that of `Sample`.
    heads: np.ndarray | None = None  # The column that each feature is for `inflation`, if another.

    @classmethod
    def of_view(cls, view: LinearView) -> "ColumnVectors":
        """From a factorisation of the correlations, whose vectors are no longer than their rank."""
        factor, order, rank, _ = dpstrf(view.correlation, lower=True)
        vectors = np.empty((len(order), rank), np.float32)
        vectors[order - 1] = np.tril(factor)[:, :rank]
        return cls(_reader([Tile(vectors)]), rank, view.owner, np.zeros(len(order)), view.dof)

    def in_memory(self) -> "ColumnVectors":
        tiles = map(self.read, self._pieces(np.arange(len(self.owner))))
        return replace(self, read=_reader([*tiles]))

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
        return self.read(features).vectors

    def names(self, features: np.ndarray) -> np.ndarray:
        return (self.owner if self.heads is None else self.heads)[features]

    def by_column(self) -> np.ndarray:
        """Vectors with the inner products of the columns' first features, and no longer."""
        vectors = self.vectors(np.cumsum(self.widths) - self.widths)
        return (
            vectors if self.length <= len(vectors) else np.transpose(np.linalg.qr(vectors.T, "r"))
        )

    def leaders(self, groups: list[np.ndarray]) -> "ColumnVectors":
        """Each group of columns as one: its first principal component, as slow as its slowest."""
        features = [*map(self.features, groups)]
        return replace(
            self,
            read=_reader([*map(self._leader, features)]),
            owner=np.arange(len(groups)),
            rarity=np.array([self.rarity[chosen].mean() for chosen in features]),
            heads=np.array([group[np.argmax(self.inflation(group, group))] for group in groups]),
        )

    def _leader(self, features: np.ndarray) -> Tile:
        pieces = self._pieces(features)
        vectors, variances = self.read(pieces[0])
        if len(pieces) == 1:
            leader = leading_components(vectors.astype(float))[1]
        else:
            leader = leading_of_chunks(lambda: map(self.vectors, pieces), self.length)[1]
        mean = None if variances is None else variances.mean(axis=0, keepdims=True)
        return Tile(leader[:, :1].T.astype(vectors.dtype), mean)

    def _pieces(self, features: np.ndarray) -> list[np.ndarray]:
        count = 1 + len(features) * self.length // MOST_NUMBERS
        return np.array_split(features, min(count, len(features)))


def _reader(tiles: list[Tile]) -> Callable[[np.ndarray], Tile]:
    vectors = np.vstack([tile.vectors for tile in tiles])
    if all(tile.variances is None for tile in tiles):
        return lambda features: Tile(vectors[features])
    even = vectors.shape[1] ** -0.5
    variances = np.vstack([np.full_like(v, even) if own is None else own for v, own in tiles])
    return lambda features: Tile(vectors[features], variances[features])
