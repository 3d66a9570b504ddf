"""What the engines are given: a compiled block score joined to a prior."""

from ._scorer import BlockModel, Scorer
from ._target import Target, Weigher, block_score, halted, run_scorer, size_of

__all__ = [
    "BlockModel",
    "Scorer",
    "Target",
    "Weigher",
    "block_score",
    "halted",
    "run_scorer",
    "size_of",
]
