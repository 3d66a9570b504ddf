"""From each container to a `Table`."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skpartmi._data import _table as _table
from skpartmi._data import read_table
from skpartmi._tables import split_table

CONTAINERS = {
    "pandas": lambda t: t,
    "pandas on arrow": lambda t: pa.Table.from_pandas(t).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": lambda t: pa.Table.from_pandas(t),
    "arrow in pieces": lambda t: pa.concat_tables(
        [pa.Table.from_pandas(t).slice(0, 2), pa.Table.from_pandas(t).slice(2)]
    ),
    "record batch": lambda t: pa.RecordBatch.from_pandas(t),
    "polars": lambda t: pl.from_pandas(t).cast({"often": pl.Enum(["never", "unused", "always"])}),
}


def read(X, fitted=None):
    return read_table(split_table(X), fitted)


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_frame_gives_the_same_table(container):
    often = ["always", "never", None, "never"]
    frame = pd.DataFrame(
        {
            "often": pd.Categorical(often, ["never", "unused", "always"], ordered=True),
            "kind": pd.Categorical(["2", "1", "1", None]),
            "text": ["b", None, "a", " "],
            "flag": pd.array([True, None, False, True], "boolean"),
            "count": pd.array([3, 1, None, 2], "Int16"),
            "stamp": pd.array([2**62 + 1, None, 2**62, 2**62 + 3], "Int64"),
            "real": [0.5, np.nan, 1.5, 2.0],
        }
    )
    table = read(CONTAINERS[container](frame))
    assert table.schema.names == list(frame)
    assert table.schema.ordered == [0]
    assert table.schema.levels[:4] == [["never", "always"], ["1", "2"], ["a", "b"], [False, True]]
    gap = np.nan
    expected = [
        [1, 1, 1, 1, 3, 1, 0.5],
        [0, 0, gap, gap, 1, gap, gap],
        [gap, 0, 0, 0, gap, 0, 1.5],
        [0, gap, gap, 1, 2, 3, 2],
    ]
    np.testing.assert_array_equal(table.values, expected)
    np.testing.assert_array_equal(read(frame[2:], table.schema).values, expected[2:])
    assert table.take(np.array([2, 0])).schema.ordered == [1]


@given(st.integers(1, 30), st.integers(1, 30), st.sampled_from(["csr", "csc", "coo", "dense"]))
def test_chunks_are_bounded_and_cover_the_table(n_rows, width, form):
    dense = np.random.default_rng(n_rows).poisson(0.4, (n_rows, width))
    table = read(dense if form == "dense" else sparse.coo_matrix(dense).asformat(form))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_table, "CHUNK_CELLS", 30)
        patch.setattr(_table, "_MOST_CELLS", 120)
        by_row, by_column = [chunk for chunk, _ in table.chunks()], list(table.column_chunks())
    assert max(chunk.size for chunk in by_row + [chunk for _, chunk in by_column]) <= 120
    np.testing.assert_array_equal(np.vstack(by_row), dense)
    assert np.concatenate([positions for positions, _ in by_column]).tolist() == [*range(width)]
    np.testing.assert_array_equal(np.hstack([chunk for _, chunk in by_column]), dense)
    assert table.take(np.array([0])).is_sparse == (form != "dense")


def test_an_untidy_sparse_matrix_is_left_as_it_was():
    X = sparse.csc_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    before = pickle.dumps((X.data, X.indices, X.indptr))
    assert read(X).in_memory()[0].tolist() == [[2, 0], [5, 0]]
    assert pickle.dumps((X.data, X.indices, X.indptr)) == before
