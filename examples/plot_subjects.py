"""
Several subjects, and a confound
================================

Twelve simulated subjects share three networks of regions. Each has its own signal levels and its
own correlations within the networks, and head motion leaks into every region.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, GroupKFold

from skpartmi import MutualIndependenceClustering
from skpartmi.datasets import make_independent_blocks
from skpartmi.plot import plot_dependence

warnings.filterwarnings("ignore", "The most probable partition is one block")
networks = {"visual": 5, "motor": 4, "default": 6}
regions = [f"{name} {k}" for name, size in networks.items() for k in range(1, size + 1)]
labels, rng = np.repeat(range(3), [*networks.values()]), np.random.default_rng(0)


def scan(subject):
    n_volumes = rng.integers(60, 120)
    signal, _ = make_independent_blocks(n_volumes, labels, correlation=0.4, random_state=rng)
    motion = rng.standard_normal(n_volumes)
    signal += np.outer(motion, rng.uniform(0.4, 1.2, 15)) + rng.normal(100, 3, 15)
    return pd.DataFrame(signal, columns=regions).assign(motion=motion, subject=f"s{subject:02}")


study = pd.concat(map(scan, range(12)), ignore_index=True)

# %%
# Stacked as one table, the subjects' levels join every region to every other. Strata remove that,
# but motion still joins them. Given motion too, the networks appear.
fits = {
    "Stacked": MutualIndependenceClustering().fit(study[regions]),
    "By subject": MutualIndependenceClustering(strata="subject").fit(study.drop(columns="motion")),
    "And given motion": MutualIndependenceClustering(strata="subject", given=["motion"]).fit(study),
}
_, axes = plt.subplots(1, 3, figsize=(15, 4.6), layout="constrained")
for ax, (title, model) in zip(axes, fits.items(), strict=True):
    plot_dependence(model, ax=ax).set_title(f"{title}: {model.n_blocks_} group(s)")
plt.show()
print(model.summary())

# %%
# A list of runs is the same as a column of strata.
runs = [run.drop(columns="subject") for _, run in study.groupby("subject")]
print(MutualIndependenceClustering(given=["motion"]).fit(runs).map_partition_)

# %%
# ``score`` takes subjects that ``fit`` never saw, so settings can be chosen on held-out subjects.
search = GridSearchCV(model, {"max_block_size": [2, 4, 6]}, cv=GroupKFold(3))
search.fit(study, groups=study["subject"])
print(search.cv_results_["mean_test_score"].round(2), search.best_params_)
