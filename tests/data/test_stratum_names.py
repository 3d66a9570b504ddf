"""A stratum is the same in any spelling or unit, and no other's."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from heard import heard

from skpartmi import MutualIndependenceClustering as Model

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02 10:00", "2020-01-03"], format="ISO8601")
SPANS = pd.to_timedelta([1, 2, 3], "D")
SAME = {
    "case": (["ann", "bob", "cy"], ["Ann", "BOB", " CY"]),
    "unit": (DAYS.as_unit("s"), DAYS.as_unit("ns")),
    "dates as text": (DAYS, ["2020-01-01", "2020-01-02 10:00:00", "2020-01-03"]),
    "dates": (DAYS.normalize(), DAYS.date),
    "zone": (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "durations": (SPANS.as_unit("s"), SPANS.as_unit("ns")),
    "digits": (["1", "2", "3"], [1, 2, 3]),
    "long ids": ([5, 2**62, 2**62 + 1], np.array([5, 2**62, 2**62 + 1], "uint64")),
    "decimals": ([Decimal(10**20 + k) for k in range(3)],) * 2,
}


def stratified(frame, names):
    which = np.arange(len(frame)) % 3
    return frame.add(10.0 * which, axis=0).assign(s=pd.Series(names)[which].array)


@pytest.mark.parametrize("kind", SAME)
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_a_known_stratum_is_known_again(frame, kind, convert):
    before, after = (stratified(frame, names) for names in SAME[kind])
    expected = Model(strata="s").fit_transform(stratified(frame, [0, 1, 2]))[:6]
    for fitted, new in (before, convert(after[:6])), (convert(before), after[:6]):
        found = Model(strata="s").fit(fitted).transform(new)
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("names", [[1, 2**70, 2**70 + 1], ["ab", "AB", "Ab"], [-2, -1, 0]], ids=str)
def test_distinct_ids_stay_distinct(frame, names):
    expected = Model(strata="s").fit_transform(stratified(frame, [0, 1, 2]))
    table, model = stratified(frame, names), Model(strata="s")
    heard(lambda: model.fit(table))
    np.testing.assert_allclose(model.transform(table), expected, atol=1e-9)


def test_long_ids_that_are_new_stay_distinct(frame):
    model = Model(strata="s").fit(stratified(frame, [0, 1, 2]))
    np.testing.assert_allclose(
        model.transform(stratified(frame, [2**62, 2**62 + 1, 2])),
        model.transform(stratified(frame, [7, 8, 2])),
    )


def test_a_doubtful_spelling_is_a_new_stratum_and_is_named(frame):
    model = Model(strata="s").fit(stratified(frame, ["ann", "bob", "cy"]))
    (message,) = heard(lambda: model.transform(stratified(frame, ["ann", "Ann", "cy"])))
    assert "'Ann' beside 'ann'" in message


def test_inverse_transform_knows_a_stratum_again(frame):
    before, after = (stratified(frame, names) for names in SAME["unit"])
    model = Model(strata="s").fit(before)
    restored = model.inverse_transform(model.transform(before), after[["s"]])
    np.testing.assert_allclose(restored[:, 2].astype(float), before.w, atol=1e-9)


def test_a_duration_is_known_again_from_its_text(frame):
    days = np.repeat(np.arange(1, 4), 300).astype("m8[D]").astype("m8[s]")
    shifted = frame + 10 * np.repeat(np.arange(3), 300)[:, None]
    model = Model(strata="day").fit(shifted.assign(day=days.astype(str)))
    last = model.transform(shifted.assign(day=days)[-2:])
    np.testing.assert_allclose(last, model.transform(shifted.assign(day=days.astype(str)))[-2:])
