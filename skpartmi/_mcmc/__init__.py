"""The MCMC engine: chains of tempered walkers, run in rounds by joblib."""

from ._allowed import has_allowed_partition
from ._distribution import SampledDistribution
from ._greedy import climb
from ._paper import PAPER_FAMILIES, PaperSampler
from ._runner import Outcome, Settings, sample
from ._tuning import DEFAULT_TOL

__all__ = [
    "DEFAULT_TOL",
    "PAPER_FAMILIES",
    "Outcome",
    "PaperSampler",
    "SampledDistribution",
    "Settings",
    "climb",
    "has_allowed_partition",
    "sample",
]
