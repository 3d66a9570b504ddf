"""What scikit-learn asks of a step that wraps a transformer: its tags, and routed metadata."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import has_fit_parameter

from .._base import is_name
from .._tables import take_rows

_REQUESTS = "_requests"


@dataclass(frozen=True)
class Call:
    """A call to `fit` or `fit_transform`, as the pooling sees it."""

    X: Any
    y: Any = None
    transforms: bool = False
    params: dict[str, Any] = field(default_factory=dict)  # For the transformer's fit.
    transform_params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, params: dict[str, Any], transforms: bool) -> "Call":
        routed = _route(estimator, "fit_transform" if transforms else "fit", params)
        is_joint = transforms and hasattr(estimator.pooling, "fit_transform")
        for_fit = routed.get("fit_transform" if is_joint else "fit", {})
        return cls(X, y, transforms, for_fit, routed.get("transform", {}))

    def for_transform(self, n_rows: int) -> dict[str, Any]:
        """The metadata to transform the first rows with."""
        return self.take_rows(self.transform_params, np.arange(n_rows), _length(self.X))

    @staticmethod
    def take_rows(params: dict[str, Any], rows: np.ndarray, n_rows: int | None) -> dict[str, Any]:
        """The metadata of these rows. A value with no entry for each row is passed whole."""
        return {
            name: take_rows(value, rows) if _length(value) == n_rows else value
            for name, value in params.items()
        }


def _length(value: Any) -> int | None:
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return shape[0] if shape else None


def router(estimator: Any, request: Any) -> Any:
    """What the estimator itself requests, and what a transformer given as `pooling` does."""
    if isinstance(estimator.pooling, str):
        return request
    mapping = MethodMapping()
    joint = "fit_transform" if hasattr(estimator.pooling, "fit_transform") else "fit"
    mapping.add(caller="fit", callee="fit").add(caller="fit_transform", callee=joint)
    for caller in "fit", "fit_transform", "transform":
        mapping.add(caller=caller, callee="transform")
    routes = MetadataRouter(owner=type(estimator).__name__).add_self_request(request)
    return routes.add(pooling=estimator.pooling, method_mapping=mapping)


def transform_params(estimator: Any, params: dict[str, Any]) -> dict[str, Any]:
    return _route(estimator, "transform", params).get("transform", {})


def _route(estimator: Any, method: str, params: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not params:
        return {}
    if isinstance(estimator.pooling, str) or not get_config()["enable_metadata_routing"]:
        raise TypeError(
            f"{method} got the unexpected arguments {sorted(params)}. Metadata goes only to a "
            "transformer given as pooling, after sklearn.set_config(enable_metadata_routing=True)."
        )
    return process_routing(estimator, method, **params)["pooling"]


def takes_weights(transformer: Any) -> bool | None:
    """Whether to pass `sample_weight` to it; None if it has no way to take them."""
    if get_config()["enable_metadata_routing"]:
        routing = get_routing_for_object(transformer)
        if routing.consumes("fit", ["sample_weight"]):
            return True
        requests = [routing] if isinstance(routing, MetadataRequest) else []
        requests = requests or [pair.router for name, pair in routing if name == "$self_request"]
        if any(own.fit.requests.get("sample_weight") is not None for own in requests):
            return False
    return has_fit_parameter(transformer, "sample_weight") or None


def follow_tags(tags: Tags, pooling: Any) -> Tags:
    """The tags, promising no more than the pooling does, and asking for what it asks for."""
    tags.target_tags.required = is_name(pooling, "supervised")
    dtypes = ["float64", "float32"] if isinstance(pooling, str) else ["float64"]
    if hasattr(pooling, "__sklearn_tags__"):
        inner = get_tags(pooling)
        tags.target_tags.required = inner.target_tags.required
        tags.input_tags.allow_nan &= inner.input_tags.allow_nan
        tags.input_tags.sparse &= inner.input_tags.sparse
        tags.input_tags.positive_only |= inner.input_tags.positive_only
        tags.non_deterministic |= inner.non_deterministic
        dtypes = inner.transformer_tags.preserves_dtype if inner.transformer_tags else dtypes
    if tags.transformer_tags:
        tags.transformer_tags.preserves_dtype = [*dtypes]
    return tags


def store_requests(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state, with what `set_fit_request` and its like recorded as plain data."""
    kept = {name: value for name, value in state.items() if not isinstance(value, MetadataRequest)}
    for name in state.keys() - kept.keys():
        asked = {key: getattr(value, "requests", {}) for key, value in vars(state[name]).items()}
        kept[_REQUESTS] = {method: dict(own) for method, own in asked.items() if own}
    return kept


def restore_settings(estimator: Any) -> None:
    with config_context(enable_metadata_routing=True):
        for method, requests in vars(estimator).pop(_REQUESTS, {}).items():
            getattr(estimator, f"set_{method}_request")(**requests)
