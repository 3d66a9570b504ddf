"""Metadata on its way to a transformer given as `pooling`, by scikit-learn's public API only."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import has_fit_parameter

from .._tables import take_rows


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
        is_simple = isinstance(routing, MetadataRequest)
        if is_simple and routing.fit.requests.get("sample_weight") is not None:
            return False
    return has_fit_parameter(transformer, "sample_weight") or None
