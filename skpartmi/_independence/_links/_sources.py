"""Where the graph's links come from: correlations, innovations, spans, bins and parity.

Which of them are read depends on the data and the likelihood, and never on the sampler. Each
search stops once all the columns are connected.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base import quietly
from ..._data import Schema, Table
from ..._grouping import Links, Source
from ..._prepared import Sample, count_as_series
from ..._progress import Progress
from ..._statistics import (
    MOST_PARITY_LEVELS,
    PARITY_ROWS,
    innovations,
    most_parity_columns,
    parity_sets,
    thin_rows,
    without_empty_rows,
)
from ...likelihoods._either import stratum_bias
from ...likelihoods.mixed._likelihood import MixedBlocks
from .._task import Fits, Task
from ._copies import copy_links
from ._curves import add_curves
from ._graph import LinkGraph, View
from ._spans import span_links
from ._units import MOST_SCORED
from ._vectors import ColumnVectors, RowFeatures

#: Anything but correlations is read from at most so many rows, which show all that is not tiny.
_MOST_ROWS = 100_000
#: Innovations are taken of series of at least so many rows, and from at most so many.
_LEAST_SERIES, _MOST_SERIES = 30, 10_000


class _Reader:
    """The strata of one view, each read only once and only if that is asked for."""

    def __init__(self, fits: Fits, cost: float) -> None:
        self.fits = fits
        self.cost = cost
        self._features: dict[int, RowFeatures] = {}

    def correlations(self, is_thorough: bool = True) -> View:
        """A likelihood's own were made positive definite, which weakens them all.

        That is slight in a tall table, whose rows are then not read again.
        """
        samples = self.fits.samples
        has_few_rows = all(isinstance(s, Sample) and s.table.n_rows <= _MOST_ROWS for s in samples)
        if self.fits.is_wide or (is_thorough and has_few_rows):
            strata = [self.features(k).vectors for k in range(len(samples))]
        else:
            strata = [ColumnVectors.of_view(m.blocks.linear_view()) for m in self.fits.models]
        return View(strata, self.cost)

    def features(self, index: int) -> RowFeatures:
        if index not in self._features:
            sample = self.fits.samples[index]
            blocks = None if self.fits.is_wide else self.fits.models[index].blocks
            known = blocks.features if isinstance(blocks, MixedBlocks) else None
            sample = sample.with_weights(without_empty_rows(sample.table).weights)
            if not self.fits.is_wide:
                sample = _thinned(sample)
            ranks = self.fits.likelihood._uses_ranks
            self._features[index] = RowFeatures.of(sample, ranks, known)
        return self._features[index]

    def ample(self) -> list[RowFeatures]:
        """Of the strata that have the rows to show more than correlations."""
        return [self.features(k) for k, own in enumerate(self.fits.samples) if own.is_tabulated]

    def series(self) -> Iterator[ColumnVectors]:
        """A time series' innovations are worth far more independent rows than the series itself."""
        for index, sample in enumerate(self.fits.samples):
            if sample.is_serial and sample.table.n_rows >= _LEAST_SERIES:
                yield _innovations(self.features(index))


def build_graph(task: Task, is_thorough: bool) -> LinkGraph:
    """Unless `is_thorough`, only correlations are read, as by a likelihood that sees no more."""
    fits = task.fits
    readers = [_Reader(fits, np.log(2) if fits.apart else 0.0)]
    if fits.apart:
        bias = 2 * np.log(2) * stratum_bias(fits.apart.samples)
        readers.append(_Reader(fits.apart, np.log(2) + bias))
    shares = [0.0]
    with (
        Progress(fits.is_wide and task.params["verbose"] > 0) as progress,
        progress.following(lambda: shares[-1], "comparing columns"),
    ):
        graph = LinkGraph(readers[0].correlations(is_thorough), shares.append)
    searches = [(_read_correlations, reader) for reader in readers[1:]]
    if is_thorough:
        searches.append((_read_spans, readers[0]))
    if is_thorough and isinstance(fits.samples[0], Sample):
        kinds = _read_innovations, _read_copies, _read_curves, _read_parity
        searches += [(search, reader) for search in kinds for reader in readers]
    with quietly():
        for search, reader in searches:
            if graph.n_components > 1:
                search(graph, reader)
    return graph


