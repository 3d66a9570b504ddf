"""A likelihood fitted to a few islands at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import squareform

from ..._base import TooWideError, cached_property, few_threads, quietly, stored
from ..._data import Table
from ..._grouping import Strata
from ..._partitions import members
from ..._prepared import Sample
from ...likelihoods._base import Blocks, Likelihood, Model, Wanted

#: An island has at most this many columns, as it is solved with dense matrices.
MOST_COLUMNS = 400
#: Islands are gathered up to about this many columns, which spreads the cost of a fit.
_BATCH = 200
#: The correlations of all the columns are held as multiples of this, in two bytes each.
_UNIT = 1 / 32767


@stored("islands")
@dataclass(frozen=True)
class IslandBlocks(Blocks):
    """Every island lies in one batch, except that a giant core is spread over several."""

    batches: list[Model]
    columns: list[np.ndarray]  # Of each batch, ascending.
    #: A matrix whose rows' inner products are the correlations, if those are few enough to build.
    #: It is as good as the table,
    vectors: np.ndarray | None = None
    triangle: np.ndarray | None = None  # so the correlations are stored: condensed, in `_UNIT`s.

    @cached_property
    def _correlations(self) -> np.ndarray | None:
        """In `_UNIT`s, with a diagonal of zeros."""
        if self.vectors is None:
            return None if self.triangle is None else squareform(self.triangle)
        result = np.zeros((len(self.vectors),) * 2, np.int16)
        for start in range(0, len(result), _BATCH):
            products = self.vectors[start : start + _BATCH] @ self.vectors[start:].T
            result[start : start + _BATCH, start:] = np.rint(products.clip(-1, 1) / _UNIT)
        result = np.triu(result, 1)
        return result + result.T

    def without_rows(self, wanted: Wanted) -> "IslandBlocks":
        """No batch has tables."""
        whole = self._correlations
        return replace(
            self,
            batches=[model.without_rows(list) for model in self.batches],
            vectors=None,
            triangle=None if whole is None else squareform(whole, checks=False),
        )

    @cached_property
    def batch_of(self) -> np.ndarray:
        lengths = [*map(len, self.columns)]
        return np.repeat(np.arange(len(lengths)), lengths)[np.argsort(np.concatenate(self.columns))]

    def _locate(self, block: np.ndarray) -> tuple[Model, np.ndarray] | None:
        batches = self.batch_of[block]
        if (batches != batches[0]).any():
            return None
        return self.batches[batches[0]], np.searchsorted(self.columns[batches[0]], block)

    def dependence_of(self, columns: np.ndarray, is_weighed: bool) -> np.ndarray:
        if self._correlations is not None:
            correlation = self._correlations[np.ix_(columns, columns)] * _UNIT
            np.fill_diagonal(correlation, 1.0)
            return correlation
        if found := self._locate(columns):
            return found[0].dependence(is_weighed)[np.ix_(found[1], found[1])]
        raise TooWideError(
            f"This needs the dependence of every two of {len(columns):,} columns, which is too "
            "large to build. Fit the columns of the groups that interest you on their own, or use "
            "to_frame() or posterior_.coassignment(sparse=True)."
        )

    def covariates(self, strata: Strata, table: Table) -> np.ndarray:
        """What every batch takes as given in new rows."""
        return strata.covariates(table)

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        """The commonest choice of the largest few blocks."""
        found = filter(None, map(self._locate, sorted(blocks, key=len)[-25:]))
        votes = Counter(model.blocks.best_strength([block]) for model, block in found)
        return votes.most_common(1)[0][0] if votes else self.batches[0].blocks.best_strength([])

    def scale_in_units(self, strength: float) -> np.ndarray | None:
        scales = [model.blocks.scale_in_units(strength) for model in self.batches]
        diagonals = [scale.diagonal() for scale in scales if scale is not None]
        if (self.vectors is None and self.triangle is None) or not diagonals:
            return None
        return np.diag(np.concatenate(diagonals)[np.argsort(np.concatenate(self.columns))])


def fit_batches(
    likelihood: Likelihood, sample: Sample, islands: np.ndarray, vectors: np.ndarray | None
) -> Model:
    """One model of all the columns, made of one for each batch."""
    n_columns = len(islands)
    pieces = [
        piece
        for island in members(islands)
        for piece in ([island] if len(island) <= MOST_COLUMNS else _chop(island))
    ]
    lengths = [*map(len, pieces)]
    batch_of_piece = (np.cumsum(lengths) - 1) * max(n_columns // _BATCH, 1) // n_columns
    batch_of = np.empty(n_columns, int)
    batch_of[np.concatenate(pieces)] = np.repeat(batch_of_piece, lengths)
    columns = [batch for batch in members(batch_of) if len(batch)]
    sample = replace(sample, is_tabulated=False)
    with quietly(), few_threads(sample.table.n_rows, _BATCH):
        models = [likelihood._fit(sample.take(batch)) for batch in columns]
    informative = np.empty(n_columns, bool)
    informative[np.concatenate(columns)] = np.concatenate([model.informative for model in models])
    blocks = IslandBlocks(models, columns, vectors)
    first = models[0]
    return Model(first.name, blocks, informative, first.n_samples, first.effective_n_samples)


def _chop(island: np.ndarray) -> list[np.ndarray]:
    return np.array_split(island, len(island) // _BATCH)
