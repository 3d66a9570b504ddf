"""Cut independent blocks, of which a real table is often just one, into groups that go together."""

import numpy as np

from .._base import is_name
from .._factor import Factors, finest_factors
from .._partitions import components
from .._prepared import Params, Prepared

#: With any of these, the user has said how fine the groups are to be.
_GRAIN = ("n_blocks", "max_block_size", "min_explained_variance")


def finer_groups(
    prepared: Prepared, blocks: list[list[int]], params: Params
) -> tuple[list[list[int]], Factors | None]:
    """The groups to pool, block by block; and the factor model that cut them, if any did."""
    is_free = is_name(params["pooling"], "auto") and not any(params[name] for name in _GRAIN)
    if not is_free or all(len(block) == 1 for block in blocks):
        return blocks, None
    factors = finest_factors(prepared)
    labels = np.full(prepared.roles.n_columns, -1)
    labels[prepared.roles.modelled[factors.columns]] = factors.labels
    if params["must_link"] is not None:  # Linked columns follow the first of them.
        linked = [prepared.columns.resolve(entry, "must_link") for entry in params["must_link"]]
        pairs = np.array([(entry[0], other) for entry in linked for other in entry], int)
        units = components(len(labels), *pairs.reshape(-1, 2).T)
        labels = labels[np.unique(units, return_index=True)[1][units]]
    groups: dict[tuple[int, int], list[int]] = {}
    for number, block in enumerate(blocks):
        for column in block:
            groups.setdefault((number, labels[column]), []).append(column)
    return [*groups.values()], factors
