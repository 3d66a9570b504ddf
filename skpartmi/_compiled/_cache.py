"""numba's disk cache, made unable to fail a fit; and the notice that explains a miss."""

import hashlib
import multiprocessing
import pickle
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps


class _CheckedFiles:
    """Keeps each entry with a checksum. Damaged machine code would crash whoever loaded it."""

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, entry: Any) -> None:
        content = dumps(entry)
        self._files.save(key, (_checksum(key, content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        return pickle.loads(content) if checksum == _checksum(key, content) else None


def _checksum(key: Any, content: bytes) -> bytes:
    """With the key, in case a damaged index points to another signature's file."""
    return hashlib.sha256(repr(key).encode() + content).digest()


class _ForgivingCache(FunctionCache):
    """A damaged file counts as a miss and is replaced. A failed write is let go."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce("The result is kept for later sessions.")
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


class _NowhereToWrite(NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce(
            "To keep the result for later sessions, set NUMBA_CACHE_DIR to a writable folder."
        )


def cache_for(function: Any) -> Any:
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):
        return _NowhereToWrite()


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules and type(sys.stderr).__module__.startswith("ipykernel")


def _in_terminal() -> bool:
    with suppress(AttributeError, ValueError):  # There is no stream, or it is closed.
        return sys.stderr.isatty()
    return False


@cache
def _announce(outlook: str) -> None:
    """Say once why nothing seems to happen, if a person is watching and this is no worker."""
    if (_in_terminal() or _in_notebook()) and multiprocessing.parent_process() is None:
        message = f"skpartmi is compiling for this machine, which takes some seconds. {outlook}"
        print(message, file=sys.stderr, flush=True)
