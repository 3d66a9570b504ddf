import pickle

import brute
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import null_space
from sklearn.decomposition import PCA

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import Partition

Z = np.random.default_rng(0).standard_normal((25, 2))
X = brute.weak([0, 1, 0, 1], n_samples=25) + Z @ [[1, 2, 0, -1], [0, 1, 3, 1]]
WHOLE = np.c_[X[:, :1], Z[:, 0], X[:, 1:], Z[:, 1]]
PAPER = {"criterion": "bayes_optim", "prior": "uniform"}


def listed(model, positions):
    return {
        p: model.posterior_.probability([[positions[c] for c in block] for block in p])
        for p in brute.partitions(len(positions))
    }


def on_contrasts(rows, covariates, strength, scale=None):
    """Flat priors on the coefficients leave the rows' contrasts, whose mean is known to be zero."""
    contrasts = null_space(np.c_[np.ones(len(rows)), covariates].T).T @ rows
    scale = np.diag(np.square(contrasts).mean(axis=0)) if scale is None else scale
    return brute.sequential_gaussian(contrasts, strength, scale, np.zeros(rows.shape[1]), np.inf)


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-9), ("mcmc", 0.06)])
def test_gaussian_posterior_matches_enumeration(sampler, tolerance):
    model = Model(given=[1, 5], sampler=sampler, random_state=0, **PAPER).fit(WHOLE)
    truth = brute.posterior(on_contrasts(X, Z, 1), 4)
    assert brute.distance(listed(model, [0, 2, 3, 4]), truth) < tolerance


def test_the_predictive_allows_for_uncertain_slopes():
    model = Model(given=[4, 5], nu=6, scale_matrix=np.eye(4), n_blocks=1)
    model.fit(np.c_[X, Z][:-1])
    gain = on_contrasts(X, Z, 3, np.eye(4))((0, 1, 2, 3))
    gain -= on_contrasts(X[:-1], Z[:-1], 3, np.eye(4))((0, 1, 2, 3))
    design = np.c_[np.ones(25), Z]
    volumes = [np.linalg.slogdet(rows.T @ rows)[1] for rows in (design, design[:-1])]
    assert model.score(np.c_[X, Z][-1:]) == pytest.approx(gain - 2 * (volumes[0] - volumes[1]))


def test_multinomial_stratifies(rng):
    codes, site = brute.weak([0, 1, 0], n_samples=90, n_levels=2), rng.integers(2, size=90)
    urns = [
        brute.sequential_urn(codes[site == k], lambda b, _: 3 / 2 ** len(b), lambda b: 3)
        for k in (0, 1)
    ]
    truth = brute.posterior(lambda block: sum(urn(block) for urn in urns), 3)
    model = Model(likelihood="multinomial", pseudocounts=3, prior="uniform", given=[3])
    assert brute.distance(listed(model.fit(np.c_[codes, site]), range(3)), truth) < 1e-9
    with pytest.raises(ValueError, match=r"stratifying.*column 3.*likelihood='mixed'"):
        model.fit(np.c_[codes, rng.random(90)])


@pytest.fixture
def confounded(frame, rng):
    age, batch = rng.standard_normal(900), rng.integers(3, size=900)
    shifted = (
        frame + np.outer(age, rng.uniform(0.7, 1.2, 6)) + 0.7 * rng.standard_normal((3, 6))[batch]
    )
    return shifted.assign(age=age, batch=np.array(list("abc"))[batch])


@pytest.mark.parametrize("likelihood", ["auto", "gaussian", "copula", "mixed", "student", "factor"])
def test_a_confounder_no_longer_joins_everything(confounded, likelihood):
    model = Model(likelihood=likelihood, given=["age", "batch"]).fit(confounded)
    assert set(map(frozenset, model.groups_.values())) == brute.GROUPS
    assert np.isfinite(model.score(confounded))
    assert "given columns 'age', 'batch'" in model.summary()
    pooled = pickle.loads(pickle.dumps(model)).transform(confounded)
    assert np.abs(np.corrcoef(confounded.age, pooled.T)[0, 1:]).max() < 1e-9


