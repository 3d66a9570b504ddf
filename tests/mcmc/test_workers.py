import _thread
import threading

import brute
import joblib
import numpy as np
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import PaperSampler

X = brute.weak(np.arange(24) // 4, n_samples=60)


def result(**params):
    model = Model(random_state=3, max_iter=600, tol=None, **params).fit(X)
    return model.posterior_.coassignment(), model.diagnostics_["log_posterior_trace"]


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize(
    "params", [{}, {"sampler": "gibbs+pt"}, {"likelihood": "multinomial"}], ids=str
)
def test_workers_equal_a_serial_run(backend, params):
    serial = result(**params)
    with joblib.parallel_config(backend, max_nbytes=100):
        np.testing.assert_equal(result(n_jobs=2, **params), serial)


def test_dask_equals_a_serial_run():
    distributed = pytest.importorskip("distributed")
    serial = result()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        np.testing.assert_equal(result(n_jobs=-1), serial)


def test_seeds_differ():
    assert not np.array_equal(
        *(Model(random_state=s, max_iter=300).fit(X).posterior_.coassignment() for s in (0, 1))
    )


@pytest.mark.parametrize(
    ("params", "n_columns"),
    [({"n_jobs": 1}, 24), ({"n_jobs": 2}, 24), ({"sampler": "exact"}, 22)],
    ids=["serial", "threads", "exact"],
)
def test_an_interrupt_stops_the_work_and_keeps_the_old_fit(params, n_columns):
    endless = {"sampler": PaperSampler(burn_in=0), "max_iter": 10**12, "tol": None} | params
    model = Model(**endless | {"max_iter": 10}).fit(X[:, :5])
    before, threads = dict(vars(model.set_params(**endless))), set(threading.enumerate())
    threading.Timer(1.0, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X[:, :n_columns])
    for thread in set(threading.enumerate()) - threads:
        thread.join(60)
        assert not thread.is_alive()
    assert all(vars(model)[name] is value for name, value in before.items())
    assert vars(model).keys() == before.keys()
