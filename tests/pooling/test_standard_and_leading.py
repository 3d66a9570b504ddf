"""The shared standardiser and leading component, against direct computations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import zscore

from skpartmi._data import read_table
from skpartmi._statistics._leading import leading_components, leading_eigenpairs, leading_of_chunks
from skpartmi._statistics._standard import Standard, standardise
from skpartmi._tables import split_table


@given(st.integers(-300, 300), st.integers(0, 50))
def test_scores_equal_those_of_repeated_rows_at_any_magnitude(exponent, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((40, 3)) < [0, 0.2, 0.4], np.nan, rng.normal(1e4, 1, (40, 3)))
    counts = np.arange(40) % 3
    standard, scores = standardise(values * 10.0**exponent, counts * 1.0)
    repeated = np.repeat(values, counts, axis=0)
    expected = zscore(repeated, nan_policy="omit")
    found = np.repeat(scores, counts[counts > 0], axis=0)
    np.testing.assert_allclose(found, np.nan_to_num(expected), atol=1e-9)
    np.testing.assert_allclose(standard.apply(repeated * 10.0**exponent), expected, atol=1e-9)
    np.testing.assert_allclose(standard.observed, np.mean(~np.isnan(repeated), axis=0))
    np.testing.assert_allclose(standard.span, np.nanmax(expected, 0) - np.nanmin(expected, 0))


def test_constant_empty_and_rounded_columns_are_uninformative():
    values = np.array([[7, np.nan, 0.3, -1.7e308], [7, np.nan, 0.1 + 0.2, 1.7e308]])
    standard, scores = standardise(values)
    assert standard.informative.tolist() == [False, False, False, True]
    assert scores.tolist() == [[0, 0, 0, -1], [0, 0, 0, 1]]
    np.testing.assert_allclose(standard.mean, [7, 0, 0.3, 0])


def test_a_sparse_table_has_the_standard_of_its_dense_twin(rng):
    values = rng.poisson(0.3, (30, 8)) * 1.0
    found = Standard.of(read_table(split_table(sparse.csr_array(values))))
    np.testing.assert_allclose(found, standardise(values)[0])


@pytest.mark.parametrize("shape", [(50, 5), (50, 30), (20, 90), (400, 250)])
def test_every_way_gives_the_singular_vectors(rng, shape):
    rows = rng.standard_normal((shape[0], 2)) * [9, 5] @ rng.standard_normal((2, shape[1]))
    rows += rng.standard_normal(shape)
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    axes = axes[:2].T * np.sign(axes[[0, 1], np.abs(axes[:2]).argmax(axis=1)])
    stacked = leading_eigenpairs(np.array([rows.T @ rows] * 2), 2)
    for values, vectors in (
        leading_eigenpairs(rows.T @ rows, 2),
        (stacked[0][1], stacked[1][1]),
        leading_components(rows, 2),
        leading_of_chunks(lambda: np.array_split(rows, 3), shape[1], 2),
    ):
        np.testing.assert_allclose(values, lengths[:2] ** 2)
        np.testing.assert_allclose(vectors, axes, atol=1e-7)


@pytest.mark.parametrize("size", [3, 40, 250])
@pytest.mark.parametrize("value", [0, 1])
def test_ties_still_give_unit_vectors(size, value):
    values, vectors = leading_eigenpairs(value * np.eye(size), 2)
    np.testing.assert_allclose(values, value)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(2), atol=1e-9)
