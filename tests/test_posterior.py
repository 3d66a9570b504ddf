"""Every query, from both engines, against sums over the listed partitions."""

import tracemalloc
from collections import Counter
from functools import cache

import brute
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mutual_info_score

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import Partition
from skpartmi._independence._islands._distribution import ProductDistribution
from skpartmi._partitions import Draws, first_members
from skpartmi._partitions._consensus import least_expected_loss

X = pd.DataFrame(brute.weak([0, 0, 1, 1, 0, 2], seed=3), columns=list("abcdef"))
SETTINGS = {
    "one layer": (X, {"prior": "uniform"}),
    "layers": (X, {}),
    "links and a constant": (X.assign(c=1.0), {"must_link": [["b", "f"]]}),
}


@cache
def fitted(setting, sampler):
    table, params = SETTINGS[setting]
    return Model(
        sampler=sampler, tol=0.003 if sampler == "mcmc" else "auto", random_state=0, **params
    ).fit(table)


@pytest.fixture(params=[(s, e) for s in SETTINGS for e in ("exact", "mcmc")], ids=" ".join)
def case(request):
    setting, sampler = request.param
    truth = brute.listed(fitted(setting, "exact"))
    assert sum(truth.values()) == pytest.approx(1)
    return fitted(setting, sampler).posterior_, truth, 1e-9 if sampler == "exact" else 0.015


def mean(truth, function):
    return sum(weight * function(partition) for partition, weight in truth.items())


@pytest.mark.parametrize("subset", [(2,), (0, 1), (1, 5), (2, 3), (0, 1, 4, 5)])
def test_subset_queries(case, subset):
    posterior, truth, tolerance = case
    within = mean(truth, lambda p: any(set(subset) <= set(block) for block in p))
    apart = mean(truth, lambda p: not any({*subset} & {*b} and {3, 4} & {*b} for b in p))
    assert posterior.relevance(subset) == pytest.approx(
        mean(truth, lambda p: subset in p), abs=tolerance
    )
    assert posterior.together(subset) == pytest.approx(within, abs=tolerance)
    assert posterior.independent(subset, [3, 4]) == pytest.approx(apart, abs=tolerance)


def test_summaries(case):
    posterior, truth, tolerance = case
    counts = np.bincount([*map(len, truth)], [*truth.values()])
    np.testing.assert_allclose(posterior.n_blocks_distribution(), counts, atol=tolerance)
    np.testing.assert_allclose(posterior.coassignment(), brute.coassignment(truth), atol=tolerance)
    assert posterior.entropy() == pytest.approx(stats.entropy([*truth.values()]), abs=5 * tolerance)
    assert posterior.expectation(len) == pytest.approx(mean(truth, len), abs=3 * tolerance)
    labels = posterior.expectation(Partition.to_labels)
    np.testing.assert_allclose(labels, mean(truth, Partition.to_labels), atol=3 * tolerance)


@pytest.mark.parametrize("threshold", [0.0, 0.3, 1.0])
def test_pairs_below_a_threshold_are_left_out(case, threshold):
    posterior = case[0]
    whole = posterior.coassignment()
    expected = whole * (whole >= threshold)
    found = posterior.coassignment(sparse=True, threshold=threshold)
    np.testing.assert_allclose(found.toarray(), expected)
    assert found.nnz == np.count_nonzero(expected)
    np.testing.assert_array_equal(posterior.coassignment(threshold=threshold), expected)
    with pytest.raises(ValueError, match="threshold must be"):
        posterior.coassignment(threshold=threshold + 90)


def test_islands_give_any_pairs(rng):
    sizes = [1, 3, 20, 2, 1, 4]
    islands = np.split(rng.permutation(sum(sizes) + 2)[2:], np.cumsum(sizes)[:-1])
    parts = [Draws(first_members(rng.integers(3, size=(7, n))), np.ones(7)) for n in sizes]
    product = ProductDistribution(sum(sizes) + 2, [*map(np.sort, islands)], parts)
    expected = np.eye(product.n_units)
    for units, part in zip(product.islands, parts, strict=True):
        same = [np.equal.outer(row, row) for row in part.labels]
        expected[np.ix_(units, units)] = np.mean(same, axis=0)
    some = rng.permutation(product.n_units)[:15]
    np.testing.assert_allclose(product.coassignment(some), expected[np.ix_(some, some)])
    found = product.sparse_coassignment(0.5).toarray()
    np.testing.assert_allclose(found, expected * (expected >= 0.5))


