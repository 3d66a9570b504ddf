"""The report on a fitted estimator."""

from typing import Any

import numpy as np

from .._grouping import Result
from .._partitions import Columns, Positions, members
from ._groups import largest_first
from ._text import Report, lay_out

_MOST_GROUPS, _MOST_NAMES = 20, 12


def summarise(estimator: Any, model: Result, columns: Columns, doubt: str | None) -> Report:
    labels = estimator.map_partition_.to_labels()
    rows = f"{model.strata.n_samples:,.0f} rows"
    if model.strata.effective_n_samples != model.strata.n_samples:
        rows += f", counted as {model.strata.effective_n_samples:,.0f}"
    sentences = [
        f"{_count(estimator.n_blocks_, 'group')} among {_count((labels >= 0).sum(), 'column')} "
        f"({rows}; {model.name} likelihood)."
    ]
    if hasattr(estimator, "posterior_"):
        sentences += [*_convergence(estimator, model, columns, doubt), _probabilities(estimator)]
    else:
        sentences.append(
            "These are the best groups that a quick search found. For probabilities, fit with "
            'sampler="auto".'
        )
    sentences += [*estimator._preparation.repairs.notes, *model.describe(columns, labels)]
    levels = _levels(estimator)
    if levels:
        counts = [row[1] for row in levels[1:]]
        counts.sort(key=lambda count: (len(count), count))  # Small blocks may not count.
        sentences.append(
            f"The grouping is stable at {', '.join(counts[:-1])} and {counts[-1]} groups: see "
            f"levels_{', or set n_blocks' * hasattr(estimator, 'posterior_')}."
        )
    if len(small := estimator.unassigned_[model.informative[estimator.unassigned_]]):
        sentences.append(f"In blocks below min_block_size: {columns.describe(small)}.")
    if not model.informative.all():
        flat = columns.describe(np.flatnonzero(~model.informative))
        sentences.append(f"Constant or empty: {flat}.")
    sentences += filter(None, [model.way_on(labels)])
    return lay_out(sentences, _groups(estimator, columns), _notes(estimator), levels)


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * int(n != 1)}"


def describe_probability(probability: float, estimator: Any) -> str:
    """Never rounded to certainty, nor given more finely than the resamples can tell."""
    digits = 3
    if estimator._result.sampler == "resample":
        digits = int(np.clip(np.log10(estimator.n_iter_), 1, digits))
    least = 10.0**-digits
    if probability > 1 - least:
        return f">{1 - least:.{digits}f}"
    return f"<{least:.{digits}f}" if probability < least else f"{probability:.{digits}f}"


def _convergence(estimator: Any, model: Result, columns: Columns, doubt: str | None) -> list[str]:
    found = estimator.diagnostics_
    if model.sampler == "exact" or (
        model.sampler == "islands" and not (found["n_sampled_islands"] or doubt)
    ):
        if not model.approximations:
            return ["The posterior is exact."]
        given = " and ".join(model.approximations)
        return [f"No chains were needed. The probabilities are approximate: they assume {given}."]
    effort = f" after {_count(estimator.n_iter_, 'resample')}" * (model.sampler == "resample")
    if len(found.get("round_trips", ())):
        chains = _count(len(found["round_trips"]), "chain")
        effort = f" after {chains} of {_count(estimator.n_iter_, 'step')}"
    unsettled = found.get("unsettled", ())
    is_local = 0 < len(unsettled) < sum(map(len, estimator.map_partition_))
    named = columns.describe(unsettled)
    where = [f"Unsettled: {named}."] if is_local and named not in (doubt or "") else []
    if doubt:
        # Where a table is sampled in separate parts, the doubt is about some of them only.
        whose = "those columns'" if is_local and not effort else "the"
        return [f"NOT CONVERGED{effort}: {doubt}.", *where, f"Do not trust {whose} probabilities."]
    measures = {"coassignment_error": "Monte Carlo error", "rhat": "R-hat"}
    measured = {name: found.get(key, np.nan) for key, name in measures.items()}
    figures = ", ".join(f"{name} {x:.3f}" for name, x in measured.items() if not np.isnan(x))
    return [f"Converged{effort}{': ' * bool(figures)}{figures}.", *where]


def _probabilities(estimator: Any) -> str:
    ((_, probability),) = estimator.posterior_.top(1)
    counts = np.cumsum(estimator.posterior_.n_blocks_distribution())
    low, high = np.searchsorted(counts, [0.025, 0.975])
    span = f"{low:,}" if low == high else f"from {low:,} to {high:,}"
    is_typical = low <= len(estimator.map_partition_) <= high
    remark = "" if is_typical else ", so this partition is not a typical one"
    counted = "blocks of any size" if len(estimator.unassigned_) else "groups"
    return (
        f"This partition has probability {describe_probability(probability, estimator)}. With "
        f"probability 0.95 or more, the number of {counted} is {span}{remark}."
    )


def _groups(estimator: Any, columns: Columns) -> list[list[str]]:
    blocks = members(estimator.labels_)
    titles = columns.titles
    has_posterior = hasattr(estimator, "posterior_")
    rows = [["group", "size", *["relevance"] * has_posterior, "columns"]]
    for label in largest_first(estimator.labels_)[:_MOST_GROUPS]:
        block = blocks[label]
        row = [str(label), str(len(block))]
        if has_posterior:
            row.append(describe_probability(estimator.relevance(Positions(block)), estimator))
        rows.append([*row, _first_few([titles[column] for column in block])])
    return rows


def _first_few(words: list[str]) -> str:
    more = f" and {len(words) - _MOST_NAMES:,} more" * (len(words) > _MOST_NAMES)
    return ", ".join(words[:_MOST_NAMES]) + more


def _notes(estimator: Any) -> list[str]:
    labels = estimator.labels_
    notes = []
    if sizes := sorted(np.bincount(labels[labels >= 0]).tolist(), reverse=True)[_MOST_GROUPS:]:
        notes.append(f"Not shown: {_rest(sizes)}; see groups_ or to_frame().")
    if hasattr(estimator, "posterior_"):
        notes.append("Relevance is the probability that exactly these columns form a group.")
    return notes


def _levels(estimator: Any) -> list[list[str]]:
    """Groups are counted as `n_blocks` counts them."""
    if len(estimator.levels_) < 2:
        return []
    least = estimator.min_block_size or 1
    rows = [["level", "groups", "reported", "sizes"]]
    for position, level in enumerate(estimator.levels_):
        sizes = sorted((len(block) for block in level if len(block) >= least), reverse=True)
        is_reported = level == estimator.map_partition_
        listed = _first_few([*map(str, sizes)])
        rows.append([str(position), f"{len(sizes):,}", "yes" * is_reported, listed])
    return rows


def _rest(sizes: list[int]) -> str:
    """Such as "3 groups of 2 to 4 columns and 1 lone column"."""
    larger = [size for size in sizes if size > 1]
    parts = []
    if larger:
        span = f"{larger[-1]:,} to " * (larger[0] > larger[-1]) + f"{larger[0]:,}"
        parts.append(f"{_count(len(larger), 'group')} of {span} columns")
    if len(larger) < len(sizes):
        parts.append(_count(len(sizes) - len(larger), "lone column"))
    return " and ".join(parts)
