"""The statistics of typed columns that likelihoods, links and pooling share."""

from ._bins import Binning, Bins, without_empty_rows
from ._cells import CellCoder
from ._covariates import Regression
from ._design import GAP_CODE, Design, is_varying_covariate, level_means
from ._evidence import FALSE_LINK, LEAST_EVIDENCE, correlation_at, correlation_evidence
from ._leading import leading_components, leading_eigenpairs, leading_of_chunks
from ._leftovers import explained_columns, unexplained, variance_inflation
from ._loadings import (
    LARGEST_LOADING,
    N_STEPS,
    bounded_loadings,
    factor_correlations,
    given_common,
    group_loadings,
    membership,
)
from ._moments import Moments
from ._neighbours import NearestRows
from ._parity import MOST_PARITY_LEVELS, PARITY_ROWS, most_parity_columns, parity_sets
from ._ranks import NormalScores, each_column, mid_ranks
from ._series import (
    FAR,
    autocorrelation_times,
    innovations,
    is_autocorrelated,
    pair_inflation,
    steps,
)
from ._shape import Shape
from ._standard import Standard, standardise
from ._thinning import thin_columns, thin_rows

__all__ = [
    "FALSE_LINK",
    "FAR",
    "GAP_CODE",
    "LARGEST_LOADING",
    "LEAST_EVIDENCE",
    "MOST_PARITY_LEVELS",
    "N_STEPS",
    "PARITY_ROWS",
    "Binning",
    "Bins",
    "CellCoder",
    "Design",
    "Moments",
    "NearestRows",
    "NormalScores",
    "Regression",
    "Shape",
    "Standard",
    "autocorrelation_times",
    "bounded_loadings",
    "correlation_at",
    "correlation_evidence",
    "each_column",
    "explained_columns",
    "factor_correlations",
    "given_common",
    "group_loadings",
    "innovations",
    "is_autocorrelated",
    "is_varying_covariate",
    "leading_components",
    "leading_eigenpairs",
    "leading_of_chunks",
    "level_means",
    "membership",
    "mid_ranks",
    "most_parity_columns",
    "pair_inflation",
    "parity_sets",
    "standardise",
    "steps",
    "thin_columns",
    "thin_rows",
    "unexplained",
    "variance_inflation",
    "without_empty_rows",
]
