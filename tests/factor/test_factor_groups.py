"""The groups and levels that the factor likelihood finds."""

from itertools import pairwise

import numpy as np
import pytest
from factor_tables import fit, model, quick, same, simulate, with_facets
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from skpartmi import ChineseRestaurant, ProductPartition
from skpartmi import MutualIndependenceClustering as Model
from skpartmi.datasets import make_independent_blocks


def n_common(fitted):
    return fitted._result.factors.common.shape[1]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_learns_the_common_factors_and_the_groups_under_them(count):
    X, labels = simulate([12, 9, 8, 6, 5, 4], 800, n_common=count)
    found = quick(X)
    assert n_common(found) == count
    assert same(labels, found.labels_)
    assert ("common factor" in found.summary()) == (count > 0)


def test_a_market_does_not_split_groups_by_their_signs(rng):
    for seed in range(20):
        labels = np.repeat(range(5), [12, 10, 8, 6, 4])
        X, _ = make_independent_blocks(500, labels, correlation=0.35, random_state=seed)
        X += rng.standard_normal((500, 1)) * rng.uniform(0.6, 1.4, len(labels))
        assert adjusted_rand_score(labels, quick(X).labels_) > 0.9


def test_an_item_on_two_scales_is_no_common_factor(rng):
    factors = 0.55 * rng.standard_normal((5000, 1)) + 0.83 * rng.standard_normal((5000, 3))
    loadings = 0.7 * np.repeat(np.eye(3), 5, axis=0)
    loadings[0] = 0.45, 0.45, 0
    found = quick(factors @ loadings.T + 0.7 * rng.standard_normal((5000, 15)))
    assert n_common(found) == 0
    assert found.labels_[0] in found.labels_[[1, 5]]


@pytest.mark.parametrize("correlation", [0.0, 0.4])
@pytest.mark.parametrize("sizes", [[12], [30, 20], [15, 6], [40, 3, 3], [3, 3], [2] * 6, [5] * 14])
def test_groups_of_any_sizes(sizes, correlation):
    draws = [simulate(sizes, 600, seed, correlation=correlation) for seed in range(5)]
    assert sum(same(labels, quick(X).labels_) for X, labels in draws) >= 4


@pytest.mark.parametrize("sizes", [[25, 1, 1, 1], [8, 6, 4, 1]])
def test_unequal_loadings_stay_together_however_many_the_rows(sizes):
    X, labels = simulate(sizes, 20_000, loadings=(0.25, 0.95))
    assert same(labels, quick(X).labels_)
    assert same(labels, quick(X, n_blocks=4).labels_)


@pytest.mark.parametrize("shape", [(200, 40), (15, 60), (1000, 4)])
def test_noise_has_no_groups(rng, shape):
    counts = [quick(rng.standard_normal(shape)).n_blocks_ for _ in range(20)]
    assert np.mean(counts) > shape[1] - 0.5


def test_faint_groups_among_as_many_lone_columns():
    draws = [simulate([10] * 8 + [1] * 80, 300, seed, (0.45, 0.45)) for seed in range(4)]
    assert np.mean([adjusted_rand_score(y, quick(X).labels_) for X, y in draws]) > 0.88


def test_a_group_takes_in_a_column_that_no_single_partner_shows():
    n_joined = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = 0.55 * rng.standard_normal((150, 1)) * np.r_[[0.5] * 4, [1] * 30]
        labels = quick(np.c_[X + rng.normal(0, 0.85, X.shape), rng.normal(size=(150, 60))]).labels_
        n_joined += np.sum(labels[:4] == labels[4])
    assert n_joined >= 28


def test_a_strong_general_factor_does_not_hide_scales():
    for seed in range(3):
        X, labels = simulate([4] * 4, 3000, seed, (0.8, 0.85), correlation=0.85)
        assert same(labels, quick(X).labels_)


def test_a_chance_correlation_does_not_earn_a_place_in_a_strong_group(rng):
    X, _ = simulate([10], 300, loadings=(0.7, 0.7))
    factor = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[0][:, 0]
    stray = rng.standard_normal(300)
    stray -= factor * (factor @ stray)
    stray = stray / np.linalg.norm(stray) + factor * 2 / np.sqrt(300)
    assert quick(np.c_[X, stray]).labels_.tolist() == [0] * 10 + [1]


@pytest.mark.parametrize(
    ("sizes", "n_rows", "loadings"), [([5] * 6, 30, (0.7, 0.7)), ([20, 20], 200, (0.3, 0.4))]
)
def test_faint_groups(sizes, n_rows, loadings):
    draws = [simulate(sizes, n_rows, seed, loadings) for seed in range(8)]
    assert np.mean([adjusted_rand_score(y, quick(X).labels_) for X, y in draws]) > 0.75