def _read_correlations(graph: LinkGraph, reader: _Reader) -> None:
    graph.add_view(reader.correlations())


def _read_spans(graph: LinkGraph, reader: _Reader) -> None:
    """The block score reads only some columns of a large group."""
    is_large = np.bincount(graph.components) > MOST_SCORED
    graph.add(span_links(graph, is_large, ~is_large))


def _read_innovations(graph: LinkGraph, reader: _Reader) -> None:
    if strata := [*reader.series()]:
        graph.add_view(View(strata, reader.cost, Source.INNOVATIONS))


def _read_copies(graph: LinkGraph, reader: _Reader) -> None:
    """Chance is reckoned for rows that are all alike beforehand."""
    sample, *more = reader.fits.samples
    if not (more or sample.covariates or sample.is_serial) and reader.fits.likelihood._uses_ranks:
        graph.add(copy_links(sample))


def _read_curves(graph: LinkGraph, reader: _Reader) -> None:
    if (strata := reader.ample()) and (n_left := add_curves(graph, strata, reader.cost)):
        graph.unexamined.append(
            "Waves, shared rare values and some curves were not looked for among "
            f"{n_left:,} of the columns, as that would take too long."
        )


def _read_parity(graph: LinkGraph, reader: _Reader) -> None:
    """Columns of few values go first, and of those the ones that nothing else links."""
    strata = [features.sample for features in reader.ample()]
    sizes = np.bincount(graph.components)[graph.components]
    n_left = 0
    for sample in strata:
        table = sample.table
        chunks = thin_rows(table, PARITY_ROWS).column_chunks()
        n_values = np.concatenate([_n_values(values) for _, values in chunks])
        if not (is_few := (n_values > 1) & (n_values <= MOST_PARITY_LEVELS)).any():
            continue
        order = np.lexsort([sizes, ~is_few])
        worth = sample.row_worth / sample.inflation(*[np.arange(len(order))] * 2)
        share = 1 / len(strata)
        free = partial(_residuals, sample) if sample.covariates else None
        sets = parity_sets(table, order, worth, graph.components, is_few.sum(), share, free)
        first, second = np.reshape([(own[0], j) for own in sets for j in own[1:]], (-1, 2)).T
        graph.add(Links.of(first, second, np.full(len(first), np.inf), Source.PARITY, True))
        n_left = max(n_left, is_few.sum() - most_parity_columns(4, table.n_rows, share))
    if n_left:
        graph.unexamined.append(
            f"Not every parity was looked for in {n_left:,} of the columns that have few values, "
            "as that would take too long."
        )


def _residuals(sample: Sample, values: np.ndarray) -> np.ndarray:
    return sample.regress(values, sample.weights, sample.curves)[1]


def _n_values(values: np.ndarray) -> np.ndarray:
    return 1 + (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0)


def _thinned(sample: Sample) -> Sample:
    """Fewer rows might not carry the regression on covariates."""
    if sample.covariates or (part := sample.thinned(_MOST_ROWS)).table is sample.table:
        return sample
    return replace(part, effective_n_samples=sample.row_worth * part.n_samples)


def _innovations(features: RowFeatures) -> ColumnVectors:
    firsts = np.unique(features.owner, return_index=True)[1]
    scores = features.freed(features.take(firsts))[:, :_MOST_SERIES].T.astype(float)
    scores[:, features.sample.unordered_columns()] = 0.0
    values = innovations(scores)
    if np.count_nonzero(~np.isnan(values).all(axis=1)) < _LEAST_SERIES / 2:
        values = np.zeros_like(values)  # Gaps left too little.
    sample = count_as_series(Sample(Table(Schema(None, [None] * len(firsts)), values)))
    return RowFeatures.of(sample, ranks=True).vectors
