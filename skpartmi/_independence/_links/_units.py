"""Fused units: the components of the link graph, as far as the constraints allow them.

A block's score pays for every parameter, so past some size it would rather cut a clear link than
grow. Columns that clear links connect are therefore fused into one unit before the search.
"""

import numpy as np

from ..._grouping import Links
from ..._mcmc import has_allowed_partition
from ..._partitions import members
from ..._priors import ChineseRestaurant
from ..._target import BlockModel
from .._task import Task
from ._graph import LARGE_GROUP

#: A larger fused unit is scored through so many of its columns. With more, the block score is slow,
#: and with few rows it says more of the prior than of the data.
MOST_SCORED = 40


def fuse_units(links: Links, task: Task, least_size: int) -> np.ndarray | None:
    """Labels that fuse the components of at least this size; or None if the prior rules that out.

    The block score is left to cut one that is too large for a block, or a small one that holds a
    `cannot_link` pair. A large one loses only those links which would join such a pair.
    """
    free = task.units
    unit_of = free.layout.unit_of
    clear = links.where(links.is_plain).renamed(unit_of)
    apart = np.arange(len(free.sizes))
    groups = clear.connect(apart)
    sizes = np.bincount(groups, free.sizes)[groups]
    rivals = free.conflicts[groups[free.conflicts[:, 0]] == groups[free.conflicts[:, 1]]]
    is_torn = np.isin(groups, groups[rivals])
    by_size, by_count = task.prior.log_weights(len(unit_of))
    largest = min(np.flatnonzero(by_size > -np.inf).max(), free.max_block_size or len(unit_of))
    is_fused = (least_size <= sizes) & (sizes <= largest) & (~is_torn | (sizes >= LARGE_GROUP))
    fused = _connect_around(clear.where(is_fused[clear.first]), apart, rivals)[unit_of]
    if free.n_blocks is None and np.isfinite(by_size[1:]).all() and np.isfinite(by_count[1:]).all():
        return fused
    target = task.constrain(free.informative, fused=fused).target(BlockModel(), task.prior)
    return fused if has_allowed_partition(target) else None


def _connect_around(links: Links, labels: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Units that have rivals join last, by their strongest links that bring no rivals together."""
    is_contested = np.isin(links.first, rivals) | np.isin(links.second, rivals)
    labels = links.where(~is_contested).connect(labels)
    contested = links.where(is_contested).strongest_first()
    for a, b in zip(contested.first, contested.second, strict=True):
        merged = np.where(labels == labels[a], labels[b], labels)
        if (merged[rivals[:, 0]] != merged[rivals[:, 1]]).all():
            labels = merged
    return labels


def scored_columns(links: Links, task: Task) -> np.ndarray:
    """Whether each column is scored. A large unit keeps its best links out, and its least alike.

    It then counts as that much smaller in the prior too, unless sizes matter to the user.
    """
    constraints = task.units
    units = constraints.layout.unit_of
    is_scored = np.ones(len(units), bool)
    if constraints.max_block_size or constraints.sizes.max() <= MOST_SCORED:
        return is_scored
    if type(task.prior) is not ChineseRestaurant and constraints.weights(task.prior)[0].any():
        return is_scored
    outer, inner = np.full((2, len(units)), -np.inf)
    for best, chosen in (outer, links.crosses(units)), (inner, ~links.crosses(units)):
        some = links.where(chosen)
        np.maximum.at(best, np.append(some.first, some.second), np.tile(some.evidence, 2))
    for unit in members(np.where(constraints.sizes[units] > MOST_SCORED, units, -1)):
        if len(unit):
            ranks = np.argsort(np.argsort(-outer[unit], kind="stable"))
            is_end = (ranks < MOST_SCORED // 2) & (outer[unit] > -np.inf)
            is_scored[unit[np.lexsort([inner[unit], ~is_end])[MOST_SCORED:]]] = False
    return is_scored
