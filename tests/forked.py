"""Running `pepspan` commands in processes of their own, without importing it anew for each.

The imports take over a second. So the processes are forked from one that has done them and nothing
else. A test of starting, importing, exiting or memory needs a new interpreter instead.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

from benchmarks.server_process import ServerProcess

_IMPORTED = ["pepspan.cli.commands", "pepspan_server.embedded", "pepspan_server.service.serving"]
_SET_BEFORE_IMPORTS = {"GRPC_VERBOSITY": "NONE", "ARROW_DEFAULT_MEMORY_POOL": "system"}
"""As `pepspan serve` sets them."""


class ForkedCommand:
    """A running command that writes to two files, with the methods of `subprocess.Popen`."""

    def __init__(self, arguments, stdout, stderr, cwd=None, environment=()):
        self.args = ["pepspan", *map(str, arguments)]
        variables = os.environ | dict(environment)
        given = (self.args, stdout, stderr, cwd or Path.cwd(), variables)
        self._process = _context().Process(target=_run, args=given)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


class ForkedServer(ServerProcess):
    """A server that is forked. It takes no options for `subprocess.Popen`."""

    def _launch(self, command):
        assert not self._popen
        self._log_file.write_text("")
        return ForkedCommand(command[command.index("serve") :], os.devnull, self._log_file)


def run_forked(arguments, cwd, environment):
    """Run a command to its end, and return what `subprocess.run` would."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "stdout"), Path(folder, "stderr")
        command = ForkedCommand(arguments, *files, cwd, environment)
        try:
            status = command.wait()
        finally:
            command.kill()
        texts = (file.read_text(encoding="utf-8") for file in files)
        return subprocess.CompletedProcess(command.args, status, *texts)


@cache
def _context():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(_IMPORTED)
    with mock.patch.dict(os.environ, _SET_BEFORE_IMPORTS):
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def _run(arguments, stdout, stderr, cwd, environment):
    for descriptor, path in ((1, stdout), (2, stderr)):
        with Path(path).open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
    runpy.run_module("pepspan", run_name="__main__")
