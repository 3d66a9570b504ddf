"""What the step reports, and what it withstands, on given blocks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pooled import fit_step, planted, transform
from sklearn.decomposition import NMF, PCA
from sklearn.preprocessing import PolynomialFeatures, StandardScaler, TargetEncoder
from sklearn.utils import get_tags

from skpartmi._base._storage import _pack
from skpartmi._pooling import follow_tags

NAMED = ["auto", "pca", "mean", "representative", "supervised"]


@pytest.mark.parametrize("pooling", NAMED)
def test_the_ratios_are_what_regressions_explain(pooling):
    X, blocks = planted([0, 1, 0, -1, 1, 0, 2], 100)
    step, pooled = fit_step(np.column_stack([X, np.ones(100)]), blocks, pooling, X[:, 0] - X[:, 1])
    squares = np.corrcoef(pooled.T, X.T)[:3, 3:] ** 2
    expected = [squares[k, block].sum() / 7 for k, block in enumerate(blocks)]
    np.testing.assert_allclose(step.explained_variance_ratio(), expected)


@pytest.mark.parametrize("pooling", [*NAMED, PCA(1)])
def test_there_may_be_no_blocks(pooling):
    X, _ = planted([0, 1], 30)
    step, pooled = fit_step(X, [], pooling, X[:, 0])
    assert pooled.shape == transform(step, X).shape == (30, 0)
    assert step.names_out(["a", "b"]) == []
    assert np.isnan(step.inverse_transform(pooled)).all()


def test_the_support_is_the_representatives():
    X, blocks = planted([1, 0, 0, 1, 0], 80)
    step, kept = fit_step(X, blocks, "representative")
    np.testing.assert_array_equal(X[:, step.support(True)], kept)
    assert set(np.flatnonzero(step.support(False))) == set(step.support(True))


@pytest.mark.parametrize("n_rows", [40, 400])
@pytest.mark.parametrize("odd", ["text", "three texts", "dropout", "many dropouts"])
def test_odd_rows_do_not_take_the_component(rng, n_rows, odd):
    trait = rng.standard_normal(n_rows)
    codes = np.digitize(trait[:, None] + 0.6 * rng.standard_normal((n_rows, 8)), [-1, -0.3, 0.3, 1])
    clean = pd.DataFrame(np.array([*"dbeac"], object)[codes]).add_prefix("q")
    row = [f"Question {j}" for j in range(8)] if "text" in odd else ["a"] + [None] * 7
    copies = {"three texts": 3, "many dropouts": n_rows // 5}.get(odd, 1)
    X = pd.concat([pd.DataFrame([row] * copies, columns=clean.columns), clean])
    pooled = transform(fit_step(X, [[*range(8)]])[0], clean)[:, 0]
    assert abs(np.corrcoef(pooled, trait)[0, 1]) > 0.85


def test_gaps_that_are_the_answer_still_make_the_feature(rng):
    has_garage = rng.random(500) < 0.4
    X = pd.DataFrame(rng.choice([*"abc"], (500, 3))).where(pd.Series(has_garage), axis=0)
    assert abs(np.corrcoef(fit_step(X, [[0, 1, 2]])[1][:, 0], has_garage)[0, 1]) > 0.99


def test_greedy_names_outlast_a_move():
    X, _ = planted([0] * 11, 30)
    names = [*"abcdefghijk"]
    for cut in 5, 6:
        blocks = [[0, *range(2, cut + 1)], [1, *range(cut + 1, 11)]]
        assert fit_step(X, blocks, sampler="greedy")[0].names_out(names) == ["a+others", "b+others"]
    assert fit_step(X, blocks)[0].names_out(names) == ["a+c+4_more", "b+h+3_more"]


def test_a_transformer_names_the_columns_that_it_was_given():
    X, _ = planted([0, 1, 0, 1], 30)
    step, _ = fit_step(X, [[1, 3]], PolynomialFeatures(interaction_only=True, include_bias=False))
    assert step.names_out([*"abcd"]) == ["b+d_b", "b+d_d", "b+d_b d"]


def test_tags_follow_the_pooling():
    def tags(pooling):
        return follow_tags(get_tags(StandardScaler()), pooling)

    assert tags("supervised").target_tags.required
    assert tags(TargetEncoder()).target_tags.required
    assert not tags("pca").target_tags.required
    assert tags("pca").input_tags.allow_nan
    assert not tags(PCA()).input_tags.allow_nan
    assert tags(NMF()).input_tags.positive_only


@pytest.mark.parametrize("pooling", NAMED)
def test_the_stored_step_is_small(pooling):
    X, blocks = planted(np.arange(1000) // 5, 20)
    assert len(pickle.dumps(_pack(fit_step(X, blocks, pooling, X[:, 0])[0].step))) < 120 * 1000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pooling", ["pca", "mean", "supervised"])
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_magnitudes_change_nothing(pooling, unit):
    X, blocks = planted([0, 0, 0, 1], 30)
    expected = fit_step(X, blocks, pooling, X[:, 0])[1]
    np.testing.assert_allclose(fit_step(X * unit, blocks, pooling, X[:, 0] * unit)[1], expected)
