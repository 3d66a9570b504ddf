"""A fit as people read it: the summary, the table of columns and the dendrogram."""

from ._explain import explanation
from ._frame import column_frame
from ._groups import largest_first
from ._linkage import linkage_through
from ._summary import describe_probability, summarise

__all__ = [
    "column_frame",
    "describe_probability",
    "explanation",
    "largest_first",
    "linkage_through",
    "summarise",
]
