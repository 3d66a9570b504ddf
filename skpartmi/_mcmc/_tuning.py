"""Every tuned constant of the sampler. Work is counted as in `_costs`, for each chain.

``examples/benchmarks/convergence.py`` measures what a change here does to time and to honesty.
"""

# The budget.

#: Under ``max_iter="auto"``: about four seconds.
BUDGET = 3e9
#: A run that only lacks draws when that ends may have one more round, of up to so many budgets.
OVERTIME = 2.0
#: The first round's sampling, and more per squared unit: enough to repay building the caches.
FIRST_WORK, FIRST_WORK_PER_PAIR = 2e6, 200.0
#: A score dearer than this stretches both, so that the budget always buys 30,000 new blocks.
DEAR_SCORE = 1e5

# Rounds.

#: Under a numeric ``max_iter``, the fewest steps in the first round.
FIRST_STEPS = 8
#: Each round then searches for this many times the last one's sampling, so few steps stay quick.
STEPPED_SEARCH = 1.5
#: Chains that differ by this much on some pair are in different modes, and need more search.
STUCK_GAP = 0.7
#: So are chains if one sees the worst pair's rarer state less than this share as often as another.
LOPSIDED = 0.15
#: A round for such chains searches and samples for these shares of all the work before it.
STUCK_SEARCH, STUCK_SAMPLING = 0.4, 0.15
#: Its sampling is at least this many times the last round's.
STUCK_GROWTH = 1.2
#: Otherwise it samples for as long as the error predicts, times a margin, within these factors.
LENGTH_MARGIN, LEAST_GROWTH, MOST_GROWTH = 1.3, 1.5, 8.0
#: It then searches for this share of its sampling.
SIDE_SEARCH = 0.15
#: Each chain stores up to this many draws, or more for a small `tol`, but never more labels.
USUAL_DRAWS, MOST_LABELS = 25_000, 8_000_000
#: The shortest turn that a thread gives a chain, and the widest table whose chains take turns.
TURN, MOST_PASSED = 3e6, 1000

# The verdict.

DEFAULT_TOL = 0.015
LEAST_DRAWS = 100
MOST_RHAT = 1.05
#: Batches in each chain, whose differences show drift.
N_BATCHES = 4
#: A scout has searched once it has found its best partition again this often, or else has done
#: this much work and finished a cycle.
LEAST_RETURNS, LEAST_SEARCH = 12, 1.5e8
#: The paper's samplers have no scout. They do this much work before agreement may stop them.
LEAST_WORK_UNSCOUTED = 2.5e8
#: The draws must come near every peak within this many nats of the best: e^-3 is 5% of its mass.
SERIOUS_RIVAL = 3.0
#: The best partition must be drawn if it is due this many times, which fails by chance at e^-20.
OVERDUE = 20.0

# Tempering.

#: The share of swaps that fail between neighbouring levels.
REJECTION = 0.5
#: A level is hot enough once this share of the units moves in a sweep.
MOBILITY = 0.2
MOST_LEVELS = 40
#: The largest -log β. Even a million rows melt well before it.
MOST_HEAT = 25.0
#: The ladder is cut to let a round take this many steps, so a short run never pays for a long one.
LEAST_STEPS = 1200
#: A chain leaves for its best partition if that is this many nats more than entropy can explain.
JUMP_MARGIN = 10.0

# Moves.

#: The work that each move gets, relative to the Gibbs sweep at the same level.
SHARES = {"split_merge": 0.4, "reallocate": 0.25, "transfer": 1.2, "hop": 1.0}
#: Where constraints can keep a unit from moving alone.
CONSTRAINED_SHARES = {"exchange": 1.0, "reallocate": 1.0}
#: Where the model names seams.
SEAM_SHARES = {"seam": 0.5}
#: A step tries at most this many hops for each peak, so few rivals cost little.
HOPS_PER_PEAK = 2.0
#: A unit with more than this many times the median's columns is dear to move, so a sweep visits it
#: only with the inverse square of the excess as its chance, and never with less than the second.
HEAVY, LEAST_VISITS = 4.0, 0.02
#: A partner is one of this many most dependent units, this often; and otherwise any unit.
N_NEIGHBOURS, INFORMED = 12, 0.8
#: How often a split's second anchor is any unit of the first one's block. Only such pairs split a
#: block along its weakest seam.
WITHIN = 0.2
#: How often a transferred group is proposed as a new block.
FOUNDING = 0.15

# The scout.

#: It heats until a share of the units, drawn from this range, moves in a sweep.
LEAST_MOLTEN, MOST_MOLTEN = 0.15, 0.42
MOLTEN_STEPS, COOLING_STEPS = 3, 14
#: Heat falls as this power of the steps left, which lingers where blocks form.
COOLING_POWER = 0.55
#: A first guess at a cycle's work, per squared unit.
CYCLE_WORK = 200.0
#: It tries up to so many leads, among units that have less than the second as evidence of any pair.
MOST_LEADS, DRAWN = 50, 10.0
#: A peak this many nats below the best may still hold real probability.
RIVAL = 10.0
#: A peak this near the best counts as finding it again.
SAME = 2.0

# Memory, for each chain.

MOST_PEAKS = 256
MOST_SCORES = 1 << 17
GAIN_BYTES = 2_000_000
#: Starting blocks have about this many columns at most, since one costs the cube of its size.
LARGEST_START = 500

#: After its climbs, ``sampler="greedy"`` melts and cools at most so often, and for so much work:
#: about a hundredth of what the chains' own scouts spend.
GREEDY_CYCLES, GREEDY_WORK = 4, 1e7
