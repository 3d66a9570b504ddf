"""A few rows far beyond the rest, and tails that only look like them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pooled import fit_step, planted, transform

X, BLOCKS = planted(np.arange(15) // 5, 300)


def with_cells(where, values):
    dirty = X.copy()
    dirty[where] = values
    return dirty


NOISE = np.random.default_rng(1).standard_normal((12, 15))
WILD = {
    "noise": (3, with_cells(slice(3), X.mean(axis=0) + 12 * X.std(axis=0) * NOISE[:3])),
    "many": (12, with_cells(slice(12), 200 * NOISE)),
    "graded": (4, with_cells(slice(4), np.array([[100], [1e3], [1e6], [1e12]]))),
    "one cell": (1, with_cells((0, 0), 500)),
    "a cell each": (12, with_cells((range(12), range(12)), 2000)),
}


@pytest.mark.parametrize("kind", WILD)
@pytest.mark.parametrize("pooling", ["pca", "supervised"])
def test_wild_rows_steer_nothing(kind, pooling):
    n_wild, dirty = WILD[kind]
    y = X[:, 0] + NOISE.ravel()[np.arange(300) % 180]
    step, pooled = fit_step(dirty, BLOCKS, pooling, y)
    clean, expected = fit_step(X[n_wild:], BLOCKS, pooling, y[n_wild:])
    np.testing.assert_allclose(pooled[n_wild:], expected, atol=1e-7)
    np.testing.assert_allclose([step.alphas, step.omegas], [clean.alphas, clean.omegas], atol=1e-6)
    np.testing.assert_allclose(pooled, transform(step, dirty))
    assert "leave out row" in step.notes[0]


@given(st.integers(0, 30), st.sampled_from(["skewed", "rare"]))
def test_long_tails_and_rare_answers_are_not_wild(seed, kind):
    rng = np.random.default_rng(seed)
    normal = 0.8 * rng.standard_normal((300, 1)) + 0.6 * rng.standard_normal((300, 4))
    values = np.exp(1.2 * normal) if kind == "skewed" else 1.0 * (normal > 1.9)
    assert not fit_step(values, [[0, 1, 2, 3]])[0].notes


def test_a_rare_kind_of_row_makes_its_markers_feature():
    marked = with_cells((slice(13), slice(5)), 300)
    assert fit_step(marked, BLOCKS)[0].loadings[:5].min() > 0.99


def test_weights_count_as_repeated_rows():
    dirty, counts = WILD["noise"][1], 1 + np.arange(300) % 3
    weighted = fit_step(dirty, BLOCKS, weights=counts * 1.0)[1]
    repeated = fit_step(dirty.repeat(counts, axis=0), BLOCKS)[1]
    np.testing.assert_allclose(weighted.repeat(counts, axis=0), repeated, atol=1e-9)
