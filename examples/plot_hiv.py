"""
The HIV study
=============

Six blood measures on 107 children, known only by their covariance matrix. Six columns have 203
partitions, so the posterior is exact.
"""

import matplotlib.pyplot as plt

from skpartmi import MutualIndependenceClustering
from skpartmi.datasets import load_hiv
from skpartmi.plot import plot_coassignment, plot_top_partitions

hiv = load_hiv(as_frame=True)

# %%
# The paper's table: the four best partitions under its three criteria and its uniform prior.
fits = {}
for criterion in ["bayes_optim", "bayes_corr", "bic"]:
    model = MutualIndependenceClustering(criterion=criterion, prior="uniform", mean=0)
    fits[criterion] = model.fit_covariance(hiv.covariance, hiv.n_samples)
    top = [f"{partition.to_notation()} {p:.3g}" for partition, p in model.posterior_.top(4)]
    print(f"{criterion:12}", "   ".join(top))

# %%
# Any question about the partition has a probability.
model = fits["bayes_optim"]
posterior = model.posterior_
print(f"Platelets stand alone:        {model.relevance(['platelets']):.3f}")
print(f"Lymphocytes share a block:    {posterior.together(['lymph_b', 'lymph_t4', 't4_t8']):.3f}")
print(f"IgG and IgA are independent:  {posterior.independent(['igg'], ['iga']):.2e}")

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
plot_coassignment(model, ax=left)
plot_top_partitions(model, 5, ax=right)
plt.show()

# %%
# The defaults learn their priors. With only 107 children the choice matters: they are less sure
# that platelets stand alone.
print(MutualIndependenceClustering().fit_covariance(hiv.covariance, hiv.n_samples).summary())
