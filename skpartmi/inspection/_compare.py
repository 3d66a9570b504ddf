"""A permutation test of whether populations share their groups."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from sklearn.utils import Bunch

from .._base import few_threads, warn
from .._data import Table
from .._estimator import MutualIndependenceClustering
from .._factor import Rows, read, unit_rows
from .._partitions import members
from .._pooling import name_groups
from .._prepared import Prepared, prepare_table
from .._repeat import repeat
from .._report import import_pandas
from .._tables import is_annotated
from ._change import Changes
from ._reading import Input, by_column, check_count, settings

#: With fewer rows than this, a population's correlations say nothing.
_LEAST_ROWS = 10
#: The usual level of a test, which the subjects must be numerous enough to reach.
_LEVEL = 0.05
#: Independent rows pass so many standard errors of likeness in one table of a thousand.
_CLEAR_LIKENESS = 3.1
#: A row is compared with about the five before it, which shows a cluster three times as clearly.
_FADING = 0.8


def compare(
    model: MutualIndependenceClustering,
    X: Any,
    by: ArrayLike | str,
    *,
    n_permutations: int = 499,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int | None = None,
) -> Bunch:
    """Test whether two or more populations have the same groups of columns.

    The factor likelihood finds the groups of all populations together. Each population is then
    measured for how far a column joins another group or leaves its own, and how far groups split
    or merge. The largest difference is compared with those under shuffled labels. Rows are
    shuffled, or whole subjects if there are runs or strata. It needs pandas, and takes up to 2,000
    columns.

    Rows that come in clusters, such as the cells of a few donors, need those named in `strata`. A
    warning says so if a difference is found and neighbouring rows are alike.

    Populations may differ in size, means, scales and overall strength of correlation, and in their
    factors' correlations up to about 0.7. But with thousands of rows, even a small difference in
    how much a column leans to a second group is significant: read the ``closest`` columns too.

    Parameters
    ----------
    model : MutualIndependenceClustering
        Fitted or not. It gives `given`, `strata`, `missing`, `n_blocks` and the settings of a
        `Factor`. Its other constraints play no part.
    X : array-like, DataFrame, AnnData or list of tables
        As for its ``fit``.
    by : array-like or str
        The population of each row, or of each run if X is a list; or a column of ``X.obs``.
    n_permutations : int, default=499
        The smallest p-value is 1 / (n_permutations + 1).
    n_jobs, random_state, verbose : default=None
        As for the model, whose own are used by default. A positive `verbose` shows a progress bar.

    Returns
    -------
    Bunch
        ``pvalue``, the ``statistic``, its ``null_distribution``, and ``columns``, a frame with a
        row for each column of X. One that does not vary in every population has only gaps, and a
        warning names it.

        group
            Its group in all populations together.
        change
            How much its place differs, as a multiple of what chance gives on average.
        pvalue
            Of that change, corrected for the number of columns.
        closest in <population>
            The group whose factor it follows best there.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import make_independent_blocks
    >>> from skpartmi.inspection import compare
    >>> X, _ = make_independent_blocks(600, [0, 0, 0, 0, 1, 1, 1], correlation=0.5, random_state=0)
    >>> X[300:, 0] += 3 * X[300:, 4]
    >>> found = compare(MutualIndependenceClustering(), X, [0] * 300 + [1] * 300, random_state=0)
    >>> found.pvalue
    0.002
    """
    pd = import_pandas("compare")
    n_permutations = check_count(n_permutations, "n_permutations")
    # Every stratum stays a sample of its own, and a reversed column is a difference.
    given = Input.read(model, X, None, adapts=False, aligns=False, counts_rows=False)
    codes, populations = _read_populations(by, given, pd)
    has_subjects = given.lengths is not None or len(given.roles.strata) > 0
    prepared = given.prepared if has_subjects else _by_population(given, codes)
    strata = _of_subjects(given, codes) if has_subjects else np.arange(len(populations))
    source, used = _shared_columns(prepared, strata, populations)
    labels, common = given.quick_fit(source, model.n_blocks)
    labels = labels if labels.max() >= 0 else np.zeros_like(labels)
    changes = Changes(source.scores.T.astype(float, order="C"), labels, common)
    population = strata[source.strata]
    units = (strata, source.strata) if has_subjects else (population, np.arange(len(population)))
    with few_threads(0, 0):
        observed = changes.by_column(population)
    shuffle = partial(_shuffled, changes, *units)
    null = repeat(shuffle, n_permutations, *settings(model, random_state, n_jobs, verbose))
    # The observed row counts like any other, which keeps the test exact.
    statistics = np.array([observed, *null])
    usual = statistics.mean(axis=0)
    statistics /= usual.clip(min=max(np.median(usual), 1e-9))
    largest = statistics.max(axis=1)
    pvalues = (largest[:, None] >= statistics[0] * (1 - 1e-9)).mean(axis=0)
    if pvalues.min() <= _LEVEL and not has_subjects and _are_neighbours_alike(changes.scores):
        warn(
            "Neighbouring rows of a population are alike, so shuffling them singly can find a "
            "difference where there is none. If they come from a few subjects, donors or batches, "
            "name those in strata. If they are a time series, pass a list of long stretches of it."
        )

    columns = given.table.schema.columns
    used = given.roles.modelled[used]
    groups = [used[group].tolist() for group in members(labels)]
    names = np.array([*name_groups(groups, columns.titles), None], object)
    table = {
        "group": by_column(names[labels], used, columns.count, None),
        "change": by_column(statistics[0], used, columns.count, np.nan),
        "pvalue": by_column(pvalues, used, columns.count, np.nan),
    }
    for name, found in zip(populations, changes.measure(population), strict=True):
        closest = names[abs(found.links).argmax(axis=1)]
        table[f"closest in {name}"] = by_column(closest, used, columns.count, None)
    return Bunch(
        pvalue=float(pvalues.min()),
        statistic=float(largest[0]),
        null_distribution=largest[1:],
        columns=pd.DataFrame(table, pd.Index(given.index)),
    )


def _shuffled(
    changes: Changes, population: np.ndarray, unit_of: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`population` is by unit, and `unit_of` by row."""
    return changes.by_column(rng.permutation(population)[unit_of])


