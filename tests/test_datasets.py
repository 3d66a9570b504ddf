from collections import Counter

import numpy as np
import pytest
from scipy import stats

from skpartmi.datasets import load_hiv, make_independent_blocks


def test_hiv_matches_the_papers_partial_correlations():
    precision = np.linalg.inv(load_hiv().covariance)
    partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    np.testing.assert_allclose(partial[0, 1:], [0.479, -0.043, -0.033, 0.356, -0.236], atol=0.002)


def test_partitions_and_correlations_are_uniform(rng):
    tables = [
        make_independent_blocks(400, n_features=4, n_blocks=2, random_state=rng) for _ in range(700)
    ]
    counts = Counter(tuple(labels) for _, labels in tables)
    assert len(counts) == 7
    assert stats.chisquare([*counts.values()]).pvalue > 1e-3
    within = [np.corrcoef(X.T)[0, 1] for X, labels in tables if labels[1] == 0]
    assert stats.kstest(within, "uniform", (-1, 2)).pvalue > 1e-3


def test_student_blocks_share_a_scale_within_blocks_only():
    X, _ = make_independent_blocks(20_000, [0, 0, 1], correlation=0, df=3, random_state=0)
    assert stats.kstest(X[:, 0], "t", (3,)).pvalue > 1e-3
    sizes = stats.spearmanr(abs(X)).statistic
    assert sizes[0, 1] > 0.15
    assert abs(sizes[0, 2]) < 0.03


def test_levels_are_equally_likely():
    X, _ = make_independent_blocks(9000, n_levels=3, df=2, random_state=0)
    np.testing.assert_allclose(np.bincount(X[:, 0]), [3000] * 3, rtol=0.06)


@pytest.mark.parametrize(
    "params", [{"n_blocks": 7}, {"n_samples": 0}, {"correlation": 1}, {"df": 0}]
)
def test_bad_arguments(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        make_independent_blocks(**params)
