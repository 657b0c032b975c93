import subprocess
import sys

import numpy as np
import pytest

from pepspan_engine import lanes
from pepspan_engine.jit import kernel

CALLEE = """from pepspan_engine.jit import leaf
from pepspan_probe.constants import ANSWER
@leaf
def answer():
    return ANSWER
"""
CALLER = """from pepspan_probe.callee import answer
from pepspan_engine.jit import kernel
@kernel
def ask():
    return answer()
print(ask(), sum(ask.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_something_that_a_callee_imports_changes(tmp_path):
    def run(answer):
        (package / "constants.py").write_text(f"ANSWER = {answer}")
        command = [sys.executable, "-B", "caller.py"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    (package := tmp_path / "pepspan_probe").mkdir()
    (package / "__init__.py").touch()
    (package / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)
    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@kernel
def widened(source, start, target):
    lanes.store(target, 0, lanes.load(source, start, lanes.splat(np.int16(0), 8)))


def test_lanes_widen_and_check_their_bounds():
    source, target = np.arange(-5, 5, dtype=np.int8), np.zeros(8, np.int16)
    widened(source, 2, target)
    assert target.tolist() == [*range(-3, 5)]
    for start in (-1, 3):
        with pytest.raises(IndexError):
            widened(source, start, target)
