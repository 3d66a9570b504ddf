"""A target as every chain receives it."""

from collections.abc import Sequence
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
    seams: np.ndarray  # In each row, 1 for the units on one side; then its end, and the other end.
    unit_keys: np.ndarray  # Random. A block's *key* is the exclusive or of its units'.
    stretch: float = 1.0  # By which a dear likelihood multiplies the budget.
    leads: Sequence[np.ndarray] = ()  # Sets of units for the scout to try as blocks.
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
        leads = _leads(target, evidence)
        return cls(target, evidence, np.array(ranked), _seams(target), keys, stretch, leads)


def _seams(target: Target) -> np.ndarray:
    unit_of = {column: k for k, unit in enumerate(target.units) for column in unit.tolist()}
    found = [[unit_of[column] for column in own.tolist()] for own in target.model.seams()]
    seams = np.zeros((len(found), len(target.units) + 2), int)
    for row, (other_end, *side) in zip(seams, found, strict=True):
        row[side] = 1
        row[-2:] = side[0], other_end
    return seams


def _leads(target: Target, evidence: np.ndarray) -> list[np.ndarray]:
    """The likelihood's, among the single columns that no pair draws to another unit."""
    is_single = np.array([len(unit) == 1 for unit in target.units])
    lone = np.flatnonzero(is_single & (evidence.max(axis=1) < tuning.DRAWN))
    unit_of = {int(target.units[unit][0]): unit for unit in lone.tolist()}
    found = target.model.leads(np.array([*unit_of], int))[: tuning.MOST_LEADS]
    return [np.array([unit_of[column] for column in own]) for own in found]


def canonical_problem(target: Target) -> tuple[Problem, np.ndarray]:
    """Order the units by their dependence, so that the order of the columns does not matter."""
    evidence, score_work = target.weigh_pairs()
    totals = np.array([np.arcsinh(row[row > -np.inf]).sum() for row in evidence])
    order = np.argsort(-totals.astype(np.float32), kind="stable")
    return Problem.of(target.reordered(order), evidence[np.ix_(order, order)], score_work), order
