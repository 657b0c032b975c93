import hashlib
import json
import os
import shutil

import pytest

import pepspan
from pepspan.demo.simulation import Simulation
from pepspan.remote import submission
from pepspan.remote.watch import STATE, Watcher
from pepspan_engine.runtime.progress import SILENT
from tests.builders import run_cli


def test_each_file_is_sent_once_when_it_is_whole(server, client, simulated, tmp_path):
    def watcher():
        return Watcher(tmp_path, tmp_path / STATE, client, "proteins", {}, 0, SILENT)

    def sent():
        return pepspan.sql(server.store, "SELECT spectra FROM runs WHERE run = 'watched'")[
            "spectra"
        ].to_pylist()

    text, path, first = simulated.mgf.read_text(), tmp_path / "today" / "watched.MGF", watcher()
    path.parent.mkdir()
    (tmp_path / "notes.txt").write_text("no spectra")
    # Growing, even if it is whole at each look; then at rest, but cut inside a spectrum.
    for end in (text.index("BEGIN", 5000), text.index("BEGIN", 9000), 20_000):
        path.write_text(text[:end])
        assert first.poll()
    assert not first.poll()
    assert sent() == []
    assert "error" in json.loads((tmp_path / STATE).read_text())["files"]["today/watched.MGF"]

    path.write_text(text)
    assert [first.poll(), first.poll(), sent()] == [True, False, [700]]
    assert not watcher().poll()

    # Neither a new date nor a lost memory sends it twice.
    os.utime(path, (1, 1))
    (tmp_path / STATE).unlink()
    again = watcher()
    assert [again.poll(), again.poll(), sent()] == [True, False, [700]]


@pytest.mark.parametrize("is_finished", [True, False])
def test_the_light_install_takes_over_a_streamed_run(
    client, small_run, spectra, tmp_path, monkeypatch, is_finished
):
    path = shutil.copy(small_run, tmp_path / f"{is_finished}.mgf")
    key = hashlib.sha256(path.read_bytes() + json.dumps([path.name, "proteins", {}]).encode())
    with client.stream(index="proteins", key=key.hexdigest()) as stream:
        stream.send(path.stem, spectra[:40])
        if is_finished:
            stream.finish()
    monkeypatch.setattr(submission, "is_full_install", lambda: False)
    watcher = Watcher(tmp_path, tmp_path / STATE, client, "proteins", {}, 0, SILENT)
    assert [watcher.poll(), watcher.poll()] == [True, False]
    search_id = json.loads((tmp_path / STATE).read_text())["files"][path.name]["search_id"]
    assert (client.get(search_id).spectra, search_id == stream.search_id) == (40, is_finished)


def test_the_command(server, simulated, tmp_path):
    (tmp_path / "commanded.mgf").write_bytes(simulated.mgf.read_bytes())
    arguments = (
        "watch",
        tmp_path,
        "--server",
        server.address,
        "--index",
        "proteins",
        "--once",
        "--settle",
        0,
    )
    first, second = run_cli(*arguments), run_cli(*arguments)
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, "")
    assert "commanded.mgf: 5" in first.stderr


def test_a_refused_file_does_not_hold_up_the_others(own_server, simulated, tmp_path):
    server, folder = own_server("--max-spectra=100").start(), tmp_path / "runs"
    folder.mkdir()
    Simulation({}, simulated.spectra).write_mgf(folder / "a.mgf")
    Simulation({}, simulated.spectra[:20]).write_mgf(folder / "b.mgf")
    done = run_cli(
        "watch", folder, "--server", server.address, "--index", "proteins", "--once", "--settle", 0
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (2, "pepspan: not searched: a.mgf.")
    assert pepspan.sql(server.store, "FROM runs")["run"].to_pylist() == ["b"]
