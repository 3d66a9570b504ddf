"""The multinomial likelihood: a Dirichlet prior, a mixture of them over its mass, or BIC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, log_softmax, logsumexp

from ..._base import Rule, cached_property, integer, number, public, stored, warn
from ..._compiled import Allocator
from ..._data import Schema, Table, gap_patterns
from ..._prepared import Sample
from ..._statistics import Binning, Bins, CellCoder, parity_sets
from ..._target import Scorer
from .._base import Blocks, Likelihood, Model, Predictor, Wanted, with_gaps
from .._needs import Need
from ._cells import BIC, EVENLY, MARGINS, PER_CELL, cell_scorer, level_keys

_FORMS = {"margins": MARGINS, "evenly": EVENLY, "per_cell": PER_CELL, "bic": BIC}
#: A learned mass's prior weight is proportional to this power of it.
MASS_POWER = -0.5
#: Up to so many blocks' cells are kept for predictions, if they are this much fewer than the rows.
_MOST_KEPT, _WORTH_KEEPING = 500, 20
#: A pair's table is too sparse past this many cells a row, unless a column has this few levels.
_CELLS_PER_ROW, _FEW_LEVELS = 2, 6
#: Codes number about the root of the rows, within these bounds.
_CODES = 20, 100
#: A false lead costs only a climb, so rows count double. Chance then gives 100 columns about 25.
_LEAD_ROW_WORTH = 2.0


def learned_masses(n_samples: float) -> np.ndarray:
    """The total masses that ``pseudocounts="auto"`` averages over, for each block.

    They stay below the number of rows. A prior much stronger than the data makes any block as
    likely as its columns taken alone, and independent columns would no longer be kept apart.
    """
    return 4.0 ** np.arange(max(np.log(n_samples / 2) // np.log(4), 0) + 1)[:8]


@public("skpartmi.likelihoods")
class Multinomial(Likelihood):
    """A block is a contingency table. The shorthand is ``"multinomial"``.

    Parameters
    ----------
    criterion : {"bayes", "bic"}, default="bayes"
        A Dirichlet prior, or the paper's BIC.
    pseudocounts : float or {"auto", "jeffreys", "laplace"}, default="auto"
        The Dirichlet prior. A number is the total mass, spread evenly over a block's cells;
        ``"jeffreys"`` and ``"laplace"`` give each cell 1/2 and 1. ``"auto"`` spreads the mass as if
        the columns were independent, and learns how much of it there is.
    n_bins : int, default=4
        The number of quantile bins for a continuous column.
    """

    _name = "multinomial"
    _reads_codes = True
    _supports = Need.CATEGORIES | Need.UNORDERED | Need.RECOUNT
    _rules: ClassVar[dict[str, Rule]] = {
        "criterion": Rule(["bayes", "bic"]),
        "pseudocounts": Rule(
            ["auto", "jeffreys", "laplace"],
            number(lambda v: 0 < v <= 1e9),
            "a positive number, at most 1e9",
        ),
        "n_bins": Rule([], integer(2), "an integer of at least 2"),
    }

    def __init__(
        self, *, criterion: str = "bayes", pseudocounts: float | str = "auto", n_bins: int = 4
    ) -> None:
        self.criterion = criterion
        self.pseudocounts = pseudocounts
        self.n_bins = n_bins

    def _idle(self) -> list[str]:
        return ["pseudocounts"] if self.criterion == "bic" else []

    def _stratifies(self, sample: Sample) -> bool:
        return True

    def _most_codes(self, n_rows: float) -> float:
        """Numbers with at most so many values are codes, and are never binned."""
        return max(self.n_bins, min(np.clip(np.sqrt(n_rows), *_CODES), n_rows / 2))

    def _fit(self, sample: Sample) -> Model:
        table = sample.table
        values, weights = table.in_memory()
        if not (filled := ~np.isnan(values).all(axis=1)).all():
            values = values[filled]
            weights = weights[filled]
        n_samples = float(weights.sum())
        effective = sample.effective_count(n_samples)
        binning = Binning(self._most_codes, True, sample.numbers_are_codes)
        encoder = CellCoder(Bins.fit(Table(table.schema, values, weights), self.n_bins, binning))
        codes, counts = encoder.cells(values, weights)
        blocks = TableBlocks.from_codes(
            codes, counts * (effective / n_samples), self.pseudocounts, self.criterion == "bic"
        )
        _warn_if_sparse(blocks.n_levels, ~encoder.bins.is_discrete, effective, sample)
        return Model(self._name, blocks, blocks.n_levels > 1, n_samples, effective, encoder)


def _warn_if_sparse(
    n_levels: np.ndarray, binned: np.ndarray, n_rows: float, sample: Sample
) -> None:
    """In a pair's table with far more cells than rows, any pattern passes for dependence."""
    if len(n_levels) < 2 or (second := np.sort(n_levels)[-2]) <= _FEW_LEVELS:
        return
    if second * n_levels.max() > _CELLS_PER_ROW * n_rows:
        many = np.flatnonzero(n_levels * n_levels.max() > _CELLS_PER_ROW * n_rows)
        remedy = f"Lower n_bins to {max(int(n_rows**0.5 / 2), 2)} or less"
        warn(
            f"X has up to {n_levels.max()} bins or levels in {sample.columns.describe(many)}: too "
            f"many for {n_rows:,.0f} rows, so independent columns may be joined. "
            f"{remedy if binned[many].any() else 'Merge the rare levels'}, or use "
            "likelihood='mixed'."
        )


