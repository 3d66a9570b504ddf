"""Whether each column belongs to the scale that a key gives it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr, logsumexp, softmax

from .._base import warn
from .._estimator import MutualIndependenceClustering
from .._factor import Rows, read
from .._partitions import Columns
from .._repeat import repeat
from .._report import import_pandas
from ._measurement import Measurement
from ._reading import Input, by_column, check_count, settings, without_lone

#: The prior on the share of wrong entries is worth this many wrong and right ones: one in ten.
_PRIOR_WRONG, _PRIOR_RIGHT = 1.0, 9.0
#: Steps of EM for that share. Most entries are plainly right or wrong, so it settles at once.
_N_STEPS = 5
#: A column that correlates less with a scale does not measure it. It is a loading of about 0.2.
_LEAST_LINK = 0.15


def check_key(
    model: MutualIndependenceClustering,
    X: Any,
    key: Any,
    *,
    n_resamples: int = 200,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int | None = None,
) -> Any:
    """Return the probability that each column belongs to the scale that a key gives it.

    Each scale measures one factor, and the factors correlate. A column is weighed against the
    other columns' estimate of every factor, and against a correlation below 0.15 with all. The key
    is the prior, trusted as far as its other entries prove right. Misplaced columns are moved
    first, so that they do not spoil their scales. Probabilities are averaged over resamples of the
    rows, or of the subjects if there are runs or strata. It needs pandas, and takes up to 2,000
    columns.

    Parameters
    ----------
    model : MutualIndependenceClustering
        Fitted or not. It says how to read X: `given`, `strata`, `missing`, `effective_n_samples`
        and the settings of a `Factor`. Its groups and constraints play no part.
    X : array-like, DataFrame, AnnData or list of tables
        As for its ``fit``. Reverse-keyed items need not be recoded.
    key : dict or Series
        From column to scale, or from scale to a list of columns. It may omit columns.
    n_resamples : int, default=200
        The number of resamples.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row was observed.
    n_jobs, random_state, verbose : default=None
        As for the model, whose own are used by default.

    Returns
    -------
    pandas.DataFrame
        A row for each column of X.

        scale
            Its scale in the key.
        probability
            That it belongs there. A gap if it is unkeyed, constant, or its scale's only column.
        suggested
            Its most probable scale; a gap if it most probably belongs to none.
        loading
            Its standardised factor loading on that scale, of what any common factors leave. That is
            smaller than the `loading` of ``to_frame``, a correlation with a score that holds the
            item. It is negative for an item that runs against most of its scale, whose direction
            may thus be the opposite of its name.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import make_independent_blocks
    >>> from skpartmi.inspection import check_key
    >>> X, _ = make_independent_blocks(500, [0, 0, 0, 1, 1, 1, 1], correlation=0.5, random_state=0)
    >>> key = {"calm": [0, 1, 2, 3], "tidy": [4, 5, 6]}
    >>> found = check_key(MutualIndependenceClustering(), X, key, random_state=0)
    >>> found.query("probability < 0.5")[["scale", "suggested"]]
      scale suggested
    3  calm      tidy
    """
    pd = import_pandas("check_key")
    n_resamples = check_count(n_resamples, "n_resamples")
    given = Input.read(model, X, sample_weight)
    columns = given.table.schema.columns
    scales, keyed = _read_key(key, columns, pd)
    if len(wrong := np.intersect1d(np.flatnonzero(keyed >= 0), given.roles.left_out)):
        raise ValueError(
            f"key has {columns.describe(wrong)}, which given or strata leaves out of every group. "
            "Remove it from one of them."
        )
    is_signed = bool(given.factor.signed)
    misfit: Any = 0.0 if isinstance(given.factor.misfit, str) else given.factor.misfit
    reading = read(given.prepared, is_signed, misfit)
    used = given.roles.modelled[reading.varies.any(axis=0)]
    labels = without_lone(keyed[used])
    if not (labels >= 0).any():
        raise ValueError("key needs a scale with at least 2 columns that vary.")
    is_checked = by_column(labels >= 0, used, columns.count, False)
    if len(unchecked := np.flatnonzero((keyed >= 0) & ~is_checked)):
        warn(
            f"The key cannot be checked in {columns.describe(unchecked)}, as a scale needs at "
            "least 2 columns that vary."
        )
    assert isinstance(reading.source, Rows)
    common = given.quick_fit(reading.source, None)[1]
    check = _Check(reading.source, common, is_signed, labels, labels).settled()
    chances = np.mean(
        repeat(check.resample, n_resamples, *settings(model, random_state, n_jobs, verbose)), 0
    )
    best = chances.argmax(axis=1)
    names = np.fromiter([*scales, None], object)
    candidates = np.append(np.unique(keyed[is_checked]), -1)
    suggested = np.where((keyed[used] >= 0) & (labels < 0), keyed[used], candidates[best])
    probability = np.where(labels < 0, np.nan, chances[np.arange(len(used)), labels])
    loadings = check.loadings(np.where(suggested == candidates[best], best, -1))
    table = {
        "scale": names[keyed],
        "probability": by_column(probability, used, columns.count, np.nan),
        "suggested": names[by_column(suggested, used, columns.count, -1)],
        "loading": by_column(loadings, used, columns.count, np.nan),
    }
    return pd.DataFrame(table, pd.Index(given.index))


def _read_key(key: Any, columns: Columns, pd: Any) -> tuple[list[Any], np.ndarray]:
    """The scales, and each column's position among them or −1."""
    if not hasattr(key, "items") or np.ndim(key) > 1:
        raise TypeError(
            "key must be a dict from column to scale, or from scale to a list of columns; got "
            f"{type(key).__name__}."
        )
    scales: dict[Any, int] = {}
    keyed = np.full(columns.count, -1)
    for name, value in key.items():
        if isinstance(value, Hashable) and not isinstance(value, tuple | range):
            if pd.isna(value):
                continue
            is_label = columns.aliases and isinstance(name, Real)
            scale = value
            chosen = columns.resolve([str(name) if is_label else name], "key")
        else:
            scale = name
            chosen = columns.resolve(value, f"The scale {name!r} of key")
        if len(twice := chosen[keyed[chosen] >= 0]):
            raise ValueError(f"key lists {columns.describe(twice)} twice. Give each one scale.")
        keyed[chosen] = scales.setdefault(scale, len(scales))
    return [*scales], keyed


