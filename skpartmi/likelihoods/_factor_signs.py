"""Correlations with the loadings' signs taken out, so that a block's score can add over pairs.

Summing over a block's signs has no closed form. Each pair instead gets one *strength*: its
correlation times the sign that it should have if that is known, and else its absolute value.
"""

import numpy as np

from ._factor_loadings import membership

#: Duplicate columns count as this correlated, which keeps their score finite.
_CLOSEST = 0.999
#: The net share of votes at which signs are taken to follow the first common factor's.
_UNANIMITY = 0.9
#: In standard errors, the size at which a correlation of the unexpected sign is believed.
_BEYOND_DOUBT = 3.0


def strengths(
    residual: np.ndarray,
    common: np.ndarray,
    labels: np.ndarray,
    loadings: np.ndarray,
    dof: float,
    rows: float,
) -> np.ndarray:
    """From the correlations that the common factors leave, and a provisional partition."""
    residual = residual.clip(-_CLOSEST, _CLOSEST)
    np.fill_diagonal(residual, 0.0)
    result = unsigned(residual, dof)
    if (expected := _signs_of_common(residual, common, dof)) is not None:
        signed = np.sign(expected) * residual
        signed *= np.tanh(2 * (signed * np.sqrt(rows) + _BEYOND_DOUBT))
        result += np.abs(expected) * (signed - result)
    else:
        expected = _signs_of_blocks(residual, labels, loadings)
        result = np.where(expected != 0, expected * residual, result)
    np.fill_diagonal(result, 0.0)
    return result


def unsigned(correlation: np.ndarray, dof: float) -> np.ndarray:
    """Absolute correlations, less a bump at zero that gives chance ones a mean of zero.

    Without it, many independent columns would look like a block with small loadings.
    """
    squares = (dof * np.square(correlation)).clip(max=80)  # Underflow is slow.
    return np.abs(correlation) - 2 / np.sqrt(np.pi * dof) * np.exp(-squares / 2)


def _signs_of_common(residual: np.ndarray, common: np.ndarray, dof: float) -> np.ndarray | None:
    """The signs that the first common factor predicts, if the table bears them out.

    Under a market or general ability they nearly always hold. They fade to zero for a column
    whose loading may be chance.
    """
    if not common.size:
        return None
    signs = np.tanh(common[:, 0] * np.sqrt(dof) / 2)
    expected = np.outer(signs, signs)
    votes = expected * residual * np.square(residual)  # Cubes, so that strong pairs decide.
    return expected if votes.sum() > _UNANIMITY * np.abs(votes).sum() else None


def _signs_of_blocks(residual: np.ndarray, labels: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The signs within each block of three or more, and from it to lone columns; else zero."""
    counts, signs = np.bincount(labels)[labels], np.sign(loadings)
    signs[counts < 3] = 0.0
    result = np.where(labels == labels[:, None], np.outer(signs, signs), 0.0)
    if len(alone := np.flatnonzero(counts == 1)):
        pulls = membership(labels) @ (residual[:, alone] * loadings[:, None])
        result[:, alone] = np.sign(pulls)[labels] * signs[:, None]
        result[alone] = result[:, alone].T
    return result