def test_pairs_that_are_left_out_are_never_held(rng, monkeypatch):
    monkeypatch.setattr("skpartmi._partitions._draws._PAIRS_AT_ONCE", 20_000)
    draws = Draws(first_members(rng.integers(2, size=(12, 1500))), np.ones(12))
    tracemalloc.start()
    found = draws.sparse_coassignment(0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    whole = draws.coassignment()
    np.testing.assert_allclose(found.toarray(), whole * (whole >= 0.9))
    assert peak < whole.nbytes / 5


def test_top(case):
    posterior, truth, tolerance = case
    partitions, probabilities = zip(*posterior.top(10), strict=True)
    assert list(partitions) == sorted(truth, key=truth.get, reverse=True)[:10]
    assert probabilities == pytest.approx([truth[p] for p in partitions], abs=tolerance)
    assert list(probabilities) == sorted(probabilities, reverse=True)
    assert sum(weight for _, weight in posterior.top(1000)) == pytest.approx(1)


def test_sample(case):
    posterior, truth, _ = case
    draws = posterior.sample(20_000, random_state=0)
    assert brute.distance(truth, Counter({p: n / 20_000 for p, n in Counter(draws).items()})) < 0.08
    assert posterior.sample(3, 1) == posterior.sample(3, 1)
    assert len(set(draws[:50])) > 3


def variation_of_information(a, b):
    return (
        stats.entropy(np.bincount(a)) + stats.entropy(np.bincount(b)) - 2 * mutual_info_score(a, b)
    )


def disagreements(a, b):
    return (np.equal.outer(a, a) != np.equal.outer(b, b)).sum()


@pytest.mark.parametrize("most_for_exact", [11, 0], ids=["exact", "search"])
@pytest.mark.parametrize(
    ("name", "loss"), [("vi", variation_of_information), ("binder", disagreements)]
)
def test_consensus(monkeypatch, most_for_exact, name, loss):
    monkeypatch.setattr("skpartmi._partitions._consensus._MOST_FOR_EXACT", most_for_exact)
    model = Model(prior="uniform").fit(brute.weak([0, 0, 0, 1], seed=4, n_samples=15))
    truth = brute.listed(model)
    best = min(truth, key=lambda c: mean(truth, lambda p: loss(c.to_labels(), p.to_labels())))
    assert model.posterior_.consensus(name) == best


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "loss"), [("vi", variation_of_information), ("binder", disagreements)]
)
def test_consensus_of_sets_that_no_draw_links(seed, name, loss):
    rng = np.random.default_rng(seed)
    sets = rng.permutation([0, 0, 0, 1, 1, 1])
    draws, weights = first_members(3 * sets + rng.integers(2, size=(4, 6))), rng.dirichlet([1] * 4)
    every, _ = Model(prior="uniform").fit(brute.weak(range(6))).posterior_._support(300)
    least = min(weights @ [loss(labels, draw) for draw in draws] for labels in every)
    found = least_expected_loss(draws, weights, name)
    assert len(every) == 203
    assert weights @ [loss(found, draw) for draw in draws] == pytest.approx(least)


def test_expectation_when_partitions_are_too_many_to_list():
    posterior = Model(prior="uniform").fit(brute.weak(range(12), n_samples=10)).posterior_
    assert posterior.expectation(len) == pytest.approx(
        posterior.n_blocks_distribution() @ range(13), abs=0.03
    )


def test_top_of_a_flat_posterior_is_quick_and_fixed():
    class Indifferent:
        def score_block(self, block):
            return 0.1 * len(block)

    posterior = (
        Model(likelihood=Indifferent(), prior="uniform", sampler="exact")
        .fit(brute.weak(range(13)))
        .posterior_
    )
    top = posterior.top(50)
    assert len({partition for partition, _ in top}) == 50
    assert [weight for _, weight in top] == pytest.approx([1 / 27_644_437] * 50)


def test_forms_of_subsets_and_partitions():
    posterior = fitted("layers", "exact").posterior_
    mask = X.columns.isin(["a", "e"])
    forms = [
        ["e", "a"],
        {0, 4},
        np.array([4, 0]),
        mask,
        iter("ae"),
        pd.Series(mask, X.columns)[::-1],
    ]
    assert len({posterior.relevance(form) for form in forms}) == 1
    reversed_names = Partition.from_notation("3456|1|2", names="fedcba")
    forms = ["1234|5|6", [list("abcd"), [4], ["f"]], reversed_names]
    assert len({posterior.probability(form) for form in forms}) == 1


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (["a", "z"], "unknown column name 'z'"),
        (["a", 0], "'a' repeated"),
        ([6], "from 0 to 5"),
        ([-1], "from 0 to 5"),
        ([], "empty"),
        ([True, False], "mask of length 2"),
        ("a", "in a list"),
        ([0.5], "names or integers"),
    ],
)
def test_bad_subsets(subset, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted("layers", "exact").relevance(subset)


def test_incomplete_partition():
    with pytest.raises(ValueError, match="omits or repeats column 'f'"):
        fitted("layers", "exact").posterior_.probability("12|345")


def test_exact_engine_refuses_many_columns():
    with pytest.raises(ValueError, match=r"at most 22.*sampler='mcmc'"):
        Model(sampler="exact").fit(brute.weak(range(23)))


def test_exact_engine_survives_overwhelming_evidence():
    covariance = np.kron(np.eye(2), np.full((3, 3), 0.9)) + 0.1 * np.eye(6)
    posterior = Model(n_blocks=6).fit_covariance(covariance, 10**8).posterior_
    assert posterior.probability("1|2|3|4|5|6") == pytest.approx(1)
    assert Model().fit_covariance(covariance, 10**8).posterior_.probability(
        "123|456"
    ) == pytest.approx(1)
