"""The moments that a fit keeps of its numbers, from which their covariance is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from .._base import stored
from .._prepared import Matrix, Prepared, Sample
from .._statistics import Moments, Regression, Standard, standardise, thin_rows

#: Past this many columns a fit builds no matrix of them all, and an estimate would take minutes.
MOST_COVARYING = 1000
#: The tails are read from so many rows. With more, they no longer bear on the estimate.
_TAIL_ROWS = 1000


@stored("scatter")
@dataclass(frozen=True)
class Scatter:
    """Of the modelled columns within strata, less what the covariates explain."""

    location: np.ndarray | None  # None for a matrix that came without one.
    spread: np.ndarray  # Its square is unbiased, and zero for a column that does not vary.
    dof: float
    triangle: np.ndarray | None = None  # Pearson's correlations, condensed.
    overlap: float = 1.0  # The share of the rows in which a pair of columns is observed.
    kurtosis: float = 0.0  # The columns' mean excess.

    @property
    def correlation(self) -> np.ndarray:
        if self.triangle is None:
            return np.eye(len(self.spread))
        return squareform(self.triangle) + np.eye(len(self.spread))

    @classmethod
    def of(cls, prepared: Prepared, about_mean: Sequence[Any], is_small: bool) -> "Scatter":
        """`about_mean` are the strata's `GaussianBlocks`, if they have a prior on the mean."""
        parts = [_measure(stratum, is_small) for stratum in prepared.strata]
        for k, known in enumerate(about_mean):
            spread = known.spread * (parts[k].spread > 0)
            parts[k] = _Stratum(parts[k].seen, known.dof, known.centre, spread, known.correlation)
        seen, dofs, centres, spreads, correlations = map(list, zip(*parts, strict=True))
        counts = np.array(seen) * [[stratum.n_samples] for stratum in prepared.strata]
        totals = counts.sum(axis=0)
        location = (counts * centres).sum(axis=0) / np.where(totals > 0, totals, np.nan)
        if not about_mean and any(matrix.location is None for matrix in prepared.matrices):
            location = None
        shares = np.array(seen) * np.array(dofs)[:, None]
        roots = np.sqrt(shares / shares.sum(axis=0).clip(min=1e-300)) * spreads
        spread = np.hypot.reduce(roots, axis=0)
        scatter = cls(location, spread, float(sum(dofs)))
        if is_small or not spread.any():
            return scatter
        roots /= np.where(spread > 0, spread, np.inf)
        pooled = sum(r * np.outer(root, root) for r, root in zip(correlations, roots, strict=True))
        observed = totals[spread > 0] / sum(stratum.n_samples for stratum in prepared.strata)
        return replace(
            scatter,
            triangle=squareform(pooled, checks=False),
            overlap=float(np.square(observed).mean()),
            kurtosis=_kurtosis(prepared),
        )


class _Stratum(NamedTuple):
    seen: np.ndarray  # The share of the rows in which each column has a value.
    dof: float
    centre: np.ndarray
    spread: np.ndarray
    correlation: np.ndarray | None


def _measure(stratum: Sample | Matrix, is_small: bool) -> _Stratum:
    moments: Moments | None
    correlation: np.ndarray | None
    if isinstance(stratum, Matrix):
        moments, regression = stratum.correlations().moments, stratum.regression
    else:
        moments, regression = stratum.raw_moments, None
    if moments and (moments.counts == moments.n_samples).all():  # That saves two passes.
        ones = np.ones(len(moments.mean))
        standard = Standard(moments.mean, moments.spread, moments.informative, ones, moments.span)
        correlation = moments.estimate
    else:
        assert isinstance(stratum, Sample)
        fits, standards = [], []
        for _, fit, residuals in stratum.residual_chunks():
            fits += [fit] if fit else []
            standards.append(standardise(residuals, stratum.weights)[0])
        standard, regression = Standard.join(standards), Regression.join(fits) if fits else None
        correlation = None if is_small else _correlate(stratum, standard, regression)
    n_samples = stratum.n_samples
    lost = 1 + (regression.rank if regression else 0)
    unbiased = np.sqrt(1 + lost / (standard.observed * n_samples - lost).clip(min=1))
    return _Stratum(
        standard.observed,
        ((stratum.effective_n_samples or n_samples) - 1) * (n_samples - lost) / (n_samples - 1),
        standard.mean + (regression.intercepts if regression else 0.0),
        standard.spread * standard.informative * unbiased,
        correlation,
    )


def _correlate(sample: Sample, standard: Standard, regression: Regression | None) -> np.ndarray:
    """Each pair in the rows that have both. Unlike `Moments`, it spends no time on a repair."""
    products: Any = 0.0
    squares: Any = 0.0
    end = 0
    for values, weights in sample.table.chunks():
        start, end = end, end + len(values)
        if regression:
            values = values - regression.predict(sample.known[start:end])
        is_seen = ~np.isnan(values)
        scores = np.nan_to_num(standard.apply(values), copy=False)
        scores *= 1.0 if weights is None else np.sqrt(weights)[:, None]
        products = products + scores.T @ scores
        squares = squares + np.square(scores).T @ (is_seen[:, :1] if is_seen.all() else is_seen)
    roots = np.sqrt(squares).clip(min=1e-150)
    return products / (roots * roots.T)


def _kurtosis(prepared: Prepared) -> float:
    if not prepared.samples:
        return 0.0
    largest = max(prepared.samples, key=lambda sample: sample.n_samples)
    values, weights = thin_rows(largest.table, _TAIL_ROWS).in_memory()
    standard, scores = standardise(values, weights)
    varies = standard.informative
    fourth = weights @ np.square(np.square(scores[:, varies])) / weights.sum()
    return max(float(np.mean(fourth / standard.observed[varies])) - 3, 0.0) if varies.any() else 0.0
