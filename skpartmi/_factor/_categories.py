"""An order for the levels of each unordered category: the one that its partners suggest."""

import numpy as np

from .._data import Table
from .._statistics import Bins, thin_columns

#: The most columns that are asked for a level's place.
_MOST_PARTNERS = 500
#: Steps toward the scoring with the largest sum of squared R², from that of the best partner.
_N_STEPS = 3


def place_levels(table: Table, others: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """For each category, a score for each code and then for a gap; and its discount.

    `others` are the ordered columns' scores, by column and row. Choosing the scores of L levels
    lifts a column's strongest correlation by about √(L − 1) − 1 standard errors. The discount is
    the factor that takes that lift back.
    """
    values, weights = table.in_memory()
    shares = weights / weights.sum()
    bins = Bins.fit(table)
    codes = bins.encode(values).T
    roots = [np.sqrt(counts / counts.sum()) for counts in bins.counts]

    def indicators(k: int) -> np.ndarray:
        """Centred, and scaled so that a unit vector of them that has no mean has variance 1."""
        return (np.diag(1 / roots[k]) - roots[k][:, None]).astype(np.float32)[:, codes[k]]

    asked = thin_columns(len(roots), _MOST_PARTNERS)
    others = others[thin_columns(len(others), _MOST_PARTNERS)] if len(others) else others
    features = np.vstack([others, *(indicators(k) for k in asked)], dtype=np.float32)
    widths = [1] * len(others) + [len(roots[k]) for k in asked]
    owners = np.repeat(np.append(np.full(len(others), -1), asked), widths)
    partner_of = np.repeat(np.arange(len(widths)), widths)
    features *= shares.astype(np.float32)
    crosses = [indicators(k) @ features.T * (owners != k) for k in range(len(roots))]
    directions = [_best_direction(cross, partner_of) for cross in crosses]
    # Again, with each category as its scores alone: ratings also agree in how extreme they are.
    scoring = np.concatenate([np.ones(len(others)), *(directions[k] for k in asked)])
    starts = np.cumsum([0, *widths[:-1]])
    scores = []
    discount = np.zeros(len(roots))
    for k, (root, cross) in enumerate(zip(roots, crosses, strict=True)):
        cross = np.add.reduceat(cross * scoring, starts, axis=1)
        direction = _best_direction(cross, np.arange(len(starts)))
        links = direction @ cross
        direction *= -1 if np.sum(links**3) < 0 else 1
        lift = np.sqrt(max(len(root) - 1, 1)) - 1
        discount[k] = max(1 - lift / max(np.abs(links).max() * np.sqrt(weights.sum()), 1e-9), 0.01)
        # If no partner says more, levels go by how common they are. Rounding keeps ties.
        by_bin = direction / root if direction.any() else root**2
        scores.append(np.append(by_bin, 0.0)[bins.maps[k]].round(5))
    return scores, discount


def as_numbers(codes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A level that `fit` did not see is a gap."""
    is_known = np.isnan(codes) | ((codes >= 0) & (codes < len(scores) - 1))
    return np.where(
        is_known, scores[np.where(is_known, np.nan_to_num(codes, nan=-1), 0).astype(int)], np.nan
    )


def _best_direction(cross: np.ndarray, partner_of: np.ndarray) -> np.ndarray:
    strengths = np.square(cross).sum(axis=0)
    direction = cross[:, strengths.argmax()]
    for _ in range(_N_STEPS):
        links = direction @ cross / (np.linalg.norm(direction) or 1.0)
        direction = cross @ (links * np.bincount(partner_of, links**2)[partner_of])
    return direction / (np.linalg.norm(direction) or 1.0)
