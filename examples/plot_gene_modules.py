"""
From an expression matrix to modules and their scores
=====================================================

Counts of 600 genes are simulated in 120 samples, sequenced to different depths. Six modules of
genes rise and fall together, two of them in opposite directions under a treatment. The other 300
genes follow no module.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpartmi import MutualIndependenceClustering
from skpartmi.likelihoods import Factor
from skpartmi.plot import plot_dependence

rng = np.random.default_rng(0)
sizes = {"induced": 80, "repressed": 60, "ribosome": 60, "cycle": 45, "stress": 35, "iron": 20}
planted = np.repeat([*sizes, "none"], [*sizes.values(), 300])
is_treated = np.arange(120) % 2 == 1
activity = pd.DataFrame(rng.standard_normal((120, 6)), columns=[*sizes]).assign(none=0.0)
activity[["induced", "repressed"]] += np.outer(is_treated - 0.5, [2, -2])
depth = rng.lognormal(0, 0.5, (120, 1))
log_rates = activity[planted].to_numpy() * rng.uniform(0.3, 0.7, 600) + rng.normal(4, 0.7, 600)
counts = rng.poisson(depth * np.exp(log_rates + rng.normal(0, 0.4, (120, 600))))
expression = pd.DataFrame(np.log1p(counts)).add_prefix("gene")
expression["log_depth"] = np.log(depth)

# %%
# Samples are rows and genes are columns. Depth raises every gene, so it is ``given``. With
# ``signed=True`` the genes of a module rise together, and ``min_block_size`` leaves out those that
# have too few partners. An AnnData goes in the same way, with ``given`` naming a column of ``obs``.
model = MutualIndependenceClustering(
    likelihood=Factor(signed=True), given=["log_depth"], min_block_size=10, random_state=0
)
scores = model.set_output(transform="pandas").fit_transform(expression)
print(model.to_frame(by="group").round(2))
print(pd.crosstab(planted, model.labels_[:600], rownames=["planted"], colnames=["found"]))
plot_dependence(model)
plt.show()

# %%
# A module's hub genes are those that follow its score most closely.
genes = model.to_frame().sort_values("loading", ascending=False)
print(genes.groupby("group").head(1).round(2).to_string())

# %%
# Each sample has a score on each module, as WGCNA's eigengenes are, to relate to its traits.
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
scores.corrwith(pd.Series(is_treated)).plot.barh(ax=ax, xlabel="Correlation with the treatment")
plt.show()
