import _thread
import contextlib
import signal
import threading

import brute
import joblib
import numpy as np
import pytest
import sklearn

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import PaperSampler
from skpartmi._base import workers
from skpartmi._mcmc import _tuning
from skpartmi._mcmc._turns import Crew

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


@pytest.mark.parametrize("max_iter", ["auto", 600])
@pytest.mark.parametrize(
    ("turn", "most_passed", "n_jobs"), [(1.0, 99, 3), (1e5, 99, 2), (1.0, 1, 2)]
)
def test_pauses_change_nothing(turn, most_passed, n_jobs, max_iter, monkeypatch):
    def fitted(n_jobs):
        model = Model(random_state=1, max_iter=max_iter, tol=0.05, n_jobs=n_jobs, prior="uniform")
        return model.set_params(sampler="mcmc").fit(X).diagnostics_

    monkeypatch.setattr(_tuning, "TURN", np.inf)
    unpaused = fitted(1)
    monkeypatch.setattr(_tuning, "TURN", turn)
    monkeypatch.setattr(_tuning, "MOST_PASSED", most_passed)
    np.testing.assert_equal(fitted(n_jobs), unpaused)


class Countdown:
    """Stands in for a round."""

    chain = report = None

    def __init__(self, turns, log):
        self.turns, self.log = [*turns], log

    def take_turn(self):
        self.log.append(self)
        self.turns.pop(0)()
        return bool(self.turns)


def test_threads_begin_every_chain_before_they_finish_any():
    log, barrier = [], threading.Barrier(2)
    rounds = [Countdown([lambda: barrier.wait(30)] * 3, log) for _ in range(4)]
    with Crew(2) as crew:
        crew.play(rounds, np.zeros(1), may_pass=True)
    assert set(log[:4]) == set(rounds)
    assert not any(one.turns for one in rounds)


def test_an_error_in_one_thread_does_not_wait_for_another():
    release, stop = threading.Event(), np.zeros(1)
    slow = Countdown([lambda: release.wait(30), lambda: None], [])
    with pytest.raises(ZeroDivisionError), Crew(2) as crew:
        crew.play([slow, Countdown([lambda: 1 / 0], [])], stop, may_pass=True)
    assert (stop[0], len(slow.turns) > 0) == (1, True)
    release.set()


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


def witness():
    """A likelihood that fails unless it sees the caller's settings. Workers get it by value."""

    class Witness:
        def score_block(self, block):
            assert sklearn.get_config()["working_memory"] == 77
            return 0.0

    return Witness()


@pytest.mark.parametrize(
    ("backend", "n_jobs", "sampler"),
    [(None, None, "exact"), (None, None, "mcmc"), (None, 2, "mcmc"), ("loky", 2, "mcmc")],
)
def test_settings_reach_the_likelihood(backend, n_jobs, sampler):
    model = Model(likelihood=witness(), sampler=sampler, max_iter=10, n_jobs=n_jobs)
    chosen = joblib.parallel_config(backend) if backend else contextlib.nullcontext()
    with sklearn.config_context(working_memory=77), chosen:
        model.fit(X[:, :4])
    with pytest.raises(AssertionError):
        model.fit(X[:, :4])


def test_a_configured_number_of_jobs_is_used():
    assert workers(None).n_jobs == 1
    with joblib.parallel_config(n_jobs=2):
        assert (workers(None).n_jobs, workers(3).n_jobs) == (2, 3)
        assert len(set(workers(None)([joblib.delayed(meet)(threading.Barrier(2))] * 2))) == 2


def meet(barrier):
    barrier.wait(30)
    return threading.get_ident()


def test_seeds_differ():
    assert not np.array_equal(
        *(Model(random_state=s, max_iter=300).fit(X).posterior_.coassignment() for s in (0, 1))
    )


@pytest.fixture
def interruptible():
    """A background job starts with SIGINT ignored, and would run the endless fit for ever."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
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
