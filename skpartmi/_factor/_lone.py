"""Which columns share a factor with no other."""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._compiled import jit

#: Past this many standard errors a link is certain, and no stronger one is looked for.
_CERTAIN = 9.0
#: The shapes a of the Beta(a, 1) law that a dependent column's p-value may follow.
_SHAPES = 0.5 ** np.arange(1, 7)
#: Loadings differ by at least this standard deviation, however alike those seen are.
_LEAST_SPREAD = 0.15


def strongest_links(
    correlation: np.ndarray, scores: np.ndarray, shares: np.ndarray, dof: float, is_signed: bool
) -> np.ndarray:
    """The squared z of each column's strongest correlation.

    One that rests on few rows, as that of two rare values does, or of columns that vary most in
    the same rows, counts as having that few.
    """
    best = np.zeros(len(correlation))
    links = np.ascontiguousarray(correlation.clip(min=0) if is_signed else correlation, np.float32)
    _raise_records(
        links,
        np.require(scores, requirements=["C", "W"]),
        (1 / shares).astype(np.float32),
        dof,
        best,
    )
    # However well a few rows agree, one order of them in so many would.
    return best.clip(max=2 * (math.lgamma(dof + 2) - math.log(2)))


@jit
def _raise_records(
    correlation: np.ndarray, scores: np.ndarray, sparsity: np.ndarray, dof: float, best: np.ndarray
) -> None:
    for i in range(len(best)):
        for j in range(i):
            square = min(correlation[i, j] ** 2, 0.999)
            least = min(best[i], best[j])
            if dof * square <= least * (1 - square) or least >= _CERTAIN**2:
                continue
            fourth = np.float32(0.0)
            for row in range(len(sparsity)):
                product = scores[i, row] * scores[j, row]
                fourth += product * product * sparsity[row]
            found = -(dof - 0.5) / max(fourth - 2 * square, 1.0) * math.log1p(-square)
            best[i], best[j] = max(best[i], found), max(best[j], found)


def partner_odds(squares: np.ndarray, is_signed: bool) -> np.ndarray:
    """Each column's log odds of having a partner, from the squared z of its strongest link.

    As the best of so many tries, a lone column's link has a uniform p-value. The others' follow a
    Beta(a, 1) law (Pounds and Morris 2003). Its shape and their share are integrated out. As much
    of the mixture as is flat counts as lone, since nothing could tell it apart.
    """
    n_columns = len(squares)
    tail = np.exp(log_ndtr(-np.sqrt(squares.clip(0, _CERTAIN**2)))) * (1 if is_signed else 2)
    chance = -np.expm1(max(n_columns - 1, 1) * np.log1p(-tail.clip(max=1 - 1e-12)))
    densities = _SHAPES[:, None] * chance ** (_SHAPES[:, None] - 1)
    # From far less than one pair of columns to far less than one lone column.
    odds = np.geomspace(1 / (4 * n_columns**2), 4 * n_columns**2, 15)[:, None, None]
    ratios = odds * densities
    # A link is the strongest of both its ends as often as not, so each end counts half.
    weights = (np.log1p(ratios) - np.log1p(odds)).sum(axis=2, keepdims=True) / 2
    weights = np.exp(weights - logsumexp(weights)) / (1 + ratios)
    flat = 1 + odds * _SHAPES[:, None]
    peaked = (weights * (1 + ratios - flat)).sum(axis=(0, 1))
    return np.log(peaked.clip(min=1e-300) / (weights * flat).sum(axis=(0, 1)))


def member_evidence(fits: np.ndarray, rest: np.ndarray, dof: float, is_signed: bool) -> np.ndarray:
    """The log Bayes factor that a column's fit to its group is a loading like the rest."""
    centre = np.median(rest)
    spread = max(1.48 * np.median(np.abs(rest - centre)), _LEAST_SPREAD)
    variance = spread**2 + 1 / dof
    against_chance = -dof / 2 * np.log1p(-np.square(fits.clip(0, 0.999)))
    unlike_the_rest = np.square((centre - fits).clip(min=0)) / variance / 2
    choices = np.log(variance * dof) / 2 + np.log(1 if is_signed else 2)
    return against_chance - unlike_the_rest - choices
