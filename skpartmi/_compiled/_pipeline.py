"""numba's compiler, less the work that kernels have no use for.

Kernels are loops over arrays and numbers. They own no memory, and have no closures, `with` blocks
or array expressions, so the passes for those would find nothing.
"""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

from ._typing import RememberingContext

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class Library(JITCodeLibrary):
    is_compact = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if self.is_compact else ():
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(module)


class KernelCompiler(Compiler):
    library_class = Library

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.typingctx = state.targetctx.typing_context = RememberingContext(state.typingctx)
        state.library = self.library_class(state.targetctx.codegen(), function.__name__)
        state.library.is_compact = getattr(function, "is_compact", False)
        state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]
