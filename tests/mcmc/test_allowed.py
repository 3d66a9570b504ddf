"""Constraints that can be met are met, and a contradiction is claimed only when it is proved."""

import chains
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skpartmi import ProductPartition, _exact
from skpartmi._mcmc import _allowed
from skpartmi._mcmc._allowed import repair
from skpartmi._mcmc._backtrack import Backtracker
from skpartmi._target import Target


def is_allowed(target, labels):
    sizes = np.bincount(labels, target.sizes).astype(int)
    weight = target.size_weights[sizes].sum() + target.count_weights[np.count_nonzero(sizes)]
    return weight > -np.inf and not np.equal(*labels[target.conflicts].T).any()


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_backtracking_agrees_with_the_exact_engine(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 1, 1, 2, 3], n_units := rng.integers(2, 9))
    by_size, by_count = (
        np.where(rng.random(n + 1) < 0.5, 0, -np.inf) for n in (sum(sizes), n_units)
    )
    by_size[0] = 0
    pairs = np.argwhere(np.triu(rng.random((n_units, n_units)) < rng.random() / 2, 1))
    units = list(np.arange(n_units)[:, None])
    target = Target(chains.Table(np.zeros(2**n_units)), units, sizes, by_size, by_count, pairs)
    backtracker = Backtracker(target, rng)
    labels = backtracker.search(10**6)
    if labels is None:
        assert backtracker.is_exhausted
        with pytest.raises(ValueError, match="No partition"):
            _exact.solve(target)
    else:
        assert is_allowed(target, labels)


def path(n):
    return [[i, i + 1] for i in range(n - 1)]


def colourable(n, n_colours, degree):
    pairs = np.random.default_rng(0).integers(n, size=(int(n * degree / 2), 2))
    return pairs[pairs[:, 0] % n_colours != pairs[:, 1] % n_colours].tolist()


TIGHT = {
    "full blocks": (60, {"n_blocks": 15, "max_block_size": 4, "cannot_link": path(2)}),
    "two colours": (60, {"n_blocks": 2, "cannot_link": path(60)}),
    "two colours, wide": (1000, {"n_blocks": 2, "cannot_link": path(1000)}),
    "full blocks on a path": (200, {"n_blocks": 50, "max_block_size": 4, "cannot_link": path(200)}),
    "three full colours": (
        90,
        {"n_blocks": 3, "max_block_size": 30, "cannot_link": colourable(90, 3, 7)},
    ),
    "packing": (
        70,
        {
            "n_blocks": 10,
            "max_block_size": 7,
            "must_link": np.split(np.arange(70), np.cumsum([4, 3, 5, 2, 3, 2, 2] * 3 + [4])),
        },
    ),
    "threes and sevens": (101, {"prior": ProductPartition([0, 0, 1, 0, 0, 0, 1])}),
}


@pytest.mark.parametrize("case", TIGHT)
def test_tight_constraints_are_met_from_any_start(case):
    n_columns, params = TIGHT[case]
    target = chains.over(None, n_columns, **params)
    for seed in range(3):
        start = np.arange(len(target.units)) * (seed % 2)
        assert is_allowed(target, repair(target, start, np.random.default_rng(seed)))


@pytest.mark.parametrize(
    "params",
    [
        {"n_blocks": 2, "cannot_link": [*path(61), [0, 60]]},
        {"prior": ProductPartition([0, 0, 1, 0, 0, 1])},
        {"n_blocks": 3, "cannot_link": [[a, b] for a in range(4) for b in range(a)]},
    ],
    ids=["odd cycle", "sizes", "clique"],
)
def test_a_contradiction_is_proved(params, rng):
    with pytest.raises(ValueError, match="No partition meets"):
        repair(chains.over(None, 61, **params), np.arange(61), rng)


def test_giving_up_claims_nothing(rng, monkeypatch):
    monkeypatch.setattr(_allowed, "_MOST_PLACEMENTS", 1)
    target = chains.over(None, 150, n_blocks=5, cannot_link=colourable(150, 5, 17))
    with pytest.raises(ValueError, match="gave up, without showing that there is none"):
        repair(target, np.arange(150), rng)
