import joblib
import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.inspection import compare
from skpartmi.inspection._compare import _are_neighbours_alike

SCALES = np.repeat(range(3), 5)
MOVED = np.r_[1, SCALES[1:]]


def sample(rng, n_rows, scales=SCALES, strength=1.0, shared=0.6):
    traits = rng.standard_normal((n_rows, 4)) + shared * rng.standard_normal((n_rows, 1))
    values = traits[:, scales] * strength + rng.standard_normal((n_rows, 15))
    return pd.DataFrame(values * np.tile([1, 1, -1, 1, 1], 3)).add_prefix("q")


def run(parts, model=None, n_permutations=99, **settings):
    by = np.repeat([*"abc"[: len(parts)]], [*map(len, parts)])
    settings |= {"n_permutations": n_permutations, "random_state": 0}
    return compare(model or Model(), pd.concat(parts), by, **settings)


@pytest.mark.parametrize(
    ("last", "columns"),
    [
        ({"scales": MOVED}, [0]),
        ({"strength": np.arange(15) != 7}, [7]),
        ({"scales": SCALES.clip(min=1)}, range(10)),
        ({"scales": np.r_[3, 3, SCALES[2:]]}, range(5)),
    ],
    ids=["moves", "leaves", "merge", "split"],
)
def test_each_kind_of_change_is_found_and_placed(last, columns):
    rng = np.random.default_rng(0)
    found = run([sample(rng, 400), sample(rng, 300), sample(rng, 500, **last)])
    assert found.pvalue == found.columns.pvalue.min() <= 0.02
    assert found.columns.change.argmax() in columns


def test_other_means_scales_strengths_and_factor_correlations_are_no_change():
    rng = np.random.default_rng(0)
    other = sample(rng, 3000, strength=0.5, shared=1.1) * np.arange(1, 16) + np.arange(15)
    assert run([sample(rng, 1500), other]).pvalue > 0.05


def test_p_values_are_uniform_if_nothing_differs():
    rng = np.random.default_rng(0)
    pvalues = [run([sample(rng, 80), sample(rng, 40)], None, 9).pvalue for _ in range(40)]
    assert np.mean(pvalues) == pytest.approx(0.55, abs=0.14)


def test_whole_subjects_are_shuffled():
    rng = np.random.default_rng(0)
    runs = [sample(rng, 200, scales) for scales in [MOVED] * 3 + [SCALES] * 5 + [MOVED] * 2]
    runs += [sample(rng, 200), sample(rng, 200)]
    by = ["a"] * 4 + ["b"] * 8
    found = compare(Model(), runs, by, n_permutations=99, random_state=0)
    assert run([pd.concat(runs[:4]), pd.concat(runs[4:])]).pvalue == 0.01 < found.pvalue / 5
    table = pd.concat([part.assign(subject=k) for k, part in enumerate(runs)])
    again = compare(
        Model(strata="subject"), table, np.repeat(by, 200), n_permutations=99, random_state=0
    )
    assert again.pvalue == found.pvalue
    assert again.columns.loc["subject"].isna().all()
    with pytest.raises(ValueError, match="varies within"):
        compare(Model(), runs, np.arange(2400) % 2)
    with pytest.raises(ValueError, match="nothing to shuffle"):
        compare(Model(), runs[:2], ["a", "b"])
    with pytest.warns(UserWarning, match="below 0.33"):
        compare(Model(), runs[:4], [*"aabb"], n_permutations=5)


@pytest.mark.parametrize("kind", ["donors", "series"])
def test_a_difference_among_rows_that_are_not_independent_is_doubted(rng, kind):
    if kind == "donors":
        X = pd.concat([sample(rng, 150) + rng.normal(0, 0.8, 15) for _ in range(8)])
    else:
        X = sample(rng, 1300).ewm(alpha=0.05).mean()[100:]
    with pytest.warns(UserWarning, match="donors or batches, name those in strata"):
        assert run([X[:600], X[600:]], n_permutations=39).pvalue < 0.05
    stretches = [X[start : start + 150] for start in range(0, 1200, 150)]
    assert compare(Model(), stretches, [*"aaaabbbb"], random_state=0).pvalue > 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", [lambda X: X.index, lambda X: X.q3, lambda X: X.sum(axis=1)])
def test_independent_rows_are_not_doubted_even_if_sorted(rng, key):
    parts = [sample(rng, 600), sample(rng, 600, MOVED)]
    assert run([X.iloc[np.argsort(key(X))] for X in parts], n_permutations=39).pvalue < 0.05


def test_a_likeness_too_slight_to_matter_is_passed_over(rng):
    noise = rng.standard_normal((40_001, 200))
    scores = (noise[1:] + 0.004 * noise[:-1]) / np.sqrt(40_000)
    assert not _are_neighbours_alike(scores)
    assert _are_neighbours_alike(scores + 0.02 * np.roll(scores, 1, axis=0))


def test_a_column_that_is_constant_in_one_population_is_named(rng):
    with pytest.warns(UserWarning, match="column 'q4' in the population 'b'"):
        run([sample(rng, 100), sample(rng, 100).assign(q4=3.0)], n_permutations=9)


@pytest.mark.filterwarnings("ignore:X is constant")
def test_processes_give_the_same_result_and_show_progress(capsys):
    rng = np.random.default_rng(0)
    parts = [sample(rng, 200), sample(rng, 200, MOVED).assign(q9=np.nan)]
    found = run(parts)
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        again = run(parts, verbose=1)
    np.testing.assert_allclose(again.null_distribution, found.null_distribution)
    assert "100%" in capsys.readouterr().out
    assert found.columns.loc["q9"].isna().all()
    closest = found.columns.filter(like="closest")
    assert list(closest.loc["q0"]) == list(found.columns.group[["q1", "q5"]])


@pytest.mark.parametrize(
    ("by", "params", "words"),
    [
        ("country", {}, "pass its values"),
        ([0, 1] * 20, {}, "each of the 60 rows"),
        ([0] * 60, {}, "2 populations"),
        ([0, 1, None] * 20, {}, "gaps, first in row 2"),
        ([0] * 57 + [1] * 3, {}, "3 usable rows of 1"),
        ([0, 1] * 30, {"effective_n_samples": "auto"}, "not independent"),
    ],
)
def test_bad_populations_are_named(by, params, words):
    with pytest.raises((ValueError, TypeError), match=words):
        compare(Model(**params), sample(np.random.default_rng(0), 60), by)
