from math import factorial, prod

import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import logsumexp

from skpartmi import ChineseRestaurant, ProductPartition
from skpartmi import MutualIndependenceClustering as Model

X = brute.weak([0, 0, 0, 1, 1, 2])
FLAT = brute.listed(Model(prior="uniform").fit(X))


def seating(partition, concentration):
    ways = prod(concentration * factorial(len(block) - 1) for block in partition)
    return ways / prod(concentration + n for n in range(6))


def together(partition, *columns):
    return any(set(columns) <= set(block) for block in partition)


def largest(partition):
    return max(map(len, partition))


def crp(partition):
    return quad(lambda x: seating(partition, np.exp(x)), np.log(0.1), np.log(20 * 36))[0]


CASES = {
    "crp": ({"prior": "crp"}, crp),
    "concentration": ({"prior": ChineseRestaurant(2.5)}, lambda p: seating(p, 2.5)),
    "uniform count": (
        {"prior": "uniform_n_blocks"},
        lambda p: 1 / [1, 31, 90, 65, 15, 1][len(p) - 1],
    ),
    "product": (
        {"prior": ProductPartition(lambda size: size**2, [1, 5, 0, 2])},
        lambda p: prod(len(b) ** 2 for b in p) * [1, 5, 0, 2, 0, 0][len(p) - 1],
    ),
    "holes": (
        {"prior": ProductPartition([0, 1, 0, 3])},
        lambda p: prod([0, 1, 0, 3, 0, 0][len(b) - 1] for b in p),
    ),
    "islands": (
        {"prior": ProductPartition([0, 2, 1])},
        lambda p: prod([0, 2, 1, 0, 0, 0][len(b) - 1] for b in p),
    ),
    "size": ({"max_block_size": 2}, lambda p: largest(p) <= 2),
    "count": ({"n_blocks": 4}, lambda p: len(p) == 4),
    "tight": ({"n_blocks": 3, "max_block_size": 2}, lambda p: len(p) == 3 and largest(p) == 2),
    "chained links": ({"must_link": [[0, 5], [5, 3]]}, lambda p: together(p, 0, 3, 5)),
    "apart": (
        {"cannot_link": [[0, 1], [3, 4]]},
        lambda p: not (together(p, 0, 1) or together(p, 3, 4)),
    ),
    "all at once": (
        {
            "prior": "crp",
            "must_link": [[0, 3]],
            "cannot_link": [[1, 3]],
            "max_block_size": 3,
            "n_blocks": 3,
        },
        lambda p: (
            crp(p) * (together(p, 0, 3) and not together(p, 0, 1) and largest(p) <= 3 == len(p))
        ),
    ),
}


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-9), ("mcmc", 0.025)])
@pytest.mark.parametrize("case", CASES)
def test_prior_reweights_the_uniform_posterior(case, sampler, tolerance):
    params, weight = CASES[case]
    truth = {p: w * weight(p) for p, w in FLAT.items()}
    truth = {p: w / sum(truth.values()) for p, w in truth.items()}
    model = Model(**{"prior": "uniform"} | params, sampler=sampler, tol=0.005, random_state=0).fit(
        X
    )
    np.testing.assert_allclose(
        model.posterior_.coassignment(), brute.coassignment(truth), atol=tolerance
    )
    assert brute.distance(brute.listed(model), truth) < 4 * tolerance
    assert all(truth[partition] > 0 for partition, _ in model.posterior_.top(203))
    assert model.converged_


def test_integrated_concentration_is_normalised_for_many_columns():
    n, cycles = 600, np.append(0.0, np.full(600, -np.inf))  # Stirling numbers of the first kind.
    for seated in range(n):
        stay = cycles + np.log(seated) if seated else -np.inf
        cycles = np.logaddexp(stay, np.append(-np.inf, cycles[:-1]))
    assert logsumexp(cycles + ChineseRestaurant().log_weights(n)[1]) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("sampler", ["exact", "mcmc", "gibbs"])
@pytest.mark.parametrize(
    ("params", "named"),
    [
        (
            {"must_link": [[0, 1], [1, 2]], "cannot_link": [[0, 2]]},
            "must_link joins columns 0, 2.*cannot_link",
        ),
        ({"must_link": [[0, 1, 2]], "max_block_size": 2}, "must_link.*max_block_size=2"),
        ({"n_blocks": 2, "max_block_size": 2}, "n_blocks=2, max_block_size=2"),
        ({"n_blocks": 6, "must_link": [[0, 1]]}, "n_blocks=6, must_link"),
        ({"n_blocks": 2, "cannot_link": [[0, 1], [1, 2], [0, 2]]}, "n_blocks=2, cannot_link"),
        ({"n_blocks": 2, "max_block_size": 3, "must_link": [[0, 1], [2, 3], [4, 5]]}, "must_link"),
        ({"prior": ProductPartition([0, 0, 0, 1])}, "prior's zero weights"),
        ({"prior": ProductPartition([1, -1])}, "size_weights"),
        ({"prior": ChineseRestaurant(0)}, "concentration"),
        ({"cannot_link": [[0, 1, 2]]}, "pairs"),
        ({"must_link": [[0, 9]]}, "must_link has the position 9"),
    ],
)
def test_contradictions_are_named(params, named, sampler):
    with pytest.raises(ValueError, match=named):
        Model(sampler=sampler, **params).fit(X)


@given(st.integers(0, 10**6))
def test_engines_agree_under_random_constraints(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(4, size=9)  # The constraints are true of this, so they can be met.
    pairs = [pair for pair in rng.integers(9, size=(7, 2)).tolist() if len(set(pair)) == 2]
    params = {
        "must_link": [pair for pair in pairs if len(set(labels[pair])) == 1],
        "cannot_link": [pair for pair in pairs if len(set(labels[pair])) == 2],
        "max_block_size": np.bincount(labels).max() if rng.random() < 0.6 else None,
        "n_blocks": len(set(labels)) if rng.random() < 0.6 else None,
    }
    table = brute.weak(np.arange(9) // 3, seed)
    exact, sampled = (
        Model(sampler=s, random_state=0, **params).fit(table) for s in ("exact", "mcmc")
    )
    assert sampled.converged_
    np.testing.assert_allclose(
        sampled.posterior_.coassignment(), exact.posterior_.coassignment(), atol=0.06
    )


def test_tight_constraints_mix_on_strong_data():
    table = brute.weak(np.arange(16) // 4, n_samples=1500)
    params = {"n_blocks": 4, "max_block_size": 4, "cannot_link": [[0, 1]], "prior": "uniform"}
    exact, sampled = (
        Model(sampler=s, random_state=0, **params).fit(table) for s in ("exact", "mcmc")
    )
    assert sampled.map_partition_ == exact.map_partition_
    np.testing.assert_allclose(
        sampled.posterior_.coassignment(), exact.posterior_.coassignment(), atol=0.06
    )
