from itertools import product

import brute
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln

from skpartmi import MutualIndependenceClustering as Model

CODES = np.minimum(brute.weak([0, 1, 0, 1], n_samples=60, n_levels=4), [1, 2, 3, 1])
LEVELS = CODES.max(axis=0) + 1
EVERY_CELL = np.array([*product(*map(range, LEVELS))])


def n_cells(block):
    return LEVELS[list(block)].prod()


def urn_by_margins(total):
    def mass(block, cell):
        return total * (CODES[:, block] == cell).mean(axis=0).prod()

    return brute.sequential_urn(CODES, mass, lambda block: total)


def bic(block):
    counts = np.unique(CODES[:, block], axis=0, return_counts=True)[1]
    return -60 * stats.entropy(counts) - (n_cells(block) - 1) / 2 * np.log(60)


CASES = {
    "total": (
        {"pseudocounts": 3},
        brute.sequential_urn(CODES, lambda b, _: 3 / n_cells(b), lambda b: 3),
    ),
    "large total": (
        {"pseudocounts": 1e6},
        brute.sequential_urn(CODES, lambda b, _: 1e6 / n_cells(b), lambda b: 1e6),
    ),
    "jeffreys": (
        {"pseudocounts": "jeffreys"},
        brute.sequential_urn(CODES, lambda *_: 0.5, lambda b: n_cells(b) / 2),
    ),
    "laplace": ({"pseudocounts": "laplace"}, brute.sequential_urn(CODES, lambda *_: 1, n_cells)),
    "learned": ({}, brute.mixture([*map(urn_by_margins, [1, 4, 16])], [1, 1 / 2, 1 / 4])),
    "bic": ({"criterion": "bic"}, bic),
}


def fit(X, sample_weight=None, **params):
    params = {"likelihood": "multinomial", "prior": "uniform", "random_state": 0} | params
    return Model(**params).fit(X, sample_weight=sample_weight)


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-8), ("mcmc", 0.06)])
@pytest.mark.parametrize("case", CASES)
def test_posterior_matches_the_urn(case, sampler, tolerance):
    params, score = CASES[case]
    model = fit(CODES, sampler=sampler, **params)
    assert brute.distance(brute.listed(model), brute.posterior(score, 4)) < tolerance


@pytest.mark.parametrize("case", CASES)
def test_predictions_are_a_distribution_and_gaps_sum_out(case):
    model = fit(CODES, **CASES[case][0])
    probabilities = np.exp(model.score_samples(EVERY_CELL))
    assert probabilities.sum() == pytest.approx(1)
    margin = probabilities[(EVERY_CELL[:, [0, 3]] == [1, 0]).all(axis=1)].sum()
    assert np.exp(model.score([[1, np.nan, np.nan, 0]])) == pytest.approx(margin)
    assert np.exp(model.score([[1, np.nan, 99, 0]])) == pytest.approx(margin / 61)


def test_prediction_in_one_block_is_the_smoothed_frequency():
    count = (CODES[0] == CODES).all(axis=1).sum()
    model = fit(CODES, pseudocounts="laplace", n_blocks=1)
    assert np.exp(model.score(CODES[:1])) == pytest.approx((count + 1) / (60 + len(EVERY_CELL)))


def test_fractional_counts(rng):
    weights = rng.uniform(0.01, 2, 60)

    def score(block):
        counts = pd.Series(weights).groupby([*CODES[:, block].T]).sum()
        return (gammaln(counts + 2 / n_cells(block)) - gammaln(2 / n_cells(block))).sum() - (
            gammaln(2 + weights.sum()) - gammaln(2)
        )

    model = fit(CODES, weights, pseudocounts=2)
    assert brute.distance(brute.listed(model), brute.posterior(score, 4)) < 1e-8


@pytest.mark.parametrize(
    "params", [{}, {"pseudocounts": 1}, {"pseudocounts": "laplace"}, {"criterion": "bic"}]
)
def test_a_table_whose_cells_overflow(rng, params):
    wide = rng.integers(10, size=(60, 400))
    model = fit(wide, must_link=[range(398)], **params)
    assert model.posterior_.n_blocks_distribution().sum() == pytest.approx(1)
    assert np.isfinite(model.score(wide))


@pytest.mark.parametrize("order", [3, 4])
def test_parity_among_thirty_columns(rng, order):
    bits = rng.integers(2, size=(400, 30))
    bits[:, 0] = bits[:, 1:order].sum(axis=1) % 2
    model = Model(random_state=0, n_jobs=2).fit(bits.astype(bool))
    assert model.relevance(range(order)) > 0.9


@pytest.mark.parametrize("n_rows", [60, 3000])
def test_skewed_independent_columns_stay_apart(rng, n_rows):
    columns = [rng.choice(k, n_rows, p=rng.dirichlet(np.full(k, 0.8))) for k in [2, 3, 4, 6] * 3]
    assert fit(np.column_stack(columns), prior="crp").n_blocks_ >= 11


def test_a_gap_in_a_category_is_a_level():
    text = pd.DataFrame(np.array(list("pqrs"), object)[CODES])
    gappy = text.mask((text == "q") & [False, True, True, False])
    assert brute.distance(brute.listed(fit(gappy)), brute.listed(fit(text))) < 1e-12


def test_scores_are_comparable_across_bin_counts(rng):
    noise = rng.standard_normal((3000, 3))
    for n_bins in (2, 8):
        assert fit(noise[:2000], n_bins=n_bins).score(noise[2000:]) == pytest.approx(0, abs=0.02)
