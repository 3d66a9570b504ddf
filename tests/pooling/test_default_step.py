"""The estimator with no arguments: finer groups within the independent blocks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import zscore

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._pooling import _finer

FINEST = ["abcd", "efgh", "ijklm", "n"]


def survey(n_rows=1200):
    """Two scales that correlate, one that is independent of them, and a lone column."""
    rng = np.random.default_rng(0)
    traits = rng.standard_normal((n_rows, 4))
    traits[:, 1] = 0.5 * traits[:, 0] + 0.87 * traits[:, 1]
    values = traits.repeat([4, 4, 5, 1], axis=1) + 0.8 * rng.standard_normal((n_rows, 14))
    return pd.DataFrame(values, columns=[*"abcdefghijklmn"])


def pooled_groups(model):
    letters = (
        [k if isinstance(k, str) else chr(97 + k) for k in g]
        for g in model.feature_groups_.values()
    )
    return [*map("".join, letters)]


def with_covariate(X, role):
    site = np.arange(len(X)) % 2
    return Model(**{role: "site"}).fit(X.add(3 * site, axis=0).assign(site=site)[["site", *X]])


FITS = {
    "rows": lambda X: Model().fit(X),
    "matrix": lambda X: Model().fit_covariance(X.cov(), len(X)),
    "matrices": lambda X: Model().fit_covariance([X[:600].cov(), X[600:].cov()], 600),
    "runs": lambda X: Model().fit([X[:600], X[600:] + 3]),
    "given": lambda X: with_covariate(X, "given"),
    "strata": lambda X: with_covariate(X, "strata"),
    "sparse": lambda X: Model().fit(sparse.csr_array(X.clip(lower=0))),
    "words": lambda X: Model().fit(X.assign(a=pd.qcut(X.a, 3, [*"qpr"]).astype(str))),
}


@pytest.mark.parametrize("form", FITS)
def test_features_are_the_finest_groups_within_the_blocks(form):
    model = FITS[form](survey())
    assert [*map(len, model.groups_.values())] == [8, 5, 1]
    assert pooled_groups(model) == FINEST
    assert [*model.feature_groups_] == [*model.get_feature_names_out()]
    assert len(model.explained_variance_ratio_) == 4
    assert model.to_frame("group")["size"].tolist() == [8, 5, 1]
    assert pooled_groups(pickle.loads(pickle.dumps(model))) == FINEST


@pytest.mark.parametrize("params", [{"pooling": "pca"}, {"n_blocks": 3}, {"max_block_size": 8}])
def test_a_stated_pooling_or_grain_gives_a_feature_for_each_block(params):
    model = Model(**params).fit(survey())
    assert model.feature_groups_ == model.groups_


def test_linked_columns_stay_in_one_feature():
    model = Model(must_link=[["a", "e"], ["f", "e"]]).fit(survey())
    assert pooled_groups(model)[:2] == ["abcdef", "gh"]


def test_only_blocks_that_one_factor_does_not_explain_are_searched(monkeypatch):
    widths = []
    search = _finer.finest_groups
    monkeypatch.setattr(
        _finer, "finest_groups", lambda p: widths.append(p.modelled.count) or search(p)
    )
    X = survey()
    Model().fit(X)
    Model().fit(X[[*"ijklmn"]])
    assert widths == [8]


def test_a_column_that_depends_on_a_scale_without_correlating_keeps_its_own_feature():
    X = survey()[[*"ijklm"]]
    model = Model().fit(X.assign(n=abs(X.mean(axis=1)) + 0.1 * survey().n))
    assert (model.n_blocks_, pooled_groups(model)) == (1, ["ijklm", "n"])


@pytest.mark.parametrize("pooling", ["auto", "mean", "supervised"])
def test_a_feature_is_the_weighted_sum_that_the_frame_gives(pooling):
    X = survey()
    X = X.assign(b=-X.b, c=np.where(X.c > -1, "yes", "no"), n=X.n > -1)
    model = Model(pooling=pooling).set_output(transform="pandas")
    features = model.fit_transform(X, X.a + X.e)
    numbers = X.assign(c=X.c == "yes").astype(float)
    for name, rows in model.to_frame().groupby("feature"):
        part = numbers[rows.index]
        np.testing.assert_allclose(zscore(part) @ rows.weight, features[name], atol=1e-9)
        np.testing.assert_allclose(part.corrwith(features[name]), rows.loading)


def shops(n_rows=600):
    rng = np.random.default_rng(1)
    X = survey(n_rows)[[*"ijkl"]]
    X = X.assign(i=pd.qcut(X.i, 3, [*"xyz"]).astype(str), j=np.where(X.j > X.j.median(), "x", "y"))
    shelf, door = rng.permutation(n_rows) % 4, rng.permutation(n_rows) % 2
    return X.assign(shelf=np.array([*"wxyz"])[shelf], door=np.array([*"xy"])[door])


@settings(max_examples=8)
@given(st.permutations("wxyz"), st.sampled_from([{}, {"pooling": "mean"}, {"sampler": "greedy"}]))
def test_renaming_levels_changes_no_feature(names, params):
    """The levels of each column are equally common, so there are ties to break."""
    X = shops()
    renamed = X.replace(dict(zip("wxyz", names, strict=True)))
    np.testing.assert_allclose(*(Model(**params).fit_transform(Z) for Z in (X, renamed)), atol=1e-9)


@pytest.mark.parametrize("params", [{}, {"sampler": "greedy", "min_explained_variance": 0.7}])
def test_a_lone_category_keeps_all_that_it_says(params):
    X = shops()
    model = Model(**params).set_output(transform="pandas").fit(X)
    features = model.transform(X)
    levels = pd.get_dummies(X.shelf, prefix="shelf")
    np.testing.assert_allclose(features[levels.columns], levels - 0.25)
    assert model.feature_groups_["shelf_w"] == ["shelf"]
    assert len(model.explained_variance_ratio_) == features.shape[1]
    assert model.inverse_transform(features)[:, 4].tolist() == X.shelf.tolist()
    assert model.to_frame().weight.isna().tolist() == [True, False, False, False, True, False]
    assert Model(n_blocks=3).fit_transform(X).shape == (600, 3)


def test_a_scale_of_truth_values_rises_with_them():
    is_right = survey()[[*"ijklm"]] > -1
    assert (Model().fit(is_right).to_frame().loading > 0.5).all()


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_single_precision_stays(form):
    X = survey(200).to_numpy()
    model = Model()
    assert model.fit_transform(form(X.astype(np.float32))).dtype == np.float32
    assert model.transform(form(X.astype(np.float32))).dtype == np.float32
    assert model.transform(form(X)).dtype == np.float64
