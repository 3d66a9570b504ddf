from functools import cache
from itertools import product

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, xlogy

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import read_table
from skpartmi._prepared._encoding import discount
from skpartmi._prepared._sample import Sample
from skpartmi._tables import split_table
from skpartmi._target import Target, block_score, run_scorer
from skpartmi.likelihoods import Mixed

N = 60
LATENT = brute.weak([0, 1, 0, 1], n_samples=N)
RANKS = stats.rankdata(LATENT, axis=0)
CODES = np.column_stack(
    [
        (RANKS[:, 0] - 1) // 15,
        np.digitize(RANKS[:, 1], [26, 46]),
        RANKS[:, 2] > 40,
        (RANKS[:, 3] - 1) // 20,
    ]
).astype(int)
FRAME = pd.DataFrame(
    {
        "skewed": np.exp(3 * LATENT[:, 0]),
        "text": np.array(list("zab"))[CODES[:, 1]],
        "flag": CODES[:, 2] == 1,
        "rating": pd.Categorical.from_codes(CODES[:, 3], ["low", "mid", "high"], ordered=True),
    }
)


def by_hand():
    """The score that the manual describes, from the chain rule on rows with those correlations."""
    scores = stats.norm.ppf((stats.rankdata([LATENT[:, 0], CODES[:, 3]], axis=1) - 0.5) / N)
    features = np.c_[scores[0], CODES[:, 1] == 1, CODES[:, 1] == 2, CODES[:, 2], scores[1]]
    owner = np.array([0, 1, 1, 2, 3])
    rarity = np.sqrt(np.maximum(stats.skew(features) ** 2, stats.kurtosis(features)))
    correlation = np.corrcoef(features.T)
    for a, b in product(range(5), repeat=2):
        if owner[a] != owner[b] and (mean := (rarity[a] * rarity[b]) ** 2) > 1e-8:
            mean, z = N / mean, abs(correlation[a, b]) * np.sqrt(N)
            count = mean + z * np.sqrt(mean)
            correlation[a, b] *= np.sqrt(2 * (xlogy(count, count / mean) - count + mean)) / z
    white = np.linalg.qr(features - features.mean(axis=0))[0] * np.sqrt(N - 1)
    rows, strengths = white @ np.linalg.cholesky(correlation).T, np.geomspace(1, (N - 1) / 8, 4)

    def on_columns(strength):
        own = brute.sequential_gaussian(rows, strength, strength * np.eye(5))
        return lambda block: own(tuple(np.flatnonzero(np.isin(owner, block))))

    def urn(total):
        def mass(block, cell):
            return total * (CODES[:, block] == cell).mean(axis=0).prod()

        return brute.sequential_urn(CODES, mass, lambda block: total)

    linear = brute.mixture([*map(on_columns, strengths)], 1 / strengths)
    tabular = brute.mixture([urn(4), urn(16)], [1 / 2, 1 / 4])

    def score(block):
        if (CODES.max(axis=0) + 1)[list(block)].prod() > N / 2:
            return linear(block)
        return logsumexp([linear(block), tabular(block)], b=[0.8, 0.2])

    return score


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-4), ("mcmc", 0.06)])
def test_posterior_matches_enumeration(sampler, tolerance):
    model = Model(prior="uniform", sampler=sampler, random_state=0).fit(FRAME)
    assert model.likelihood_ == "mixed"
    assert brute.distance(brute.listed(model), brute.posterior(by_hand(), 4)) < tolerance


def test_predictions_for_levels_are_a_distribution():
    levels = FRAME.iloc[:, 1:]
    cells = pd.DataFrame(
        product(*(levels[name].unique() for name in levels)), columns=levels.columns
    )
    model = Model().fit(levels)
    probabilities = np.exp(model.score_samples(cells.astype(levels.dtypes)))
    assert probabilities.sum() == pytest.approx(1)
    assert model.score(levels) > Model(max_block_size=1).fit(levels).score(levels)


@pytest.mark.parametrize("likelihood", ["mixed", "factor"])
def test_predictions_for_numbers_are_a_density_in_their_units(likelihood):
    logs = brute.weak([0, 0], n_samples=4000)
    model = Model(likelihood=likelihood, must_link=[[0, 1]]).fit(np.exp(logs[:3000]))
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 300)] * 2), axis=-1).reshape(-1, 2)
    densities = np.exp(model.score_samples(np.exp(grid)) + grid.sum(axis=1))
    assert densities.sum() * (12 / 299) ** 2 == pytest.approx(1, abs=0.01)
    true = stats.multivariate_normal(cov=np.corrcoef(logs.T)).logpdf(logs) - logs.sum(axis=1)
    assert model.score(np.exp(logs[3000:])) == pytest.approx(true[3000:].mean(), abs=0.04)


