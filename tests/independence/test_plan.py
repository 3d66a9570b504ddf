import warnings

import brute
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import ProductPartition
from skpartmi._data import read_table
from skpartmi._statistics import parity_sets
from skpartmi._tables import split_table
from skpartmi.datasets import make_independent_blocks
from skpartmi.plot import plot_diagnostics

SCALES, LABELS = make_independent_blocks(400, np.arange(12) // 4, correlation=0.5, random_state=0)


def words(model):
    return " ".join(model.summary().split())


def with_wild_row(size):
    return np.vstack([SCALES, np.full(12, size)])


@pytest.mark.filterwarnings("error")
def test_normal_numbers_stay_gaussian():
    auto, gaussian = Model().fit(SCALES), Model(likelihood="gaussian").fit(SCALES)
    assert (auto.likelihood_, auto.nu_) == ("gaussian", gaussian.nu_)
    assert auto.score(SCALES) == pytest.approx(gaussian.score(SCALES), rel=1e-9)
    assert "numbers look normal" in words(auto)


@pytest.mark.parametrize("n_rows", [12, 30, 200, 5000])
def test_normal_tables_are_seldom_taken_for_others(rng, n_rows):
    chosen = [Model().fit(rng.standard_normal((n_rows, 4))).likelihood_ for _ in range(40)]
    assert chosen.count("gaussian") >= 39


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (np.exp(SCALES), "heavy tails or outliers"),
        (np.square(np.minimum(SCALES, 1.8) + 1), "skew"),
        ((SCALES > 0) * 1.0, "few distinct values"),
        (with_wild_row(40), "heavy tails or outliers"),
        (with_wild_row(4.2), "a row far from all the others, at position 400"),
        (pd.DataFrame(SCALES > 0), "categories"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_tables_get_the_mixed_likelihood(table, reason):
    model = Model(random_state=0).fit(table)
    assert (model.likelihood_, model.nu_) == ("mixed", None)
    assert f"X has {reason}" in words(model)
    np.testing.assert_array_equal(model.labels_, LABELS)


def test_dependence_without_correlation(rng):
    angle, (a, b) = rng.uniform(0, 2 * np.pi, 600), rng.integers(3, size=(2, 600))
    ring = np.c_[np.cos(angle), np.sin(angle), np.zeros(600)] + rng.normal(0, 0.2, (600, 3))
    model = Model().fit(ring)
    assert (model.likelihood_, model.labels_.tolist()) == ("mixed", [0, 0, 1])
    assert "columns 0, 1 depend beyond correlation" in words(model)
    assert Model().fit(np.c_[ring, a, b, (a + b) % 3]).labels_.tolist() == [0, 0, 1, 2, 2, 2]


@pytest.mark.parametrize(
    "params",
    [
        {"likelihood": "gaussian", "nu": 20},
        {"mean": 0},
        {"criterion": "bic"},
        {"likelihood": "gaussian"},
    ],
    ids=str,
)
def test_a_chosen_model_is_kept_and_warns_if_the_data_break_it(params):
    with pytest.warns(UserWarning, match=r"heavy tails.*columns 0, 1.*likelihood='copula'"):
        assert Model(**params).fit(with_wild_row(40)[:, :8]).likelihood_ == "gaussian"


@pytest.mark.parametrize("members", [[3, 17, 59], [0, 1, 30, 58]], ids=["three", "four"])
def test_parity_among_sixty_columns(rng, members):
    bits = rng.random((400, 60)) < np.where(
        np.isin(range(60), members), 0.5, rng.uniform(0.25, 0.75, 60)
    )
    bits[:, members[0]] = bits[:, members[1:]].sum(axis=1) % 2
    table = read_table(split_table(bits))
    assert [own.tolist() for own in parity_sets(table, np.arange(60), 1.0)] == [members]
    assert Model(random_state=0, n_jobs=2).fit(bits).relevance(members) > 0.9


def test_the_copula_warns_of_rare_values(rng):
    with pytest.warns(UserWarning, match=r"one value in columns 0, 1, 2.*'mixed'"):
        Model(likelihood="copula").fit(rng.random((400, 3)) < 0.02)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random((400, 8)) < 0.008,
        lambda rng: rng.negative_binomial(0.05, 0.3, (300, 8)),
        lambda rng: rng.pareto(0.7, (100, 8)),
        lambda rng: (rng.random((300, 8)) < 0.04) * rng.standard_cauchy((300, 8)),
        lambda rng: pd.DataFrame(rng.zipf(1.6, (200, 8)).clip(max=40)).astype("category"),
    ],
    ids=["rare flags", "sparse counts", "pareto", "rare either way", "many levels"],
)
def test_independent_awkward_columns_are_not_surely_joined(rng, draw):
    assert (
        max(np.triu(Model().fit(draw(rng)).posterior_.coassignment(), 1).max() for _ in range(15))
        < 0.99
    )


