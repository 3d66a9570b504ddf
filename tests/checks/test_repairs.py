"""What a check can put right is fitted as the tidy table would be, with one warning."""

import pickle

import numpy as np
import pandas as pd
import pytest
from heard import heard, said
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._checks import check_table
from skpartmi._data import Roles, Schema, Table

KEY = np.repeat(range(3), 5).tolist()
WORDS = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree", "Unsure"])


def quick(**params):
    return Model(likelihood="factor", sampler="greedy", random_state=0, **params)


def traits(rng, n_rows=600, loading=0.7):
    shared = np.repeat(rng.standard_normal((n_rows, 3)), 5, axis=1)
    values = loading * shared + np.sqrt(1 - loading**2) * rng.standard_normal(shared.shape)
    return pd.DataFrame(values).add_prefix("q")


def survey(rng, n_rows=600, loading=0.7):
    """Three scales of five items from 1 to 5, two of each reversed."""
    signed = traits(rng, n_rows, loading) * np.tile([1, 1, 1, -1, -1], 3)
    return signed.apply(np.digitize, bins=[-1.3, -0.5, 0.5, 1.3]) + 1


def worded(table):
    return table.map(lambda answer: WORDS[int(answer) - 1], na_action="ignore")


def ordered(table, levels):
    return table.astype(pd.CategoricalDtype(levels, ordered=True))


