"""
The scales of a questionnaire
=============================

Four scales of six Likert items are simulated, with some items reversed, some answers missing, and
one item that belongs to two scales. People also differ in how readily they agree with anything,
so every item depends on every other.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpartmi import MutualIndependenceClustering
from skpartmi.inspection import check_key, compare
from skpartmi.plot import plot_dependence, plot_loadings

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
# No items are independent of the rest, so the default finds one group.
print(MutualIndependenceClustering(random_state=0).fit(survey).n_blocks_)

# %%
# The factor likelihood finds the items that measure the same thing.
model = MutualIndependenceClustering(likelihood="factor", random_state=0).fit(survey)
print(model.summary())
plot_dependence(model)
plt.show()

# %%
# A loading here is the item's correlation with its scale's score. A scale runs with most of its
# items, and the others have negative loadings. The item that has two scales is put in one, and its
# runner-up is the other.
print(model.to_frame().filter(like="calm", axis=0).round(2).to_string())
plot_loadings(model)
plt.show()

# %%
# Having settled on four scales, give each person a score on each. It follows the trait behind it.
model.set_params(n_blocks=4).set_output(transform="pandas")
scores = model.fit_transform(survey)
print(pd.DataFrame({name: scores.corrwith(pd.Series(t)) for name, t in traits.items()}).round(2))

# %%
# How reliable is each scale, and how do the traits behind them correlate?
print(model.to_frame(by="group").round(2))
print(model.factor_correlations_.round(2))

# %%
# To confirm the scales on a new sample, hand this model to lavaan or semopy.
print(model.to_lavaan())

# %%
# Does the manual's key hold? This one misplaces an item. These loadings are on the factors.
key = {item: item.split("_")[0] for item in survey} | {"tidy_2": "curious"}
print(check_key(model, survey, key).nsmallest(3, "probability").round(2))

# %%
# Are the scales the same in two countries? In the second, a translation has turned one item on
# curiosity into one on sociability.
country = np.repeat(["home", "abroad"], n_people // 2)
translated = (traits["social"] + rng.standard_normal(n_people) + 3).round().clip(1, 5)
survey["curious_1"] = survey["curious_1"].where(country == "home", translated)
found = compare(model, survey, country, n_permutations=199)
print(found.pvalue)
print(found.columns.nlargest(3, "change").round(3).to_string())
