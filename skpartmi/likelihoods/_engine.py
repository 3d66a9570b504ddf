"""What an engine is given and returns, and how engines and likelihoods declare their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import cached_property, quietly, warn
from .._partitions import Distribution, Layout
from .._priors import Constraints
from .._target import Target

if TYPE_CHECKING:
    from ._base import Likelihood, Model
    from .factor import Factors


class Need(Flag):
    """What a fit may ask for. The plan refuses whatever is asked for and not declared."""

    NOTHING = 0
    # Of a likelihood.
    MATRIX = auto()  # A covariance matrix in place of rows.
    UNORDERED = auto()  # Categories of over two levels that have no order.
    CATEGORIES = auto()  # Any categories but booleans.
    MEASUREMENTS = auto()  # Covariates with too many values to stratify by.
    RECOUNT = auto()  # effective_n_samples.
    ISLANDS = auto()  # Whatever it would join shows in the link graph.
    BATCHES = auto()  # It can be fitted to a few columns at a time.
    # Of an engine.
    WIDTH = auto()  # Too many columns for a matrix of them.
    WIDE_STUDY = auto()  # So many, with strata or in a covariance matrix.
    N_BLOCKS = auto()
    N_LARGE_BLOCKS = auto()  # n_blocks, counting only the blocks of min_block_size or more.
    VARIANCE = auto()  # min_explained_variance.
    ANY_PRIOR = auto()  # Any but the Chinese restaurant process and the uniform prior.


class Carving(NamedTuple):
    """A table cut into islands. The first three are by column."""

    islands: np.ndarray
    cores: np.ndarray
    is_cut: np.ndarray  # Whether the limit on an island's size parted it from a likely partner.
    is_batched: bool  # Whether the likelihood is fitted to a few islands at a time.
    vectors: np.ndarray | None  # If so, and they are few: rows whose products are correlations.


@dataclass
class Task:
    """All that an engine is given. Columns are the modelled ones, renumbered."""

    likelihood: "Likelihood"
    samples: Sequence[Any]  # A `Sample` or a `Matrix` for each stratum.
    prior: Any
    params: dict[str, Any]  # The estimator's.
    constrain: Callable[..., Constraints]
    # Views of the link graph, where the plan uses them.
    fused: np.ndarray | None = None  # Equal for the columns of one unit.
    carving: Carving | None = None
    bridge: Callable[[Target], Target] | None = None  # Adds the odds of links short of plain.
    #: The share of the variance that pooling keeps, from blocks and a function for their weights.
    variance_kept: Callable[..., float] | None = None
    _models: list["Model"] = field(default_factory=list, init=False, repr=False)

    @property
    def models(self) -> list["Model"]:
        """The likelihood fitted to all the columns of each stratum, once they are asked for."""
        for sample in self.samples[len(self._models) :]:
            with quietly(bool(self._models)):
                self._models.append(self.likelihood._fit(sample))
        return self._models

    def constraints(self, informative: np.ndarray) -> Constraints:
        """The user's, and the fused units. `informative` is false for a constant column."""
        return self.constrain(informative, fused=self.fused)


@dataclass(frozen=True)
class Solution:
    """What an engine found. Partitions are labels of the layout's free units."""

    models: list["Model"]  # One for each stratum.
    layout: Layout
    best: np.ndarray
    distribution: Distribution | None = None  # None from a search that gives no probabilities.
    n_iter: int = 1
    diagnostics: dict[str, Any] = field(default_factory=dict)
    doubt: str | None = None  # Why it is not to be trusted.
    levels: Sequence[np.ndarray] = ()  # From coarse to fine, `best` among them; or none.
    factors: "Factors | None" = None  # What the strata share under the factor likelihood.
    skips_flat: bool = False  # Whether constant columns are in no group.

    @cached_property
    def labels(self) -> np.ndarray:
        """Of the modelled columns, in the best partition."""
        return self.layout.to_columns(self.best[None])[0]


class Engine(NamedTuple):
    name: str  # The value of ``sampler_``.
    solve: Callable[[Task], Solution]
    supports: Need
    needs: Need = Need.NOTHING  # Of the likelihood.


def no_chains(n_columns: int) -> dict[str, Any]:
    """The chains' diagnostics where none ran: no Monte Carlo error, and nothing measured."""
    return {
        "coassignment_error": 0.0,
        "column_errors": np.zeros(n_columns),
        "unsettled": np.zeros(0, int),
        "n_draws": 0,
        "work": 0.0,
        **dict.fromkeys(["coassignment_gap", "heterogeneity", "rhat", "ess"], np.nan),
        **{key: np.zeros((0, 0)) for key in ["log_posterior_trace", "n_blocks_trace"]},
        **{key: [] for key in ["temperatures", "swap_rates"]},
        **{key: np.zeros(0, int) for key in ["round_trips", "search_cycles", "search_returns"]},
    }


def warn_of_flat_columns(constraints: Constraints, params: dict[str, Any]) -> None:
    layout = constraints.layout
    if len(flat := np.flatnonzero(layout.unit_of >= layout.n_free)):
        or_else = ", or determined by the covariates," * (params["given"] is not None)
        warn(
            f"X is constant or empty{or_else} in {constraints.columns.describe(flat)}, kept apart "
            "from the rest."
        )
