"""The steps of a fit, and of scoring new rows."""

from ._adjustment import Adjustments, matrix_moments
from ._choice import reads_codes
from ._fitted import Fitted
from ._matrix_study import list_matrices, matrix_study
from ._parameters import check_parameters
from ._predictive import log_predictive
from ._reading import read_again, read_for_fit
from ._roles import Roles
from ._runs import Stack, stack_runs
from ._steps import Result, fit_matrices, fit_table, sample_settings
from ._wide import check_width

__all__ = [
    "Adjustments",
    "Fitted",
    "Result",
    "Roles",
    "Stack",
    "check_parameters",
    "check_width",
    "fit_matrices",
    "fit_table",
    "list_matrices",
    "log_predictive",
    "matrix_moments",
    "matrix_study",
    "read_again",
    "read_for_fit",
    "reads_codes",
    "sample_settings",
    "stack_runs",
]
