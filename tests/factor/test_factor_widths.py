"""One model at every size. The limits are lowered, so that small tables are bundled."""

from itertools import pairwise

import numpy as np
import pytest
from factor_tables import fit, quick, same, simulate, with_facets
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from skpartmi import ProductPartition
from skpartmi._factor._latent import N_TERMS
from skpartmi._factor._remainder import Remainder
from skpartmi._factor._sources import Rows, unit_rows


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    for module in "bundles", "fit", "factors", "result":
        monkeypatch.setattr(f"skpartmi._factor._{module}.MOST_BUNDLES", 40)
    monkeypatch.setattr("skpartmi._factor._fit._LEAST_BUNDLES", 15)
    monkeypatch.setattr("skpartmi._factor._common._MOST_ANCHORS", 40)
    monkeypatch.setattr("skpartmi._factor._partners.SIDE", 32)
    monkeypatch.setattr("skpartmi._partitions._draws._MOST_DENSE", 40)


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ([6] * 50 + [1] * 60, {}),
        ([40, 30, 20, 10, 10] + [1] * 20, {}),
        ([25] * 6, {"correlation": 0.3}),
        ([6] * 50, {"n_common": 1}),
        ([25] * 10, {"n_common": 2}),
    ],
)
def test_finds_the_groups(sizes, options):
    X, labels = simulate(sizes, 400, **options)
    found = fit(X, tol=0.15)
    assert adjusted_rand_score(labels, found.labels_) > 0.98
    assert found._result.factors.common.shape[1] == options.get("n_common", 0)
    assert found.map_partition_ in found.levels_
    assert found.posterior_.together(np.flatnonzero(labels == 0)[:3]) > 0.8
    together = found.posterior_.coassignment()
    assert np.abs(together - np.equal.outer(labels, labels)).mean() < 0.01
    assert found.score(X) > quick(X, n_blocks=2, n_common=0).score(X)


def test_two_common_factors_over_large_groups(rng, monkeypatch):
    monkeypatch.setattr("skpartmi._factor._common._MOST_ANCHORS", 150)
    monkeypatch.setattr("skpartmi._factor._fit.MOST_BUNDLES", 200)
    labels = np.arange(3000) % 8
    X = 0.6 * rng.standard_normal((300, 8))[:, labels] + rng.normal(0, 0.7, (300, 3000))
    X += rng.standard_normal((300, 2)) @ rng.normal([[0.8], [0]], 0.8, (2, 3000))
    assert adjusted_rand_score(labels, quick(X).labels_) > 0.95


@given(st.integers(0, 10_000), st.integers(0, 2))
def test_the_covariance_of_bundles_is_that_of_their_columns(seed, n_common):
    rng = np.random.default_rng(seed)
    scores = unit_rows(simulate([6, 6], 40, seed)[0].T.astype(np.float32))
    series = np.eye(1, N_TERMS).repeat(12, axis=0)
    rows = Rows(scores, np.full(40, 1 / 40), np.zeros(40, int), series, np.ones(12), 39.0, 39.0)
    common = rng.uniform(-0.1, 0.1, (12, n_common))
    labels = rng.permutation([0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 4])
    weights = rng.uniform(0.3, 1, 12) * rng.choice([-1, 1], 12)
    left = scores @ scores.T - common @ common.T
    sums = np.eye(5)[labels, :4].T * weights / np.sqrt(left.diagonal())
    expected = sums @ left @ sums.T
    found = Remainder(rows, common).covariance(labels, weights, 4)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_noise", [10, 400])
def test_columns_of_noise_change_no_level(seed, n_noise):
    X = with_facets(1000, seed)[0]
    noise = np.random.default_rng(seed + 9).standard_normal((1000, n_noise))
    plain, widened = quick(X), quick(np.c_[X, noise])
    assert np.bincount(widened.labels_)[widened.labels_[24:]].mean() < 1.05
    for level in plain.levels_[-2:]:
        assert any(same(level.to_labels(), other.to_labels()[:24]) for other in widened.levels_)


