"""The fitted factor model, as a result."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._base import stored
from .._data import Table
from .._grouping import Links, Loadings, Result, Source, Support
from .._partitions import Columns, members
from ._bundles import MOST_BUNDLES
from ._factors import Factors
from ._margins import fit_margins


@stored("factor_result")
@dataclass(frozen=True, kw_only=True)
class FactorResult(Result):
    """Its strata have their own `Margins`, and share the factors."""

    separates: ClassVar[bool] = False

    factors: Factors

    @property
    def name(self) -> str:
        return "factor"

    def log_density(self, table: Table, lengths: list[int] | None, support: Support) -> np.ndarray:
        return self.strata.log_density(table, lengths, fit_margins, self.factors.log_density)

    def _dependence(self, columns: np.ndarray, is_weighed: bool) -> np.ndarray:
        return self.factors.dependence(columns, is_weighed)

    def links(self, block: np.ndarray) -> Links:
        links = super().links(block)
        if self.factors.correlation is not None:
            return links
        return replace(links, source=np.full_like(links.source, Source.IMPLIED))

    def loadings(self, labels: np.ndarray) -> Loadings:
        factors = self.factors
        common = np.zeros((len(factors.columns), factors.common.shape[1]))
        common[factors.columns] = factors.common
        return Loadings(self._by_column(factors.model_of([])[0], 0.0), self._by_column(common, 0.0))

    def factor_correlations(self, labels: np.ndarray) -> np.ndarray:
        """Where lone columns are very many, they have no factor."""
        groups = members(labels)
        result = self.factors.model_of([*map(self._renumber, groups)])[1]
        sizes = np.array([self.informative[group].sum() for group in groups])
        has_factor = sizes > (self.factors.labels.max() >= MOST_BUNDLES)
        return np.where(np.outer(has_factor, has_factor), result, np.nan)

    def describe(self, columns: Columns, labels: np.ndarray) -> list[str]:
        strata = self.strata.describe(columns, "their correlations")
        return [*strata, *self.notes, *self.factors.describe()]

    def way_on(self, labels: np.ndarray) -> str | None:
        share = self._share_in_largest(labels)
        return share and f"{share} the columns measure one factor. For finer groups, set n_blocks."
