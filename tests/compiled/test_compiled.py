import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skpartmi
from skpartmi._compiled import Floats2D, Struct, exp, log


@given(st.floats(-699, 699))
def test_exp(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


def test_exp_at_the_ends():
    assert exp(-np.inf) == exp(np.nan) == 0
    assert 1e300 < exp(np.inf) < np.inf


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)


class Account(Struct):
    entries: Floats2D
    total: float
    n_reads: int


def test_struct_is_shared_with_compiled_code():
    from numba import njit

    @njit
    def read(account):
        account.total += account.entries[1, 2] + account.entries.shape[1]
        account.n_reads += 1

    account = Account(entries=np.arange(12).reshape(4, 3).T, total=0.5)
    read(account)
    assert (account.total, account.n_reads) == (0.5 + 7 + 4, 1)


def run(folder, code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.fixture
def toy(tmp_path):
    """A package with the real compiler settings, whose one kernel calls into another file."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        Path(skpartmi.__file__).parent / "_compiled", tmp_path / "toy/_compiled", ignore=ignore
    )
    header = "from ._compiled import jit\n"
    (tmp_path / "toy/inner.py").write_text(header + "@jit\ndef inner(): return 1\n")
    (tmp_path / "toy/outer.py").write_text(
        header + "from .inner import inner\n@jit\ndef outer(): return inner()\n"
    )
    return tmp_path


CALL = "from toy.outer import outer; print(outer(), len(outer.stats.cache_hits))"


def test_cache_is_reused_until_a_callee_changes(toy):
    assert run(toy, CALL) == ["1", "0"]
    assert run(toy, CALL) == ["1", "1"]
    inner = toy / "toy/inner.py"
    inner.write_text(inner.read_text().replace("return 1", "return 22"))
    assert run(toy, CALL) == ["22", "0"]


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is elsewhere.")
def test_works_where_no_cache_can_be_written(toy):
    for blocked in ("toy/__pycache__", "toy/_compiled/__pycache__", "file"):
        (toy / blocked).touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(toy / "file"))
    assert run(toy, CALL, **nowhere) == run(toy, CALL, **nowhere) == ["1", "0"]


def test_a_later_process_compiles_nothing():
    fit = (
        "import numpy as np, skpartmi; X = np.random.default_rng(0).random((30, 5)); "
        "skpartmi.MutualIndependenceClustering(sampler='mcmc', random_state=0).fit(X)"
    )
    exec(fit)
    watched = (
        "from numba.core import event\n"
        f"with event.install_recorder('numba:run_pass') as seen: {fit}\n"
        "print(len(seen.buffer))"
    )
    assert run(Path(skpartmi.__file__).parents[1], watched) == ["0"]
