"""A likelihood fitted to a few islands at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import few_threads, quietly, stored
from .._partitions import Columns, members
from ..likelihoods._base import Blocks, Likelihood, Model, Shared
from ..likelihoods._sample import Sample
from ._carve import MOST_COLUMNS

#: Islands are gathered up to about this many columns, which spreads the cost of a fit.
_BATCH = 200


@stored("islands")
@dataclass(frozen=True)
class IslandBlocks(Blocks):
    """Every island lies in one batch, except that a giant core is spread over several."""

    batches: list[Model]
    columns: list[np.ndarray]  # Of each batch, ascending.
    shared: Shared | None = None
    #: A matrix whose rows' inner products are the correlations, if those are few enough to build.
    vectors: np.ndarray | None = None

    @cached_property
    def batch_of(self) -> np.ndarray:
        lengths = [*map(len, self.columns)]
        return np.repeat(np.arange(len(lengths)), lengths)[np.argsort(np.concatenate(self.columns))]

    def _locate(self, block: np.ndarray) -> tuple[Model, np.ndarray] | None:
        batches = self.batch_of[block]
        if (batches != batches[0]).any():
            return None
        return self.batches[batches[0]], np.searchsorted(self.columns[batches[0]], block)

    def dependence(self) -> np.ndarray:
        if self.vectors is None:
            raise ValueError(
                f"This needs the dependence of every two of {len(self.batch_of):,} columns, which "
                "is too large to build. Fit the columns of the groups that interest you on their "
                "own, or use to_frame() or posterior_.coassignment(sparse=True)."
            )
        correlation = (self.vectors @ self.vectors.T).astype(float).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def describe(self, columns: Columns) -> list[str]:
        if self.shared is None:
            return []
        return [f"Groups are independent given {self.shared.weights.shape[1]} common factors."]

    def pooling_weights(self, block: np.ndarray) -> np.ndarray | None:
        found = self._locate(block)
        return found[0].pooling_weights(found[1]) if found else None

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        """The commonest choice of the largest few blocks."""
        found = filter(None, map(self._locate, sorted(blocks, key=len)[-25:]))
        votes = Counter(model.blocks.best_strength([block]) for model, block in found)
        return votes.most_common(1)[0][0] if votes else self.batches[0].blocks.best_strength([])

    def scale_in_units(self, strength: float) -> np.ndarray | None:
        scales = [model.blocks.scale_in_units(strength) for model in self.batches]
        diagonals = [scale.diagonal() for scale in scales if scale is not None]
        if self.vectors is None or not diagonals:
            return None
        return np.diag(np.concatenate(diagonals)[np.argsort(np.concatenate(self.columns))])


def fit_batches(
    likelihood: Likelihood, sample: Sample, islands: np.ndarray, report: Callable[[float], None]
) -> tuple[list[Model], list[np.ndarray]]:
    """The models of the batches, and their columns."""
    pieces = [
        piece
        for island in members(islands)
        for piece in ([island] if len(island) <= MOST_COLUMNS else _chop(island))
    ]
    ends = np.cumsum([*map(len, pieces)])
    batch_of_piece = (ends - 1) * max(len(islands) // _BATCH, 1) // len(islands)
    batch_of = np.empty(len(islands), int)
    batch_of[np.concatenate(pieces)] = np.repeat(batch_of_piece, np.diff(ends, prepend=0))
    columns, models = [own for own in members(batch_of) if len(own)], []
    with quietly(), few_threads(sample.table.n_rows, _BATCH):
        for own in columns:
            models.append(likelihood._fit(sample.take(own)))
            report(len(models) / len(columns))
    return models, columns


def _chop(island: np.ndarray) -> list[np.ndarray]:
    return np.array_split(island, len(island) // _BATCH)
