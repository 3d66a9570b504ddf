"""The factor model: each group of columns measures one factor, and the factors correlate.

A fit goes down this list once. `_reading` turns the strata into one source of correlations, with
`_latent` and `_categories`. `_narrow` settles the `_common` factors, and hands the rest
to a `_search`, which traces a `_path`, picks its `_levels`, leaves out the `_lone` columns and
meets the `_rules`. A `_wide` table is first gathered into `_bundles`. `_resampling` repeats all
that for the probabilities, and `_factors` is what stays.
"""

from ._common import fit_common
from ._margins import Margins
from ._reading import read
from ._result import FactorResult
from ._solve import FactorSearch, finest_factors
from ._sources import Rows, unit_rows

__all__ = [
    "FactorResult",
    "FactorSearch",
    "Margins",
    "Rows",
    "finest_factors",
    "fit_common",
    "read",
    "unit_rows",
]
