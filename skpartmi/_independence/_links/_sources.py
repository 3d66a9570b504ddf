"""Where the graph's links come from: correlations, innovations, levels, tables and parity.

Which of them are read depends on the data and the likelihood, and never on the sampler.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import quietly
from ..._data import Schema, Table
from ..._grouping import Links, Source
from ..._prepared import Sample, count_as_series
from ..._progress import Progress
from ..._statistics import (
    MOST_PARITY_LEVELS,
    NormalScores,
    PairTables,
    innovations,
    parity_sets,
    without_empty_rows,
)
from ...likelihoods import Mixed
from ...likelihoods._base import Model
from ...likelihoods.mixed._likelihood import MixedBlocks
from .._task import Task
from ._graph import LinkGraph
from ._levels import level_evidence, unseen_categories
from ._scores import Scores

#: Up to so many columns, the fitted likelihood holds all the correlations already.
MOST_FITTED_WHOLE = 1000
#: The most pairs, times the strata, that are all tabulated. A million take about 0.3 s.
_MOST_PAIRS = 1000**2
#: A wider table's lone columns are screened for curves, up to so many and so many numbers in all.
#: That takes about 0.3 s. Only the most suspect few are then tabulated.
_MOST_SCREENED, _MOST_SCREENED_NUMBERS, _MOST_SUSPECTS = 5000, 1 << 25, 100
#: Finer tables would be too sparse to show more.
_MOST_BINS = 8
#: Among so few units the engines try every set, so parity needs no search of its own.
_FEW_UNITS = 12
#: Among more columns than this, sets of four are looked for only in those that have no link.
_MOST_FOR_FOUR = 40
#: Innovations are taken of series of at least so many rows, and from at most so many.
_LEAST_SERIES, _MOST_SERIES = 30, 10_000


def build_graph(task: Task, is_thorough: bool) -> LinkGraph:
    """Unless `is_thorough`, only correlations are read, as by a likelihood that sees no more."""
    graph = _of_one_view(task, is_thorough)
    if (apart := task.fits.apart) and graph.n_cores > 1:
        with quietly():
            other = _of_one_view(replace(task, fits=apart), is_thorough)
        graph.add(other.links.where(other.links.crosses(graph.cores)))
        graph.curved += other.curved
    return graph


def _of_one_view(task: Task, is_thorough: bool) -> LinkGraph:
    samples = [sample for sample in task.samples if isinstance(sample, Sample)]
    is_wide = bool(samples) and samples[0].columns.count > MOST_FITTED_WHOLE
    if is_wide:
        ranks = task.likelihood._uses_ranks
        strata = [Scores.of_rows(sample, ranks) for sample in samples]
    else:
        strata = [Scores.of_view(model.blocks.linear_view()) for model in task.models]
    known = _links_of_innovations(samples if is_thorough else [], is_wide)
    with Progress(is_wide and task.params["verbose"] > 0) as progress:
        shares = [0.0]
        with progress.following(lambda: shares[-1], "comparing columns"):
            graph = LinkGraph(strata, known, shares.append)
    if is_thorough and samples and graph.n_cores > 1:
        _read_levels(graph, samples)
    # Residuals of discrete or unevenly spread columns still hold their covariates.
    if is_thorough and samples and samples[0].covariates is None and graph.n_cores > 1:
        tables = [without_empty_rows(sample.table) for sample in samples]
        if is_wide:
            worths = [sample.row_worth for sample in samples]
        else:
            worths = [model.row_worth for model in task.models]
        n_bins: Any = getattr(task.likelihood, "n_bins", task.params["n_bins"])
        if len(columns := _columns_to_tabulate(graph, is_wide)) > 1:
            counted = [
                PairTables.count(table, columns, worth, min(n_bins, _MOST_BINS))
                for table, worth in zip(tables, worths, strict=True)
            ]
            graph.add_tables(counted, columns)
        if isinstance(task.likelihood, Mixed) and not is_wide:
            for table, model in zip(tables, task.models, strict=True):
                _read_parity(graph, table, model)
    return graph


def _columns_to_tabulate(graph: LinkGraph, is_wide: bool) -> np.ndarray:
    lone = graph.lone_columns
    if not is_wide:
        choices = np.arange(graph.n_columns), lone, lone[:0]
        return next(some for some in choices if len(graph.strata) * len(some) ** 2 <= _MOST_PAIRS)
    n_numbers = len(lone) * sum(scores.length for scores in graph.strata)
    if not 1 < len(lone) <= _MOST_SCREENED or n_numbers > _MOST_SCREENED_NUMBERS:
        return lone[:0]
    suspects = graph.curved_suspects(lone).strongest_first()
    return np.union1d(suspects.first[:_MOST_SUSPECTS], suspects.second[:_MOST_SUSPECTS])


def _read_levels(graph: LinkGraph, samples: Sequence[Sample]) -> None:
    pairs = zip(samples, graph.strata, strict=True)
    columns = sorted(
        {j for sample, scores in pairs for j in unseen_categories(sample.table, scores)}
    )
    if not columns:
        return
    strata = graph.strata
    if strata[0].roots is None:  # They came from correlations, which hold no rows.
        strata = [
            replace(Scores.of_rows(sample, ranks=True), dof=scores.dof)
            for sample, scores in zip(samples, strata, strict=True)
        ]
    for column in columns:
        evidence = level_evidence([sample.table for sample in samples], strata, column)
        others = np.flatnonzero((evidence > 0) & (graph.cores != graph.cores[column]))
        graph.add(Links.of(np.full(len(others), column), others, evidence[others], Source.TABLE))


def _read_parity(graph: LinkGraph, table: Table, model: Model) -> None:
    """A few lone columns need no search, but the engines cannot tabulate a column's whole core."""
    if graph.n_cores < 2 or graph.n_cores == graph.n_columns <= _FEW_UNITS:
        return
    assert isinstance(model.blocks, MixedBlocks)
    bins = model.blocks.features.bins
    columns = np.flatnonzero(bins.is_discrete & (bins.sizes <= MOST_PARITY_LEVELS))
    lone = np.intersect1d(columns, graph.lone_columns)
    if len(columns) <= _MOST_FOR_FOUR or len(lone) == len(columns):
        sets = parity_sets(table, columns, model.row_worth, graph.cores)
    else:
        sets = parity_sets(table, columns, model.row_worth, graph.cores, most=3)
        sets += parity_sets(table, lone, model.row_worth)
    first, second = np.reshape([(tied[0], j) for tied in sets for j in tied[1:]], (-1, 2)).T
    graph.add(Links.of(first, second, np.full(len(first), np.inf), Source.PARITY, True))


