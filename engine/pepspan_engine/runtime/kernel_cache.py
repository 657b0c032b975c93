"""A disk cache of compiled kernels, which replaces numba's own.

Numba's cache watches only a kernel's own file, and would run stale callees from other files. Its
index can pair a signature with the wrong code when two processes compile at once, it fails without
a writable folder, and it sets up the whole compiler before loading anything. Here each compiled
kernel is one file, whose name holds digests of everything that it depends on.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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
_LOCK_SECONDS = 60


class KernelCache(NullCache):  # type: ignore[misc]
    """The cached compilations of one function, behind numba's cache interface."""

    def __init__(self, function: Callable[..., Any], codegen: Any) -> None:
        self._source, self._codegen = Path(function.__code__.co_filename), codegen
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Hash the sources at import: an upgrade may replace them before the first call.
        self._sources = _sources_digest(self._source)

    def holds(self, signature: Any) -> bool:
        return self._read(signature) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached compilation for a signature, or None if it is missing or damaged."""
        if (content := self._read(signature)) is None:
            context.refresh()
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write a compilation to the first writable folder, and delete its stale versions."""
        if compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        for folder in _folders(self._source):
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_digest(content) + content)
                draft.replace(folder / self._file_name(signature))
            except OSError:
                _remove(draft)
            else:
                self._drop_stale(folder)
                return
        _warn_once("compiled code cannot be kept; set PEPSPAN_CACHE to a folder for it.")

    def writable_folder(self) -> Path | None:
        for folder in _folders(self._source):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        return None

    @contextmanager
    def locked(self, signature: Any) -> Iterator[None]:
        """Keep other processes from compiling the same code during the block, if that can be done.

        The lock only saves work, so the block runs without it if it fails or is held for long.
        """
        from filelock import FileLock

        with ExitStack() as stack:
            if not self.holds(signature) and (folder := self.writable_folder()):
                path = (folder / self._file_name(signature)).with_suffix(".lock")
                stack.callback(_remove, path)
                with suppress(OSError, NotImplementedError):
                    stack.enter_context(FileLock(path, timeout=_LOCK_SECONDS))
            yield

    def _read(self, signature: Any) -> memoryview | None:
        name = self._file_name(signature)
        for folder in _folders(self._source):
            with suppress(OSError):
                content = memoryview((folder / name).read_bytes())
                if content[:_DIGEST_BYTES] == _digest(content[_DIGEST_BYTES:]):
                    return content[_DIGEST_BYTES:]
        return None

    def _file_name(self, signature: Any) -> str:
        facts = (signature, self._codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK))
        variant = _digest(repr((*facts, numba.__version__, sys.version)).encode())
        return f"{self._name}-{self._sources}-{variant.hex()}.kernel"

    def _drop_stale(self, folder: Path) -> None:
        for file in folder.glob(f"{self._name}-*.kernel"):
            if self._sources not in file.name:
                _remove(file)


def _folders(source: Path) -> list[Path]:
    """Return the cache folders to try: beside the source, then in the user's cache.

    `NUMBA_CACHE_DIR` replaces both. In a shared location each installation has its own folders.
    """
    installation = _digest(os.fsencode(source.parent)).hex()
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, installation)]
    return [source.parent / "__pycache__", cache_folder() / "kernels" / installation]


@cache
def _warn_once(message: str) -> None:
    """Log a warning once per process."""
    KERNEL_LOG.warning(message)


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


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
    """Return a digest of a file and of all that it imports from pepspan, directly or not.

    A kernel could take a function or a constant from any of those files.
    """
    seen, pending = {source}, [source]
    while pending:
        pending += (new := set(_imported(pending.pop())[1]) - seen)
        seen |= new
    return _digest(b"".join(sorted(_imported(file)[0] for file in seen))).hex()
