"""Pickling as plain data under a format version, so that later releases can read it.

A stored estimator names no private class. Each internal dataclass is written as a dictionary of its
fields under a tag from `_KINDS`; caches are left out. To change a field or a fitted attribute,
raise `FORMAT_VERSION`, add a function to `_MIGRATIONS`, and add a stored file to the tests.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ._columns import Columns
from ._exact import ExactDistribution
from ._likelihoods.custom import Custom
from ._likelihoods.gaussian import Gaussian
from ._likelihoods.multinomial import Multinomial
from ._mcmc import SampledDistribution
from ._model import Model
from ._pooling import Delegate, Features, Pooler, Projection, Selection
from ._priors import Layout
from ._tables import Discretiser, NormalScores, Schema

FORMAT_VERSION = 1
#: From each old version's plain state to the next version's.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

_TAG, _VERSION = "skpartmi_kind", "_format_version"
_KINDS: dict[str, type] = {
    "columns": Columns,
    "custom": Custom,
    "delegate": Delegate,
    "discretiser": Discretiser,
    "exact": ExactDistribution,
    "features": Features,
    "gaussian": Gaussian,
    "layout": Layout,
    "model": Model,
    "multinomial": Multinomial,
    "normal_scores": NormalScores,
    "pooler": Pooler,
    "projection": Projection,
    "sampled": SampledDistribution,
    "schema": Schema,
    "selection": Selection,
}
_TAGS = {kind: tag for tag, kind in _KINDS.items()}


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        return {_TAG: _TAGS[type(value)]} | {
            f.name: _pack(getattr(value, f.name)) for f in fields(value)
        }
    return [*map(_pack, value)] if type(value) is list else value


def _unpack(value: Any) -> Any:
    if type(value) is dict and _TAG in value:
        return _KINDS[value[_TAG]](**{k: _unpack(v) for k, v in value.items() if k != _TAG})
    return [*map(_unpack, value)] if type(value) is list else value


class Stored:
    """Mixin that stores an object's attributes in the versioned format."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: _pack(value) for name, value in vars(self).items()} | {
            _VERSION: FORMAT_VERSION
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This object was saved in format {version} by a later skpartmi; this one reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skpartmi."
            )
        for old in range(version, FORMAT_VERSION):
            state = _MIGRATIONS[old](state)
        vars(self).update({name: _unpack(value) for name, value in state.items()})
