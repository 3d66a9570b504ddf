"""The MCMC engine: chains of tempered walkers, run in rounds by joblib."""

from ._distribution import SampledDistribution
from ._paper import PAPER_FAMILIES, PaperSampler
from ._runner import Outcome, Settings, sample
from ._tuning import DEFAULT_TOL
from ._turns import workers

__all__ = [
    "DEFAULT_TOL",
    "PAPER_FAMILIES",
    "Outcome",
    "PaperSampler",
    "SampledDistribution",
    "Settings",
    "sample",
    "workers",
]
