"""Each stratum's margins and covariate effects, which `score` takes new rows by."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._base import stored
from .._prepared import Matrix, Sample, check_located
from .._statistics import Regression, Standard, standardise

#: A margin is bent to the normal if Jarque and Bera's statistic passes this: one in 20,000 would.
_LEAST_DEPARTURE = 20.0
#: It is bent at no more knots than this, which keeps a fit small, and no further out.
_MOST_KNOTS, _FURTHEST = 13, 3.5


@stored("stratum_margins")
@dataclass(frozen=True)
class Margins:
    informative: np.ndarray
    n_samples: float
    effective_n_samples: float
    regression: Regression | None
    centre: np.ndarray
    spread: np.ndarray  # Negative for a column that is reversed; NaN for one that is constant.
    bent: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # Columns far from normal,
    knots: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # their standard values,
    scores: np.ndarray = field(default_factory=lambda: np.zeros(2))  # and the normal ones there.
    is_located: bool = True  # False if it was fitted to a covariance matrix alone.

    def standardise(
        self, rows: np.ndarray, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """New rows as standard normals, and the log Jacobian.

        Beyond the knots the map grows as a logarithm, so an outlier is not fatal.
        """
        check_located(self.is_located)
        shared: Any = 0.0
        if self.regression:
            rows, shared = self.regression.surprises(covariates, rows, self.informative)
        spread = np.abs(self.spread)
        result = (rows - self.centre) / spread
        log_slopes = np.zeros(rows.shape)
        values = result[:, self.bent]
        knots = self.knots.astype(float)
        pieces = sum((values > inner for inner in knots.T[1:-1]), np.zeros(values.shape, int))
        columns = np.arange(len(knots))
        slopes = (np.diff(self.scores) / np.diff(knots))[columns, pieces]
        inside = values.clip(knots[:, 0], knots[:, -1])
        excess = np.log1p(slopes * np.abs(values - inside))
        straight = self.scores[pieces] + slopes * (inside - knots[columns, pieces])
        result[:, self.bent] = straight + np.sign(values - inside) * excess
        log_slopes[:, self.bent] = np.log(slopes) - excess
        log_jacobian = np.sum(log_slopes - np.log(spread), axis=1, where=~np.isnan(result))
        return result * np.sign(self.spread), shared + log_jacobian


def fit_margins(sample: Sample | Matrix, count: float | None = None, signs: Any = 1) -> Margins:
    """`count` is what the rows are worth, if that is known already."""
    if isinstance(sample, Matrix):
        found = sample.correlations()
        moments = found.moments
        spread = np.where(moments.informative, found.spread * signs, np.nan)
        return Margins(
            moments.informative,
            moments.n_samples,
            found.effective_n_samples,
            found.regression,
            moments.mean,
            spread,
            is_located=found.is_located,
        )
    weights = sample.weights
    n_samples = sample.n_samples
    is_categorical = sample.table.schema.is_categorical
    reach = min(-ndtri(0.5 / n_samples), _FURTHEST)
    scores = np.linspace(-reach, reach, min(1 + int(np.ceil(n_samples ** (1 / 3))), _MOST_KNOTS))
    fits = []
    parts = []
    bent = []
    knots = []
    for positions, regression, residuals in sample.residual_chunks():
        standard, standardised = standardise(residuals, weights)
        chosen = np.flatnonzero(
            _departs(standardised, weights, standard) & ~is_categorical[positions]
        )
        seen = np.where(np.isnan(residuals[:, chosen]), np.nan, standardised[:, chosen])
        quantiles = _quantiles(seen.T, weights, ndtr(scores))
        is_smooth = (np.diff(quantiles) > 0).all(axis=1)  # Ties have no density to speak of.
        fits += [regression] if regression else []
        parts.append(standard)
        bent.append(positions[chosen[is_smooth]])
        knots.append(quantiles[is_smooth])
    standard = Standard.join(parts)
    is_bent = np.concatenate(bent).astype(np.int32)
    regression = Regression.join(fits) if fits else None
    lost = 1 + (regression.rank if regression else 0)
    spread = standard.spread * np.sqrt((n_samples + 1) / max(n_samples - lost, 1))
    spread[is_bent] = standard.spread[is_bent]
    spread[sample.unordered_columns()] = 1.0  # Their levels' scores are standard already.
    spread = np.where(standard.informative, spread * signs, np.nan)
    return Margins(
        standard.informative,
        n_samples,
        count or n_samples,
        regression,
        standard.mean,
        spread,
        is_bent,
        np.vstack(knots),
        scores,
    )


def _departs(scores: np.ndarray, weights: np.ndarray, standard: Standard) -> np.ndarray:
    counts = (weights.sum() * standard.observed).clip(min=1)
    squares = np.square(scores)
    skewness = weights @ (squares * scores) / counts
    kurtosis = weights @ np.square(squares) / counts
    return standard.informative & (
        counts * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24) > _LEAST_DEPARTURE
    )


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of each row, which may have gaps."""
    if np.ptp(weights) == 0:
        ordered = np.sort(values.astype(np.float32, order="C"))
        positions = ((~np.isnan(ordered)).sum(axis=1)[:, None] * shares).astype(int)
    else:
        order = np.argsort(values)
        ordered = np.take_along_axis(values, order, 1).astype(np.float32)
        totals = np.cumsum(weights[order] * ~np.isnan(ordered), axis=1)
        positions = np.column_stack(
            [(totals <= share * totals[:, -1:]).sum(axis=1) for share in shares]
        )
    return np.take_along_axis(ordered, positions, 1)
