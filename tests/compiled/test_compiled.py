import copy
import gc
import weakref

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpartmi._compiled import (
    LANES,
    Addresses,
    Floats,
    Floats2D,
    Ints,
    Shared,
    Struct,
    compact,
    exp,
    jit,
    log,
    solve_lanes,
    struct_at,
)


@given(st.floats(-699, 699))
def test_exp(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


def test_exp_at_the_ends():
    assert exp(-np.inf) == exp(np.nan) == 0
    assert 1e300 < exp(np.inf) < np.inf


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)


class Account(Struct):
    entries: Floats2D
    total: float
    n_reads: int


class Bank(Struct):
    first: Account
    accounts: Addresses
    sums: Shared[Floats]
    numbers: Ints


@jit
def add_up(bank):
    for i in range(len(bank.accounts)):
        account = struct_at(bank.accounts[i], bank.first)
        bank.sums[i] = account.total + account.entries[1, 2] + account.entries.shape[1]
        account.n_reads += 1


def new_bank(**fields):
    first = Account(entries=np.arange(12).reshape(4, 3).T, total=0.5)
    accounts = [first, Account(entries=np.ones((2, 3)))]
    usual = {"first": first, "accounts": accounts, "sums": np.zeros(2), "numbers": [1, 2]}
    return Bank(**usual | fields)


def test_struct_is_shared_with_compiled_code():
    sums = np.zeros(2)
    bank = new_bank(sums=sums)
    add_up(bank)
    assert (*sums, bank.first.n_reads) == (0.5 + 7 + 4, 1 + 3, 1)


def test_struct_keeps_alive_what_it_points_to():
    account = Account(entries=np.ones((2, 3)))
    bank, alive = new_bank(accounts=[account]), weakref.ref(account)
    del account
    assert alive().address == bank.accounts[0]
    for name in ("first", "sums", "accounts"):
        with pytest.raises(AttributeError, match=f"Bank.{name}"):
            setattr(bank, name, None)
        with pytest.raises(AttributeError, match=f"Bank.{name}"):
            delattr(bank, name)
    with pytest.raises(TypeError, match="addresses"):
        copy.copy(bank)


@pytest.mark.parametrize(
    "fields",
    [
        {"sums": np.zeros(2, np.float32)},
        {"sums": np.zeros(4)[::2]},
        {"sums": np.frombuffer(bytes(16))},
        {"numbers": [0.5]},
        {"numbers": [[1]]},
        {"first": np.zeros(2)},
        {"last": 1},
    ],
    ids=["type", "order", "read-only", "rounded", "shape", "class", "name"],
)
def test_struct_refuses_what_would_go_wrong_silently(fields):
    with pytest.raises(TypeError, match=next(iter(fields))):
        new_bank(**fields)


def test_structs_of_one_name_are_told_apart_by_their_layout():
    @jit
    def total_of(account):
        return account.total

    namesake = type("Account", (Struct,), {"__annotations__": {"total": float}})
    assert total_of(Account(entries=np.ones((1, 1)), total=2.0)) == 2
    assert total_of(namesake(total=3.0)) == 3


def test_a_closure_is_compiled_with_its_own_values():
    def scaling(factor):
        return jit(lambda x: factor * x)

    assert [scaling(factor)(1.0) for factor in (2.0, 3.0, 2.0)] == [2, 3, 2]


@pytest.mark.parametrize("mark", [compact, lambda function: function])
def test_a_kernel_takes_views_and_leaves_no_reference(mark):
    @jit
    @mark
    def tail_sum(rows, start):
        total = 0
        for i in range(len(rows)):
            tail = rows[i][start:]
            for j in range(len(tail)):
                total += max(tail[j], 0)
        return total

    for dtype in (np.int16, np.float64):
        rows = np.arange(-20, 180, dtype=dtype).reshape(4, 50)
        assert tail_sum(rows, 3) == rows[:, 3:].clip(min=0).sum()
        alive = weakref.ref(rows)
        del rows
        gc.collect()
        assert alive() is None


def test_other_users_of_numba_keep_its_whole_compiler():
    assert jit(lambda x: max(x[0], 1.0))(np.zeros(2)) == 1

    @numba.njit
    def theirs(x):
        return np.array([max(value, 1.0) for value in 2 * x + 1])

    assert theirs(np.array([-1.0, 2.0])).tolist() == [1, 5]


@jit
def solve_in_strips(strips, scale, wanted, out):
    for index in range(len(strips)):
        solve_lanes(strips[index], index * LANES, scale, wanted, out)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_solve_lanes(seed, n_strips):
    rng, size = np.random.default_rng(seed), n_strips * LANES
    below, wanted = np.tril(rng.uniform(-0.5, 0.5, (size, size)), -1), rng.standard_normal(size)
    strips = below.reshape(n_strips, LANES, size).transpose(0, 2, 1).reshape(n_strips, -1)
    solve_in_strips(strips.copy(), 0.7, wanted, out := np.full(size, np.nan))
    np.testing.assert_allclose((below + np.eye(size)) @ out, 0.7 * wanted, atol=1e-12)
