"""The table with a row for each column: its group, how sure that is, and where else it might go."""

from typing import Any

import numpy as np

from .._grouping import Result
from .._pooling import Step
from ._certainty import certainty


def import_pandas(method: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(f"{method} needs pandas: pip install pandas") from error
    return pd


def column_frame(estimator: Any, model: Result, step: Step) -> Any:
    pd = import_pandas("to_frame")
    labels = estimator.labels_
    columns = step.schema.columns
    probability, runner_up = certainty(estimator, model)
    names = np.array([*estimator.groups_, None], object)
    weights = step.reducer.column_weights(step.schema)
    table = {
        "group": names[labels],
        "probability": np.where(labels < 0, np.nan, probability.clip(0, 1)),
        "loading": np.where(labels < 0, np.nan, step.loadings[: len(labels)]),
        "runner_up": names[np.where(labels < 0, -1, runner_up)],
        "feature": step.column_features(),
        "weight": np.where(labels < 0, np.nan, weights[: len(labels)]),
    }
    index = pd.Index(list(columns.names or columns.aliases or range(len(labels))))
    return pd.DataFrame(table, index)
