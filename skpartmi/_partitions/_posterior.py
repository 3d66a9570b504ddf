"""The queries that both engines answer, in terms of the user's columns."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, Protocol

import numpy as np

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
    def coassignment(self) -> np.ndarray: ...
    def n_blocks_distribution(self) -> np.ndarray: ...
    def entropy(self) -> float: ...


@public("skpartmi")
class PartitionPosterior(Stored):
    """The posterior distribution over partitions of the columns.

    A fitted estimator holds one as ``posterior_``; it is not built by hand. Answers are exact if
    the estimator's ``sampler_`` is ``"exact"``, and otherwise estimated from the chains' draws.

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

    def _partitions(self, labels: np.ndarray) -> list[Partition]:
        names = self._columns.names
        return [Partition.from_labels(row, names) for row in self._layout.to_columns(labels)]

    def _support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        labels, weights = self._distribution.support(size)
        return self._layout.to_columns(labels), weights

    def _units(self, subset: Subset) -> np.ndarray:
        return np.unique(self._layout.unit_of[self._columns.resolve(subset)])

    def _is_whole(self, columns: np.ndarray) -> bool:
        """Whether the columns leave no `must_link` partner out."""
        unit_of = self._layout.unit_of
        return np.isin(unit_of, unit_of[columns]).sum() == len(columns)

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
        if isinstance(partition, str):
            partition = Partition.from_notation(partition)
        elif isinstance(partition, Partition) and partition.names and self._columns.names:
            partition = [[partition.names[c] for c in block] for block in partition]
        blocks = [self._columns.resolve(block, "A block") for block in partition]
        uses = np.bincount(
            np.concatenate([np.zeros(0, int), *blocks]), minlength=self._columns.count
        )
        if (uses != 1).any():
            wrong = self._columns.describe(np.flatnonzero(uses != 1))
            raise ValueError(
                f"A partition holds every column once; this one omits or repeats {wrong}."
            )
        labels, layout = Partition(blocks).to_labels(), self._layout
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
        columns = self._columns.resolve(subset)
        units = self._units(columns)
        if not self._is_whole(columns):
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

    def coassignment(self) -> np.ndarray:
        """Return the probability that each two columns share a block.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        by_unit = np.pad(self._distribution.coassignment().clip(0, 1), (0, self._layout.n_fixed))
        np.fill_diagonal(by_unit, 1.0)
        return by_unit[np.ix_(self._layout.unit_of, self._layout.unit_of)]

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
            weight * np.asarray(function(Partition.from_labels(row, self._columns.names)), float)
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
        return Partition.from_labels(least_expected_loss(*support, loss), self._columns.names)


def _clip(probability: float) -> float:
    return min(float(probability), 1.0)


def _positive(count: Any, name: str) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    return int(count)