@pytest.mark.parametrize("noise", [0.0, 0.2, 0.4])
@pytest.mark.parametrize("sizes", [[10], [5, 5, 5], [4, 4], [5, 5, 1]])
def test_a_copy_stays_in_its_scale_and_does_not_break_it(rng, sizes, noise):
    for seed in range(3):
        X, labels = simulate(sizes, 500, seed, correlation=0.2 * (1 not in sizes))
        for j in (labels.argmin(), labels.argmax()):
            copy = 32 + 1.8 * (X[:, j] + noise * rng.standard_normal(500))
            assert same([*labels, labels[j]], quick(np.c_[X, copy]).labels_)


def test_a_copy_changes_no_level_of_a_table_with_facets():
    X = np.digitize(with_facets(2000)[0], [-2, -0.7, 0.7, 2])
    plain = quick(X)
    for j in range(0, 24, 5):
        found = quick(np.c_[X, 10 - 2 * X[:, j]])
        assert same([*plain.labels_, plain.labels_[j]], found.labels_)
        assert [*map(len, found.levels_)] == [*map(len, plain.levels_)]


def test_levels_are_nested_and_agree_with_n_blocks_and_the_tree(rng):
    X, scales, facets = with_facets(3000)
    X, scales, facets = np.c_[X, rng.standard_normal(3000)], [*scales, 9], [*facets, 9]
    found = fit(X, max_iter=10, tol=0.5)
    levels, tree = [level.to_labels() for level in found.levels_], found.linkage()
    assert found.map_partition_ in found.levels_
    assert any(same(scales, labels) for labels in levels)
    assert any(same(facets, labels) for labels in levels)
    assert is_valid_linkage(tree)
    assert is_monotonic(tree)
    assert same(found.labels_, fcluster(tree, 1, "distance"))
    for coarse, fine in pairwise(levels):
        assert len({*zip(coarse, fine, strict=True)}) == fine.max() + 1 > coarse.max() + 1
    for labels in levels:
        assert same(labels, fcluster(tree, labels.max() + 1, "maxclust"))
        assert same(labels, fit(X, n_blocks=labels.max() + 1, max_iter=10, tol=0.5).labels_)


def test_resolution_chooses_between_scales_and_facets():
    X, scales, facets = with_facets(3000)
    assert same(facets, quick(X, resolution=1).labels_)
    assert same(scales, quick(X, resolution=0.1).labels_)
    counts = [quick(X, resolution=value).n_blocks_ for value in np.geomspace(0.01, 1, 9)]
    assert counts == sorted(counts)


def test_misfit_gives_fewer_and_less_certain_groups():
    X = with_facets(3000)[0]
    plain, blurred = (fit(X, resolution=1, misfit=misfit) for misfit in (0, 0.5))
    assert blurred.n_blocks_ < plain.n_blocks_
    assert blurred.posterior_.entropy() > plain.posterior_.entropy() + 1


@given(st.integers(0, 10_000))
def test_order_signs_and_units_of_columns_do_not_matter(seed):
    X, rng = simulate([4, 3, 3, 1], 400, seed % 5, n_common=1)[0], np.random.default_rng(seed)
    order = rng.permutation(11)
    changed = X[:, order] * rng.choice([-3e9, 0.5], 11) + rng.normal(0, 1e3, 11)
    assert same(quick(X).labels_[order], quick(changed).labels_)


