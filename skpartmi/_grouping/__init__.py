"""What the two models share: their constraints, and the kind of result that they return."""

from ._leftovers import of_leftovers
from ._links import N_NEIGHBOURS, Links, Source
from ._overlaps import of_overlaps, small_overlaps
from ._result import Loadings, Result, Support
from ._scatter import MOST_COVARYING, Scatter
from ._search import Found, constrainer, resolve_prior, unmeasured, warn_of_flat_columns
from ._strata import Strata

__all__ = [
    "MOST_COVARYING",
    "N_NEIGHBOURS",
    "Found",
    "Links",
    "Loadings",
    "Result",
    "Scatter",
    "Source",
    "Strata",
    "Support",
    "constrainer",
    "of_leftovers",
    "of_overlaps",
    "resolve_prior",
    "small_overlaps",
    "unmeasured",
    "warn_of_flat_columns",
]
