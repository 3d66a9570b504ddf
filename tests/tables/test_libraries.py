"""What differs between frame libraries must not reach a result."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.compose import ColumnTransformer

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import read_table
from skpartmi._tables import split_table, stack_runs, take_rows, to_container, with_columns

ORDER = ["low", "mid", "high"]


def in_polars(run):
    return pl.from_pandas(run).cast({"often": pl.Enum(list(run.often.cat.categories))})


LIBRARIES = {
    "pandas": lambda run: run,
    "polars": in_polars,
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pandas,
    "string views": lambda run: pa.table(in_polars(run)),
}


def run(often, codes):
    levels = [level for level in ORDER if level in often]
    return pd.DataFrame(
        {"often": pd.Categorical(often, levels, True), "code": pd.Categorical(codes), "text": often}
    )


def read(X):
    return read_table(split_table(X))


@pytest.mark.parametrize("library", LIBRARIES)
def test_runs_keep_their_categories_when_one_lacks_a_level(library):
    runs = [
        run(["high", "low"], ["30", "30"]),
        run(ORDER, ["10", "20", "30"])[["text", "often", "code"]],
    ]
    table = read(stack_runs([*map(LIBRARIES[library], runs)]).X)
    assert table.schema.levels[:2] == [ORDER, ["10", "20", "30"]]
    assert table.schema.ordered == [0]
    assert table.values[:, :2].T.tolist() == [[2, 0, 0, 1, 2], [2, 2, 0, 1, 2]]


def test_runs_that_disagree_on_an_order_are_refused():
    first = run(ORDER, ORDER)
    second = first.assign(often=first.often.cat.reorder_categories(ORDER[::-1]))
    with pytest.raises(ValueError, match="levels of column 'often' differently"):
        stack_runs([first, second])


@pytest.mark.parametrize("library", LIBRARIES)
def test_rows_are_taken_and_columns_replaced_in_a_copy(library):
    X = LIBRARIES[library](run(ORDER, ORDER))
    before = read(X)
    part = read_table(split_table(take_rows(X, np.array([2, 0]))), before.schema)
    np.testing.assert_array_equal(part.values, before.values[[2, 0]])
    changed = read(with_columns(X, np.array([1]), np.array([[7.0], [8.0], [9.0]])))
    assert changed.values.T.tolist() == [[0, 1, 2], [7, 8, 9], before.values[:, 2].tolist()]
    assert read(X).schema == before.schema


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, list])
def test_columns_of_an_array_are_replaced(form):
    changed = with_columns(form([[1, 2], [3, 4]]), np.array([0]), np.array([[0.5], [1.5]]))
    assert changed.tolist() == [[0.5, 2], [1.5, 4]]


def test_text_output_keeps_the_pandas_index():
    source = pd.DataFrame({"a": [1, 2]}, index=[7, 3])
    output = to_container(np.array([["x", 0.5], ["y", 1.5]], object), "pandas", source)
    assert output.loc[3].tolist() == ["y", 1.5]


def test_a_lazy_frame_is_refused(frame):
    with pytest.raises(TypeError, match="collect"):
        Model().fit(pl.from_pandas(frame).lazy())


@pytest.mark.parametrize(
    "labels",
    [
        pd.period_range("2020", periods=6, freq="Y"),
        pd.interval_range(0, 6),
        pd.date_range("2020", periods=6),
        pd.MultiIndex.from_product([pd.period_range("2020", periods=3, freq="M"), ["a", "b"]]),
    ],
    ids=["period", "interval", "date", "nested"],
)
def test_a_column_is_named_by_its_label(frame, labels):
    frame.columns = labels
    model = Model(given=labels[2]).fit(frame)
    assert model.labels_.tolist() == [0, 1, -1, 0, 1, 0]
    mask = pd.Series(model.labels_ == 1, labels)[::-1]
    assert model.relevance([labels[1], labels[4]]) == model.relevance(mask) > 0.5
    assert all(model.relevance(group) > 0.5 for group in model.groups_.values())
    matrix = Model().fit_covariance(frame.corr()[::-1], len(frame))
    assert matrix.labels_.tolist() == [0, 1, 2, 0, 1, 0]


@pytest.mark.parametrize(
    "labels", [pd.date_range("2020", periods=6), pd.period_range("2020", periods=6, freq="Y")]
)
def test_groups_of_dated_columns_suit_a_column_transformer(frame, labels):
    dated = frame.set_axis(labels, axis=1)
    steps = [(str(k), "passthrough", g) for k, g in enumerate(Model().fit(dated).groups_.values())]
    expected = frame[["u1", "u2", "u3", "v1", "v2", "w"]]
    np.testing.assert_array_equal(ColumnTransformer(steps).fit_transform(dated), expected)


def test_a_record_batch_gives_the_names_of_its_columns(frame):
    model = Model().fit(pa.RecordBatch.from_pandas(frame))
    assert model.feature_names_in_.tolist() == list(frame)
