import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import read_table
from skpartmi._prepared._sample import Sample
from skpartmi._tables import split_table
from skpartmi._target import Target, block_score, run_scorer
from skpartmi.datasets import load_hiv
from skpartmi.likelihoods import Gaussian

X = brute.weak([0, 1, 0, 1], n_samples=20) * [1, 30, 0.2, 4] + [5, -3, 0, 100]
VARIANCES = np.diag(X.var(axis=0, ddof=1))
MEAN = np.array([5.3, 0.0, 0.1, 99.0])
FULL = VARIANCES + 0.4 * np.outer(X.std(axis=0), X.std(axis=0))
ABOUT_MEAN = np.diag(np.square(X - MEAN).mean(axis=0))
CASES = {
    "bayes_optim": ({"criterion": "bayes_optim"}, (1, VARIANCES)),
    "bayes_corr": ({"criterion": "bayes_corr"}, (2, VARIANCES)),
    "nu": ({"nu": 8.5}, (5.5, 5.5 * VARIANCES)),
    "low nu": ({"nu": 3.01}, (0.01, 0.01 * VARIANCES)),
    "multiple": ({"nu": 6, "scale_matrix": 0.3}, (3, 0.3 * VARIANCES)),
    "vector": ({"nu": 6, "scale_matrix": [1, 2, 3, 4]}, (3, np.diag([1.0, 2, 3, 4]))),
    "matrix": ({"nu": 6, "scale_matrix": FULL}, (3, FULL)),
    "known mean": ({"nu": 4, "mean": MEAN}, (1, ABOUT_MEAN, MEAN, np.inf)),
    "normal-inverse-Wishart": (
        {"nu": 6, "scale_matrix": FULL, "mean": MEAN, "mean_precision": 2.5},
        (3, FULL, MEAN, 2.5),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_posterior_and_predictive_match_the_chain_rule(case):
    params, prior = CASES[case]
    model = Model(prior="uniform", **params).fit(X)
    score = brute.sequential_gaussian(X, *prior)
    truth = brute.posterior(score, 4)
    assert brute.distance(brute.listed(model), truth) < 1e-9
    assert model.nu_ == pytest.approx(prior[0] + 3)
    np.testing.assert_allclose(model.scale_matrix_, prior[1])

    row = X[:3].sum(axis=0, keepdims=True) - 2 * X[3]
    longer = brute.sequential_gaussian(np.vstack([X, row]), *prior)
    gains = {b: longer(b) - score(b) for b in {b for p in truth for b in p}}
    expected = logsumexp([sum(gains[b] for b in p) for p in truth], b=[*truth.values()])
    assert model.score(row) == pytest.approx(expected)


@pytest.mark.parametrize("scale", ["auto", FULL], ids=["tied scale", "given scale"])
def test_learned_nu_is_a_mixture_for_each_block(scale):
    strengths = np.geomspace(1, 19 / 8, 4)
    scales = [s * VARIANCES if isinstance(scale, str) else scale for s in strengths]
    scores = [brute.sequential_gaussian(X, *prior) for prior in zip(strengths, scales, strict=True)]
    truth = brute.posterior(brute.mixture(scores, 1 / strengths), 4)
    model = Model(prior="uniform", scale_matrix=scale).fit(X)
    assert brute.distance(brute.listed(model), truth) < 1e-9


def test_bic_is_the_penalised_maximum_likelihood():
    def score(block):
        part = X[:, block] - MEAN[list(block)]
        fit = stats.multivariate_normal(cov=part.T @ part / 20).logpdf(part).sum()
        return fit - len(block) * (len(block) + 1) / 4 * np.log(20)

    model = Model(criterion="bic", prior="uniform", mean=MEAN).fit(X)
    assert brute.distance(brute.listed(model), brute.posterior(score, 4)) < 1e-9


@pytest.mark.parametrize(
    ("criterion", "printed"),
    [
        ("bayes_optim", [0.852, 0.132, 0.00821, 0.0038]),
        ("bayes_corr", [0.648, 0.32, 0.0194, 0.00477]),
        ("bic", [0.912, 0.079, 0.00451, 0.002]),
    ],
)
def test_the_papers_hiv_table(criterion, printed):
    hiv = load_hiv(as_frame=True)
    model = Model(criterion=criterion, prior="uniform", mean=0).fit_covariance(hiv.covariance, 107)
    top = {p.to_notation(): float(f"{w:.3g}") for p, w in model.posterior_.top(4)}
    assert top == dict(zip(["12356|4", "12|356|4", "126|35|4", "124|356"], printed, strict=True))
    assert repr(model.map_partition_) == "igg, iga, lymph_b, lymph_t4, t4_t8 | platelets"


def test_fewer_rows_than_columns():
    rows = X[:3]
    score = brute.sequential_gaussian(rows, 1, np.diag(rows.var(axis=0, ddof=1)))
    model = Model(criterion="bayes_optim", prior="uniform").fit(rows)
    assert brute.distance(brute.listed(model), brute.posterior(score, 4)) < 1e-9


@pytest.mark.parametrize("params", [{}, {"mean": MEAN}, {"mean": MEAN, "mean_precision": 3}])
def test_fit_covariance_equals_fit(params):
    whole = Model(**params).fit(X)
    summarised = Model(**params).fit_covariance(np.cov(X.T), len(X), location=X.mean(axis=0))
    np.testing.assert_allclose(summarised.score_samples(X), whole.score_samples(X))
    np.testing.assert_allclose(abs(summarised.transform(X)), abs(whole.transform(X)))


def test_score_needs_a_location():
    with pytest.raises(ValueError, match="location"):
        Model().fit_covariance(np.cov(X.T), 20).score(X)


def test_effective_rows_equal_a_smaller_sample():
    fewer = Model().fit_covariance(np.cov(X.T), 8)
    assert (
        brute.distance(brute.listed(Model(effective_n_samples=8).fit(X)), brute.listed(fewer))
        < 1e-9
    )


def test_labelled_parameters_are_aligned_by_name():
    named = pd.DataFrame(X, columns=list("abcd"))
    scale = pd.DataFrame(FULL, index=list("abcd"), columns=list("abcd")).iloc[::-1, ::-1]
    model = Model(nu=6, scale_matrix=scale, mean=pd.Series(MEAN, list("abcd"))[::-1]).fit(named)
    assert model.score(named) == pytest.approx(
        Model(nu=6, scale_matrix=FULL, mean=MEAN).fit(X).score(X)
    )


def test_a_gap_in_a_new_row_is_integrated_out():
    model, grid = Model().fit(X), np.linspace(-60, 70, 4001)
    rows = np.column_stack([grid, np.tile(X[0, 1:], (len(grid), 1))])
    integral = logsumexp(model.score_samples(rows)) + np.log(grid[1] - grid[0])
    assert model.score([[np.nan, *X[0, 1:]]]) == pytest.approx(integral, abs=1e-6)


def test_copula_is_gaussian_on_normal_scores():
    scores = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X))
    copula, gaussian = Model(likelihood="copula").fit(np.exp(X / 10)), Model().fit(scores)
    assert brute.distance(brute.listed(copula), brute.listed(gaussian)) < 1e-9


