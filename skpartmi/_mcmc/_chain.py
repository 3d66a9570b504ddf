"""A chain between rounds, which is plain data, and the compiled loop that samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._compiled import (
    Addresses,
    Floats,
    Floats2D,
    Ints,
    Labels2D,
    Struct,
    address_of,
    call,
    compact,
    exp,
    inline,
    jit,
    struct_at,
)
from . import _costs as costs
from . import _tuning as tuning
from ._archive import Records
from ._blocks import KnownScores
from ._problem import Problem
from ._random import uniform
from ._schedule import RoundPlan, SearchLog
from ._walker import Walker, load, log_posterior, partition_key, remember, write_labels
from ._workspace import Workspace, interrupted, work_done

Move = Callable[[Walker], float]


@dataclass
class Chain:
    rng: np.random.Generator
    labels: np.ndarray  # By level, coldest first.
    betas: np.ndarray
    rates: np.ndarray  # By level and move. What they mean is up to the scheme's step.
    work: float = 0.0
    #: A partition that scores more than this outweighs the chain's whole present mode.
    ceiling: float = np.inf
    best: Records = field(init=False)  # The best partition met, at any temperature.
    peaks: Records = field(init=False)  # The scout's best partition, and then its rivals.
    known_scores: KnownScores = field(init=False)
    search_log: SearchLog = field(init=False)

    def __post_init__(self) -> None:
        n_units = self.labels.shape[1]
        self.best, self.peaks = Records.empty(1, n_units), Records.empty(0, n_units)
        self.known_scores = KnownScores.empty(n_units)
        self.search_log = SearchLog(tuning.CYCLE_WORK * n_units**2)


@dataclass
class ChainReport:
    """What a chain sampled in one round."""

    n_steps: int
    work: float
    draws: np.ndarray  # Canonical labels at the coldest level.
    scores: np.ndarray  # Their log posterior.
    keys: np.ndarray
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
    walkers: Addresses  # By level.
    moves: Ints
    rates: Floats2D
    tries: Floats2D
    changes: Floats2D
    costs: Floats2D
    swap_tries: Floats
    swap_chances: Floats
    round_trips: int = 0
    thin: int  # Steps for each draw.
    n_draws: int = 0
    draws: Labels2D
    scores: Floats
    keys: Ints


class Scheme(Protocol):
    """A sampler: how chains start, what a step is, and what is tuned between rounds."""

    burn_in: float
    has_scout: bool
    moves: list[Move]

    @property
    def step(self) -> Callable[[Ladder], float]: ...

    def start(self, problem: Problem, rngs: list[np.random.Generator]) -> list[Chain]: ...

    def search(
        self, problem: Problem, chain: Chain, space: Workspace, plan: RoundPlan
    ) -> Iterator[float]:
        """Wherever it can be paused, it yields a guess at the work that it has left."""

    def tune(self, chain: Chain, report: ChainReport, plan: RoundPlan) -> None: ...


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
    ladder.example.space.work += costs.CALL
    ladder.costs[level, move] += work_done(ladder.example.space) - before


@jit
def try_swap(ladder: Ladder, level: int) -> None:
    """Propose that the walkers at this level and the next trade temperatures."""
    colder, hotter = walker_at(ladder, level), walker_at(ladder, level + 1)
    gain = (colder.beta - hotter.beta) * (log_posterior(hotter) - log_posterior(colder))
    chance = exp(min(gain, 0.0))
    ladder.swap_tries[level] += 1
    ladder.swap_chances[level] += chance
    colder.space.work += costs.SWAP
    if uniform(colder.space.random) >= chance:
        return
    colder.beta, hotter.beta = hotter.beta, colder.beta
    colder.level, hotter.level = level + 1, level
    addresses = ladder.walkers
    addresses[level], addresses[level + 1] = addresses[level + 1], addresses[level]
    if level == len(addresses) - 2 and colder.heading == 1:
        colder.heading = -1
    if level == 0:
        ladder.round_trips += hotter.heading == -1
        hotter.heading = 1


@jit
def _draw(ladder: Ladder) -> None:
    coldest = walker_at(ladder, 0)
    write_labels(coldest, ladder.draws[ladder.n_draws])
    ladder.scores[ladder.n_draws] = log_posterior(coldest)
    ladder.keys[ladder.n_draws] = partition_key(coldest)
    ladder.n_draws += 1


@jit
@compact
def _halve_draws(ladder: Ladder) -> None:
    ladder.n_draws, ladder.thin = ladder.n_draws // 2, 2 * ladder.thin
    for draw in range(ladder.n_draws):
        ladder.scores[draw] = ladder.scores[2 * draw + 1]
        ladder.keys[draw] = ladder.keys[2 * draw + 1]
        for unit in range(ladder.draws.shape[1]):
            ladder.draws[draw, unit] = ladder.draws[2 * draw + 1, unit]


@jit
@compact
def run_ladder(ladder: Ladder, labels: np.ndarray, n_steps: int, pause: float) -> bool:
    """Start from these labels, by level, and leave the last state in them.

    It keeps evenly spaced draws, at least one, and thins them as space runs out. Once the work has
    reached `pause` it returns False between two steps, and goes on when called again.
    """
    space = ladder.example.space
    for level in range(0 if ladder.n_steps else len(labels)):
        load(walker_at(ladder, level), labels[level])
        remember(walker_at(ladder, level))
    while ladder.n_steps < n_steps:
        call(ladder.step, ladder)
        ladder.n_steps += 1
        if interrupted(space):  # The step may have been cut short.
            break
        if ladder.n_steps % ladder.thin == 0 and ladder.n_draws == len(ladder.scores):
            _halve_draws(ladder)
        if ladder.n_steps % ladder.thin == 0:
            _draw(ladder)
        if work_done(space) >= pause:
            return False
    if ladder.n_draws == 0:
        _draw(ladder)
    for level in range(len(labels)):
        write_labels(walker_at(ladder, level), labels[level])
        remember(walker_at(ladder, level))
    return True


def compile_scheme(scheme: Scheme) -> None:
    """Compile before any worker starts, so that each finds the code ready."""
    address_of(scheme.step)
    for move in scheme.moves:
        address_of(move)


def new_ladder(scheme: Scheme, chain: Chain, walkers: list[Walker], n_draws: int) -> Ladder:
    counters: dict[str, Any] = {
        name: np.zeros(chain.rates.shape) for name in ("tries", "changes", "costs")
    }
    return Ladder(
        step=address_of(scheme.step),
        example=walkers[0],
        walkers=walkers,
        moves=np.array([address_of(move) for move in scheme.moves]),
        rates=chain.rates,
        swap_tries=np.zeros(len(walkers) - 1),
        swap_chances=np.zeros(len(walkers) - 1),
        thin=1,
        draws=np.empty((n_draws, chain.labels.shape[1]), np.int16),
        scores=np.empty(n_draws),
        keys=np.empty(n_draws, np.int64),
        **counters,
    )


def report_of(ladder: Ladder, betas: np.ndarray, work: float) -> ChainReport:
    return ChainReport(
        n_steps=ladder.n_steps,
        work=work,
        draws=ladder.draws[: ladder.n_draws],
        scores=ladder.scores[: ladder.n_draws],
        keys=ladder.keys[: ladder.n_draws],
        betas=betas,
        tries=ladder.tries,
        changes=ladder.changes,
        costs=ladder.costs,
        swap_rates=ladder.swap_chances / np.maximum(ladder.swap_tries, 1),
        round_trips=ladder.round_trips,
    )
