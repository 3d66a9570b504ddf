import re
import threading

import brute
import numpy as np
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import _progress
from skpartmi._compiled import new_stop_flag
from skpartmi._exact._programme import count_terms, tabulate
from skpartmi._exact._scaled import tabulate_scaled
from skpartmi._progress import Progress

X = brute.weak(np.arange(12) // 3)


@pytest.mark.parametrize(
    ("sampler", "expected"),
    [
        ("mcmc", r" 50%\|.*100%\|.*400 steps, co-assignment error .* tol=0.015"),
        ("exact", r"scoring blocks.* 30%\|.*summing.*100%\|.*exact"),
        ("islands", r"islands"),
    ],
)
def test_verbose_shows_progress(sampler, expected, capsys):
    model = Model(sampler=sampler, random_state=0, max_iter=400, tol=None)
    model.fit(X)
    assert not capsys.readouterr().out
    model.set_params(verbose=1).fit(X)
    shown = capsys.readouterr().out
    assert re.search(expected, shown, re.S)


def test_a_share_is_followed_but_never_backwards(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LOOKS", 0.001)
    shares, is_read = [0.2, 0.21, 0.1, 0.6], threading.Event()

    def share():
        if shares:
            return shares.pop(0)
        is_read.set()
        return 0.0

    threads = threading.enumerate()
    with Progress() as progress, progress.following(share):
        assert is_read.wait(30)
    shown = [*dict.fromkeys(re.findall(r"(\d+)%", capsys.readouterr().out))]
    assert shown == ["0", "20", "21", "60", "100"]
    assert not [t for t in threading.enumerate() if t not in threads and "_follow" in t.name]


@pytest.mark.parametrize("n_units", [1, 2, 7])
@pytest.mark.parametrize(("fill", "most"), [(tabulate, None), (tabulate, 1), (tabulate_scaled, 1)])
def test_the_exact_engine_counts_its_terms(fill, most, n_units):
    fill(np.zeros(2**n_units), most, stop := new_stop_flag())
    assert stop[1] == count_terms(n_units)