def _are_neighbours_alike(scores: np.ndarray) -> bool:
    """As rows are that come in clusters or in series, and that no test may then shuffle singly.

    The direction in which they are most alike is left out, as sorting independent rows gives one.
    """
    before = lfilter([0, 1], [1, -_FADING], scores, axis=0)
    lagged = before.T @ scores
    direction = np.linalg.eigh(lagged + lagged.T)[1][:, -1]
    products = np.einsum("ij,ij->i", before, scores) - (before @ direction) * (scores @ direction)
    autocorrelation = products.sum() * (1 - _FADING) / scores.shape[1]
    # Any less adds at most a sixteenth to the variance of a correlation, however long it lasts.
    matters = autocorrelation > 0.25 / np.sqrt(len(scores))
    return bool(matters and products.sum() > _CLEAR_LIKENESS * np.linalg.norm(products))


def _read_populations(by: Any, given: Input, pd: Any) -> tuple[np.ndarray, list[Any]]:
    """Each row's population, or −1 for a row that the model drops; and their names."""
    table = given.table
    if isinstance(by, str) and is_annotated(X := given.stack.X):
        if by not in X.obs:
            raise ValueError(f"by names {by!r}, which is not among X.obs: {[*X.obs]}.")
        by = X.obs[by]
    if isinstance(by, str) or not hasattr(by, "__len__"):
        raise TypeError(
            f"by must hold a label for each row; got {by!r}. For a column of X, pass its values."
        )
    if given.lengths and len(by) == len(given.lengths):
        runs = zip(by, given.lengths, strict=True)
        by = [label for run, n in runs for label in (run if np.ndim(run) else [run] * n)]
    labels = np.asarray(by, object)
    if labels.shape not in ((table.n_rows,), (table.n_rows, 1)):
        raise ValueError(
            f"by must have a label for each of the {table.n_rows:,} rows"
            f"{', or for each run' * bool(given.lengths)}; got shape {labels.shape}."
        )
    codes, names = pd.factorize(labels.ravel())
    if (codes < 0).any():
        raise ValueError(f"by has gaps, first in row {codes.argmin()}. Drop or label those rows.")
    if len(names) < 2:
        raise ValueError(f"by needs at least 2 populations; got only {names[0]!r}.")
    counts = np.bincount(codes, table.weights)
    if counts.min() < _LEAST_ROWS:
        raise ValueError(
            f"by has {counts.min():.0f} usable rows of {names[counts.argmin()]!r}, and a "
            f"population needs {_LEAST_ROWS}. Drop it or merge it with another."
        )
    return (
        codes if table.weights is None else np.where(table.weights > 0, codes, -1)
    ), names.tolist()