def test_skewed_and_categorical_columns_given_a_number(confounded):
    awkward = confounded.assign(u1=np.exp(confounded.u1), v1=confounded.v1 > 0, w=confounded.w > 1)
    model = Model(given=["age", "batch"]).fit(awkward)
    assert set(map(frozenset, model.groups_.values())) == brute.GROUPS
    assert np.abs(np.corrcoef(awkward.age, model.transform(awkward)[:, :2].T)[0, 1:]).max() < 0.005


def test_a_curved_effect_is_seen_and_allowed_for(frame, rng):
    age = rng.uniform(-1.7, 1.7, 900)
    curved = frame.add(age + 0.6 * age**2, axis=0).assign(age=age)
    with pytest.warns(UserWarning, match="Given column 'age', an effect that is not linear"):
        assert Model(given=["age"], likelihood="gaussian").fit(curved).n_blocks_ == 1
    assert "curved effect" in " ".join(Model(given=["age"]).fit(curved).summary().split())
    assert brute.groups(curved, given=["age"]) == brute.GROUPS
    assert (
        Model(given=["age"]).fit(frame.add(age, axis=0).assign(age=age)).likelihood_ == "gaussian"
    )


@pytest.mark.parametrize(
    "draw",
    [lambda mean, rng: rng.poisson(np.exp(mean / 2)), lambda mean, rng: rng.normal(mean) > 0],
    ids=["counts", "flags"],
)
def test_many_rows_do_not_show_the_designs_misfit_as_dependence(rng, draw):
    age, batch = rng.standard_normal(6000), rng.integers(3, size=6000)
    table = pd.DataFrame(draw(1.5 * age[:, None] + 1.5 * rng.standard_normal((3, 6))[batch], rng))
    table = table.add_prefix("x").assign(age=age, batch=pd.Categorical(batch))
    assert Model(given=["age", "batch"]).fit(table).n_blocks_ == 6


def test_indices_stay_those_of_X():
    model = Model(given=[1, 5], must_link=[[0, 4]], cannot_link=[[2, 3]], n_blocks=2).fit(WHOLE)
    labels, posterior = model.labels_, model.posterior_
    assert (labels[[1, 5]] == -1).all()
    assert labels[0] == labels[4]
    assert labels[2] != labels[3]
    assert sorted(sum(model.groups_.values(), [])) == [0, 2, 3, 4]  # noqa: RUF017
    assert posterior.together([0, 4]) == posterior.coassignment()[0, 4] == 1
    assert not posterior.coassignment()[[1, 5]].any()
    np.testing.assert_allclose(
        posterior.coassignment(sparse=True).toarray(), posterior.coassignment()
    )
    assert posterior.probability(model.map_partition_.to_notation()) == pytest.approx(
        posterior.top(1)[0][1]
    )
    assert {type(posterior.consensus()), type(posterior.sample()[0])} == {Partition}
    assert posterior.n_blocks_distribution()[2] == pytest.approx(1)
    with pytest.raises(ValueError, match="column 1, which given"):
        model.relevance([0, 1])


@given(st.integers(0, 10**6))
def test_only_the_span_of_the_covariates_matters(seed):
    rng = np.random.default_rng(seed)
    collinear = np.c_[
        Z @ rng.standard_normal((2, 3)) * 10.0 ** rng.integers(-6, 6, 3) + 7, np.ones(25)
    ]
    other = Model(given=range(4, 8), **PAPER).fit(
        np.c_[X + Z @ rng.standard_normal((2, 4)), collinear]
    )
    plain = Model(given=[4, 5], **PAPER).fit(np.c_[X, Z])
    assert brute.distance(listed(other, range(4)), listed(plain, range(4))) < 1e-5


