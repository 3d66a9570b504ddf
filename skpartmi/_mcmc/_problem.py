"""A target as every chain receives it."""

from dataclasses import dataclass, field

import numpy as np

from .._compiled import Recycler
from .._target import Target
from . import _tuning as tuning


@dataclass(frozen=True)
class Problem:
    """A target, with the pairwise dependence that informs proposals."""

    target: Target
    evidence: np.ndarray
    neighbours: np.ndarray  # Each unit's most dependent others.
    unit_keys: np.ndarray  # Random. A block's *key* is the exclusive or of its units'.
    stretch: float = 1.0  # By which a dear likelihood multiplies the budget.
    scratch: Recycler = field(default_factory=Recycler)

    @property
    def n_units(self) -> int:
        return len(self.evidence)

    @property
    def is_light(self) -> bool:
        """Whether a chain needs little memory: the table is neither wide nor scored row by row."""
        return self.stretch == 1 and self.target.sizes.sum() <= tuning.MOST_PASSED

    @classmethod
    def of(cls, target: Target, evidence: np.ndarray, score_work: float = 0.0) -> "Problem":
        count = min(tuning.N_NEIGHBOURS, len(evidence) - 1)
        nearest = [np.argpartition(-row, count)[:count] for row in evidence]
        ranked = [
            units[np.argsort(-row[units])] for row, units in zip(evidence, nearest, strict=True)
        ]
        keys = np.random.default_rng(0).integers(1, 2**63, len(evidence))
        stretch = max(score_work / tuning.DEAR_SCORE, 1.0)
        return cls(target, evidence, np.array(ranked), keys, stretch)


def canonical_problem(target: Target) -> tuple[Problem, np.ndarray]:
    """Order the units by their dependence, so that the order of the columns does not matter."""
    evidence, score_work = target.weigh_pairs()
    totals = np.array([np.arcsinh(row[row > -np.inf]).sum() for row in evidence])
    order = np.argsort(-totals.astype(np.float32), kind="stable")
    return Problem.of(target.reordered(order), evidence[np.ix_(order, order)], score_work), order
