import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import Schema, Table
from skpartmi._statistics import Moments, Shape


@given(st.integers(0, 10**6), st.integers(1, 7), st.floats(0, 0.2), st.integers(-150, 150))
def test_moments_do_not_depend_on_chunks_or_units(seed, n_chunks, gap_share, power):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((200, 4)) @ (np.eye(4) + 0.2) + 1000
    values[:100, 0] = 1000  # Constant in the first chunks.
    values[:, 1:][rng.random((200, 3)) < gap_share] = np.nan
    chunks = [(chunk, None) for chunk in np.array_split(values * 10.0**power, n_chunks)]
    moments, table = Moments.of(chunks, 4), pd.DataFrame(values)
    overlaps = table.notna().T.astype(float) @ table.notna().astype(float)
    expected = np.where(np.eye(4), 1, table.corr() * np.sqrt((overlaps - 1) / 199))
    np.testing.assert_allclose(moments.correlation, expected, atol=1e-9)
    np.testing.assert_allclose(moments.mean / 10.0**power, table.mean())
    np.testing.assert_allclose(moments.spread / 10.0**power, table.std(ddof=0))


@given(st.integers(0, 10**6), st.integers(-150, 150))
def test_shape_does_not_depend_on_chunks_or_units(seed, power):
    rng = np.random.default_rng(seed)
    values = rng.exponential(size=(3000, 4)) + 1000
    values[:, 0] = np.arange(3000) >= 2000  # Constant in every chunk.
    values[:1500, 1] = np.nan
    values[:, 2] = 0.1
    table = Table(Schema(None, [None] * 4), values * 10.0**power)
    with mock.patch("skpartmi._data._table.CHUNK_CELLS", 4000):
        shape = Shape.of(table)
    for found, statistic in (shape.skewness, stats.skew), (shape.kurtosis, stats.kurtosis):
        expected = statistic(values[:, [0, 1, 3]], nan_policy="omit")
        np.testing.assert_allclose(found, np.insert(expected, 2, 0), rtol=1e-6)


def test_a_memory_map_is_never_copied(tmp_path, rng):
    np.save(tmp_path / "table.npy", rng.standard_normal((2_000_000, 8), np.float32))
    table = np.load(tmp_path / "table.npy", mmap_mode="r")
    Model().fit(table[:100])
    peaks = []
    for n_rows in 500_000, 2_000_000:
        tracemalloc.start()
        model = Model().fit(table[:n_rows])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < table.nbytes / 4
    assert (model.n_blocks_, model.effective_n_samples_) == (8, 2_000_000)


@pytest.mark.parametrize("memory", [0.0, 0.6, 0.9])
def test_effective_rows_follow_bartlett(rng, memory):
    series = lfilter([1], [1, -memory], rng.standard_normal((20_000, 4)), axis=0)
    model = Model(effective_n_samples="auto").fit(series)
    assert model.effective_n_samples_ == pytest.approx(
        20_000 * (1 - memory**2) / (1 + memory**2), rel=0.15
    )


@pytest.mark.parametrize("form", [lambda s: s, lambda s: s > 0], ids=["numbers", "categories"])
def test_autocorrelated_series_stay_apart(rng, form):
    series = rng.standard_normal((500, 12))
    series[:, :7] = lfilter([1], [1, -0.93], series[:, :7], axis=0)
    assert Model(effective_n_samples=500).fit(form(series)).n_blocks_ < 10
    assert Model().fit(form(series)).n_blocks_ == 12
    assert Model(effective_n_samples="auto").fit(form(series)).n_blocks_ == 12
