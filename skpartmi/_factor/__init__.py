"""The factor model: each group of columns measures one factor, and the factors correlate.

A fit goes down this list once. `_reading` turns the strata into one vector for each column, with
`_latent` and `_categories`, and `_common` takes out any common factors. `_fit` leaves out the
columns that have no `_partners`, and gathers the rest into `_bundles`: each alone, if they are few.
`_search` traces a `_path` over those, picks its `_levels`, lets `_reassign` move the columns, and
meets the `_rules`. `_resampling` repeats that for the probabilities, and `_factors` is what stays.
"""

from ._common import fit_common
from ._factors import Factors
from ._margins import Margins
from ._reading import read
from ._result import FactorResult
from ._solve import FactorSearch, finest_groups
from ._sources import Rows, unit_rows

__all__ = [
    "FactorResult",
    "FactorSearch",
    "Factors",
    "Margins",
    "Rows",
    "finest_groups",
    "fit_common",
    "read",
    "unit_rows",
]
