"""Covariance matrices as the samples of a study."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._data import Roles, Schema, Table, read_covariance, read_vector, select
from .._statistics import Design, Regression
from .._tables import align_runs, frame_library, is_runs
from ..likelihoods._sample import MatrixSample, Sample, check_count
from ._study import Study

#: A residual variance below this share of the whole is rounding.
_ROUNDING = 1e-10


def list_matrices(covariance: Any) -> list[Any]:
    """One matrix or several, each with its rows and columns in the order of the first."""
    if not is_runs(covariance):
        return [covariance]
    matrices = align_runs(covariance)
    for given, aligned in zip(covariance, matrices, strict=True):
        library = frame_library(given)
        if library and given is not aligned and not (library == "pandas" and _is_indexed(given)):
            raise ValueError("The matrices have their columns in different orders. Use one order.")
    return matrices


def _is_indexed(frame: Any) -> bool:
    return set(frame.index) == set(frame.columns)


def matrix_study(
    matrices: list[Any],
    n_samples: Any,
    location: Any,
    schema: Schema,
    roles: Roles,
    **settings: Any,
) -> Study:
    if len(roles.strata):
        raise ValueError("A matrix has no rows for strata to name. Pass a list of matrices.")
    counts = _read_counts(n_samples, len(matrices))
    locations = [location] * len(matrices)
    if is_runs([location]) and len(matrices) > 1:
        locations = [row for _, row in location.iterrows()] if frame_library(location) else location
        if len(locations) != len(matrices):
            raise ValueError(f"location needs one row for each of the {len(matrices)} matrices.")
    no_rows, total = Table(schema, np.empty((0, roles.n_columns))), settings["effective_n_samples"]
    samples: list[Sample] = []
    for matrix, count, centre in zip(matrices, counts, locations, strict=True):
        if total not in (None, "auto"):
            settings["effective_n_samples"] = max(total * count / sum(counts), 2.0)
        root, correlation = read_covariance(matrix, schema.columns)
        sample = MatrixSample(
            select(no_rows, roles.modelled),
            correlation=correlation,
            root=root,
            n_samples=count,
            location=None if centre is None else read_vector(centre, "location", schema.columns),
            **settings,
        )
        samples.append(_partial(sample, roles) if len(roles.given) else sample)
    return Study(samples, roles, roles.strata, np.zeros((len(samples), 0)))


def _read_counts(n_samples: Any, n_matrices: int) -> list[float]:
    counts = [*n_samples] if np.ndim(n_samples) == 1 else [n_samples] * n_matrices
    if len(counts) != n_matrices or not all(
        isinstance(n, Real) and math.isfinite(n) for n in counts
    ):
        several = f", or one for each of the {n_matrices} matrices" * (n_matrices > 1)
        raise ValueError(f"n_samples must be a finite number{several}; got {n_samples!r}.")
    check_count(min(counts))
    return counts


def _partial(sample: MatrixSample, roles: Roles) -> MatrixSample:
    """The sample of the modelled columns' residuals, from that of all the columns."""
    own, given, n = roles.modelled, roles.given[sample.root[roles.given] > 0], sample.n_samples
    values, vectors = np.linalg.eigh(sample.correlation[np.ix_(given, given)])
    whitener = vectors[:, values > _ROUNDING] / np.sqrt(values[values > _ROUNDING])
    if n < whitener.shape[1] + 2:
        raise ValueError(f"given has too many covariates for n_samples = {n:g}. Give fewer.")
    loadings = whitener.T @ sample.correlation[np.ix_(given, own)]
    residual = sample.correlation[np.ix_(own, own)] - loadings.T @ loadings
    left = np.sqrt(np.where(residual.diagonal() > _ROUNDING, residual.diagonal(), 0.0))
    scale = np.divide(1, left, out=np.zeros(len(own)), where=left > 0)
    correlation = (residual * scale * scale[:, None]).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    centre = np.zeros(roles.n_columns) if sample.location is None else sample.location
    basis = np.zeros((len(roles.given), len(loadings)))
    basis[np.isin(roles.given, given)] = whitener / sample.root[given, None] / np.sqrt(n - 1)
    design = Design(np.arange(len(roles.given)), [], [], None, 1, centre[roles.given], basis)
    slopes = loadings * sample.root[own] * np.sqrt(n - 1)
    return replace(
        sample,
        correlation=correlation,
        root=sample.root[own] * left,
        location=None if sample.location is None else np.zeros(len(own)),
        regression=Regression(design, centre[own], slopes, n),
    )
