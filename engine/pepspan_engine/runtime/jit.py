"""The decorators that compile kernels with numba: without the GIL, and cached on disk.

None uses `parallel=True`. Kernels run on the caller's threads, because numba's own threading layer
may abort the process when two threads enter it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pepspan_engine.runtime.ahead.features import awaiting
from pepspan_engine.runtime.compiler.dispatchers import Compiled
from pepspan_engine.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}

as_int = cast(Callable[[Any], int], np.int64)
"""The conversion to a signed integer inside kernels.

There `int` leaves a byte unsigned, and unsigned mixed with signed gives a float.
"""


class CachedKernel(Compiled):
    """A compiled function that is kept on disk, and that another process may compile."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        super().__init__(function, **options)
        self.cache = self._cache = KernelCache(function, self.targetctx.codegen())

    def is_compiled(self, signature: Any) -> bool:
        return signature in self.overloads or self.cache.holds(signature)

    def compile(self, signature: Any) -> Any:
        """Load the code for these argument types, once this process or another has compiled it."""
        if self.is_compiled(signature):
            return super().compile(signature)
        with awaiting(self, signature):
            return self.compile_here(signature)

    def compile_here(self, signature: Any) -> Any:
        """Compile in this process, unless another has begun to."""
        with self.cache.locked(signature):
            return super().compile(signature)


def kernel(function: Function) -> Function:
    """Compile a function that Python or another kernel calls."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, CachedKernel(function, **_OPTIONS))


def leaf(function: Function) -> Function:
    """Compile a function that kernels call, and that neither creates nor returns an array.

    It calls only leaves, and runs without reference counting, which otherwise costs two atomic
    operations for every array in every tuple passed, on every call.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, CachedKernel(function, **_OPTIONS, _nrt=False, forceinline=True))
