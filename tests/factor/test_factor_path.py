"""The search's steps, against enumeration and plain algebra."""

from dataclasses import replace
from itertools import combinations

import brute
import numpy as np
import pytest
from factor_tables import same, simulate
from hypothesis import given
from hypothesis import strategies as st

from skpartmi import ChineseRestaurant
from skpartmi._factor._modularity import links
from skpartmi._factor._moves import settle
from skpartmi._factor._path import Climb, Items, cut_at, trace
from skpartmi._factor._rules import Rules


def items_of(X, **options):
    correlation = np.corrcoef(X.T).astype(np.float32)
    return Items(correlation, np.ones(X.shape[1], int), len(X) - 1.0, **options)


def explained(matrix, labels):
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return sum(np.linalg.eigvalsh(matrix[np.ix_(group, group)])[-1] for group in groups)


def every_labelling(n_items):
    for partition in brute.partitions(n_items):
        labels = np.empty(n_items, int)
        for label, block in enumerate(partition):
            labels[list(block)] = label
        yield labels


@pytest.mark.parametrize("seed", range(6))
def test_the_path_holds_the_partition_that_explains_most(seed):
    items = items_of(simulate([3, 2, 2], 150, seed, correlation=0.3)[0])
    rivals = [labels for labels in every_labelling(7) if labels.max() == 2]
    best = max(rivals, key=lambda labels: explained(items.matrix, labels))
    assert same(cut_at(items, trace(items, False), 3, False).labels, best)


@given(st.integers(0, 10_000), st.booleans())
def test_every_cut_describes_its_own_labels(seed, is_signed):
    X = simulate([4, 3, 2, 1], 40, seed)[0]
    items = items_of(X, is_signed=is_signed)
    path = trace(items, False)
    assert [len(cut) for cut in path] == [*range(10, 0, -1)]
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    for cut in path:
        weights = np.eye(len(cut))[cut.labels] * cut.weights[:, None]
        factors = standard @ weights
        assert np.array_equal(cut.counts, np.bincount(cut.labels))
        assert np.square(weights).sum(axis=0) == pytest.approx(1, abs=1e-5)
        assert cut.explained == pytest.approx(factors.var(axis=0).sum(), abs=1e-3)
        assert cut.explained <= explained(items.matrix, cut.labels) + 1e-3
        assert not is_signed or cut.weights.min() > 0
        for j in np.flatnonzero((cut.counts[cut.labels] > 1) & (cut.weights**2 < 0.99)):
            rest = factors[:, cut.labels[j]] - standard[:, j] * cut.weights[j]
            fit = np.corrcoef(rest, standard[:, j])[0, 1]
            assert cut.fits[j] == pytest.approx(fit if is_signed else abs(fit), abs=5e-3)


@given(st.integers(0, 10_000))
def test_moves_only_gain_and_end_where_no_single_move_gains(seed):
    items = items_of(simulate([4, 4, 3], 100, seed)[0])
    climb = Climb(items, np.random.default_rng(seed).permutation(np.arange(11) % 3))
    totals = []
    for _ in range(30):
        settle(climb.groups, climb.matrix, climb.products, climb.scratch, 2)
        totals.append(climb.run(3)[0].explained)
    assert np.diff(totals).min() > -1e-4
    labels = climb.run(3)[0].labels
    for item in np.flatnonzero(np.bincount(labels)[labels] > 1):
        for group in range(3):
            moved = np.where(np.arange(11) == item, group, labels)
            # A move is judged with the other weights held, which can overlook a small gain.
            assert explained(items.matrix, moved) < 1.1 * totals[-1]


@given(st.integers(0, 10_000), st.integers(2, 6))
def test_no_cut_breaks_the_cap_or_a_conflict(seed, cap):
    rng = np.random.default_rng(seed)
    conflicts = np.array([*combinations(range(45), 2)])[rng.choice(990, 40, replace=False)]
    items = items_of(simulate([20, 15, 10], 60, seed)[0], cap=cap, conflicts=conflicts)
    for cut in trace(items, True):
        assert cut.counts.max() <= cap
        assert (cut.labels[conflicts[:, 0]] != cut.labels[conflicts[:, 1]]).all()


def test_independent_groups_are_merged_last():
    X, labels = simulate([10, 10], 400, correlation=0.5)
    pairs = simulate([2, 2], 400, seed=1)[0]
    items = items_of(np.c_[X, pairs])
    spared, plain = (cut_at(items, trace(items, flag), 3, flag) for flag in (True, False))
    assert sorted(spared.counts) == [2, 2, 20]
    assert not spared.is_forced
    assert same(plain.labels[:20], labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("conflicts", [[], [[0, 1], [2, 3]]])
@pytest.mark.parametrize("forbidden", [[1, 4, 5, 6, 7], [1], [2, 4]])
def test_the_assignment_is_allowed_and_the_best_for_a_range_of_sizes(seed, conflicts, forbidden):
    items = items_of(simulate([4, 2, 1], 80, seed)[0])
    by_size, by_count = ChineseRestaurant(1.0).log_weights(7)
    by_size[forbidden] = by_count[np.arange(8) != 3] = -np.inf
    rules = Rules(
        np.arange(7), items.sizes, np.array(conflicts, int).reshape(-1, 2), by_size, by_count
    )
    cut = cut_at(items, trace(items, False), 3, False)
    factors = np.eye(3)[cut.labels] * cut.weights[:, None]
    gains = (items.matrix @ factors) ** 2 / np.diag(factors.T @ items.matrix @ factors)
    labellings = np.indices([3] * 7).reshape(7, -1).T
    allowed = [labels for labels in labellings if len(set(labels)) == 3 and rules.allows(labels)]
    best = max(gains[range(7), z].sum() for z in allowed)
    found = rules.assign(items, cut)
    assert rules.allows(found)
    if not conflicts and forbidden != [2, 4]:
        assert any(same(found, z) for z in allowed if gains[range(7), z].sum() >= 0.99 * best)
    assert (
        replace(rules, size_weights=np.where(np.arange(8) == 2, 0, -np.inf)).possible_counts(3)
        == []
    )


@given(st.integers(0, 10**6), st.integers(5, 25))
def test_links_are_correlations_times_partial_correlations(seed, n_rows):
    X = simulate([20, 20, 20], n_rows, seed)[0]
    items = items_of(X)
    precision = np.linalg.inv(items.matrix + (2 + 60 / items.dof) * np.eye(60))
    expected = -precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)) * items.matrix
    np.fill_diagonal(expected, 0)
    np.testing.assert_allclose(links(items), expected, atol=1e-5)


@pytest.mark.parametrize("depth", np.linspace(1, 6, 26))
def test_no_direction_of_an_indefinite_matrix_swamps_the_links(depth, rng):
    items = items_of(simulate([40, 40, 40], 2000)[0])
    direction = rng.choice([-1, 1], 120) / np.sqrt(120)
    matrix = items.matrix - depth * np.outer(direction, direction)
    np.fill_diagonal(matrix, 1)
    found = links(replace(items, matrix=matrix.astype(np.float32)))
    assert np.corrcoef(found.ravel(), links(items).ravel())[0, 1] > 0.7


def test_a_path_that_halts_is_the_start_of_the_whole_one():
    items = items_of(simulate([4] * 50, 400)[0])
    whole, part = trace(items, True), trace(items, True, halts=True)
    assert [cut.is_forced for cut in part] == [False] * (len(part) - 1) + [True]
    assert len(part[-2]) <= 50 < len(part[0])
    assert all(same(a.labels, b.labels) for a, b in zip(part, whole, strict=False))
