import pickle

import brute
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, GroupKFold

from skpartmi import MutualIndependenceClustering as Model

LENGTHS = [12, 20, 16]
RUNS = [
    brute.weak([0, 1, 0, 1], seed, n) * (seed + 1) + 10 * seed for seed, n in enumerate(LENGTHS)
]
STACKED = np.c_[np.vstack(RUNS), np.repeat([7, 3, 5], LENGTHS)]
FRAMES = [pd.DataFrame(run, columns=list("abcd")) for run in RUNS]
PAPER = {"criterion": "bayes_optim", "prior": "uniform"}


def listed(model):
    return {p: model.posterior_.probability(list(p)) for p in brute.partitions(4)}


def truth(runs):
    """A column that is constant in a run is no part of that run's evidence."""
    spreads = [run.var(axis=0, ddof=1) for run in runs]
    scores = [
        brute.sequential_gaussian(r, 1, np.diag(s)) for r, s in zip(runs, spreads, strict=True)
    ]

    def score(block):
        kept = [tuple(c for c in block if spread[c]) for spread in spreads]
        return sum(own(part) for own, part in zip(scores, kept, strict=True) if part)

    return brute.posterior(score, 4)


@pytest.mark.parametrize(
    ("sampler", "tolerance"), [("exact", 1e-9), ("mcmc", 0.06), ("gibbs", 0.06)]
)
@pytest.mark.parametrize(
    "runs", [RUNS, [RUNS[0] * [1, 0, 1, 1], *RUNS[1:]]], ids=["plain", "constant"]
)
def test_the_evidence_multiplies(runs, sampler, tolerance):
    model = Model(sampler=sampler, random_state=0, tol=0.005, **PAPER).fit(runs)
    assert brute.distance(listed(model), truth(runs)) < tolerance


@pytest.mark.parametrize(
    "fit",
    [
        lambda m: m.set_params(strata=4).fit(STACKED[np.random.default_rng(0).permutation(48)]),
        lambda m: m.fit([run.tolist() for run in RUNS]),
        lambda m: m.fit((FRAMES[0], FRAMES[1].iloc[:, ::-1], FRAMES[2])),
        lambda m: m.fit([pl.DataFrame(frame.to_dict("list")) for frame in FRAMES]),
        lambda m: m.fit([pa.table(frame.to_dict("list")) for frame in FRAMES]),
        lambda m: m.fit_covariance([np.cov(run.T) for run in RUNS], LENGTHS),
        lambda m: m.fit_covariance(
            [FRAMES[0].corr(), FRAMES[1].iloc[:, ::-1].corr(), FRAMES[2].corr()], LENGTHS
        ),
        lambda m: m.fit(
            [np.vstack([r, r + 1]) for r in RUNS],
            sample_weight=[np.repeat([1, 0], n) for n in LENGTHS],
        ),
    ],
    ids=["column", "lists", "pandas", "polars", "arrow", "matrices", "labelled", "weights"],
)
def test_every_form_gives_one_answer(fit):
    assert brute.distance(listed(fit(Model(**PAPER))), truth(RUNS)) < 1e-9


def test_three_dimensions_are_runs_and_two_are_a_table():
    equal = [run[:12] for run in RUNS]
    assert brute.distance(listed(Model(**PAPER).fit(np.array(equal))), truth(equal)) < 1e-9
    assert brute.distance(listed(Model(**PAPER).fit(RUNS[0].tolist())), truth(RUNS[:1])) < 1e-9


def subjects(frame, rng):
    """Each has its own means, scales and signs, and a confounder with its own effects."""
    parts = []
    for k, rows in enumerate(np.split(np.arange(900), 6)):
        motion = rng.standard_normal(150)
        own = frame.iloc[rows] * rng.choice([-2, -1, 1, 3], 6) + np.outer(
            motion, rng.normal(0, 2, 6)
        )
        parts.append((own + 5 * rng.standard_normal(6)).assign(motion=motion, subject=f"s{k}"))
    return pd.concat(parts)


@pytest.mark.parametrize("likelihood", ["auto", "copula", "mixed", "student", "factor"])
def test_strata_and_covariates_combine(frame, rng, likelihood):
    study = subjects(frame, rng)
    model = Model(likelihood=likelihood, given=["motion"], strata="subject").fit(study)
    assert set(map(frozenset, model.groups_.values())) == brute.GROUPS
    assert "6 strata of column 'subject'" in model.summary()
    again = pickle.loads(pickle.dumps(model))
    assert again.score(study) == model.score(study)
    pooled = pd.DataFrame(again.transform(study)).groupby(study.subject.to_numpy())
    np.testing.assert_allclose(pooled.mean(), 0, atol=1e-9)


def test_tables_of_many_strata_add_up_to_a_link(rng):
    angles = rng.uniform(0, 2 * np.pi, (12, 100))
    runs = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=2)
    runs += rng.normal(0, 0.15, runs.shape)
    assert Model().fit(runs).labels_.tolist() == [0, 0, 1]


