"""Blocks to output features, and back."""

from . import _format_1  # noqa: F401
from ._adjustments import Adjustments
from ._names import input_names, name_groups
from ._pooler import Pooler
from ._response import check_target
from ._routing import Call, router, transform_params
from ._settings import follow_tags, restore_settings, store_requests
from ._source import Source
from ._step import Grouping, Step, check_pooling_of_matrices

__all__ = [
    "Adjustments",
    "Call",
    "Grouping",
    "Pooler",
    "Source",
    "Step",
    "check_pooling_of_matrices",
    "check_target",
    "follow_tags",
    "input_names",
    "name_groups",
    "restore_settings",
    "router",
    "store_requests",
    "transform_params",
]