def straight(table, rng, answers=(1, 2, 3, 4, 5)):
    rows = rng.choice(len(table), len(table) // 16, replace=False)
    table = table.copy()
    table.iloc[rows] = np.tile(rng.choice(answers, (len(rows), 1)), table.shape[1])
    return table, np.sort(rows)


def repaired(values, weights=None):
    table = Table(Schema(None, [None] * values.shape[1]), values, weights)
    found = []
    heard(lambda: found.extend(check_table(table, "keep", Roles.plain(values.shape[1]))))
    return found


def coded(rng):
    tidy = survey(rng).mask(rng.random((600, 15)) < 0.03)
    return tidy.fillna(99), tidy


def few_coded(rng):
    tidy = (50 + 10 * traits(rng)).astype("float32")
    tidy.iloc[:20, [2, 7]] = np.nan
    return tidy.fillna(-99.9), tidy


def stopped(rng):
    tidy = survey(rng).astype(float)
    tidy.iloc[rng.random(600) < 0.1, 7:] = np.nan
    return tidy.fillna(0), tidy


def mean_filled(rng):
    tidy = traits(rng) + 5
    tidy.iloc[rng.random(600) < 0.3, 3:9] = np.nan
    return tidy.fillna(tidy.mean()), tidy


def listed_late(rng):
    tidy = traits(rng)
    tidy.iloc[:300, 0] = tidy.iloc[:150, 6] = tidy.iloc[500:, 7] = np.nan
    return tidy.fillna(0), tidy


def ticked(rng):
    tidy = (traits(rng, loading=0.8) > 0.4).astype(float)
    return tidy.mask(tidy == 0), tidy


CELLS = {
    coded: "X has 99 apart",
    few_coded: "-99.9 apart from the other values of columns 'q2', 'q7'",
    stopped: "0 in the same rows",
    mean_filled: "one value each in the same rows",
    listed_late: "run of zeros in columns 'q0', 'q6', 'q7'",
    ticked: "check boxes",
}


@pytest.mark.parametrize("make", CELLS)
@pytest.mark.parametrize("form", [pd.DataFrame, sparse.csr_array])
def test_cells_are_read_as_in_the_tidy_table(rng, make, form):
    untidy, tidy = make(rng)
    model, X, pooled = quick(), form(untidy.copy()), []
    assert said(form(tidy)) == []
    (message,) = heard(lambda: pooled.append(model.fit_transform(X)))
    assert form is not pd.DataFrame or CELLS[make] in message
    assert message.partition(". ")[0] in " ".join(model.summary().split())
    assert model.labels_.tolist() == KEY
    np.testing.assert_allclose(pooled[0], quick().fit_transform(form(tidy)), atol=1e-4)
    new = pickle.loads(pickle.dumps(model)).transform(form(untidy[::-7]))
    np.testing.assert_allclose(new, pooled[0][::-7], atol=1e-4)
    np.testing.assert_array_equal(X.toarray() if sparse.issparse(X) else X, untidy)


def test_a_code_is_a_gap_in_a_like_column_that_had_none(rng):
    table = survey(rng).assign(age=rng.integers(18, 105, 600))
    table.loc[:30, "q0"] = 99
    model = quick()
    heard(lambda: model.fit(table))
    expected = model.transform(table[-3:].assign(q9=np.nan, age=99.0001))
    np.testing.assert_allclose(
        model.transform(table[-3:].assign(q9=99, age=99)), expected, atol=1e-4
    )


def test_numbers_that_only_look_like_codes_stay(rng):
    table = traits(rng)
    assert said(table.assign(dose=rng.choice([1, 3, 9], 600))) == []
    assert said(table.assign(hour=rng.integers(-1, 13, 600))) == []
    assert said((table / 4).mask(table < -2, -2)) == []
    assert said(table.assign(site=rng.choice([1, 2, 3, 99], 600)), given="site") == []
    assert "-999" in said(table.assign(age=table.q0.mask(table.q1 > 2, -999)), given="age")[0]


def test_a_code_makes_a_row_incomplete(rng):
    untidy, tidy = coded(rng)
    model = quick(missing="drop")
    heard(lambda: model.fit(untidy))
    np.testing.assert_allclose(model.transform(tidy), quick().fit(tidy.dropna()).transform(tidy))


@pytest.mark.parametrize("tick", ["Selected", True])
def test_a_box_may_be_ticked_in_words(rng, tick):
    tidy = traits(rng, loading=0.8) > 0.4
    untidy, model = pd.DataFrame(tick, tidy.index, tidy.columns).where(tidy), quick()
    assert len(heard(lambda: model.fit(untidy))) == 1
    np.testing.assert_allclose(model.transform(untidy), quick().fit_transform(tidy), atol=1e-6)
    assert heard(lambda: model.transform(untidy[~tidy.any(axis=1)])) == []


def test_a_constant_with_gaps_is_no_box(rng):
    table = traits(rng)
    assert said(table.assign(year=np.where(table.q0 > 0, 2024, np.nan))) == []
    assert said(table.assign(one=np.where(table.index > 2, 1, np.nan))) == []
    assert said(table.assign(one=1).reindex(range(700))) == []


def with_rows(table, position, *rows):
    values = np.insert(table.to_numpy(), position, rows, axis=0)
    return pd.DataFrame(values, columns=table.columns), [*range(position, position + len(rows))]


def with_subtotals(table):
    parts = [np.vstack([part, part.sum(axis=0)]) for part in np.split(table.to_numpy(), 4)]
    values = np.vstack([*parts, table.sum()])
    return pd.DataFrame(values, columns=table.columns), [50, 101, 152, 203, 204]


SUMMARIES = {
    "last total": lambda t: with_rows(t, 200, t.sum()),
    "inner total": lambda t: with_rows(t, 77, t.sum().round()),
    "mean": lambda t: with_rows(t, 0, t.mean().round(2)),
    "both": lambda t: with_rows(t, 200, t.mean(), t.sum()),
    "beside a rate": lambda t: with_rows(t, 200, t.sum().mask(t.columns == "q0", 50)),
    "subtotals": with_subtotals,
}


def assert_left_out(untidy, rows, cause):
    model = quick()
    (message,) = heard(lambda: model.fit(untidy))
    assert cause in message
    assert model.labels_[:15].tolist() == KEY
    tidy = untidy.drop(index=rows)
    expected = quick().fit_transform(tidy)
    np.testing.assert_allclose(np.delete(model.transform(untidy), rows, 0), expected, atol=1e-4)


@pytest.mark.parametrize("kind", SUMMARIES)
def test_summary_rows_are_left_out(rng, kind):
    assert_left_out(*SUMMARIES[kind](50 + 10 * traits(rng, 200)), "row of totals")


def test_a_total_under_a_long_table_is_left_out(rng):
    assert_left_out(*with_rows(table := traits(rng, 3000) + 9, 3000, table.sum()), "in row 3000")


def test_the_centre_of_a_design_is_no_mean():
    assert said(np.indices([3] * 4).reshape(4, -1).T + 10.0) == []


@pytest.mark.parametrize("answers", [(1, 2, 3, 4, 5), (3,), (4, 5)], ids=str)
@pytest.mark.parametrize("form", [pd.DataFrame, worded])
def test_straight_liners_are_left_out(rng, form, answers):
    table, rows = straight(survey(rng), rng, answers)
    assert_left_out(form(table).assign(school=rng.integers(1, 6, 600)), rows, "straight-lining")


@given(st.integers(60, 1500), st.floats(0.3, 0.99), st.floats(-1, 1.5))
def test_honest_people_at_a_floor_stay(n_rows, loading, floor):
    rng = np.random.default_rng(n_rows)
    trait = loading * rng.standard_normal((n_rows, 1))
    values = trait + np.sqrt(1 - loading**2) * rng.standard_normal((n_rows, 10))
    assert said(np.digitize(values, floor + np.array([0, 0.6, 1.2]))) == []


def test_an_answer_for_all_items_or_none_stays(rng):
    assert said(worded(survey(rng).mask(rng.random((600, 1)).repeat(15, 1) < 0.1, 6))) == []


@pytest.mark.parametrize("rows", [[0], [0, 200]])
def test_a_second_header_is_left_out(rng, rows):
    table = worded(survey(rng))
    table.iloc[rows] = [f"How often do you {name}?" for name in table]
    assert_left_out(table, rows, "'How often do you q0?'")


@pytest.mark.parametrize("make", [*CELLS, lambda rng: straight(survey(rng), rng)])
def test_weights_are_repaired_as_repeats_are(rng, make):
    values, counts = make(rng)[0].to_numpy(float), rng.integers(0, 3, 600)
    weighted, repairs = repaired(values, counts * 1.0)
    repeated, expected = repaired(values.repeat(counts, axis=0))
    assert len(repairs.notes) == 1
    assert (repairs.gaps, repairs.ticks) == (expected.gaps, expected.ticks)
    kept = weighted.values.repeat(weighted.weights.astype(int), axis=0)
    np.testing.assert_array_equal(kept, repeated.in_memory()[0])


ORDERS = {
    "alphabet": lambda t, rng: ordered(worded(t), sorted(WORDS)),
    "a last 'Unsure'": lambda t, rng: ordered(worded(t.mask(rng.random(t.shape) < 0.05, 6)), WORDS),
    "two swapped": lambda t, rng: ordered(worded(t), WORDS[[0, 2, 1, 3, 4]]),
}


@pytest.mark.parametrize("kind", ORDERS)
def test_a_contradicted_order_is_dropped(rng, kind):
    table, model = ORDERS[kind](survey(rng), rng), quick()
    (message,) = heard(lambda: model.fit(table))
    assert "contradict the order" in message
    assert model.labels_.tolist() == KEY
    expected = quick().fit_transform(table.apply(lambda column: column.cat.as_unordered()))
    np.testing.assert_allclose(model.transform(table), expected)


def test_only_the_column_in_the_wrong_order_loses_it(rng):
    table = worded(survey(rng))
    (message,) = said(ordered(table, WORDS).assign(q3=ordered(table.q3, sorted(WORDS))))
    assert "in column 'q3'," in message


@given(st.integers(30, 1200), st.floats(0, 0.9), st.floats(0, 0.3))
def test_a_true_order_is_kept_whoever_drops_out(n_rows, loading, share):
    rng = np.random.default_rng(n_rows)
    table = survey(rng, n_rows, loading).astype(float)
    table.iloc[rng.random(n_rows) < share, 6:] = np.nan
    assert said(ordered(worded(table), WORDS)) == []


@pytest.mark.parametrize("levels", [["Mild", "Severe"], ["Mild", "Moderate", "Severe"]], ids=len)
def test_a_level_that_was_read_as_a_gap_is_a_level(rng, levels):
    grades = traits(rng).apply(np.digitize, bins=[0, 0.7, 1.3][: len(levels)])
    table, model = grades.map([None, *levels].__getitem__), quick()
    table = table if len(levels) == 2 else ordered(table, levels)
    (message,) = heard(lambda: model.fit(table))
    assert "keep_default_na" in message
    expected = quick().fit_transform(grades.map(["None", *levels].__getitem__))
    np.testing.assert_allclose(np.abs(model.transform(table)), np.abs(expected), atol=1e-3)


@pytest.mark.parametrize("form", [pd.DataFrame, sparse.csr_array])
def test_new_rows_that_are_mostly_empty_are_named(rng, form):
    table = traits(rng)
    model = quick().fit(form(table))
    for n_empty, n_warnings in (0, 0), (5, 0), (10, 1), (15, 1):
        new = table[:20].assign(**dict.fromkeys(table.columns[:n_empty], np.nan))
        messages = heard(lambda new=new: model.transform(form(new)))
        assert [f"empty in {n_empty} of the 15" in text for text in messages] == [True] * n_warnings


def test_a_new_row_may_be_as_empty_as_the_fitted_ones(rng):
    table = traits(rng, 2000).mask(rng.random((2000, 15)) < 0.75)
    model = quick().fit(table)
    assert heard(lambda: model.transform(table[table.count(axis=1) == 4][:1])) == []
