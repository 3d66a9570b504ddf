"""Covariance matrices as they are published."""

import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import make_positive, read_covariance
from skpartmi._partitions import Columns

BELOW = np.tri(6, dtype=bool)
TRIANGLES = {
    "lower": lambda m: m.where(BELOW),
    "upper": lambda m: m.where(BELOW.T),
    "zeros": lambda m: np.tril(m),
    "no diagonal": lambda m: m.mask(BELOW),
    "nullable": lambda m: m.where(BELOW).convert_dtypes(),
    "dashes": lambda m: m.astype(str).where(BELOW, "—").replace("-0", "−0", regex=True),
    "masked": lambda m: np.ma.array(m, mask=~BELOW),
    "rows in another order": lambda m: m.where(BELOW)[::-1],
}


def read(matrix):
    names = list(matrix) if isinstance(matrix, pd.DataFrame) else None
    return read_covariance(matrix, Columns(matrix.shape[1], names))[1]


@pytest.mark.parametrize("form", TRIANGLES)
def test_a_triangle_is_the_whole_matrix(frame, form):
    whole = frame.corr().round(2)
    np.testing.assert_allclose(read(TRIANGLES[form](whole)), whole)


def test_a_triangle_typed_as_rows(frame):
    whole = frame.corr().round(2).to_numpy().tolist()
    expected = Model().fit_covariance(whole, 30).posterior_.coassignment()
    for rows in [r[: k + 1] for k, r in enumerate(whole)], [r[k:] for k, r in enumerate(whole)]:
        found = Model().fit_covariance(rows, 30).posterior_.coassignment()
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("loading", "share_missing"), [(0.9, 0.4), (0.8, 0.5), (0.99, 0.1)])
def test_a_repair_adds_no_evidence(rng, loading, share_missing):
    truth, n_repaired = np.arange(12) // 4, 0
    for _ in range(12):
        X = loading * rng.standard_normal((300, 3))[:, truth]
        X += np.sqrt(1 - loading**2) * rng.standard_normal(X.shape)
        given = pd.DataFrame(X).mask(rng.random(X.shape) < share_missing).corr()
        if np.linalg.eigvalsh(given)[0] < 0:
            with pytest.warns(UserWarning, match="repaired"):
                assert Model().fit_covariance(given, 300).labels_.tolist() == truth.tolist()
            n_repaired += 1
    assert n_repaired >= 3


def test_a_rounded_matrix_of_few_rows_keeps_its_correlations(rng):
    given = np.corrcoef(rng.standard_normal((60, 20)) + rng.standard_normal(20)).round(3)
    with pytest.warns(UserWarning, match="repaired"):
        repaired = read_covariance(given, Columns(60), 20)[1]
    np.testing.assert_allclose(repaired, given, atol=0.01)


def test_no_eigenvalue_stays_below_the_size_of_the_errors(rng):
    given = np.corrcoef(rng.standard_normal((30, 10))).round(1)
    before, after = np.linalg.eigvalsh(given), np.linalg.eigvalsh(make_positive(given))
    assert after[0] > -0.7 * before[before < 0].mean()


@pytest.mark.parametrize("diagonal", [0, 1, np.inf, np.nan, np.arctanh(1 - 1e-7)])
@pytest.mark.filterwarnings("error")
def test_fisher_z_is_named(frame, diagonal):
    z = np.arctanh(frame.corr().to_numpy() - np.eye(6))
    np.fill_diagonal(z, diagonal)
    with pytest.raises((ValueError, UserWarning), match="Fisher z"):
        read(z)


@pytest.mark.parametrize("form", ["whole", "lower", "zeros", "no diagonal", "unit diagonal"])
def test_an_empty_column_is_the_one_blamed(frame, form):
    matrix = frame.assign(w=np.nan).corr()
    matrix.loc["w", "w"] = 1 if form == "unit diagonal" else np.nan
    matrix = pd.DataFrame(TRIANGLES.get(form, lambda m: m)(matrix), frame.columns, frame.columns)
    with pytest.warns(UserWarning, match="constant or empty in column 'w'"):
        assert Model().fit_covariance(matrix, 900).labels_.tolist() == [0, 1, 2, 0, 1, 0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.mask(np.isin(m, [m.u1.u2, m.u2.u1])), "NaN for columns 'u1', 'u2'"),
        (lambda m: m.mask(np.isin(m, [m.u1.u2, m.u2.u1]), 0.9), "not positive semi-definite"),
        (lambda m: m.iloc[1:, :-1], "row 'v1' where its columns have 'u1'"),
        (lambda m: 1 - m.round(9), "diagonal of zeros"),
        (lambda m: m.reset_index(), "row labels"),
        (lambda m: m.assign(w=m.w.map("{:.2f}**".format)), "column 'w'"),
    ],
)
def test_what_cannot_be_mended_is_refused(frame, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(spoil(frame.corr()))
