"""Tables that are gathered into bundles, here from a small width on."""

import numpy as np
import pytest
from factor_tables import fit, quick, same, simulate
from sklearn.metrics import adjusted_rand_score

from skpartmi import ProductPartition


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    for module in "bundles", "reading", "solve", "wide", "factors":
        monkeypatch.setattr(f"skpartmi._factor._{module}.MOST_ITEMS", 40)
    monkeypatch.setattr("skpartmi._factor._bundles._SIDE", 32)
    monkeypatch.setattr("skpartmi._partitions._draws._MOST_DENSE", 40)


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ([6] * 50 + [1] * 60, {}),
        ([40, 30, 20, 10, 10] + [1] * 20, {}),
        ([25] * 6, {"correlation": 0.3}),
        ([6] * 50, {"n_common": 1}),
    ],
)
def test_finds_the_groups(sizes, options):
    X, labels = simulate(sizes, 400, **options)
    found = fit(X, tol=0.15)
    assert "bundles" in found.summary()
    assert adjusted_rand_score(labels, found.labels_) > 0.98
    assert found.map_partition_ in found.levels_
    assert found.posterior_.together(np.flatnonzero(labels == 0)[:3]) > 0.8
    together = found.posterior_.coassignment()
    assert np.abs(together - np.equal.outer(labels, labels)).mean() < 0.01
    assert found.score(X) > quick(X, n_blocks=2, n_common=0).score(X)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("count", [1, 6, 39, 60, 150])
def test_any_number_of_groups(count, signed):
    X, labels = simulate([25] * 6, 100, correlation=0.3)
    found = fit(X, n_blocks=count, signed=signed, tol=0.25)
    assert found.posterior_.n_blocks_distribution()[count] == pytest.approx(1)
    assert count != 6 or signed or adjusted_rand_score(labels, found.labels_) > 0.95


def test_strata_and_min_block_size(rng):
    X, labels = simulate([20] * 4 + [1] * 40, 300)
    batch = np.arange(300) % 3
    X = np.c_[X + 3 * rng.standard_normal((3, 120))[batch], batch]
    for params in {}, {"n_blocks": 4}:
        found = fit(X, strata=120, min_block_size=5, tol=0.25, **params)
        assert same(np.minimum(labels, 4), found.labels_[:120])


@pytest.mark.parametrize(
    "rules",
    [{"max_block_size": 7}, {"max_block_size": 10, "n_blocks": 15}, {"n_blocks": 4}, {}],
    ids=str,
)
def test_constraints_hold(rules):
    X, labels = simulate([30] * 4, 200)
    first, second = (np.flatnonzero(labels == label).tolist() for label in (0, 1))
    tied, apart = [first[0], second[0]], (first[1], first[2])
    found = fit(X, must_link=[tied], cannot_link=[apart], tol=0.25, **rules)
    for partition, _ in found.posterior_.top(9):
        drawn = partition.to_labels()
        assert drawn[tied[0]] == drawn[tied[1]]
        assert drawn[apart[0]] != drawn[apart[1]]
        assert np.bincount(drawn).max() <= rules.get("max_block_size", 120)
        assert len(partition) == rules.get("n_blocks", len(partition))


def test_a_floor_on_the_variance_kept():
    found = quick(simulate([10] * 15, 100)[0], min_explained_variance=0.8)
    assert 40 < found.n_blocks_ < 150
    assert 0.8 <= found.explained_variance_ratio_.sum() < 0.81


def test_few_rows_leave_no_scraps_beside_large_groups():
    X, labels = simulate([80] * 5 + [1] * 100, 70, loadings=(0.45, 0.9))
    found = quick(X).labels_
    assert adjusted_rand_score(labels, found) > 0.9
    assert (np.bincount(found) > 3).sum() == 5


def test_one_group_is_no_common_factor():
    assert quick(simulate([200], 300)[0]).n_blocks_ == 1


def test_noise_and_rare_values_stay_lone(rng):
    X = np.c_[rng.standard_normal((300, 150)), rng.random((300, 150)) < 0.01]
    assert np.bincount(quick(X).map_partition_.to_labels()).max() <= 2
    assert len(quick(X).map_partition_) > 290


@pytest.mark.parametrize(
    "prior",
    [ProductPartition(lambda size: size > 1), ProductPartition(None, lambda count: count < 9)],
)
def test_a_priors_zero_weights_hold(prior):
    by_size, by_count = prior.log_weights(120)
    sizes = np.bincount(quick(simulate([10] * 10 + [1] * 20, 200)[0], prior=prior).labels_)
    assert np.isfinite(by_size[sizes].sum() + by_count[len(sizes)])
