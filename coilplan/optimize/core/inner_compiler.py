"""A compiler for kernels that only other kernels call.

Numba optimises each function together with all that it calls, and makes machine code of the whole. A kernel five calls
down would go through that six times, though only the copy within the entry ever runs. This compiler stops at LLVM's
intermediate form and leaves the rest to the entry.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class InnerCompiler(Compiler):
    """Numba's usual pipeline, into a library that can be linked but not run."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Stands in for the code generator's, which would write to the machine code."""
