"""An AnnData gives what a frame of its matrix and its covariates does, less those columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.decomposition import PCA

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._tables import (
    as_table,
    column_labels,
    matrix_of,
    row_index,
    shuffle_columns,
    square_frame,
    take_rows,
    with_columns,
)
from skpartmi.inspection import stability


class StandIn:
    """As much of an AnnData as is read."""

    def __init__(self, X, obs, var):
        self.X, self.obs, self.var = X, obs, var
        self.shape = len(obs), len(var)

    @property
    def var_names(self):
        return self.var.index

    def __getitem__(self, rows):
        return StandIn(self.X[rows], self.obs.iloc[rows], self.var)


@pytest.fixture(params=["stand-in", "anndata"])
def annotated(request):
    return StandIn if request.param == "stand-in" else pytest.importorskip("anndata").AnnData


@pytest.fixture
def obs(frame, rng):
    columns = {
        "seen": pd.Timestamp("2024-01-01"),
        "depth": rng.standard_normal(len(frame)),
        "batch": pd.Categorical(rng.choice(["a", "b", "c"], len(frame))),
    }
    return pd.DataFrame(columns).rename(index="cell{}".format)


@pytest.fixture
def genes(frame, obs):
    return frame.set_axis(obs.index).add(obs.depth + 2 * obs.batch.cat.codes, axis=0)


def wrap(annotated, genes, obs, form=np.array):
    return annotated(form(genes.to_numpy()), obs, pd.DataFrame(index=genes.columns))


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"given": ["batch", "depth"]},
        {"given": ["depth", "w"], "strata": "batch"},
        {"given": ["depth", "batch"], "likelihood": "factor"},
        {"given": ["depth", "batch"], "pooling": PCA(1)},
        {"given": ["depth", "batch"], "pooling": "representative"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:inverse_transform", "error:X does not have valid feature")
def test_results_are_those_of_a_frame(annotated, genes, obs, form, params):
    data = wrap(annotated, genes, obs, form)
    whole = genes.join(obs[["depth", "batch"]]) if params else genes
    expected = Model(random_state=0, **params).fit(whole)
    model = pickle.loads(pickle.dumps(Model(random_state=0, **params).fit(data)))
    assert model.labels_.tolist() == expected.labels_[:6].tolist()
    assert model.groups_ == expected.groups_
    assert model.feature_names_in_.tolist() == list(genes)
    assert model.n_features_in_ == len(model.map_partition_.to_labels()) == 6
    assert model.linkage().shape == (5, 4)
    assert model.summary().startswith(f"{model.n_blocks_} group")
    pd.testing.assert_frame_equal(model.to_frame(), expected.to_frame()[:6], atol=1e-6)
    np.testing.assert_allclose(
        model.posterior_.coassignment(), expected.posterior_.coassignment()[:6, :6], atol=1e-6
    )
    assert model.score(data) == pytest.approx(expected.score(whole))
    pooled = model.set_output(transform="pandas").transform(data[np.arange(5, 50)])
    assert pooled.index.equals(obs.index[5:50])
    np.testing.assert_allclose(pooled, expected.transform(whole[5:50]), atol=1e-6)
    assert model.inverse_transform(pooled).shape == (45, 6)
    assert model.inverse_transform(pooled).dtype == float


def test_the_other_queries_speak_of_the_genes_alone(annotated, genes, obs):
    data = wrap(annotated, genes, obs, sparse.csr_matrix)
    model = Model(given=["depth", "batch"], pooling="representative").fit(data)
    assert model.get_support().shape == (6,)
    assert len(model.get_feature_names_out(genes.columns)) == 3
    assert model.explain("u1", "u2").source[0] == "u1"
    shares = stability(model, data, n_resamples=2, random_state=0)
    assert shares.loc["u1"].tolist() == [1, 0, 0, 1, 0, 1]
    restored = model.inverse_transform(model.transform(data), obs[["depth", "batch"]])
    np.testing.assert_allclose(restored[:, 2], genes.w, atol=1e-9)


def test_mistakes_are_named(annotated, genes, obs):
    data = wrap(annotated, genes, obs)
    with pytest.raises(ValueError, match=r"'dept'.*\['seen', 'depth', 'batch'\]"):
        Model(given="dept").fit(data)
    with pytest.raises(ValueError, match="'w' is in both"):
        Model(given="w").fit(wrap(annotated, genes, obs.assign(w=1.0)))
    with pytest.raises(TypeError, match="dates or durations in column 'seen'"):
        Model(given="seen").fit(data)
    with pytest.raises(ValueError, match=r"anndata\.concat"):
        Model().fit([data, data])
    model = Model(given="depth").fit(data)
    with pytest.raises(ValueError, match=r"\['depth'\] in its \.obs"):
        model.transform(genes)
    with pytest.raises(ValueError, match="same order"):
        model.transform(wrap(annotated, genes.iloc[:, ::-1], obs))


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_parts_and_changed_copies_keep_the_annotations(annotated, genes, obs, form):
    data, rows = wrap(annotated, genes, obs, form), np.arange(len(genes))[::-1]
    table, first = as_table(data), np.array([0])
    for made, expected in [
        (take_rows(table, rows), genes.iloc[rows]),
        (shuffle_columns(table, first, rows), genes.assign(u1=genes.u1.to_numpy()[rows])),
        (with_columns(table, first, np.ones((len(rows), 1))), genes.assign(u1=1.0)),
    ]:
        assert column_labels(made) == list(genes)
        assert made.obs.depth.equals(obs.depth[expected.index])
        assert row_index(made).equals(expected.index)
        np.testing.assert_array_equal(sparse.csr_array(matrix_of(made)).toarray(), expected)
    assert square_frame(np.eye(6), data).index.tolist() == list(genes)
    np.testing.assert_array_equal(sparse.csr_array(data.X).toarray(), genes)


def test_one_that_is_not_in_memory_is_told_so(genes, obs, tmp_path):
    anndata = pytest.importorskip("anndata")
    wrap(anndata.AnnData, genes, obs.drop(columns="seen")).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for data in backed, backed[:100], StandIn(backed.X, obs, backed.var):
        with pytest.raises(ValueError, match=r"to_memory\(\)"):
            Model().fit(data)
    assert Model().fit(backed.to_memory()).n_features_in_ == 6
