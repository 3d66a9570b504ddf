"""One reading of a table: its ranks, levels, gaps, weights, covariates and strata.

`prepare` makes a `Prepared` table, which every model and report reads. Its `Preparation` holds no
rows: it is what a fitted estimator keeps, and what new rows go through.
"""

from ._adjustment import Adjustment
from ._conditioning import Residuals
from ._encoding import Encoding, calibrate, discount
from ._lazy import take_adjusted
from ._matrix import Matrix, check_located
from ._preparation import Preparation
from ._prepare import list_matrices, prepare, prepare_table
from ._sample import Correlations, Sample, continuous_covariates
from ._serial import count_as_series, describe_rows
from ._signs import Signs
from ._table import FEW_SMALL_STRATA, LEAST_STRATUM, Params, Prepared, Reading, sample_of

__all__ = [
    "FEW_SMALL_STRATA",
    "LEAST_STRATUM",
    "Adjustment",
    "Correlations",
    "Encoding",
    "Matrix",
    "Params",
    "Preparation",
    "Prepared",
    "Reading",
    "Residuals",
    "Sample",
    "Signs",
    "calibrate",
    "check_located",
    "continuous_covariates",
    "count_as_series",
    "describe_rows",
    "discount",
    "list_matrices",
    "prepare",
    "prepare_table",
    "sample_of",
    "take_adjusted",
]
