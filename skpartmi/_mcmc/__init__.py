"""The MCMC engine: chains of tempered walkers, run in rounds by joblib."""

from ._distribution import SampledDistribution
from ._paper import PAPER_FAMILIES, PaperSampler
from ._progress import Progress
from ._runner import Outcome, Settings, sample, workers
from ._tuning import DEFAULT_TOL

__all__ = [
    "DEFAULT_TOL",
    "PAPER_FAMILIES",
    "Outcome",
    "PaperSampler",
    "Progress",
    "SampledDistribution",
    "Settings",
    "sample",
    "workers",
]
