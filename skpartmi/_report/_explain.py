"""Why two columns share a block: the chain of dependent pairs between them."""

from typing import Any

import numpy as np

from .._fitting import Fitted
from .._partitions import Columns
from .._statistics import correlation_evidence
from .._structure import Links, chain_between
from ._frame import import_pandas

_SOURCES = [
    "correlation",
    "correlation of their groups",
    "contingency table",
    "parity",
    "correlation of innovations",
]


def explanation(model: Fitted, columns: Columns, labels: np.ndarray, a: Any, b: Any) -> Any:
    """`labels` are those of the whole partition, with −1 for `given` and `strata`."""
    pd = import_pandas("explain")
    (start,), (end,) = columns.resolve([a], "a"), columns.resolve([b], "b")
    if wrong := [column for column in (start, end) if labels[column] < 0]:
        raise ValueError(
            f"explain was asked of {columns.describe(wrong[:1])}, which given or strata leaves out "
            "of every block. Ask about the other columns."
        )
    block = np.flatnonzero((labels == labels[start]) & (labels == labels[end]))
    steps = Links.join([])
    strengths = np.zeros(0)
    if len(block) and start != end:
        dependence = model.dependence_within(block)
        links = _links_within(model, block, dependence)
        steps = chain_between(links, len(block), *np.searchsorted(block, [start, end]))
        strengths = np.full(len(steps), np.nan)
        if dependence is not None:
            strengths = dependence[steps.first, steps.second]
    is_implied = model.factors and model.factors.correlation is None
    sources = ["correlation implied by the factors"] if is_implied else _SOURCES
    table = {
        "source": pd.Series(columns.keys(block[steps.first]), dtype=object),
        "target": pd.Series(columns.keys(block[steps.second]), dtype=object),
        "evidence": steps.evidence.astype(float),
        "correlation": strengths,
        "shown_by": pd.Series([sources[source] for source in steps.source], dtype=object),
    }
    return pd.DataFrame(table)


def _links_within(model: Fitted, block: np.ndarray, dependence: np.ndarray | None) -> Links:
    """The graph keeps only each column's strongest links, so every correlation is added."""
    found = []
    if model.links is not None:
        position = np.full(model.roles.n_columns, -1)
        position[block] = np.arange(len(block))
        links = model.links.renamed(position[model.roles.modelled])
        found.append(links.where((links.first >= 0) & (links.second >= 0)))
    if dependence is not None:
        first, second = np.triu_indices(len(block), 1)
        dof = max(model.effective_n_samples - len(model.parts), 1.0)
        found.append(Links.of(first, second, correlation_evidence(dependence[first, second], dof)))
    return Links.join(found)
