"""One warning for each likely mistake, and none for a clean table."""

import io

import numpy as np
import pandas as pd
import pytest
from heard import heard, said
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn import datasets

from skpartmi import MutualIndependenceClustering as Model

CLEAN = {
    "five points": lambda rng, shape: rng.integers(1, 6, shape),
    "seven points": lambda rng, shape: rng.integers(1, 8, shape),
    "nine points": lambda rng, shape: rng.integers(1, 10, shape),
    "centred": lambda rng, shape: rng.integers(-1, 2, shape),
    "yes or no": lambda rng, shape: rng.integers(0, 2, shape),
    "counts": lambda rng, shape: rng.poisson(3, shape),
    "rare counts": lambda rng, shape: rng.negative_binomial(0.1, 0.2, shape),
    "ages": lambda rng, shape: rng.integers(18, 85, shape),
    "percentiles": lambda rng, shape: rng.integers(0, 100, shape),
    "amounts": lambda rng, shape: rng.lognormal(10, 1, shape).round(2),
    "clipped": lambda rng, shape: rng.standard_normal(shape).clip(-1, 1),
    "measured": lambda rng, shape: rng.normal(20, 3, shape).astype("float32"),
    "recoded": lambda rng, shape: np.tile(rng.integers(0, 3, shape)[:, :5], 2),
    "zero or more": lambda rng, shape: rng.random(shape) * (rng.random(shape) < 0.5),
}


@pytest.mark.parametrize("kind", CLEAN)
@given(st.integers(30, 3000), st.integers(1, 12))
def test_a_clean_table_gets_no_warning(kind, n_rows, width):
    assert said(CLEAN[kind](np.random.default_rng(n_rows), (n_rows, width))) == []


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "digits", "diabetes"])
def test_a_real_table_is_clean_until_its_rows_are_copied(name):
    table = getattr(datasets, f"load_{name}")(as_frame=True).frame
    assert said(table) == []
    (message,) = said(pd.concat([table, table[::2]]))
    assert "duplicates" in message


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("five points", [9]),
        ("five points", [8, 9]),
        ("five points", [-1]),
        ("seven points", [9]),
        ("seven points", [-9, 99]),
        ("yes or no", [9]),
        ("counts", [97, 98, 99]),
        ("counts", [-1]),
        ("ages", [99]),
        ("ages", [-2, -1]),
        ("percentiles", [999]),
        ("amounts", [-1]),
        ("amounts", [9999999]),
        ("measured", [-99.9]),
    ],
    ids=str,
)
def test_a_missing_value_code_is_named(rng, kind, codes):
    table = pd.DataFrame(CLEAN[kind](rng, (600, 4)), columns=list("abcd"))
    for name in "bd":
        table.loc[rng.choice(600, 18), name] = np.resize(codes, 18).astype(table[name].dtype)
    (message,) = said(table)
    assert "columns 'b', 'd'" in message
    assert f"na_values={codes}" in message
    assert said(table, 1.0 - np.isin(table, np.array(codes, table.b.dtype)).any(axis=1)) == []


def test_the_top_of_a_thinning_tail_is_no_code(frame, rng):
    hours = np.append(rng.choice([*range(1, 50), 55, 60, 70, 80], 897), [99] * 3)
    assert said(frame.assign(hours=hours)) == []


def test_one_wild_code_is_enough(frame):
    (message,) = said(frame.assign(w=frame.w.mask(frame.index == 5, -999)))
    assert "-999" in message


def test_survey_weights_are_told_from_counts(frame, rng):
    weights = rng.lognormal(8, 0.5, len(frame))
    worth = round(weights.sum() ** 2 / (weights @ weights))
    for X, given_weights in (
        (frame, weights),
        (frame, weights.round()),
        (frame > 0, weights.round()),
    ):
        (message,) = said(X, given_weights)
        assert f"effective_n_samples={worth}" in message
    cells = pd.DataFrame(rng.integers(0, 3, (50_000, 4))).value_counts().reset_index(name="n")
    assert said(cells.drop(columns="n"), cells.n.to_numpy(float)) == []
    assert said(frame, rng.integers(0, 4, len(frame)) * 1.0) == []
    assert said(frame, weights / weights.mean()) == []


def test_the_remedy_ends_the_warning(frame, rng):
    model, doubled = Model(effective_n_samples=700), pd.concat([frame, frame])
    assert heard(lambda: model.fit(frame, sample_weight=rng.lognormal(8, 0.5, 900))) == []
    assert heard(lambda: model.fit(doubled)) == []


@pytest.mark.parametrize(
    ("written", "remedy"),
    [
        ({"sep": ";"}, 'sep=";"'),
        ({"sep": "\t"}, r'sep="\t"'),
        ({"sep": "|", "header": False}, 'sep="|"'),
        ({"sep": " "}, r'sep=r"\s+"'),
    ],
    ids=str,
)
def test_the_wrong_separator_is_named(frame, written, remedy):
    if written["sep"] != " ":
        frame.loc[::3, "u3"] = np.nan
    with pytest.raises(ValueError, match="wrong separator") as caught:
        said(pd.read_csv(io.StringIO(frame.to_csv(index=False, **written))))
    assert remedy in str(caught.value)


@pytest.mark.parametrize("first_line", ["Report", "Report,,,,,", "sep=,"])
def test_a_line_above_the_header_is_named(frame, first_line):
    with pytest.raises(ValueError, match="skiprows="):
        said(pd.read_csv(io.StringIO(f"{first_line}\n{frame.to_csv(index=False)}")))


def test_decimal_commas_with_the_wrong_separator_are_named(frame):
    with pytest.raises(ValueError, match="sep="):
        said(pd.read_csv(io.StringIO(frame.to_csv(index=False, sep=";", decimal=","))))


def test_spaces_after_the_separator_are_named(frame):
    def spaced(table):
        return pd.read_csv(io.StringIO(table.to_csv(index=False, na_rep="NA").replace(",", ", ")))

    (message,) = said(spaced(frame.assign(w=np.where(frame.w > 0, "p", "q"))))
    assert "skipinitialspace=True" in message
    with pytest.raises(ValueError, match="skipinitialspace=True"):
        said(spaced(frame.assign(w=frame.w.shift())))


def test_a_square_matrix_is_named(frame):
    correlation = frame.corr().round(2)
    distance = cdist(frame.T, frame.T)
    for matrix in (
        correlation,
        correlation.where(np.tri(6, dtype=bool)),
        distance,
        np.triu(distance),
    ):
        (message,) = said(matrix)
        assert "fit_covariance" in message
    with pytest.raises(ValueError, match=r"fit_covariance.*index_col=0"):
        said(correlation.reset_index())
    assert said(frame[:6]) == []


def test_levels_that_match_none_of_fit_are_named(frame):
    table = frame.round().clip(-1, 1).astype(int).astype("category")
    model = Model().fit(table)
    (message,) = heard(lambda: model.transform(table[:1].astype({"u1": str, "w": str})))
    assert "columns 'u1', 'w'" in message
    (message,) = heard(lambda: model.score(table.assign(w="other")))
    assert "'other'" in message
    assert heard(lambda: model.transform(table[:1].assign(w=7))) == []
    assert heard(lambda: model.transform(table.assign(w=np.nan))) == []
