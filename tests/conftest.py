import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def frame(rng):
    """Columns named for their group, one of them with its sign flipped."""
    u, v = rng.standard_normal((2, 900))
    signals = {"u1": u, "v1": v, "w": 0, "u2": -u, "v2": v, "u3": u}
    return pd.DataFrame({k: s + 0.5 * rng.standard_normal(900) for k, s in signals.items()})
