"""A numba pipeline for a kernel that is called by another kernel. It uses undocumented parts of numba.

numba optimises each function and makes its machine code, and then does both again inside every caller.
This stops at LLVM's intermediate code, so that only the kernel that Python calls does that work.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler


class _Unfinished(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class CalleePipeline(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), function.__name__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        key = object().__dir__  # callers find the code by its entry point: a built-in like no other
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
