from collections import Counter
from itertools import product

import brute
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._statistics._cells import _tally
from skpartmi._target import Target, block_score
from skpartmi.likelihoods.multinomial._likelihood import TableBlocks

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


@pytest.mark.parametrize(
    ("n_levels", "params"), [(2, {}), (3, {}), (2, {"strata": 60}), (2, {"max_block_size": 3})]
)
def test_the_scout_is_led_to_parity_among_sixty_columns(rng, n_levels, params):
    codes = rng.integers(n_levels, size=(800, 61))
    codes[:, 50] = codes[:, [7, 20, 33]].sum(axis=1) % n_levels
    model = fit(codes, prior="crp", n_jobs=2, tol=0.05, **params)
    expected = 0 if "max_block_size" in params else 1
    assert model.posterior_.together([7, 20, 33, 50]) == pytest.approx(expected, abs=0.05)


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


@pytest.mark.parametrize("most", [3, 256, 257])
@pytest.mark.parametrize("pseudocounts", ["auto", "laplace", 2.0])
def test_tables_counted_directly_and_by_keys_match_numpy(most, pseudocounts, rng):
    """Rows span several chunks, and the blocks fall on either side of each limit."""
    codes = rng.integers([most, 2, 5, 40, 30], size=(5000, 5))
    blocks = TableBlocks.from_codes(codes, rng.uniform(0.5, 2, 5000), pseudocounts, False)
    weigher = Target.unweighted(blocks, np.arange(5)).weigher()
    for block in ([0], [1, 0], [0, 2, 1], [4, 3], [2, 3, 4], [3, 1, 2], [0, 1, 2, 3, 4], [2, 0]):
        expected = blocks.log_evidence(np.array(block))
        if pseudocounts == "laplace":  # `log_evidence` normalises for a total mass of one.
            total, cells = blocks.weights.sum(), blocks.n_levels[block].prod()
            expected += gammaln(1 + total) - gammaln(cells + total) + gammaln(cells)
        assert block_score(weigher, np.array(block)) == pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("n_columns", [3, 40])
def test_rows_are_tallied_whether_or_not_they_fit_one_integer(n_columns, rng):
    rows = rng.integers(-1, 3, size=(30, n_columns))[rng.integers(30, size=200)]
    distinct, counts = _tally(rows, np.ones(200))
    assert [*zip(map(tuple, distinct), counts, strict=True)] == [*Counter(map(tuple, rows)).items()]
