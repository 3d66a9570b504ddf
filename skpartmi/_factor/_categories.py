"""An order for the levels of each unordered category: the one that its partners suggest."""

import numpy as np

from .._statistics import thin_columns

#: A level with fewer rows shows nothing of its place, and stands in the middle.
_LEAST_ROWS = 5
#: The most levels of a column that get a place, and the most columns that are asked for it.
_MOST_LEVELS, _MOST_PARTNERS = 100, 500
#: Steps toward the scoring with the largest sum of squared R², from that of the best partner.
_N_STEPS = 3


def place_levels(
    codes: np.ndarray, weights: np.ndarray, others: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each row of `codes`, a score for each code and then for a gap; and the trust it earns.

    `others` are the ordered columns' scores, by column and row. Choosing the scores of L levels
    lifts a column's strongest correlation by about √(L − 1) − 1 standard errors. Its trust is the
    factor that takes that lift back.
    """
    shares = weights / weights.sum()
    n_samples = weights.sum()
    levels = [_Levels(column, weights) for column in codes]
    asked = thin_columns(len(levels), _MOST_PARTNERS)
    others = others[thin_columns(len(others), _MOST_PARTNERS)] if len(others) else others
    features = np.vstack([others, *(levels[k].indicators() for k in asked)], dtype=np.float32)
    widths = [1] * len(others) + [len(levels[k].shares) for k in asked]
    owners = np.repeat(np.append(np.full(len(others), -1), asked), widths)
    partner_of = np.repeat(np.arange(len(widths)), widths)
    features *= shares.astype(np.float32)
    crosses = [column.indicators() @ features.T * (owners != k) for k, column in enumerate(levels)]
    directions = [_best_direction(cross, partner_of) for cross in crosses]
    # Again, with each category as its scores alone: ratings also agree in how extreme they are.
    scoring = np.concatenate([np.ones(len(others)), *(directions[k] for k in asked)])
    starts = np.cumsum([0, *widths[:-1]])
    scores = []
    trust = np.zeros(len(levels))
    for k, (column, cross) in enumerate(zip(levels, crosses, strict=True)):
        cross = np.add.reduceat(cross * scoring, starts, axis=1)
        direction = _best_direction(cross, np.arange(len(starts)))
        links = direction @ cross
        direction *= -1 if np.sum(links**3) < 0 else 1
        lift = np.sqrt(max(len(column.shares) - 1, 1)) - 1
        trust[k] = max(1 - lift / max(np.abs(links).max() * np.sqrt(n_samples), 1e-9), 0.01)
        scores.append(column.scores(direction))
    return scores, trust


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


class _Levels:
    """A gap is a level, as it often means "none". The rare levels together are one."""

    def __init__(self, codes: np.ndarray, weights: np.ndarray) -> None:
        n_codes = int(np.fmax.reduce(codes, initial=0)) + 1
        by_row = np.nan_to_num(codes, nan=n_codes).astype(int)
        counts = np.bincount(by_row, weights, n_codes + 1)
        least = max(_LEAST_ROWS, np.sort(counts)[::-1][_MOST_LEVELS:].max(initial=0) + 1e-9)
        self.is_placed = counts >= least
        self.level_of = np.where(
            self.is_placed, np.cumsum(self.is_placed) - 1, self.is_placed.sum()
        )
        self.by_row = self.level_of[by_row]
        self.shares = np.bincount(self.by_row, weights) / weights.sum()

    def indicators(self) -> np.ndarray:
        """Centred, and scaled so that a unit vector of them that has no mean has variance 1."""
        roots = np.sqrt(self.shares)
        return (np.diag(1 / roots) - roots[:, None]).astype(np.float32)[:, self.by_row]

    def scores(self, direction: np.ndarray) -> np.ndarray:
        """By code. Rounding ties the levels that differ by no more than it."""
        by_level = np.append(direction / np.sqrt(self.shares), 0.0)
        if not direction.any():
            by_level[:-1] = self.shares  # No partner says more than how common each is.
        return by_level[self.level_of].round(5)
