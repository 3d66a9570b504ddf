"""A likelihood fitted to every stratum of a study, in terms of the columns of X."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import cached_property, stored, warn
from .._data import Roles
from .._islands import IslandBlocks
from .._partitions import Columns
from .._structure import LinkGraph, Links
from ..likelihoods._base import Model
from ..likelihoods._custom import Custom
from ..likelihoods._engine import Solution, Task
from ..likelihoods._strata import combine
from ..likelihoods.factor import Factors
from ._caveats import caveats
from ._study import Study


@stored("study")
@dataclass(frozen=True)
class Fitted:
    parts: list[Model]  # One for each sample of the `Study`, whose keys follow.
    roles: Roles
    key_columns: np.ndarray
    keys: np.ndarray
    crossed: bool = False
    #: The parameter object, or the user's own, kept only where `score` may meet a new stratum.
    likelihood: Any = None
    notes: list[str] = field(default_factory=list)  # What the probabilities leave unsaid.
    links: Links | None = None  # Those of the link graph that lie within a block.
    factors: Factors | None = None
    #: If small strata were fitted as one sample: the columns of X that are its covariates.
    pooled_by: np.ndarray | None = None

    @classmethod
    def of(cls, study: Study, task: Task, solution: Solution, graph: LinkGraph | None) -> "Fitted":
        likelihood = task.likelihood
        kept = likelihood.given if isinstance(likelihood, Custom) else likelihood
        links = None if graph is None else graph.links.where(~graph.links.crosses(solution.labels))
        doubts = caveats(study, task, solution.labels)
        for doubt in doubts:
            warn(doubt)
        pooled_by = None
        if study.is_pooled:
            assert study.samples[0].covariates
            n_given = study.samples[0].covariates.values.shape[1] - 1
            pooled_by = np.append(study.roles.given[:n_given], study.roles.strata)
        return cls(
            solution.models,
            study.roles,
            study.key_columns,
            study.keys,
            study.crossed,
            kept if study.is_stratified else None,
            doubts + _likely_links(graph, solution.labels, study.modelled),
            links,
            solution.factors,
            pooled_by,
        )

    @property
    def covariate_columns(self) -> np.ndarray:
        return self.roles.given if self.pooled_by is None else self.pooled_by

    def with_run(self, covariates: np.ndarray) -> np.ndarray:
        """Where runs were pooled, new rows are of a new one."""
        if self.pooled_by is None or len(self.roles.strata):
            return covariates
        return np.column_stack([covariates, np.full(len(covariates), -1.0)])

    @classmethod
    def plain(cls, model: Model) -> "Fitted":
        roles = Roles.plain(len(model.informative))
        return cls([model], roles, roles.strata, np.zeros((1, 0)))

    @cached_property
    def joint(self) -> Model:
        """Of all strata together, over the modelled columns alone."""
        return combine(self.parts)

    @property
    def name(self) -> str:
        return self.joint.name

    @property
    def n_samples(self) -> float:
        return self.joint.n_samples

    @property
    def effective_n_samples(self) -> float:
        return self.joint.effective_n_samples

    @cached_property
    def informative(self) -> np.ndarray:
        """False for a modelled column that is constant or empty."""
        result = np.ones(self.roles.n_shown, bool)
        result[self.roles.modelled] = self.joint.informative
        return result

    @property
    def likelihood_used(self) -> Any:
        """Its name or, for the user's own object, the copy fitted to the first stratum."""
        return getattr(self.parts[0].blocks, "fitted", self.name)

    def nu(self, blocks: Sequence[Sequence[int]]) -> float | None:
        renumbered = [np.searchsorted(self._modelled, block) for block in blocks if len(block) > 1]
        strength = self.joint.blocks.best_strength(renumbered)
        return None if strength is None else strength + (len(self._modelled) - 1)

    def scale_matrix(self, nu: float) -> np.ndarray | None:
        return self.joint.blocks.scale_in_units(nu - (len(self._modelled) - 1))

    def dependence(self) -> np.ndarray:
        """Correlations given the covariates, whose own rows are those of the identity."""
        modelled = self._modelled
        dependence = (
            self.factors.dependence(np.arange(len(modelled)))
            if self.factors
            else self.joint.dependence()
        )
        if len(modelled) == self.roles.n_shown:
            return dependence
        result = np.eye(self.roles.n_shown)
        result[np.ix_(modelled, modelled)] = dependence
        return result

    def dependence_within(self, block: np.ndarray) -> np.ndarray | None:
        """Of these columns alone; or None if a wide table's fit does not hold it."""
        blocks = self.joint.blocks
        renumbered = np.searchsorted(self._modelled, block)
        if self.factors:
            return self.factors.dependence(renumbered)
        if isinstance(blocks, IslandBlocks) and blocks.vectors is None:
            return blocks.dependence_within(renumbered)
        return self.joint.dependence()[np.ix_(renumbered, renumbered)]

    def pooling_weights(self, block: Sequence[int]) -> np.ndarray | None:
        renumbered = np.searchsorted(self._modelled, block)
        return self.factors.pooling_weights(renumbered) if self.factors else None

    @cached_property
    def _modelled(self) -> np.ndarray:
        return self.roles.modelled

    def describe(self, columns: Columns) -> list[str]:
        sentences = []
        roles = self.roles
        shared = "the groups and " + ("their correlations" if self.factors else "nothing else")
        if len(roles.given):
            sentences.append(f"The groups are found given {columns.describe(roles.given)}.")
        if self.pooled_by is not None:
            sentences.append(
                f"The {len(self.keys)} strata are too small to be fitted apart: each has its own "
                "means, and they share the rest."
            )
        elif len(roles.strata):
            n_strata = len(np.unique(self.keys[:, 0]))
            sentences.append(
                f"The {n_strata} strata of {columns.describe(roles.strata)} share {shared}."
            )
        elif len(self.parts) > 1 and not self.crossed:
            sentences.append(f"The {len(self.parts)} runs share {shared}.")
        labels = columns.names or columns.aliases or range(columns.count)
        modelled = Columns(len(self._modelled), aliases=[labels[j] for j in self._modelled])
        model = self.factors.describe() if self.factors else self.joint.describe(modelled)
        return [*sentences, *self.notes, *model]


def _likely_links(graph: LinkGraph | None, labels: np.ndarray, columns: Columns) -> list[str]:
    if graph is None or not (link := graph.likely_link(labels)):
        return []
    *pair, evidence = link
    return [
        f"Taken as a pair, {columns.describe(sorted(map(int, pair)))} are dependent by a Bayes "
        f"factor of {np.exp(evidence):,.0f}. That is too little to join their groups, but leaves "
        "their independence in doubt."
    ]