def chain(rng, n_columns=60):
    """Every neighbour is plainly linked, but the rows cannot pay for one saturated block."""
    return lfilter([1], [1, -0.7], rng.standard_normal((120, n_columns)), axis=1)


def test_no_plain_link_is_cut(rng):
    table = np.c_[chain(rng), rng.standard_normal(120)]
    assert Model(likelihood="gaussian", max_iter=200, random_state=0).fit(table).n_blocks_ > 2
    model = Model().fit(table)
    assert model.labels_.tolist() == [0] * 60 + [1]
    assert "beyond doubt" in words(model)
    assert Model().fit_covariance(np.cov(table.T), 120).map_partition_ == model.map_partition_


def test_many_weak_links_join_a_column_to_a_large_group(rng):
    factor = rng.standard_normal((500, 1))
    table = factor * np.r_[np.full(60, 0.4), 0.3] + rng.standard_normal((500, 61))
    assert np.abs(np.corrcoef(table.T)[-1, :-1]).mean() < 0.13
    assert Model().fit(table).n_blocks_ == 1


def test_a_likely_link_between_groups_is_mentioned():
    rng = np.random.default_rng(0)
    white = np.linalg.qr(np.c_[np.ones(2000), rng.standard_normal((2000, 9))])[0][:, 1:]
    table = white[:, :8] @ np.linalg.cholesky(0.5 + 0.5 * np.eye(8)).T
    assert "Taken as a pair" not in words(Model().fit(np.c_[table, white[:, 8]]))
    model = Model().fit(np.c_[table, white[:, 8] + 0.085 * table[:, 0]])
    assert 0.1 < model.posterior_.together([0, 8]) < 0.5
    assert "Taken as a pair, columns 0, 8" in words(model)


def test_constraints_part_only_the_groups_that_they_must(rng):
    table = np.c_[SCALES[:120, :4], chain(rng, 30)]
    labels = Model(cannot_link=[[0, 1]], random_state=0).fit(table).labels_
    assert labels[0] != labels[1]
    assert len(set(labels[4:])) == 1
    assert np.bincount(Model(max_block_size=3).fit(SCALES).labels_).max() == 3
    assert np.bincount(Model(prior=ProductPartition([1, 1])).fit(SCALES).labels_).max() == 2


@pytest.mark.parametrize("sampler", ["auto", "mcmc", "islands"])
def test_without_chains_their_diagnostics_are_there_and_unmeasured(sampler):
    chains = Model(sampler="mcmc", random_state=0).fit(brute.weak([0, 0, 1])).diagnostics_
    model = Model(sampler=sampler).fit(SCALES + SCALES[:, :1] + SCALES[:, -1:])
    found = model.diagnostics_
    assert found.keys() >= chains.keys()
    assert np.isnan([found["rhat"], found["ess"], found["coassignment_gap"]]).all()
    assert (found["n_draws"], found["log_posterior_trace"].size) == (0, 0)
    assert "approximate: they assume the links that were fixed from the start" in words(model)
    assert "is exact" not in words(model)
    assert "R-hat" not in words(model)
    assert plot_diagnostics(model)[1].texts


@pytest.mark.parametrize("params", [{"nu": 22}, {"nu": "D+10"}, {"scale_matrix": 10.0}], ids=str)
def test_a_stated_prior_keeps_the_default_robust(rng, params):
    fits = [Model(**params).fit(np.exp(2 * rng.standard_normal((200, 12)))) for _ in range(10)]
    assert max(np.triu(fit.posterior_.coassignment(), 1).max() for fit in fits) < 0.99
    assert Model(**params).fit(chain(rng, 20)).n_blocks_ == 1


