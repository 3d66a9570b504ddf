from functools import cache

import brute
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.datasets import make_independent_blocks
from skpartmi.likelihoods import Student

N = 150
X = make_independent_blocks(N, [0, 1, 0], correlation=0.0, df=6, random_state=3)[0] * [1, 40, 0.1]


@cache
def most_likely(block, df):
    """By a general optimiser, with the one row's worth of shrinkage that the manual states."""
    spread = stats.median_abs_deviation(X, scale="normal")[list(block)]
    values, d = X[:, block] / spread, len(block)

    def density(theta):
        root = np.zeros((d, d))
        root[np.tril_indices(d)] = theta[d:-1]
        return stats.multivariate_t(theta[:d], root @ root.T, df or min(np.exp(theta[-1]), 500))

    def loss(theta):
        fitted = density(theta)
        shrinkage = np.trace(np.linalg.inv(fitted.shape)) + np.linalg.slogdet(fitted.shape)[1]
        return shrinkage / 2 - fitted.logpdf(values).sum()

    start = np.r_[np.zeros(d), np.eye(d)[np.tril_indices(d)], 2.0]
    fit = density(optimize.minimize(loss, start).x).logpdf(values).sum()
    return fit - d * (d + 1) / 4 * np.log(N)


@pytest.mark.parametrize("sampler", ["exact", "mcmc"])
@pytest.mark.parametrize("df", [None, 4.0])
def test_posterior_is_that_of_the_penalised_maximum(df, sampler):
    truth = brute.posterior(lambda block: most_likely(block, df), 3)
    model = Model(likelihood=Student(df=df or "auto"), prior="uniform", sampler=sampler)
    assert max(truth.values()) < 0.95
    assert brute.distance(brute.listed(model.set_params(random_state=0).fit(X)), truth) < 0.05


def test_it_sees_a_shared_scale_that_the_gaussian_cannot():
    table, labels = make_independent_blocks(
        800, [0, 0, 0, 1, 1], correlation=0, df=4, random_state=0
    )
    assert Model(likelihood="student").fit(table).labels_.tolist() == labels.tolist()
    assert Model(likelihood="copula").fit(table).n_blocks_ > 2


@pytest.mark.parametrize("draw", ["standard_normal", "standard_cauchy"])
def test_independent_columns_stay_apart(rng, draw):
    assert Model(likelihood="student").fit(getattr(rng, draw)((300, 8))).n_blocks_ == 8


def test_a_gap_in_a_new_row_is_integrated_out():
    model, angles = Model(likelihood="student").fit(X), np.linspace(-1.57, 1.57, 4001)
    rows = np.column_stack([np.tan(angles), np.tile(X[0, 1:], (len(angles), 1))])
    steps = (angles[1] - angles[0]) / np.cos(angles) ** 2
    assert model.score([[np.nan, *X[0, 1:]]]) == pytest.approx(
        logsumexp(model.score_samples(rows), b=steps), abs=1e-5
    )


def test_rows_with_gaps_are_left_out_and_named():
    gappy = np.vstack([X, [[1.0, np.nan, 0.0]]])
    with pytest.warns(UserWarning, match="the 1 rows with gaps in column 1"):
        model = Model(likelihood="student").fit(gappy)
    assert brute.listed(model) == pytest.approx(brute.listed(Model(likelihood="student").fit(X)))
    gappy[:100, 1] = np.nan
    with pytest.raises(ValueError, match=r"complete rows.*column 1"):
        Model(likelihood="student").fit(gappy)


def test_thinned_rows_are_reported():
    model = Model(likelihood=Student(max_rows=100)).fit(X)
    assert model.effective_n_samples_ == 100
    assert "Only 100 rows" in model.summary()


def test_repeated_values_draw_a_warning():
    with pytest.warns(UserWarning, match="repeated values in column 2"):
        Model(likelihood="student").fit(np.c_[X[:, :2], X[:, 2] > 0])


@pytest.mark.parametrize(("n_groups", "role"), [(2, "given"), (60, "given"), (200, "strata")])
def test_a_group_with_its_own_spread_is_no_link(rng, n_groups, role):
    group = np.arange(600) % n_groups
    table = rng.standard_t(8, (600, 4))
    table[:, 1] += table[:, 0]
    table *= np.geomspace(1, 8, n_groups)[group, None]
    frame = pd.DataFrame(table, columns=[*"abcd"]).assign(group=pd.Categorical(group))
    model = Model(likelihood="student", **{role: "group"}).fit(frame)
    assert model.labels_.tolist() == [0, 0, 1, 2, -1]


def test_rows_that_are_alone_at_their_level_are_no_link(rng):
    frame = pd.DataFrame(rng.standard_normal((600, 3)), columns=[*"abc"])
    frame["group"] = pd.Categorical(np.arange(600).clip(max=150))
    assert Model(likelihood="student", given="group").fit(frame).n_blocks_ == 3


@pytest.mark.parametrize("group", [0, 1])
def test_each_groups_density_has_its_spread_and_sums_to_one(rng, group):
    groups = np.arange(2000) % 2
    model = Model(likelihood="student", given=[1])
    model.fit(np.c_[rng.standard_normal(2000) * 5**groups, groups])
    grid, step = np.linspace(-60, 60, 2401, retstep=True)
    density = np.exp(model.score_samples(np.c_[grid, 0 * grid + group])) * step
    assert density.sum() == pytest.approx(1, abs=1e-3)
    assert np.sqrt(density @ grid**2) == pytest.approx(5**group, rel=0.08)


def test_a_wild_row_does_not_spread_along_a_covariate(rng):
    covariate = rng.standard_normal((300, 1))
    table = rng.standard_normal((300, 4)) + covariate
    table[np.argsort(covariate[:, 0])[-4:], range(4)] = 1e4
    assert Model(likelihood="student", given=[4]).fit(np.c_[table, covariate]).n_blocks_ == 4
