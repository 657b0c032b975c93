"""Compiling in child processes, tried on a few tiny kernels with a record of their own."""

import importlib
import logging
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numba
import psutil
import pytest

from pepspan.cli.commands import commands
from pepspan.compiling import compiling
from pepspan_engine.runtime.ahead import backlog, everything, signatures
from pepspan_engine.runtime.ahead.everything import compile_all
from pepspan_engine.runtime.ahead.features import compiling_ahead
from pepspan_engine.runtime.ahead.signatures import KernelCall
from pepspan_engine.runtime.compiler.dispatchers import Compiled
from pepspan_engine.runtime.errors import OutputError
from pepspan_engine.runtime.jit import kernel
from pepspan_indexer.support import resources

KERNELS = """import os, time
from pepspan_engine.runtime.jit import kernel
if "STALL" in os.environ and os.environ["STALL"] != str(os.getpid()):
    open(os.path.join(os.path.dirname(__file__), "stalled"), "w").close()
    time.sleep(600)
""" + "".join(f"@kernel\ndef add{n}(value):\n    return value + {n}\n" for n in range(4))
CALLS = [KernelCall(f"tiny_kernels:add{n}", '["int64"]') for n in range(4)]
FEATURES = {"main": set(CALLS[:2]), "small": set(CALLS[1:3]), "large": set(CALLS)}
MEMORY = 2_000_000_000


@pytest.fixture
def tiny(tmp_path, monkeypatch, caplog):
    """The module of the tiny kernels, none of them compiled. No child process may be left."""
    (tmp_path / "tiny_kernels.py").write_text(KERNELS)
    (tmp_path / "record.json").write_text(signatures.record_text(FEATURES))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(signatures, "RECORD", tmp_path / "record.json")
    use_cache(monkeypatch, tmp_path / "kernels")
    signatures.recorded_calls.cache_clear()
    caplog.set_level(logging.DEBUG, "pepspan.kernels")
    before = set(psutil.Process().children())
    yield importlib.import_module("tiny_kernels")
    del sys.modules["tiny_kernels"]
    signatures.recorded_calls.cache_clear()
    wait_until(lambda: set(psutil.Process().children()) <= before)


def use_cache(monkeypatch, folder):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))


def wait_until(is_done):
    deadline = time.monotonic() + 120
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def compiled_here(function):
    return bool(function.stats.cache_misses)


def test_a_missing_kernel_brings_its_feature_and_the_smallest_other_that_has_it(tiny, caplog):
    with compiling_ahead("main", 2, MEMORY):
        assert (tiny.add2(1), tiny.add0(1), tiny.add1(1)) == (3, 1, 2)
    assert not any(map(compiled_here, (tiny.add0, tiny.add1, tiny.add2)))
    assert backlog.uncached(CALLS) == {CALLS[3]}
    assert caplog.messages == [
        "Compiling 3 kernels for this processor, which happens once.",
        *(f"Compiled {done} of 3 kernels" for done in range(4)),
    ]


def test_one_thread_starts_no_process_and_an_unrecorded_call_is_announced(
    tiny, caplog, monkeypatch
):
    monkeypatch.setattr(backlog, "CompilerProcess", None)
    with compiling_ahead("main", 1, MEMORY):
        assert (tiny.add0(1), tiny.add1(1), tiny.add1(0.5)) == (1, 2, 1.5)
    assert "Compiled 2 of 2 kernels" in caplog.messages
    assert "Compiling 1 more kernel." in caplog.messages


