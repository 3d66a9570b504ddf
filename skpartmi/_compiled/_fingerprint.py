"""A digest of everything that is compiled into a function, under which the disk cache keeps it.

numba notices edits to a function's own file only, yet it freezes the function's callees and
constants into the machine code, wherever they were defined. So they are followed here, by value.
"""

import dis
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

#: Their functions change only with their versions, which the digest or numba's own index holds.
_LIBRARIES = {"builtins", "math", "numba", "numpy", "operator", "_operator"}
_CONSTANTS = (bool, int, float, complex, str, bytes, slice, np.generic, type(None), type(...))


class _OpaqueError(Exception):
    """A value that could change without the digest showing it."""


def fingerprint(function: Any) -> str | None:
    """The digest, or None if the function uses something that cannot be followed."""
    digest = hashlib.sha256(_toolchain())
    try:
        for part in _describe(function, (), set()):
            digest.update(part.encode() + b"\0")
    except (_OpaqueError, OSError):
        return None
    return digest.hexdigest()[:16]


@cache
def _toolchain() -> bytes:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return b"".join([np.__version__.encode(), *(path.read_bytes() for path in sources)])


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are those that the referring code uses, among which are a module's attributes."""
    if isinstance(value, _CONSTANTS):
        yield f"{type(value).__name__} {value!r}"
    elif isinstance(value, tuple | frozenset):
        yield f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}"
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe_scope(vars(value), names, names, seen)
    elif hasattr(value, "py_func"):
        yield str(getattr(value, "targetoptions", ""))
        yield from _describe(value.py_func, names, seen)
    elif isinstance(value, np.ufunc) or _is_fixed(value):
        yield value.__name__
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    else:
        raise _OpaqueError


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__} {hasattr(function, 'is_compact')}"
    if function not in seen:
        seen.add(function)
        global_names, names = _names_in(function.__code__)
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from _describe((function.__code__, function.__defaults__, cells), names, seen)
        yield from _describe_scope(function.__globals__, global_names, names, seen)


def _describe_scope(
    scope: dict[str, Any], wanted: tuple[str, ...], names: tuple[str, ...], seen: set[Any]
) -> Iterator[str]:
    for name in wanted:
        if name in scope:
            yield name
            yield from _describe(scope[name], names, seen)


@cache
def _names_in(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The globals that the code reads, and all the names that it uses."""
    read = [op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"]
    inner = [_names_in(item) for item in code.co_consts if isinstance(item, CodeType)]
    global_names = sum((names for names, _ in inner), tuple(dict.fromkeys(read)))
    return global_names, sum((names for _, names in inner), code.co_names)


def _is_library(module: str) -> bool:
    return module.split(".")[0] in _LIBRARIES


def _is_fixed(value: Any) -> bool:
    """Whether this is a library's function or type, or one of this package's intrinsics."""
    module = getattr(value, "__module__", None) or ""
    is_ours = module.startswith(f"{__package__}.") and not isinstance(value, FunctionType)
    return hasattr(value, "__name__") and (_is_library(module) or is_ours)
