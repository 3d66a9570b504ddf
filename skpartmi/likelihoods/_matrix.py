"""A covariance matrix, which some likelihoods can be fitted to in place of rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data import Roles, read_vector
from .._partitions import Columns
from .._statistics import Moments, Regression
from ._sample import Correlations


@dataclass
class Matrix:
    """The matrix of one stratum, with the estimator's parameters that bear on any likelihood."""

    columns: Columns
    correlation: np.ndarray
    root: np.ndarray  # Of the matrix's diagonal.
    n_samples: float
    location: np.ndarray | None
    effective_n_samples: float | None = None
    max_block_size: int | None = None
    n_blocks: int | None = None
    regression: Regression | None = None  # If the matrix is that of residuals.
    _known_mean: Any = field(default=None, init=False, repr=False)

    @property
    def raw_moments(self) -> Moments:
        """As the likelihood took them."""
        return self.correlations(mean=self._known_mean).moments

    def correlations(self, *, ranks: bool | None = False, mean: Any = None) -> Correlations:
        """`mean` is a known mean, about which the matrix may have been taken. It has no ranks."""
        self._known_mean = mean
        n_samples = self.n_samples
        zeros = np.zeros(self.columns.count)
        spread = np.where(self.root > 0, self.root, 1.0)
        if self.location is None and mean is not None:
            centre = read_vector(mean, "mean", self.columns)
        else:
            centre = zeros if self.location is None else self.location
            spread *= np.sqrt((n_samples - 1) / n_samples)
        moments = Moments(
            n_samples, zeros + n_samples, centre, spread, self.correlation, self.root > 0, zeros
        )
        effective = float(self.effective_n_samples or n_samples)
        is_located = self.location is not None or mean is not None
        return Correlations(moments, effective, None, self.regression, is_located)

    def given(self, roles: Roles) -> "Matrix":
        """The matrix of the modelled columns' residuals, from that of all the columns."""
        centre = np.zeros(roles.n_columns) if self.location is None else self.location
        regression, correlation, root = Regression.of_matrix(
            self.correlation, self.root, centre, self.n_samples, roles
        )
        location = None if self.location is None else np.zeros(len(root))
        return replace(
            self, correlation=correlation, root=root, location=location, regression=regression
        )
