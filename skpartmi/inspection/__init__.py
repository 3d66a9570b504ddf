"""How far to trust the groups, and how much each one matters to a prediction."""

from ._importance import grouped_permutation_importance
from ._stability import stability

__all__ = ["grouped_permutation_importance", "stability"]
