"""The work counted for each operation, in about nanoseconds. A likelihood counts its own.

Budgets and tuning read counted work and never a clock, so a seed is enough to repeat a fit.
``examples/benchmarks/convergence.py`` prints the true time of a counted nanosecond.
"""

from .._compiled import inline

#: Calling a move. It is charged even if the move does nothing, so that every budget ends.
CALL = 10.0
#: Picking units at random and looking at their blocks.
PROPOSAL = 30.0
SWAP = 40.0
#: Finding a block's score by its key.
LOOKUP = 15.0
#: Dealing one unit to a side, or weighing one merge or split, apart from the scores.
DEAL, NEIGHBOUR = 45.0, 25.0


@inline
def scan(n_units: int) -> float:
    """One pass over the labels."""
    return 5.0 + 0.8 * n_units


@inline
def load(n_units: int) -> float:
    """Rebuilding a walker from labels, or finding where two partitions differ."""
    return 8.0 * n_units


@inline
def identify(n_blocks: int) -> float:
    """A partition's score."""
    return 15.0 + n_blocks


@inline
def pool(n_units: int, n_pooled: int) -> float:
    """Collecting two blocks, with an insertion sort."""
    return 30.0 + 1.2 * n_units + n_pooled * (10.0 + 0.1 * n_pooled)


@inline
def sweep(n_units: int) -> float:
    """A Gibbs sweep in which the bounds settle every draw."""
    return 9.0 * n_units


@inline
def draw(n_units: int, n_blocks: int) -> float:
    """A draw among all blocks, whose rows leave the fast caches in a wide table."""
    return 30.0 + (2.5 if n_units < 500 else 5.0) * n_blocks


@inline
def fill_row(n_units: int) -> float:
    return 60.0 + 1.5 * n_units


@inline
def open_row(n_units: int) -> float:
    return 25.0 + 0.25 * n_units
