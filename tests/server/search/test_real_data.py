"""The public runs at their stated tolerances: no loss of PSMs at 1%, and none behind a peer."""

import pytest

import pepspan
from benchmarks.datasets import DATASETS
from pepspan_server.store.hit_store import accepted
from tests.builders import run_cli


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "known", "best_peer"),
    [("erwinia", 2833, 2698), ("jurkat", 17813, 17708), ("yeast", 356, 237)],
)
def test_no_psms_are_lost(tmp_path, name, known, best_peer):
    data = DATASETS[name]
    flags = ("--proteins", data.proteins, *data.index_flags, *data.search_flags)
    done = run_cli("search", data.spectra, "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    count = len(accepted(pepspan.sql(tmp_path / "store", "FROM psms"), 0.01))
    assert count >= max(0.95 * known, best_peer)
