"""Covariates' effects on the centres and the spreads of columns with heavy tails."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._base import stored
from .._prepared import Sample, continuous_covariates
from .._statistics import Regression, mid_ranks, standardise

#: A normal column's standard deviation over its median absolute deviation.
_MAD_TO_SPREAD = 1.4826
#: A value counts as no more than so many spreads out, which few normal ones are.
_FAR = 3.0
#: A residual within this share of the spread is zero, as in a row that is alone at its level.
_ROUNDING = 1e-9
#: A round of reweighting divides a wild row's pull by about the number of rows, and one of scoring
#: moves a spread by a factor of up to 1.6.
_CENTRE_ROUNDS, _SPREAD_ROUNDS = 5, 10


@stored("spreads")
@dataclass(frozen=True)
class Spreads:
    """The regression of each column's log spread on those covariates that make groups."""

    covariates: np.ndarray
    regression: Regression

    def predict(self, covariates: np.ndarray) -> np.ndarray:
        """For new rows, over the average spread. A small group's is drawn towards that."""
        covariates = covariates[:, self.covariates]
        effects = self.regression.effects(covariates)
        is_first = np.arange(effects.shape[1]) == 0
        log_trust = self.regression.surprises(covariates, effects, is_first)[1]
        return np.exp(effects * np.exp(4 * log_trust)[:, None])  # (1 + leverage)⁻²


def median_and_spread(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column. Where most values are equal, the spread is the standard deviation."""
    centre = np.array([_median(column, weights) for column in values.T])
    spread = _MAD_TO_SPREAD * np.array([_median(abs(c), weights) for c in (values - centre).T])
    deviation = standardise(values, weights)[0].spread
    return centre, np.where(spread > 1e-12 * deviation, spread, deviation)


def _median(column: np.ndarray, weights: np.ndarray) -> float:
    distinct, _, ranks = mid_ranks(column, weights)
    return float(np.interp(0.5, ranks, distinct)) if len(distinct) else 0.0


def remove_covariates(
    sample: Sample, values: np.ndarray, weights: np.ndarray
) -> tuple[Regression | None, Spreads | None, np.ndarray]:
    """Also the residuals, at the average spread. A group's own would pass for a shared scale."""
    regression, residuals = sample.regress(values, weights)
    if sample.covariates is None:
        return regression, None, residuals
    # Least squares pass a wild row's error, along the covariates, to every other row.
    for _ in range(_CENTRE_ROUNDS):
        centre, spread = median_and_spread(residuals, weights)
        reach = np.abs(np.nan_to_num((residuals - centre) / spread)).max(axis=1)
        trusted = weights * (_FAR / reach.clip(min=_FAR)) ** 2
        regression, residuals = sample.regress(values, trusted * weights.sum() / trusted.sum())
    grouping = np.delete(np.arange(sample.known.shape[1]), continuous_covariates(sample))
    if not len(grouping):
        return regression, None, residuals
    groups = replace(sample, covariates=sample.covariates.take(grouping))
    fit = _log_spreads(groups, residuals / median_and_spread(residuals, weights)[1], weights)
    return regression, Spreads(grouping, fit), residuals / np.exp(fit.effects(groups.known))


def is_determined(values: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The rows that the covariates fit exactly. Their zeros would pass for a shared scale."""
    return ~(np.abs(values) > _ROUNDING * spread).any(axis=1)


def _log_spreads(sample: Sample, residuals: np.ndarray, weights: np.ndarray) -> Regression:
    """By Fisher scoring, until every group's squares average one."""
    sizes = np.where(np.abs(residuals) > _ROUNDING, np.abs(residuals), np.nan)
    target = np.log(sizes * _MAD_TO_SPREAD**2)
    for _ in range(_SPREAD_ROUNDS):
        fit = cast(Regression, sample.regress(target, weights, "linear")[0])
        logs = fit.predict(sample.known)
        target = logs + (np.minimum(sizes / np.exp(logs), _FAR) ** 2 - 1) / 2
    return fit
