"""Functions that only compiled code calls, which are linked into their callers and no more.

numba would give each a Python wrapper, optimise it together with all its callees, and emit machine
code that nothing runs. Leaving all that to the entry point halves the time to compile.
"""

from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher

from ._pipeline import KernelCompiler, Library


class _LinkedLater(Library):
    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True


class _PartCompiler(KernelCompiler):
    library_class = _LinkedLater

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        # There is no entry point, but callers look a function up by it.
        result = super().compile_extra(function)._replace(entry_point=object())
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class Part(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_PartCompiler)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """Compile once for all constants, where numba would compile again for each."""
        return super().get_call_template([*map(types.unliteral, args)], keywords)
