"""What pooling is fitted to: the prepared table, freed once for any number of groupings."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._base import cached_property, few_threads, is_name, quietly
from .._data import Table
from .._factor import FactorSearch
from .._prepared import Prepared
from .._statistics import Moments
from ._components import Components
from ._response import readings
from ._standardised import Standardised
from ._wild import without_wild_rows

#: The poolings that add up a block's columns with signs of their own finding.
SUMS = ("auto", "pca", "mean")


@dataclass(frozen=True)
class PoolingSource:
    prepared: Prepared
    pooling: Any

    @property
    def aligns(self) -> bool:
        """Whether columns are reversed in the strata where they would cancel in a sum."""
        return is_name(self.pooling, *SUMS)

    @cached_property
    def _freed(self) -> tuple[Table, Moments | None]:
        return self.prepared.freed(self.aligns)

    @property
    def table(self) -> Table:
        """It has no rows if there are only matrices."""
        return self._freed[0]

    @cached_property
    def standardised(self) -> Standardised:
        table, known = self._freed
        tame = without_wild_rows(table, self.prepared.roles.modelled, known)
        return Standardised.of(tame, known if tame is table else None)

    @property
    def notes(self) -> list[str]:
        table = self.standardised.table
        if table is self.table or table.weights is None:
            return []
        had_weight = True if self.table.weights is None else self.table.weights > 0
        rows = np.flatnonzero(had_weight & (table.weights == 0))
        listed = ", ".join(map(str, rows[:5])) + ", ..." * (len(rows) > 5)
        return [
            f"The features' weights and the reliabilities leave out row{'s' * (len(rows) > 1)} "
            f"{listed}, as far beyond all the others."
        ]

    def readings(self, y: Any) -> list[np.ndarray]:
        """The ways to take the target, each freed as the columns are."""
        prepared = self.prepared
        found = readings(y, prepared.table.n_rows, prepared.table.weights)
        for k, values in enumerate(found):
            if adjustment := prepared.adjust(values, np.arange(values.shape[1])):
                with quietly():
                    found[k] = adjustment.apply(values, prepared.table, prepared.lengths)
        return found

    def weights(self, components: Components, by_factors: bool) -> np.ndarray:
        """Of the terms. `by_factors` says that the factor model found the blocks.

        A pooling that learns from the target counts as "pca", so that no search of blocks sees it.
        """
        weights = components.principal
        if is_name(self.pooling, "representative"):
            weights = weights * np.isin(components.terms.which, components.anchors)
        elif is_name(self.pooling, "mean"):
            weights = components.equalise(weights)
        elif is_name(self.pooling, "auto") and by_factors:
            weights = components.factor_scores()
        return components.orient(weights)

    def variance_ratios(self, components: Components, weights: np.ndarray) -> np.ndarray:
        """By block. A table that does not vary has nothing to explain."""
        varies = self.standardised.standard.informative[self.standardised.terms.firsts]
        explained = np.bincount(
            components.block_of, components.loadings(weights)[components.columns] ** 2
        )
        return explained / max(varies[self.prepared.roles.modelled].sum(), 1)

    def variance_kept(self, blocks: list[list[int]]) -> float:
        """The sum of `explained_variance_ratio_`, were these the factor model's groups."""
        with few_threads(self.table.n_rows, max(map(len, blocks), default=0)):
            components = Components(self.standardised, blocks)
            return float(self.variance_ratios(components, self.weights(components, True)).sum())

    def fewest_groups(self, search: FactorSearch, wanted: float) -> int | None:
        """Double the number of groups until they keep enough variance, and then bisect."""
        if not (counts := search.counts):
            return None
        kept = cache(lambda position: self.variance_kept(search.cut(counts[position])))
        low, high = -1, 0
        while kept(high) < wanted - 1e-9:
            if high == len(counts) - 1:
                raise ValueError(
                    f"min_explained_variance={wanted} cannot be met: under the constraints the "
                    f"groups keep at most {kept(high):.2f}. Lower it, or relax them."
                )
            low, high = high, min(2 * high + 1, len(counts) - 1)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if kept(middle) >= wanted - 1e-9 else (middle, high)
        return counts[high]