@pytest.mark.parametrize(
    "params",
    [{"nu": 9}, {"scale_matrix": 3.0}, {"nu": 6, "scale_matrix": np.eye(4) + 0.3}],
    ids=["nu", "multiple", "matrix"],
)
def test_on_small_normal_tables_a_stated_prior_is_the_gaussians(params):
    table = SCALES[:60, [0, 1, 4, 5]]
    auto, gaussian = (Model(likelihood=name, **params).fit(table) for name in ("auto", "gaussian"))
    assert brute.distance(brute.listed(auto), brute.listed(gaussian)) < 1e-12


@pytest.mark.parametrize("likelihood", ["gaussian", "copula", "mixed"])
@pytest.mark.parametrize("width", [3, 5])
def test_nu_can_be_stated_for_any_width(likelihood, width):
    table = brute.weak(np.arange(width) // 2)
    relative, absolute, other = (
        Model(likelihood=likelihood, nu=nu).fit(table) for nu in ("D + 2.5", width + 2.5, "D")
    )
    assert (relative.nu_, other.nu_) == (width + 2.5, width)
    assert brute.distance(brute.listed(relative), brute.listed(absolute)) < 1e-12
    assert brute.distance(brute.listed(relative), brute.listed(other)) > 0.01


def test_more_blocks_than_are_independent_come_from_the_factor_model(rng):
    signs = np.sign(np.corrcoef(SCALES.T)[np.arange(12), 4 * LABELS])
    connected = SCALES + 0.7 * rng.standard_normal((400, 1)) * signs  # The factors correlate.
    assert Model().fit(connected).n_blocks_ == 1
    model = Model(n_blocks=3, random_state=0).fit(connected)
    assert model.likelihood_ == "factor"
    np.testing.assert_array_equal(model.labels_, LABELS)
    assert Model(n_blocks=3).fit(SCALES).likelihood_ == "gaussian"


@pytest.mark.parametrize("form", [np.exp, lambda s: s > 0], ids=["numbers", "categories"])
def test_a_time_series_is_named(rng, form):
    series = lfilter([0.2], [1, -0.97], rng.standard_normal((800, 6)), axis=0)
    model = Model().fit(form(series))
    assert "Neighbouring rows are alike" in words(model)


def test_innovations_link_series_that_too_few_effective_rows_would_not(rng):
    series = lfilter([1], [1, -0.95], np.c_[chain(rng, 40), rng.standard_normal((120, 1))], axis=0)
    model = Model(effective_n_samples="auto").fit(series)
    assert model.effective_n_samples_ < 30
    assert model.posterior_.together(range(40)) == 1


def test_random_walks_are_not_surely_joined(rng):
    model = Model(effective_n_samples="auto")
    walks = [rng.standard_normal((300, 8)).cumsum(axis=0) for _ in range(10)]
    assert max(np.triu(model.fit(walk).posterior_.coassignment(), 1).max() for walk in walks) < 0.99


@pytest.mark.filterwarnings("ignore:The most probable", "error:The rows of X are autocorrelated")
def test_sorted_rows_are_no_time_series():
    Model().fit(SCALES + np.arange(400)[:, None] // 100)
    Model().fit(pd.DataFrame(SCALES[:, :7] > 0).sort_values([*range(7)]))


def test_too_many_bins_are_named(rng):
    noise = rng.standard_normal((300, 4))
    with pytest.warns(UserWarning, match="100 bins .* 300 rows.*n_bins to 8"):
        Model(likelihood="multinomial", n_bins=100).fit(noise)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Model(likelihood="multinomial", n_bins=8).fit(noise).n_blocks_ == 4
        assert Model(likelihood="mixed", n_bins=100).fit(noise).n_blocks_ == 4


def test_an_iterator_that_is_used_up_is_named():
    pairs = zip([0], [4], strict=True)
    assert Model(must_link=pairs).must_link == [(0, 4)]
    with pytest.warns(UserWarning, match="iterator .* is empty"):
        Model(must_link=pairs)


def test_many_rows_make_nothing_harder():
    table = make_independent_blocks(60_000, LABELS, correlation=0.5, n_levels=3, random_state=0)[0]
    model = Model().fit(table)
    assert model.converged_
    np.testing.assert_array_equal(model.labels_, LABELS)
    assert brute.groups(np.exp(table + 0.0), likelihood="copula") == brute.groups(table)
