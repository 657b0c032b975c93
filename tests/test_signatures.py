"""The record of what to compile ahead is complete and current."""

import ast
import json
from importlib import import_module
from pathlib import Path

from pepspan_engine.runtime.ahead.everything import all_calls
from pepspan_engine.runtime.ahead.signatures import RECORD, recorded_calls
from pepspan_engine.runtime.jit import CachedKernel
from pepspan_server.task import Task
from tests.faults import ROOT, run_in_child
from tests.kernel_uses import write_record


def calls_in(record):
    rows = json.loads(record.read_bytes())
    return {(name, user, str(arguments)) for name, users, arguments in rows for user in users}


def test_the_record_has_every_call_of_the_simulated_uses(tmp_path):
    run_in_child(write_record, tmp_path / "now.json", tmp_path)
    lacking = {call[:2] for call in calls_in(tmp_path / "now.json") - calls_in(RECORD)}
    assert not lacking, "run `make signatures`"


def test_the_record_names_todays_kernels_and_commands():
    for call in all_calls():
        assert isinstance(call.resolve()[0], CachedKernel), "run `make signatures`"
    assert {"index", *Task} - {Task.COMBINE} <= set(recorded_calls())


def kernels_named_by_python(path: Path):
    """Yield the kernels that a file's uncompiled code names."""
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts[1:]))
    for statement in ast.parse(path.read_bytes()).body:
        if isinstance(getattr(module, getattr(statement, "name", ""), None), CachedKernel):
            continue
        for node in ast.walk(statement):
            match node:
                case ast.Name(name, ast.Load()):
                    named = getattr(module, name, None)
                case ast.Attribute(ast.Name(owner), name):
                    named = getattr(getattr(module, owner, None), "__dict__", {}).get(name)
                case _:
                    continue
            if isinstance(named, CachedKernel):
                yield f"{named.py_func.__module__}:{named.py_func.__qualname__}"


def test_every_kernel_that_python_calls_is_compiled_ahead():
    files = [
        path
        for package in ("engine", "indexer", "server")
        for path in (ROOT / package).rglob("[!_]*.py")
    ]
    named = {name for path in files for name in kernels_named_by_python(path)}
    recorded = {call.name for call in all_calls()}
    assert named - recorded == set(), "add a use to tests/kernel_uses.py; run `make signatures`"
    assert recorded <= named
