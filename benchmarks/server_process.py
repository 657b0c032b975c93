"""A real `pepspan serve` on loopback, for benchmarks and tests."""

import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Self

_MOST_SECONDS_TO_START = 300


class ServerProcess:
    """A server on a free port, which it keeps across restarts. Leaving the block kills it."""

    def __init__(self, store: Path, indexes: dict[str, Path], *flags: object, **popen: Any) -> None:
        named = (f"--index={name}={folder}" for name, folder in indexes.items())
        self._command = [
            sys.executable,
            "-m",
            "pepspan",
            "serve",
            f"--store={store}",
            *named,
            *map(str, flags),
        ]
        self.store, self.address, self._popen = store, "127.0.0.1:0", popen
        self._log_file = store.with_name(f"{store.name}.log")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def log(self) -> str:
        return self._log_file.read_text()

    def start(self, until: str = " serving ") -> Self:
        self.process = self._launch([*self._command, f"--listen={self.address}"])
        self.wait_for(until)
        self.address = re.findall(r"listening on (\S+),", self.log)[0]
        return self

    def _launch(self, command: list[str]) -> subprocess.Popen[bytes]:
        with self._log_file.open("w") as log:
            return subprocess.Popen(command, stderr=log, **self._popen)

    def wait_for(self, words: str) -> None:
        deadline = time.monotonic() + _MOST_SECONDS_TO_START
        while words not in self.log:
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the server never said {words!r}:\n{self.log}")
            time.sleep(0.01)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def resident_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) / 1000