@pytest.mark.parametrize("width", [36, 360])
def test_forms_and_difficulty_split_no_group(rng, width):
    labels = np.arange(width) % 3
    X = 0.75 * rng.standard_normal((1500, 3))[:, labels] + rng.normal(0, 0.66, (1500, width))
    assert same(labels, quick(rng.choice([-1.1, 1.1], width) < X).labels_)
    X[rng.integers(0, 3, (1500, 1)) == np.arange(width) // 3 % 3] = np.nan
    assert same(labels, quick(X).labels_)


def test_a_column_may_be_reversed_in_a_stratum(rng):
    X, labels = simulate([20] * 5, 600)
    runs = [X[:300], X[300:] * rng.choice([-1, 1], 100, p=[0.2, 0.8])]
    assert same(labels, quick(runs).labels_)


def continuum(rng, n_rows, n_genes):
    """Genes that mix a few programmes, of falling strength, in any proportions."""
    mixing = rng.standard_normal((20, n_genes)) / np.arange(1, 21)[:, None] ** 0.5
    return rng.standard_normal((n_rows, 20)) @ mixing + rng.standard_normal((n_rows, n_genes))


def test_the_number_of_modules_does_not_follow_the_width(rng, monkeypatch):
    monkeypatch.setattr("skpartmi._factor._bundles.MOST_BUNDLES", 200)
    X = continuum(rng, 60, 1600)
    part, whole = (quick(X[:, :width], signed=True, min_block_size=10) for width in (200, 1600))
    assert whole.n_blocks_ <= 2 * part.n_blocks_
    levels = [level.to_labels() for level in whole.levels_]
    assert (np.bincount(levels[-1]) > 1).sum() > 3 * (np.bincount(levels[0]) > 1).sum()
    for coarse, fine in pairwise(levels):
        assert len({*zip(coarse, fine, strict=True)}) == fine.max() + 1 > coarse.max() + 1


def test_a_tight_set_is_not_scattered_among_broad_modules(monkeypatch):
    monkeypatch.setattr("skpartmi._factor._bundles.MOST_BUNDLES", 200)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = continuum(rng, 50, 1600)
        X[:, :5] = rng.standard_normal((50, 1)) + 0.5 * X[:, 5:6] + rng.normal(0, 0.35, (50, 5))
        levels = [level.to_labels() for level in quick(X, signed=True).levels_]
        assert all(len(set(labels[:5])) == 1 for labels in levels)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("count", [1, 6, 39, 60, 150])
def test_any_number_of_groups(count, signed):
    X, labels = simulate([25] * 6, 100, correlation=0.3)
    found = fit(X, n_blocks=count, signed=signed, tol=0.25)
    assert found.posterior_.n_blocks_distribution()[count] == pytest.approx(1)
    assert count != 6 or signed or adjusted_rand_score(labels, found.labels_) > 0.95


@pytest.mark.parametrize("size", [4, 20])
def test_a_search_over_n_blocks_shares_its_work(tmp_path, size):
    X = simulate([size] * 8, 100, correlation=0.2)[0]
    n_stored = []
    for count in 4, 9, 30:
        cached = quick(X, n_blocks=count, memory=tmp_path)
        assert cached.map_partition_ == quick(X, n_blocks=count).map_partition_
        n_stored.append(len([*tmp_path.rglob("output.pkl")]))
    assert n_stored[0] == n_stored[-1] > 0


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


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("n_rows", [6, 8, 10])
def test_a_few_samples_of_noise_have_no_modules(rng, n_rows, signed):
    assert quick(rng.standard_normal((n_rows, 1000)), signed=signed).n_blocks_ > 990


@pytest.mark.parametrize(
    "prior",
    [ProductPartition(lambda size: size > 1), ProductPartition(None, lambda count: count < 9)],
)
def test_a_priors_zero_weights_hold(prior):
    by_size, by_count = prior.log_weights(120)
    sizes = np.bincount(quick(simulate([10] * 10 + [1] * 20, 200)[0], prior=prior).labels_)
    assert np.isfinite(by_size[sizes].sum() + by_count[len(sizes)])
