import pickle
from functools import cache

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks
from skpartmi.likelihoods._factor_density import log_one_factor, remove_common
from skpartmi.likelihoods._factor_score import Terms
from skpartmi.likelihoods._factor_search import ward_cuts
from skpartmi.likelihoods._factor_signs import unsigned

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._target import Target
from skpartmi._target._target import run_scorer
from skpartmi.likelihoods import Factor

pytestmark = pytest.mark.filterwarnings("ignore:The most probable partition is one block")


def simulate(sizes, n_rows, seed=0, loadings=(0.55, 0.8), n_common=0):
    """Blocks with loadings of either sign, and their labels. A market comes first."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(range(len(sizes)), sizes))
    own = rng.uniform(*loadings, len(labels)) * rng.choice([-1, 1], len(labels))
    X = rng.standard_normal((n_rows, len(sizes)))[:, labels] * own
    X += rng.standard_normal(X.shape) * np.sqrt(1 - own**2)
    common = rng.normal(0, 0.5, (n_common, len(labels)))
    common[:1] = rng.uniform(0.6, 1.2, len(labels))
    return X + rng.standard_normal((n_rows, n_common)) @ common, labels


def fit(X, n_blocks=None, **params):
    return Model(likelihood=Factor(**params), n_blocks=n_blocks, random_state=0).fit(X)


def blocks_of(model):
    return model._model.joint.blocks


def by_optimiser(X, fitted):
    """The block score of the manual, with the likelihood maximised numerically."""
    dof, blur, spread = len(X) - 1, fitted.resolution, fitted.size_spread
    rows = 1 / (1 / dof + fitted.misfit**2)
    left = np.corrcoef(X.T) - fitted.common @ fitted.common.T
    left /= np.sqrt(np.outer(left.diagonal(), left.diagonal()))
    matrix = abs(left) - np.sqrt(8 / dof) * stats.norm.pdf(left * np.sqrt(dof))
    counts = np.bincount(fitted.provisional)[fitted.provisional]
    for label in set(fitted.provisional[counts > 2]):
        members = np.flatnonzero(fitted.provisional == label)
        axis = np.linalg.eigh(left[np.ix_(members, members)])[1][:, -1]
        for j in [*members, *np.flatnonzero(counts == 1)]:
            signs = np.sign(axis * (axis @ left[members, j]))
            matrix[members, j] = matrix[j, members] = signs * left[members, j]
    matrix *= blur
    np.fill_diagonal(matrix, 1.0)

    @cache
    def score(block):
        sizes, observed = fitted.sizes[list(block)], matrix[np.ix_(block, block)]
        if len(block) == 1:
            return 0.0

        def discrepancy(ab):
            model = ab[0] * np.diag(1 - blur * sizes**2) + ab[1] * blur * np.outer(sizes, sizes)
            return np.linalg.slogdet(model)[1] + np.linalg.solve(model, observed).trace()

        best = optimize.minimize(discrepancy, [1, 1], bounds=[(0.01, 9), (0, 99)], tol=1e-14)
        occam = (len(block) - 1) * np.log(2 * np.sqrt(1 + rows * spread**2)) + np.log(rows / 4) / 2
        unevenness = len(block) * sizes.var() / (spread**2 + 1 / rows) / 2
        return rows / blur**2 * (len(block) - best.fun) / 2 - occam - unevenness

    return score


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-4), ("mcmc", 0.06)])
@pytest.mark.parametrize(
    ("sizes", "params"),
    [([3, 2, 1], {}), ([2, 2, 1, 1], {"n_common": 1, "resolution": 0.4, "misfit": 0.05})],
)
def test_both_engines_agree_with_enumeration(sampler, tolerance, sizes, params):
    X, _ = simulate(sizes, 40, loadings=(0.5, 0.7), n_common=params.get("n_common", 0))
    model = Model(
        likelihood=Factor(**params), prior="uniform", sampler=sampler, tol=0.003, random_state=0
    )
    model = pickle.loads(pickle.dumps(model.fit(X)))
    truth = brute.posterior(by_optimiser(X, blocks_of(model)), 6)
    assert max(truth.values()) < 0.7
    assert brute.distance(brute.listed(model), truth) < tolerance


class Bare:
    def __init__(self, terms):
        self.terms = terms

    def scorer(self, empty):
        return self.terms.scorer(empty)


@given(st.lists(st.lists(st.integers(0, 6), min_size=1, unique=True), min_size=1, max_size=4))
def test_scores_depend_on_the_set_alone_and_neighbours_agree(blocks):
    X, _ = simulate([4, 3], 25)
    terms = Terms.of(
        unsigned(np.corrcoef(X.T), 24) * (1 - np.eye(7)), np.linspace(0.2, 0.95, 7), 0.1, 20, 0.7
    )
    target = Target.unweighted(Bare(terms), np.arange(7))
    weigher = target.weigher()
    weigher.scorer.enable_neighbours()

    def afresh(block):
        new = target.weigher()
        return run_scorer(new, new.scorer.score, np.array(sorted(block), int))

    for block in blocks:
        for function in weigher.scorer.score, weigher.scorer.score_neighbours:
            assert run_scorer(weigher, function, np.array(block)) == pytest.approx(afresh(block))
        assert weigher.scorer.toggled == pytest.approx([afresh({*block} ^ {j}) for j in range(7)])


def test_chance_correlations_have_no_strength_on_average():
    def weighted(z):
        return unsigned(np.array([z / 20]), 400)[0] * stats.norm.pdf(z)

    assert integrate.quad(weighted, 0, 10)[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("n_common", [0, 1, 2])
def test_learns_the_common_factors_and_the_blocks_under_them(n_common):
    X, labels = simulate([12, 9, 8, 6, 5, 4], 500, n_common=n_common)
    model = fit(X)
    assert blocks_of(model).common.shape == (44, n_common)
    assert adjusted_rand_score(labels, model.labels_) == 1
    assert model.converged_
    assert ("independent given" in str(model.summary())) == (n_common > 0)
    assert (blocks_of(model).misfit, blocks_of(model).resolution) == (0, 1)


@pytest.mark.parametrize("sizes", [[12], [25, 1, 1, 1], [30, 20]])
def test_a_large_block_is_not_taken_for_a_common_factor(sizes):
    X, labels = simulate(sizes, 300)
    assert adjusted_rand_score(labels, fit(X).labels_) == 1


@pytest.mark.parametrize("n_blocks", [None, 2])
def test_two_correlated_blocks_are_not_a_common_factor_and_a_block(n_blocks):
    labels = np.repeat([0, 1], [15, 6])
    for seed in range(5):
        rng = np.random.default_rng(seed)
        factors = rng.multivariate_normal([0, 0], [[1, 0.35], [0.35, 1]], 1000)
        X = factors[:, labels] * rng.uniform(0.6, 1.3, 21) + rng.standard_normal((1000, 21))
        assert adjusted_rand_score(labels, fit(X, n_blocks).labels_) == 1


def test_strata_have_loadings_and_common_factors_of_their_own(rng):
    labels = np.repeat(range(4), 5)
    runs = [
        rng.standard_normal((120, 4))[:, labels] * rng.choice([-1, 1], 20)
        + rng.standard_normal((120, 1)) * market
        + rng.standard_normal((120, 20))
        for market in (0.0, 1.0, 0.7)
    ]
    assert adjusted_rand_score(labels, fit(runs).labels_) == 1


def test_a_market_is_found_even_if_the_widest_gap_comes_after_it():
    labels, signs = np.repeat(range(3), 4), np.array([1, 1, 1, -1, -1, -1, -1, -1, -1, 1, 1, 1])
    own = np.equal.outer(labels, labels) * np.outer(signs, signs)
    model = Model(likelihood="factor").fit_covariance(1 + own + np.eye(12), n_samples=3000)
    assert adjusted_rand_score(labels, model.labels_) == 1


@given(st.integers(2, 30), st.integers(1, 30), st.integers(0, 99))
def test_cuts_of_the_tree_are_scipys(n_columns, count, seed):
    correlation = np.corrcoef(np.random.default_rng(seed).standard_normal((n_columns + 1, 20)))
    tree = linkage(np.sqrt(1 - abs(squareform(correlation, checks=False))), "ward")
    (found,) = ward_cuts(correlation, [count])
    assert adjusted_rand_score(cut_tree(tree, min(count, n_columns + 1))[:, 0], found) == 1


def test_unequal_loadings_stay_together_however_many_the_rows():
    X, labels = simulate([8, 6, 4, 1], 20_000, loadings=(0.25, 0.95))
    assert adjusted_rand_score(labels, fit(X).labels_) == 1


@pytest.mark.parametrize("shape", [(200, 40), (15, 60)])
def test_noise_has_no_groups(rng, shape):
    assert fit(rng.standard_normal(shape)).n_blocks_ >= shape[1] - 1


def test_a_chance_correlation_does_not_earn_a_place_in_a_strong_block(rng):
    X, _ = simulate([10], 300, loadings=(0.7, 0.7))
    factor = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[0][:, 0]
    stray = rng.standard_normal(300)
    stray -= factor * (factor @ stray)
    stray = stray / np.linalg.norm(stray) + factor * 4 / np.sqrt(300)
    assert fit(np.c_[X, stray], n_common=0).labels_.tolist() == [0] * 10 + [1]


def test_few_rows():
    draws = [simulate([5] * 6, 30, seed, (0.7, 0.7)) for seed in range(4)]
    assert np.mean([adjusted_rand_score(y, fit(X).labels_) for X, y in draws]) > 0.75


def test_many_weak_loadings_make_a_block():
    draws = [simulate([20, 20], 200, seed, (0.3, 0.4)) for seed in range(4)]
    assert np.mean([adjusted_rand_score(y, fit(X).labels_) for X, y in draws]) > 0.7


@pytest.mark.parametrize("is_opposed", [False, True])
def test_under_a_general_factor_a_contrary_sign_counts_only_beyond_doubt(rng, is_opposed):
    labels = np.repeat(range(6), 10)
    own = np.append(-1.0 if is_opposed else -0.25, np.ones(59))
    X = rng.standard_normal((300, 6))[:, labels] * own + rng.standard_normal((300, 60))
    found = fit(X + rng.standard_normal((300, 1))).labels_
    assert adjusted_rand_score(labels[1:], found[1:]) == 1
    assert (found[0] == found[1]) == is_opposed


def test_more_columns_than_dense_algebra_takes():
    X, labels = simulate([8] * 20, 120, n_common=1, loadings=(0.7, 0.8))
    assert adjusted_rand_score(labels, fit(X).labels_) > 0.97
    copies = np.repeat(X[:, :2], 80, axis=1)
    assert fit(copies).labels_.tolist() == [0] * 80 + [1] * 80


def with_facets(n_rows, seed=0):
    """Three scales of eight items, each of two facets, with small cross-loadings."""
    rng = np.random.default_rng(seed)
    scales, facets = np.repeat(range(3), 8), np.repeat(range(6), 4)
    factors = rng.standard_normal((n_rows, 3))
    X = factors[:, scales] + factors @ rng.normal(0, 0.15, (3, 24))
    X += 0.85 * rng.standard_normal((n_rows, 6))[:, facets] + rng.standard_normal((n_rows, 24))
    return X, scales, facets


def test_resolution_chooses_between_scales_and_facets():
    X, scales, facets = with_facets(3000)
    assert adjusted_rand_score(facets, fit(X, resolution=1, n_common=0).labels_) == 1
    assert adjusted_rand_score(scales, fit(X, resolution=0.1, n_common=0).labels_) == 1
    assert adjusted_rand_score(scales, fit(X, n_blocks=3).labels_) == 1
    assert adjusted_rand_score(facets, fit(X, n_blocks=6).labels_) == 1


def test_nothing_is_blurred_unless_that_changes_the_groups():
    for seed in range(4):
        X, labels = simulate([6, 6, 6, 6], 600, seed, n_common=1)
        model = fit(X, misfit=0.02)
        assert adjusted_rand_score(labels, model.labels_) == 1
        assert blocks_of(model).resolution == 1


def test_misfit_caps_what_the_rows_are_worth():
    few, many = (blocks_of(fit(with_facets(n)[0])) for n in (5000, 50_000))
    assert many.rows < 1.5 * few.rows < 2500


@given(st.integers(0, 10_000))
def test_order_and_signs_of_columns_do_not_matter(seed):
    X, rng = simulate([3, 3, 2, 1], 80, seed % 5, n_common=1)[0], np.random.default_rng(seed)
    order = rng.permutation(9)
    first, second = fit(X), fit(X[:, order] * rng.choice([-3, 0.5], 9))
    expected = first.posterior_.coassignment()[np.ix_(order, order)]
    assert second.posterior_.coassignment() == pytest.approx(expected, abs=1e-6)


def test_likert_and_yes_or_no_items_with_gaps(rng):
    X, labels = simulate([6, 5, 4], 600)
    frame = pd.DataFrame(np.digitize(X, [-1, -0.3, 0.3, 1]), dtype=float).add_prefix("q")
    frame = frame.mask(rng.random(X.shape) < 0.1)
    frame["q0"] = np.where(X[:, 0] > 0, "yes", "no")
    frame["q1"] = pd.cut(X[:, 1], [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"])
    model = fit(frame)
    assert adjusted_rand_score(labels, model.labels_) == 1
    assert np.isfinite(model.score(frame))
    frame["colour"] = rng.choice(["red", "green", "blue"], 600)
    with pytest.raises(ValueError, match=r"colour.*mixed"):
        fit(frame)


@given(
    st.integers(2, 12), st.integers(1, 7), st.integers(0, 99), st.sampled_from(["auto", 0, 1, 2])
)
def test_degenerate_tables_get_finite_answers(n_rows, n_columns, seed, n_common):
    X = np.random.default_rng(seed).standard_normal((n_rows, n_columns))
    X = np.c_[X, -X[:, 0], np.ones(n_rows), X.sum(axis=1)]
    model = fit(X, n_common=n_common)
    assert np.isfinite(model.score(X + 0.1))
    assert np.isfinite(model.transform(X)).all()


def test_a_duplicate_joins_its_original():
    X, labels = simulate([5, 5, 1], 200)
    lone = np.flatnonzero(labels == 2)[0]
    found = fit(np.c_[X, X[:, lone]]).labels_
    assert adjusted_rand_score([*labels, 2], found) == 1


def test_a_covariance_matrix_gives_the_same_answer():
    X, _ = simulate([4, 3, 3], 60, n_common=1)
    matrix = Model(likelihood="factor").fit_covariance(np.cov(X.T), n_samples=60)
    assert matrix.posterior_.coassignment() == pytest.approx(fit(X).posterior_.coassignment())


def test_the_density_is_that_of_the_whole_factor_model(rng):
    labels, loadings = np.array([0, 1, 0, 1, 1, 2]), np.array([0.7, -0.5, 0.6, 0.8, 0.4, 0.0])
    common, rows = rng.normal(0, 0.6, (6, 2)), rng.standard_normal((9, 6))
    rows[:, 1:][rng.random((9, 5)) < 0.3] = np.nan
    covariance = np.outer(loadings, loadings) * np.equal.outer(labels, labels)
    covariance += np.diag(1 - loadings**2) + common @ common.T
    values, found = remove_common(rows, common, loadings, labels)
    found += sum(log_one_factor(values[:, labels == k], loadings[labels == k]) for k in range(3))
    for row, density, seen in zip(rows, found, ~np.isnan(rows), strict=True):
        normal = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)])
        assert density == pytest.approx(normal.logpdf(row[seen]))


def test_score_is_a_density_that_rewards_the_common_factor(rng):
    X, _ = simulate([2, 2, 2], 2060, n_common=1)
    model = fit(3 * X[:60], n_common=1)
    wider = stats.multivariate_normal(cov=1.5 * np.cov(3 * X.T))
    draws = wider.rvs(20_000, random_state=rng)
    assert np.exp(model.score_samples(draws) - wider.logpdf(draws)).mean() == pytest.approx(1, 0.05)
    X, _ = simulate([5, 5, 5, 5], 1000, n_common=1)
    assert fit(X[:500]).score(X[500:]) > fit(X[:500], n_common=0).score(X[500:]) + 0.2


def test_a_search_by_score_finds_the_number_of_groups():
    X, _ = simulate([4, 4, 4], 400)
    search = GridSearchCV(Model(likelihood=Factor(n_common=0)), {"n_blocks": [2, 3, 5]}, cv=3)
    assert search.fit(X).best_params_ == {"n_blocks": 3}


def test_transform_gives_factor_scores(rng):
    factor, loadings = rng.standard_normal(3000), np.array([0.9, -0.8, 0.4, 0.4, -0.3, 0.3])
    X = factor[:, None] * loadings + rng.standard_normal((3000, 6)) * np.sqrt(1 - loadings**2)
    signal = np.sum(loadings**2 / (1 - loadings**2))
    found = abs(np.corrcoef(fit(X).transform(X)[:, 0], factor)[0, 1])
    assert found == pytest.approx(np.sqrt(signal / (1 + signal)), abs=0.006)


@pytest.mark.parametrize(
    "params",
    [{"n_common": -1}, {"n_common": 1.5}, {"n_common": 6}, {"resolution": 0}, {"misfit": 2}],
)
def test_a_bad_parameter_is_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        fit(simulate([3, 3], 50)[0], **params)


@parametrize_with_checks([Model(likelihood=Factor(), max_iter=100)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
