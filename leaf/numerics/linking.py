"""Compile a callee only as far as LLVM's intermediate form.

Numba optimises and emits machine code for every function, and then again inside each of its
callers. Only the outermost copy ever runs, so skipping the others halves the wait.
"""

from typing import Any

from numba.core import codegen, compiler


class _NoEnvironment:
    """Stands for the code generator, which has no address for code that it never emitted."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unbuilt(codegen.JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class CalleeCompiler(compiler.Compiler):
    """A pipeline whose functions can be linked into compiled callers, but not called."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), "callee")
