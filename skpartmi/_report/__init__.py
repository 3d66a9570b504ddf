"""A fit as people read it: the summary, the tables, the measurement model and the dendrogram."""

from ._explain import explanation
from ._frame import column_frame, import_pandas
from ._groups import (
    by_group,
    by_strength,
    column_loadings,
    feature_labels,
    hubs_first,
    largest_first,
    leading_columns,
)
from ._lavaan import measurement_model
from ._linkage import linkage_through
from ._scales import Scales, group_frame
from ._summary import describe_probability, summarise

__all__ = [
    "Scales",
    "by_group",
    "by_strength",
    "column_frame",
    "column_loadings",
    "describe_probability",
    "explanation",
    "feature_labels",
    "group_frame",
    "hubs_first",
    "import_pandas",
    "largest_first",
    "leading_columns",
    "linkage_through",
    "measurement_model",
    "summarise",
]
