import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._report import _certainty, _groups
from skpartmi.likelihoods import Factor


def share_in_counterpart(partition, group, column):
    (own,) = (block for block in partition if column in block)
    if len(group) == 1:
        return len(own) == 1
    held = [len({*block} & {*group}) for block in partition]
    return (len({*own} & {*group}) == max(held) > 1) / held.count(max(held))


@given(st.lists(st.integers(0, 3), min_size=2, max_size=6))
def test_probabilities_equal_sums_over_partitions(truth):
    model = Model().fit(brute.weak(truth))
    listed = brute.listed(model)
    for j, row in model.to_frame().iterrows():
        group = model.groups_[row.group]
        expected = sum(p * share_in_counterpart(other, group, j) for other, p in listed.items())
        assert j in group
        assert row.probability == pytest.approx(expected)
        assert row.runner_up != row.group


def test_hubs_are_sure_however_loose_the_rest_of_their_group(rng):
    loadings = np.tile(np.r_[[0.9] * 4, [0.25] * 12], 3)
    X = rng.standard_normal((100, 3)).repeat(16, axis=1) * loadings
    X += rng.standard_normal(X.shape) * np.sqrt(1 - loadings**2)
    model = Model(likelihood=Factor(n_common=0), n_blocks=3, tol=0.1, random_state=0).fit(X)
    found = model.to_frame().probability
    assert found[loadings > 0.5].mean() > 0.9
    assert found[loadings < 0.5].mean() < 0.75


def test_a_torn_column_has_its_other_home_as_runner_up():
    matrix = np.eye(7)
    matrix[:6, :6] = 0.3 * np.eye(6) + 0.7 * np.kron(np.eye(3), np.ones((2, 2)))
    matrix[6, :6] = matrix[:6, 6] = [0, 0, 0.4, 0.4, 0.41, 0.41]
    model = Model(max_block_size=3).fit_covariance(matrix, 100)
    table = model.to_frame()
    assert (table.group[6], table.runner_up[6]) == ("x4+x5+x6", "x2+x3")
    assert 0.5 < table.probability[6] < 0.8


def test_a_table_too_wide_to_pair_up_has_the_same_runners_up(monkeypatch):
    between = np.array([[1, 0.4, 0.1], [0.4, 1, 0.2], [0.1, 0.2, 1]])
    matrix = 0.6 * np.kron(between, np.ones((8, 8))) + 0.4 * np.eye(24)
    model = Model(likelihood=Factor(n_common=0), sampler="greedy").fit_covariance(matrix, 1000)
    for module in _certainty, _groups:
        monkeypatch.setattr(module, "MOST_PAIRED", 10)
    table = model.to_frame()
    assert list(table.runner_up) == list(table.group[[8, 0, 8]].repeat(8))


@pytest.mark.parametrize("pooling", ["pca", "mean", "representative"])
def test_a_loading_is_the_correlation_with_the_pooled_feature(frame, pooling):
    model = Model(pooling=pooling).fit(frame)
    pooled = model.transform(frame)[:, model.labels_]
    expected = frame.corrwith(pd.DataFrame(pooled, columns=frame.columns))
    np.testing.assert_allclose(model.to_frame().loading, expected)


def test_a_certain_column_has_the_group_it_depends_on_most_as_runner_up(frame):
    table = frame.assign(u3=frame.u3 + 0.2 * frame.v1, flat=0.0)
    found = Model(max_block_size=3, cannot_link=[["u3", "w"]]).fit(table).to_frame()
    assert found.runner_up["u3"] == "v1+v2"
    assert pd.isna(found.runner_up["flat"])
    assert "flat" not in set(found.runner_up)


def test_covariates_have_gaps_and_labels_are_kept(frame):
    frame.columns = pd.MultiIndex.from_tuples([(name[0], name[1:]) for name in frame])
    table = Model(given=[("w", "")]).fit(frame).to_frame()
    assert table.index.equals(frame.columns)
    assert table.isna().all(axis=1).tolist() == [False, False, True, False, False, False]
    assert len(table.dropna()) == 5


def test_a_signed_module_has_no_opposite_for_its_runner_up():
    between = np.array([[1, -0.6, 0.2], [-0.6, 1, 0], [0.2, 0, 1]])
    matrix = 0.6 * np.kron(between, np.ones((5, 5))) + 0.4 * np.eye(15)
    model = Model(likelihood=Factor(signed=True, n_common=0), sampler="greedy", n_blocks=3)
    table = model.fit_covariance(matrix, 1000).to_frame()
    assert table.runner_up[0] == table.group[10]
    assert list(model.explain(0, 1).shown_by) == ["correlation implied by the factors"]
