"""What an engine is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import cached_property, quietly
from .._grouping import Found
from .._prepared import Params, Prepared
from .._priors import Constraints
from .._target import Target
from ..likelihoods._base import Likelihood, Model
from ..likelihoods._either import join_views
from ..likelihoods._needs import Need


class Carving(NamedTuple):
    """A table cut into islands. The first three are by column."""

    islands: np.ndarray
    cores: np.ndarray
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
    carving: Carving | None = None
    bridge: Callable[[Target], Target] | None = None  # Adds the odds of links short of plain.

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


class Engine(NamedTuple):
    name: str  # The value of ``sampler_``.
    solve: Callable[[Task], tuple[list[Model], Found]]  # With a model for each stratum.
    supports: Need
    needs: Need = Need.NOTHING  # Of the likelihood.
