"""
The scales of a questionnaire
=============================

Four scales of six Likert items are simulated, with some items reversed, some answers missing, and
one item that belongs to two scales. People also differ in how readily they agree with anything,
so every item depends on every other.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpartmi import MutualIndependenceClustering
from skpartmi.plot import plot_dependence

rng, n_people = np.random.default_rng(0), 600
traits = {name: rng.standard_normal(n_people) for name in ("calm", "curious", "social", "tidy")}
items = {
    f"{name}_{number}": trait * rng.uniform(0.7, 1.2) * (-1 if number > 4 else 1)
    for name, trait in traits.items()
    for number in range(1, 7)
}
items["calm_or_social"] = 0.6 * (traits["calm"] + traits["social"])
agreement = 0.6 * rng.standard_normal((n_people, 1))
opinions = pd.DataFrame(items) + agreement + rng.standard_normal((n_people, len(items)))
survey = (opinions + 3).round().clip(1, 5).mask(rng.random(opinions.shape) < 0.03)

# %%
# No items are independent of the rest, so the default finds one group, and warns of it.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The most probable partition is one block")
    print(MutualIndependenceClustering(random_state=0).fit(survey).n_blocks_)

# %%
# The factor likelihood sets the readiness to agree aside, as a factor common to all items.
model = MutualIndependenceClustering(likelihood="factor", random_state=0).fit(survey)
print(model.summary())
plot_dependence(model)
plt.show()

# %%
# Reversed items have negative loadings. The model gives every item one scale, so the item that has
# two is placed with confidence; its runner-up is the other.
print(model.to_frame().filter(like="calm", axis=0).round(2).to_string())

# %%
# `transform` gives each person a score on each scale, which follows the trait behind it.
scores = pd.DataFrame(model.transform(survey), columns=model.get_feature_names_out())
print(pd.DataFrame({name: scores.corrwith(pd.Series(t)) for name, t in traits.items()}).round(2))
