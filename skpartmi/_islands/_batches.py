"""A likelihood fitted to a few islands at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base import cached_property, few_threads, quietly, stored
from .._partitions import Columns, members
from ..likelihoods._base import Blocks, Encoder, Likelihood, Model
from ..likelihoods._sample import Sample

#: An island has at most this many columns, as it is solved with dense matrices.
MOST_COLUMNS = 400
#: Islands are gathered up to about this many columns, which spreads the cost of a fit.
_BATCH = 200


@stored("shared")
@dataclass(frozen=True)
class Shared:
    """The common factors of a factor fit stored in format 2, which its batches take as given."""

    columns: np.ndarray  # Those that the factors are read from.
    encoder: Encoder | None
    centre: np.ndarray
    weights: np.ndarray  # By column and factor.

    def scores(self, values: np.ndarray) -> np.ndarray:
        """From the values of `columns`."""
        values = self.encoder.encode(values) if self.encoder else values
        return np.nan_to_num(values - self.centre) @ self.weights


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

    def dependence_within(self, block: np.ndarray) -> np.ndarray | None:
        """Of these columns alone, or None if no one batch holds them."""
        found = self._locate(block)
        return found[0].dependence()[np.ix_(found[1], found[1])] if found else None

    def describe(self, columns: Columns) -> list[str]:
        if self.shared is None:
            return []
        return [f"Groups are independent given {self.shared.weights.shape[1]} common factors."]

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
    if sample.effective_n_samples == "auto":  # Or else each batch would count for itself.
        sample = replace(sample, effective_n_samples=sample.effective_count(sample.n_samples))
    sample = replace(sample, is_tabulated=False)
    with quietly(), few_threads(sample.table.n_rows, _BATCH):
        models = [likelihood._fit(sample.take(batch)) for batch in columns]
    informative = np.empty(n_columns, bool)
    informative[np.concatenate(columns)] = np.concatenate([model.informative for model in models])
    blocks = IslandBlocks(models, columns, None, vectors)
    first = models[0]
    return Model(first.name, blocks, informative, first.n_samples, first.effective_n_samples)


def _chop(island: np.ndarray) -> list[np.ndarray]:
    return np.array_split(island, len(island) // _BATCH)
