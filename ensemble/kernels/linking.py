"""Less work for the compiler. Like `numba_internals`, this goes beyond numba's stable interface.

Numba optimises every function and turns it into machine code, and then does both again in each caller. A piece that
only kernels call needs neither of its own.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_ENVIRONMENT = "_ZN08NumbaEnv"
_WRAPPERS = "_ZN7cpython", "cfunc."


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As numba does, but for declarations and wrappers, which the passes over the whole module see to."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith(_WRAPPERS):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _PieceLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        """Callers link the real module. The engine gets only the variables in which numba stores environments."""
        self._finalized = True
        whole = self._get_module_for_linking()
        names = [each.name for each in whole.global_variables if each.name.startswith(_ENVIRONMENT)]
        self._final_module = llvm.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in names))
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class PieceCompiler(KernelCompiler):
    """For a function without a wrapper for Python."""

    library_class = _PieceLibrary
