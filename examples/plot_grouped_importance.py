"""
Grouped permutation importance
==============================

Permuting one of several collinear features hardly hurts a model, which reads the others instead, so
every feature seems useless. Permuting each group's features together gives importances that mean
something, for the same fitted model.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from skpartmi import MutualIndependenceClustering
from skpartmi.inspection import grouped_permutation_importance
from skpartmi.plot import plot_dependence

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
forest = RandomForestClassifier(random_state=0).fit(X_train, y_train)
print(f"Accuracy: {forest.score(X_test, y_test):.3f}")

# %%
# All 30 features are dependent, so ask for six groups of those that go together.
grouping = MutualIndependenceClustering(likelihood="factor", n_blocks=6, random_state=0)
grouping.fit(X_train)
print(grouping.summary())
plot_dependence(grouping)

# %%
# No single feature matters much, but one group does.
_, axes = plt.subplots(2, figsize=(8, 5), sharex=True, layout="constrained")
cases = {"Features": {name: [name] for name in X}, "Groups": grouping}
for ax, (title, groups) in zip(axes, cases.items(), strict=True):
    found = grouped_permutation_importance(forest, X_test, y_test, groups, random_state=0)
    largest = found.importances_mean.argsort()[-6:]
    names = [found.group_names[k] for k in largest]
    ax.barh(names, found.importances_mean[largest], xerr=found.importances_std[largest])
    ax.set_title(title)
axes[1].set_xlabel("Accuracy lost when permuted")
plt.show()