@pytest.mark.parametrize("program", ["missing", "false"])
def test_without_a_working_process_the_caller_compiles(tiny, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    with compiling_ahead("main", 2, MEMORY):
        assert tiny.add1(1) == 2
    assert compiled_here(tiny.add1)


def test_the_command_compiles_what_is_missing_or_damaged(tiny, tmp_path, capsys):
    def run():
        commands.main(["compile", "--threads", "1"], standalone_mode=False)
        return capsys.readouterr().err

    assert "4 of them now" in (first := run())
    assert "Compiled 4 of 4 kernels" in first
    assert run() == "All 4 kernels are compiled for this processor\n"
    files = list(tmp_path.glob("kernels/*/*"))
    assert [file.suffix for file in files] == [".kernel"] * 4
    files[0].write_bytes(files[0].read_bytes()[:-1])
    assert len(backlog.uncached(CALLS)) == 1


def test_without_a_cache_the_command_fails_and_a_server_compiles_for_itself(
    tiny, tmp_path, monkeypatch
):
    use_cache(monkeypatch, tmp_path / "record.json")
    with pytest.raises(OutputError, match="set NUMBA_CACHE_DIR"):
        commands.main(["compile"], standalone_mode=False)
    assert compile_all(1, MEMORY) == 4
    assert compiled_here(tiny.add3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's size")
def test_in_little_memory_one_process_compiles_and_is_replaced_as_it_grows(tiny, monkeypatch):
    started, start = [], backlog.CompilerProcess
    monkeypatch.setattr(backlog, "CompilerProcess", lambda: started.append(1) or start())
    monkeypatch.setattr(everything, "_LARGEST_KERNEL_BYTES", everything._LEAST_PROCESS_BYTES)
    tiny.add0(1), tiny.add1(1)
    commands.main(["compile", "--threads=8", "--memory=800MB"], standalone_mode=False)
    assert (len(started), compiled_here(tiny.add2), compiled_here(tiny.add3)) == (2, False, False)


@pytest.mark.skipif(sys.platform == "win32", reason="has no such limit")
def test_a_small_container_starts_no_process_whatever_memory_says(tiny, tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("700000000\n")
    monkeypatch.setattr(resources, "_CGROUP_LIMIT", tmp_path / "memory.max")
    with compiling("main", resources.Resources(threads=8, memory=MEMORY)):
        assert tiny.add0(1) == 1
    assert compiled_here(tiny.add0)


def test_calls_that_no_longer_fit_the_code_are_left_out(tiny):
    gone = {"class": "tiny_kernels:Gone", "fields": {}}
    stale = [
        KernelCall("tiny_kernels:gone", "[]"),
        KernelCall("tiny_kernels:add0", '["int64", "int64"]'),
        KernelCall("tiny_kernels:add0", str([gone]).replace("'", '"')),
    ]
    assert backlog.uncached([*stale, CALLS[0]]) == {CALLS[0]}


def test_a_kernel_that_another_is_compiling_is_waited_for(tiny):
    signature = (numba.int64,)
    with ThreadPoolExecutor(1) as pool:
        with tiny.add0.cache.locked(signature):
            waiting = pool.submit(tiny.add0, 1)
            Compiled.compile(kernel(tiny.add0.py_func), signature)
        assert waiting.result() == 1
    assert not compiled_here(tiny.add0)


def test_an_interrupt_frees_the_threads_that_wait_and_a_stop_the_server(tiny, monkeypatch):
    monkeypatch.setenv("STALL", str(os.getpid()))
    children, stop = len(psutil.Process().children()), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with suppress(KeyboardInterrupt), compiling_ahead("main", 2, MEMORY):
            waiting = pool.submit(tiny.add0, 1)
            wait_until(lambda: len(psutil.Process().children()) == children + 2)
            raise KeyboardInterrupt
        assert isinstance(waiting.exception(), KeyboardInterrupt)

        starting = pool.submit(compile_all, 1, MEMORY, stop)
        wait_until(lambda: len(psutil.Process().children()) > children)
        stop.set()
        starting.result()
    assert backlog.uncached(CALLS) == set(CALLS)


def test_a_script_needs_no_guard_and_its_processes_end_when_it_is_killed(tiny, tmp_path):
    (tmp_path / "script.py").write_text(
        "import os; os.environ['STALL'] = str(os.getpid())\n"
        "from pepspan_engine.runtime.ahead.features import compiling_ahead\n"
        "import tiny_kernels\n"
        f"with compiling_ahead('none', 2, {MEMORY}): tiny_kernels.add0(1)\n"
    )
    with psutil.Popen([sys.executable, tmp_path / "script.py"]) as script:
        try:
            wait_until((tmp_path / "stalled").exists)
            (child,) = script.children(recursive=True)
        finally:
            script.kill()

    def has_ended():
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(has_ended)
