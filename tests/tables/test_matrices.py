"""Covariance matrices as they are published."""

import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import read_covariance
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


def test_pairwise_deletion_is_repaired(rng):
    X = rng.standard_normal((120, 1)) + rng.standard_normal((120, 40))
    given = pd.DataFrame(X).add_prefix("q").mask(rng.random(X.shape) < 0.3).corr()
    assert np.linalg.eigvalsh(given)[0] < -0.1
    with pytest.warns(UserWarning, match="repaired"):
        repaired = read(given)
    assert np.linalg.eigvalsh(repaired)[0] > 0
    assert np.abs(repaired - given).to_numpy().mean() < 0.03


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
