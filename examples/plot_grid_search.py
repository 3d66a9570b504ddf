"""
A grid search over ν and Λ
==========================

``score`` is the posterior predictive density of held-out rows, so ``GridSearchCV`` can choose the
inverse-Wishart prior without a target. The best estimator then gives its covariance.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from skpartmi import MutualIndependenceClustering

X, cultivar = load_wine(return_X_y=True, as_frame=True)
X = X[cultivar == 1]  # Mixing cultivars would make every measure depend on every other.
folds = KFold(5, shuffle=True, random_state=0)

# %%
# ν is stated from the number of columns D, and a number for Λ multiplies the sample variances. The
# same grid therefore suits a table of any width and in any units.
grid = {"nu": ["D", "D+2", "D+7", "D+17", "D+37"], "scale_matrix": [1.0, 3.0, 10.0, 30.0]}
search = GridSearchCV(MutualIndependenceClustering(), grid, cv=folds).fit(X)
default = cross_val_score(MutualIndependenceClustering(), X, cv=folds).mean()
print(f"Best {search.best_params_}: {search.best_score_:.2f}; the default: {default:.2f}")
print(search.best_estimator_.summary())

# %%
# Good settings lie along Λ ≈ (ν − D + 1) × variances, which is what ``scale_matrix="auto"`` uses.
scores = search.cv_results_["mean_test_score"].reshape(len(grid["nu"]), -1)
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for scale, line in zip(grid["scale_matrix"], scores.T, strict=True):
    ax.plot(grid["nu"], line, "o-", label=f"Λ = {scale:g} × variances")
ax.axhline(default, color="grey", linestyle="--", label="Default")
ax.set(xlabel="ν", ylabel="Held-out log density per row")
ax.legend()

# %%
# Its ``covariance_`` is the posterior mean over partitions, which shrinks a pair more the less
# likely it is to share a block. The default shrinks towards a factor model, and needs no search.
estimates = {
    "Sample": X.cov().to_numpy(),
    "Best ν and Λ": search.best_estimator_.covariance_,
    "Default": MutualIndependenceClustering().fit(X).covariance_,
}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
for ax, (title, covariance) in zip(axes, estimates.items(), strict=True):
    image = ax.imshow(covariance / np.outer(X.std(), X.std()), vmin=-1, vmax=1, cmap="RdBu_r")
    ax.set(title=title, xticks=[], yticks=range(X.shape[1]), yticklabels=X.columns)
figure.colorbar(image, label="Covariance, in standard deviations")
plt.show()
