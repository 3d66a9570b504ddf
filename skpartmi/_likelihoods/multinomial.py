"""The multinomial likelihood: a Dirichlet prior, a mixture of them over its mass, or BIC."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp

from .._base import stored
from .._compiled import Allocator
from .._tables import gap_patterns
from .._target import Scorer
from ._cells import BIC, EVENLY, MARGINS, PER_CELL, cell_scorer, level_keys

_FORMS = {"margins": MARGINS, "evenly": EVENLY, "per_cell": PER_CELL, "bic": BIC}
#: A learned mass's prior weight is proportional to this power of it.
MASS_POWER = -0.5


def learned_masses(n_samples: float) -> np.ndarray:
    """The total masses that ``pseudocounts="auto"`` averages over, for each block.

    They stay below the number of rows. A prior much stronger than the data makes any block as
    likely as its columns taken alone, and independent columns would no longer be kept apart.
    """
    return 4.0 ** np.arange(max(np.log(n_samples / 2) // np.log(4), 0) + 1)[:8]


@stored("multinomial")
@dataclass(frozen=True)
class Multinomial:
    """The occupied cells of the full table, and the prior."""

    levels: np.ndarray  # By column and distinct row. Levels are numbered across all columns.
    weights: np.ndarray
    n_levels: np.ndarray
    form: str
    masses: np.ndarray

    @classmethod
    def from_codes(
        cls, codes: np.ndarray, weights: np.ndarray, pseudocounts: float | str, bic: bool
    ) -> "Multinomial":
        """Fit distinct rows of codes, which count from zero in each column and skip none."""
        n_levels = codes.max(axis=0) + 1
        levels = (codes + (np.cumsum(n_levels) - n_levels)).T.astype(np.int32, order="C")
        if bic:
            form, masses = "bic", np.ones(1)  # The mass serves predictions only.
        elif pseudocounts == "auto":
            form, masses = "margins", learned_masses(weights.sum())
        elif isinstance(pseudocounts, str):
            form, masses = "per_cell", np.array([{"jeffreys": 0.5, "laplace": 1.0}[pseudocounts]])
        else:
            form, masses = "evenly", np.array([float(pseudocounts)])
        return cls(levels, weights, n_levels, form, masses)

    @cached_property
    def _first_levels(self) -> np.ndarray:
        return np.cumsum(self.n_levels) - self.n_levels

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
        if len(self.masses) == 1:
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
            self.weights,
            self.n_levels,
            self._log_shares,
            np.log(self.masses),
            self._log_mass_weights,
            self._column_terms,
        )

    def _cells(self, block: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        """The sorted keys of a block's occupied cells, a row in each, and their counts."""
        row_keys = keys[self.levels[block]].sum(axis=0)
        cell_keys, rows, cells = np.unique(row_keys, return_index=True, return_inverse=True)
        return cell_keys, rows, np.bincount(cells, self.weights)

    def _mass_log_posterior(self, block: np.ndarray, keys: np.ndarray) -> np.ndarray:
        _, rows, counts = self._cells(block, keys)
        log_shares = self._log_shares[self.levels[np.ix_(block, rows)]].sum(axis=0)
        terms = self._log_rising(log_shares, counts).sum(axis=0) - self._log_normaliser()
        terms += self._log_mass_weights - self._column_terms[block].sum(axis=0)
        return terms - logsumexp(terms)

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        """The log probability of each row's cell, from codes held as floats.

        A gap (NaN) is summed out. So is a new level (−1), which then costs a factor 1 / (N + 1).
        """
        keys, n_samples = level_keys(len(self._log_shares)), self.weights.sum()
        codes = rows[:, block]
        result = -np.log1p(n_samples) * (codes < 0).sum(axis=1)
        log_posterior, log_masses = self._mass_log_posterior(block, keys), np.log(self.masses)
        log_sizes = np.log(self.n_levels[block]) * (self.form == "per_cell")
        log_total = np.logaddexp(np.log(n_samples), log_masses + log_sizes.sum())
        for chosen, seen in gap_patterns(~(codes >= 0)):
            levels = codes[np.ix_(chosen, seen)].astype(int) + self._first_levels[block[seen]]
            cell_keys, _, counts = self._cells(block[seen], keys)
            wanted = keys[levels].sum(axis=1)
            cells = np.searchsorted(cell_keys, wanted).clip(max=len(counts) - 1)
            log_counts = np.where(cell_keys[cells] == wanted, np.log(counts[cells]), -np.inf)
            log_shares = self._log_shares[levels].sum(axis=1) + log_sizes[~seen].sum()
            updated = np.logaddexp(log_counts[:, None], log_shares[:, None] + log_masses)
            result[chosen] += logsumexp(log_posterior + updated - log_total, axis=1)
        return result
