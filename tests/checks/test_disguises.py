"""Tables that are not what they seem get one warning, and their honest twins get none."""

import numpy as np
import pandas as pd
import pytest
from heard import said
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from skpartmi import MutualIndependenceClustering as Model


def scales(rng, n_rows=400, sizes=(4, 4, 4), loading=0.7):
    factors = np.repeat(rng.standard_normal((n_rows, len(sizes))), sizes, axis=1)
    noise = rng.standard_normal(factors.shape)
    return pd.DataFrame(loading * factors + np.sqrt(1 - loading**2) * noise).add_prefix("q")


def rated(table):
    return table.apply(np.digitize, bins=[-1.3, -0.5, 0.5, 1.3]) + 1


def shares(table):
    return np.exp(table).div(np.exp(table).sum(axis=1), axis=0)


@given(st.integers(40, 1500), st.integers(1, 6), st.floats(0, 0.95), st.booleans())
def test_scales_are_clean(n_rows, n_scales, loading, is_rated):
    table = scales(np.random.default_rng(n_rows), n_rows, [4] * n_scales, loading)
    assert said(rated(table) if is_rated else table) == []


CONSTANT_SUMS = {
    "shares": shares,
    "whole percentages": lambda t: (100 * shares(t)).round(),
    "ranks": lambda t: t.rank(axis=1),
    "centred rows": lambda t: t.sub(t.mean(axis=1), axis=0),
    "among others": lambda t: t.assign(**(24 * shares(t[["q0", "q4", "q8"]])).round(1)),
    "beside gaps": lambda t: shares(t).assign(age=t.q0.mask(t.q1 > -1), other=t.q2.shift()),
    "wider than long": lambda t: shares(t.T),
    "tiny units": lambda t: shares(t) * 1e-200,
}


@pytest.mark.parametrize("kind", CONSTANT_SUMS)
def test_a_constant_sum_is_named(rng, kind):
    (message,) = said(CONSTANT_SUMS[kind](scales(rng)))
    assert "sum to the same total" in message
    assert "'age'" not in message


@pytest.mark.parametrize(
    "derive",
    [
        lambda t: t.sum(axis=1),
        lambda t: t.mean(axis=1).round(2),
        lambda t: t.q0 + t.q5 + t.q9,
    ],
)
def test_a_derived_column_that_joins_groups_is_named(rng, derive):
    table = rated(scales(rng))
    (message,) = said(table.assign(derived=derive(table)))
    assert "column 'derived' is the sum or the mean" in message


def test_relations_that_change_no_group_pass(rng):
    table = scales(rng)
    assert said(table.assign(total=table.iloc[:, :4].sum(axis=1), mirror=-1e3 * table.q5)) == []
    assert said(table.join(pd.get_dummies(rng.choice(list("abc"), 400), dtype=int))) == []
    assert said(table.assign(effect=table.q0 + table.q4 + 0.1 * rng.standard_normal(400))) == []
    assert said(table.assign(total=table.sum(axis=1)), given="total") == []
    assert said(rng.standard_normal((400, 5)) @ rng.standard_normal((5, 30))) == []


def visits(rng, n_subjects, n_visits, noise):
    subjects = np.tile(rng.standard_normal((n_subjects, 10)), (n_visits, 1))
    return pd.DataFrame(subjects + noise * rng.standard_normal(subjects.shape)).add_prefix("q")


REPEATS = {
    "stacked": lambda rng: visits(rng, 40, 8, 0.3),
    "stacked and noisy": lambda rng: visits(rng, 40, 8, 1.0),
    "two waves": lambda rng: visits(rng, 40, 2, 0.5),
    "ratings": lambda rng: rated(visits(rng, 40, 4, 0.5)),
    "words": lambda rng: rated(visits(rng, 40, 4, 0.5)).map("abcdef".__getitem__),
    "shuffled": lambda rng: visits(rng, 40, 8, 0.3).sample(frac=1, random_state=0),
    "shuffled pairs": lambda rng: visits(rng, 40, 2, 0.2).sample(frac=1, random_state=0),
    "many rows each": lambda rng: visits(rng, 40, 50, 0.3).sample(frac=1, random_state=0),
    "with dropouts": lambda rng: visits(rng, 40, 8, 0.3).sample(frac=0.7, random_state=0),
}


@pytest.mark.parametrize("kind", REPEATS)
def test_repeated_subjects_are_named_with_their_number(rng, kind):
    (message,) = said(REPEATS[kind](rng))
    assert 30 <= int(message.partition("effective_n_samples=")[2].partition(";")[0]) <= 50


