"""A fit as people read it: the summary, the tables, the measurement model and the dendrogram."""

from ._explain import explanation
from ._frame import column_frame, import_pandas
from ._groups import largest_first
from ._lavaan import measurement_model
from ._linkage import linkage_through
from ._scales import Scales, group_frame
from ._summary import describe_probability, summarise

__all__ = [
    "Scales",
    "column_frame",
    "describe_probability",
    "explanation",
    "group_frame",
    "import_pandas",
    "largest_first",
    "linkage_through",
    "measurement_model",
    "summarise",
]
