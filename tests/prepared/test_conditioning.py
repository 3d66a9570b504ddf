"""Covariates and small strata invent no link, or a warning says that they may have."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from heard import heard
from hypothesis import given
from hypothesis import strategies as st

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import Schema, Table
from skpartmi._statistics import Design, Regression, variance_inflation
from skpartmi._statistics._neighbours import NearestRows

LABELS = [0, 0, 1, 2, 3, 4, -1]


def table(rng, z, shift=0.0, scale=1.0):
    values = rng.standard_normal((len(z), 6))
    values[:, 1] += values[:, 0]
    return pd.DataFrame(values * scale + shift, columns=list("abcdef")).assign(z=z)


def codes(rng, n_sites=12, n_rows=60):
    z = np.tile(np.arange(n_sites), n_rows)
    return table(rng, z, 2 * rng.standard_normal((n_sites, 1))[z])


def waves(rng):
    z = rng.uniform(-2, 2, 1500)
    return table(rng, z, np.sin(8 * z)[:, None])


def wide_sites(rng):
    z = np.tile(np.arange(40), 30)
    return table(rng, pd.Categorical(z), scale=np.where(z < 1, 20, 1)[:, None])


@given(st.integers(0, 10**6), st.booleans())
def test_an_absorbed_category_equals_its_indicators(seed, has_gaps):
    rng = np.random.default_rng(seed)
    known = np.c_[np.arange(60) % 9, rng.integers(3, size=60), rng.standard_normal(60)]
    weights = rng.integers(1, 4, 60).astype(float)
    values = rng.standard_normal((60, 2))
    values[: 7 * has_gaps, 1] = np.nan
    design = Design.fit(Table(Schema(None, [range(9), range(3), None]), known, weights))
    fit = Regression.fit(design, known, values, weights)
    dense = np.c_[known[:, :1] == range(9), known[:, 1:2] == range(1, 3), known[:, 2]]
    rooted = dense * np.sqrt(weights)[:, None]
    assert fit.rank == np.linalg.matrix_rank(dense) - 1
    for column, predicted in zip(values.T, fit.predict(known).T, strict=True):
        seen = ~np.isnan(column)
        slopes = np.linalg.lstsq(rooted[seen], (column * np.sqrt(weights))[seen])[0]
        np.testing.assert_allclose(predicted[seen], dense[seen] @ slopes, atol=1e-9)
    leverage = (dense @ np.linalg.pinv(rooted.T @ rooted) * dense).sum(axis=1)
    np.testing.assert_allclose(
        np.exp(-2 * fit.surprises(known, np.zeros((len(known), 1)), np.ones(1, bool))[1]),
        (1 + leverage) / (1 + 1 / weights.sum()),
    )


def test_inflation_is_the_mean_product_of_relative_variances(rng):
    known = (np.arange(40_000) % 4.0)[:, None]
    residuals = rng.standard_normal((40_000, 3)) * np.where(known == 0, [3, 3, 1], 1)
    design = Design.fit(Table(Schema(None, [range(4)]), known))
    inflation = variance_inflation(design, known, residuals, np.ones(40_000))
    np.testing.assert_allclose(inflation[0, 1:], [(81 + 3) / 4 / 9, 1], atol=0.1)


@pytest.mark.parametrize("likelihood", ["auto", "gaussian", "copula", "student", "factor"])
@pytest.mark.parametrize("shape", [(12, 60), (150, 4)])
def test_integer_codes_are_taken_as_categories(rng, likelihood, shape):
    model = Model(likelihood=likelihood, given="z", random_state=0).fit(codes(rng, *shape))
    assert model.labels_.tolist() == LABELS
    assert "act as names" in " ".join(model.summary().split())


def test_transform_removes_integer_codes_too(rng):
    X = codes(rng)
    expected = Model(given="z").fit_transform(X.astype({"z": "category"}))
    np.testing.assert_allclose(Model(given="z").fit(X).transform(X), expected, atol=1e-9)


def test_a_linear_effect_of_integers_stays_linear(rng):
    z = rng.integers(12, size=600)
    assert Model(given="z").fit(table(rng, z, z[:, None]))._result.roles.codes == ()


@pytest.mark.parametrize("likelihood", ["auto", "copula"])
@pytest.mark.parametrize("make", [waves, wide_sites])
def test_waves_and_spreads_are_allowed_for(rng, likelihood, make):
    assert Model(likelihood=likelihood, given="z").fit(make(rng)).labels_.tolist() == LABELS


@pytest.mark.parametrize(
    ("make", "message"),
    [(codes, "'z', an effect that is not linear"), (wide_sites, "'z', the spread still changes")],
)
def test_the_papers_model_names_what_it_leaves(rng, make, message):
    model = Model(criterion="bayes_optim", given="z")
    assert message in " ".join(heard(lambda: model.fit(make(rng))))


@pytest.mark.parametrize("n_rows", [10, 49, 50])
def test_rare_flags_that_are_common_at_two_sites(rng, n_rows):
    site = np.tile(np.arange(30), n_rows)
    flags = rng.random((len(site), 6)) < np.where(site < 2, 0.5, 0.005)[:, None]
    model = Model(given="z").fit(pd.DataFrame(flags).add_prefix("x").assign(z=pd.Categorical(site)))
    assert np.triu(model.posterior_.coassignment(), 1).max() < 0.9


@pytest.mark.parametrize("likelihood", ["auto", "copula", "multinomial", "student"])
def test_a_constant_covariate_changes_nothing(rng, likelihood):
    X = table(rng, np.ones(300)).assign(c=lambda frame: frame.d**2 + 0.3 * frame.c)
    plain = Model(likelihood=likelihood).fit(X.drop(columns="z"))
    model = Model(likelihood=likelihood, given="z").fit(X)
    together = model.posterior_.coassignment()[:6, :6]
    np.testing.assert_allclose(together, plain.posterior_.coassignment())
    assert model.score(X) == pytest.approx(plain.score(X.drop(columns="z")))


@pytest.mark.parametrize("likelihood", ["auto", "mixed", "factor"])
def test_subjects_take_no_matrix_of_rows_by_subjects(rng, likelihood):
    model = Model(likelihood=likelihood, given="z", sampler="greedy")
    X = codes(rng, 2000, 3).astype({"z": "category"})
    model.fit(X)
    tracemalloc.start()
    model.fit(X).score(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000 * 2000 / 10


@pytest.mark.parametrize("likelihood", ["auto", "copula", "student", "factor"])
@pytest.mark.parametrize("n_rows", [3, 9, 10])
def test_small_strata_join_no_noise(rng, likelihood, n_rows):
    X = codes(rng, 40, n_rows)
    model = Model(likelihood=likelihood, strata="z", random_state=0).fit(X)
    assert np.triu(model.posterior_.coassignment(), 2).max() < 0.9
    assert model.posterior_.together(["a", "b"]) > 0.9
    assert np.isfinite(pickle.loads(pickle.dumps(model)).score(X))


def test_a_known_mean_keeps_small_strata_apart(rng):
    model = Model(strata="z", mean=0)
    heard(lambda: model.fit(table(rng, np.arange(40) % 8)))
    assert "8 strata of column 'z' share the groups" in " ".join(model.summary().split())


def test_small_runs_are_pooled_as_small_strata_are(rng):
    X = codes(rng, 50, 3)
    runs = [run.drop(columns="z") for _, run in X.groupby("z")]
    model = Model().fit(runs)
    expected = Model(strata="z").fit(X).posterior_.coassignment()
    np.testing.assert_allclose(model.posterior_.coassignment(), expected[:6, :6])
    assert np.isfinite(model.score(runs))


@pytest.mark.parametrize(
    ("params", "n_rows"), [({"criterion": "bayes_optim"}, 3), ({"likelihood": "multinomial"}, 14)]
)
def test_strata_that_cannot_be_pooled_are_named(rng, params, n_rows):
    X = codes(rng, 60, n_rows)
    said = heard(lambda: Model(strata="z", **params).fit(X))
    assert "strata of column 'z' have too few rows" in " ".join(said)


@pytest.mark.parametrize("is_nested", [False, True])
def test_two_categories_of_many_levels_equal_their_indicators(rng, is_nested):
    subject = np.arange(400) % 80
    day = subject // 2 if is_nested else rng.permutation(np.arange(400) % 40)
    known = np.c_[subject, day, rng.standard_normal(400)]
    weights = rng.integers(1, 4, 400).astype(float)
    values = rng.standard_normal((400, 2))
    values[:30, 1] = np.nan
    design = Design.fit(Table(Schema(None, [range(80), range(40), None]), known, weights))
    assert design.basis.shape[1] == 1  # Neither category has dense regressors.
    fit = Regression.fit(design, known, values, weights)
    dense = np.c_[known[:, :1] == range(80), known[:, 1:2] == range(40), known[:, 2]]
    assert fit.rank == np.linalg.matrix_rank(dense) - 1
    roots = np.sqrt(weights)
    for column, predicted in zip(values.T, fit.predict(known).T, strict=True):
        seen = ~np.isnan(column)
        slopes = np.linalg.lstsq((dense * roots[:, None])[seen], (column * roots)[seen])[0]
        np.testing.assert_allclose(predicted[seen], dense[seen] @ slopes, atol=1e-7)


@pytest.mark.parametrize(
    "effect",
    [np.multiply, lambda a, b: 2 * np.abs(a - b), lambda a, b: 2 * np.maximum(a, b)],
    ids=["product", "distance", "larger"],
)
def test_more_rows_do_not_join_what_two_covariates_explain(rng, effect):
    age, dose = rng.uniform(-1.7, 1.7, 12_000), rng.standard_normal(12_000)
    values = effect(age, dose)[:, None] + rng.standard_normal((12_000, 4))
    values[:, 1] += 0.08 * (values[:, 0] - effect(age, dose))  # A faint link of their own.
    model = Model(given=[4, 5]).fit(np.c_[values, age, dose])
    assert model.labels_[:4].tolist() == [0, 0, 1, 2]


def test_neighbours_cost_the_rows_that_they_are_charged(rng):
    covariates = Table(Schema(None, [None, None]), rng.standard_normal((800, 2)))
    neighbours = NearestRows.find(covariates)
    noise = rng.standard_normal((800, 100))
    assert not neighbours.show_leftovers(noise, np.ones(800))
    left = neighbours.subtract(noise, np.ones(800))
    chance = np.corrcoef(left.T)[np.triu_indices(100, 1)]
    assert left.std() == pytest.approx(1, abs=0.02)
    assert chance.var() * 800 * neighbours.row_worth == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("likelihood", ["auto", "factor"])
def test_features_are_free_of_a_curved_effect(rng, likelihood):
    age = rng.standard_normal(600)
    X = np.repeat(rng.standard_normal((600, 2)), 3, axis=1) + rng.standard_normal((600, 6))
    model = Model(likelihood=likelihood, given=[6], sampler="greedy")
    features = model.fit_transform(np.c_[X + 2 * np.cos(2 * age[:, None]), age])
    assert model.labels_[:6].tolist() == [0, 0, 0, 1, 1, 1]
    assert np.abs(np.corrcoef(np.cos(2 * age), features.T)[0, 1:]).max() < 0.1
