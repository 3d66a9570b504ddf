"""The statistics of typed columns that likelihoods, links and pooling share."""

from ._bins import Binning, Bins, without_empty_rows
from ._cells import CellCoder
from ._contingency import PairTables, thin_columns, thin_rows
from ._covariates import Design, Regression
from ._evidence import (
    FALSE_LINK,
    LEAST_EVIDENCE,
    correlation_at,
    correlation_evidence,
)
from ._moments import Moments
from ._parity import parity_sets
from ._ranks import NormalScores, each_column, mid_ranks
from ._shape import Shape

__all__ = [
    "FALSE_LINK",
    "LEAST_EVIDENCE",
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
    "mid_ranks",
    "parity_sets",
    "thin_columns",
    "thin_rows",
    "without_empty_rows",
]
