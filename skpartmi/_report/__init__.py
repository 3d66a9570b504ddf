"""A fit as people read it: the summary, the table of columns and the dendrogram."""

from ._linkage import linkage_through
from ._summary import summarise

__all__ = ["linkage_through", "summarise"]
