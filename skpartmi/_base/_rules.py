"""Checks of parameters that need no data."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def is_name(value: Any, *names: str) -> bool:
    """Whether a parameter, which may be an array or an object, is one of these strings."""
    return isinstance(value, str) and value in names


def resolve_seed(random_state: Any) -> np.random.SeedSequence:
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    return np.random.SeedSequence(np.frombuffer(random_state.bytes(16), "<u4"))
