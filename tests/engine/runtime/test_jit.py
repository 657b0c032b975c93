import gc
import os
import subprocess
import sys
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from pepspan_engine.runtime import simd
from pepspan_engine.runtime.compiler.dispatchers import Compiled
from pepspan_engine.runtime.jit import kernel

CALLEE = """from pepspan_engine.runtime.jit import leaf
from pepspan_probe.constants import ANSWER
@leaf
def answer():
    return ANSWER
"""
CALLER = """import logging
logging.basicConfig(level=logging.INFO)
from pepspan_probe.callee import answer
from pepspan_engine.runtime.jit import kernel
@kernel
def ask():
    return answer()
print(ask(), sum(ask.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    """Return a function that runs a kernel in a new process: (answer, cache hits, messages)."""

    def run(answer=1, **environment):
        (package / "constants.py").write_text(f"ANSWER = {answer}")
        own = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "caller.py"]
        done = subprocess.run(
            command, cwd=tmp_path, env=own | environment, capture_output=True, text=True, check=True
        )
        return *map(int, done.stdout.split()), done.stderr

    (package := tmp_path / "pepspan_probe").mkdir()
    (package / "__init__.py").touch()
    (package / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)
    return run


def test_the_cache_is_used_until_a_callee_changes_or_it_is_damaged(run, tmp_path):
    first = run()
    assert (*first[:2], first[2].count("Compiling")) == (1, 0, 1)
    assert [run(), run(2)[:2]] == [(1, 1, ""), (2, 0)]
    (file,) = tmp_path.glob("__pycache__/*.kernel")
    file.write_bytes(file.read_bytes()[:-9])
    assert [run(2)[:2], run(2)] == [(2, 0), (2, 1, "")]


def test_a_package_folder_that_cannot_be_written_to(run, tmp_path):
    # A file in the folder's place stops root too.
    (tmp_path / "__pycache__").touch()
    assert [run()[:2], run()] == [(1, 0), (1, 1, "")]
    answer, _, messages = run(PEPSPAN_CACHE=str(tmp_path / "__pycache__"))
    assert (answer, "set PEPSPAN_CACHE" in messages) == (1, True)


@kernel
def widened(source, start, target):
    simd.store(target, 0, simd.load(source, start, simd.splat(np.int16(0), 8)))


def test_lanes_widen_and_check_their_bounds():
    source, target = np.arange(-5, 5, dtype=np.int8), np.zeros(8, np.int16)
    widened(source, 2, target)
    assert target.tolist() == [*range(-3, 5)]
    for start in (-1, 3):
        with pytest.raises(IndexError):
            widened(source, start, target)


def test_an_edit_after_the_import_does_not_spoil_the_cache(run, tmp_path):
    edit = "open('pepspan_probe/constants.py', 'w').write('ANSWER = 2')\nprint("
    (tmp_path / "caller.py").write_text(CALLER.replace("print(", edit))
    assert [run(1)[0], run(2)[0]] == [1, 2]


@kernel
def filled(size, value):
    if size < 0:
        raise ValueError("no such size")
    return np.full(size, value)


@kernel
def sum_of_filled(size):
    return filled(size, 1).sum() + filled(size, 2).sum()


def test_a_callee_is_compiled_once_for_all_constants_and_never_on_its_own():
    assert sum_of_filled(4) == 12
    with pytest.raises(ValueError, match="no such size"):
        sum_of_filled(-1)
    assert not filled.signatures
    assert len(filled._callee.signatures) <= 1  # None if the caller came from the cache.
    assert filled(2, 7).tolist() == [7, 7]


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


@kernel
def sum_of_longer(pair, every):
    longer = pair.left
    if len(pair.right) > len(longer):
        longer = pair.right
    total = 0.0
    for value in longer[::every]:
        total += value
    return total + pair.left[0]


@kernel
def tail_of(pair):
    right = pair.right
    return right[1:]


def test_borrowed_arguments_are_read_in_any_layout_and_keep_their_counts():
    values = np.arange(12.0)
    for pair in (Pair(values[:2], values[2:]), Pair(values[::-3], values[::6])):
        before = sys.getrefcount(pair.left), sys.getrefcount(pair.right)
        assert sum_of_longer(pair, 2) == sum_of_longer.py_func(pair, 2)
        assert (sys.getrefcount(pair.left), sys.getrefcount(pair.right)) == before
    with pytest.raises(IndexError):
        sum_of_longer(Pair(values[:0], values), 1)


def test_a_returned_view_keeps_its_argument_alive_and_no_longer():
    pair = Pair(np.zeros(2), np.arange(3.0))
    watched, tail = weakref.ref(pair.right), tail_of(pair)
    del pair
    gc.collect()
    assert (watched() is not None, tail.tolist()) == (True, [1, 2])
    del tail
    assert watched() is None


def test_other_numba_code_works_after_a_kernel_has_compiled_the_same_functions():
    def doubled(size):
        return np.full(size, 2).sum()

    assert Compiled(doubled)(3) == numba.njit(doubled)(3) == 6


def test_other_numba_code_does_not_get_a_callee_that_a_kernel_has_specialised():
    @Compiled
    def too_long_to_inline(values, first_only):
        if first_only:
            return values[0]
        total = 0.0
        for value in np.cumsum(values):
            total += np.sin(value) * np.exp(value / 100) + np.log(value + 1)
        return total + np.cumprod(values).sum() + np.diff(values).max()

    def with_constant(left, right):
        return too_long_to_inline(left, False) + too_long_to_inline(right, False)

    def with_variable(left, right, first_only):
        return too_long_to_inline(left, first_only) + too_long_to_inline(right, first_only)

    left, right = np.arange(1.0, 5.0), np.arange(7.0, 9.0)
    assert Compiled(with_constant)(left, right) > 8
    assert numba.njit(with_variable)(left, right, True) == 8


def common_calls(size, value, byte):
    arrays = (
        np.empty((size, 0), np.int8),
        np.zeros(size),
        np.zeros((size, 2), np.bool_),
        np.full(size, value),
        np.full((2, size), 3.7, np.int16),
        np.full(size, True),
        np.full(size, byte, dtype=np.float32),
    )
    bounds = (min(value, 1), max(value, 1), max(1.5, value, size), min(byte, size), max(byte, byte))
    return arrays, bounds, int(byte), int(-2.7)


def test_the_shortcuts_give_what_numba_gives():
    ours, numbas = kernel(common_calls), numba.njit(common_calls)
    for value in (-2.5, 7.0, np.nan):
        assert repr(ours(3, value, np.uint8(200))) == repr(numbas(3, value, np.uint8(200)))
    assert ours.nopython_signatures == numbas.nopython_signatures
    with pytest.raises(ValueError, match="negative"):
        ours(-1, 0.0, np.uint8(0))
