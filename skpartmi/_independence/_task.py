"""What an engine is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base import cached_property, quietly
from .._grouping import Found
from .._prepared import Params, Prepared, Sample
from .._priors import Constraints
from .._target import BlockModel, Target
from ..likelihoods._base import Likelihood, Model
from ..likelihoods._either import join_views
from ..likelihoods._needs import Need
from ._bridges import Bridges

#: Past so many columns, a likelihood is fitted to all at once only if an engine needs that.
MOST_FITTED_WHOLE = 1000


class IslandMap(NamedTuple):
    """A table cut into islands. The first three are by column."""

    islands: np.ndarray
    components: np.ndarray  # Of the link graph.
    is_cut: np.ndarray  # Whether the limit on an island's size parted it from a likely partner.
    is_batched: bool  # Whether the likelihood is fitted to a few islands at a time.
    vectors: np.ndarray | None  # If so, and they are few: rows whose products are correlations.


@dataclass(frozen=True)
class Fits:
    """A likelihood, fitted to all the columns of each stratum once that is asked for."""

    likelihood: Likelihood
    samples: Sequence[Any]  # A `Sample` or a `Matrix` for each stratum.
    #: If those are one sample whose strata share their correlations: the strata, each with its own.
    apart: "Fits | None" = None

    @classmethod
    def of(cls, likelihood: Likelihood, prepared: Prepared, apart: Prepared | None) -> "Fits":
        return cls(likelihood, prepared.strata, cls(likelihood, apart.strata) if apart else None)

    @property
    def is_wide(self) -> bool:
        return bool(self.samples[0].columns.count > MOST_FITTED_WHOLE) and isinstance(
            self.samples[0], Sample
        )

    @cached_property
    def models(self) -> list[Model]:
        first = self.likelihood._fit(self.samples[0])
        with quietly():
            return [first, *map(self.likelihood._fit, self.samples[1:])]

    @cached_property
    def joint(self) -> Model:
        shared = self.models
        with quietly():
            apart = self.apart.models if self.apart else []
        return join_views(shared, apart)


@dataclass(frozen=True)
class Task:
    """Columns are the modelled ones, renumbered."""

    fits: Fits
    prior: Any
    params: Params  # The estimator's.
    constrain: Callable[..., Constraints]
    # Views of the link graph, where the plan uses them.
    fused: np.ndarray | None = None  # Equal for the columns of one unit.
    is_scored: np.ndarray | None = None  # By column. The others stay with their unit, unread.
    bridges: Bridges | None = None
    island_map: IslandMap | None = None

    @property
    def likelihood(self) -> Likelihood:
        return self.fits.likelihood

    @property
    def samples(self) -> Sequence[Any]:
        return self.fits.samples

    @property
    def models(self) -> list[Model]:
        return self.fits.models

    def constraints(self, informative: np.ndarray) -> Constraints:
        """The user's, and the fused units. `informative` is false for a constant column."""
        return self.constrain(informative, fused=self.fused)

    @cached_property
    def units(self) -> Constraints:
        """For the plan. A wide table is not fitted yet, so its constant columns are not known."""
        if self.fits.is_wide:
            return self.constraints(np.ones(self.samples[0].columns.count, bool))
        return self.constraints(self.fits.joint.informative)

    def target(self, constraints: Constraints, blocks: BlockModel) -> Target:
        target = constraints.target(blocks, self.prior)
        if (is_scored := self.is_scored) is None:
            return target
        unit_of = constraints.layout.unit_of
        units = [unit[is_scored[unit]] for unit in target.units]
        sizes = np.bincount(unit_of, is_scored).astype(int)[: len(units)]
        return replace(target, units=units, sizes=sizes)


class Engine(NamedTuple):
    name: str  # The value of ``sampler_``.
    solve: Callable[[Task], tuple[list[Model], Found]]  # With a model for each stratum.
    supports: Need
    needs: Need = Need.NOTHING  # Of the likelihood.
