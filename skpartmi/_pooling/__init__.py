"""Blocks to output features, and back."""

from ._delegate import Delegate, Delegation
from ._features import CODE, Features
from ._names import input_names, name_groups
from ._pooler import Pooler
from ._projection import Projection
from ._response import check_target
from ._routing import Call, router, transform_params
from ._selection import Selection
from ._settings import follow_tags, restore_settings, store_requests
from ._source import Source
from ._step import Step, check_pooling_of_matrices

__all__ = [
    "CODE",
    "Call",
    "Delegate",
    "Delegation",
    "Features",
    "Pooler",
    "Projection",
    "Selection",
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
