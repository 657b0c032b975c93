"""Compiling a function only as far as a kernel that calls it needs: to LLVM's intermediate code.

Numba gives every function wrappers for Python and for C, optimises it together with all that it
calls, and makes machine code of the whole. A chain of calls is so compiled once for each of its
links, though only the outermost is ever run. Here only that one is.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import compiler, cpu, registry, types
from numba.core.typed_passes import NativeLowering
from numba.core.typing.templates import _OverloadFunctionTemplate

from pepspan_engine.runtime.compiler.borrowing import BorrowingLowering, BorrowingWrapper
from pepspan_engine.runtime.compiler.libraries import CalleeLibrary, KernelLibrary
from pepspan_engine.runtime.compiler.shortcuts import resolve_call

_CONSTANTS = (types.IntegerLiteral, types.BooleanLiteral)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's pipeline, with borrowed arguments."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (BorrowingLowering if step is NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class _CalleeCompiler(_Compiler):
    """The pipeline without wrappers or machine code."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = CalleeLibrary(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.flags.no_cfunc_wrapper = True
        # A caller finds the code by its entry point, which need only be unique.
        result = super().compile_extra(function)._replace(entry_point=lambda: None)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _KernelCompiler(_Compiler):
    """The pipeline of a function that Python calls. Numba's own functions become callees too."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = KernelLibrary(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        # Numba's compiler lock is held, so nobody else's function sees these replacements.
        with (
            _replaced(compiler, "compile_internal", _compile_subroutine),
            _replaced(cpu, "PyCallWrapper", BorrowingWrapper),
            _replaced(_OverloadFunctionTemplate, "_get_jit_decorator", lambda _: _linked_only),
            _replaced(_OverloadFunctionTemplate, "generic", resolve_call),
        ):
            return super().compile_extra(function)


def _compile_subroutine(
    typing: Any, target: Any, _library: Any, function: Any, *signature_and_flags: Any, locals: Any
) -> Any:
    """Stand in for numba's `compile_internal`, which compiles such functions as `argsort`."""
    library = CalleeLibrary(target.codegen(), function.__name__)
    return _Compiler(typing, target, library, *signature_and_flags, locals).compile_extra(function)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


class _LinkedOnly(registry.CPUDispatcher):  # type: ignore[misc]
    """A function's compilations for kernels, none of which Python can call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, {}, options | {"nopython": True}, _CalleeCompiler)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


def _linked_only(**options: object) -> Callable[[Callable[..., Any]], _LinkedOnly]:
    """Stand in for `numba.jit` where numba compiles its own functions, such as `np.zeros`."""
    return lambda function: _LinkedOnly(function, options)


class _Callee(_LinkedOnly):
    """One of pepspan's functions, as kernels see it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile for the arguments' types, and not once more for each constant among them."""
        general = [a.literal_type if isinstance(a, _CONSTANTS) else a for a in arguments]
        return super().get_call_template(tuple(general), keywords)


class Compiled(registry.CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled in full when Python calls it, and as a callee for kernels."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True}
        self._callee = _Callee(function, options)
        super().__init__(function, {}, options, _KernelCompiler)

    def compile(self, signature: Any) -> Any:
        """Compile without collecting garbage, which would go over numba's trees many times."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_enabled:
                gc.enable()

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)