def _links_of_innovations(samples: Sequence[Sample], is_wide: bool) -> Links:
    """A time series' innovations are worth far more independent rows than the series itself."""
    series = [
        _innovations(sample)
        for sample in samples
        if sample.is_serial and sample.table.n_rows >= _LEAST_SERIES
    ]
    if not series:
        return Links.join([])
    if is_wide:
        strata = [Scores.of_rows(sample, ranks=True) for sample in series]
    else:
        strata = [Scores.of_view(Mixed()._fit(sample).blocks.linear_view()) for sample in series]
    links = LinkGraph(strata, Links.join([]), lambda share: None).links
    links = links.where(links.is_plain)
    return replace(links, source=np.full_like(links.source, Source.INNOVATIONS))


def _innovations(sample: Sample) -> Sample:
    values, weights = sample.table.in_memory()
    scores = NormalScores.fit(sample.table).encode(values) if sample.needs_ranks else values
    scores[:, sample.unordered_columns()] = 0.0
    scores = sample.regress(scores, weights, sample.curves)[1][:_MOST_SERIES]
    scores /= np.fmax(np.fmax.reduce(np.abs(scores)), 1e-300)
    values = innovations(scores)
    if np.count_nonzero(~np.isnan(values).all(axis=1)) < _LEAST_SERIES / 2:
        values = np.zeros_like(values)  # Gaps left too little.
    table = Table(Schema(None, [None] * scores.shape[1]), values)
    return count_as_series(Sample(table, is_tabulated=False))