def test_the_copulas_score_is_a_density_in_the_units_of_x():
    table = np.exp(brute.weak([0, 0], n_samples=400))
    model = Model(likelihood="copula").fit(table)
    grid, step = np.linspace(-6, 6, 301, retstep=True)
    logs = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    mass = np.exp(model.score_samples(np.exp(logs)) + logs.sum(axis=1)).sum() * step**2
    assert mass == pytest.approx(1, abs=0.03)
    rescaled = Model(likelihood="copula").fit(table / 100).score(table / 100)
    assert rescaled == pytest.approx(model.score(table) + 2 * np.log(100))


@pytest.mark.parametrize("params", [{}, {"criterion": "bic"}, {"scale_matrix": np.eye(70) + 0.3}])
@given(st.integers(0, 10**6))
def test_updated_scores_equal_fresh_ones(params, seed):
    rng = np.random.default_rng(seed)
    table = read_table(split_table(brute.weak(np.arange(70) % 3, seed, 90)))
    target = Target.unweighted(Gaussian(**params)._fit(Sample(table)).blocks, np.arange(70))
    updated, fresh, labels = (
        target.weigher(),
        target.weigher(),
        rng.choice(4, 70, p=[0.5, 0.3, 0.15, 0.05]),
    )
    updated.scorer.enable_neighbours()
    for _ in range(40):
        labels[rng.integers(70, size=rng.choice([1, 2, 25]))] = rng.integers(4)
        block = rng.permutation(np.flatnonzero(labels == labels[rng.integers(70)]))
        assert block_score(updated, block) == pytest.approx(block_score(fresh, block), abs=1e-7)
        score = run_scorer(updated, updated.scorer.score_neighbours, block)
        assert score == pytest.approx(block_score(fresh, block), abs=1e-7)
        for column in (block[0], rng.integers(70)):
            if len(toggled := np.setxor1d(block, [column])):
                assert updated.scorer.toggled[column] == pytest.approx(
                    block_score(fresh, toggled), abs=1e-7
                )


@pytest.mark.parametrize("params", [{}, {"criterion": "bayes_optim"}, {"nu": 39.001}])
def test_a_degenerate_block_leaves_no_trace_in_the_next_score(params, rng):
    copies = brute.weak(np.arange(20) % 3, n_samples=12)[:, rng.integers(20, size=40)]
    blocks = Gaussian(**params)._fit(Sample(read_table(split_table(copies)))).blocks
    target = Target.unweighted(blocks, np.arange(40))
    used = target.weigher(empty=lambda shape: np.full(shape, np.nan))
    for size in rng.integers(1, 41, size=40):
        block = rng.permutation(40)[:size]
        assert block_score(used, block) == block_score(target.weigher(), block)
    assert not used.failed


@pytest.mark.parametrize("sampler", ["exact", "mcmc"])
@pytest.mark.parametrize("cap", [None, 2])
def test_bic_refuses_a_singular_block(sampler, cap):
    with pytest.raises(ValueError, match=r"rank.*criterion='bayes'"):
        Model(criterion="bic", max_block_size=cap, sampler=sampler).fit(np.c_[X, -3 * X[:, 0]])


def test_bic_allows_singular_data_if_no_allowed_block_is():
    wide = brute.weak(np.arange(10) // 2, n_samples=8)
    model = Model(criterion="bic", max_block_size=3).fit(wide)
    assert max(map(len, model.map_partition_)) <= 3
    assert np.isfinite(model.linkage()).all()


@pytest.mark.parametrize(
    "params", [{}, {"nu": 9}, {"mean": 0}, {"scale_matrix": FULL}, {"criterion": "bic"}]
)
def test_blocks_predicted_together_are_as_predicted_alone(params):
    blocks = Gaussian(**params)._fit(Sample(read_table(split_table(X)))).blocks
    rows = X[:5] * 1.5
    rows[0, 3] = np.nan
    chosen = [*map(np.array, [[0], [0, 2], [1, 2], [0, 1, 2], [1, 3], [2]])]
    expected = [blocks.log_predictive(rows, block) for block in chosen]
    np.testing.assert_allclose(blocks.predictor(chosen)(rows), expected)
