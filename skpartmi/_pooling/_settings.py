"""What `set_output` and `set_fit_request` chose, kept through pickling as plain data."""

from typing import Any

from sklearn import config_context
from sklearn.utils.metadata_routing import MetadataRequest

_REQUESTS = "_requests"
_METHODS = ("fit", "score")
#: Where format 1 has the choice of `set_output`.
_OUTPUT_IN_FORMAT_1 = "_sklearn_output_config"


def store_requests(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state, with what `set_fit_request` and its like recorded as plain data."""
    kept = {name: value for name, value in state.items() if not isinstance(value, MetadataRequest)}
    for name in state.keys() - kept.keys():
        kept[_REQUESTS] = {
            method: dict(getattr(state[name], method).requests) for method in _METHODS
        }
    return kept


def restore_settings(estimator: Any) -> None:
    if estimator._container is None:
        estimator.set_output(**vars(estimator).get(_OUTPUT_IN_FORMAT_1, {}))
    with config_context(enable_metadata_routing=True):
        for method, requests in vars(estimator).pop(_REQUESTS, {}).items():
            getattr(estimator, f"set_{method}_request")(**requests)
