"""The public runs: at least the best peer's PSMs at 1%, with the default settings."""

import pytest

import pepspan
from benchmarks.datasets import DATASETS
from pepspan_server.store.hit_store import accepted
from tests.builders import run_cli


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "best_peer"), [("erwinia", 2698), ("jurkat", 17708), ("yeast", 237)]
)
def test_at_least_the_best_peer(tmp_path, name, best_peer):
    data = DATASETS[name]
    flags = ("--proteins", data.proteins, *data.index_flags, *data.search_flags)
    done = run_cli("search", data.spectra, "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    assert len(accepted(pepspan.sql(tmp_path / "store", "FROM psms"), 0.01)) >= best_peer