def test_signed_groups_rise_together(rng):
    halves = np.repeat(range(4), 6)
    X = rng.standard_normal((200, 2))[:, halves // 2] * (-1) ** halves + rng.normal(
        0, 0.7, (200, 24)
    )
    assert same(halves // 2, quick(X).labels_)
    for params in {}, {"n_blocks": 4}:
        found = quick(X, signed=True, **params)
        assert same(halves, found.labels_)
        assert found.to_frame().loading.min() > 0


def test_decorrelated_samples_find_small_modules_under_a_broad_gradient(rng, monkeypatch):
    labels = np.repeat(range(30), 8)
    X = rng.standard_normal((60, 30))[:, labels] + 0.7 * rng.standard_normal((60, 240))
    X += rng.standard_normal((60, 3)) @ rng.normal(0, 0.8, (3, 240))
    found = adjusted_rand_score(labels, quick(X, signed=True, n_blocks=30, n_common=0).labels_)
    monkeypatch.setattr("skpartmi._factor._sources.Rows.decorrelated", lambda rows: rows)
    plain = adjusted_rand_score(labels, quick(X, signed=True, n_blocks=30, n_common=0).labels_)
    assert found > plain + 0.2


@pytest.mark.parametrize("params", [{}, {"n_blocks": 3}])
@pytest.mark.parametrize("sampler", ["auto", "greedy"])
def test_min_block_size_leaves_noise_and_constants_out(rng, sampler, params):
    X, labels = simulate([4, 4, 4], 400, correlation=0.3)
    X = np.c_[X, rng.standard_normal((400, 4)), np.ones(400)]
    found = fit(X, min_block_size=3, sampler=sampler, **params)
    assert same(labels, found.labels_[:12])
    assert found.unassigned_.tolist() == [12, 13, 14, 15, 16]
    assert found.transform(X).shape == (400, 3)


def test_a_constant_column_uses_up_no_group():
    X, labels = simulate([4, 4], 200)
    X = np.c_[X, np.ones((200, 3))]
    assert same([*labels, -1, -1, -1], fit(X, n_blocks=2).labels_)
    assert quick(X, n_blocks=2).unassigned_.tolist() == [8, 9, 10]


RULES = [
    {"max_block_size": 3},
    {"max_block_size": 4, "n_blocks": 3},
    {"n_blocks": 7},
    {"n_blocks": 4, "min_block_size": 3},
    {"must_link": [[0, 1, 2], [5, 9]], "cannot_link": [(0, 5), (3, 4), (3, 6), (4, 6)]},
    {"n_blocks": 2, "cannot_link": [(0, 1), (1, 2), (2, 3), (3, 4), (7, 8)]},
    {"prior": ProductPartition([0, 1, 1])},
    {"prior": ProductPartition(count_weights=[0, 0, 0, 0, 1, 1])},
    {"prior": "uniform_n_blocks", "must_link": [range(11)]},
]


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_every_draw_and_level_keeps_the_rules(rules):
    found = fit(simulate([6, 5, 1], 100)[0], max_iter=12, tol=0.5, **rules)
    draws = [partition for partition, _ in found.posterior_.top(20)]
    by_size, by_count = getattr(rules.get("prior"), "log_weights", ChineseRestaurant().log_weights)(
        12
    )
    for partition in draws + found.levels_:
        labels, sizes = partition.to_labels(), np.array([*map(len, partition)])
        assert sizes.max() <= rules.get("max_block_size", 12)
        assert np.isfinite(by_size[sizes].sum() + by_count[len(sizes)])
        assert all(len(set(labels[list(tied)])) == 1 for tied in rules.get("must_link", ()))
        assert all(labels[a] != labels[b] for a, b in rules.get("cannot_link", ()))
        if "n_blocks" in rules and partition in draws:
            assert (sizes >= rules.get("min_block_size", 1)).sum() == rules["n_blocks"]


def test_a_constraint_that_holds_changes_nothing():
    X, labels = simulate([5, 5, 4, 1], 300)
    first, second = (np.flatnonzero(labels == label).tolist() for label in (0, 1))
    assert same(
        labels, quick(X, must_link=[first[:2]], cannot_link=[(first[0], second[0])]).labels_
    )


@pytest.mark.parametrize(
    "rules",
    [
        {"n_blocks": 2, "cannot_link": [(0, 1), (1, 2), (0, 2)]},
        {"prior": ProductPartition([0, 0, 0, 1])},
        {"n_blocks": 3, "min_block_size": 3},
    ],
)
def test_rules_that_cannot_be_met_are_refused(rules):
    with pytest.raises(ValueError, match="No partition meets"):
        quick(simulate([3, 3], 50)[0], **rules)


def test_the_concentration_moves_the_number_of_groups():
    X = simulate([4, 4, 4], 80, loadings=(0.4, 0.7), correlation=0.5)[0]
    counts = [quick(X, prior=ChineseRestaurant(value)).n_blocks_ for value in (1e-12, 1.0, 1e12)]
    assert counts[0] <= counts[1] < counts[2] == 12


@pytest.mark.parametrize("likelihood", ["auto", "factor"])
def test_min_explained_variance_takes_the_fewest_groups(likelihood):
    X = np.c_[with_facets(300)[0], np.arange(300) % 2]
    found = Model(
        likelihood=likelihood, sampler="greedy", min_explained_variance=0.75, given=[24]
    ).fit(X)
    fewer = quick(X, n_blocks=found.n_blocks_ - 1, given=[24])
    assert fewer.explained_variance_ratio_.sum() < 0.75 <= found.explained_variance_ratio_.sum()
    assert quick(X, min_explained_variance=1).n_blocks_ == 25
    with pytest.raises(ValueError, match="min_explained_variance"):
        quick(X, min_explained_variance=0.99, min_block_size=3)
    with pytest.raises(ValueError, match="likelihood='factor'"):
        Model(likelihood="gaussian", min_explained_variance=0.8).fit(X)


@given(
    st.integers(2, 12),
    st.integers(1, 7),
    st.integers(0, 99),
    st.sampled_from(["auto", 0, 1]),
    st.booleans(),
)
def test_degenerate_tables_get_finite_answers(n_rows, n_columns, seed, count, signed):
    X = np.random.default_rng(seed).standard_normal((n_rows, n_columns))
    X = np.c_[X, -X[:, 0], np.ones(n_rows), X.sum(axis=1)]
    found = fit(X, n_common=count, signed=signed, max_iter=5, tol=0.5)
    assert np.isfinite(found.score(X + 0.1))
    assert np.isfinite(found.transform(X)).all()
    assert found.summary()


def test_a_table_that_does_not_vary():
    assert fit(np.ones((9, 3))).labels_.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "params",
    [{"n_common": -1}, {"n_common": 6}, {"resolution": 0}, {"misfit": 2}, {"signed": "yes"}],
)
def test_a_bad_parameter_is_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        quick(simulate([3, 3], 50)[0], **params)


@parametrize_with_checks([model(max_iter=4, tol=0.5), model(sampler="greedy", signed=True)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
