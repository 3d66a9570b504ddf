"""The choice of a second unit for a proposal. It never depends on the state."""

from .._compiled import Floats2D, Ints2D, Struct, inline, jit
from . import _tuning as tuning
from ._random import Random, random_below, uniform


class Partners(Struct):
    random: Random
    evidence: Floats2D
    neighbours: Ints2D
    seams: Ints2D  # As in `Problem`.


@jit
def random_partner(partners: Partners, unit: int) -> int:
    """Another unit, most often a dependent one."""
    n_units, n_neighbours = partners.neighbours.shape
    if uniform(partners.random) < tuning.INFORMED:
        return partners.neighbours[unit, random_below(partners.random, n_neighbours)]
    other = random_below(partners.random, n_units - 1)
    return other + (other >= unit)


@inline
def chance_among(partners: Partners, n_others: int, n_near: int) -> float:
    """The probability that the partner is in a set of others, of which some are neighbours."""
    n_units, n_neighbours = partners.neighbours.shape
    blind = (1.0 - tuning.INFORMED) * n_others / (n_units - 1)
    return blind + tuning.INFORMED * n_near / n_neighbours


@jit
def partner_probability(partners: Partners, unit: int, partner: int) -> float:
    n_near = 0
    for rank in range(partners.neighbours.shape[1]):
        n_near += partners.neighbours[unit, rank] == partner
    return chance_among(partners, 1, n_near)
