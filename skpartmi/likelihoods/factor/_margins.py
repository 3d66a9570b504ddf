"""Each stratum's means, spreads and covariate effects, which `score` takes new rows by."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import stored
from ..._statistics._standard import Standard, standardise
from .._base import Blocks, Model
from .._matrix import Matrix
from .._sample import Sample


@stored("margins")
@dataclass(frozen=True)
class Margins(Blocks):
    centre: np.ndarray
    spread: np.ndarray  # Negative for a column that is reversed; NaN for one that is constant.

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        standardised = (rows - self.centre) / self.spread
        return standardised, -(~np.isnan(standardised) @ np.nan_to_num(np.log(np.abs(self.spread))))


def fit_margins(
    name: str, sample: Sample | Matrix, count: float | None = None, signs: Any = 1
) -> Model:
    """`count` is what the rows are worth, if that is known already."""
    if isinstance(sample, Matrix):
        found = sample.correlations()
        spread = np.where(found.moments.informative, found.spread, np.nan)
        return found.model(name, Margins(found.moments.mean, spread * signs))
    weights = sample.table.weights
    rows = slice(None) if weights is None else weights > 0
    weights = np.ones(sample.table.n_rows) if weights is None else weights[rows]
    fits, parts = [], []
    for _, values in sample.table.column_chunks():
        regression, residuals = sample.regress(values[rows], weights)
        fits.append(regression)
        parts.append(standardise(residuals, weights)[0])
    standard, n_samples = Standard.join(parts), float(weights.sum())
    if regression := fits[0]:
        intercepts, slopes = (
            np.hstack([getattr(fit, key) for fit in fits]) for key in ("intercepts", "slopes")
        )
        regression = replace(regression, intercepts=intercepts, slopes=slopes)
    lost = 1 + (regression.rank if regression else 0)
    spread = standard.spread * np.sqrt((n_samples + 1) / max(n_samples - lost, 1))
    spread[sample.unordered_columns()] = 1.0  # Their levels' scores are standard already.
    margins = Margins(standard.mean, np.where(standard.informative, spread * signs, np.nan))
    return Model(
        name, margins, standard.informative, n_samples, count or n_samples, regression=regression
    )
