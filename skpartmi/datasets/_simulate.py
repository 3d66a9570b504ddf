"""Tables whose columns fall into known independent blocks."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._base import resolve_seed
from .._partitions import Partition


def make_independent_blocks(
    n_samples: int = 300,
    labels: ArrayLike | None = None,
    *,
    n_features: int = 6,
    n_blocks: int = 2,
    correlation: float | None = None,
    df: float | None = None,
    n_levels: int | None = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a table of mutually independent blocks, as in the paper's simulation study.

    Parameters
    ----------
    n_samples : int, default=300
        The number of rows.
    labels : array-like of shape (n_features,), default=None
        Each column's block. If None, the partition is uniform among those of `n_features` columns
        into `n_blocks` blocks.
    n_features : int, default=6
        The number of columns, if `labels` is None.
    n_blocks : int, default=2
        The number of blocks, if `labels` is None.
    correlation : float, default=None
        The size of every correlation within a block, from 0 up to but not 1; signs are random. If
        None, a block of d columns has the correlations of an inverse-Wishart draw with d + 1
        degrees of freedom, each of which is uniform on (−1, 1).
    df : float, default=None
        If given, blocks are multivariate Student-t with these degrees of freedom, not Gaussian.
    n_levels : int, default=None
        If given, each column is cut into this many equally likely categories, coded from 0.
    random_state : int, RandomState or Generator, default=None
        The source of randomness.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The table.
    labels : ndarray of shape (n_features,)
        Each column's block, numbered by first appearance.

    Examples
    --------
    >>> from skpartmi.datasets import make_independent_blocks
    >>> X, labels = make_independent_blocks(100, n_features=6, n_blocks=3, random_state=0)
    >>> X.shape, len(set(labels))
    ((100, 6), 3)
    """
    counts = {"n_samples": n_samples, "n_features": n_features, "n_blocks": n_blocks}
    for name, count in (counts | ({} if n_levels is None else {"n_levels": n_levels})).items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    if correlation is not None and not 0 <= correlation < 1:
        raise ValueError(f"correlation must be in [0, 1); got {correlation!r}.")
    if df is not None and not 0 < df < np.inf:
        raise ValueError(f"df must be positive and finite; got {df!r}.")
    rng = np.random.default_rng(resolve_seed(random_state))
    partition = Partition.from_labels(
        _draw_labels(n_features, n_blocks, rng) if labels is None else labels
    )
    X: np.ndarray = np.empty((n_samples, sum(map(len, partition))))
    for block in partition:
        X[:, block] = _draw_gaussian(n_samples, len(block), correlation, rng)
        if df is not None:
            X[:, block] /= np.sqrt(rng.chisquare(df, (n_samples, 1)) / df)
    if n_levels is not None:
        margin = stats.norm if df is None else stats.t(df)
        X = np.digitize(X, margin.ppf(np.arange(1, n_levels) / n_levels))
    return X, partition.to_labels()


def _draw_gaussian(
    n: int, d: int, correlation: float | None, rng: np.random.Generator
) -> np.ndarray:
    noise = rng.standard_normal((n, d))
    if correlation is not None:
        shared = np.sqrt(correlation) * rng.standard_normal((n, 1))
        return (shared + np.sqrt(1 - correlation) * noise) * rng.choice([-1, 1], d)
    covariance = np.atleast_2d(stats.invwishart(d + 1, np.eye(d)).rvs(random_state=rng))
    return noise @ np.linalg.cholesky(covariance).T / np.sqrt(covariance.diagonal())


def _draw_labels(n_items: int, n_blocks: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform labels with a given number of blocks, by the recurrence of the Stirling numbers."""
    if n_blocks > n_items:
        raise ValueError(f"n_blocks={n_blocks} needs as many columns; got n_features={n_items}.")
    logs = np.full((n_items + 1, n_blocks + 1), -np.inf)
    logs[0, 0] = 0.0
    for n in range(1, n_items + 1):
        logs[n, 1:] = np.logaddexp(
            logs[n - 1, :-1], logs[n - 1, 1:] + np.log(range(1, n_blocks + 1))
        )
    labels, k = np.empty(n_items, int), n_blocks
    for n in range(n_items, 0, -1):
        opens_a_block = rng.random() < np.exp(logs[n - 1, k - 1] - logs[n, k])
        labels[n - 1] = k - 1 if opens_a_block else rng.integers(k)
        k -= opens_a_block
    return labels
