"""
Grouped permutation importance
==============================

Permuting one of several collinear features hardly hurts a model, which reads the others instead, so
every feature seems useless. Pooling each group first gives importances that mean something.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.inspection import permutation_importance
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skpartmi import MutualIndependenceClustering

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# %%
# All 30 features are dependent, so a cap on the block size sets the resolution.
grouping = MutualIndependenceClustering(max_block_size=6, random_state=0, n_jobs=2)
pipeline = make_pipeline(grouping, RandomForestClassifier(random_state=0))
pipeline.set_output(transform="pandas").fit(X_train, y_train)
plain = RandomForestClassifier(random_state=0).fit(X_train, y_train)
print(grouping.summary())
print(f"Accuracy with {X.shape[1]} features: {plain.score(X_test, y_test):.3f}")
print(f"Accuracy with {grouping.n_blocks_} groups: {pipeline.score(X_test, y_test):.3f}")

# %%
# Permuting a pooled feature permutes its whole group.
_, axes = plt.subplots(2, figsize=(8, 5), sharex=True, layout="constrained")
cases = {"Features": (plain, X_test), "Groups": (pipeline[-1], grouping.transform(X_test))}
for ax, (title, (forest, features)) in zip(axes, cases.items(), strict=True):
    loss = permutation_importance(forest, features, y_test, random_state=0).importances_mean
    largest = loss.argsort()[-6:]
    ax.barh(features.columns[largest], loss[largest])
    ax.set_title(title)
axes[1].set_xlabel("Accuracy lost when permuted")
plt.show()