def _by_population(given: Input, codes: np.ndarray) -> Prepared:
    """A stratum for each population, so that its means and scales are its own."""
    if given.params["effective_n_samples"] is not None:
        raise ValueError(
            "effective_n_samples says that the rows are not independent, so they cannot be "
            "shuffled. Pass a list with a run for each subject, or name the subjects in strata."
        )
    groups = members(codes)
    table = Table(given.table.schema, given.table.values[np.concatenate(groups)])
    lengths = [*map(len, groups)]
    return prepare_table(table, given.roles, lengths, given.params, given.prepared.reading)


def _of_subjects(given: Input, codes: np.ndarray) -> np.ndarray:
    """The population of each run or stratum."""
    pairs = np.unique(np.column_stack([given.row_strata, codes])[codes >= 0], axis=0)
    if len(pairs) > len(given.prepared.samples):
        raise ValueError(
            "by varies within a run or stratum, and these are shuffled whole. Give each one "
            "population. If the strata are sites or batches, name them in given instead."
        )
    populations = pairs[:, 1].astype(int)
    counts = np.bincount(populations).tolist()
    alike = [*counts, *np.bincount(counts)[1:]]  # Populations of one size can swap their names.
    log_ways = math.lgamma(len(populations) + 1) - sum(math.lgamma(n + 1) for n in alike)
    if max(counts) == 1:
        raise ValueError(
            "Each population is one run or stratum, so there is nothing to shuffle. If the rows "
            "are independent, pass one table and leave strata as None."
        )
    if log_ways < -math.log(_LEVEL):
        warn(
            f"Only {len(populations)} runs or strata are shuffled, so the p-value can hardly fall "
            f"below {math.exp(-log_ways):.2f}, however the populations differ. Add subjects."
        )
    return populations


def _shared_columns(
    prepared: Prepared, populations: np.ndarray, names: list[Any]
) -> tuple[Rows, np.ndarray]:
    """The scores of the columns that vary in every population, none reversed; and which."""
    reading = read(prepared, False, 0.0)
    source = reading.source
    assert isinstance(source, Rows)
    varies = np.array([reading.varies[group].any(axis=0) for group in members(populations)])
    is_shared = np.asarray(varies.all(axis=0))
    if is_shared.sum() < 2:
        raise ValueError("compare needs at least 2 columns that vary in every population.")
    for name, is_lost in zip(names, varies.any(axis=0) & ~varies, strict=True):
        if is_lost.any():
            warn(
                f"X is constant or empty in {prepared.modelled.describe(np.flatnonzero(is_lost))} "
                f"in the population {name!r}, though not in all. That is a difference in itself, "
                "which the p-value leaves out."
            )
    scores = unit_rows(source.scores[is_shared[reading.varies.any(axis=0)]])
    return replace(source, scores=scores), np.flatnonzero(is_shared)
