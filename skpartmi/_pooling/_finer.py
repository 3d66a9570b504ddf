"""Cut independent blocks, of which a real table is often just one, into groups that go together."""

from dataclasses import replace
from itertools import chain, compress

import numpy as np
from scipy.special import chdtri

from .._base import is_name
from .._factor import finest_groups
from .._grouping import Result
from .._partitions import Columns, components
from .._prepared import Params, Prepared
from ._one_factor import OneFactor

#: With any of these, the user has said how fine the groups are to be.
_GRAIN = ("n_blocks", "max_block_size", "min_explained_variance")
#: A block needs no search if one factor fits it at this level, and has at least these loadings.
#: Both err toward searching, which costs only time.
_LEVEL, _LEAST_LOADING = 0.05, 0.5


def is_cut(result: Result, params: Params) -> bool:
    is_free = not any(params[name] for name in _GRAIN)
    return result.separates and is_free and is_name(params["pooling"], "auto")


def finer_groups(
    prepared: Prepared, result: Result, blocks: list[list[int]], fit: OneFactor, params: Params
) -> list[list[int]]:
    """The finest groups that the data support, block by block."""
    sizes = np.fromiter(map(len, blocks), int)
    dofs = np.maximum(sizes * (sizes - 3) / 2, 1)
    fits = result.strata.effective_n_samples * fit.misfit < chdtri(dofs, _LEVEL)
    is_whole = (sizes == 1) | fits & (fit.weakest >= _LEAST_LOADING)
    if is_whole.all():
        return blocks
    searched = np.sort([*chain(*compress(blocks, ~is_whole))])
    labels = np.full(prepared.roles.n_columns, -1)
    labels[searched] = finest_groups(_restricted(prepared, searched))
    if params["must_link"] is not None:  # Linked columns follow the first of them.
        linked = [prepared.columns.resolve(entry, "must_link") for entry in params["must_link"]]
        pairs = np.array([(entry[0], other) for entry in linked for other in entry], int)
        units = components(len(labels), *pairs.reshape(-1, 2).T)
        labels = labels[np.unique(units, return_index=True)[1][units]]
    groups: dict[tuple[int, int], list[int]] = {}
    for number, block in enumerate(blocks):
        for column in block:
            groups.setdefault((number, labels[column]), []).append(column)
    return [*groups.values()]


def _restricted(prepared: Prepared, columns: np.ndarray) -> Prepared:
    """As if these were the only columns to group."""
    roles = prepared.roles
    local = np.searchsorted(roles.modelled, columns)
    if len(local) == len(roles.modelled):
        return prepared
    kept = np.union1d(columns, roles.left_out)
    given, strata = (np.searchsorted(kept, part) for part in (roles.given, roles.strata))
    unlocated: Params = {"columns": Columns(len(local)), "location": None, "known_mean": None}
    return replace(
        prepared,
        table=prepared.table.take(kept),
        roles=replace(roles, n_columns=len(kept), given=given, strata=strata, n_annotations=0),
        samples=[sample.take(local) for sample in prepared.samples],
        matrices=[
            replace(m, correlation=m.correlation[local][:, local], root=m.root[local], **unlocated)
            for m in prepared.matrices
        ],
    )
