import pickle
from collections import Counter

import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skpartmi import Partition
from skpartmi._partitions import first_members, log_stirling_numbers, uniform_labels


@given(st.lists(st.integers(0, 20), min_size=1, max_size=14))
def test_every_form_round_trips(labels):
    partition = Partition.from_labels(labels)
    assert Partition.from_notation(partition.to_notation()) == partition
    assert Partition.from_labels(first_members(np.array([labels]))[0]) == partition
    assert hash(Partition(reversed(list(partition)))) == hash(partition)
    assert pickle.loads(pickle.dumps(partition)) == partition
    numbered = partition.to_labels()
    assert (np.equal.outer(numbered, numbered) == np.equal.outer(labels, labels)).all()
    assert list(dict.fromkeys(numbered)) == list(range(len(partition)))


def test_notation_and_names():
    partition = Partition.from_notation("4 | 21|3", names="abcd")
    assert list(partition) == [(0, 1), (2,), (3,)]
    assert repr(partition) == "a, b | c | d"
    assert Partition.from_labels(range(10)).to_notation() == "1|2|3|4|5|6|7|8|9|10"
    with pytest.raises(AttributeError):
        partition.names = None


@pytest.mark.parametrize("notation", ["12|2", "13", "1||2", "a|b", "01", ""])
def test_bad_notation(notation):
    with pytest.raises(ValueError, match="partition"):
        Partition.from_notation(notation)


def test_stirling_numbers():
    np.testing.assert_allclose(np.exp(log_stirling_numbers(6)), [0, 1, 31, 90, 65, 15, 1])


def test_uniform_draws_are_uniform(rng):
    counts = Counter(map(Partition.from_labels, uniform_labels(10_000, 5, rng)))
    assert stats.chisquare([counts[p] for p in brute.partitions(5)]).pvalue > 1e-3


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=12).filter(lambda own: max(own) >= 0))
def test_left_out_columns_keep_their_places(labels):
    left_out = np.flatnonzero(np.array(labels) < 0)
    partition = pickle.loads(pickle.dumps(Partition.from_labels(labels, left_out=left_out)))
    assert partition.left_out == tuple(left_out)
    assert ((partition.to_labels() == -1) == (np.array(labels) == -1)).all()
    assert len(partition) == len(set(labels) - {-1})
    assert Partition.from_notation(partition.to_notation(), left_out=left_out) == partition


def test_a_column_is_in_a_block_or_left_out():
    with pytest.raises(ValueError, match="skipped"):
        Partition([[0], [2]])
    with pytest.raises(ValueError, match="exactly once"):
        Partition([[0], [1]], left_out=[1])
    assert len(Partition.from_labels([-1, 0, -1])) == 2
