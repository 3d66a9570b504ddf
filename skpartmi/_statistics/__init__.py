"""The statistics of typed columns that likelihoods, links and pooling share."""

from ._bins import Binning, Bins, without_empty_rows
from ._cells import CellCoder
from ._contingency import PairTables, thin_columns, thin_rows
from ._covariates import Regression
from ._design import Design, is_varying_covariate
from ._evidence import (
    FALSE_LINK,
    LEAST_EVIDENCE,
    correlation_at,
    correlation_evidence,
)
from ._leftovers import explained_columns, unexplained, variance_inflation
from ._moments import Moments
from ._parity import MOST_PARITY_LEVELS, parity_sets
from ._ranks import NormalScores, each_column, mid_ranks
from ._shape import Shape

__all__ = [
    "FALSE_LINK",
    "LEAST_EVIDENCE",
    "MOST_PARITY_LEVELS",
    "Binning",
    "Bins",
    "CellCoder",
    "Design",
    "Moments",
    "NormalScores",
    "PairTables",
    "Regression",
    "Shape",
    "correlation_at",
    "correlation_evidence",
    "each_column",
    "explained_columns",
    "is_varying_covariate",
    "mid_ranks",
    "parity_sets",
    "thin_columns",
    "thin_rows",
    "unexplained",
    "variance_inflation",
    "without_empty_rows",
]
