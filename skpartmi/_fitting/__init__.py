"""What a fit is made of: checked parameters, a study, the engines, and the fitted models."""

from ._choice import reads_codes
from ._fitted import Fitted
from ._parameters import check_parameters, check_width, listed
from ._predictive import log_predictive
from ._study import Study, list_matrices
from ._warnings import warn_of_misfit, warn_of_one_block, warn_of_time_series

__all__ = [
    "Fitted",
    "Study",
    "check_parameters",
    "check_width",
    "list_matrices",
    "listed",
    "log_predictive",
    "reads_codes",
    "warn_of_misfit",
    "warn_of_one_block",
    "warn_of_time_series",
]
