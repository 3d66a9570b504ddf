"""A likelihood fitted to every stratum, as a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._base import TooWideError, cached_property, stored
from .._data import Table
from .._grouping import Links, Loadings, Result, Strata, Support
from .._partitions import Columns, members
from .._prepared import LEAST_STRATUM
from .._statistics import factor_correlations, group_loadings
from .._target import Target
from ..likelihoods._base import Blocks, Model
from ..likelihoods._either import join_views
from ._islands import IslandBlocks
from ._predictive import Predictive, n_partitions

#: A log Bayes factor beyond doubt, once allowance is made for the number of pairs.
_CLEAR_LINK = 10.0
#: The columns whose strongest link to another group is weighed by the likelihood.
_MOST_SUSPECTS = 10
#: Past this many columns, no matrix of them all is built only to describe the groups.
_MOST_PAIRED = 2000


@stored("independence")
@dataclass(frozen=True, kw_only=True)
class IndependenceResult(Result):
    separates: ClassVar[bool] = True

    #: The parameter object, or the user's own, kept only where `score` may meet a new stratum.
    likelihood: Any = None
    inner_links: Links | None = None  # Those of the link graph that lie within a block.
    apart: Strata | None = None  # If `strata` share their correlations, each also has its own.
    #: The labels and weights of those that `score` averages over, if what is stored rests on them.
    partitions: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def joint(self) -> Model:
        """Of all strata together, over the modelled columns alone."""
        return join_views(self.strata.parts, self.apart.parts if self.apart else [])

    @property
    def name(self) -> str:
        return self.joint.name

    @property
    def likelihood_used(self) -> Any:
        """Its name or, for the user's own object, the copy fitted to the first stratum."""
        return getattr(self.strata.parts[0].blocks, "fitted", self.name)

    def predictive(self, support: Support) -> Predictive:
        if "predictive" not in self.memo:
            found = self.partitions or support(n_partitions(len(self._modelled)))
            self.memo["predictive"] = Predictive(*found)
        return self.memo["predictive"]

    def without_rows(self, support: Support) -> "IndependenceResult":
        """It is made when first needed, since listing the probable blocks may outlast the fit."""
        if not self.is_fresh:
            return self
        if "stored" not in self.memo:
            asked = []

            def wanted(informative: np.ndarray) -> list[tuple[np.ndarray, float]]:
                asked.append(predictive := self.predictive(support))
                return predictive.mixture.blocks(informative)

            result = self._keeping(wanted)
            if asked:
                labels = asked[0].labels.astype(np.min_scalar_type(-len(self._modelled)))
                result = replace(result, partitions=(labels, asked[0].weights))
            self.memo["stored"] = result
        return self.memo["stored"]

    def _keeping(self, wanted: Callable[[np.ndarray], Any]) -> "IndependenceResult":
        def reduced(strata: Strata) -> Strata:
            parts = [part.without_rows(partial(wanted, part.informative)) for part in strata.parts]
            return replace(strata, parts=parts)

        apart = self.apart and reduced(self.apart)
        return replace(self, strata=reduced(self.strata), apart=apart, is_fresh=False)

    def log_density(self, table: Table, lengths: list[int] | None, support: Support) -> np.ndarray:
        """A stratum is predicted by its own fit or, if it is too small for one, by the shared."""
        predict = partial(
            self.predictive(support).log_density, likelihood=self.likelihood, lengths=lengths
        )
        if self.apart is None:
            return predict(self.strata, table=table)
        if not self.strata.parts[0].is_located:
            return predict(self.apart, table=table)
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        is_apart = self.apart.sizes(table, lengths) >= LEAST_STRATUM
        views = (self.apart, weights * is_apart), (self.strata, weights * ~is_apart)
        scores = (predict(s, table=replace(table, weights=w)) for s, w in views if w.any())
        return sum(scores, np.zeros(table.n_rows))

    def _dependence(self, columns: np.ndarray, is_weighed: bool) -> np.ndarray:
        if isinstance(blocks := self.joint.blocks, IslandBlocks):
            return blocks.dependence_of(columns, is_weighed)
        whole = self._weighed if is_weighed or self.joint.estimate is None else self.joint.estimate
        return whole[np.ix_(columns, columns)].astype(float, copy=False)

    @cached_property
    def _weighed(self) -> np.ndarray:
        return self.joint.dependence(is_weighed=True)

    def links(self, block: np.ndarray) -> Links:
        """The graph keeps only each column's strongest links, so every correlation is added."""
        if self.inner_links is None:
            return super().links(block)
        position = np.full(self.roles.n_columns, -1)
        position[block] = np.arange(len(block))
        links = self.inner_links.renamed(position[self._modelled])
        inside = links.where((links.first >= 0) & (links.second >= 0))
        return Links.join([inside, super().links(block)])

    def loadings(self, labels: np.ndarray) -> Loadings:
        own = np.zeros(len(labels))
        for group in members(labels):
            varying = group[self.informative[group]]
            own[varying] = 1.0
            try:
                if len(varying) > 1:
                    own[varying] = group_loadings(self.dependence(varying), 0 * varying)
            except TooWideError:
                own[varying] = np.nan
        return Loadings(own, np.zeros((len(labels), 0)))

    def factor_correlations(self, labels: np.ndarray) -> np.ndarray:
        inside = np.flatnonzero(labels >= 0)
        loadings = self.loadings(labels).own[inside]
        return factor_correlations(self.dependence(inside), labels[inside], loadings)

    def nu(self, blocks: Sequence[Sequence[int]]) -> float | None:
        renumbered = [self._renumber(block) for block in blocks if len(block) > 1]
        strength = self.joint.blocks.best_strength(renumbered)
        return None if strength is None else strength + (len(self._modelled) - 1)

    def stated_prior(self) -> Any:
        """Of the largest stratum."""
        return max(self.strata.parts, key=lambda part: part.n_samples).blocks.stated_prior()

    def scale_matrix(self, nu: float) -> np.ndarray | None:
        return self.joint.blocks.scale_in_units(nu - (len(self._modelled) - 1))

    def describe(self, columns: Columns, labels: np.ndarray) -> list[str]:
        names = columns.names or columns.aliases or range(columns.count)
        modelled = Columns(len(self._modelled), aliases=[names[j] for j in self._modelled])
        shared = "nothing else" if self.strata.is_stratified else "their correlations"
        shared = "perhaps their correlations" if self.apart else shared
        return [
            *self.strata.describe(columns, shared),
            *self._describe_apart(),
            *self.notes,
            *self.joint.describe(modelled),
            *self._strongest_cut_link(columns, labels),
        ]

    def _describe_apart(self) -> list[str]:
        if self.apart is None:
            return []
        sentences = ["Each combination of the covariates' values was also weighed apart."]
        sentences *= self.apart.crossed
        if self.apart.n_samples < 0.99 * self.strata.n_samples:
            sentences.append(
                f"Correlations that differ between strata were sought in {len(self.apart.parts)} "
                "of them. The others are too small, or too many."
            )
        return sentences

    def way_on(self, labels: np.ndarray) -> str | None:
        share = self._share_in_largest(labels)
        return share and (
            f"{share} the columns depend on one another. To find which go together, use "
            'likelihood="factor", set n_blocks or max_block_size, or cut linkage().'
        )

    def _strongest_cut_link(self, columns: Columns, labels: np.ndarray) -> list[str]:
        """Groups can be parted by a constraint, or for want of rows, though they are dependent."""
        scored = np.flatnonzero(self.informative & (labels >= 0))
        if len(labels) > _MOST_PAIRED or len(set(labels[scored])) < 2:
            return []
        dependence = self.dependence(scored, is_weighed=True)
        across = np.where(labels[scored] == labels[scored, None], -1.0, np.abs(dependence))
        first = np.argsort(-across.max(axis=1), kind="stable")[:_MOST_SUSPECTS]
        for a, b in zip(first, across[first].argmax(axis=1), strict=True):
            pair = scored[sorted([a, b])]
            if self._evidence(pair) > _CLEAR_LINK + 2 * np.log(len(scored)):
                return [
                    f"The groups are not truly independent: {columns.describe(pair)} are apart, "
                    f"yet clearly dependent (strength {abs(self.dependence(pair)[0, 1]):.2f}). A "
                    "constraint parts them, or the rows are too few to support a larger block."
                ]
        return []

    @cached_property
    def _as_stored(self) -> Blocks:
        """So that a fit and its stored copy weigh a pair alike."""
        return (self._keeping(lambda _: []) if self.is_fresh else self).joint.blocks

    def _evidence(self, pair: np.ndarray) -> float:
        if isinstance(self.joint.blocks, IslandBlocks):  # No one scorer holds every pair.
            return float(self.links(pair).evidence.max())
        try:
            return Target.unweighted(self._as_stored, self._renumber(pair)).pair_evidence()[0, 1]
        except ValueError:  # BIC refuses two columns that determine one another.
            return np.inf
