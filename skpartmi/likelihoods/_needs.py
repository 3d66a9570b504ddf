"""What a fit may ask of a likelihood and of an engine."""

from enum import Flag, auto


class Need(Flag):
    """What a fit may ask for. The plan refuses whatever is asked for and not declared."""

    NOTHING = 0
    # Of a likelihood.
    MATRIX = auto()  # A covariance matrix in place of rows.
    UNORDERED = auto()  # Categories of over two levels that have no order.
    CATEGORIES = auto()  # Any categories but booleans.
    MEASUREMENTS = auto()  # Covariates with too many values to stratify by.
    RECOUNT = auto()  # effective_n_samples.
    ISLANDS = auto()  # Whatever it would join shows in the link graph.
    BATCHES = auto()  # It can be fitted to a few columns at a time.
    # Of an engine.
    WIDTH = auto()  # Too many columns for a matrix of them.
    WIDE_STUDY = auto()  # So many, with strata or in a covariance matrix.
    N_BLOCKS = auto()
    N_LARGE_BLOCKS = auto()  # n_blocks, counting only the blocks of min_block_size or more.
    VARIANCE = auto()  # min_explained_variance.
    ANY_PRIOR = auto()  # Any but the Chinese restaurant process and the uniform prior.
