"""Blocks to output features, and back."""

from ._delegate import Delegate
from ._features import Features
from ._pooler import Pooler, name_groups
from ._reducers import Projection, Selection

__all__ = [
    "Delegate",
    "Features",
    "Pooler",
    "Projection",
    "Selection",
    "name_groups",
]
