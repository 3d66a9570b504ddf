"""A chain between rounds, which is plain data, and the compiled loop of one round.

Caches are rebuilt for each round. A chain therefore follows the same path whether it stays in one
thread or travels between processes.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._compiled import (
    ZERO,
    Floats,
    Floats2D,
    Ints,
    Labels2D,
    Struct,
    address_of,
    call,
    exp,
    inline,
    jit,
    run_interruptibly,
    struct_at,
)
from ._archive import Records
from ._walker import Walker, load, log_posterior, new_walker, remember, write_labels
from ._workspace import Problem, Workspace, interrupted, new_workspace, uniform, work_done

Move = Callable[[Walker], float]


@dataclass
class Chain:
    rng: np.random.Generator
    labels: np.ndarray  # By level, coldest first.
    betas: np.ndarray
    rates: np.ndarray  # By level and move. What they mean is up to the scheme's step.
    records: Records = field(init=False)
    work: float = 0.0
    n_returns: int = 0  # How often its scout has found the best partition again.

    def __post_init__(self) -> None:
        self.records = Records.empty(self.labels.shape[1])


class Plan(NamedTuple):
    """A round ends after this many steps or this much work, whichever comes first."""

    n_steps: int
    work: float
    most_draws: int  # Even, so that halving keeps them evenly spaced.
    is_last: bool


@dataclass
class Report:
    """What a chain did in one round."""

    n_steps: int
    work: float
    draws: np.ndarray  # Canonical labels at the coldest level.
    scores: np.ndarray  # Their log posterior.
    betas: np.ndarray
    tries: np.ndarray  # This and the next two are by level and move.
    changes: np.ndarray
    costs: np.ndarray
    swap_rates: np.ndarray
    round_trips: int


class Ladder(Struct):
    """A chain's walkers during a round."""

    step: int
    n_steps: int = 0
    example: Walker
    walkers: Ints  # Their addresses, by level.
    moves: Ints
    rates: Floats2D
    tries: Floats2D
    changes: Floats2D
    costs: Floats2D
    swap_tries: Floats
    swap_chances: Floats
    round_trips: int = 0
    n_draws: int = 0
    draws: Labels2D
    scores: Floats


class Scheme(Protocol):
    """A sampler: how chains start, what a step is, and what is tuned between rounds."""

    burn_in: float
    search_share: float  # The scout's work, relative to the round's.
    moves: list[Move]

    @property
    def step(self) -> Callable[[Ladder], float]: ...

    def start(self, problem: Problem, rngs: list[np.random.Generator]) -> list[Chain]: ...

    def search(self, problem: Problem, chain: Chain, space: Workspace) -> None: ...

    def tune(self, chain: Chain, report: Report) -> None: ...


@inline
def walker_at(ladder: Ladder, level: int) -> Walker:
    return struct_at(ladder.walkers[level], ladder.example)


@jit
def make_move(ladder: Ladder, level: int, move: int) -> None:
    if interrupted(ladder.example.space):
        return
    before = work_done(ladder.example.space)
    ladder.changes[level, move] += call(ladder.moves[move], ladder.walkers[level])
    ladder.tries[level, move] += 1
    ladder.example.space.work += 10
    ladder.costs[level, move] += work_done(ladder.example.space) - before


@jit
def try_swap(ladder: Ladder, level: int) -> None:
    """Propose that the walkers at this level and the next trade temperatures."""
    colder, hotter = walker_at(ladder, level), walker_at(ladder, level + 1)
    gain = (colder.beta - hotter.beta) * (log_posterior(hotter) - log_posterior(colder))
    chance = exp(min(gain, 0.0))
    ladder.swap_tries[level] += 1
    ladder.swap_chances[level] += chance
    colder.space.work += 40
    if uniform(colder.space) >= chance:
        return
    colder.beta, hotter.beta, colder.level, hotter.level = (
        hotter.beta,
        colder.beta,
        level + 1,
        level,
    )
    addresses = ladder.walkers
    addresses[level], addresses[level + 1] = addresses[level + 1], addresses[level]
    if level == len(addresses) - 2 and colder.heading == 1:
        colder.heading = -1
    if level == 0:
        ladder.round_trips += hotter.heading == -1
        hotter.heading = 1


