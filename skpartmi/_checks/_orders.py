"""A declared order that the data contradict.

The scores of a category's levels that best predict another column need no order, of either column.
If the order is right they rise or fall along it, and a gap, which is no answer, scores about the
mean. Columns with the same levels are judged together, since one dtype gave them their order.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import isotonic_regression

from ._screen import FALSE_ALARM, Finding, Screen, centred, spaced

#: The columns whose order is judged, and the others that it is judged by: so many of each.
_MOST_COLUMNS = 32
#: Longer orders are too thin in each level to be scored freely.
_MOST_LEVELS = 20
#: The share of the dependence that an order must lose. The items of real surveys lose under 0.002,
#: and a last "Don't know" in one row of 20 makes that 0.1.
_LEAST_LOSS = 0.02


def orders(screen: Screen) -> Finding | None:
    schema, modelled = screen.table.schema, screen.roles.modelled
    levels = {j: tuple(schema.levels[j] or ()) for j in np.intersect1d(schema.ordered, modelled)}
    # Intervals are in order whatever their relation to other columns.
    levels = {
        j: names
        for j, names in levels.items()
        if 1 < len(names) <= _MOST_LEVELS and not hasattr(names[0], "closed")
    }
    if not levels or len(modelled) < 2:
        return None
    judged = np.array([*levels])[spaced(len(levels), _MOST_COLUMNS)]
    columns = np.union1d(judged, modelled[spaced(len(modelled), _MOST_COLUMNS)])
    values = screen.read(columns, screen.rows())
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
    wrong = [names for names, tables in by_levels.items() if _is_contradicted(tables, bar)]
    # A column may lack a level that the others of its dtype have.
    found = [
        int(j)
        for j, own in levels.items()
        if any(own == tuple(name for name in names if name in own) for names in wrong)
    ]
    if not found:
        return None
    return Finding(
        f"The data contradict the order of the levels in {screen.describe(found)} "
        f"({' < '.join(str(name)[:30] for name in wrong[0])}), or their gaps are an answer, so the "
        "levels are scored freely.",
        'Check the order of the categories. If a level such as "None" was read as a gap, use '
        "read_csv's keep_default_na=False.",
        unordered=found,
    )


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


def _is_contradicted(tables: list[tuple[np.ndarray, np.ndarray]], bar: float) -> bool:
    """From each column's counts by level and gap, and its closest partner's sums in them."""
    counts = np.mean([counts for counts, _ in tables], axis=0).clip(min=1e-9)
    profiles = np.hstack([sums / np.sqrt(own.clip(min=1))[:, None] for own, sums in tables])
    chi_squares, axes = np.linalg.eigh(profiles @ profiles.T)
    scores = axes[:, -1] / np.sqrt(counts)
    kept = max(
        counts[:-1] @ isotonic_regression(scores[:-1], weights=counts[:-1], increasing=up).x ** 2
        for up in (True, False)
    )
    chance = (np.sqrt(len(counts)) + np.sqrt(profiles.shape[1])) ** 2 + bar * np.sqrt(len(tables))
    return bool(
        1 - kept > _LEAST_LOSS
        and chi_squares[-1] > 2 * chance
        and (1 - kept) * chi_squares[-1] > bar
    )
