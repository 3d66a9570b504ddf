import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import Partition


@given(
    st.lists(st.integers(0, 4), min_size=2, max_size=9),
    st.sampled_from(["gaussian", "multinomial"]),
)
def test_the_tree_passes_through_the_labels(labels, likelihood):
    model = Model(likelihood=likelihood).fit(brute.weak(labels, n_samples=150))
    tree = model.linkage()
    assert is_valid_linkage(tree)
    assert is_monotonic(tree)
    assert Partition.from_labels(fcluster(tree, 1, "distance")) == model.map_partition_
    for count in range(1, len(labels)):
        assert fcluster(tree, count, "maxclust").max() == count


@pytest.mark.parametrize("cap", [2, None])
def test_the_order_of_merges_follows_the_evidence(cap):
    nested = np.kron(np.eye(4), np.full((2, 2), 0.4)) + np.kron(np.eye(2), np.full((4, 4), 0.3))
    model = Model(max_block_size=cap).fit_covariance(nested + 0.1 + 0.2 * np.eye(8), 5000)
    cuts = [
        Partition.from_labels(fcluster(model.linkage(), k, "maxclust")).to_notation()
        for k in (2, 4)
    ]
    assert cuts == ["1234|5678", "12|34|56|78"]
