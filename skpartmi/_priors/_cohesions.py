"""Priors of product form: a weight for each block's size, and one for the number of blocks.

A prior is any object with a method ``log_weights(n_columns)`` that returns those two arrays of
logarithms, each of length ``n_columns + 1`` and indexed by size or by count.
"""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln, logsumexp
from sklearn.base import BaseEstimator

from .._base import public
from .._partitions import log_stirling_numbers

Weights = ArrayLike | Callable[[int], float] | None

#: These two keep the integral's memory small at any width, and its error below rounding.
_COUNTS_AT_ONCE, _NEGLIGIBLE_NATS = 256, 50.0
_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(10)


@public("skpartmi")
class ChineseRestaurant(BaseEstimator):
    """The Chinese restaurant process prior on partitions.

    A partition weighs ``concentration ** K`` times the product of ``(size - 1)!`` over its K
    blocks.

    Parameters
    ----------
    concentration : float or "auto", default="auto"
        Larger values favour more blocks. ``"auto"``, which is what ``prior="crp"`` means,
        integrates it out under a log-uniform prior from 0.1 to 20 D².

    Examples
    --------
    >>> from skpartmi import ChineseRestaurant, MutualIndependenceClustering
    >>> model = MutualIndependenceClustering(prior=ChineseRestaurant(2.0))
    >>> model.set_params(prior__concentration=5.0).prior
    ChineseRestaurant(concentration=5.0)
    """

    def __init__(self, concentration: float | str = "auto") -> None:
        self.concentration = concentration

    def log_weights(self, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the log weights of each block size and of each number of blocks.

        Parameters
        ----------
        n_columns : int
            The number of columns to partition.

        Returns
        -------
        by_size, by_count : ndarray of shape (n_columns + 1,)
            Indexed by size and by count.
        """
        value = self.concentration
        counts = np.arange(n_columns + 1)
        by_size = gammaln(np.maximum(counts, 1))
        if isinstance(value, str) and value == "auto":
            return by_size, _integrate_concentration(n_columns)
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise ValueError(f"concentration must be a positive number or 'auto'; got {value!r}.")
        return by_size + np.log(float(value)), np.zeros(n_columns + 1)


def _integrate_concentration(n_columns: int) -> np.ndarray:
    # Ten Gauss-Legendre nodes in each panel, which is no wider than the integrand's peak.
    edges = np.linspace(np.log(0.1), np.log(20 * n_columns**2), 10 + 2 * int(n_columns**0.5))
    nodes, weights = _GAUSS_LEGENDRE
    logs = (edges[:-1, None] + (edges[1] - edges[0]) * (nodes + 1) / 2).ravel()
    base = np.log(np.tile(weights, len(edges) - 1) / (2 * (len(edges) - 1)))
    base += betaln(np.exp(logs), n_columns) - gammaln(n_columns)
    runs = np.array_split(np.arange(n_columns + 1), 1 + n_columns // _COUNTS_AT_ONCE)
    return np.concatenate([_sum_near_peaks(base, logs, counts) for counts in runs])


def _sum_near_peaks(base: np.ndarray, logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each count's integrand has one peak, which rises with it, so the two ends bound them all."""
    ends = base + counts[[0, -1], None] * logs
    near = np.flatnonzero((ends > ends.max(axis=1, keepdims=True) - _NEGLIGIBLE_NATS).any(axis=0))
    nodes = slice(near[0], near[-1] + 1)
    return logsumexp(base[nodes] + counts[:, None] * logs[nodes], axis=1)


@public("skpartmi")
class ProductPartition(BaseEstimator):
    """A prior with any weights by block size and by number of blocks.

    A partition weighs ``count_weights`` of its number of blocks, times the product of
    ``size_weights`` over its blocks. A zero forbids. Constant columns are not counted.

    Parameters
    ----------
    size_weights : array-like or callable, default=None
        The weights of sizes 1, 2, …, or a function of the size. Sizes past the end of an array
        are forbidden. None weighs all sizes equally.
    count_weights : array-like or callable, default=None
        The same for the number of blocks.
    log : bool, default=False
        Whether the weights are given as logarithms, for those that would overflow.

    Examples
    --------
    Allow blocks of two or three columns only, and prefer pairs:

    >>> from skpartmi import ProductPartition
    >>> ProductPartition(size_weights=[0, 2, 1])
    ProductPartition(size_weights=[0, 2, 1])
    """

    def __init__(
        self, size_weights: Weights = None, count_weights: Weights = None, *, log: bool = False
    ) -> None:
        self.size_weights = size_weights
        self.count_weights = count_weights
        self.log = log

    def log_weights(self, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the log weights of each block size and of each number of blocks.

        Parameters
        ----------
        n_columns : int
            The number of columns to partition.

        Returns
        -------
        by_size, by_count : ndarray of shape (n_columns + 1,)
            Indexed by size and by count.
        """
        return self._tabulate("size_weights", n_columns), self._tabulate("count_weights", n_columns)

    def _tabulate(self, name: str, n_columns: int) -> np.ndarray:
        given = getattr(self, name)
        if given is None:
            return np.zeros(n_columns + 1)
        try:
            listed = [given(n) for n in range(1, n_columns + 1)] if callable(given) else given
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.asarray(listed, float)
                values = values if self.log else np.log(values)
        except (TypeError, ValueError, OverflowError):
            values = np.array(np.nan)
        if values.ndim != 1 or not (values < np.inf).all():
            raise ValueError(
                f"{name} must give finite, non-negative numbers for 1, 2, …; got {given!r}. "
                "For weights that overflow, give their logarithms with log=True."
            )
        return np.concatenate([[0.0], values, np.full(n_columns, -np.inf)])[: n_columns + 1]


class _UniformBlockCount:
    def log_weights(self, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(n_columns + 1), np.append(0.0, -log_stirling_numbers(n_columns)[1:])


NAMED_PRIORS = {
    "crp": ChineseRestaurant,
    "uniform": ProductPartition,
    "uniform_n_blocks": _UniformBlockCount,
}
