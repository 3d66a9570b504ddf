"""The fitted model that an estimator keeps, whichever of the two it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base import TooWideError, cached_property
from .._data import Roles, Table
from .._partitions import Columns
from .._statistics import correlation_evidence
from ._links import Links
from ._scatter import Scatter
from ._strata import Strata

#: About so many partitions of the modelled columns, and their weights.
Support = Callable[[int], tuple[np.ndarray, np.ndarray]]


class Loadings(NamedTuple):
    """By column of X, standardised."""

    own: np.ndarray  # On its group's factor, of what the common factors leave. NaN if unknown.
    common: np.ndarray  # By column and common factor.


@dataclass(frozen=True, kw_only=True)
class Result:
    """Columns are positions in X. `labels` are by column too, with −1 for one in no group."""

    #: Whether two groups are a claim of independence. If not, a constant column is in no group.
    separates: ClassVar[bool]

    strata: Strata
    sampler: str  # "exact", "mcmc", "islands", "resample" or "greedy".
    notes: Sequence[str] = ()  # What was chosen, and what the probabilities leave unsaid.
    approximations: Sequence[str] = ()  # What the probabilities assume.
    is_fresh: bool = False  # Whether it still has all that the search used, rows included.
    scatter: Scatter | None = None  # If the columns have a covariance.

    @cached_property
    def memo(self) -> dict[str, Any]:
        """What takes the posterior to work out, kept for the next query and never stored."""
        return {}

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def likelihood_used(self) -> Any:
        return self.name

    @property
    def roles(self) -> Roles:
        return self.strata.roles

    @cached_property
    def informative(self) -> np.ndarray:
        """False for a modelled column that is constant or empty."""
        return self._by_column(self.strata.varies, True)

    def log_density(self, table: Table, lengths: list[int] | None, support: Support) -> np.ndarray:
        """By new row, and 0 at weight 0. Columns that did not vary in `fit` are left out."""
        raise NotImplementedError

    def without_rows(self, support: Support) -> "Result":
        """What is stored, and what scores new rows."""
        return self

    def stated_prior(self) -> Any:
        """The `GaussianBlocks` that hold the inverse-Wishart prior, if the user stated one."""
        return None

    def dependence(self, columns: np.ndarray | None = None, is_weighed: bool = False) -> np.ndarray:
        """Correlations given the covariates, whose own rows are those of the identity.

        They are estimates. If `is_weighed`, a pair with gaps has the one that would be as much
        evidence in all the rows. A `TooWideError` says that the fit does not hold them.
        """
        columns = np.arange(self.roles.n_shown) if columns is None else np.asarray(columns)
        inside = np.isin(columns, self._modelled)
        found = self._dependence(self._renumber(columns[inside]), is_weighed)
        if inside.all():
            return found
        result = np.eye(len(columns))
        result[np.ix_(inside, inside)] = found
        return result

    def _dependence(self, columns: np.ndarray, is_weighed: bool) -> np.ndarray:
        """Of positions among the modelled columns."""
        raise NotImplementedError

    def links(self, block: np.ndarray) -> Links:
        """The evidence that pairs of these columns are dependent, by position among them."""
        try:
            dependence = self.dependence(block, is_weighed=True)
        except TooWideError:
            return Links.join([])
        first, second = np.triu_indices(len(block), 1)
        dof = max(self.strata.effective_n_samples - len(self.strata.parts), 1.0)
        return Links.of(first, second, correlation_evidence(dependence[first, second], dof))

    def loadings(self, labels: np.ndarray) -> Loadings:
        """If each group measures one factor."""
        raise NotImplementedError

    def factor_correlations(self, labels: np.ndarray) -> np.ndarray:
        """Of the factors that `loadings` are on. NaN for a group that has none."""
        raise NotImplementedError

    def describe(self, columns: Columns, labels: np.ndarray) -> list[str]:
        """Its sentences in ``summary()``. `labels` are of the whole partition."""
        raise NotImplementedError

    def nu(self, blocks: Sequence[Sequence[int]]) -> float | None:
        return None

    def scale_matrix(self, nu: float) -> np.ndarray | None:
        return None

    @cached_property
    def _modelled(self) -> np.ndarray:
        return self.roles.modelled

    def _renumber(self, columns: Any) -> np.ndarray:
        return np.searchsorted(self._modelled, columns)

    def _by_column(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """From a row for each modelled column."""
        result = np.full((self.roles.n_shown, *values.shape[1:]), fill, values.dtype)
        result[self._modelled] = values
        return result

    def _share_in_largest(self, labels: np.ndarray) -> str | None:
        """Words for it, if one group holds all the columns or nearly all."""
        sizes = np.bincount(labels[self.informative & (labels >= 0)], minlength=1)
        if sizes.max() < max(0.9 * sizes.sum(), 2):
            return None
        return "All" if sizes.max() == sizes.sum() else "Nearly all"

    def way_on(self, labels: np.ndarray) -> str | None:
        """What to do next, if one group holds all the columns or nearly all."""
        raise NotImplementedError
