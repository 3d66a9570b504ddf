"""Blocks to output features, and back."""

from . import _format_1  # noqa: F401
from ._adjustment import Adjustments
from ._names import input_names, name_groups
from ._pooler import Pooler, fit_pooler
from ._routing import Call, router, transform_params
from ._settings import restore_settings, store_requests
from ._step import Grouping, Step

__all__ = [
    "Adjustments",
    "Call",
    "Grouping",
    "Pooler",
    "Step",
    "fit_pooler",
    "input_names",
    "name_groups",
    "restore_settings",
    "router",
    "store_requests",
    "transform_params",
]
