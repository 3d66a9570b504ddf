"""Links that no correlation shows: a category's effect, a curve, a ring, a wave or a rare value.

Each column is cut into bins, between which another column may differ in its mean or its spread.
Two quick screens find the suspects, whose evidence is then weighed: the correlations of spreads,
and running sums over each column's sorted rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base import cached_property
from ..._grouping import Links, Source
from ..._statistics import standardise
from ._bins import LEAST_ROWS, SortedRows, bin_evidence, runs, surprises
from ._graph import LinkGraph, n_pairs_apart
from ._scan import Side, scan
from ._vectors import MOST_NUMBERS, ColumnVectors, RowFeatures, Tile

#: Running sums cover at most so many rows times pairs of columns, which takes about a second.
MOST_WORK = 4e9
#: Spreads are much quicker. Past this work they too skip the pairs of two columns that look normal,
#: since a strong curve leaves one of its columns far from that.
_MOST_SCANNED = 5e10
#: Sums take this many columns at a time, which stay in the fastest cache.
_SIDE = 256
#: A value is a spike if it is this many times as common as any other. Repeated rows make none.
_SPIKE = 3
#: A regression is trusted to remove all but this share of what covariates do to a bin's mean.
#: Splines leave about that of a step, which enough rows would otherwise make a link.
_MISFIT = 1 / 3
#: A spread is suspect from this share of the evidence that is wanted. Bins may show more.
_SCREEN = 0.8
#: Jarque and Bera's statistic that one normal column in a hundred exceeds.
_NOT_NORMAL = 9.2
#: What the table of a further stratum pays at least, in log evidence.
_STRATUM_COST = 1.0
#: A link is kept from this log Bayes factor on, and if that factor exceeds the number of pairs.
_LEAST_EVIDENCE = 3.0


@dataclass(frozen=True)
class Curves:
    """One stratum's columns, as bins and as what may differ between bins."""

    features: RowFeatures

    @cached_property
    def firsts(self) -> np.ndarray:
        """Each column's first feature."""
        return np.unique(self.features.owner, return_index=True)[1]

    @cached_property
    def is_nominal(self) -> np.ndarray:
        return np.isin(np.arange(len(self.firsts)), self.features.sample.unordered_columns())

    @cached_property
    def shares(self) -> np.ndarray:
        return self.features.sample.weights / self.features.sample.n_samples

    def sorted_rows(self, columns: np.ndarray) -> SortedRows:
        """Measurements are cut by what covariates leave of them, and common values kept whole."""
        sample = self.features.sample
        keys = self.features.take(self.firsts[columns])
        if sample.covariates:
            keys = np.where(self._ties(keys) < LEAST_ROWS, self.features.freed(keys), keys)
        if (is_nominal := self.is_nominal[columns]).any():
            codes = sample.table.take(columns[is_nominal]).in_memory()[0]
            keys[is_nominal] = np.nan_to_num(codes.T, nan=-1)
        return SortedRows.of(keys, sample.weights, is_nominal)

    def _ties(self, keys: np.ndarray) -> np.ndarray:
        """By column and row, how many rows have that value."""
        order, _, below, above = runs(keys, self.features.sample.weights)
        np.put_along_axis(below, order, above - below, axis=1)
        return below

    def responses(self, columns: np.ndarray, spreads: bool) -> tuple[np.ndarray, ...]:
        """What may differ between bins; the same freed of covariates; and each one's place.

        That is the columns' features, any value that is much commoner than a column's others, and
        perhaps their spreads.
        """
        starts = self.firsts[columns]
        widths = np.append(self.firsts, len(self.features.owner))[columns + 1] - starts
        places = np.repeat(np.arange(len(columns)), widths)
        firsts = np.cumsum(widths) - widths
        values = self.features.take(starts[places] + np.arange(len(places)) - firsts[places])
        freed = self.features.freed(values)
        ordered = np.flatnonzero(~self.is_nominal[columns])
        spikes, is_spiked = self._spikes(values[firsts[ordered]])
        places = np.append(places, ordered[is_spiked])
        more = spikes
        if spreads:
            more = np.vstack([spikes, self.nearness(freed[firsts[ordered]])])
            places = np.append(places, ordered)
        if not len(more):
            return values, freed, places
        more_freed = self.features.freed(more, self.features.sample.curves)
        return np.vstack([values, more]), np.vstack([freed, more_freed]), places

    def _spikes(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Indicators, and which columns have one. The score itself shows a majority."""
        is_spiked = _has_ties(keys.T, 2) | (self.features.sample.weights != 1).any()
        keys = keys[is_spiked]
        ties = self._ties(keys)
        is_mode = ties == (most := ties.max(axis=1, keepdims=True))
        is_kept = most[:, 0] > _SPIKE * np.where(is_mode, 1, ties).max(axis=1)
        is_kept &= most[:, 0] < self.features.sample.n_samples / 2
        is_spiked[is_spiked] = is_kept
        return np.where(np.isnan(keys), keys, is_mode)[is_kept], is_spiked

    def nearness(self, residuals: np.ndarray) -> np.ndarray:
        """To the mean. It is bounded, so that no outlier counts for much."""
        scores = standardise(residuals.T, self.features.sample.weights)[1].T
        return np.where(np.isnan(residuals), residuals, 1 / (1 + np.square(scores, dtype="f4")))

    def screen(self, rows: SortedRows, chosen: np.ndarray, columns: np.ndarray) -> np.ndarray:
        _, freed, places = self.responses(columns, spreads=False)
        vectors = self.features.unit_vectors(freed).vectors
        found = surprises(rows, chosen, vectors, self.shares, self.features.dof)
        return _best_by_place(found, places)

    def evidence(
        self, rows: SortedRows, place: int, column: int, partners: np.ndarray
    ) -> np.ndarray:
        sample = self.features.sample
        values, freed, places = self.responses(partners, spreads=True)
        worth = self.features.dof / sample.n_samples
        worth /= sample.inflation(np.array(column), partners[places])
        found = bin_evidence(rows, place, freed, _MISFIT * (values - freed), sample.weights, worth)
        return _best_by_place(found[None], places)[0] - np.log(np.bincount(places))

    def spreads(self) -> ColumnVectors:
        """Each column's nearness to its mean."""
        features = self.features

        def read(columns: np.ndarray) -> Tile:
            near = self.nearness(features.freed(features.take(self.firsts[columns])))
            return features.unit_vectors(features.freed(near, features.sample.curves))

        columns = np.arange(len(self.firsts))
        rarity = features.rarity[self.firsts]
        sample = features.sample
        lazy = ColumnVectors(
            read, len(self.shares), columns, rarity, features.dof, sample.inflation
        )
        return lazy if sample.table.is_sparse else lazy.in_memory()


def _best_by_place(found: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The largest entry in each row, among the columns of each place."""
    counts = np.bincount(places)
    order = np.argsort(places, kind="stable")
    starts = np.cumsum(counts) - counts
    best = found[:, order[starts]]
    for offset in range(1, counts.max()):
        np.maximum(best, found[:, order[starts + offset % counts]], out=best)
    return best


def add_curves(graph: LinkGraph, features: Sequence[RowFeatures], cost: float) -> int:
    """Add the links of these strata, less `cost`. Returns how many columns were not cut in bins."""
    strata = [*map(Curves, features)]
    labels = graph.components
    is_outside = labels != np.bincount(labels).argmax()  # No two of the largest need comparing.
    least = max(np.log(n_pairs_apart(labels)), _LEAST_EVIDENCE)
    n_rows = sum(len(stratum.shares) for stratum in strata)
    work = n_rows * np.where(is_outside, len(labels), is_outside.sum())
    binned = np.arange(len(labels))
    is_scanned = is_outside
    if is_bounded := work.sum() > MOST_WORK:
        order = _promising_columns(strata)
        binned = order[: np.searchsorted(np.cumsum(work[order]), MOST_WORK) + 1]
        if work.sum() > _MOST_SCANNED and len(order) < is_outside.sum():
            is_scanned = np.isin(np.arange(len(labels)), order)
    found = _by_spreads(strata, labels, is_scanned, _SCREEN * least, is_bounded)
    spread = Links.join(found).nearest(labels)
    cut = np.union1d(binned, np.append(spread.first, spread.second))
    spread = Links.join([spread, replace(spread, first=spread.second, second=spread.first)])
    step = max(MOST_NUMBERS // n_rows, 1)
    for columns in (cut[start : start + step] for start in range(0, len(cut), step)):
        rows = [stratum.sorted_rows(columns) for stratum in strata]
        is_binned = np.isin(columns, binned)
        found = _by_sums(strata, rows, columns, is_binned, labels, is_outside, least + cost)
        suspects = [Links.join(found).nearest(labels), spread.where(np.isin(spread.first, columns))]
        links = _weighed(strata, rows, columns, Links.join(suspects), graph, cost)
        graph.add_curved(links.where(links.evidence > least))
    return len(labels) - len(binned)


def _by_spreads(
    strata: Sequence[Curves], labels: np.ndarray, is_scanned: np.ndarray, least: float, sifts: bool
) -> Iterator[Links]:
    """Pairs with a scanned column, in which one's spread goes with the other or with its spread."""
    columns = np.arange(len(labels))
    scanned = Side([stratum.spreads() for stratum in strata], columns[is_scanned], sifts)
    others = scanned._replace(columns=columns[~is_scanned])
    means = Side([stratum.features.vectors for stratum in strata], columns)
    pairs = [(scanned, scanned), (scanned, others), (scanned, means)]
    for left, right in [*pairs, (others, means._replace(columns=scanned.columns))]:
        for links, _ in scan(left, right, least):
            yield links.nearest(labels)


def _by_sums(
    strata: Sequence[Curves],
    rows: Sequence[SortedRows],
    columns: np.ndarray,
    is_binned: np.ndarray,
    labels: np.ndarray,
    is_outside: np.ndarray,
    least: float,
) -> Iterator[Links]:
    least += _STRATUM_COST * (len(strata) - 1)
    inflation = strata[0].features.sample.inflation
    for others, is_chosen in (
        (is_outside, is_binned),
        (~is_outside, is_binned & is_outside[columns]),
    ):
        others = np.flatnonzero(others)
        chosen = np.flatnonzero(is_chosen)
        for start in range(0, len(others) if len(chosen) else 0, _SIDE):
            tile = others[start : start + _SIDE]
            found = sum(s.screen(r, chosen, tile) for s, r in zip(strata, rows, strict=True))
            a, b = np.divmod(np.flatnonzero(found > least), len(tile))
            first, second = columns[chosen[a]], tile[b]
            links = Links.of(first, second, np.asarray(found)[a, b] / inflation(first, second))
            yield links.where(links.evidence > least).nearest(labels)


def _weighed(
    strata: Sequence[Curves],
    rows: Sequence[SortedRows],
    columns: np.ndarray,
    suspects: Links,
    graph: LinkGraph,
    cost: float,
) -> Links:
    """The strongest go first, and spare the others between the same two groups."""
    labels = graph.components
    found = []
    for column in dict.fromkeys(suspects.strongest_first().first.tolist()):
        partners = np.unique(suspects.second[suspects.first == column])
        if not len(partners := partners[labels[partners] != labels[column]]):
            continue
        place = int(np.searchsorted(columns, column))
        pairs = zip(strata, rows, strict=True)
        evidence = sum(stratum.evidence(own, place, column, partners) for stratum, own in pairs)
        evidence = evidence - cost - np.log(2)  # Either of the two might have been cut.
        links = graph.marked(Links.of(0 * partners + column, partners, evidence, Source.TABLE))
        labels = links.where(links.is_plain).connect(labels) if links.is_plain.any() else labels
        found.append(links)
    return Links.join(found)


def _promising_columns(strata: Sequence[Curves]) -> np.ndarray:
    """Categories; columns with a repeated value; and others that are not normal.

    Of those the flattest come first, as dates and doses are.
    """
    table = max((stratum.features.sample.table for stratum in strata), key=lambda own: own.n_rows)
    found = []
    for _, values in table.column_chunks():
        scores = standardise(values)[1]
        cubes = np.square(scores) * scores
        found.append([_has_ties(values, LEAST_ROWS), cubes.mean(0), (cubes * scores).mean(0) - 3])
    has_ties, skew, kurtosis = np.hstack(found)
    is_nominal = strata[0].is_nominal
    is_odd = table.n_rows * (skew**2 / 6 + kurtosis**2 / 24) > _NOT_NORMAL
    order = np.lexsort([kurtosis, -has_ties, ~is_nominal])
    return order[(is_nominal | (has_ties > 0) | is_odd)[order]]


def _has_ties(values: np.ndarray, count: int) -> np.ndarray:
    """By column, whether so many rows share a value."""
    values = np.sort(values, axis=0)
    return np.asarray((values[count - 1 :] == values[: 1 - count]).any(axis=0))
