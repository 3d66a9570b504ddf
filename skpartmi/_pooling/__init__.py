"""Blocks to output features, and back."""

from ._delegate import Delegate, Delegation
from ._metadata import Call, follow_tags, restore_settings, router, store_requests, transform_params
from ._names import input_names, name_groups
from ._reducers import Projection, Selection, unordered
from ._response import check_target
from ._source import PoolingSource
from ._step import Step, check_pooling_of_matrices
from ._terms import CODE, Terms

__all__ = [
    "CODE",
    "Call",
    "Delegate",
    "Delegation",
    "PoolingSource",
    "Projection",
    "Selection",
    "Step",
    "Terms",
    "check_pooling_of_matrices",
    "check_target",
    "follow_tags",
    "input_names",
    "name_groups",
    "restore_settings",
    "router",
    "store_requests",
    "transform_params",
    "unordered",
]
