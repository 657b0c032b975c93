import os
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

import pepspan
from pepspan_engine.runtime.progress import SILENT
from pepspan_server.long_runs import GatheredSpectra
from pepspan_server.readers import ahead, read_spectra
from pepspan_server.readers.run_files import Runs
from pepspan_server.search.previews import HeadStart
from tests.builders import USUAL_WINDOW


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(ahead, "LEAST_BYTES", 0)


def test_files_arrive_whole_and_a_bad_one_is_set_aside(simulated, tmp_path, monkeypatch):
    (cut := tmp_path / "cut.mgf").write_bytes(simulated.mgf.read_bytes()[:-30])
    (copy := tmp_path / "copy.mgf").write_bytes(simulated.mgf.read_bytes())
    expected = astuple(read_spectra(copy))
    monkeypatch.setattr(
        "pepspan_server.readers.run_files.read_run", lambda *_: pytest.fail("read in this process")
    )
    with Runs([simulated.mgf, cut, copy], SILENT).reading_ahead(2) as runs:
        np.testing.assert_equal([astuple(run.spectra) for run in runs], [expected] * 2)
    assert "truncated" in runs.failures["cut"]


@pytest.mark.parametrize("fault", ["killed", "no interpreter"])
def test_a_lost_reader_costs_only_time(simulated, monkeypatch, fault):
    if fault == "no interpreter":
        monkeypatch.setattr("sys.executable", str(simulated.mgf.with_name("python")))
    with Runs([simulated.mgf], SILENT).reading_ahead(2) as runs:
        if fault == "killed":
            runs._ahead._process.kill()
        assert len(runs.read("run").spectra) == len(simulated.spectra)


def test_the_reader_ends_with_the_search(simulated):
    with Runs([simulated.mgf], SILENT).reading_ahead(2) as runs:
        process = runs._ahead._process
    assert process.poll() is not None


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_a_pipe_is_read_here(simulated, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with simulated.mgf.open() as file:
        for path in (pipe, Path(f"/dev/fd/{file.fileno()}")):
            assert not ahead.can_read_ahead([simulated.mgf, path])


def test_a_head_start_changes_no_hit(simulated, tmp_path, monkeypatch):
    def in_three_parts(self, name, meanwhile):
        spectra = read_spectra(self.paths[name])
        for first in (0, 250):
            meanwhile(spectra.take(np.arange(first, first + 250)), first)
        (gathered := GatheredSpectra("run")).add(spectra)
        return gathered

    given = {"index": simulated.index, "store": tmp_path, **USUAL_WINDOW}
    plain = pepspan.search(simulated.mgf, **given).psms
    starts, add = [], HeadStart.add
    monkeypatch.setattr(HeadStart, "add", lambda *own: starts.append(own[0]) or add(*own))
    monkeypatch.setattr(Runs, "_gather", in_three_parts)
    psms = pepspan.search(simulated.mgf, **given).psms
    assert len(starts[0].previews) == 2
    assert psms.drop_columns("search_id").equals(plain.drop_columns("search_id"))
