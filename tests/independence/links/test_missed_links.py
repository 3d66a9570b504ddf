"""Links that a block's score cannot see, and those that gaps hide or fake."""

import brute
import numpy as np
import pandas as pd
import pytest
from heard import heard
from hypothesis import given, settings
from hypothesis import strategies as st

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._independence._bridges import Bridged
from skpartmi._target import Target
from skpartmi._target._target import run_scorer


def stores(rng, effects, n_rows=30):
    store = rng.permutation(np.repeat(np.arange(len(effects)), n_rows))
    sales, other = rng.standard_normal((2, len(store)))
    names = np.char.add("s", store.astype(str))
    return pd.DataFrame({"store": names, "sales": sales + effects[store], "other": other})


@pytest.mark.parametrize("n_levels", [15, 80])
@pytest.mark.parametrize("kind", ["one", "all", "none"])
def test_every_level_of_a_category_is_read(rng, n_levels, kind):
    effects = {
        "one": 3.0 * (np.arange(n_levels) == n_levels - 1),
        "all": 0.7 * rng.standard_normal(n_levels),
        "none": np.zeros(n_levels),
    }
    X = stores(rng, effects[kind])
    X = X[(X.store != f"s{n_levels - 1}") | (rng.random(len(X)) < 0.7)]  # It gets no feature.
    assert Model().fit(X).labels_.tolist() == ([0, 1, 2] if kind == "none" else [0, 0, 1])


@pytest.mark.parametrize("likelihood", ["auto", "multinomial", "factor"])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), n_levels=st.sampled_from([3, 15, 40]))
def test_the_names_of_levels_do_not_matter(likelihood, seed, n_levels):
    rng = np.random.default_rng(seed)
    X = stores(rng, 0.4 * rng.standard_normal(n_levels), 8)
    names = X.store.unique()
    renamed = X.replace({"store": dict(zip(names, rng.permutation(names), strict=True))})
    first, second = (Model(likelihood=likelihood, random_state=0) for _ in range(2))
    heard(lambda: (first.fit(X), second.fit(renamed)))
    together = first.posterior_.coassignment()
    np.testing.assert_allclose(together, second.posterior_.coassignment(), atol=1e-4)


@pytest.mark.parametrize("modulus", [2, 3, 4])
def test_a_wrapped_sum_survives_the_partners_of_a_term(rng, modulus):
    a, b, other = rng.integers(modulus, size=(3, 500))
    partners = np.where(rng.random((6, 500)) < 0.8, a, rng.integers(modulus, size=(6, 500)))
    X = np.c_[a, b, (a + b) % modulus, partners.T, other]
    assert Model().fit(X).labels_.tolist() == [0] * 9 + [1]


def test_parities_among_many_linked_columns(rng):
    bits = rng.random((600, 15)) < 0.5
    copies = np.repeat(bits[:, :12], 4, axis=1) ^ (rng.random((600, 48)) < 0.1)
    X = np.c_[copies, copies[:, 0] ^ copies[:, 4], bits[:, 12:], bits[:, 12:].sum(axis=1) % 2]
    labels = Model(random_state=0).fit(X).labels_
    assert len({*labels[:8], labels[48]}) == len({*labels[49:]}) == 1
    assert labels.max() == 11


def test_the_multinomial_names_a_level_that_it_misses(rng):
    X = stores(rng, 3.0 * (np.arange(80) == 5))
    with pytest.warns(UserWarning, match="parts columns 'store', 'sales'"):
        Model(likelihood="multinomial").fit(X)


def test_a_weak_link_into_a_large_group_raises_the_probability_smoothly(rng):
    white = np.linalg.qr(np.c_[np.ones(2000), rng.standard_normal((2000, 16))])[0][:, 1:]
    group = white[:, :15] @ np.linalg.cholesky(0.5 + 0.5 * np.eye(15)).T
    found = []
    for slope in np.arange(0.04, 0.13, 0.005):
        model = Model()
        heard(lambda: model.fit(np.c_[group, white[:, 15] + slope * group[:, 0]]))  # noqa: B023
        found.append(model.posterior_.together([0, 15]))
    assert found[0] < 0.01
    assert found[-1] == 1
    assert np.diff(found).min() > -1e-6
    assert np.diff(found).max() < 0.25


@given(st.sets(st.integers(0, 5), min_size=1))
def test_a_bridge_adds_its_gain_to_the_blocks_that_hold_its_union(block):
    blocks = Model(likelihood="gaussian").fit(brute.weak([0, 0, 1, 1, 2, 2]))._result.joint.blocks
    unions = [np.array([0, 1, 4]), np.array([1, 2])]
    bridged = Bridged(blocks, unions, np.array([2.0, 5.0]), [])

    def score(model, columns):
        weigher = Target.unweighted(model, np.arange(6)).weigher()
        weigher.scorer.enable_neighbours()
        units = np.array(sorted(columns))
        alone = run_scorer(weigher, weigher.scorer.score, units)
        assert run_scorer(weigher, weigher.scorer.score_neighbours, units) == pytest.approx(alone)
        return np.append(weigher.scorer.toggled, alone)

    neighbours = [block ^ {column} for column in range(6)] + [block]
    gains = [2 * (held >= {0, 1, 4}) + 5 * (held >= {1, 2}) for held in neighbours]
    np.testing.assert_allclose(score(bridged, block) - score(blocks, block), gains, atol=1e-9)


@pytest.mark.parametrize("likelihood", ["auto", "multinomial", "factor"])
def test_columns_never_observed_together_are_named(rng, likelihood):
    X = rng.standard_normal((400, 6)) + 1.5 * rng.standard_normal((400, 1))
    X[:200, :3] = X[200:, 3:] = np.nan
    said = " ".join(heard(lambda: Model(likelihood=likelihood, random_state=0).fit(X)))
    assert "0 rows in common between columns 0, 1, 2 and columns 3, 4, 5" in said


@pytest.mark.parametrize("seed", range(6))
def test_gaps_in_nearly_collinear_groups_join_nothing(seed):
    rng = np.random.default_rng(seed)
    labels = np.repeat(range(3), 6)
    X = rng.standard_normal((600, 3))[:, labels] + 0.02 * rng.standard_normal((600, 18))
    X[rng.random(X.shape) < 0.01] = np.nan
    np.testing.assert_array_equal(Model().fit(X).labels_, labels)


def test_a_weak_link_weighs_the_same_from_counts_as_from_repeated_rows(rng):
    X = rng.integers(0, 2, (1500, 5))
    X[:, 1:4] = np.where(rng.random((1500, 3)) < 0.6, X[:, :1], X[:, 1:4])
    X[:, 4] = np.where(rng.random(1500) < 0.08, X[:, 0], X[:, 4])
    cells, counts = np.unique(X, axis=0, return_counts=True)
    fits = Model().fit(X), Model().fit(cells, sample_weight=counts)
    repeated, weighted = (fit.posterior_.together([0, 4]) for fit in fits)
    assert 0.01 < repeated < 0.99
    assert weighted == pytest.approx(repeated, abs=1e-9)