@stored("multinomial")
@dataclass(frozen=True)
class TableBlocks(Blocks):
    """The occupied cells of the full table, and the prior."""

    levels: np.ndarray  # By column and distinct row. Levels are numbered across all columns.
    weights: np.ndarray
    n_levels: np.ndarray
    form: str
    masses: np.ndarray

    @classmethod
    def from_codes(
        cls, codes: np.ndarray, weights: np.ndarray, pseudocounts: float | str, bic: bool
    ) -> "TableBlocks":
        """Fit distinct rows of codes, which count from zero in each column and skip none."""
        n_levels = codes.max(axis=0) + 1
        levels = (codes + (np.cumsum(n_levels) - n_levels)).T.astype(np.int32, order="C")
        if bic:
            form, masses = "bic", np.ones(1)  # The mass serves predictions only.
        elif pseudocounts == "auto":
            form = "margins"
            masses = learned_masses(weights.sum())
        elif isinstance(pseudocounts, str):
            form = "per_cell"
            masses = np.array([{"jeffreys": 0.5, "laplace": 1.0}[pseudocounts]])
        else:
            form = "evenly"
            masses = np.array([float(pseudocounts)])
        return cls(levels, weights, n_levels, form, masses)

    @cached_property
    def _first_levels(self) -> np.ndarray:
        return np.cumsum(self.n_levels) - self.n_levels

    @cached_property
    def _codes(self) -> np.ndarray:
        """The levels as bytes. Those of a column with too many for that are never read."""
        return self.levels.astype(np.uint8) - self._first_levels.astype(np.uint8)[:, None]

    @cached_property
    def _level_counts(self) -> np.ndarray:
        return np.concatenate([np.bincount(row - row.min(), self.weights) for row in self.levels])

    @cached_property
    def _log_shares(self) -> np.ndarray:
        """A cell's prior mass is the component's, times the product of its levels' shares."""
        if self.form == "margins":
            return np.log(self._level_counts / self.weights.sum())
        shares = np.repeat(-np.log(self.n_levels), self.n_levels)
        return np.zeros_like(shares) if self.form == "per_cell" else shares

    @cached_property
    def _log_mass_weights(self) -> np.ndarray:
        return MASS_POWER * np.log(self.masses) - logsumexp(MASS_POWER * np.log(self.masses))

    @cached_property
    def _column_terms(self) -> np.ndarray:
        """Each column's own score under each mass, so that masses compete by Bayes factor."""
        if self.form != "margins":
            return np.zeros((len(self.n_levels), 1))
        cells = self._log_rising(self._log_shares, self._level_counts)
        return np.add.reduceat(cells, self._first_levels) - self._log_normaliser()

    def _log_rising(self, log_shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        log_masses = log_shares[:, None] + np.log(self.masses)
        masses = np.exp(log_masses)
        return gammaln(masses + counts[:, None]) - gammaln(masses + 1) + log_masses

    def _log_normaliser(self) -> np.ndarray:
        return gammaln(self.masses + self.weights.sum()) - gammaln(self.masses)

    def scorer(self, empty: Allocator) -> Scorer:
        return cell_scorer(
            _FORMS[self.form],
            self.levels,
            self._codes,
            self.weights,
            self.n_levels,
            self._log_shares,
            np.log(self.masses),
            self._log_mass_weights,
            self._column_terms,
        )

    def without_rows(self, wanted: Wanted) -> "TableBlocks":
        """A block of all the columns is predicted by its cells, so only their order can go."""
        order = np.lexsort(self.levels)
        levels = np.ascontiguousarray(self.levels[:, order])
        return replace(self, levels=levels, weights=self.weights[order])

    def leads(self, columns: np.ndarray) -> list[np.ndarray]:
        """By the parity of the columns, each cut in two as evenly as its levels' order allows."""
        halves = np.empty((len(self.weights), len(columns)), np.uint8)
        for half, column in zip(halves.T, columns, strict=True):
            first = self._first_levels[column]
            counts = np.cumsum(self._level_counts[first : first + self.n_levels[column]])
            half[:] = self.levels[column] > first + np.abs(counts - counts[-1] / 2).argmin()
        table = Table(Schema(None, [None] * len(columns)), halves, self.weights)
        found = parity_sets(table, np.arange(len(columns)), _LEAD_ROW_WORTH)
        return [columns[tied] for tied in found]

    def _cells(self, block: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        """The sorted keys of a block's occupied cells, a row in each, and their counts."""
        known = self._known_cells
        name = block.tobytes()
        if (found := known.get(name)) is None:
            row_keys = keys[self.levels[block]].sum(axis=0)
            cell_keys, rows, cells = np.unique(row_keys, return_index=True, return_inverse=True)
            found = cell_keys, rows, np.bincount(cells, self.weights)
            if len(cell_keys) * _WORTH_KEEPING < len(row_keys) and len(known) < _MOST_KEPT:
                known[name] = found
        return found

    @cached_property
    def _known_cells(self) -> dict[bytes, tuple[np.ndarray, ...]]:
        """New rows come in chunks, each of which would otherwise count all the old rows again."""
        return {}

    def _mass_terms(self, block: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Each mass's share of the block's score, as a logarithm."""
        _, rows, counts = self._cells(block, keys)
        log_shares = self._log_shares[self.levels[np.ix_(block, rows)]].sum(axis=0)
        terms = self._log_rising(log_shares, counts).sum(axis=0) - self._log_normaliser()
        return terms + self._log_mass_weights - self._column_terms[block].sum(axis=0)

    def log_evidence(self, block: np.ndarray) -> float:
        return float(logsumexp(self._mass_terms(block, level_keys(len(self._log_shares)))))

    def predictor(self, blocks: Sequence[np.ndarray]) -> Predictor:
        """A key names its columns too, so one sorted list holds the cells of all the blocks."""
        keys = level_keys(len(self._log_shares))
        found = [self._cells(block, keys) for block in blocks]
        cell_keys, counts = (np.concatenate([cells[k] for cells in found]) for k in (0, 2))
        order = np.argsort(cell_keys)
        cell_keys, log_counts = cell_keys[order], np.log(counts[order])
        columns = np.concatenate(blocks)
        bounds = np.cumsum([0, *map(len, blocks)])
        shape = len(blocks), len(self.n_levels)
        holds = csr_array((np.ones(len(columns), np.int64), columns, bounds), shape)
        log_masses = np.log(self.masses)
        log_sizes = holds @ np.log(self.n_levels) * (self.form == "per_cell")
        weights = np.array([log_softmax(self._mass_terms(block, keys)) for block in blocks])
        weights -= np.logaddexp(np.log(self.weights.sum()), log_masses + log_sizes[:, None])
        by_count, by_share = (logsumexp(weights + extra, 1)[:, None] for extra in (0, log_masses))

        def predict(rows: np.ndarray) -> np.ndarray:
            gaps = ~(rows >= 0)
            levels = (np.where(gaps, 0, rows).astype(int) + self._first_levels).T
            wanted = holds @ keys[levels]
            cells = np.searchsorted(cell_keys, wanted).clip(max=len(cell_keys) - 1)
            seen = np.where(cell_keys[cells] == wanted, log_counts[cells], -np.inf)
            result = np.logaddexp(by_count + seen, by_share + holds @ self._log_shares[levels])
            return with_gaps(self, blocks, rows, gaps, result)

        return predict

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        """The log probability of each row's cell, from codes held as floats.

        A gap (NaN) is summed out. So is a new level (−1), which then costs a factor 1 / (N + 1).
        """
        keys = level_keys(len(self._log_shares))
        n_samples = self.weights.sum()
        codes = rows[:, block]
        result = -np.log1p(n_samples) * (codes < 0).sum(axis=1)
        log_posterior = log_softmax(self._mass_terms(block, keys))
        log_masses = np.log(self.masses)
        log_sizes = np.log(self.n_levels[block]) * (self.form == "per_cell")
        log_total = np.logaddexp(np.log(n_samples), log_masses + log_sizes.sum())
        for chosen, seen in gap_patterns(~(codes >= 0)):
            levels = codes[np.ix_(chosen, seen)].astype(int) + self._first_levels[block[seen]]
            cell_keys, _, counts = self._cells(block[seen], keys)
            wanted, first, which = np.unique(keys[levels].sum(axis=1), True, True)
            cells = np.searchsorted(cell_keys, wanted).clip(max=len(counts) - 1)
            log_counts = np.where(cell_keys[cells] == wanted, np.log(counts[cells]), -np.inf)
            log_shares = self._log_shares[levels[first]].sum(axis=1) + log_sizes[~seen].sum()
            updated = np.logaddexp(log_counts[:, None], log_shares[:, None] + log_masses)
            result[chosen] += logsumexp(log_posterior + updated - log_total, axis=1)[which]
        return result
