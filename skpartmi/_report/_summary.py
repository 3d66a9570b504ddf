"""The report on a fitted estimator."""

from typing import Any

import numpy as np

from .._grouping import Result
from .._partitions import Columns, Positions
from ._certainty import draws_of
from ._groups import hubs_first, largest_first
from ._text import Report, lay_out

_MOST_GROUPS, _MOST_NAMES = 20, 12


def summarise(estimator: Any, model: Result, columns: Columns, doubt: str | None) -> Report:
    labels = estimator.map_partition_.to_labels()
    rows = f"{model.strata.n_samples:,.0f} rows"
    if model.strata.effective_n_samples != model.strata.n_samples:
        rows += f", counted as {model.strata.effective_n_samples:,.0f}"
    probability = estimator.posterior_.top(1)[0][1] if hasattr(estimator, "posterior_") else None
    hedge = ", at a best guess" * (probability is not None and probability < 0.5)
    sentences = [
        f"{_count(estimator.n_blocks_, 'group')} among {_count((labels >= 0).sum(), 'column')}"
        f"{hedge} ({rows}; {model.name} likelihood)."
    ]
    if probability is not None:
        sentences += _convergence(estimator, model, columns, doubt)
        sentences.append(_probabilities(estimator, probability))
    else:
        sentences.append(
            "These are the best groups that a quick search found. For probabilities, fit with "
            'sampler="auto".'
        )
    sentences += [*estimator._preparation.repairs.notes, *model.describe(columns, labels)]
    sentences += estimator._step.notes
    levels = _levels(estimator)
    if levels:
        counts = [row[1] for row in levels[1:]]
        counts.sort(key=lambda count: (len(count), count))  # Small blocks may not count.
        sentences.append(
            f"There are levels of {', '.join(counts[:-1])} and {counts[-1]} groups: see "
            f"levels_{', or set n_blocks' * hasattr(estimator, 'posterior_')}."
        )
    if (n_features := len(estimator.feature_groups_)) > estimator.n_blocks_:
        sentences.append(
            f"transform gives {n_features:,} features, as a group may have several: see "
            "feature_groups_."
        )
    if len(small := estimator.unassigned_[model.informative[estimator.unassigned_]]):
        sentences.append(f"In blocks below min_block_size: {columns.describe(small)}.")
    if not model.informative.all():
        flat = columns.describe(np.flatnonzero(~model.informative))
        sentences.append(f"Constant or empty: {flat}.")
    sentences += filter(None, [_way_on(estimator, model, labels)])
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
    if len(found["round_trips"]):
        chains = _count(len(found["round_trips"]), "chain")
        effort = f" after {chains} of {_count(estimator.n_iter_, 'step')}"
    unsettled = found["unsettled"]
    is_local = 0 < len(unsettled) < sum(map(len, estimator.map_partition_))
    named = columns.describe(unsettled)
    where = [f"Unsettled: {named}."] if is_local and named not in (doubt or "") else []
    if doubt:
        # Where a table is sampled in separate parts, the doubt is about some of them only.
        whose = "those columns'" if is_local and not effort else "the"
        return [f"NOT CONVERGED{effort}: {doubt}.", *where, f"Do not trust {whose} probabilities."]
    measures = {"coassignment_error": "Monte Carlo error", "rhat": "R-hat"}
    measured = {name: found[key] for key, name in measures.items()}
    figures = ", ".join(f"{name} {x:.3f}" for name, x in measured.items() if not np.isnan(x))
    return [f"Converged{effort}{': ' * bool(figures)}{figures}.", *where]


def _way_on(estimator: Any, model: Result, labels: np.ndarray) -> str | None:
    """The model's words on one group that holds all or nearly all, if most draws bear them out."""
    words = model.way_on(labels)
    if not (words and hasattr(estimator, "posterior_")):
        return words
    agreeing = {words, model.way_on(labels.clip(max=0))}
    draws, weights = draws_of(estimator)
    whole = np.full((len(draws), len(labels)), -1, draws.dtype)
    whole[:, labels >= 0] = draws
    probability = weights @ [model.way_on(draw) in agreeing for draw in whole]
    if probability >= 0.5:
        return words
    return (
        f"So large a group has probability {describe_probability(probability, estimator)}: the "
        "columns more probably fall into several. posterior_.top() lists other partitions."
    )


def _probabilities(estimator: Any, probability: float) -> str:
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
    order = hubs_first(estimator)
    titles = columns.titles
    has_posterior = hasattr(estimator, "posterior_")
    rows = [["group", "size", *["relevance"] * has_posterior, "columns"]]
    for label in largest_first(estimator.labels_)[:_MOST_GROUPS]:
        block = order[estimator.labels_[order] == label]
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
    notes = ["Each group's hubs are listed first."]
    if sizes := sorted(np.bincount(labels[labels >= 0]).tolist(), reverse=True)[_MOST_GROUPS:]:
        notes.insert(0, f"Not shown: {_rest(sizes)}; see groups_ or to_frame().")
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
