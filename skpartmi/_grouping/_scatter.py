"""The moments that a fit keeps of its numbers, from which their covariance is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform

from .._base import stored
from .._prepared import Correlations, Prepared
from .._statistics import standardise, thin_rows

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
        assert self.triangle is not None
        return squareform(self.triangle) + np.eye(len(self.spread))

    @classmethod
    def of(cls, prepared: Prepared, about_mean: Sequence[Any] = ()) -> "Scatter":
        """`about_mean` are the strata's `GaussianBlocks`, if they have a prior on the mean."""
        mean = prepared.reading.known_mean if about_mean else None
        parts: list[Correlations] = [part.correlations(mean=mean) for part in prepared.strata]
        dofs = np.array([part.dof for part in about_mean or parts])
        counts = np.array([part.moments.counts for part in parts])
        products, shares = 0.0, 0.0
        centres = []
        spreads = np.array([part.spread for part in about_mean or parts])
        spreads *= [part.moments.informative for part in parts]
        unit = spreads.max(axis=0).clip(min=1e-300)  # No square overflows.
        for k, part in enumerate(parts):
            centre = part.moments.mean + (part.regression.intercepts if part.regression else 0.0)
            centres.append(about_mean[k].centre if about_mean else centre)
            correlation = about_mean[k].correlation if about_mean else part.moments.estimate
            root = np.sqrt(dofs[k] * counts[k] / part.moments.n_samples)
            products += correlation * np.outer(*[root * spreads[k] / unit] * 2)
            shares += np.outer(root, root)
        covariance = products / np.maximum(shares, 1e-300)
        root = np.sqrt(covariance.diagonal())
        totals = counts.sum(axis=0)
        location = (counts * centres).sum(axis=0) / np.where(totals > 0, totals, np.nan)
        seen = totals[root > 0] / sum(part.moments.n_samples for part in parts)
        return cls(
            location if parts[0].is_located else None,
            root * unit,
            float(dofs.sum()),
            squareform(covariance / np.outer(*[root.clip(min=1e-150)] * 2), checks=False),
            float(np.square(seen).mean()) if len(seen) else 1.0,
            _kurtosis(prepared),
        )

    @classmethod
    def of_margins(cls, prepared: Prepared) -> "Scatter":
        """Without the correlations, for a fit that is to be small."""
        if prepared.matrices:
            return replace(cls.of(prepared), triangle=None)
        counts, dofs, sums, roots = np.zeros((4, prepared.modelled.count))
        for sample in prepared.samples:
            for chosen, regression, residuals in sample.residual_chunks():
                standard = standardise(residuals, sample.weights)[0]
                count = standard.observed * sample.n_samples
                counts[chosen] += count
                dofs[chosen] += (count - 1 - (regression.rank if regression else 0)).clip(min=0)
                sums[chosen] += count * (
                    standard.mean + (regression.intercepts if regression else 0)
                )
                root = np.sqrt(count) * standard.spread * standard.informative
                roots[chosen] = np.hypot(roots[chosen], root)
        location = sums / np.where(counts > 0, counts, np.nan)
        return cls(location, roots / np.sqrt(dofs.clip(min=1)), max(float(dofs.max()), 1.0))


def _kurtosis(prepared: Prepared) -> float:
    if not prepared.samples:
        return 0.0
    largest = max(prepared.samples, key=lambda sample: sample.n_samples)
    values, weights = thin_rows(largest.table, _TAIL_ROWS).in_memory()
    standard, scores = standardise(values, weights)
    varies = standard.informative
    fourth = weights @ np.square(np.square(scores[:, varies])) / weights.sum()
    return max(float(np.mean(fourth / standard.observed[varies])) - 3, 0.0) if varies.any() else 0.0
