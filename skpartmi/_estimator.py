"""The estimator: parameters, the steps of a fit, and delegation."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _mcmc
from ._base import Stored, TooWideError, cached_property, few_threads, is_name, public, warn
from ._covariance import in_spreads, invert, keep_scatter, scatter_of
from ._data import Table, apply_missing_policy, numeric_schema, pad_triangle, read_weights
from ._grouping import Found, Result, Scatter
from ._legacy import upgrade
from ._models import find_groups
from ._parameters import N_CHAINS, check_parameters, check_width, listed
from ._partitions import Columns, PartitionPosterior, Subset, first_members
from ._pooling import (
    Call,
    PoolingSource,
    Step,
    check_pooling_of_matrices,
    check_target,
    follow_tags,
    input_names,
    restore_settings,
    router,
    store_requests,
    transform_params,
)
from ._prepared import Params, Preparation, Prepared, list_matrices, prepare
from ._report import (
    Scales,
    column_frame,
    explanation,
    group_frame,
    linkage_through,
    measurement_model,
    summarise,
)
from ._tables import Stack, header, split_table, stack_runs, to_container
from .likelihoods._choice import reading_of, reads_codes


@public("skpartmi")
class MutualIndependenceClustering(Stored, TransformerMixin, BaseEstimator):
    """Find the groups of columns that are independent or go together, and how sure that is.

    By default, partitions of the columns into mutually independent blocks are compared by their
    posterior probability [1]_: exactly for few columns, and by MCMC for many. Where all columns
    are dependent, ``likelihood="factor"`` finds those that measure the same thing, and takes its
    probabilities from resamples of the rows. `transform` pools the columns into named features.

    Most fits need none of the parameters, or a few of the first seven. The others set:

    * **the groups:** `min_block_size`, `max_block_size`, `min_explained_variance`, `must_link`,
      `cannot_link` and `prior`;
    * **the rows:** `missing` and `effective_n_samples`;
    * **the prior within a block,** for a likelihood that is given by name: `criterion`, `nu`,
      `scale_matrix`, `mean`, `mean_precision`, `pseudocounts` and `n_bins`;
    * **the search:** `sampler`, `tol`, `max_iter`, `n_chains`, `verbose` and `memory`.

    One that is set and cannot act draws a warning. N is the number of rows, and D of columns.

    Parameters
    ----------
    likelihood : str or object, default="auto"
        The question, and the model of a block. ``"auto"`` finds independent blocks, under
        ``"gaussian"`` if the table is plausibly normal and otherwise ``"mixed"``. ``"factor"``
        finds what goes together where all columns are dependent. The others are ``"copula"``,
        ``"multinomial"`` and ``"student"``. Each name stands for an object of
        :mod:`skpartmi.likelihoods`, which you may pass instead, as you may one with a method
        ``score_block(block)``; see :ref:`likelihoods`.
    pooling : {"auto", "pca", "mean", "representative", "supervised"} or transformer, default="auto"
        How `transform` makes features. ``"auto"`` cuts each independent block into the finest
        groups that the data support, unless `n_blocks`, `max_block_size` or
        `min_explained_variance` is set. The others give one feature for each group: the first
        principal component of its standardised columns, their mean with signs aligned, the column
        that best explains the others, or its part of one ridge regression of `y` on all columns.
        A transformer is cloned for each group. See :doc:`/pipelines`.
    n_blocks : int, default=None
        The exact number of groups. If fewer are independent, the factor likelihood finds them.
    given : subset, default=None
        Columns of X, numeric or categorical, to condition on: the groups are independent once these
        are known. They are in no block, and `transform` pools what they leave unexplained.
    strata : str or int, default=None
        The column of X that says which subject, run or site a row is from. Strata share the
        partition, and have their own means and scales. It is in no block.
    random_state : int, RandomState or Generator, default=None
        An integer fixes the result, whatever the workers or backend.
    n_jobs : int, default=None
        The number of joblib workers, which are threads unless a backend says otherwise.

    Other Parameters
    ----------------
    min_block_size : int, default=None
        The columns of smaller blocks are in no group: they are listed in `unassigned_`, count in
        neither `n_blocks` nor `n_blocks_`, and are left out by `transform`.
    max_block_size : int, default=None
        The most columns that a block may hold.
    min_explained_variance : float, default=None
        Use the fewest groups whose features keep this share of the standardised columns' variance.
        It needs the factor likelihood, which ``"auto"`` then picks, and excludes `n_blocks`.
    must_link : list of subsets, default=None
        Sets of columns that share a block.
    cannot_link : list of pairs, default=None
        Pairs of columns that do not.
    prior : {"crp", "uniform", "uniform_n_blocks"} or object, default="crp"
        The prior on partitions: the Chinese restaurant process with its concentration integrated
        out, uniform (the paper's), uniform on the number of blocks, or a `ChineseRestaurant` or
        `ProductPartition`.
    missing : {"keep", "drop", "raise"}, default="keep"
        Use every row, fit the complete rows only, or refuse gaps.
    effective_n_samples : float or "auto", default=None
        Count the data as this many independent rows; fewer give finer groups. ``"auto"`` estimates
        it from the autocorrelation of rows in time order. With None, the default and the factor
        likelihood do so where :ref:`neighbouring rows are clearly alike <serial>`.
    criterion : {"bayes", "bayes_optim", "bayes_corr", "bic"}, default="bayes"
        ``"bayes"`` learns the strength of the parameter prior for each block. The others are the
        paper's; ``"bayes_optim"`` and ``"bayes_corr"`` are for the Gaussian and copula only.
    nu : float or str, default="auto"
        Degrees of freedom ν of the inverse-Wishart prior, above D − 1. Larger values expect weaker
        correlations. ``"D"``, ``"D+2"`` and so on mean the same prior at any width. ``"auto"``
        follows `criterion`.
    scale_matrix : float, array-like or "auto", default="auto"
        Its scale Λ. A number multiplies the sample variances. A vector (the diagonal) or a positive
        definite matrix is in the units of X, or of the normal scores for the copula.
    mean : float or array-like, default=None
        None for an unknown mean. Otherwise the known mean or, with a finite `mean_precision`, the
        centre of a normal-inverse-Wishart prior.
    mean_precision : float, default=inf
        The number of rows that `mean` is worth.
    pseudocounts : float or {"auto", "jeffreys", "laplace"}, default="auto"
        The Dirichlet prior of the multinomial. A number is the total mass, spread evenly over a
        block's cells; ``"jeffreys"`` and ``"laplace"`` give each cell 1/2 and 1. ``"auto"`` spreads
        the mass as if the columns were independent, and learns how much of it there is.
    n_bins : int, default=4
        The number of quantile bins for a continuous column in a contingency table.
    sampler : str or PaperSampler, default="auto"
        ``"exact"`` (up to 22 columns), ``"mcmc"``, or one of the paper's: ``"gibbs"``, ``"2wshc"``,
        ``"gibbs+2wshc"``, ``"gibbs+pt"``, ``"2wshc+pt"``, ``"gibbs+2wshc+pt"``. ``"islands"`` is
        for :ref:`very wide tables <wide>`. ``"auto"`` is exact while that takes about a second,
        ``"islands"`` for a large table that falls into small unlinked sets of columns, and
        otherwise ``"mcmc"``.
        ``"greedy"`` gives the best partition that a quick search finds, and no probabilities.
        Under the factor likelihood, every other value repeats that search on resamples.
    tol : float, "auto" or None, default="auto"
        The Monte Carlo standard error allowed in the probability that two columns share a block.
        ``"auto"`` is 0.015 for chains, and 0.04 for resamples. None runs all of `max_iter`, and
        then judges convergence as ``"auto"`` does.
    max_iter : int or "auto", default="auto"
        The most steps per chain, burn-in included, or the most resamples under the factor
        likelihood. ``"auto"`` is a fixed budget of work for chains, and what `tol` needs for
        resamples.
    n_chains : int, default=4
        The number of independent chains, each a joblib task. Convergence needs at least 2.
    verbose : int, default=0
        If positive, show a progress bar.
    memory : str, path or joblib.Memory, default=None
        Where to cache work that a search over `n_blocks` can reuse.

    Attributes
    ----------
    posterior_ : PartitionPosterior
        The posterior over partitions. ``sampler="greedy"`` gives none.
    map_partition_ : Partition
        The most probable partition, with its blocks of every size.
    levels_ : list of Partition
        The stable groupings, from coarse to fine. `map_partition_` is one of them, and the only
        one unless the likelihood is ``"factor"``. A greedy fit with `n_blocks` or
        `min_explained_variance` looks for no others.
    labels_ : ndarray of shape (n_features,)
        Each column's group, numbered by first appearance; −1 for `given`, `strata` and
        `unassigned_`.
    unassigned_ : ndarray of int
        The positions of the columns that `min_block_size` leaves out and, under the factor
        likelihood, of constant ones.
    n_blocks_ : int
        The number of groups.
    groups_ : dict of str to list
        Each group's name and columns: by name or MultiIndex tuple if X had them, else by position.
    feature_groups_ : dict of str to list
        For each output feature, by its name, the columns that it is made from.
    location_, covariance_, precision_ : ndarray
        As in :mod:`sklearn.covariance`, in the units of X, and computed when first asked for. With
        a stated `nu` or `scale_matrix`, the posterior mean over partitions; otherwise shrunk
        towards the finest groups' factor model. See :ref:`covariance`.
    likelihood_ : str or object
        The likelihood used, or the fitted copy of your own.
    nu_ : float or None
        ν, or None where there is none. If learned, the single value that best suits the groups.
    effective_n_samples_ : float
        The number of rows that the data were counted as.
    sampler_ : str or PaperSampler
        The sampler used. Under the factor likelihood it is ``"resample"`` or ``"greedy"``.
    converged_ : bool
        Whether the chains or resamples met `tol`. True if there were none.
    n_iter_ : int
        The most steps that a chain took, or the number of resamples; 1 if there were none.
    diagnostics_ : dict
        See :ref:`convergence` for its keys. What was not measured is NaN or empty.
    explained_variance_ratio_ : ndarray of shape (n_features_out,)
        For each output feature, the share of all standardised columns' variance that it explains
        in its own group. Not for a transformer given as `pooling`.
    factor_correlations_ : ndarray of shape (n_groups, n_groups)
        The correlations of the groups' factors, free of the noise that weakens those of their
        scores, and given any common factors. They have the order of `groups_` and the signs of the
        pooled features. A lone column is its own factor; NaN marks a group that has none.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    References
    ----------
    .. [1] G. Marrelec and A. Giron. Automated extraction of mutual independence patterns using
       Bayesian comparison of partition models.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.datasets import make_independent_blocks
    >>> X, labels = make_independent_blocks(500, [0, 0, 1, 0, 1], correlation=0.5, random_state=0)
    >>> model = MutualIndependenceClustering().fit(X)
    >>> model.map_partition_
    x0, x1, x3 | x2, x4
    >>> round(model.relevance([2, 4]), 1)
    0.9
    >>> model.transform(X).shape
    (500, 2)
    """

    def __init__(
        self,
        *,
        likelihood: Any = "auto",
        criterion: str = "bayes",
        nu: float | str = "auto",
        scale_matrix: ArrayLike = "auto",
        mean: ArrayLike | None = None,
        mean_precision: float = np.inf,
        pseudocounts: float | str = "auto",
        n_bins: int = 4,
        missing: str = "keep",
        effective_n_samples: float | str | None = None,
        given: Any = None,
        strata: Any = None,
        prior: Any = "crp",
        max_block_size: int | None = None,
        n_blocks: int | None = None,
        must_link: Sequence[Subset] | None = None,
        cannot_link: Sequence[Subset] | None = None,
        sampler: str | _mcmc.PaperSampler = "auto",
        n_chains: int = N_CHAINS,
        max_iter: int | str = "auto",
        tol: float | str | None = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        pooling: Any = "auto",
        min_block_size: int | None = None,
        min_explained_variance: float | None = None,
        memory: Any = None,
    ) -> None:
        self.likelihood = likelihood
        self.criterion = criterion
        self.nu = nu
        self.scale_matrix = scale_matrix
        self.mean = mean
        self.mean_precision = mean_precision
        self.pseudocounts = pseudocounts
        self.n_bins = n_bins
        self.missing = missing
        self.effective_n_samples = effective_n_samples
        self.given = given
        self.strata = strata
        self.prior = prior
        self.max_block_size = max_block_size
        self.n_blocks = n_blocks
        self.must_link = must_link
        self.cannot_link = cannot_link
        self.sampler = sampler
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.pooling = pooling
        self.min_block_size = min_block_size
        self.min_explained_variance = min_explained_variance
        self.memory = memory

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Compute the posterior over partitions of the columns of X.

        Plain faults, such as codes for missing values or a row of totals, are repaired in a copy,
        with a warning. If it fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Numbers, booleans, text or categoricals, with or without gaps; see :doc:`/tables`. A
            list of tables with the same columns, or a 3-D array, is one stratum for each. Of an
            AnnData, `given` and `strata` may name columns of ``.obs``.
        y : array-like, default=None
            Numbers or class labels for ``pooling="supervised"``, or for a transformer given as
            `pooling`. The groups never depend on it.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was observed.
        **params : dict
            Metadata for a transformer given as `pooling`, if metadata routing is enabled.

        Returns
        -------
        self
        """
        return self._adopt(self._fitted(Call.of(self, X, y, params, False), sample_weight)[0])

    def _fitted(self, call: Call, sample_weight: ArrayLike | None) -> tuple[Self, Any]:
        """A fitted draft, and the pooled rows if the call is to `fit_transform`."""
        stack = stack_runs(call.X)
        raw = split_table(stack.X)
        draft, params = self._draft(stack.X)
        call = replace(call, X=stack.X, y=stack.join(call.y, "y"))
        check_target(self.pooling, call.y)
        prepared = prepare(
            raw,
            stack.lengths,
            stack.join(sample_weight, "sample_weight"),
            params,
            reading_of(params),
        )
        return draft, draft._fit_prepared(prepared, params, call)

    def fit_covariance(
        self, covariance: Any, n_samples: ArrayLike, location: ArrayLike | None = None
    ) -> Self:
        """Compute the posterior from a covariance or correlation matrix.

        Parameters
        ----------
        covariance : array-like or DataFrame of shape (n_features, n_features)
            With divisor N − 1; or, if `mean` is set and `location` is not, about that mean with
            divisor N. A DataFrame gives the column names. One triangle is enough. A list of
            matrices is one stratum for each.
        n_samples : float or list of float
            N, the number of rows behind the matrix, or behind each.
        location : array-like of shape (n_features,), default=None
            The sample mean. If neither it nor `mean` is given, `score` is refused and `transform`
            takes rows to be centred. Several matrices may have one row each.

        Returns
        -------
        self
        """
        matrices = [*map(pad_triangle, list_matrices(covariance))]
        raw = split_table(matrices[0])
        draft, params = self._draft(matrices[0])
        check_pooling_of_matrices(self.pooling)
        schema = numeric_schema(raw)
        prepared = Prepared.of_matrices(
            matrices, n_samples, location, schema, params, reading_of(params)
        )
        draft._fit_prepared(prepared, params, Call(None))
        return self._adopt(draft)

    def _draft(self, X: Any) -> tuple[Self, dict[str, Any]]:
        """An unfitted twin for a fit to build on, so that a failure leaves this one untouched."""
        params = self.get_params(deep=False)
        check_parameters(params)
        draft = object.__new__(type(self))
        draft.__dict__ = dict(params)
        validate_data(draft, header(X), skip_check_array=True)
        check_width(draft.n_features_in_)
        return draft, params

    def _adopt(self, draft: Self) -> Self:
        optional = ("feature_names_in_", "posterior_")
        kept = {name: value for name, value in vars(self).items() if name not in optional}
        self.__dict__ = kept | vars(draft)
        return self

    def _fit_prepared(self, prepared: Prepared, params: Params, call: Call) -> Any:
        """Group the columns, and pool them. Returns the pooled rows, if the call wants them."""
        source = PoolingSource(prepared, self.pooling)
        with few_threads(*prepared.table.values.shape) if prepared.samples else nullcontext():
            result, found = find_groups(source, params)
            self._result = replace(result, is_fresh=True)
            self._preparation = prepared.preparation
        self._record_search(found)
        groups = self._record_groups()
        self._step, pooled = Step.fit(source, self._result, groups, params, call)
        with few_threads(prepared.table.n_rows, len(prepared.roles.modelled)):
            self._result = keep_scatter(self._result, prepared)
        keys = map(prepared.columns.keys, groups)
        self.groups_ = dict(zip(self._step.group_names(), keys, strict=True))
        return pooled

    def _record_search(self, found: Found) -> None:
        layout = found.layout
        columns = self._columns
        result = self._result
        if found.distribution is not None:
            self.posterior_ = PartitionPosterior(found.distribution, layout, columns)
        self.map_partition_ = layout.partition(found.labels, columns)
        levels = [layout.to_columns(level[None])[0] for level in found.levels]
        self.levels_ = [layout.partition(row, columns) for row in levels] or [self.map_partition_]
        is_chosen = is_name(self.sampler, "auto") or result.sampler == "resample"
        self.sampler_ = result.sampler if is_chosen else self.sampler
        self.n_iter_ = found.n_iter
        self.diagnostics_ = found.diagnostics
        self.converged_ = found.doubt is None
        self._doubt = found.doubt
        self.likelihood_ = result.likelihood_used
        self.effective_n_samples_ = result.strata.effective_n_samples
        self.nu_ = result.nu([*self.map_partition_])

    def _record_groups(self) -> list[list[int]]:
        """The blocks that are large enough to be groups."""
        least = self.min_block_size or 1
        blocks = self.map_partition_.to_labels()
        varies = self._result.strata.varies
        is_group = np.bincount(blocks[blocks >= 0]) >= least
        if not self._result.separates and varies.any():
            is_group &= np.bincount(blocks[blocks >= 0], varies) > 0
        numbers = np.append(np.where(is_group, np.cumsum(is_group) - 1, -1), -1)
        self.labels_ = numbers[blocks]
        self.unassigned_ = np.flatnonzero((blocks >= 0) & (self.labels_ < 0))
        self.n_blocks_ = int(is_group.sum())
        if not self.n_blocks_:
            warn(f"No block has min_block_size={least} columns, so there are no groups. Lower it.")
        return [list(block) for block in compress(self.map_partition_, is_group)]

    @property
    def _columns(self) -> Columns:
        return self._preparation.schema.columns

    def _migrate(self, version: int) -> None:
        upgrade(self, version)

    def __setattr__(self, name: str, value: Any) -> None:
        """An iterator would be empty in a second fit or a clone, so it is kept as a list."""
        is_parameter = not name.startswith("_") and not name.endswith("_")
        super().__setattr__(name, listed(value) if is_parameter else value)

    @cached_property
    def posterior_(self) -> PartitionPosterior:
        """The posterior over partitions. A greedy fit has none."""
        check_is_fitted(self)  # A fit that has one sets it, and this is then never reached.
        raise NotFittedError(
            "This needs probabilities, and sampler='greedy' gives none. Fit with sampler='auto'."
        )

    def _support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Weighted partitions of the modelled columns, to predict by."""
        if self._result.sampler != "greedy":
            return self.posterior_._support(size)
        labels = self.map_partition_.to_labels()
        return first_members(labels[None, labels >= 0]), np.ones(1)

    @property
    def scale_matrix_(self) -> np.ndarray | None:
        """The Λ that goes with `nu_`, with a row for each column that is in a block, or None."""
        check_is_fitted(self)
        return None if self.nu_ is None else self._result.scale_matrix(self.nu_)

    @property
    def location_(self) -> np.ndarray:
        """The mean of each column that is in a block."""
        if (location := self._scatter().location) is None:
            raise AttributeError("There is no location_, as fit_covariance was given no location.")
        return location.copy()

    @property
    def covariance_(self) -> np.ndarray:
        """The covariance of the columns that are in blocks; see :ref:`covariance`."""
        spread = self._scatter().spread
        return self._standard_covariance() * np.outer(spread, spread)

    @property
    def precision_(self) -> np.ndarray:
        """The inverse of `covariance_`, with zeros for a constant column."""
        spread = self._scatter().spread
        return invert(self._standard_covariance(), spread)

    def _scatter(self) -> Scatter:
        check_is_fitted(self)
        return scatter_of(self._result, self._preparation.schema)

    def _standard_covariance(self) -> np.ndarray:
        modelled = self._result.roles.modelled
        labels = self.map_partition_.to_labels()[modelled]

        def together() -> np.ndarray:
            if self._result.sampler == "greedy":
                return labels == labels[:, None]
            return self.posterior_.coassignment()[np.ix_(modelled, modelled)]

        return in_spreads(self._result, labels, self._support, together)

    @property
    def feature_groups_(self) -> dict[str, list[Any]]:
        """For each output feature, by its name, the columns that it is made from."""
        check_is_fitted(self)
        return self._step.feature_groups()

    @property
    def explained_variance_ratio_(self) -> np.ndarray:
        """The share of the standardised columns' variance that each output feature explains."""
        check_is_fitted(self)
        return self._step.explained_variance_ratio()

    @property
    def factor_correlations_(self) -> np.ndarray:
        """The correlations of the groups' factors, in the order of `groups_`."""
        scales = self._scales()
        try:
            return scales.correlations()
        except TooWideError as error:  # `hasattr` and notebooks expect this kind.
            raise AttributeError(str(error)) from error

    def _scales(self) -> Scales:
        check_is_fitted(self)
        return Scales(self._result, self._step, self.labels_)

    def relevance(self, subset: Subset) -> float:
        """Return the probability that the subset is exactly one block.

        Parameters
        ----------
        subset : iterable of int, str or bool
            0-based indices, column names or a boolean mask.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        return self.posterior_.relevance(subset)

    def _read(self, X: Any) -> tuple[Stack, Table]:
        check_is_fitted(self)
        stack = stack_runs(X)
        raw = split_table(stack.X)
        validate_data(self, header(stack.X), reset=False, skip_check_array=True)
        return stack, self._preparation.read(raw, self.missing)

    def _log_density(self, table: Table, lengths: list[int] | None) -> np.ndarray:
        return self._result.without_rows(self._support).log_density(table, lengths, self._support)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return each row's log posterior predictive density, averaged over partitions.

        See :ref:`scoring` for what the density is of under each likelihood.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            New rows. Gaps in numbers are integrated out.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        stack, table = self._read(X)
        return self._log_density(table, stack.lengths)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean of `score_samples` over the rows that are not wholly empty.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Held-out rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was observed.

        Returns
        -------
        float
        """
        stack, table = self._read(X)
        weights = read_weights(stack.join(sample_weight, "sample_weight"), table.n_rows)
        weights = apply_missing_policy(replace(table, weights=weights), "keep").weights
        if weights is not None and not weights.any():
            raise ValueError("Every row of X is empty, so there is nothing to score.")
        table = replace(table, weights=weights)
        scores = self._log_density(table, stack.lengths)
        return float(np.average(scores, weights=weights))

    def transform(self, X: Any, **params: Any) -> Any:
        """Pool the columns into features, as `pooling` says.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns that were fitted.
        **params : dict
            Metadata for a transformer given as `pooling`, if metadata routing is enabled.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            Or a DataFrame, after `set_output`. One feature for each entry of `feature_groups_`.
        """
        stack, table = self._read(X)
        pooled = self._step.transform(
            stack.X, table, stack.lengths, self._preparation, transform_params(self, params)
        )
        return self._output(pooled, X)

    def fit_transform(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Any:
        """Fit to X, and pool it.

        A transformer given as `pooling` runs its own ``fit_transform``, so one that learns from `y`
        can keep each row's target out of its output. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            As for `fit`.
        y : array-like, default=None
            Numbers or class labels for ``pooling="supervised"``, or for a transformer given as
            `pooling`. The groups never depend on it.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row was observed.
        **params : dict
            Metadata for a transformer given as `pooling`, if metadata routing is enabled.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            Or a DataFrame, after `set_output`.
        """
        draft, pooled = self._fitted(Call.of(self, X, y, params, True), sample_weight)
        pooled = self._output(pooled, X)
        self._adopt(draft)
        return pooled

    def _output(self, pooled: Any, X: Any) -> Any:
        return to_container(pooled, self._container or get_config()["transform_output"], X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            None leaves the choice as it is.

        Returns
        -------
        self
        """
        if transform is not None:
            self._container = transform
        return super().set_output(transform=transform)

    def get_metadata_routing(self) -> Any:
        """Return the metadata that this estimator, and a transformer given as `pooling`, request.

        Returns
        -------
        MetadataRequest or MetadataRouter
        """
        return router(self, super().get_metadata_routing())

    @available_if(lambda self: is_name(self.pooling, "representative"))
    def get_support(self, indices: bool = False) -> np.ndarray:
        """Return the columns that ``pooling="representative"`` keeps.

        Parameters
        ----------
        indices : bool, default=False
            Whether to return their positions, in the order of the output, in place of a mask.

        Returns
        -------
        ndarray of shape (n_features,) or (n_features_out,)
        """
        check_is_fitted(self)
        return self._step.support(indices)

    def inverse_transform(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Predict the original columns from their pooled features.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features_out)
            As `transform` returns it.
        covariates : array-like or DataFrame, default=None
            The same rows of the columns named in `given` and `strata`, or of the whole table.
            Their effects are put back. Without them, every row gets the average effect.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            In the original units and levels; of dtype object if there are categories.
        """
        check_is_fitted(self)
        return self._step.inverse_transform(X, covariates, self._preparation)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the features that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input columns. They must match those seen in `fit`, if there were any.

        Returns
        -------
        ndarray of str objects
        """
        check_is_fitted(self)
        names = input_names(self._columns, input_features)
        return np.array(self._step.names_out(names), object)

    def linkage(self) -> np.ndarray:
        """Return a SciPy linkage matrix of the columns that passes through `labels_`.

        It is Ward's tree on the distance √(1 − strength of dependence), made to pass through every
        one of `levels_`. A cut at height 1 gives `labels_`, with one exception: if one independent
        group holds nearly all columns, and its own parts lie further apart than it does from the
        tiny groups, these are folded into it, so that no cut is spent on them. Columns that are in
        no group form one branch, which joins last.

        Returns
        -------
        ndarray of shape (n_features - 1, 4)
        """
        check_is_fitted(self)
        labels = self.labels_ if self.n_blocks_ else self.map_partition_.to_labels()
        levels = [level.to_labels() for level in self.levels_]
        return linkage_through(
            self._result.dependence(is_weighed=True), labels, levels, self._result.separates
        )

    def explain(self, a: Any, b: Any) -> Any:
        """Return the chain of dependent pairs that leads from one column to another.

        It has the fewest steps that are each beyond doubt. Where there is no such chain, its
        weakest step is as strong as can be. It needs pandas.

        Parameters
        ----------
        a, b : str or int
            Two columns, by name or position.

        Returns
        -------
        pandas.DataFrame
            A row for each step, and none if the columns are in different blocks.

            source, target
                The step's columns.
            evidence
                The natural logarithm of the Bayes factor for their dependence. Above 10 is beyond
                doubt. Weak steps only mean that a constraint, or several columns at once, made
                the block.
            correlation
                As in `plot_dependence`.
            shown_by
                What the evidence was read from, such as a correlation or means in bins. A
                greedy or wide factor fit keeps only the correlations that its factors imply.
        """
        check_is_fitted(self)
        labels = self.map_partition_.to_labels()
        return explanation(self._result, self._columns, labels, a, b)

    def to_frame(self, by: str = "column") -> Any:
        """Return a table with a row for each column of X, or for each group. It needs pandas.

        Parameters
        ----------
        by : {"column", "group"}, default="column"
            What a row stands for.

        Returns
        -------
        pandas.DataFrame
            By column, it has the following. Columns that are in no group have only gaps.

            group
                Its key in `groups_`.
            probability
                That it is in its group's counterpart, the block of a draw that holds most of the
                group's columns; or, if it is alone, that it is. A greedy fit has gaps here.
            loading
                Its correlation with its feature. The feature holds the column, so this is larger
                than a factor loading such as `check_key`'s. A feature runs with most of its
                columns, which may be against a scale's name. An unordered category of over two
                levels has the correlation ratio, which has no sign.
            runner_up
                The other group that it is likeliest to move to or, where none has a chance in a
                thousand, that it depends on most. See :ref:`column-table` for wide tables.
            feature
                The feature that it goes into, or the first of several.
            weight
                Its weight there, once standardised. For complete numbers, a feature is the weighted
                sum. It is a gap for over two unordered levels, and for a transformer.

            By group, it is indexed by the keys of `groups_`. A lone column has no alpha or omega,
            nor has a group with an unordered category of over two levels.

            size
                The number of its columns.
            alpha
                Cronbach's, of the columns in their own units, with reversed ones flipped and less
                what `given` and `strata` explain. Gaps are left out pair by pair.
            omega
                McDonald's total, from one factor of the columns' Pearson correlations.
            relevance
                The probability that exactly these columns form a group. Not for a greedy fit.
        """
        check_is_fitted(self)
        if not is_name(by, "column", "group"):
            raise ValueError(f"by must be 'column' or 'group'; got {by!r}.")
        if by == "group":
            return group_frame(self, self._scales())
        return column_frame(self, self._result, self._step)

    def to_lavaan(self, return_names: bool = False) -> Any:
        """Return the groups as a measurement model, for lavaan or semopy.

        Group k is the factor ``fk``. A pair has equal standardised loadings, a lone column is
        regressed on the factors, common factors are uncorrelated with all others, and each column
        is regressed on the measurements in `given`.

        Parameters
        ----------
        return_names : bool, default=False
            Whether to return `names` too. Otherwise a warning tells of any name that was changed.

        Returns
        -------
        text : str
            A column whose name those programs would misread has another, given in a comment.
        names : list of str
            What the text calls each column of X, as for ``X.set_axis(names, axis=1)``.
        """
        text, names = measurement_model(
            self._scales(), not return_names, self._preparation.adjustment
        )
        return (text, names) if return_names else text

    def summary(self) -> str:
        """Return a short report of the groups and how sure they are. A notebook shows a table.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        return summarise(self, self._result, self._columns, self._doubt)

    _preparation: Preparation
    _result: Result
    _step: Step
    #: What `set_output` chose. scikit-learn offers no public way to read that back.
    _container: str | None = None

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._container)

    def __getstate__(self) -> dict[str, Any]:
        shell = object.__new__(type(self))
        shell.__dict__ = dict(vars(self))
        if "_result" in vars(self):
            shell._result = self._result.without_rows(self._support)
        return store_requests(Stored.__getstate__(shell))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        restore_settings(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = not is_name(self.missing, "raise")
        tags.input_tags.categorical = reads_codes(self.likelihood)
        return follow_tags(tags, self.pooling)
