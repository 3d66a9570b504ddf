"""The queries that both engines answer, in terms of the user's columns."""

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from .._base import Stored, public, resolve_seed
from ._columns import Columns
from ._consensus import LOSSES, least_expected_loss
from ._labels import first_members
from ._layout import Layout
from ._partition import Partition

Subset = Iterable[int] | Iterable[str] | Iterable[bool]


class Distribution(Protocol):
    """An engine's posterior over partitions of the free units, as rows of canonical labels."""

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]: ...
    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray: ...
    def support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """About `size` weighted partitions that stand for all: exactly, if no more exist."""

    def probability(self, labels: np.ndarray) -> float: ...
    def relevance(self, units: np.ndarray) -> float: ...
    def together(self, units: np.ndarray) -> float: ...
    def independent(self, first: np.ndarray, second: np.ndarray) -> float: ...
    def coassignment(self, units: np.ndarray | None = None) -> np.ndarray:
        """Of these distinct units, or of all."""

    def sparse_coassignment(self, threshold: float) -> csr_array:
        """Of all units. The pairs below the threshold are never held at once."""

    def n_blocks_distribution(self) -> np.ndarray: ...
    def entropy(self) -> float: ...


@public("skpartmi")
class PartitionPosterior(Stored):
    """The posterior distribution over partitions of the columns.

    A fitted estimator holds one as ``posterior_``; it is not built by hand. Answers are exact if
    the estimator's ``sampler_`` is ``"exact"``, given any columns that it kept together from the
    start; and are otherwise estimated from the chains' draws.

    A *subset* is an iterable of 0-based indices or column names, or a boolean mask.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import load_hiv
    >>> hiv = load_hiv()
    >>> model = MutualIndependenceClustering(criterion="bayes_optim", prior="uniform", mean=0)
    >>> posterior = model.fit_covariance(hiv.covariance, hiv.n_samples).posterior_
    >>> [(partition.to_notation(), round(p, 3)) for partition, p in posterior.top(2)]
    [('12356|4', 0.852), ('12|356|4', 0.132)]
    >>> round(posterior.together([2, 4, 5]), 3)
    0.989
    """

    def __init__(self, distribution: Distribution, layout: Layout, columns: Columns) -> None:
        self._distribution, self._layout, self._columns = distribution, layout, columns

    def __repr__(self) -> str:
        ((best, probability),) = self.top(1)
        return (
            f"<PartitionPosterior over {self._columns.count} columns: the most probable partition "
            f"has {len(best)} block{'s' * (len(best) > 1)} and probability {probability:.3g}>"
        )

    def _partition(self, labels: np.ndarray) -> Partition:
        """From the labels of the columns that are in blocks."""
        return self._layout.partition(labels, self._columns)

    def _partitions(self, labels: np.ndarray) -> list[Partition]:
        return [*map(self._partition, self._layout.to_columns(labels))]

    def _support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Weighted rows of labels of the columns that are in blocks."""
        labels, weights = self._distribution.support(size)
        return self._layout.to_columns(labels), weights

    def _resolve(self, subset: Subset, what: str = "subset") -> np.ndarray:
        """Positions among the columns that are in blocks."""
        columns, left_out = self._columns.resolve(subset, what), self._layout.left_out
        if not left_out:
            return columns
        if len(wrong := np.intersect1d(columns, left_out)):
            raise ValueError(
                f"{what} has {self._columns.describe(wrong)}, which given or strata leaves out of "
                "every block. Ask about the other columns."
            )
        return columns - np.searchsorted(left_out, columns)

    def _units(self, subset: Subset) -> np.ndarray:
        return np.unique(self._layout.unit_of[self._resolve(subset)])

    def top(self, k: int = 5) -> list[tuple[Partition, float]]:
        """Return the most probable partitions.

        Parameters
        ----------
        k : int, default=5
            How many. There are fewer if fewer are possible or, under MCMC, were drawn.

        Returns
        -------
        list of (Partition, float)
            Partitions with their probabilities, most probable first.
        """
        labels, probabilities = self._distribution.top(_positive(k, "k"))
        return [*zip(self._partitions(labels), map(_clip, probabilities), strict=True)]

    def probability(self, partition: Partition | str | Iterable[Subset]) -> float:
        """Return the probability of one partition.

        Under MCMC, a value below a few draws in ``diagnostics_["n_draws"]`` only means "small".

        Parameters
        ----------
        partition : Partition, str or iterable of subsets
            A string is in the paper's notation, such as ``"12356|4"``.

        Returns
        -------
        float
        """
        layout, n_columns = self._layout, len(self._layout.unit_of)
        if isinstance(partition, str):
            partition = Partition.from_notation(partition, left_out=layout.left_out)
        elif isinstance(partition, Partition) and partition.names and self._columns.names:
            partition = [[partition.names[c] for c in block] for block in partition]
        blocks = [self._resolve(block, "A block") for block in partition]
        uses = np.bincount(np.concatenate([np.zeros(0, int), *blocks]), minlength=n_columns)
        if (uses != 1).any():
            wrong = self._columns.describe(layout.positions[uses != 1])
            raise ValueError(
                f"A partition holds every column once; this one omits or repeats {wrong}."
            )
        labels = Partition(blocks).to_labels()
        by_unit = np.empty(layout.n_free + layout.n_fixed, np.intp)
        by_unit[layout.unit_of] = labels
        free = first_members(by_unit[None, : layout.n_free])
        if (layout.to_columns(free) != first_members(labels[None])).any():
            return 0.0
        return _clip(self._distribution.probability(free[0]))

    def relevance(self, subset: Subset) -> float:
        """Return the probability that the subset is exactly one block.

        Parameters
        ----------
        subset : iterable of int, str or bool
            The columns.

        Returns
        -------
        float
        """
        columns, unit_of = self._resolve(subset), self._layout.unit_of
        units = np.unique(unit_of[columns])
        if np.isin(unit_of, units).sum() > len(columns):  # It parts columns that are tied.
            return 0.0
        if units[-1] >= self._layout.n_free:
            return float(len(units) == 1)
        return _clip(self._distribution.relevance(units))

    def together(self, subset: Subset) -> float:
        """Return the probability that the subset lies within one block.

        Parameters
        ----------
        subset : iterable of int, str or bool
            The columns.

        Returns
        -------
        float
        """
        units = self._units(subset)
        if len(units) == 1 or units[-1] >= self._layout.n_free:
            return float(len(units) == 1)
        return _clip(self._distribution.together(units))

    def independent(self, a: Subset, b: Subset) -> float:
        """Return the probability that no block meets both subsets.

        Parameters
        ----------
        a, b : iterable of int, str or bool
            Two sets of columns. If they overlap, the answer is zero.

        Returns
        -------
        float
        """
        first, second, n_free = self._units(a), self._units(b), self._layout.n_free
        if np.isin(first, second).any():
            return 0.0
        return _clip(self._distribution.independent(first[first < n_free], second[second < n_free]))

    def coassignment(
        self, *, sparse: bool = False, threshold: float = 0.0, as_frame: bool = False
    ) -> Any:
        """Return the probability that each two columns share a block.

        The rows and columns of those named in `given` or `strata` are zero.

        Parameters
        ----------
        sparse : bool, default=False
            Return a SciPy CSR array. No dense array of this shape is built, which at 20,000
            columns would take 3.2 GB.
        threshold : float, default=0.0
            Probabilities below this are zero. A sparse array never holds them, so set it for a
            wide table, where most pairs share a block in some draw.
        as_frame : bool, default=False
            Return a pandas frame, labelled on both axes with the names of the columns.

        Returns
        -------
        ndarray, sparse array or DataFrame of shape (n_features, n_features)
        """
        if sparse and as_frame:
            raise ValueError("coassignment takes sparse=True or as_frame=True, not both.")
        if not (isinstance(threshold, Real) and 0 <= float(threshold) <= 1):
            raise ValueError(f"threshold must be a probability from 0 to 1; got {threshold!r}.")
        layout, columns = self._layout, self._columns
        if sparse:
            free = self._distribution.sparse_coassignment(float(threshold))
            return _spread_sparsely(free, layout, columns.count)
        together = self._coassignment(np.arange(columns.count))
        together[together < threshold] = 0.0
        if not as_frame:
            return together
        import pandas as pd

        labels = pd.Index(list(columns.names or columns.aliases or range(columns.count)))
        return pd.DataFrame(together, labels, labels)

    def _coassignment(self, columns: np.ndarray) -> np.ndarray:
        """Of some columns of X."""
        layout = self._layout
        unit_of = np.full(self._columns.count, -1)
        unit_of[layout.positions] = layout.unit_of
        units, places = np.unique(unit_of[columns], return_inverse=True)
        by_unit = np.zeros((len(units),) * 2)
        start, end = np.searchsorted(units, [0, layout.n_free])
        by_unit[start:end, start:end] = self._distribution.coassignment(units[start:end]).clip(0, 1)
        np.fill_diagonal(by_unit, units >= 0)
        return by_unit[np.ix_(places, places)]

    def n_blocks_distribution(self) -> np.ndarray:
        """Return the probability of each number of blocks.

        Returns
        -------
        ndarray of shape (n_features + 1,)
            Indexed by the number of blocks.
        """
        free, n_fixed = self._distribution.n_blocks_distribution(), self._layout.n_fixed
        return np.pad(free, (n_fixed, self._columns.count + 1 - n_fixed - len(free)))

    def entropy(self) -> float:
        """Return the entropy of the posterior, in nats.

        Under MCMC it needs converged chains, and is too low if they seldom draw a partition twice.

        Returns
        -------
        float
        """
        return self._distribution.entropy()

    def sample(self, n: int = 1, random_state: Any = None) -> list[Partition]:
        """Draw partitions from the posterior.

        Parameters
        ----------
        n : int, default=1
            How many.
        random_state : int, RandomState or Generator, default=None
            The source of randomness.

        Returns
        -------
        list of Partition
        """
        rng = np.random.default_rng(resolve_seed(random_state))
        return self._partitions(self._distribution.sample(_positive(n, "n"), rng))

    def expectation(self, function: Callable[[Partition], Any]) -> Any:
        """Return the posterior mean of any function of the partition.

        The exact engine sums over every partition up to nine columns. Beyond, it weighs probable
        partitions exactly and lets a fixed sample, of 25,000 at most, stand for the rest.

        Parameters
        ----------
        function : callable
            Takes a `Partition` and returns a number, a boolean or an array.

        Returns
        -------
        float or ndarray
        """
        labels, weights = self._support(25_000)
        total = sum(
            weight * np.asarray(function(self._partition(row)), float)
            for row, weight in zip(labels, weights, strict=True)
        )
        return total if np.ndim(total) else float(total)

    def consensus(self, loss: str = "vi") -> Partition:
        """Return the partition with the least expected loss.

        It sums up a diffuse posterior better than the most probable partition does, but need not
        meet ``n_blocks``, ``max_block_size`` or ``cannot_link``. It is the true minimum up to
        eight columns under the exact engine, and the best found by a search beyond.

        Parameters
        ----------
        loss : {"vi", "binder"}, default="vi"
            Variation of information, or the number of pairs of columns on which two partitions
            disagree.

        Returns
        -------
        Partition
        """
        if loss not in LOSSES:
            raise ValueError(f"loss must be 'vi' or 'binder'; got {loss!r}.")
        support = self._support(5000 if self._columns.count <= 200 else 500)
        return self._partition(least_expected_loss(*support, loss))


def _spread_sparsely(free: csr_array, layout: Layout, n_columns: int) -> csr_array:
    """From the free units' co-assignment to that of the columns."""
    by_unit = block_diag([free, eye_array(layout.n_fixed)], "csr")
    by_unit.setdiag(1.0)
    places = layout.positions, layout.unit_of
    members = csr_array((np.ones(len(layout.unit_of)), places), (n_columns, by_unit.shape[0]))
    return csr_array(members @ by_unit @ members.T)


def _clip(probability: float) -> float:
    return min(float(probability), 1.0)


def _positive(count: Any, name: str) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    return int(count)