def _log_evidence(links: np.ndarray, dof: float) -> np.ndarray:
    """A link is uniform beforehand: above `_LEAST_LINK` for a member, and below it for none."""
    fit = -dof / 2 * np.log1p(-(links**2))
    excess = (np.arctanh(links) - np.arctanh(_LEAST_LINK)) * np.sqrt(dof)
    member = fit + log_ndtr(excess) - np.log(1 - _LEAST_LINK)
    stranger = logsumexp(fit + log_ndtr(-excess), axis=1) - np.log(_LEAST_LINK * links.shape[1])
    return np.column_stack([member, stranger])


@dataclass(frozen=True)
class _Check:
    source: Rows
    common: np.ndarray
    is_signed: bool
    keyed: np.ndarray
    labels: np.ndarray  # Where each column is taken to be while the others are weighed.

    def settled(self) -> "_Check":
        """Move the least likely column out of each scale, in rounds, until none would move."""
        correlation = self.source.correlation()
        check = self
        seen = set()
        while (state := check.labels.tobytes()) not in seen:
            seen.add(state)
            scores = check._log_posterior(correlation)
            labels = check.labels.copy()
            best = scores.argmax(axis=1)
            best[best == scores.shape[1] - 1] = -1
            gains = scores.max(axis=1) - scores[np.arange(len(labels)), labels]
            gains[self.keyed < 0] = 0.0  # Unkeyed columns never define a scale.
            for scale in range(-1, labels.max() + 1):
                held = np.flatnonzero(labels == scale)
                if len(held) > 2 * (scale >= 0) and gains[worst := held[gains[held].argmax()]] > 0:
                    labels[worst] = best[worst]
                    gains[worst] = 0.0
            check = replace(check, labels=labels)
        return check

    def resample(self, rng: np.random.Generator) -> np.ndarray:
        source = self.source.resample(rng, spread=1.0)  # The question is about the population.
        return softmax(self._log_posterior(source.correlation()), axis=1)

    def _log_posterior(self, correlation: np.ndarray) -> np.ndarray:
        """By column, for each scale and then for none."""
        links = Measurement.fit(correlation, self.common, self.labels).links
        scores = _log_evidence(links if self.is_signed else abs(links), self.source.dof)
        rows = np.flatnonzero(self.keyed >= 0)
        entries = rows, self.keyed[rows]
        against = logsumexp(scores[rows], 1, np.arange(scores.shape[1]) != entries[1][:, None])
        support = scores[entries] - against + np.log(links.shape[1])
        is_wrong = np.zeros(len(rows))
        for _ in range(_N_STEPS):
            n_wrong = is_wrong.sum() - is_wrong  # Among the others.
            trust = np.log((len(rows) - 1 - n_wrong + _PRIOR_RIGHT) / (n_wrong + _PRIOR_WRONG))
            is_wrong = expit(-support - trust)
        scores[entries] += trust + np.log(links.shape[1])
        return scores

    def loadings(self, scales: np.ndarray) -> np.ndarray:
        """Of each column on the factor of a scale, by least squares; NaN for none."""
        found = Measurement.fit(self.source.correlation(is_weighed=False), self.common, self.labels)
        others = (scales[:, None] == self.labels) * found.loadings
        np.fill_diagonal(others, 0.0)
        squares = np.square(others).sum(axis=1)
        pulls = (others * found.correlation).sum(axis=1)
        return (pulls / np.where(squares > 0, squares, np.nan)).clip(-1, 1)
