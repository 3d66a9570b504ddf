"""A simulated questionnaire of three scales, and a quick fit of it."""

import numpy as np
import pandas as pd

from skpartmi import MutualIndependenceClustering as Model

LOADINGS = np.tile([0.8, -0.7, 0.6, 0.7], 3)
BETWEEN = np.array([[1, 0.4, -0.3], [0.4, 1, 0], [-0.3, 0, 1]])


def survey(n_rows=3000):
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), BETWEEN, n_rows).repeat(4, axis=1)
    values = traits * LOADINGS + rng.standard_normal((n_rows, 12)) * np.sqrt(1 - LOADINGS**2)
    return pd.DataFrame(values * rng.uniform(1, 3, 12) + 5).add_prefix("q")


def quick(**params):
    return Model(**{"likelihood": "factor", "sampler": "greedy"} | params)
