"""A declared order that the data contradict, and gaps in a scale that are one of its answers.

The scores of a category's levels that best predict another column need no order, of either column.
If the order is right they rise or fall along it, and a gap, which is no answer, scores about the
mean. Columns with the same levels are judged together, since one dtype gave them their order.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ._screen import EXCERPT_ROWS, FALSE_ALARM, Finding, Screen, centred, spaced

#: The columns whose order is judged, and the others that it is judged by: so many of each.
_MOST_COLUMNS = 32
#: Longer orders are too thin in each level to be scored freely.
_MOST_LEVELS = 20
#: The share of the dependence that an order must lose. The items of real surveys lose under 0.002,
#: and a last "Don't know" in one row of 20 makes that 0.1.
_LEAST_LOSS = 0.02
#: Fewer items of the same two words than this are no scale, and have gaps for reasons of their own.
_LEAST_ITEMS = 6

Levels = tuple[Any, ...]


def orders(screen: Screen) -> Finding | None:
    schema, modelled = screen.table.schema, screen.modelled
    if len(modelled) <= max(len(screen.numeric), 1) or not (levels := _scales(screen)):
        return None
    judged = np.array([*levels])[spaced(len(levels), _MOST_COLUMNS)]
    columns = np.union1d(judged, modelled[spaced(len(modelled), _MOST_COLUMNS)])
    values = screen.read(columns, screen.rows(2 * EXCERPT_ROWS))
    blocks = [_features(x, schema.levels[j]) for j, x in zip(columns, values, strict=True)]
    widths = np.array([*map(len, blocks)])
    starts, features = np.cumsum(widths) - widths, np.vstack(blocks).T
    by_levels = defaultdict(list)
    for k in np.searchsorted(columns, judged):
        names = levels[columns[k]]
        is_level = np.nan_to_num(values[k], nan=len(names)) == np.arange(len(names) + 1)[:, None]
        counts, sums = is_level.sum(axis=1), is_level.astype(np.float32) @ features
        chi_squares = np.add.reduceat((1 / counts.clip(min=1)) @ np.square(sums), starts)
        excess = chi_squares - widths * len(names)
        excess[k] = -np.inf
        best = excess.argmax()
        by_levels[names].append((counts, sums[:, starts[best] : starts[best] + widths[best]]))
    bar = 2 * np.log(len(columns) * len(judged) / FALSE_ALARM)
    losses = {names: _losses(tables, bar) for names, tables in by_levels.items()}
    misordered = [names for names, (by_order, _) in losses.items() if by_order > _LEAST_LOSS]
    unnamed = [names for names, (_, by_gaps) in losses.items() if by_gaps > _LEAST_LOSS]
    if not (found := _having(levels, misordered + unnamed)):
        return None
    if misordered:
        order = " < ".join(str(name)[:30] for name in misordered[0])
        cause = f"The data contradict the order of the levels in {screen.describe(found)}, {order}"
        remedy = "Check the order of the categories, and make an answer that has no place a gap."
    else:
        cause = f"The gaps in {screen.describe(found)} go with other answers as an answer would"
        remedy = 'If a level such as "None" was read as a gap, use keep_default_na=False.'
    return Finding(
        f"{cause}, so the levels{' and the gaps' * bool(unnamed)} are scored freely.",
        remedy,
        ticks=_having(levels, unnamed),
        unordered=found,
    )


def _scales(screen: Screen) -> dict[int, Levels]:
    """Ordered categories, and items of two words: the models take their gaps for no answer."""
    schema = screen.table.schema
    modelled = screen.modelled
    levels = {
        j: tuple(schema.levels[j] or ()) for j in modelled[schema.is_categorical[modelled]].tolist()
    }
    gaps = defaultdict(list)
    for j, share in zip(screen.sample.columns, np.isnan(screen.sample.values).mean(1), strict=True):
        gaps[levels.get(j)].append(share)
    # A level that was lost is lost in every item.
    lost = {key for key, own in gaps.items() if len(own) >= _LEAST_ITEMS and min(own) > _LEAST_LOSS}
    ordered = set(schema.ordered)
    return {
        j: names
        for j, names in levels.items()
        if (j in ordered and 1 < len(names) <= _MOST_LEVELS and not hasattr(names[0], "closed"))
        or (len(names) == 2 and isinstance(names[0], str) and names in lost)
    }


def _having(levels: dict[int, Levels], wanted: list[Levels]) -> list[int]:
    """A column may lack a level that the others of its dtype have."""
    return [
        j
        for j, own in levels.items()
        if any(own == tuple(name for name in names if name in own) for names in wanted)
    ]


def _features(column: np.ndarray, levels: object) -> np.ndarray:
    """Contrasts of unit variance among the values that are present. A gap is 0 in each."""
    is_seen = ~np.isnan(column)
    distinct, codes, counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
    if levels is None or not 1 < len(distinct) <= _MOST_LEVELS:
        ranks = np.full((1, len(column)), np.nan)
        ranks[0, is_seen] = (np.cumsum(counts) - counts / 2)[codes] * (levels is None)
        return (centred(ranks) * np.sqrt(len(column))).astype(np.float32)
    shares = counts / counts.sum()
    features = np.zeros((len(distinct), len(column)), np.float32)
    contrasts = (np.eye(len(distinct)) - shares[:, None]) / np.sqrt(counts / len(column))[:, None]
    features[:, is_seen] = contrasts[:, codes]
    return features


def _losses(tables: list[tuple[np.ndarray, np.ndarray]], bar: float) -> tuple[float, float]:
    """The shares of the dependence that are lost by the order and with the gaps; 0 if not clear.

    Each table has a column's counts by level and gap, and its closest partner's sums in them.
    """
    counts = np.mean([counts for counts, _ in tables], axis=0).clip(min=1e-9)
    profiles = np.hstack([sums / np.sqrt(own.clip(min=1))[:, None] for own, sums in tables])
    chi_squares, axes = np.linalg.eigh(profiles @ profiles.T)
    scores = axes[:, -1] / np.sqrt(counts)
    kept = max(
        counts[:-1] @ isotonic_regression(scores[:-1], weights=counts[:-1], increasing=up).x ** 2
        for up in (True, False)
    )
    chance = (np.sqrt(len(counts)) + np.sqrt(profiles.shape[1])) ** 2 + bar * np.sqrt(len(tables))
    losses = np.array([1 - kept - axes[-1, -1] ** 2, axes[-1, -1] ** 2])
    losses *= (chi_squares[-1] > 2 * chance) & (losses * chi_squares[-1] > bar)
    return losses[0], losses[1]
