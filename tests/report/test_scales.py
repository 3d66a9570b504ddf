import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.likelihoods import Factor

LOADINGS = np.tile([0.8, -0.7, 0.6, 0.7], 3)
BETWEEN = np.array([[1, 0.4, -0.3], [0.4, 1, 0], [-0.3, 0, 1]])


def survey(n_rows=3000):
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), BETWEEN, n_rows).repeat(4, axis=1)
    values = traits * LOADINGS + rng.standard_normal((n_rows, 12)) * np.sqrt(1 - LOADINGS**2)
    return pd.DataFrame(values * rng.uniform(1, 3, 12) + 5).add_prefix("q")


def quick(**params):
    return Model(**{"likelihood": "factor", "sampler": "greedy"} | params)


def alphas(X):
    covariance = (X * np.sign(LOADINGS)).cov().to_numpy()
    blocks = [covariance[k : k + 4, k : k + 4] for k in (0, 4, 8)]
    return [4 / 3 * (1 - block.trace() / block.sum()) for block in blocks]


@pytest.mark.parametrize("pooling", ["auto", "mean", "representative", "supervised", PCA(1)])
def test_alpha_and_omega_whatever_the_pooling(pooling):
    X = survey()
    model = pickle.loads(pickle.dumps(quick(pooling=pooling).fit(X, X.q0 + X.q1)))
    table = model.to_frame(by="group")
    assert list(table.index) == list(model.groups_)
    assert list(table) == ["size", "alpha", "omega"]
    np.testing.assert_allclose(table.alpha, alphas(X), atol=1e-5)
    np.testing.assert_allclose(table.omega, 2.8**2 / (2.8**2 + 4 - 1.98), atol=0.02)


@pytest.mark.parametrize("shape", [(3000, 12), (3000, 3)], ids=["cells", "whole scales"])
def test_gaps_do_not_lower_alpha(shape):
    X = survey()
    gaps = (np.random.default_rng(1).random(shape) < 0.3).repeat(12 // shape[1], axis=1)
    found = quick().fit(X.mask(gaps)).to_frame("group").alpha
    np.testing.assert_allclose(found, alphas(X.mask(gaps)), atol=0.01)


def test_alpha_from_weights_matrices_covariates_and_worded_answers():
    X = survey()
    counts = np.arange(len(X)) % 3
    age = np.random.default_rng(2).standard_normal(len(X))
    is_high = X > 5
    for model, plain in [
        (quick().fit(X, sample_weight=counts), X.loc[X.index.repeat(counts)]),
        (quick().fit_covariance(X.cov(), len(X)), X),
        (quick().fit(X * 1e200), X),
        (quick(given="age").fit(X.add(3 * age, axis=0).assign(age=age)), X),
        (quick().fit(is_high.map({True: "yes", False: "no"}.get)), is_high * 1.0),
    ]:
        np.testing.assert_allclose(model.to_frame("group").alpha, alphas(plain), atol=0.002)


def test_groups_without_a_sum_have_no_reliability(frame):
    words = pd.qcut(frame.v1, 3, labels=list("bac")).astype(str)
    model = Model().fit(frame.assign(v1=words, flat=1.0))
    table = model.to_frame("group")
    for name in "alpha", "omega":
        assert list(table.index[table[name].notna()]) == ["u1+u2+u3"]
    assert list(table.relevance) == [*map(model.relevance, model.groups_.values())]
    assert np.isnan(model.factor_correlations_[-1]).all()
    with pytest.raises(ValueError, match="'column' or 'group'"):
        model.to_frame("groups")


@pytest.mark.filterwarnings("ignore:Pooling 12")
@pytest.mark.parametrize(
    "params", [{}, {"pooling": "representative"}, {"likelihood": "gaussian", "n_blocks": 3}]
)
def test_factor_correlations_are_unattenuated_and_signed_as_the_features(params):
    X = survey() * np.repeat([1, -1, 1], 4) * np.tile([1, 1, -1, -1], 3)
    model = quick(**params).fit(X)
    found = model.factor_correlations_
    np.testing.assert_allclose(abs(found), abs(BETWEEN), atol=0.05)
    scores = np.corrcoef(np.asarray(model.transform(X)).T)
    np.testing.assert_array_equal(np.sign(found[0]), np.sign(scores[0]))


def fitted_in_semopy(text, X):
    semopy = pytest.importorskip("semopy")
    model = semopy.Model(text)
    model.fit(X)
    return model.inspect(std_est=True), semopy.calc_stats(model).iloc[0]


ODD = ["a b", "a_b", "a+b", "f0", "1st", "x # y", "z\nf9 =~ a_b", "NA", "0*é", "u;v", "", "a.b"]


@pytest.mark.parametrize("names", [ODD, [*range(12, 0, -1)], [*range(12)]])
def test_semopy_fits_the_same_model_whatever_the_names(names):
    X = survey().set_axis(names, axis=1)
    model = quick().fit(X)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        text = model.to_lavaan()
    assert len(heard) == (names[0] != 0)
    assert text.count("=~") == 3
    renamed = model.to_lavaan(return_names=True)[1]
    assert names != ODD or [renamed[k] for k in (1, 3, 11)] == ["a_b", "f0", "a.b"]
    estimates, statistics = fitted_in_semopy(text, X.set_axis(renamed, axis=1))
    loadings = estimates[estimates.op == "~"].set_index("lval").loc[renamed]
    np.testing.assert_array_equal(pd.factorize(loadings.rval)[0], model.labels_)
    np.testing.assert_allclose(loadings["Est. Std"].astype(float), LOADINGS, atol=0.04)
    assert statistics.DoF == 51


def test_lone_columns_covariates_and_common_factors_are_in_the_model():
    rng = np.random.default_rng(3)
    market, age, lone = rng.standard_normal((3, 3000))
    X = survey() + np.outer(market, rng.uniform(1, 2, 12)) + age[:, None]
    X = X.assign(lone=lone, age=age)
    scales = np.arange(12).reshape(3, 4).tolist()
    text = (
        quick(likelihood=Factor(n_common=1), given="age", must_link=scales, n_blocks=4)
        .fit(X)
        .to_lavaan()
    )
    assert {"f3 =~ lone", "lone ~~ 0*lone", "common1 ~~ 0*f2", "q5 ~ age"} < {*text.splitlines()}
    assert fitted_in_semopy(text, X)[1].RMSEA < 0.02


def test_what_the_syntax_cannot_hold_is_announced():
    X = survey()
    X = X.assign(q0=pd.qcut(X.q0, 3, labels=list("bac")).astype(str), site=X.index % 2)
    with pytest.warns(UserWarning, match="'q0'|strata") as heard:
        text = quick(strata="site").fit(X).to_lavaan()
    assert len(heard) == 2
    assert not any("q0" in line for line in text.splitlines() if "=~" in line)
