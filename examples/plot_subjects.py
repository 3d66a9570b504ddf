"""
From a list of runs to networks
===============================

Sixteen simulated subjects have a scan each of 24 regions, in four networks that correlate. Each
subject has its own signal levels, time points are autocorrelated, and head motion leaks into every
region. In the eight patients, one region has moved to another network.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skpartmi import MutualIndependenceClustering
from skpartmi.inspection import compare
from skpartmi.plot import plot_coassignment, plot_dependence

rng = np.random.default_rng(0)
networks = {"visual": 6, "motor": 5, "default": 7, "attention": 6}
regions = [f"{name} {k}" for name, size in networks.items() for k in range(1, size + 1)]


def scan(is_patient):
    n_volumes = rng.integers(120, 180)
    network_of = np.repeat(range(4), [*networks.values()])
    network_of[-1] = 2 if is_patient else 3
    signals = rng.standard_normal((n_volumes, 4)) + 0.6 * rng.standard_normal((n_volumes, 1))
    activity = signals[:, network_of] * rng.uniform(0.5, 1.1, 24)
    activity = lfilter([1], [1, -0.5], activity + rng.standard_normal(activity.shape), axis=0)
    motion = rng.standard_normal(n_volumes)
    activity += np.outer(motion, rng.uniform(0.4, 1.2, 24)) + rng.normal(100, 3, 24)
    return pd.DataFrame(activity, columns=regions).assign(motion=motion)


diagnosis = ["control"] * 8 + ["patient"] * 8
runs = [scan(name == "patient") for name in diagnosis]

# %%
# Pass the runs as a list, so that each keeps its own levels. ``effective_n_samples="auto"`` allows
# for the autocorrelation, and ``given`` removes motion. Probabilities come from resampling the
# subjects, so they speak of new subjects.
model = MutualIndependenceClustering(
    likelihood="factor", given=["motion"], effective_n_samples="auto", random_state=0
)
print(model.fit(runs).summary())
_, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
plot_dependence(model, ax=left)
plot_coassignment(model, ax=right)
plt.show()

# %%
# ``transform`` gives each network's time course in a run.
courses = model.set_output(transform="pandas").transform([runs[0]])
courses.plot(subplots=True, figsize=(8, 4.5), xlabel="Volume")
plt.show()

# %%
# One region is in doubt. Do patients and controls differ? Whole subjects are shuffled to find out.
found = compare(model, runs, diagnosis, n_permutations=199)
print(found.pvalue)
print(found.columns.nlargest(2, "change").round(3).T)