def test_a_covariance_matrix_is_conditioned_too():
    rows = Model(given=[1, 5], **PAPER).fit(WHOLE)
    matrix = Model(given=[1, 5], **PAPER).fit_covariance(np.cov(WHOLE.T), 25, WHOLE.mean(axis=0))
    np.testing.assert_allclose(matrix.score_samples(WHOLE), rows.score_samples(WHOLE))
    np.testing.assert_allclose(abs(matrix.transform(WHOLE)), abs(rows.transform(WHOLE)))


def test_gaps_in_a_column_leave_no_confounding(confounded, rng):
    confounded.iloc[:, :6] = confounded.iloc[:, :6].mask(rng.random((900, 6)) < 0.3)
    assert brute.groups(confounded, given=["age", "batch"]) == brute.GROUPS


def test_rows_with_a_gap_in_a_covariate_are_left_out():
    gappy = np.vstack([WHOLE, [1, np.nan, 2, 3, 4, 5]])
    with pytest.warns(UserWarning, match="given has gaps in column 1. Those 1 rows"):
        model = Model(given=[1, 5]).fit(gappy)
    assert model.score(WHOLE) == pytest.approx(Model(given=[1, 5]).fit(WHOLE).score(WHOLE))
    assert np.isfinite(model.transform(gappy)).all()


def test_a_new_level_gets_the_average_effect(confounded):
    model = Model(given="batch").fit(confounded)
    each = [model.transform(confounded[:1].assign(batch=level)) for level in "abc"]
    with pytest.warns(UserWarning, match="level that fit did not see in column 'batch'"):
        new = model.transform(confounded[:1].assign(batch="d"))
    shares = confounded.batch.value_counts(sort=False)[list("abc")]
    np.testing.assert_allclose(new, np.average(each, axis=0, weights=shares))


def test_a_column_that_the_covariates_determine_stands_alone():
    with pytest.warns(UserWarning, match="determined by the covariates, in column 6"):
        assert Model(given=[1, 5]).fit(np.c_[WHOLE, Z @ [2, 3]]).relevance([6]) == 1


@pytest.mark.parametrize("pooling", ["representative", PCA(1)], ids=str)
@pytest.mark.parametrize("form", [pd.DataFrame, lambda f: pl.DataFrame(f.to_dict("list"))])
def test_every_pooling_gets_the_residuals(confounded, pooling, form):
    table, before = form(confounded), confounded.copy()
    pooled = Model(given=["age", "batch"], pooling=pooling).fit_transform(table)
    assert np.abs(np.corrcoef(confounded.age, pooled.T)[0, 1:]).max() < 1e-9
    pd.testing.assert_frame_equal(confounded, before)


def test_sparse_columns_given_a_covariate(rng):
    depth = rng.standard_normal((600, 1))
    counts = rng.poisson(np.exp(depth / 2 - 0.5 + brute.weak([0, 0, 1, 1], n_samples=600)))
    table = sparse.csr_array(np.c_[counts, depth])
    pooled = Model(given=[4]).fit_transform(table)
    assert np.abs(np.corrcoef(depth.T, pooled.T)[0, 1:]).max() < 1e-9


@pytest.mark.parametrize(
    ("params", "table", "message"),
    [
        ({"given": range(1, 6)}, WHOLE[:6], "5 regressors.*fewer covariates"),
        ({"given": range(6)}, WHOLE, "no column to group"),
        ({"given": Z[:, 0]}, WHOLE, "name columns of X"),
        ({"given": [9]}, WHOLE, "given has the position 9"),
        ({"given": [1], "strata": 1}, WHOLE, "both name column 1"),
        ({"given": [1], "must_link": [[0, 1]]}, WHOLE, "must_link names column 1"),
        ({"given": [1], "mean": 0}, WHOLE, "Leave mean as None"),
    ],
)
def test_bad_covariates(params, table, message):
    with pytest.raises(ValueError, match=message):
        Model(**params).fit(table)
