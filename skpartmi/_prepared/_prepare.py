"""From what the user passed to a prepared table."""

from dataclasses import replace
from typing import Any

from .._base import few_threads, is_name
from .._checks import check_table
from .._data import Roles, Table, read_weights, read_with_roles
from .._tables import RawTable, align_runs, frame_library, is_runs, row_index
from ._serial import count_as_series, count_if_serial
from ._table import FEW_SMALL_STRATA, Params, Prepared, Reading


def prepare(
    raw: RawTable, lengths: list[int] | None, sample_weight: Any, params: Params, reading: Reading
) -> Prepared:
    """Read the rows, check and repair them, and settle how covariates and strata are removed."""
    table, roles = read_with_roles(raw, params["given"], params["strata"], reading.reads_codes)
    weights = read_weights(sample_weight, table.n_rows)
    table, repairs = check_table(
        replace(table, weights=weights),
        params["missing"],
        roles,
        is_recounted=params["effective_n_samples"] is not None,
        n_runs=len(lengths or ()),
        has_row_names=raw.has_row_names,
    )
    with few_threads(*table.values.shape):
        prepared = prepare_table(roles.screen(table), roles, lengths, params, reading)
    return replace(prepared, repairs=repairs)


def prepare_table(
    table: Table, roles: Roles, lengths: list[int] | None, params: Params, reading: Reading
) -> Prepared:
    """The same for a table that is read and checked already."""
    prepared = Prepared.of_rows(table, roles, lengths, params, reading)
    prepared = replace(prepared, reading=reading).without_constant_covariates()
    if reading.adapts and prepared.n_small_strata > FEW_SMALL_STRATA:
        prepared = prepared.pool()
    prepared = prepared.with_designs()
    if is_name(params["effective_n_samples"], "auto"):
        return replace(prepared, samples=[*map(count_as_series, prepared.samples)])
    if reading.counts_rows and params["effective_n_samples"] is None:
        return replace(prepared, samples=count_if_serial(prepared.samples))
    return prepared


def list_matrices(covariance: Any) -> list[Any]:
    """One matrix or several, each with its rows and columns in the order of the first."""
    if not is_runs(covariance):
        return [covariance]
    matrices = align_runs(covariance)
    for given, aligned in zip(covariance, matrices, strict=True):
        if frame_library(given) and given is not aligned and not _is_indexed(given):
            raise ValueError("The matrices have their columns in different orders. Use one order.")
    return matrices


def _is_indexed(frame: Any) -> bool:
    return (index := row_index(frame)) is not None and set(index) == set(frame.columns)
