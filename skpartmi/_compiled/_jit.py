"""The one place that configures numba's compiler."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast, get_type_hints

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ._cache import cache_for
from ._fingerprint import fingerprint
from ._parts import Part
from ._pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which costs more than they do, is off.
# Infinities carry meaning here, which rules out the remaining fast-math flags.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

_callbacks: dict[Callable[..., float], Any] = {}


def _stamped(function: Any) -> tuple[Any, bool]:
    """A copy named for its fingerprint, as its cache files will be; and whether it has one."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "skpartmi cannot run with NUMBA_DISABLE_JIT=1, since its engines exist as compiled "
            "code only. Unset that environment variable, or set it to 0."
        )
    digest = fingerprint(function)
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    vars(copy).update(vars(function))
    copy.__qualname__ = f"{function.__name__}_{digest}"
    return copy, digest is not None


@contextmanager
def _compiling() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them is slow."""
    with global_compiler_lock:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()


class _EntryPoint(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with _compiling():
            return super().compile(signature)


class _Kernel:
    """A function that is compiled when first used: whole for Python, or as a part of its caller."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.targetoptions = options
        self._options = _OPTIONS | options | {"nopython": True, "no_cfunc_wrapper": True}
        self._entry_point: Any = None
        self._part: Any = None

    def __call__(self, *args: Any) -> Any:
        if self._entry_point is None:
            with global_compiler_lock:
                self._entry_point = self._entry_point or self._new_entry_point()
        return self._entry_point(*args)

    def _new_entry_point(self) -> Any:
        function, is_cacheable = _stamped(self.py_func)
        entry_point = _EntryPoint(
            function, targetoptions=self._options, pipeline_class=KernelCompiler
        )
        if is_cacheable:
            entry_point._cache = cache_for(function)
        return entry_point

    @property
    def _numba_type_(self) -> Any:
        self._part = self._part or Part(_stamped(self.py_func)[0], self._options)
        return self._part._numba_type_

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def jit(function: Function) -> Function:
    """Compile a function on first use. It runs without the GIL and must not allocate."""
    return cast(Function, _Kernel(function, nogil=True))


def inline(function: Function) -> Function:
    """Like `jit`, for a small function whose body belongs in its caller's loop."""
    return cast(Function, _Kernel(function, forceinline=True))


def compact(function: Function) -> Function:
    """Mark a function, beneath `jit`, as not worth unrolling or vectorising. It compiles sooner.

    That suits one that is seldom called, or that leaves its work to others by `call`.
    """
    vars(function)["is_compact"] = True
    return function


def address_of(function: Callable[[Any], float]) -> int:
    """Compile a function from one `Struct` to a float, and return its address for `call`.

    Likelihoods and moves are reached through such addresses, so the engines compile once
    whatever is plugged into them. An address is valid in this process only.
    """
    if function not in _callbacks:
        with _compiling():
            _callbacks[function] = _callbacks.get(function) or _new_callback(function)
    return _callbacks[function].address


def _new_callback(original: Any) -> Any:
    struct, _ = get_type_hints(original).values()
    function, is_cacheable = _stamped(original)
    callback: Any = CFunc(
        function, ((struct._numba_type_,), numba.float64), {}, _OPTIONS, KernelCompiler
    )
    if is_cacheable:
        callback._cache = cache_for(function)
    callback.compile()
    return callback
