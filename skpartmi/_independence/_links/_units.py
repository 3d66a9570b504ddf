"""Fused units: the cores of the link graph, as far as the constraints allow them.

A block's score pays for every parameter, so past some size it would rather cut a plain link than
grow. Columns that plain links connect are therefore fused into one unit before the search.
"""

import numpy as np

from ..._grouping import Links
from ..._mcmc import has_allowed_partition
from ..._priors import Constraints
from ..._target import BlockModel
from .._task import Task
from ._graph import LARGE_GROUP


def fuse_units(links: Links, task: Task, free: Constraints, least_size: int) -> np.ndarray | None:
    """Labels that fuse the cores of at least so many columns; or None if the prior rules that out.

    `free` are the user's constraints. The block score is left to cut a core that is too large for
    a block, or a small one that holds a `cannot_link` pair. A large one loses only those links
    which would join such a pair.
    """
    unit_of = free.layout.unit_of
    plain = links.where(links.is_plain).renamed(unit_of)
    apart = np.arange(len(free.sizes))
    cores = plain.connect(apart)
    sizes = np.bincount(cores, free.sizes)[cores]
    rivals = free.conflicts[cores[free.conflicts[:, 0]] == cores[free.conflicts[:, 1]]]
    is_torn = np.isin(cores, cores[rivals])
    by_size, by_count = task.prior.log_weights(len(unit_of))
    largest = min(np.flatnonzero(by_size > -np.inf).max(), free.max_block_size or len(unit_of))
    is_fused = (least_size <= sizes) & (sizes <= largest) & (~is_torn | (sizes >= LARGE_GROUP))
    fused = _connect_around(plain.where(is_fused[plain.first]), apart, rivals)[unit_of]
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
