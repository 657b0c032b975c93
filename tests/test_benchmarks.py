"""The suite runs few benchmarks, so it checks at least that all of them still import."""

from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in ROOT.glob("benchmarks/**/[!_]*.py")
}
IN_OTHER_ENVIRONMENTS = {"benchmarks.engines.sage_search", "benchmarks.engines.mokapot_rescore"}


@pytest.mark.parametrize("name", sorted(MODULES - IN_OTHER_ENVIRONMENTS))
def test_a_benchmark_imports_and_says_what_it_measures(name):
    assert import_module(name).__doc__
