"""The factor likelihood: each group of columns measures one factor, and the factors correlate.

A fit goes down this list once. `_reading` turns the strata into one source of correlations, with
`_latent`, `_categories` and `_signs`. `_narrow` settles the `_common` factors, and hands the rest
to a `_search`, which traces a `_path`, picks its `_levels`, leaves out the `_lone` columns and
meets the `_rules`. A `_wide` table is first gathered into `_bundles`. `_resampling` repeats all
that for the probabilities, and `_factors` is what stays.
"""

from . import _format_2  # noqa: F401
from ._common import factor_correlations, group_loadings
from ._factors import Factors
from ._likelihood import Factor

__all__ = ["Factor", "Factors", "factor_correlations", "group_loadings"]
