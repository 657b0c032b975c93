"""A child process that compiles kernels into the cache, since numba compiles on one core only."""

import gc
import json
import mmap
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from pepspan_engine.runtime.ahead.signatures import KernelCall

_COMPILED, _FAILED = b"compiled", b"failed"


class CompilerProcess:
    """A new interpreter that compiles one call after another. It ends when its parent does."""

    def __init__(self) -> None:
        environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | environment | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends this process.
        )

    def compile(self, call: KernelCall) -> bool:
        """Return whether the call could be compiled. Raise `OSError` if the process has ended."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        requests.write(json.dumps(call).encode() + b"\n")
        requests.flush()
        for line in answers:
            if line.strip() in (_COMPILED, _FAILED):
                return line.strip() == _COMPILED
        raise BrokenPipeError

    def resident_bytes(self) -> int:
        """Return the memory that the process holds, or 0 on any system but Linux."""
        with suppress(OSError):
            pages = Path(f"/proc/{self._process.pid}/statm").read_bytes().split()[1]
            return int(pages) * mmap.PAGESIZE
        return 0

    def kill(self) -> None:
        """End the process at once. Any thread may call this."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and free its pipes."""
        with suppress(OSError), self._process:
            self.kill()


def _serve() -> None:
    """Answer each line of standard input, and exit as soon as that is closed."""
    gc.disable()  # Numba keeps most of what it makes.
    requests = queue.SimpleQueue[str]()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            kernel, signature = KernelCall(*json.loads(requests.get())).resolve()
            kernel.compile_here(signature)
            answer = _COMPILED
        except Exception:  # The parent meets the same error if it needs the kernel.
            answer = _FAILED
        print(f"\n{answer.decode()}", flush=True)


if __name__ == "__main__":
    _serve()
