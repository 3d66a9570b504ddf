"""The MCMC engine: chains of tempered walkers, run in rounds by joblib."""

from ._distribution import SampledDistribution
from ._paper import PAPER_FAMILIES, PaperSampler
from ._runner import DEFAULT_TOL, Settings, sample

__all__ = [
    "DEFAULT_TOL",
    "PAPER_FAMILIES",
    "PaperSampler",
    "SampledDistribution",
    "Settings",
    "sample",
]
