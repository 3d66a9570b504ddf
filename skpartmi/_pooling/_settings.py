"""The estimator's scikit-learn settings: its tags, and its requests as plain data."""

from typing import Any

from sklearn import config_context
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRequest

from .._base import is_name

_REQUESTS = "_requests"
_METHODS = ("fit", "score")


def follow_tags(tags: Tags, pooling: Any) -> Tags:
    """The tags, promising no more than the pooling does, and asking for what it asks for."""
    tags.target_tags.required = is_name(pooling, "supervised")
    if hasattr(pooling, "__sklearn_tags__"):
        inner = get_tags(pooling)
        tags.target_tags.required = inner.target_tags.required
        tags.input_tags.allow_nan &= inner.input_tags.allow_nan
        tags.input_tags.sparse &= inner.input_tags.sparse
        tags.input_tags.positive_only |= inner.input_tags.positive_only
        tags.non_deterministic |= inner.non_deterministic
        if tags.transformer_tags and inner.transformer_tags:
            kept = inner.transformer_tags.preserves_dtype
            tags.transformer_tags.preserves_dtype = [name for name in kept if name == "float64"]
    return tags


def store_requests(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state, with what `set_fit_request` and its like recorded as plain data."""
    kept = {name: value for name, value in state.items() if not isinstance(value, MetadataRequest)}
    for name in state.keys() - kept.keys():
        kept[_REQUESTS] = {
            method: dict(getattr(state[name], method).requests) for method in _METHODS
        }
    return kept


def restore_settings(estimator: Any) -> None:
    with config_context(enable_metadata_routing=True):
        for method, requests in vars(estimator).pop(_REQUESTS, {}).items():
            getattr(estimator, f"set_{method}_request")(**requests)
