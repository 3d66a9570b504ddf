import joblib
import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.inspection import check_key
from skpartmi.inspection._measurement import Measurement
from skpartmi.likelihoods import Factor

SCALES = np.repeat(range(6), 5)
KEY = {f"q{j}": "abcdef"[scale] for j, scale in enumerate(SCALES)}


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    traits = rng.standard_normal((500, 6)) + 0.6 * rng.standard_normal((500, 1))
    values = traits[:, SCALES] * np.tile([1, -1, 0.8, 1, -0.7], 6) + rng.standard_normal((500, 30))
    return pd.DataFrame(values).add_prefix("q")


def check(X, key, model=None, **settings):
    return check_key(model or Model(), X, key, n_resamples=30, random_state=0, **settings)


def test_leaving_a_column_out_is_a_regression_on_the_others():
    labels = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, -1])
    loadings = np.eye(4)[labels, :3] * np.linspace(0.5, 0.8, 10)[:, None]
    between = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    correlation = loadings @ between @ loadings.T
    np.fill_diagonal(correlation, 1)
    found = Measurement.fit(correlation, np.zeros((10, 0)), labels)
    for column in range(9):
        others = np.delete(np.arange(10), column)
        within = correlation[np.ix_(others, others)]
        scoring = np.linalg.solve(within, loadings[others] @ between)
        scoring /= np.sqrt(np.diag(scoring.T @ within @ scoring))
        links = correlation[column, others] @ scoring
        overlaps = scoring[:, labels[column]] @ within @ scoring
        np.testing.assert_allclose(found.links[column], links, atol=2e-3)
        np.testing.assert_allclose(found.overlaps[column], overlaps, atol=2e-3)


def test_every_wrong_entry_is_found_among_many(survey):
    wrong = {"q0": "b", "q1": "b", "q5": "a", "q12": "f", "q16": "c", "q29": "d"}
    found = check(survey, KEY | wrong)
    assert (found.probability[[*wrong]] < 0.05).all()
    assert (found.probability.drop([*wrong]) > 0.9).all()
    assert found.suggested.to_dict() == KEY
    assert found.loading.q0 * found.loading.q1 < -0.3


def test_noise_unkeyed_constant_and_lone_columns(survey):
    X = survey.assign(q3=np.random.default_rng(1).standard_normal(500), q4=1.0)
    with pytest.warns(UserWarning, match="cannot be checked in columns 'q4', 'q9'"):
        found = check(X, pd.Series(KEY | {"q7": None, "q9": "alone"}))
    assert found.probability.q3 < 0.5
    assert pd.isna(found.suggested.q3)
    assert list(found.index[found.probability.isna()]) == ["q4", "q7", "q9"]
    assert found.suggested.q7 == "b"


def test_a_signed_model_rejects_reversed_items(survey):
    X = (survey * np.tile([1, -1, 1, 1, -1], 6)).assign(q0=-survey.q0)
    found = check(X, KEY, Model(likelihood=Factor(signed=True, n_common=0)))
    assert list(found.index[found.probability < 0.5]) == ["q0"]


def test_forms_of_a_key_and_backends_agree(survey):
    expected = check(survey[:80], KEY)
    assert expected.probability.min() < 0.99
    by_scale = {scale: [q for q in KEY if KEY[q] == scale] for scale in "abcdef"}
    with joblib.parallel_config("threading", n_jobs=2):
        pd.testing.assert_frame_equal(check(survey[:80], by_scale), expected)
    numbered = survey[:80].set_axis(range(1, 31), axis=1)
    found = check(numbered, dict(enumerate(KEY.values(), 1)))
    np.testing.assert_allclose(found.probability, expected.probability)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        (KEY | {"q99": "a"}, "unknown column name 'q99'"),
        ({"a": ["q1", "q2"], "b": ["q2", "q3"]}, "'q2' twice"),
        ({"q1": "a", "q2": "b"}, "at least 2 columns"),
        (KEY, "'q0', which given"),
        ([*KEY.values()], "must be a dict"),
    ],
)
def test_a_bad_key_is_named(survey, key, words):
    with pytest.raises((ValueError, TypeError), match=words):
        check(survey, key, Model(given="q0"))


def test_gaps_do_not_shrink_the_loadings(survey, rng):
    gappy = survey.mask(rng.random(survey.shape) < 0.4)
    whole, found = (check(X, KEY).loading.abs().mean() for X in (survey, gappy))
    assert found == pytest.approx(whole, abs=0.03)
