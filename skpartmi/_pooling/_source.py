"""What pooling is fitted to: the prepared table, freed once for any number of groupings."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._base import cached_property, few_threads, is_name, quietly
from .._data import Table
from .._factor import BlockWeights, FactorSearch
from .._prepared import Prepared
from ._components import Components
from ._pooler import unsupervised_weights
from ._response import readings
from ._scores import Scores

#: The poolings that add up a block's columns with signs of their own finding.
SUMS = ("auto", "pca", "mean")


@dataclass(frozen=True)
class Source:
    prepared: Prepared
    pooling: Any

    @property
    def aligns(self) -> bool:
        """Whether columns are reversed in the strata where they would cancel in a sum."""
        return is_name(self.pooling, *SUMS)

    @cached_property
    def scores(self) -> Scores:
        return Scores.of(*self.prepared.freed(self.aligns))

    @property
    def table(self) -> Table:
        """It has no rows if there are only matrices."""
        return self.scores.table

    @cached_property
    def n_varying(self) -> int:
        """The columns whose variance there is to explain."""
        return int(self.scores.is_varying[self.prepared.roles.modelled].sum())

    def readings(self, y: Any) -> list[np.ndarray]:
        """The ways to take the target, each freed as the columns are."""
        prepared = self.prepared
        found = readings(y, prepared.table.n_rows, prepared.table.weights)
        for k, values in enumerate(found):
            if adjustment := prepared.adjust(values, np.arange(values.shape[1])):
                with quietly():
                    found[k] = adjustment.apply(values, prepared.table, prepared.lengths)
        return found

    def variance_kept(self, blocks: list[list[int]], weigh: BlockWeights | None = None) -> float:
        """The sum of `explained_variance_ratio_`, were these the blocks.

        A pooling that learns from the target counts as "pca", so that no search of blocks sees it.
        """
        pooling = self.pooling if is_name(self.pooling, *SUMS, "representative") else "pca"
        with few_threads(self.table.n_rows, max(map(len, blocks), default=0)):
            components = Components(self.scores, blocks)
            loadings = components.loadings(unsupervised_weights(pooling, components, weigh))
        return float(self.variance_ratios(components, loadings).sum())

    def variance_ratios(self, components: Components, loadings: np.ndarray) -> np.ndarray:
        """By block. A table that does not vary has nothing to explain."""
        return components.explained(loadings) / max(self.n_varying, 1)

    def fewest_groups(self, search: FactorSearch, wanted: float) -> int | None:
        """Double the number of groups until they keep enough variance, and then bisect."""
        if not (counts := search.counts):
            return None
        kept = cache(lambda position: self.variance_kept(*search.cut(counts[position])))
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
