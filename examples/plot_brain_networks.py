"""
Brain networks in resting-state fMRI
====================================

The nitime package ships a scan of 28 brain regions at 250 time points, recorded by Beth Mormino.
Successive time points are far from independent, and counting them as if they were overstates the
evidence.
"""

import warnings
from importlib.metadata import distribution

import matplotlib.pyplot as plt
import pandas as pd

from skpartmi import MutualIndependenceClustering
from skpartmi.plot import plot_coassignment, plot_levels, plot_n_blocks, plot_top_partitions

path = distribution("nitime").locate_file("nitime/data/fmri_timeseries.csv")
scan = pd.read_csv(path).drop(columns=["WM", "Vent", "Brain"])  # Nuisance signals.

model = MutualIndependenceClustering(effective_n_samples="auto", random_state=0, n_jobs=2)
warnings.filterwarnings("ignore", "The most probable partition is one block")
print(model.fit(scan).summary())

# %%
# No region is independent of the rest. Networks are the regions that go together, which is the
# factor likelihood's question.
print(model.set_params(likelihood="factor").fit(scan).summary())

# %%
# Names begin with L or R for the hemisphere. Mirror regions tend to share a network, and paler
# cells show where membership is in doubt.
plot_coassignment(model)
plt.show()

# %%
# Resamples of the scan differ in a few regions.
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), width_ratios=[2, 1], layout="constrained")
plot_top_partitions(model, ax=left)
plot_n_blocks(model, ax=right)
plt.show()

# %%
# Networks split into smaller ones, down to pairs of mirror regions.
plot_levels(model)
plt.show()