def test_its_score_can_be_compared_with_the_gaussians():
    table = brute.weak([0, 0, 1], n_samples=1000) * [1, 50, 0.01]
    mixed, gaussian = (Model(likelihood=name).fit(table[:500]) for name in ("mixed", "gaussian"))
    assert mixed.score(table[500:]) == pytest.approx(gaussian.score(table[500:]), abs=0.06)


@cache
def fitted(n_columns, has_text):
    frame = pd.DataFrame(np.exp(brute.weak(np.arange(n_columns) % 9, n_samples=150)))
    for column in (0, 5) if has_text else ():
        frame[column] = pd.qcut(frame[column], 4, labels=list("dbca")).astype(str)
    return Model(sampler="gibbs", max_iter=1).fit(frame)._result.joint.blocks


@pytest.mark.parametrize(("n_columns", "has_text"), [(20, False), (20, True), (104, True)])
@given(st.sets(st.integers(0, 19), min_size=1, max_size=14), st.sampled_from([0, 5, 7, 19]))
def test_neighbours_equal_fresh_scores(n_columns, has_text, block, column):
    target = Target.unweighted(fitted(n_columns, has_text), np.arange(n_columns))
    block = np.array([*block])
    bulk, fresh = target.weigher(), target.weigher()
    bulk.scorer.enable_neighbours()
    whole = run_scorer(bulk, bulk.scorer.score_neighbours, block)
    assert whole == pytest.approx(block_score(fresh, block), abs=1e-7)
    for toggled in (column, block[0]):
        if len(other := np.setxor1d(block, [toggled])):
            assert bulk.scorer.toggled[toggled] == pytest.approx(
                block_score(fresh, other), abs=1e-7
            )


@pytest.mark.parametrize("n_shared", [2, 3, 5])
def test_a_discounted_correlation_has_about_its_exact_tail(n_shared):
    first, second = np.zeros((2, 1000))
    first[:10], second[10 - n_shared : 20 - n_shared] = 1, 1
    raw = np.corrcoef(first, second)[0, 1]
    exact = stats.hypergeom(1000, 10, 10).logsf(n_shared - 1)
    calibrated = stats.norm.logsf(np.sqrt(1000) * discount(raw, stats.skew(first) ** 2))
    assert stats.norm.logsf(np.sqrt(1000) * raw) < 3 * exact
    assert calibrated == pytest.approx(exact, abs=1.5)


@given(st.integers(0, 10**6))
def test_monotone_maps_and_renamed_levels_change_nothing(seed):
    rng = np.random.default_rng(seed)
    names = dict(zip("zab", rng.permutation(["p", "q", "r"]), strict=True))
    other = FRAME.assign(skewed=rng.choice([-1, 1]) * FRAME.skewed ** rng.uniform(0.1, 3))
    other = other.assign(text=FRAME.text.map(names), flag=~FRAME.flag)
    assert brute.distance(brute.listed(Model().fit(other)), brute.listed(Model().fit(FRAME))) < 1e-7


def test_weights_equal_repeated_rows(rng):
    weights = rng.integers(0, 3, N)
    weighted = Model().fit(FRAME, sample_weight=weights)
    repeated = Model().fit(FRAME.iloc[np.repeat(np.arange(N), weights)])
    assert brute.distance(brute.listed(weighted), brute.listed(repeated)) < 1e-7


def test_a_column_that_is_mostly_gaps_keeps_its_links(frame):
    gappy = frame.assign(u2=frame.u2.where(frame.index < 90), w=frame.w > 0)
    assert brute.groups(gappy) == brute.GROUPS


def test_a_new_level_is_a_gap_that_costs_one_row():
    model, rows = Model().fit(FRAME), FRAME.iloc[:2].copy()
    rows["text"] = ["new", None]
    rows.iloc[1, [0, 2, 3]] = rows.iloc[0, [0, 2, 3]]
    first, second = model.score_samples(rows)
    assert np.isfinite(first)
    assert first == pytest.approx(second - np.log(N + 1))


@pytest.mark.parametrize("scale", ["auto", 3.0, np.eye(4) + 0.2], ids=["auto", "number", "matrix"])
def test_a_stated_prior_scores_alike_compiled_plain_and_narrowed(rng, scale):
    frame = pd.DataFrame(brute.weak([0, 0, 0, 1], n_samples=90))
    frame[1] = pd.qcut(frame[1], 4).cat.codes.map(dict(enumerate("bdac")))
    sample = Sample(read_table(split_table(frame)), is_tabulated=False)
    blocks = Mixed(nu="D+3", scale_matrix=scale)._fit(sample).blocks
    compiled = Target.unweighted(blocks, np.arange(4)).pair_evidence()
    plain = blocks.linear.log_evidence(np.arange(4)) - blocks.linear.log_evidence(np.arange(1, 4))
    assert compiled[0, 1] == pytest.approx(plain[0])
    narrowed = Target.unweighted(blocks.narrowed(np.array([1, 3])), np.arange(2)).pair_evidence()
    assert narrowed[0, 1] == pytest.approx(compiled[1, 3])
