"""One search for links: at any width, with or without covariates, and with no false ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._independence._links._scan import _sifted_products

pytestmark = pytest.mark.filterwarnings("ignore::skpartmi.SkpartmiWarning")


def dose(rng, n):
    level = rng.integers(3, size=n)
    return {"a": np.array(["none", "low", "high"])[level], "b": level % 2 + rng.normal(0, 0.7, n)}


def parabola(rng, n):
    x = rng.standard_normal(n)
    return {"a": x, "b": x**2 + rng.normal(0, 0.5, n)}


def ring(rng, n):
    angle = rng.uniform(0, 2 * np.pi, n)
    return {"a": np.cos(angle) + rng.normal(0, 0.1, n), "b": np.sin(angle) + rng.normal(0, 0.1, n)}


def wave(rng, n):
    year = rng.uniform(0, 5, n)
    return {"a": year, "b": np.cos(2 * np.pi * year) + rng.normal(0, 0.3, n)}


def parity(rng, n):
    a, c = rng.integers(2, size=(2, n))
    return {"a": a, "b": a ^ c, "c": c}


def quadrants(rng, n):
    a, c = rng.standard_normal((2, n))
    return {"a": a, "b": 1 * (a * c > 0), "c": c}


def zeros(rng, n):
    a, b = rng.standard_normal((2, n)) * (rng.permutation(n) >= n // 16)
    return {"a": a, "b": b}


def unrelated(rng, n):
    return {"a": rng.exponential(size=n), "b": rng.choice([*"xyz"], n)}


KINDS = [dose, parabola, ring, wave, parity, quadrants, zeros]


def beside_noise(rng, columns, n_more):
    noise = rng.standard_normal((len(columns["a"]), n_more))
    return pd.concat([pd.DataFrame(columns), pd.DataFrame(noise).add_prefix("n")], axis=1)


def together(X, **params):
    return Model(random_state=0, pooling="mean", **params).fit(X).posterior_.together(["a", "b"])


def surest_pair(X, **params):
    model = Model(random_state=0, pooling="mean", **params).fit(X)
    return np.triu(model.posterior_.coassignment(), 1).max()


@pytest.fixture
def as_if_wide(monkeypatch):
    """Every choice that depends on size is made as for tens of thousands of columns."""
    for name, value in [("_task.MOST_FITTED_WHOLE", 5), ("_plan._WIDE", 5)]:
        monkeypatch.setattr(f"skpartmi._independence.{name}", value)
    for name in "MOST_WORK", "_MOST_SCANNED":
        monkeypatch.setattr(f"skpartmi._independence._links._curves.{name}", 2e5)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([*KINDS, unrelated]), st.sampled_from([6, 70, 130]))
def test_noise_and_more_rows_never_reverse_a_clear_answer(seed, kind, n_more):
    rng = np.random.default_rng(seed)
    X = beside_noise(rng, kind(rng, 1600), n_more)
    narrow = X.drop(columns=X.columns[-n_more:])
    first = together(narrow[:400])
    for later in map(together, [narrow, X[:400], X]):
        assert not (first > 0.95 and later < 0.5)
        assert not (first < 0.05 and later > 0.5)
    assert (later > 0.95) == (kind is not unrelated)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("role", [None, "given", "strata"])
def test_every_kind_is_found_in_a_wide_table(rng, as_if_wide, kind, role):
    X = beside_noise(rng, kind(rng, 400), 60)
    X["z"] = rng.integers(2, size=400) if role == "strata" else rng.standard_normal(400)
    assert together(X, **({role: "z"} if role else {})) > 0.95


def test_a_bound_that_binds_is_named(rng, as_if_wide, monkeypatch):
    monkeypatch.setattr("skpartmi._statistics._parity._MOST_WORK", 1e5)
    said = " ".join(Model().fit(rng.random((400, 60)) < 0.5).summary().split())
    assert "Waves, shared rare values and some curves were not looked for among" in said
    assert "Not every parity was looked for" in said


def test_otherwise_nothing_is(rng):
    assert "looked for" not in Model().fit(rng.random((400, 60)) < 0.5).summary()


def test_a_curve_whose_sign_differs_between_strata(rng):
    X = beside_noise(rng, wave(rng, 800), 3).assign(site=np.arange(800) // 400)
    X.loc[400:, "b"] *= -1
    assert together(X, strata="site") > 0.95


def test_a_wide_table_with_strata_falls_into_islands(rng, as_if_wide):
    X = beside_noise(rng, {"a": rng.standard_normal(200)}, 70).assign(site=np.arange(200) // 100)
    X["b"] = X.a * (2 * X.site - 1) + rng.standard_normal(200)
    model = Model(strata="site", random_state=0).fit(X)
    assert (model.sampler_, model.posterior_.together(["a", "b"])) == ("islands", 1)


def tiny_strata(rng):
    site = np.repeat(np.arange(200), rng.integers(3, 21, 200))
    values = rng.standard_normal((len(site), 5)) * rng.lognormal(0, 0.5, (200, 1))[site]
    return np.c_[values + rng.standard_normal((200, 5))[site], site], {"strata": 5}


def slow_series(rng):
    series = lfilter([1], [1, -0.9], rng.standard_normal((400, 8)), axis=0)
    return np.c_[series, np.arange(400), rng.standard_normal((400, 70))], {}


def visits(rng):
    subjects = np.repeat(rng.standard_normal((80, 6)), 8, axis=0)
    return subjects + rng.normal(0, 0.3, subjects.shape), {}


def spreads(rng):
    age = rng.uniform(-1, 1, (4000, 1))
    return np.c_[age**2 + np.exp(age) * rng.standard_normal((4000, 5)), age], {"given": 5}


def risks(rng):
    age = rng.standard_normal((4000, 1))
    counts = rng.poisson(np.exp(0.7 * age), (4000, 2))
    return np.c_[rng.logistic(size=(4000, 3)) < 2 * age - 1, counts, age], {"given": 5}


def resampled(rng):
    return rng.standard_normal((2000, 4))[rng.integers(2000, size=2000)], {}


def unseen_when_high(rng):
    values = rng.standard_normal((1000, 4))
    values[:, :2][values[:, 2:] > 0] = np.nan
    return values, {}


NULLS = [tiny_strata, slow_series, visits, spreads, risks, resampled, unseen_when_high]


@pytest.mark.parametrize("make", NULLS)
@pytest.mark.parametrize("is_wide", [False, True])
def test_independent_columns_stay_apart(request, make, is_wide):
    if is_wide:
        request.getfixturevalue("as_if_wide")
    X, params = make(np.random.default_rng(0))
    assert surest_pair(X, **params) < 0.99


def test_what_splines_leave_of_a_step_is_no_link(rng):
    age = rng.uniform(-1, 1, (60_000, 1))
    own = rng.standard_normal((60_000, 2))
    grade = np.digitize(3 * age + own[:, 1:] / 2, [-2, -1, 0, 1, 2])
    assert surest_pair(np.c_[4 * (age > 0.13) + own[:, :1], grade, age], given=2) < 0.9


def test_sifting_keeps_strong_products_whole(rng):
    left, right = rng.standard_normal((2, 200, 300)) / 300**0.5
    right[:20] = 0.6 * left[:20] + 0.8 * right[:20]
    found = _sifted_products(left, right)
    np.testing.assert_allclose(found.diagonal()[:20], np.abs(left @ right.T).diagonal()[:20])


def weakly_linked(size):
    """A first column that correlates with the second alone, of a group of this size."""
    rng = np.random.default_rng(0)
    group = rng.standard_normal((300, 1)) + rng.standard_normal((300, size))
    known = np.c_[np.ones(300), group[:, 1:].mean(axis=1), group[:, 0], rng.standard_normal(300)]
    own, noise = np.linalg.qr(known)[0][:, 2:].T
    slope = np.sqrt(np.log(40 * size) / 75)
    return pd.DataFrame(np.c_[slope * own + noise, group]).rename(columns={0: "a", 1: "b"})


@pytest.mark.parametrize("size", [30, 320, 450])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_weak_link_leads_into_a_group_of_any_size(request, size, is_wide):
    if is_wide:
        request.getfixturevalue("as_if_wide")
    assert 0.1 < together(weakly_linked(size).rename(columns=str)) < 0.99


def test_a_weak_link_counts_though_a_third_column_is_near_both_ends():
    """The second column joins the group, and would pair with the first were it alone."""
    correlation = np.eye(22)
    correlation[2:, 2:] = 0.3 + 0.7 * np.eye(20)
    correlation[0, 1:3] = correlation[1:3, 0] = 0.2, 0.255
    correlation[1, 2:10] = correlation[2:10, 1] = np.repeat([0.2, -0.12], 4)
    assert Model().fit_covariance(correlation, 300).posterior_.together([0, 2]) > 0.5


def test_a_column_that_only_a_contrast_of_a_large_group_explains(rng):
    own = rng.standard_normal((900, 200))
    group = 6 * rng.standard_normal((900, 1)) + own
    contrast = own @ np.resize([0.05, -0.05], 200) + rng.standard_normal(900)
    assert Model().fit(np.c_[group, contrast]).n_blocks_ == 1


def test_large_groups_with_few_rows_stay_apart(rng):
    X = np.repeat(2 * rng.standard_normal((60, 2)), 300, axis=1) + rng.standard_normal((60, 600))
    assert np.bincount(Model(pooling="mean").fit(X).labels_).tolist() == [300, 300]


@pytest.mark.parametrize(("n_forms", "size"), [(2, 1), (2, 3), (2, 25), (3, 4)])
def test_columns_never_observed_together_are_in_doubt(rng, n_forms, size):
    X = 2 * rng.standard_normal((900, 1)) + rng.standard_normal((900, n_forms * size))
    X[np.arange(900)[:, None] % n_forms != np.arange(n_forms * size) // size] = np.nan
    X = np.c_[X, rng.standard_normal(900)]
    heads = size * np.arange(n_forms)
    found = Model().fit(X).posterior_.coassignment()[np.ix_(heads, heads)]
    assert 0.1 < found.min() <= found[np.triu_indices(n_forms, 1)].max() < 0.5


def test_many_copies_of_rare_flags_are_one_unit_each(rng):
    flags = np.repeat(np.eye(150, 12), 15, axis=1)[rng.permutation(150)]
    model = Model(pooling="mean").fit(flags)
    assert model.sampler_ == "exact"
    np.testing.assert_array_equal(model.labels_, np.arange(180) // 15)
