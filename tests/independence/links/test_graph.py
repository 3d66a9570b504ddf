import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import ProductPartition
from skpartmi._data import Schema, Table
from skpartmi._grouping._links import Links, Source
from skpartmi._independence._links import LinkGraph
from skpartmi._independence._links._graph import View
from skpartmi._independence._links._scan import Side, scan
from skpartmi._independence._links._vectors import ColumnVectors, RowFeatures
from skpartmi._prepared._sample import Sample
from skpartmi._statistics import correlation_evidence
from skpartmi.datasets import make_independent_blocks
from skpartmi.likelihoods._base import LinearView

SAMPLERS = ["exact", "mcmc", "islands", "greedy"]


def as_table(values):
    return Table(Schema(None, [None] * values.shape[1]), values)


def chain_and_noise(rng):
    chain = lfilter([1], [1, -0.7], rng.standard_normal((150, 60)), axis=1)
    return np.c_[chain, rng.standard_normal((150, 2))]


@pytest.mark.parametrize("form", ["dense", "sparse", "matrix", "strata"])
def test_tiles_find_every_strong_correlation(monkeypatch, rng, form):
    monkeypatch.setattr("skpartmi._independence._links._scan._SIDE", 16)
    values = make_independent_blocks(200, np.arange(50) // 10, correlation=0.3, random_state=0)[0]
    values *= rng.random(values.shape) < 0.7
    parts = np.split(values, 2 if form == "strata" else 1)
    evidence = sum(correlation_evidence(np.corrcoef(part.T), len(part) - 1) for part in parts)
    if form == "matrix":
        strata = [ColumnVectors.of_view(LinearView(np.corrcoef(values.T), np.arange(50), 199))]
    else:
        pack = sparse.csc_array if form == "sparse" else np.asarray
        strata = [
            RowFeatures.of(Sample(as_table(pack(part))), ranks=False).vectors for part in parts
        ]
    side = Side(strata, np.arange(50))
    links = Links.join(links for links, _ in scan(side, side, 1.0))
    expected = np.argwhere(np.tril(evidence > 1, -1))
    assert sorted(np.c_[links.first, links.second].tolist()) == expected.tolist()
    np.testing.assert_allclose(links.evidence, evidence[links.first, links.second], atol=1e-3)


@given(st.integers(0, 10**6))
def test_pruning_keeps_what_plain_links_connect(seed):
    rng = np.random.default_rng(seed)
    cliques = np.arange(60) // 10
    first, second = np.nonzero(np.tril(cliques == cliques[:, None], -1))
    strong = Links.of(first, second, rng.uniform(50, 60, len(first)), is_plain=True)
    bridges = Links.of(*rng.integers(60, size=(2, 4)), np.full(4, 20), is_plain=True)
    links = Links.join([strong, bridges])
    pruned = links.pruned(60)
    apart = np.arange(60)
    assert len(pruned) < len(links)
    assert adjusted_rand_score(pruned.connect(apart), links.connect(apart)) == 1


def test_a_matrix_and_its_rows_give_one_graph(rng):
    values = chain_and_noise(rng)
    view = LinearView(np.corrcoef(values.T), np.arange(62), 149)
    strata = (
        ColumnVectors.of_view(view),
        RowFeatures.of(Sample(as_table(values)), ranks=False).vectors,
    )
    for scores in strata:
        graph = LinkGraph(View([scores]))
        assert graph.components.tolist() == [0] * 60 + [1, 2]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_sees_rings_and_parity(rng, sampler):
    angle = rng.uniform(0, 2 * np.pi, 500)
    a, b = rng.integers(2, size=(2, 500))
    table = np.c_[np.cos(angle), np.sin(angle), rng.standard_normal(500), a, b, a ^ b]
    assert Model(sampler=sampler, random_state=0).fit(table).labels_.tolist() == [0, 0, 1, 2, 2, 2]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "params",
    [{"cannot_link": [(60, 61)]}, {"cannot_link": [(0, 61)]}, {"max_block_size": 60}],
    ids=str,
)
def test_a_constraint_that_holds_cuts_nothing(rng, sampler, params):
    model = Model(sampler=sampler, random_state=0, **params).fit(chain_and_noise(rng))
    assert model.labels_.tolist() == [0] * 60 + [1, 2]


@pytest.mark.parametrize(
    "params", [{"n_blocks": 3}, {"prior": ProductPartition(np.ones(60))}], ids=["count", "prior"]
)
def test_a_count_or_a_prior_that_holds_cuts_nothing(rng, params):
    assert Model(**params).fit(chain_and_noise(rng)).labels_.tolist() == [0] * 60 + [1, 2]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.filterwarnings("error")
def test_rivals_in_one_chain_cut_it_once(rng, sampler):
    model = Model(sampler=sampler, cannot_link=[(10, 40)], random_state=0)
    labels = model.fit(chain_and_noise(rng)).labels_
    assert labels[10] != labels[40]
    assert len(set(labels[:60])) == 2


def test_fusing_gives_way_where_it_would_leave_no_partition():
    table = make_independent_blocks(500, np.arange(6) // 2, correlation=0.8, random_state=0)[0]
    model = Model(n_blocks=2, max_block_size=3).fit(table)
    assert np.bincount(model.labels_).tolist() == [3, 3]


@pytest.mark.parametrize("likelihood", ["auto", "gaussian", "multinomial", "student"])
def test_a_chain_explains_why_two_columns_are_together(rng, likelihood):
    a, c, other, noise, age = rng.standard_normal((5, 1500))
    frame = pd.DataFrame({"sex": age > 0, "a": a, "c": c, "bridge": a + c + noise, "other": other})
    model = pickle.loads(pickle.dumps(Model(likelihood=likelihood, given="sex").fit(frame)))
    steps = model.explain("c", 1)
    assert steps[["source", "target"]].to_numpy().tolist() == [["c", "bridge"], ["bridge", "a"]]
    assert (steps.evidence > 10).all()
    assert steps.correlation.between(0.4, 0.65).all()
    assert model.explain("a", "other").empty
    assert model.explain("a", "a").empty
    with pytest.raises(ValueError, match="column 'sex'"):
        model.explain("a", "sex")


def test_a_direct_link_is_one_step_however_many_are_stronger():
    table = make_independent_blocks(500, np.zeros(30, int), correlation=0.5, random_state=0)[0]
    model = Model().fit(table)
    assert {len(model.explain(0, other)) for other in range(1, 30)} == {1}


def test_a_link_that_no_correlation_shows_is_named(rng):
    bits = rng.random((400, 20)) < 0.5
    bits[:, 0] = bits[:, 1] ^ bits[:, 2]
    model = Model(random_state=0).fit(bits)
    assert set(model.explain(1, 2).shown_by) == {"parity"}
    assert Source.PARITY in model._result.inner_links.source
