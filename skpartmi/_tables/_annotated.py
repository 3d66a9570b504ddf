"""An AnnData, known by its attributes: a matrix, with frames that describe its rows and columns."""

from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe
from scipy.sparse import issparse


def is_annotated(X: Any) -> bool:
    """By its class's attributes, since a frame could have columns of these names."""
    return hasattr(type(X), "var_names") and hasattr(X, "obs")


def matrix_of(X: Any) -> Any:
    """An AnnData's matrix, and any other table as it is."""
    if not is_annotated(X):
        return X
    is_loaded = is_pandas_dataframe(X.obs) and not getattr(X, "isbacked", False)
    if is_loaded and X.X is None:
        raise ValueError("X is an AnnData with no matrix in .X. Put one of its layers there.")
    if not (is_loaded and (isinstance(X.X, np.ndarray) or issparse(X.X))):
        raise ValueError("X is an AnnData that is lazy or on disk. Pass X.to_memory().")
    return X.X


def with_matrix(X: Any, matrix: Any) -> Any:
    """If X is an AnnData, a new one with its annotations and this matrix; or else the matrix."""
    return type(X)(matrix, X.obs.copy(), X.var.copy()) if is_annotated(X) else matrix
