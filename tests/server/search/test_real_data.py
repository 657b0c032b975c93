"""The public runs at their stated tolerances: no loss of PSMs at 1%, and none behind a peer."""

import pytest

import pepspan
from benchmarks.datasets import DATASETS, SPARSE_DATASETS
from benchmarks.isobaric import accuracy
from pepspan_server.store.hit_store import accepted
from tests.builders import run_cli_afresh


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "known", "best_peer"),
    [("erwinia", 2864, 2698), ("jurkat", 17846, 17708), ("yeast", 380, 237)],
)
def test_no_psms_are_lost(tmp_path, name, known, best_peer):
    data = DATASETS[name]
    flags = ("--proteins", data.proteins, *data.index_flags, *data.search_flags)
    done = run_cli_afresh("search", data.spectra, "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    count = len(accepted(pepspan.sql(tmp_path / "store", "FROM psms"), 0.01))
    assert count >= max(0.95 * known, best_peer)


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "given", "known"),
    [("erwinia", {}, 2864), ("yeast", {}, 380), ("yeast", {"isotope_errors": 0}, 380)],
)
def test_no_flags_are_needed(tmp_path, name, given, known):
    data = DATASETS[name]
    result = pepspan.search(data.spectra, proteins=data.proteins, store=tmp_path / "store", **given)
    assert len(accepted(result.psms, 0.01)) >= 0.95 * known
    if name == "erwinia":
        found = accuracy(result)
        assert min(found.correlations) >= 0.95
        assert 5.5 < found.folds[0] < 12
        assert 6.9 < found.folds[1] < 12
        assert found.flat_share >= 0.95


@pytest.mark.usefixtures("shared_data")
def test_a_daily_albumin_run_gets_its_answer(tmp_path):
    data = SPARSE_DATASETS["bsa1"]
    result = pepspan.search(data.spectra, proteins=data.proteins, store=tmp_path / "store")
    psms, proteins = (accepted(result.table(view), 0.01) for view in ("psms", "proteins"))
    assert len(psms) >= 50
    assert len(accepted(result.peptides, 0.01)) >= 20
    assert "ALBU_BOVIN" in proteins["protein"][0].as_py()
    assert sum("SORC5" in names for names in psms["proteins"].to_pylist()) <= 1
