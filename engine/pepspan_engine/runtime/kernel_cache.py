"""Compiled kernels on disk, in place of numba's own cache.

That one watches a kernel's own file only, and would run stale callees from others. Its index can
pair a signature with the wrong code when two processes compile at once, it fails without a
writable folder, and it sets up the whole compiler before loading anything. Here each compiled
kernel is one file, whose name says all that it depends on.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from pepspan_engine.runtime.folders import cache_folder
from pepspan_engine.runtime.progress import KERNEL_LOG

_IMPORT = re.compile(rb"^from (pepspan_\w+)([\w.]*) import (\w*)", re.MULTILINE)
_DIGEST_BYTES = 8


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Now, for by the first call an upgrade may have put other code in these files.
        self._sources = _sources_digest(self._source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _folders(self._source):
            with suppress(OSError):
                content = memoryview((folder / name).read_bytes())
                if content[:_DIGEST_BYTES] == _digest(content[_DIGEST_BYTES:]):
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(content[_DIGEST_BYTES:]))
        _say(logging.INFO, "Compiling for this processor. It happens once, and takes a minute.")
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        name = self._file_name(signature, compiled.codegen)
        content = serialize.dumps(compiled._reduce())
        for folder in _folders(self._source):
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_digest(content) + content)
                draft.replace(folder / name)
            except OSError:
                with suppress(OSError):
                    draft.unlink()
            else:
                self._drop_stale(folder)
                return
        _say(logging.WARNING, "compiled code cannot be kept; set PEPSPAN_CACHE to a folder for it.")

    def _file_name(self, signature: Any, codegen: Any) -> str:
        facts = (signature, codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK))
        variant = _digest(repr((*facts, numba.__version__, sys.version)).encode())
        return f"{self._name}-{self._sources}-{variant.hex()}.kernel"

    def _drop_stale(self, folder: Path) -> None:
        for file in folder.glob(f"{self._name}-*.kernel"):
            if self._sources not in file.name:
                with suppress(OSError):
                    file.unlink()


def _folders(source: Path) -> list[Path]:
    """Beside the source, or else the user's. Each installation has folders of its own there."""
    own = _digest(os.fsencode(source.parent)).hex()
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    return [source.parent / "__pycache__", cache_folder() / "kernels" / own]


@cache
def _say(level: int, message: str) -> None:
    """Once in a process."""
    KERNEL_LOG.log(level, message)


def _digest(content: bytes | memoryview) -> bytes:
    return hashlib.sha256(content).digest()[:_DIGEST_BYTES]


@cache
def _imported(source: Path) -> tuple[bytes, list[Path]]:
    """Return a file's digest, and the files of pepspan that it imports from."""
    text, files = source.read_bytes(), []
    for package, module, name in _IMPORT.findall(text):
        for folder in getattr(sys.modules.get(package.decode()), "__path__", ()):
            path = Path(folder, *module.decode().split("."))
            files += [path.with_suffix(".py"), path / f"{name.decode()}.py"]
    return _digest(text), [file for file in files if file.is_file()]


@cache
def _sources_digest(source: Path) -> str:
    """Cover every file from which a kernel of this one could take a function or a constant."""
    seen, waiting = {source}, [source]
    while waiting:
        waiting += (new := set(_imported(waiting.pop())[1]) - seen)
        seen |= new
    return _digest(b"".join(sorted(_imported(file)[0] for file in seen))).hex()
