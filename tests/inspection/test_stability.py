import threading

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.inspection import stability


@pytest.fixture
def fits(monkeypatch):
    """The estimator, table and weights of every fit."""
    calls, fit = [], Model.fit

    def record(self, X, sample_weight=None):
        calls.append((self, X, sample_weight))
        return fit(self, X, sample_weight=sample_weight)

    monkeypatch.setattr(Model, "fit", record)
    return calls


def test_shares_are_those_of_refits_to_distinct_rows(frame, fits):
    model, table = Model(), frame[:24]
    shares = stability(model, table, n_resamples=8, random_state=0)
    assert list(shares) == list(shares.index) == list(frame)
    assert all(len(X) == X.index.nunique() == 12 for _, X, _ in fits)
    expected = np.mean([np.equal.outer(m.labels_, m.labels_) for m, _, _ in fits], axis=0)
    np.testing.assert_array_equal(shares, expected)
    assert ((expected > 0) & (expected < 1)).any()
    assert not hasattr(model, "labels_")
    for X in table.to_numpy(), pl.from_pandas(table):
        again = stability(model, X, n_resamples=8, n_jobs=2, random_state=0)
        assert type(again) is type(X)
        np.testing.assert_array_equal(again, shares)


def test_each_run_or_stratum_is_subsampled(frame, fits):
    by_runs = stability(Model(), [frame[:100], frame[100:]], n_resamples=2, random_state=0)
    assert [len(run) for run in fits[-1][1]] == [50, 400]
    table = frame.assign(site=np.where(frame.index < 100, "a", "b"))
    by_strata = stability(Model(strata="site"), table, n_resamples=2, random_state=0)
    assert fits[-1][1].site.value_counts().to_dict() == {"a": 50, "b": 400}
    assert not by_strata.site.any()
    pd.testing.assert_frame_equal(by_strata.iloc[:6, :6], by_runs)


def test_a_series_keeps_its_order_and_a_stated_worth_is_scaled(frame, fits):
    stability(Model(effective_n_samples="auto"), frame, n_resamples=3, random_state=0)
    assert all((np.diff(X.index) != 1).sum() <= 1 for _, X, _ in fits)
    stability(Model(effective_n_samples=100), frame, n_resamples=1, subsample=0.8)
    assert fits[-1][0].effective_n_samples_ == 80


def test_a_series_is_known_untold(frame, fits):
    stability(Model(), frame.ewm(alpha=0.2).mean(), n_resamples=2, random_state=0)
    assert all((np.diff(X.index) != 1).sum() <= 1 for _, X, _ in fits)


def test_processes_give_the_same_shares(frame):
    expected = stability(Model(), frame[:30], n_resamples=4, random_state=0)
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        assert stability(Model(), frame[:30], n_resamples=4, random_state=0).equals(expected)


def test_counts_are_thinned(frame, fits):
    cells = (frame > 0).value_counts().reset_index(name="n")
    stability(
        Model(), cells.drop(columns="n"), sample_weight=cells.n, n_resamples=1, random_state=0
    )
    assert (fits[0][2] <= cells.n).all()
    assert 400 < fits[0][2].sum() < 500


@pytest.mark.parametrize("params", [{"n_resamples": 0}, {"subsample": 1}, {"subsample": "half"}])
def test_bad_parameters_are_named(frame, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        stability(Model(), frame, **params)


def test_a_configured_number_of_jobs_is_used(frame):
    barrier = threading.Barrier(2)

    class Meeting(Model):
        def fit(self, X, sample_weight=None):
            barrier.wait(30)
            return super().fit(X)

    with joblib.parallel_config(n_jobs=2):
        assert stability(Meeting(), frame, n_resamples=2).u1.u2 == 1


def test_string_views_and_dates_as_strata_are_subsampled(frame):
    days = pd.to_datetime(["2020-01-01", "2020-01-02"] * 450)
    table = pa.table(pl.from_pandas(frame.assign(u2=np.where(frame.u2 > 0, "p", "q"), day=days)))
    shares = stability(Model(strata="day"), table, n_resamples=2, random_state=0)
    assert shares["u2"][0].as_py() == 1


def test_factor_refits_are_not_resampled_again(frame, fits):
    assert stability(Model(likelihood="factor"), frame, n_resamples=2).u1.u2 == 1
    assert {twin.sampler_ for twin, _, _ in fits} == {"greedy"}
