"""How often two columns share a block when the rows change."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import delayed

from .._base import few_threads, is_name, quietly, resolve_seed, warn, workers
from .._data import read_weights
from .._estimator import MutualIndependenceClustering
from .._tables import as_table, column_labels, square_frame, take_rows
from ..likelihoods import Factor
from ..likelihoods._choice import explicit_choice
from ._reading import Input, check_count

#: The result has an entry for each two columns: 800 MB at this many.
_MOST_COLUMNS = 10_000


def stability(
    model: MutualIndependenceClustering,
    X: Any,
    *,
    n_resamples: int | None = None,
    subsample: float = 0.5,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Any:
    """Return the share of refits, on subsamples of the rows, in which two columns share a block.

    Posterior probabilities take the model to be true. These shares do not, so they say better what
    a new sample would give; the factor likelihood's own probabilities already say that. Rows are
    drawn without replacement, since copies would count as evidence, and within each run or
    stratum. Where rows are a time series, they are one stretch of each series.

    Parameters
    ----------
    model : MutualIndependenceClustering
        Fitted or not. Its clones are fitted, and it is not changed.
    X : array-like, DataFrame, AnnData or list of tables
        As for its ``fit``.
    n_resamples : int, default=None
        The number of refits: by default 20, or 100 where they are quick searches.
    subsample : float, default=0.5
        The share of the rows in each. Halves vary about the whole sample as much as that varies
        about the population.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row was observed. Whole counts are subsampled as repeated rows would
        be, unless the model has an `effective_n_samples`.
    n_jobs : int, default=None
        The number of refits to run at once.
    random_state : int, RandomState or Generator, default=None
        An integer fixes the subsamples and the refits.

    Returns
    -------
    ndarray or DataFrame of shape (n_features, n_features)
        A frame of the same library if X is one, and a pandas frame for an AnnData. The rows and
        columns of those named in `given` or `strata` are zero.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import make_independent_blocks
    >>> from skpartmi.inspection import stability
    >>> X, _ = make_independent_blocks(500, [0, 0, 1], correlation=0.5, random_state=0)
    >>> stability(MutualIndependenceClustering(), X, random_state=0)[0].round()
    array([1., 1., 0.])
    """
    rows = _Rows.of(Input.read(model, X, sample_weight, _MOST_COLUMNS, adapts=False), sample_weight)
    if isinstance(explicit_choice(model.get_params(deep=False)), Factor):
        # Its resamples do not change its groups.
        model = clone(model).set_params(sampler="greedy", tol="auto", max_iter="auto")
    if n_resamples is None:
        n_resamples = 100 if is_name(model.sampler, "greedy") else 20
    n_resamples = check_count(n_resamples, "n_resamples")
    if not isinstance(subsample, Real) or not 0 < float(subsample) < 1:
        raise ValueError(f"subsample must be a number between 0 and 1; got {subsample!r}.")
    with few_threads(*rows.X.shape):
        refits = workers(n_jobs)(
            delayed(_refit)(model, rows, float(subsample), np.random.default_rng(seed))
            for seed in resolve_seed(random_state).spawn(n_resamples)
        )
    if n_doubtful := sum(not converged for _, converged in refits):
        warn(
            f"The chains did not converge in {n_doubtful} of {n_resamples} refits, which lowers "
            "the shares. Raise the model's max_iter.",
            ConvergenceWarning,
        )
    counts = np.zeros((len(refits[0][0]),) * 2)
    for labels, _ in refits:
        counts += (labels == labels[:, None]) & (labels >= 0)
    counts /= n_resamples
    return square_frame(counts, rows.X) if column_labels(rows.X) else counts


@dataclass(frozen=True)
class _Rows:
    X: Any
    weights: np.ndarray | None
    strata: list[np.ndarray]  # The rows of each stratum or run that have weight.
    are_runs: bool
    are_serial: bool

    @classmethod
    def of(cls, given: Input, sample_weight: Any) -> "_Rows":
        """Rows that a fit leaves out stay, for each refit to leave out."""
        n_rows = given.table.n_rows
        weights = read_weights(given.stack.join(sample_weight, "sample_weight"), n_rows)
        keys = given.row_strata
        rows = np.arange(n_rows) if weights is None else np.flatnonzero(weights)
        rows = rows[np.argsort(keys[rows], kind="stable")]
        strata = np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1)
        are_serial = any(sample.is_serial for sample in given.prepared.samples)
        return cls(as_table(given.stack.X), weights, strata, bool(given.lengths), are_serial)


def _refit(
    model: MutualIndependenceClustering, rows: _Rows, share: float, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """The labels of a fit to one subsample, and whether it converged."""
    twin = clone(model)
    worth = model.effective_n_samples
    weights = rows.weights
    twin.set_params(pooling="pca", n_jobs=1, verbose=0, random_state=int(rng.integers(2**32)))
    if isinstance(worth, Real):
        twin.set_params(effective_n_samples=max(float(worth) * share, 2.0))
    if weights is not None and worth is None and (weights == weights.round()).all():
        parts, weights = rows.strata, rng.binomial(weights.astype(np.int64), share)
    else:
        parts = [_subsample(part, share, rows.are_serial, rng) for part in rows.strata]
    chosen = np.concatenate(parts)
    X = [take_rows(rows.X, run) for run in parts] if rows.are_runs else take_rows(rows.X, chosen)
    try:
        with quietly():
            twin.fit(X, sample_weight=None if weights is None else weights[chosen])
    except ValueError as error:
        error.add_note(
            f"That was in a refit to {len(chosen):,} rows. If all rows fit, raise subsample."
        )
        raise
    return twin.labels_, twin.converged_


def _subsample(
    rows: np.ndarray, share: float, is_series: bool, rng: np.random.Generator
) -> np.ndarray:
    """A stretch of a series may wrap round its end, so that every row is as likely to be in it."""
    size = min(max(round(share * len(rows)), 2), len(rows))
    shuffled = np.roll(rows, rng.integers(len(rows))) if is_series else rng.permutation(rows)
    return np.sort(shuffled[:size])
