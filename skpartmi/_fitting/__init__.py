"""The steps of a fit, and of scoring new rows."""

from ._choice import reads_codes
from ._fitted import Fitted
from ._matrix_study import list_matrices, matrix_study
from ._parameters import check_parameters
from ._predictive import log_predictive
from ._steps import Result, fit_matrices, fit_table, sample_settings
from ._wide import check_width

__all__ = [
    "Fitted",
    "Result",
    "check_parameters",
    "check_width",
    "fit_matrices",
    "fit_table",
    "list_matrices",
    "log_predictive",
    "matrix_study",
    "reads_codes",
    "sample_settings",
]