def test_a_known_stratum_is_scored_by_its_own_model():
    model = Model(strata=4, n_blocks=1, **PAPER).fit(STACKED)
    own = [Model(n_blocks=1, **PAPER).fit(run).score_samples(run) for run in RUNS]
    np.testing.assert_allclose(model.score_samples(STACKED), np.concatenate(own))


def test_a_new_stratum_is_scored_half_from_half():
    model, (first, second) = Model(n_blocks=1, **PAPER), np.split(RUNS[2], 2)
    halves = np.r_[model.fit(second).score_samples(first), model.fit(first).score_samples(second)]
    np.testing.assert_allclose(model.fit(RUNS[:2]).score_samples(RUNS[2]), halves)
    np.testing.assert_allclose(model.score_samples(RUNS[1:])[20:], halves)
    model.set_params(strata=4).fit(STACKED[:32])
    np.testing.assert_allclose(model.score_samples(STACKED)[32:], halves)
    with pytest.raises(ValueError, match="did not see has 2 rows"):
        model.score(STACKED[-2:])


def test_a_search_over_held_out_subjects(frame, rng):
    study, model = subjects(frame, rng), Model(given=["motion"], strata="subject")
    search = GridSearchCV(model, {"max_block_size": [1, 3]}, cv=GroupKFold(3), error_score="raise")
    assert search.fit(study, groups=study.subject).best_params_ == {"max_block_size": 3}
    runs = [run.drop(columns="subject") for _, run in study.groupby("subject")]
    search.set_params(cv=2, estimator__strata=None).fit(runs)
    assert search.best_params_ == {"max_block_size": 3}
    assert search.transform(runs).shape == (900, 3)


@pytest.mark.parametrize(
    "names",
    [["007", "003", "005"], pd.to_datetime(["2020-01-07", "2020-01-03", "2020-01-05"])],
    ids=["digits", "dates"],
)
@pytest.mark.filterwarnings("error", "ignore:The most probable")
def test_new_strata_are_told_apart_whatever_their_names(names):
    named = pd.concat(FRAMES).assign(visit=np.repeat(names, LENGTHS))
    model, plain = (
        Model(strata="visit", **PAPER).fit(named[:12]),
        Model(strata=4, **PAPER).fit(STACKED[:12]),
    )
    np.testing.assert_allclose(model.score_samples(named), plain.score_samples(STACKED))
    np.testing.assert_allclose(abs(model.transform(named)), abs(plain.transform(STACKED)))


def test_effective_rows_are_found_run_by_run(rng):
    runs = [
        lfilter([1], [1, -memory], rng.standard_normal((3000, 3)), axis=0) for memory in (0, 0.8)
    ]
    model = Model(effective_n_samples="auto")
    each = [model.fit(run).effective_n_samples_ for run in runs]
    assert model.fit(runs).effective_n_samples_ == pytest.approx(sum(each))
    assert Model(effective_n_samples=90).fit(runs).effective_n_samples_ == pytest.approx(90)


def test_a_new_stratum_of_one_row_is_transformed_with_a_warning():
    model = Model(strata=4).fit(STACKED[:32])
    np.testing.assert_allclose(model.transform(STACKED[:1]), model.transform(STACKED)[:1])
    with pytest.warns(UserWarning, match="keep its offset"):
        model.transform(STACKED[-1:])


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        (
            {},
            [FRAMES[0], FRAMES[1].rename(columns={"b": "z"})],
            r"Run 1 .* lacks \['b'\] and adds \['z'\]",
        ),
        ({}, [RUNS[0], RUNS[1][:, :3]], "Run 1 has 3 columns, but run 0 has 4"),
        ({}, [RUNS[0], FRAMES[1]], "all arrays, or all frames"),
        ({}, [RUNS[0], RUNS[1][:1]], "Run 1 has fewer than 2 rows"),
        ({"strata": 0}, RUNS, "Leave strata as None"),
        ({"strata": 0}, STACKED, "fewer than 2 rows at .* in column 0"),
        ({"strata": [3, 4]}, STACKED, "must be one column"),
        ({"strata": 4}, np.vstack([STACKED, [1, 1, 1, 1, np.nan]]), "strata has gaps in column 4"),
    ],
)
def test_bad_strata(params, X, message):
    with pytest.raises(ValueError, match=message):
        Model(**params).fit(X)


def test_each_matrix_needs_its_count():
    with pytest.raises(ValueError, match="one for each of the 3 matrices"):
        Model().fit_covariance([np.eye(2)] * 3, [10, 20])


@pytest.mark.filterwarnings("error")
def test_short_runs_are_pooled_as_the_same_strata_are(rng):
    X = rng.standard_normal((180, 2))[:, [0, 0, 1, 1]] + 0.5 * rng.standard_normal((180, 4))
    X += np.repeat(rng.normal(0, 3, (60, 4)), 3, axis=0)
    by_stratum = Model(strata=4).fit_transform(np.c_[X, np.arange(180) // 3])
    by_run = Model().fit_transform(np.split(X, 60))
    np.testing.assert_allclose(np.vstack(by_run), by_stratum, atol=1e-9)