def test_subjects_that_are_accounted_for_pass(rng):
    table = visits(rng, 40, 8, 0.3)
    named = table.assign(subject=[f"s{row % 40}" for row in range(320)])
    assert said(table, effective_n_samples=40) == []
    assert said(named, given="subject") == said(named, strata="subject") == []
    assert said(table.iloc[np.argsort(table.index % 40)], lengths=[8] * 40) == []
    assert len(said(table.assign(site=["a", "b"] * 160), given="site")) == 1


def test_overlapping_averages_are_named_unless_they_are_in_order(rng):
    noise = rng.standard_normal((300, 100))
    averages = sum(np.roll(noise, shift, axis=0) for shift in range(5))
    assert (
        said(averages) == said(visits(rng, 40, 8, 0.3).iloc[np.argsort(np.arange(320) % 40)]) == []
    )
    (message,) = said(sparse.csr_array(rng.permutation(averages)))
    assert "overlapping" in message


def test_classes_series_and_rare_flags_are_not_subjects(rng):
    assert said(visits(rng, 4, 80, 0.3)) == []
    assert said(gaussian_filter1d(rng.standard_normal((500, 10)), 2, axis=0)) == []
    assert said(rng.random((400, 40)) < 0.02) == []


FILLS = {
    "zero below a scale": (rated, lambda t: 0),
    "six above a scale": (rated, lambda t: 6),
    "zero among amounts": (np.exp, lambda t: 0),
    "zero in the middle": (lambda t: t, lambda t: 0),
    "means": (lambda t: t + 5, lambda t: t.mean()),
    "half the least": (np.exp, lambda t: t.min() / 2),
}


@pytest.mark.parametrize("kind", FILLS)
@pytest.mark.parametrize("stops", [[6], [0], [3, 5, 7, 9]], ids=str)
def test_filled_gaps_are_named(rng, kind, stops):
    form, fill = FILLS[kind]
    last = np.where(rng.random(400) < 0.15, rng.choice(stops, 400), 12)
    table = form(scales(rng)).mask(np.arange(12) >= last[:, None])
    assert said(table) == []
    (message,) = said(table.fillna(fill(table)))
    assert "gaps were filled" in message
    assert ("'q0'" in message) == (stops == [0])


def test_a_real_floor_passes(rng):
    assert said(scales(rng, loading=0.9).clip(lower=0.3)) == []
    assert said(rng.poisson(np.exp(scales(rng, loading=0.9)))) == []


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("n_rows", "level"), [(60, 5), (1000, -0.5)])
def test_the_depth_of_counts_is_named(rng, form, n_rows, level):
    logs = 0.6 * scales(rng, n_rows, [40] * 4).to_numpy() + rng.normal(level, 1, 160)
    depths = rng.normal(0, 0.6, (n_rows, 1))
    counts = rng.poisson(np.exp(logs + depths))
    (message,) = said(form(counts))
    assert "depth" in message
    assert said(form(np.hstack([depths, counts])), given=0) == []
    assert said(form(rng.poisson(np.exp(logs)))) == []


def test_marks_and_trends_are_no_depth(rng):
    assert said((50 + 10 * scales(rng, 300, [30])).round()) == []
    assert said(rng.poisson(np.exp(np.linspace(0, 3, 200)[:, None] + rng.normal(3, 1, 30)))) == []


@pytest.mark.parametrize("n_genes", [60, 2000])
def test_a_table_the_wrong_way_round_is_named(rng, n_genes):
    logs = scales(rng, 40, [n_genes // 4] * 4, 0.8).to_numpy() + rng.normal(6, 2, n_genes)
    named = pd.DataFrame(logs - 3.5).add_prefix("gene")
    for table in logs, rng.poisson(np.exp(logs)), named:
        assert said(table) == []
        (message,) = said(table.T)
        assert "transpose" in message


def test_parallel_measures_and_years_are_the_right_way_round(rng):
    assert said(np.exp(rng.normal(9, 2, (200, 1)) + rng.normal(0, 0.1, (200, 40)).cumsum(1))) == []
    assert said(50 + 10 * scales(rng, 300, [12], 0.9)) == []


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_one_error_lists_every_unusable_column(frame, kind):
    days = pd.date_range("2024-01-01", periods=30).repeat(30)
    odd = {f"day{k}": days for k in range(12)} | {
        "typed": days.strftime("%d/%m/%Y"),
        "note": [f"note on {row}" for row in frame.index],
        "price": frame.w.map("${:.2f}".format),
    }
    with pytest.raises(kind) as caught:
        Model().fit(frame.assign(**odd))
    dates, notes, prices, remedy = str(caught.value).splitlines()
    assert all(repr(name) in dates for name in odd if name not in ("note", "price"))
    assert "free text in column 'note'" in notes
    assert "numbers held as text in column 'price'" in prices
    assert str([*odd]) in remedy
    with pytest.raises(kind, match="free text in columns 'a', 'b'"):
        Model().fit(frame.assign(a=odd["note"], b=odd["note"]))
