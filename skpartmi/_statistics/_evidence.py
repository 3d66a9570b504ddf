"""The evidence in one correlation, and how much of it makes a link clear."""

from typing import Any

import numpy as np
from scipy.special import gammaln

#: By Markov's inequality, the chance of any false link in one pass over all pairs is below this.
FALSE_LINK = 0.01
#: Below this log Bayes factor, two small groups are left to the block score, which weighs them
#: well.
LEAST_EVIDENCE = 10.0
#: The inverse-Wishart strength under which a correlation is uniform.
_STRENGTH = 2.0


def _pair_terms(dof: float) -> tuple[float, float, float]:
    """The log Bayes factor at zero correlation, its power, and the correlation's shrinkage."""
    total = dof + _STRENGTH
    constant = gammaln((total + 1) / 2) - gammaln(total / 2) + np.log(_STRENGTH / total)
    constant += gammaln(_STRENGTH / 2) - gammaln((_STRENGTH + 1) / 2)
    return constant, (total + 1) / 2, dof / total


def correlation_evidence(correlation: np.ndarray, dof: Any) -> np.ndarray:
    constant, power, shrinkage = _pair_terms(dof)
    return constant - power * np.log1p(-np.square(shrinkage * correlation.clip(-1, 1)))


def correlation_at(evidence: float, dof: float) -> float:
    """The size of correlation that has this log Bayes factor. Above 1 if none has."""
    constant, power, shrinkage = _pair_terms(dof)
    return float(np.sqrt(-np.expm1(min(constant - evidence, 0) / power)) / shrinkage)
