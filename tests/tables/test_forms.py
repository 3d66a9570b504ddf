"""Tables as people have them."""

import datetime
import os
import subprocess
import sys
from decimal import Decimal

import brute
import numpy as np
import pandas as pd
import polars as pl
import pytest
from brute import GROUPS, groups

from skpartmi import MutualIndependenceClustering as Model


def words(frame):
    return (frame > 0).map(lambda high: "høy" if high else "lav")


def with_gaps(frame, share=0.25):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


def to_polars(frame):
    return pl.DataFrame({k: [None if pd.isna(v) else v for v in frame[k].tolist()] for k in frame})


FORMS = {
    "tiny": lambda t: t * 1e-200,
    "huge": lambda t: t * 1e200,
    "offset": lambda t: t + 1e11,
    "signs and order": lambda t: -t.iloc[::-1, ::-1],
    "float32": lambda t: t.astype("float32"),
    "integers": lambda t: (t * 20).astype("int8"),
    "nullable": lambda t: with_gaps(t).convert_dtypes(),
    "sparse dtype": lambda t: t.astype(pd.SparseDtype(float)),
    "objects": lambda t: t.astype(object).mask(t > 2, None),
    "decimals": lambda t: t.map(Decimal),
    "empty rows": lambda t: t.reindex(range(3000)),
    "gaps": with_gaps,
    "text": words,
    "text with gaps": lambda t: with_gaps(words(t)),
    "text with empty rows": lambda t: words(t).reindex(range(3000)),
    "ranges as text": lambda t: (t > 0).map(lambda high: "18-25" if high else "<18"),
    "booleans": lambda t: t > 0,
    "nullable booleans": lambda t: with_gaps((t > 0).astype("boolean")),
    "intervals": lambda t: t.apply(pd.cut, bins=[-99, -0.5, 0.5, 50, 99]),
    "declared digits": lambda t: t.round().clip(-1, 1).astype(str).astype("category"),
    "mixed with gaps": lambda t: with_gaps(t).assign(u2=words(t).u2),
    "polars": lambda t: to_polars(with_gaps(t)),
    "polars text": lambda t: to_polars(with_gaps(words(t))).cast(
        {"u1": pl.Categorical, "w": pl.Enum(["lav", "høy"])}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_groups_in_any_form(frame, form):
    table = FORMS[form](frame)
    untouched = table.clone() if isinstance(table, pl.DataFrame) else table.copy()
    model = Model().fit(table)
    assert {frozenset(members) for members in model.groups_.values()} == GROUPS
    assert np.isfinite(model.score(table))
    assert np.isfinite(model.transform(table)).all()
    assert table.equals(untouched)


def test_lists_and_masked_arrays(frame):
    expected = Model().fit(frame).map_partition_
    hidden = np.random.default_rng(0).random(frame.shape) < 0.1
    assert Model().fit(np.ma.array(frame.mask(hidden, 1e9), mask=hidden)).map_partition_ == expected
    assert (
        Model().fit(frame.assign(w=words(frame).w).to_numpy().tolist()).map_partition_ == expected
    )


def test_binning_ignores_signs_units_and_order(frame):
    table = with_gaps(frame[:61]).assign(w=words(frame).w)
    other = table.assign(u1=3 - 10 * table.u1, v2=-table.v2).iloc[:, ::-1]
    first, second = (Model().fit(t).posterior_.coassignment() for t in (table, other))
    np.testing.assert_allclose(first, second[::-1, ::-1], atol=1e-10)


@pytest.mark.parametrize("likelihood", ["gaussian", "copula", "multinomial"])
@pytest.mark.filterwarnings("ignore:.*duplicates of others")
def test_weights_equal_repeats(frame, rng, likelihood):
    table, counts = with_gaps(frame[:40], 0.1), rng.integers(4, size=40)
    weighted = Model(likelihood=likelihood).fit(table, sample_weight=counts)
    repeated = Model(likelihood=likelihood).fit(table.loc[table.index.repeat(counts)])
    assert brute.distance(brute.listed(weighted), brute.listed(repeated)) < 1e-9
    np.testing.assert_allclose(weighted.transform(table), repeated.transform(table), atol=1e-9)


@pytest.mark.parametrize("likelihood", ["gaussian", "copula", "multinomial"])
@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_flat_column_stands_alone_and_changes_nothing(frame, likelihood, value):
    with pytest.warns(UserWarning, match="constant or empty in column 'flat'"):
        model = Model(likelihood=likelihood).fit(frame[:40].assign(flat=value))
    without = Model(likelihood=likelihood).fit(frame[:40])
    assert model.relevance(["flat"]) == 1
    np.testing.assert_allclose(
        model.posterior_.coassignment()[:6, :6], without.posterior_.coassignment()
    )
    assert model.score(frame.assign(flat=frame.w)) == pytest.approx(without.score(frame))


def test_nothing_but_flat_columns():
    with pytest.warns(UserWarning, match="columns 0, 1, 2"):
        model = Model(sampler="mcmc").fit(np.ones((5, 3)))
    assert model.posterior_.top(2) == [(brute.partitions(3)[-1], 1.0)]
    assert model.posterior_.n_blocks_distribution().tolist() == [0, 0, 0, 1]
    assert model.transform(np.ones((2, 3))).tolist() == [[0, 0, 0]] * 2
    assert model.linkage().shape == (2, 4)


@pytest.mark.parametrize("sampler", ["exact", "mcmc"])
@pytest.mark.parametrize("dtype", [float, bool])
def test_redundant_columns_are_grouped(frame, rng, sampler, dtype):
    hot = pd.get_dummies(pd.Series(rng.choice(list("pqr"), len(frame))), dtype=dtype)
    table = pd.concat([frame.assign(twin=frame.w * -7, total=frame.v1 + frame.v2), hot], axis=1)
    expected = [["u1", "u2", "u3"], ["v1", "v2", "total"], ["w", "twin"], ["p", "q", "r"]]
    assert groups(table, sampler=sampler) == {*map(frozenset, expected)}


@pytest.mark.parametrize(
    "params", [{}, {"mean": 0}, {"likelihood": "copula"}, {"likelihood": "multinomial"}], ids=str
)
def test_shared_gaps_invent_nothing(rng, params):
    noise = rng.standard_normal((3000, 10))
    noise[60:, :4] = noise[:1500, 4:7] = np.nan
    assert Model(**params).fit(noise).n_blocks_ == 10


def test_shared_gaps_in_counts_beside_text_invent_nothing(rng):
    table = pd.DataFrame(rng.poisson(2.0, (2000, 4)), columns=list("abcd"))
    table = table.mask(table.index.to_series() > 800, axis=0).assign(e=rng.choice(list("xy"), 2000))
    assert Model().fit(table).n_blocks_ == 5


def test_gaps_in_collinear_columns_capture_no_bystander(rng):
    table = np.c_[
        rng.standard_normal((500, 1)) + 0.01 * rng.standard_normal((500, 6)),
        rng.standard_normal((500, 6)),
    ]
    table[rng.random(table.shape) < np.tile([0, 0, 0.01, 0.1, 0.5, 0.8], 2)] = np.nan
    assert Model().fit(table).labels_.tolist() == [0] * 6 + [1, 2, 3, 4, 5, 6]


def test_missing_policies(frame):
    table = with_gaps(frame[:80], 0.05)
    assert (
        brute.distance(
            brute.listed(Model(missing="drop").fit(table)),
            brute.listed(Model().fit(table.dropna())),
        )
        < 1e-9
    )
    with pytest.raises(ValueError, match="gaps in column 'w'"):
        Model(missing="raise").fit(frame.assign(w=frame.w.shift()))
    with pytest.raises(ValueError, match="gaps in column"):
        Model(missing="raise").fit(frame).transform(table)
    with pytest.raises(ValueError, match="leaves 0 rows"):
        Model(missing="drop").fit(frame.assign(w=np.nan))


def days(t):
    return pd.date_range("2024-01-01", periods=30).repeat(30)


UNUSABLE = {
    "infinity": (lambda t: t.w.mask(t.index == 9, -np.inf), "infinity"),
    "decimal commas": (
        lambda t: t.w.map(lambda v: f"{v:.1f}".replace(".", ",")),
        "numbers held as text",
    ),
    "thousands": (lambda t: t.w.map(lambda v: f"${abs(v) * 1e4:,.0f}"), "numbers held as text"),
    "percentages": (lambda t: t.w.map("{:.0%}".format), "numbers held as text"),
    "units": (lambda t: t.w.map("{:.1f} kg".format), "numbers held as text"),
    "stray text": (
        lambda t: (t.w > 0).astype(int).astype(object).mask(t.index == 9, "n/a"),
        "'n/a'",
    ),
    "identifier": (lambda t: t.index.map("id-{}".format), "identifier"),
    "declared identifier": (lambda t: pd.Categorical(t.index), "identifier"),
    "dates": (days, "dates"),
    "zoned dates": (lambda t: days(t).tz_localize("UTC"), "dates"),
    "dates as text": (lambda t: days(t).strftime("%d/%m/%Y"), "dates"),
    "dates in words": (lambda t: days(t).strftime("%b %d, %Y"), "dates"),
    "periods": (lambda t: days(t).to_period("D"), "dates"),
    "durations": (lambda t: datetime.timedelta(1), "durations"),
    "complex": (lambda t: t.w * 1j, "complex"),
    "lists": (lambda t: [[1]] * len(t), "list"),
}


@pytest.mark.parametrize("kind", UNUSABLE)
def test_an_unusable_column_is_named(frame, kind):
    column, cause = UNUSABLE[kind]
    with pytest.raises((ValueError, TypeError), match="column 'odd'") as caught:
        Model().fit(frame.assign(odd=column(frame)))
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "levels", [["0", "1", "2", "3+"], [1, 2, 3, "more"], ["<1", "1", "2", "3"]], ids=str
)
def test_a_few_digits_and_words_are_a_category(frame, levels):
    answers = np.array(levels, object)[np.digitize(frame.u1, [-0.8, 0, 0.8])]
    assert groups(frame.assign(u1=answers)) == GROUPS
    for mark in ".", "n.a.", "#DIV/0!":
        with pytest.raises(ValueError, match="na_values="):
            Model().fit(frame.assign(u1=np.where(frame.w > 1, mark, answers)))


def test_other_refusals(frame):
    with pytest.raises(TypeError, match="dates or durations in column 'odd'"):
        Model().fit(to_polars(frame).with_columns(odd=datetime.date(2024, 1, 1)))
    with pytest.raises(ValueError, match=r"repeated column names: \['w'\]"):
        Model().fit(frame[["w", "u1", "w"]])
    with pytest.raises(ValueError, match="categories in column 'w'"):
        Model(likelihood="gaussian").fit(frame.assign(w=words(frame).w))
    with pytest.raises(ValueError, match="limit is 100,000"):
        Model().fit(np.zeros((3, 100_001)))


def test_likely_mistakes_are_warned_of(frame):
    with pytest.warns(UserWarning, match="fit_covariance"):
        Model(n_blocks=2).fit(frame.corr().round(2))
    with pytest.warns(UserWarning, match="row of totals"):
        Model().fit(pd.concat([frame, frame.sum().to_frame().T]))
    with pytest.warns(UserWarning, match="' Lav' and 'lav' in column 'w'"):
        Model().fit(frame.assign(w=words(frame).w.mask(frame.index == 4, " Lav")))


def test_types_are_held_to_those_of_fit(frame):
    table = frame.assign(u1=words(frame).u1)
    model = Model().fit(table)
    with pytest.raises(ValueError, match="column 'w', which was numeric"):
        model.transform(table.assign(w="x"))
    with pytest.raises(ValueError, match="column 'u1', which held text"):
        model.score(frame)
    with pytest.raises(ValueError, match="infinity in column 'w'"):
        model.transform(table.assign(w=np.inf))
    one_level = table[table.u1 == "lav"]
    np.testing.assert_allclose(model.transform(one_level), model.transform(table)[one_level.index])
    np.testing.assert_array_equal(
        model.transform(table[:2].assign(u1="new")), model.transform(table[:2].assign(u1=np.nan))
    )


def test_ties_break_the_same_way_in_every_process():
    code = (
        "import pandas as pd, skpartmi; "
        "table = pd.DataFrame({name: list('pqrs') * 9 for name in 'abcd'}); "
        "model = skpartmi.MutualIndependenceClustering(max_block_size=2).fit(table); "
        "print(model.groups_, model.transform(table)[:4].round(6))"
    )
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    assert (
        len({subprocess.check_output([sys.executable, "-c", code], env=e) for e in environments})
        == 1
    )
