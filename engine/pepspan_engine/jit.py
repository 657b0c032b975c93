"""How every kernel is compiled: without the GIL, cached on disk, and never `parallel=True`.

Kernels run on the caller's threads, because numba's own threading layer may abort the process
when two threads enter it.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

as_int = cast(Callable[[Any], int], np.int64)
"""For kernels, where `int` leaves a byte unsigned, and unsigned mixed with signed gives a float."""


_IMPORT = re.compile(rb"^from (pepspan_\w+)([\w.]*) import (\w*)", re.MULTILINE)


@cache
def _imported(source: Path) -> tuple[bytes, list[Path]]:
    """Return a file's digest, and the files of pepspan that it imports from."""
    text, files = source.read_bytes(), []
    for package, module, name in _IMPORT.findall(text):
        for folder in getattr(sys.modules.get(package.decode()), "__path__", ()):
            path = Path(folder, *module.decode().split("."))
            files += [path.with_suffix(".py"), path / f"{name.decode()}.py"]
    return hashlib.blake2b(text, digest_size=8).digest(), [f for f in files if f.is_file()]


@cache
def _sources_digest(source: Path) -> str:
    """Cover every file from which a kernel of this one could take a function or a constant."""
    seen, waiting = {source}, [source]
    while waiting:
        waiting += (new := set(_imported(waiting.pop())[1]) - seen)
        seen |= new
    digests = sorted(_imported(file)[0] for file in seen)
    return hashlib.blake2b(b"".join(digests), digest_size=8).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache watches a kernel's own file only, and would run stale callees from others."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        sources = _sources_digest(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(sig, codegen), sources, bool(numba.config.BOUNDSCHECK))


def kernel(function: Function) -> Function:
    """Compile a function that Python or another kernel calls."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def leaf(function: Function) -> Function:
    """Compile a function that kernels call, and that neither creates nor returns an array.

    It calls only leaves, and runs without reference counting, which otherwise costs two atomic
    operations for every array in every tuple passed, on every call.
    """
    options = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))
