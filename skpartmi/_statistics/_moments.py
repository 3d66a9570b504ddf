"""Means, spreads and correlations of a numeric table, in one chunked pass."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._data import make_positive
from ._standard import varies

#: The least variance of any direction once correlations are disturbed, times the root of the rows.
#: Along a direction with less, gaps are all that varies, and two in one row add about 1 / N to a
#: covariance, where chance gives the variance over √N.
_FLOOR = 0.5


@dataclass(frozen=True)
class Moments:
    n_samples: float
    counts: np.ndarray  # The weight of each column's observed values.
    mean: np.ndarray
    spread: np.ndarray  # The standard deviation with divisor N; 1 for an uninformative column.
    correlation: np.ndarray
    informative: np.ndarray  # False for a constant or empty column.
    span: np.ndarray  # The range, in standard deviations.
    #: Each pair's correlation in the rows that have both, if `correlation` is weighed: shrunk to
    #: what would be as much evidence in complete and independent rows.
    pairwise: np.ndarray | None = None

    @property
    def estimate(self) -> np.ndarray:
        """The correlations as they were measured, however few rows stand behind them."""
        return self.correlation if self.pairwise is None else self.pairwise

    @classmethod
    def of(cls, chunks: Iterable[tuple[np.ndarray, np.ndarray | None]], width: int) -> "Moments":
        sums = _Sums(width)
        for chunk, weights in chunks:
            if len(chunk):
                sums.add(chunk, weights)
        return sums.finish()

    def deflated(self, inflation: np.ndarray) -> "Moments":
        """Where chance gives the correlations so many times their usual variance."""
        correlation = self.correlation / np.sqrt(inflation)
        np.fill_diagonal(correlation, 1.0)
        floors = self.informative * _FLOOR / np.sqrt(self.n_samples)
        return replace(self, correlation=make_positive(correlation, floors), pairwise=self.estimate)


class _Sums:
    """Sums of powers of ``(x − origin) / unit``, which neither overflow nor cancel.

    Entry (i, j) of each sum runs over the rows where columns i and j are both observed. Until a gap
    is met it does not depend on j, and broadcasting keeps it a single column.
    """

    def __init__(self, width: int) -> None:
        self.origin, self.low, self.high = np.full((3, width), np.nan)
        self.unit = np.full(width, 1e-300)
        self.n_samples = 0.0
        self.products = np.zeros((width, width))
        self.counts, self.totals, self.squares = np.zeros((3, width, 1))

    def add(self, chunk: np.ndarray, weights: np.ndarray | None) -> None:
        self.low = np.fmin(self.low, np.fmin.reduce(chunk))
        self.high = np.fmax(self.high, np.fmax.reduce(chunk))
        gaps = np.isnan(chunk)
        self._settle_scale(chunk, gaps)
        values = (chunk - self.origin) / self.unit
        row_weights = np.ones(len(chunk)) if weights is None else weights
        if gaps.any():
            values[gaps] = 0.0
            seen = ~gaps * row_weights[:, None]
            self.counts = self.counts + (~gaps).T @ seen
            self.n_samples += row_weights @ ~gaps.all(axis=1)
        else:
            seen = row_weights[:, None]
            self.counts = self.counts + row_weights.sum()
            self.n_samples += row_weights.sum()
        self.totals = self.totals + values.T @ seen
        self.squares = self.squares + np.square(values).T @ seen
        self.products += values.T @ (values if weights is None else values * weights[:, None])

    def _settle_scale(self, chunk: np.ndarray, gaps: np.ndarray) -> None:
        if len(fresh := np.flatnonzero(np.isnan(self.origin))):  # A median; gaps sort last.
            middles = (~gaps[:, fresh]).sum(axis=0) // 2
            self.origin[fresh] = np.sort(chunk.T[fresh])[np.arange(len(fresh)), middles]
        reach = self.high / 2 - self.low / 2
        unit = np.where(reach > 1e3 * self.unit, reach, self.unit)
        if (unit != self.unit).any():
            ratio = (self.unit / unit)[:, None]
            self.totals = self.totals * ratio
            self.squares = self.squares * ratio**2
            self.products *= ratio
            self.products *= ratio.T
            self.unit = unit

    def finish(self) -> Moments:
        shape = self.products.shape
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.nan_to_num(self.totals / self.counts)
            scatter = self.squares - means * self.totals
            root = np.sqrt(np.where(scatter > 1e-12 * self.squares, scatter, np.inf))
        correlation = self.products - means * self.totals.T
        correlation /= root
        correlation /= root.T
        counts, mean, scatter = (
            np.broadcast_to(a, shape).diagonal() for a in (self.counts, means, scatter)
        )
        informative = varies(self.low, self.high) & (scatter > 0)
        correlation[~informative] = correlation[:, ~informative] = 0.0
        is_gappy = informative & (counts < self.n_samples * (1 - 1e-12))
        has_gaps = is_gappy.any()
        pairwise = None
        if has_gaps and self.n_samples > 1:
            pairwise = ((correlation + correlation.T) / 2).clip(-1, 1) * (self.counts > 2)
            np.fill_diagonal(pairwise, 1.0)
            # Under independence this has the variance of a correlation over all the rows.
            correlation *= np.sqrt((self.counts - 1).clip(min=0) / (self.n_samples - 1))
        correlation = (correlation + correlation.T).clip(-2, 2) / 2
        np.fill_diagonal(correlation, 1.0)
        if has_gaps:
            correlation = make_positive(
                correlation, is_gappy * _FLOOR / np.sqrt(max(self.n_samples, 1))
            )
        spread = np.ones(len(counts))
        spread[informative] = self.unit[informative] * np.sqrt(
            scatter[informative] / counts[informative]
        )
        return Moments(
            self.n_samples,
            counts.copy(),
            np.nan_to_num(self.origin + self.unit * mean),
            spread,
            correlation,
            informative,
            np.where(informative, self.high / spread - self.low / spread, 0.0),
            pairwise,
        )
