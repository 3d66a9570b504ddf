"""What the engines and the estimator ask of a likelihood."""

import numpy as np

from .._compiled import Allocator, Floats, Ints, Struct


class Scorer(Struct):
    """One thread's compiled view of a likelihood. Subclasses add their data and workspace.

    The caller writes a block into ``columns[:size]`` and calls the function at `score`, which
    returns the block's log marginal likelihood, up to terms that add over columns, or NaN if it
    has none. Successive blocks tend to share a prefix, which a likelihood can exploit.
    """

    score: int
    #: Optional. Like `score`, but also writes in `toggled[j]` the score of the block with column
    #: j added or removed.
    score_neighbours: int = 0
    columns: Ints
    size: int = 0
    toggled: Floats
    #: Effort so far, counted rather than timed. One unit is about a nanosecond.
    work: float = 0.0

    def enable_neighbours(self) -> None:
        """Set `score_neighbours`, if there is one. Only callers that use it compile it."""

    def failure(self) -> BaseException:
        """The error to raise after ``columns[:size]`` was given a score that is not finite."""
        return FloatingPointError(
            f"The block of columns {sorted(self.columns[: self.size].tolist())} has no finite "
            "score. Use less extreme values of nu, scale_matrix, pseudocounts or sample_weight."
        )


class BlockModel:
    """A fitted likelihood as the engines see it. It is pickled and sent to workers."""

    def scorer(self, empty: Allocator) -> Scorer:
        """Return a new scorer, with a workspace of its own. Take large scratch from `empty`."""
        raise NotImplementedError

    def narrowed(self, columns: np.ndarray) -> "BlockModel | None":
        """One that scores only these ascending columns, renumbered; if that would be quicker."""
        return None

    def seams(self) -> list[np.ndarray]:
        """Where a block may part at little cost, although moving less would cost much.

        Each has a column that stays, then one that leaves, then the others that would leave.
        """
        return []

    def leads(self, columns: np.ndarray) -> list[np.ndarray]:
        """Sets among these columns that may be dependent although no smaller set shows it.

        Nothing would draw a sampler to such a block, so its search tries each.
        """
        return []
