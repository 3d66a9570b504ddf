"""Permutation importance of whole groups of columns."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._base import resolve_seed
from .._data import read_weights
from .._estimator import MutualIndependenceClustering
from .._partitions import Columns, members
from .._tables import (
    as_table,
    column_labels,
    is_annotated,
    matrix_of,
    read_labels,
    shuffle_columns,
    take_rows,
)
from ._reading import check_count


def grouped_permutation_importance(
    estimator: Any,
    X: Any,
    y: ArrayLike | None,
    groups: MutualIndependenceClustering | Mapping[Any, Any],
    *,
    scoring: Any = None,
    n_repeats: int = 5,
    n_jobs: int | None = None,
    random_state: Any = None,
    sample_weight: ArrayLike | None = None,
    max_samples: float = 1.0,
) -> Any:
    """Return how much an estimator's score falls when each group's columns are shuffled together.

    It is `sklearn.inspection.permutation_importance` by group. A column's dependent partners cannot
    stand in for it, and if the groups are independent the shuffled rows are as plausible as real.

    Parameters
    ----------
    estimator : object
        Already fitted to the columns of X. It is not refitted.
    X : array-like, sparse matrix, DataFrame or AnnData of shape (n_samples, n_features)
        Rows to score, best held out. They are not changed. An estimator that cannot read an AnnData
        gets its matrix, or a frame of it if it was fitted to one.
    y : array-like or None
        Their targets.
    groups : MutualIndependenceClustering or dict
        Names and their columns, or a fitted model for its ``groups_``. Other columns stay in place.
        Where those are one large block, pass the model's finer ``feature_groups_``. These depend on
        one another, so one can partly stand in for another.
    scoring : str, callable, list, tuple or dict, default=None
        One scorer or several. None uses the estimator's ``score``.
    n_repeats : int, default=5
        The number of shuffles of each group.
    n_jobs : int, default=None
        The number of groups to work on at once.
    random_state : int, RandomState or Generator, default=None
        An integer fixes the shuffles, which are the same for every group.
    sample_weight : array-like of shape (n_samples,), default=None
        Passed to the scorer.
    max_samples : int or float, default=1.0
        The number, or the share, of the rows to use.

    Returns
    -------
    Bunch
        ``importances`` of shape (n_groups, n_repeats), ``importances_mean``, ``importances_std``
        and ``group_names``. With several scorers, a dict of these.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import make_independent_blocks
    >>> from skpartmi.inspection import grouped_permutation_importance
    >>> X, _ = make_independent_blocks(500, [0, 0, 1], correlation=0.9, random_state=0)
    >>> y, model = X[:, 0], MutualIndependenceClustering().fit(X)
    >>> found = grouped_permutation_importance(Ridge().fit(X, y), X, y, model, random_state=0)
    >>> found.group_names, found.importances_mean.round()
    (['x0+x1', 'x2'], array([2., 0.]))
    """
    n_repeats = check_count(n_repeats, "n_repeats")
    X = as_table(X)
    scorer = check_scoring(estimator, scoring)
    named = _read_groups(groups, X)
    weights = read_weights(sample_weight, X.shape[0])
    if y is not None and np.shape(y)[:1] != X.shape[:1]:
        raise ValueError(f"y must have the {X.shape[0]} rows of X; got shape {np.shape(y)}.")
    for_rows, for_shuffles = resolve_seed(random_state).spawn(2)
    if (size := _count_rows(max_samples, X.shape[0])) < X.shape[0]:
        rows = np.sort(np.random.default_rng(for_rows).choice(X.shape[0], size, replace=False))
        X, y, weights = (
            None if part is None else take_rows(part, rows) for part in (X, y, weights)
        )
    options = {} if weights is None else {"sample_weight": weights}

    def score(table: Any) -> Any:
        return scorer(estimator, _as_fitted(table, estimator), y, **options)

    baseline = score(X)
    scores = Parallel(n_jobs)(
        delayed(_shuffled_scores)(score, X, columns, n_repeats, for_shuffles)
        for columns in named.values()
    )
    if not isinstance(baseline, dict):
        return _result([*named], baseline - np.array(scores))
    return {
        name: _result([*named], whole - np.array([[s[name] for s in group] for group in scores]))
        for name, whole in baseline.items()
    }


def _as_fitted(X: Any, estimator: Any) -> Any:
    """Only our own estimator reads an AnnData, and it may need the annotations."""
    if not (is_annotated(X) and hasattr(estimator, "feature_names_in_")):
        return matrix_of(X)
    parts = [estimator, *estimator.get_params().values()]
    return X if any(isinstance(p, MutualIndependenceClustering) for p in parts) else X.to_df()


def _read_groups(groups: Any, X: Any) -> dict[Any, np.ndarray]:
    names, aliases = read_labels(column_labels(X))
    columns = Columns(X.shape[1], names, None if aliases == [*range(X.shape[1])] else aliases)
    if isinstance(groups, MutualIndependenceClustering):
        check_is_fitted(groups)
        if not (names and hasattr(groups, "feature_names_in_")):
            return _by_position(groups, columns)
        groups = groups.groups_
    if not isinstance(groups, Mapping) or not groups:
        raise TypeError(
            "groups must be a fitted MutualIndependenceClustering, or a dict of names and their "
            f"columns like its groups_; got {groups!r}."
        )
    return {name: columns.resolve(keys, f"The group {name!r}") for name, keys in groups.items()}


def _by_position(model: MutualIndependenceClustering, columns: Columns) -> dict[Any, np.ndarray]:
    fitted = model._columns
    has_other_labels = fitted.aliases and columns.aliases and fitted.aliases != columns.aliases
    if fitted.count != columns.count or has_other_labels:
        raise ValueError(
            f"groups was fitted to {fitted.describe(range(fitted.count))}, but X has "
            f"{columns.describe(range(columns.count))}. Pass the same columns, in the same order."
        )
    return dict(zip(model.groups_, members(model.labels_), strict=True))


def _count_rows(max_samples: Any, n_rows: int) -> int:
    if isinstance(max_samples, Integral) and 2 <= int(max_samples) <= n_rows:
        return int(max_samples)
    is_share = isinstance(max_samples, Real) and not isinstance(max_samples, Integral)
    if is_share and 0 < max_samples <= 1:
        return max(int(max_samples * n_rows), 2)
    raise ValueError(
        f"max_samples must be a share up to 1.0, or a number of rows from 2 to {n_rows}; got "
        f"{max_samples!r}."
    )


def _shuffled_scores(
    score: Callable[[Any], Any],
    X: Any,
    columns: np.ndarray,
    n_repeats: int,
    seed: np.random.SeedSequence,
) -> list[Any]:
    rng = np.random.default_rng(seed)
    return [
        score(shuffle_columns(X, columns, rng.permutation(X.shape[0]))) for _ in range(n_repeats)
    ]


def _result(names: list[Any], importances: np.ndarray) -> Bunch:
    return Bunch(
        importances=importances,
        importances_mean=importances.mean(axis=1),
        importances_std=importances.std(axis=1),
        group_names=names,
    )
