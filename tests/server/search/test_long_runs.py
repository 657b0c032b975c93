"""A long run waits on disk and is searched in parts. Here a few hundred spectra count as long."""

import json
import subprocess
import sys

import numpy as np
import pytest

import pepspan
from pepspan_engine.runtime.errors import InputError
from pepspan_server import long_runs
from pepspan_server.long_runs import GatheredSpectra
from pepspan_server.readers import read_spectra
from tests.builders import USUAL_WINDOW


@pytest.fixture
def short_parts(monkeypatch):
    monkeypatch.setattr(long_runs, "MOST_SPECTRA", 350)


def gathered(spectra, size):
    run = GatheredSpectra("run")
    for first in range(0, len(spectra), size):
        run.add(spectra.take(np.arange(first, min(first + size, len(spectra)))))
    return run


@pytest.mark.parametrize(
    ("spectra", "peaks", "parts"), [(700, 10**9, 0), (300, 10**9, 3), (700, 9000, None)]
)
def test_the_parts_do_not_depend_on_how_the_spectra_arrive(
    simulated, monkeypatch, spectra, peaks, parts
):
    monkeypatch.setattr(long_runs, "MOST_SPECTRA", spectra)
    monkeypatch.setattr(long_runs, "MOST_PEAKS", peaks)
    whole = read_spectra(simulated.mgf)
    one, other = gathered(whole, 33), gathered(whole, 700)
    assert np.array_equal(one.whole().mz, whole.mz)
    assert one.is_long == (parts != 0)
    if one.is_long:
        assert one.outline().fingerprint() == whole.fingerprint()
        assert (one.bounds(), one.sample().ids) == (other.bounds(), other.sample().ids)
        assert len(one.bounds()) - 1 == (parts or -(-len(whole.mz) // peaks))
        assert [name for _, part in one.parts() for name in part.ids] == whole.ids


@pytest.mark.usefixtures("short_parts")
def test_a_long_run_has_the_hits_of_its_parts(simulated, tmp_path):
    def search(files):
        settings = {"fragment_tol": "20ppm", "second_peptides": True, **USUAL_WINDOW}
        return pepspan.search(files, index=simulated.index, store=tmp_path / "store", **settings)

    blocks = [f"BEGIN IONS{each}" for each in simulated.mgf.read_text().split("BEGIN IONS")[1:]]
    files = [tmp_path / name for name in ("a.mgf", "b.mgf", "short.mgf")]
    for path, own in zip(files, (blocks[:350], blocks[350:], blocks[:60]), strict=True):
        path.write_text("".join(own))
    columns = ["spectrum_id", "rank", "proforma", "evalue", "score"]
    a, b, short = (search(path).psms.select(columns).to_pylist() for path in files)
    result = search([simulated.mgf, files[2]])
    assert result.psms.select(columns).to_pylist() == a + b + short

    ids = read_spectra(simulated.mgf).ids
    for view in ("psms", "spectra", "unexplained"):
        for row in result.table(view).to_pylist():
            assert ids[row["spectrum_index"]] == row["spectrum_id"]
    run, usual = (each.table("runs").to_pylist()[0] for each in (result, simulated.result))
    assert (run["spectra"], run["fingerprint"]) == (700, usual["fingerprint"])
    assert [each["spectra"] for each in json.loads(run["acquisitions"])] == [700]
    assert result.table("spectra")["quality"][:700].null_count == 0


@pytest.mark.usefixtures("short_parts")
def test_a_long_run_learns_its_settings_and_goes_whole_to_other_tasks(simulated, tmp_path):
    result = pepspan.search(simulated.mgf, proteins=simulated.fasta, store=tmp_path)
    assert "--precursor-tol" in result.table("runs")["learned_flags"][0].as_py()
    found, usual = (len(each.tsv.read_text().splitlines()) for each in (result, simulated.result))
    assert found > 0.97 * usual
    sequenced = pepspan.denovo(simulated.mgf, store=tmp_path, select="699").table("denovo")
    assert set(sequenced["spectrum_index"].to_pylist()) == {699}


@pytest.mark.usefixtures("short_parts")
def test_each_part_keeps_the_record_of_its_calibration(simulated, tmp_path, caplog):
    blocks = [f"BEGIN IONS{each}" for each in simulated.mgf.read_text().split("BEGIN IONS")[1:]]
    wrong = [each.replace("PEPMASS=", "PEPMASS=1") for each in blocks[:350]]
    (path := tmp_path / "late.mgf").write_text("".join(wrong + blocks[350:]))
    with caplog.at_level("INFO"):
        result = pepspan.search(path, index=simulated.index, store=tmp_path / "s", calibrate=True)
    (run,) = result.table("runs").to_pylist()
    assert [each["spectra"] for each in json.loads(run["acquisitions"])] == [350, 350]
    assert "--precursor-tol" in run["learned_flags"]
    assert "part 1 of late has too few matches to rate" in caplog.text


@pytest.mark.usefixtures("short_parts")
def test_what_cannot_fit_is_refused_while_it_is_read(simulated, monkeypatch, tmp_path):
    monkeypatch.setattr(long_runs, "_available_bytes", lambda: 500_000)
    with pytest.raises(InputError, match=r"run\.mgf: has over 699 spectra, too many .* split"):
        pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path)


def test_running_out_of_memory_is_one_line():
    code = (
        "import pepspan.api, pepspan.cli; pepspan.api.sql = lambda *_: bytearray(1 << 60);"
        "pepspan.cli.main()"
    )
    command = [sys.executable, "-c", code, "sql", "store", "SELECT 1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr[:22]) == (2, "pepspan: out of memory")
    assert len(done.stderr.splitlines()) == 1
