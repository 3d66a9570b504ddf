"""The Metropolis-Hastings rule. Moves propose, and it decides."""

from ..._compiled import inline, jit, log
from .._blocks import block_weight
from .._random import uniform
from .._walker import Walker, assign, count_weight, drop


@inline
def margin(walker: Walker, gain: float, log_back: float) -> float:
    """A proposal is accepted if this is positive, which NaN is not.

    `gain` is the rise in the log posterior. `log_back` is the log probability of proposing the way
    back, less that of the way there.
    """
    return walker.beta * gain + log_back - log(1.0 - uniform(walker.space.random))


@jit
def try_pair(walker: Walker, a: int, b: int, n_left: int, n_right: int, log_back: float) -> float:
    """Propose that blocks `a` and `b` become the scratch `left` and `right`; 1 if they did.

    `b` may be the number of blocks, for a new one. An empty `left` removes `a`.
    """
    blocks, scratch = walker.space.blocks, walker.space.scratch
    left, right, founding = scratch.left[:n_left], scratch.right[:n_right], b == walker.n_blocks
    left_weight, right_weight = block_weight(blocks, left), block_weight(blocks, right)
    gain = left_weight + right_weight - walker.weights[a] - (0.0 if founding else walker.weights[b])
    gain += count_weight(walker, (1 if founding else 0) - (0 if n_left else 1)) - count_weight(
        walker, 0
    )
    if not margin(walker, gain, log_back) > 0.0:
        return 0.0
    assign(walker, b, right, right_weight)
    if n_left:
        assign(walker, a, left, left_weight)
    else:
        drop(walker, a)
    return 1.0
