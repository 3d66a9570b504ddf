"""How far to trust the groups or a key, whether populations share them, and which ones matter."""

from ._compare import compare
from ._importance import grouped_permutation_importance
from ._key import check_key
from ._stability import stability

__all__ = ["check_key", "compare", "grouped_permutation_importance", "stability"]
