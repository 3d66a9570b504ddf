"""Column labels that are not text, and integers that are not small."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._partitions import Columns


def test_a_multiindex_names_columns_everywhere(frame):
    frame.columns = pd.MultiIndex.from_tuples([(name[0], name[1:]) for name in frame])
    model = Model(cannot_link=[[("v", "1"), ("v", "2")]], must_link=[[("w", ""), ("v", "2")]])
    model = pickle.loads(pickle.dumps(model.fit(frame)))
    u = [("u", "1"), ("u", "2"), ("u", "3")]
    assert list(model.groups_.values()) == [u, [("v", "1")], [("w", ""), ("v", "2")]]
    assert model.relevance(u) == model.relevance([0, 3, 5]) > 0.5
    with pytest.raises(TypeError, match="single column in a list"):
        model.relevance(("u", "1"))
    with pytest.raises(ValueError, match="unknown column name"):
        model.relevance([("u", "9")])
    assert Model().fit_covariance(frame.corr(), 900).relevance(u) > 0.5
    with pytest.raises(ValueError, match="another order"):
        model.transform(frame.iloc[:, ::-1])


@given(
    st.lists(st.integers(0, 7), min_size=4, max_size=4, unique=True),
    st.sets(st.integers(0, 7), min_size=1, max_size=3),
)
def test_integers_are_read_only_where_one_reading_fits(labels, asked):
    readings = {frozenset(asked)} if max(asked) < 4 else set()
    if asked <= set(labels):
        readings.add(frozenset(map(labels.index, asked)))
    columns = Columns(4, aliases=labels)
    if len(readings) == 1:
        assert {frozenset(columns.resolve(asked))} == readings
    else:
        with pytest.raises(ValueError, match="ambiguous" if readings else "neither"):
            columns.resolve(asked)


def test_what_a_model_gives_out_can_be_asked_back(frame):
    model = Model().fit(frame.set_axis(range(1, 7), axis=1))
    with pytest.raises(ValueError, match="ambiguous"):
        model.relevance([2, 5])
    expected = Model().fit(frame).relevance(["v1", "v2"])
    for subset in ["2", "5"], list(model.groups_.values())[1], list(model.map_partition_)[1]:
        assert model.relevance(subset) == expected
    assert model.posterior_.probability(model.map_partition_) == model.posterior_.top(1)[0][1]


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.astype("uint64").to_numpy(),
        lambda t: t.astype(object),
        lambda t: t.assign(w=np.arange(len(t)) % 7 * 0.5),
        lambda t: pl.from_pandas(t),
    ],
)
def test_a_huge_offset_changes_nothing(frame, form):
    small = (frame * 5).round().astype("int64")
    plain, shifted = Model().fit(form(small + 99)), Model().fit(form(small + 2**62))
    assert shifted.map_partition_ == plain.map_partition_
    np.testing.assert_allclose(
        shifted.transform(form(small + 2**62)[:3]), plain.transform(form(small + 99)[:3]), atol=1e-9
    )
    assert shifted.inverse_transform(np.zeros((1, shifted.n_blocks_)))[0, 0] == pytest.approx(2**62)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_row_of_no_weight_does_not_enter_the_score(frame):
    model, weights = Model().fit(frame), np.arange(len(frame)) > 0
    wild = frame.mask(~weights[:, None] & np.ones(6, bool), 1e200)
    assert model.score(wild, sample_weight=weights) == pytest.approx(model.score(frame[1:]))
