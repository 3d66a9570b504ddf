"""The text report on a fitted estimator."""

import textwrap
from typing import Any

import numpy as np

from .._fitting import Fitted as Model
from .._partitions import Columns
from .._target import Target

_WIDTH = 88
#: A log Bayes factor beyond doubt, once allowance is made for the number of pairs.
_CLEAR_LINK = 10.0
_MOST_GROUPS, _MOST_NAMES = 20, 12


class Report(str):
    """Text that a prompt or a notebook shows as it would be printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def summarise(estimator: Any, model: Model, columns: Columns, doubt: str | None) -> Report:
    ((best, probability),) = estimator.posterior_.top(1)
    counts = np.cumsum(estimator.posterior_.n_blocks_distribution())
    low, high = np.searchsorted(counts, [0.025, 0.975])
    rows = f"{model.n_samples:,.0f} rows"
    if model.effective_n_samples != model.n_samples:
        rows += f", counted as {model.effective_n_samples:,.0f}"
    sentences = [
        f"{_count(len(best), 'group')} among {_count(columns.count, 'column')} ({rows}; "
        f"{model.name} likelihood).",
        f"This partition has probability {probability:.3g}. With probability 0.95 or more, the "
        f"number of groups is {low if low == high else f'from {low} to {high}'}.",
        _inference(estimator, doubt),
    ]
    sentences += model.describe(columns)
    if not model.informative.all():
        sentences.append(
            f"Constant or empty: {columns.describe(np.flatnonzero(~model.informative))}."
        )
    sentences += _strongest_cut_link(model, estimator.labels_, columns)
    lines = [line for sentence in sentences for line in textwrap.wrap(sentence, _WIDTH)]
    return Report("\n".join([*lines, "", *_table(estimator, columns)]))


def _strongest_cut_link(model: Model, labels: np.ndarray, columns: Columns) -> list[str]:
    """Groups can be parted by a constraint, or for want of rows, although they are dependent."""
    scored = np.flatnonzero(model.informative)
    if len(set(labels[scored])) < 2:
        return []
    evidence = Target.unweighted(model.joint.blocks, scored).pair_evidence()
    evidence[labels[scored] == labels[scored, None]] = -np.inf
    if evidence.max() < _CLEAR_LINK + 2 * np.log(len(scored)):
        return []
    pair = columns.describe(scored[list(np.unravel_index(evidence.argmax(), evidence.shape))])
    return [
        f"The groups are not truly independent: {pair} are apart, yet dependent by a log Bayes "
        f"factor of {evidence.max():,.0f}. A constraint parts them, or the rows are too few to "
        "support a larger block."
    ]


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def _inference(estimator: Any, doubt: str | None) -> str:
    diagnostics = estimator.diagnostics_
    if not diagnostics:
        return "The posterior is exact."
    chains = f"{_count(len(diagnostics['round_trips']), 'chain')} of {estimator.n_iter_:,} steps"
    if doubt:
        return f"NOT CONVERGED after {chains}: {doubt}. Do not trust the probabilities."
    return (
        f"Converged after {chains}: co-assignment error {diagnostics['coassignment_error']:.3f}, "
        f"R-hat {diagnostics['rhat']:.3f}."
    )


def _table(estimator: Any, columns: Columns) -> list[str]:
    blocks = sorted(estimator.map_partition_, key=len, reverse=True)
    labels, lines = columns.labels, ["size  relevance  columns"]
    for block in blocks[:_MOST_GROUPS]:
        names = [labels[column] for column in block[:_MOST_NAMES]]
        more = f" and {len(block) - _MOST_NAMES} more" * (len(block) > _MOST_NAMES)
        start = f"{len(block):4}  {estimator.relevance(block):9.3f}  "
        text = ", ".join(names) + more
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )
    if rest := blocks[_MOST_GROUPS:]:
        lines.append(
            f"and {_count(len(rest), 'more group')} of at most "
            f"{_count(len(rest[0]), 'column')}; see groups_."
        )
    return lines
