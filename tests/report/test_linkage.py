import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage, linkage
from scipy.spatial.distance import squareform

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import Partition
from skpartmi._report import linkage_through


@given(
    st.lists(st.integers(0, 4), min_size=3, max_size=9),
    st.sampled_from(["gaussian", "multinomial"]),
)
def test_the_tree_passes_through_the_labels(labels, likelihood):
    model = Model(likelihood=likelihood).fit(brute.weak(labels, n_samples=150))
    tree = model.linkage()
    assert is_valid_linkage(tree)
    assert is_monotonic(tree)
    assert Partition.from_labels(fcluster(tree, 1, "distance")) == model.map_partition_
    for count in range(1, len(labels)):
        assert len(set(fcluster(tree, tree[-count, 2], "distance"))) == count


@pytest.mark.parametrize("cap", [2, None])
def test_the_order_of_merges_follows_the_dependence(cap):
    nested = np.kron(np.eye(4), np.full((2, 2), 0.4)) + np.kron(np.eye(2), np.full((4, 4), 0.3))
    model = Model(max_block_size=cap).fit_covariance(nested + 0.1 + 0.2 * np.eye(8), 5000)
    cuts = [
        Partition.from_labels(fcluster(model.linkage(), k, "maxclust")).to_notation()
        for k in (2, 4)
    ]
    assert cuts == ["1234|5678", "12|34|56|78"]


def test_one_block_has_wards_tree(frame):
    table = frame.add(2 * frame.w, axis=0)
    expected = linkage(squareform(np.sqrt(1 - table.corr().abs()), checks=False), "ward")
    tree = Model(n_blocks=1, likelihood="gaussian").fit(table).linkage()
    np.testing.assert_array_equal(tree[:, [0, 1, 3]], expected[:, [0, 1, 3]])
    np.testing.assert_allclose(tree[:, 2] / tree[-1, 2], expected[:, 2] / expected[-1, 2])


def test_stray_columns_join_before_groups_do():
    labels = np.array([0] * 5 + [1] * 5 + [2] * 5 + [3, 4, 5])
    dependence = 0.4 * np.eye(18) + 0.6 * np.equal.outer(labels, labels)
    cut = fcluster(linkage_through(dependence, labels), 3, "maxclust")
    assert len(set(cut[:15])) == 3


@given(st.lists(st.integers(-1, 3), min_size=2, max_size=12).filter(lambda own: max(own) >= 0))
def test_columns_in_no_group_are_one_branch_that_joins_last(own):
    left_out = np.flatnonzero(np.array(own) < 0)
    labels = Partition.from_labels(own, left_out=left_out).to_labels()
    dependence = np.corrcoef(np.random.default_rng(len(own)).standard_normal((len(own), 5)))
    tree = linkage_through(dependence, labels)
    assert is_valid_linkage(tree)
    assert (np.diff(tree[:, 2]) > 0).all()
    assert Partition.from_labels(fcluster(tree, 1, "distance")) == Partition.from_labels(labels)
    if len(left_out):
        halves = fcluster(tree, 1.99, "distance")
        assert Partition.from_labels(halves) == Partition.from_labels(labels < 0)
