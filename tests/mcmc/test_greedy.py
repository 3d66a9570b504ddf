import pickle

import brute
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import ProductPartition, plot
from skpartmi.datasets import make_independent_blocks

SETTINGS = [
    {},
    {"likelihood": "gaussian", "prior": "uniform"},
    {"likelihood": "copula", "prior": "uniform_n_blocks"},
    {"likelihood": "multinomial", "n_bins": 2},
    {"likelihood": "mixed", "max_block_size": 2},
    {"likelihood": "student"},
    {"likelihood": "gaussian", "n_blocks": 3},
    {"likelihood": "gaussian", "n_blocks": 4, "max_block_size": 3},
    {"must_link": [[0, 11]], "cannot_link": [[0, 1], [4, 5]]},
    {"prior": ProductPartition([0, 1, 0, 1])},
]


@pytest.mark.parametrize("params", SETTINGS, ids=str)
def test_the_search_finds_the_most_probable_partition(params):
    odds = []
    for seed in range(4):
        table = brute.weak(np.arange(12) // 4, seed, 60)
        exact = Model(sampler="exact", **params).fit(table).posterior_
        found = Model(sampler="greedy", random_state=0, **params).fit(table).map_partition_
        odds.append(exact.probability(found) / exact.top(1)[0][1])
    assert np.median(odds) == pytest.approx(1)
    assert min(odds) > 0.5


@pytest.mark.parametrize(("width", "params"), [(300, {"n_blocks": 15}), (5200, {})])
def test_it_takes_wide_tables(width, params):
    labels = np.arange(width) // 20
    table = make_independent_blocks(300, labels, correlation=0.5, random_state=0)[0]
    model = Model(likelihood="gaussian", sampler="greedy", random_state=0, **params).fit(table)
    assert adjusted_rand_score(labels, model.labels_) > 0.99
    assert len(model.explain(0, 1)) == 1


def test_what_needs_probabilities_names_the_sampler_that_gives_them(frame):
    model = Model().fit(frame)
    score = model.score(frame)
    model = pickle.loads(pickle.dumps(model.set_params(sampler="greedy").fit(frame)))
    assert not hasattr(model, "posterior_")
    for call in (
        lambda: model.posterior_,
        lambda: model.relevance(["w"]),
        lambda: plot.plot_coassignment(model),
        lambda: plot.plot_n_blocks(model),
    ):
        with pytest.raises(ValueError, match="sampler='auto'"):
            call()
    assert (model.sampler_, model.converged_) == ("greedy", True)
    assert np.isnan(model.diagnostics_["coassignment_error"])
    assert model.score(frame) == pytest.approx(score, rel=1e-3)
    assert "quick search" in model.summary()
    assert "relevance" not in model.summary().lower()
    assert model.to_frame().probability.isna().all()
    assert model.to_frame().runner_up.notna().all()
