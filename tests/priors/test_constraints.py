import tracemalloc

import numpy as np
import pytest

from skpartmi import ChineseRestaurant
from skpartmi._partitions import Columns
from skpartmi._priors import Constraints


def constraints(n_columns, **params):
    return Constraints(Columns(n_columns, None), np.ones(n_columns, bool), **params)


def test_fused_columns_are_tied_but_not_named():
    fused = constraints(6, fused=np.array([7, -1, 7, 3, 4, 4]))
    assert fused.layout.unit_of.tolist() == [0, 1, 0, 2, 3, 3]
    assert not fused.given
    assert not fused.target(None, ChineseRestaurant()).constraints
    both = constraints(6, fused=np.array([7, -1, 7, 3, 4, 4]), must_link=[[2, 4]])
    assert both.layout.unit_of.tolist() == [0, 1, 0, 2, 0, 0]


@pytest.mark.parametrize(
    "params", [{"cannot_link": [[0, 2]]}, {"max_block_size": 2}, {"n_blocks": 3}], ids=str
)
def test_fusing_gives_way_to_the_user(params):
    assert constraints(4, fused=np.array([0, 0, 0, 1]), **params).layout.n_free == 4


def test_memory_is_linear_in_the_columns():
    tracemalloc.start()
    target = constraints(50_000, fused=np.arange(50_000) // 2).target(None, ChineseRestaurant())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(target.count_weights).all()
    assert peak < 50e6
