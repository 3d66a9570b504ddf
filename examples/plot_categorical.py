"""
Categorical and mixed tables
============================

A table with text, booleans or categoricals is fitted as it is, by the mixed likelihood. That
likelihood also sees dependence which no pair of columns shows.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpartmi import MutualIndependenceClustering
from skpartmi.plot import plot_coassignment

# %%
# A simulated survey. The lamp is on when exactly one of two switches is up, so any two of those
# three columns are independent.
rng, n = np.random.default_rng(0), 800
season = rng.choice(["winter", "spring", "summer", "autumn"], n)
warmth = pd.Series(season).map({"winter": 3, "spring": 12, "summer": 22, "autumn": 11})
upstairs, downstairs = rng.random((2, n)) < 0.5
survey = pd.DataFrame(
    {
        "season": season,
        "upstairs switch": upstairs,
        "temperature": warmth + rng.normal(0, 4, n),
        "pet": rng.choice(["cat", "dog", None], n),
        "downstairs switch": downstairs,
        "drink": np.where(warmth + rng.normal(0, 6, n) > 14, "lemonade", "tea"),
        "lamp": np.where(upstairs ^ downstairs, "on", "off"),
    }
)
model = MutualIndependenceClustering().fit(survey)
print(model.summary())
plot_coassignment(model)
plt.show()

# %%
# A contingency table is its cells, with their counts as weights.
cells = survey[["season", "drink", "lamp"]].value_counts().reset_index(name="count")
counts = cells.pop("count")
print(MutualIndependenceClustering().fit(cells, sample_weight=counts).posterior_.top(2))

# %%
# One original column can stand for each group.
model.set_params(pooling="representative").set_output(transform="pandas")
print(model.fit_transform(survey).head())