@jit
def _draw(ladder: Ladder) -> None:
    coldest = walker_at(ladder, ZERO)
    write_labels(coldest, ladder.draws[ladder.n_draws])
    ladder.scores[ladder.n_draws] = log_posterior(coldest)
    ladder.n_draws += 1


@jit
def _halve_draws(ladder: Ladder) -> None:
    ladder.n_draws //= 2
    for draw in range(ladder.n_draws):
        ladder.scores[draw] = ladder.scores[2 * draw + 1]
        for unit in range(ladder.draws.shape[1]):
            ladder.draws[draw, unit] = ladder.draws[2 * draw + 1, unit]


@jit
def _run(ladder: Ladder, n_steps: int) -> None:
    """Take steps and keep evenly spaced draws, at least one, thinning them as space runs out."""
    thin = 1
    while ladder.n_steps < n_steps:
        call(ladder.step, ladder)
        ladder.n_steps += 1
        if interrupted(ladder.example.space):  # The step may have been cut short.
            break
        if ladder.n_steps % thin == 0 and ladder.n_draws == len(ladder.scores):
            _halve_draws(ladder)
            thin *= 2
        if ladder.n_steps % thin == 0:
            _draw(ladder)
    if ladder.n_draws == 0:
        _draw(ladder)


def compile_scheme(scheme: Scheme) -> None:
    """Compile before any worker starts, so that each finds the code ready."""
    address_of(scheme.step)
    for move in scheme.moves:
        address_of(move)


def advance(
    problem: Problem, scheme: Scheme, chain: Chain, plan: Plan, stop: np.ndarray
) -> tuple[Chain, Report]:
    """Run one round, and tune the chain for the next. This is the task that joblib runs."""
    chain = deepcopy(chain)  # A backend may hand over read-only arrays, or run a task twice.
    with problem.scratch.lend() as empty:
        space = new_workspace(problem, chain.rng, chain.records.open(chain.betas), stop, empty)
        report = run_interruptibly(lambda: _play(problem, scheme, chain, plan, space), stop)
    space.raise_failure()
    chain.work += report.work
    if not stop[0]:
        scheme.tune(chain, report)
    return chain, report


def _play(problem: Problem, scheme: Scheme, chain: Chain, plan: Plan, space: Workspace) -> Report:
    walkers = [new_walker(space) for _ in chain.betas]
    ladder = _new_ladder(scheme, chain, walkers, min(plan.n_steps, plan.most_draws))
    for level, walker in enumerate(walkers):
        walker.level, walker.beta, walker.heading = level, chain.betas[level], level == 0
        load(walker, chain.labels[level])
        remember(walker)
    space.deadline = plan.work / (1 + scheme.search_share)
    _run(ladder, plan.n_steps)
    for walker in walkers:
        write_labels(walker, chain.labels[walker.level])
        remember(walker)
    scheme.search(problem, chain, space)
    return _report(ladder, chain.betas)


def _new_ladder(scheme: Scheme, chain: Chain, walkers: list[Walker], n_draws: int) -> Ladder:
    counters: dict[str, Any] = {
        name: np.zeros(chain.rates.shape) for name in ("tries", "changes", "costs")
    }
    return Ladder(
        step=address_of(scheme.step),
        example=walkers[0],
        walkers=np.array([walker.address for walker in walkers]),
        moves=np.array([address_of(move) for move in scheme.moves]),
        rates=chain.rates,
        swap_tries=np.zeros(len(walkers) - 1),
        swap_chances=np.zeros(len(walkers) - 1),
        draws=np.empty((n_draws, chain.labels.shape[1]), np.int16),
        scores=np.empty(n_draws),
        **counters,
    )


def _report(ladder: Ladder, betas: np.ndarray) -> Report:
    return Report(
        n_steps=ladder.n_steps,
        work=ladder.example.space.total_work,
        draws=ladder.draws[: ladder.n_draws],
        scores=ladder.scores[: ladder.n_draws],
        betas=betas,
        tries=ladder.tries,
        changes=ladder.changes,
        costs=ladder.costs,
        swap_rates=ladder.swap_chances / np.maximum(ladder.swap_tries, 1),
        round_trips=ladder.round_trips,
    )
