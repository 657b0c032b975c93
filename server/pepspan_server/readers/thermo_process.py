"""Runs Thermo's library in a child process, so that its crashes and hangs end only that."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pepspan_engine.runtime.errors import InputError
from pepspan_server.readers.thermo_library import RUNTIME
from pepspan_server.readers.thermo_scans import ThermoScan

PATIENCE_S = 300.0
"""The longest wait for the library to load, to open a file, or to read a batch of scans."""
COMMAND = (sys.executable, "-P", "-m", ThermoScan.__module__)

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # A damaged file can ask for any amount of memory.
    "MONO_GC_PARAMS": "max-heap-size=4g",
    # Otherwise a crash starts a debugger, and leaves files behind, as a kill does too.
    "MONO_DEBUG": "no-gdb-backtrace",
    "MONO_CRASH_NOFILE": "1",
    "MONO_DISABLE_SHARED_AREA": "1",
}


def scan_batches(path: Path, file: Path) -> Generator[tuple[list[ThermoScan], float], None, None]:
    """Yield the scans of `file` in batches, each with its share of all. Errors name `path`."""
    try:
        process = subprocess.Popen(
            [*COMMAND, str(file)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_ENVIRONMENT | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            # A Ctrl-C that reached the child would look like a damaged file.
            start_new_session=True,
        )
    except OSError as error:
        raise InputError(f"{path}: Thermo's library cannot be started ({error}).") from None
    with process:
        try:
            not_loaded = f"while loading; install {RUNTIME}, or convert the file to mzML."
            _receive(process, path, not_loaded)
            damaged = "on it; the file is probably truncated or damaged, so copy it again."
            while not isinstance(message := _receive(process, path, damaged), str):
                yield [ThermoScan(*scan) for scan in message[0]], message[1]
        finally:
            process.kill()
    if message:
        raise InputError(f"{path}: {message}")


def _receive(process: "subprocess.Popen[bytes]", path: Path, circumstance: str) -> Any:
    """Return the child's next message, or raise if it dies or stays silent."""
    assert process.stdout
    is_late = threading.Event()

    def give_up() -> None:
        is_late.set()
        process.kill()

    timer = threading.Timer(PATIENCE_S, give_up)
    timer.daemon = True
    timer.start()
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(process.stdout)
    finally:
        timer.cancel()
    failure = f"hung for {PATIENCE_S:g} s" if is_late.is_set() else "crashed"
    raise InputError(f"{path}: Thermo's library {failure} {circumstance}")
