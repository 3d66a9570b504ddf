"""Names of groups and of output features."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._partitions import Columns


def name_groups(
    blocks: Iterable[Sequence[int]], names: Sequence[str], counts_rest: bool = True
) -> list[str]:
    """Names such as ``a+b+c`` and ``a+b+5_more``, which `ColumnTransformer` accepts for steps.

    Without `counts_rest` the latter is ``a+others``, which lasts while `a` is the group's first.
    """
    groups = []
    for block in blocks:
        parts = [names[column] for column in block[:3]]
        if len(block) > 3:
            parts = [*parts[:2], f"{len(block) - 2}_more"] if counts_rest else [parts[0], "others"]
        name = "+".join(parts)
        groups.append(re.sub("__+", "_", name) if "__" in name else name)
    return distinct_names(groups, taken=_RESERVED)


#: The parameters of `ColumnTransformer`, which its steps cannot be named after.
_RESERVED = {
    "force_int_remainder_cols",
    "n_jobs",
    "remainder",
    "sparse_threshold",
    "transformer_weights",
    "transformers",
    "verbose",
    "verbose_feature_names_out",
}


def distinct_names(names: list[str], taken: Iterable[str] = ()) -> list[str]:
    result = []
    used = set(taken)
    for name in names:
        copy = 1
        candidate = name
        while candidate in used:
            copy += 1
            candidate = f"{name}#{copy}"
        used.add(candidate)
        result.append(candidate)
    return result


def input_names(columns: Columns, given: Any) -> list[str]:
    """The names that `get_feature_names_out` builds on, with scikit-learn's checks of `given`."""
    if given is None:
        return columns.labels
    names = np.asarray(given, object)
    if columns.names and not np.array_equal(columns.names, names):
        raise ValueError("input_features is not equal to feature_names_in_.")
    if len(names) != columns.count:
        raise ValueError(
            f"input_features should have length equal to number of features ({columns.count}), "
            f"got {len(names)}."
        )
    return [*map(str, names)]
