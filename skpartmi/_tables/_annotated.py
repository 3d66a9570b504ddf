"""An AnnData, known by its attributes: a matrix, with frames that describe its rows and columns."""

from typing import Any


def is_annotated(X: Any) -> bool:
    """By its class's attributes first, since a frame could have columns of these names."""
    return hasattr(type(X), "var_names") and hasattr(X, "obs") and hasattr(X, "X")


def matrix_of(X: Any) -> Any:
    if getattr(X, "isbacked", False):
        raise ValueError("X is an AnnData whose matrix is on disk. Pass X.to_memory().")
    if X.X is None:
        raise ValueError("X is an AnnData with no matrix in .X. Put one of its layers there.")
    return X.X


def header(X: Any) -> Any:
    """What scikit-learn can read the number and the names of the columns from."""
    return X.var.iloc[:, :0].T if is_annotated(X) else X
