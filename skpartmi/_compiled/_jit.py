"""The one place that configures numba's compiler and its disk cache."""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, get_type_hints

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which costs more than they do, is off.
# Infinities carry meaning here, which rules out the remaining fast-math flags.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

#: Pass this rather than 0 to a large function, which numba would compile again for the literal.
ZERO: Any = np.int64(0)


def _hash_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if "_compiled" in path.parts or b"_compiled import" in source:
            digest.update(source)
    return digest.hexdigest()[:12]


_SOURCES = _hash_sources()
_callbacks: dict[Callable[..., float], Any] = {}
_callbacks_lock = threading.Lock()


def _compile(decorator: Callable[..., Any], function: Any, *args: Any, **options: Any) -> Any:
    # numba names cache files after the function and notices edits to that one file only.
    # With the hash in the name, an edited callee in another file invalidates them too.
    # The name goes on a copy, since pickle finds the original by its own.
    function = FunctionType(function.__code__, function.__globals__)
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    try:
        return decorator(*args, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # No folder is writable.
        return decorator(*args, **_OPTIONS, **options)(function)


def jit(function: Function) -> Function:
    """Compile a function on first use. It runs without the GIL and must not allocate."""
    return _compile(numba.njit, function, nogil=True, no_cfunc_wrapper=True)


def inline(function: Function) -> Function:
    """Like `jit`, for a small function whose body belongs in its caller's loop."""
    return _compile(numba.njit, function, forceinline=True, no_cfunc_wrapper=True)


def address_of(function: Callable[[Any], float]) -> int:
    """Compile a function from one `Struct` to a float, and return its address for `call`.

    Likelihoods and moves are reached through such addresses, so the engines compile once
    whatever is plugged into them. An address is valid in this process only.
    """
    with _callbacks_lock:
        if function not in _callbacks:
            struct, _ = get_type_hints(function).values()
            signature = numba.float64(struct._numba_type_)
            _callbacks[function] = _compile(numba.cfunc, function, signature)
        return _callbacks[function].address
