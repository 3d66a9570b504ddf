"""The disk cache never returns stale code, and never fails a fit. Each run is a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skpartmi
from skpartmi._compiled import _cache, jit
from skpartmi._compiled._fingerprint import fingerprint

WATCHED = """
from numba.core import event
with event.install_recorder('numba:run_pass') as seen: {}
print('compiled' if seen.buffer else 'loaded')
"""
CALL = WATCHED.format("from outer import outer; print(outer())")


def run(folder, code=CALL, **environment):
    usual = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    result = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=usual | environment,
        capture_output=True,
        text=True,
    )
    return (result.stdout + result.stderr).strip().replace("\n", " ")


@pytest.fixture
def toy(tmp_path):
    """A kernel outside the package, with a callee in a second file and constants in a third."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(_cache.__file__).parent, tmp_path / "_compiled", ignore=ignore)
    (tmp_path / "constants.py").write_text("TENS = 10\nHUNDREDS = 100\n")
    (tmp_path / "inner.py").write_text(
        "import constants\nfrom _compiled import jit\nfrom constants import TENS\n"
        "@jit\ndef inner(): return 1 + TENS + constants.HUNDREDS\n"
    )
    (tmp_path / "outer.py").write_text(
        "from _compiled import jit\nfrom inner import inner\n@jit\ndef outer(): return inner()\n"
    )
    return tmp_path


def test_cache_is_reused_until_a_callee_or_a_constant_changes(toy):
    assert run(toy) == "111 compiled"
    assert run(toy) == "111 loaded"
    for name, old, new, expected in [
        ("inner.py", "return 1", "return 2", 112),
        ("constants.py", "TENS = 10", "TENS = 20", 122),
        ("constants.py", "HUNDREDS = 100", "HUNDREDS = 200", 222),
    ]:
        (toy / name).write_text((toy / name).read_text().replace(old, new))
        assert run(toy) == f"{expected} compiled"


def test_what_cannot_be_followed_is_not_cached():
    class Settings:
        scale = 2

    assert fingerprint(lambda: Settings.scale) is None
    assert fingerprint(jit(lambda: 2)) != fingerprint(jit(lambda: 3))


@pytest.mark.parametrize(("pattern", "length"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 200)])
def test_a_damaged_file_is_replaced(toy, pattern, length):
    run(toy)
    (path,) = toy.rglob(pattern)
    path.write_bytes(path.read_bytes()[:length])
    assert run(toy) == "111 compiled"
    assert run(toy) == "111 loaded"


def test_damaged_machine_code_is_never_loaded(toy):
    run(toy)
    (path,) = toy.rglob("*.nbc")
    content = path.read_bytes()
    start = len(content) // 8  # Within the object file, so that the pickle around it still opens.
    path.write_bytes(content[:start] + b"\xcc" * 400 + content[start + 400 :])
    assert run(toy) == "111 compiled"
    assert run(toy) == "111 loaded"


@pytest.mark.skipif(sys.platform != "linux", reason="Needs a limit on the size of files.")
def test_a_failed_write_is_let_go(toy):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert run(toy, "import numba;" + full + CALL) == "111 compiled"
    assert not list(toy.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is elsewhere.")
def test_works_where_no_cache_can_be_written(toy):
    for blocked in ("__pycache__", "file"):
        (toy / blocked).touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(toy / "file"))
    assert run(toy, **nowhere) == run(toy, **nowhere) == "111 compiled"


def test_disabling_the_compiler_is_named(toy):
    assert "RuntimeError: skpartmi cannot run with NUMBA_DISABLE_JIT" in run(
        toy, NUMBA_DISABLE_JIT="1"
    )


def test_only_a_terminal_is_told_of_the_wait(toy):
    terminal = "import sys; sys.stderr.isatty = lambda: True" + CALL
    assert run(toy, terminal).count("skpartmi is compiling") == 1
    assert run(toy, terminal) == "111 loaded"


def test_a_later_process_compiles_nothing():
    fit = (
        "import numpy as np, skpartmi; X = np.random.default_rng(0).random((30, 5)); "
        "skpartmi.MutualIndependenceClustering(sampler='mcmc', random_state=0).fit(X)"
    )
    folder = Path(skpartmi.__file__).parents[1]
    run(folder, fit, **os.environ)
    assert run(folder, WATCHED.format(fit), **os.environ) == "loaded"
