"""The lab's converter: its command line, its failures, and its place in an analysis."""

import gzip
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import pepspan
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_server.readers import ahead, conversion, endings
from pepspan_server.readers.conversion import parse_converter
from pepspan_server.readers.run_files import Runs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the converters here are cp and sh")

MGF = "BEGIN IONS\nTITLE=a\nPEPMASS=500\n100 1\nEND IONS\n"
COPY = "cp {input} {output}"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Tests run in a folder of their own, and must leave no temporary file."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(folder.iterdir())


def written(name, text=MGF):
    Path(name).write_text(text)
    return Path(name)


def script(text):
    written("convert.sh", text)
    return "sh convert.sh"


def convert(command, path):
    with parse_converter(command).converted(path, SILENT) as result:
        return result.read_text()


@pytest.mark.parametrize("name", ["-f", "a b", "{output}", "a; touch x", "$(touch x)", "'\"\\"])
def test_a_name_is_only_ever_an_argument(name):
    assert convert(COPY, written(f"{name}.wiff")) == MGF
    assert not Path("x").exists()


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ('cp "$1" out.mgf; echo done > notes.txt', ""),
        ('mkdir "${1#-o=}/sub"; cp "$2" "${1#-o=}/sub/out.MZML"', "-o={folder}"),
        ('cp "$2" "$1"; cp "$2" "$1.mgf"', "{output} {input}"),
    ],
)
def test_the_output_is_found(text, arguments):
    assert convert(f"{script(text)} {arguments}", written("run.lcd")) == MGF


def test_a_gzipped_file_is_unpacked_first():
    (path := Path("run.raw.gz")).write_bytes(packed := gzip.compress(MGF.encode()))
    assert convert(COPY, path) == MGF
    path.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="cannot be converted"):
        convert(COPY, path)


def test_windows_paths_survive():
    words = parse_converter(r'cp -c C:\lab\a.txt "\\host\My Share\" #1 {output}').words
    assert words[1:] == ("-c", r"C:\lab\a.txt", "\\\\host\\My Share\\", "#1", "{output}", "{input}")


def test_a_batch_file_gets_no_name_that_it_would_run():
    written("convert.bat", '#!/bin/sh\ncp "$1" out.mgf').chmod(0o755)
    assert convert("./convert.bat", written("run (2).wiff")) == MGF
    with pytest.raises(InputError, match="rename it"):
        convert("./convert.bat", written("a&b.wiff"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (" ", "needs a command"),
        ("cp 'a", "quote that is not closed"),
        ("no-such-converter {input}", "is no program"),
        ("cp {inptu}", "Did you mean {input}"),
        ("cat {input} > {output}", "runs no shell"),
        ("bash -lc 'cp {input} {output}'", "name as code"),
        ("powershell convert.ps1", "name as code"),
    ],
)
def test_bad_commands(command, message):
    with pytest.raises(SettingError, match=message):
        parse_converter(command)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seq 999; echo no licence >&2; exit 3", 'status 3. Its last output: "998 / 999 / no lic'),
        ("cp $1 out.mgf; exit 1", "status 1.$"),
        ("touch out.mzML", "wrote no spectrum file"),
        ("cp $1 a.mgf; cp $1 b.mgf", "wrote 2 runs"),
    ],
)
def test_failures(text, message):
    with pytest.raises(InputError, match=f"^run.wiff: the converter sh .*{message}"):
        convert(script(text), written("run.wiff"))


def test_a_converter_that_hangs_is_stopped():
    converter = replace(parse_converter(script("sleep 60")), timeout_s=0.05)
    with pytest.raises(InputError, match="was stopped after"):
        Runs([written("run.wiff")], SILENT, converter).read("run")


def test_an_interrupt_ends_the_converters_children():
    os.mkfifo("pipe")
    opened = []

    class Interrupting(Progress):
        def advance(self, units):
            opened.append(Path("pipe").open())  # noqa: SIM115
            raise KeyboardInterrupt

    converter = parse_converter(script("(sleep 60; echo alive) > pipe & wait") + " {output}")
    with pytest.raises(KeyboardInterrupt):
        Runs([written("run.wiff")], Interrupting(), converter).read("run")
    with opened[0] as pipe:
        assert pipe.read() == ""


def test_kinds_of_file():
    Path("waters.raw").mkdir()
    names = ["a.wiff", "a.WIFF.scan", "a.wiff2", "b.wiff2", "b.wiff.scan", "t.RAW.gz", "m.mzML"]
    paths = [*map(written, names), Path("waters.raw"), Path("x.d"), Path("x.dta"), Path("x.msp")]

    def those(test):
        return {path.name for path in paths if test(path)}

    assert those(endings.is_run_file) == {"t.RAW.gz", "m.mzML"}
    assert those(endings.is_thermo_file) == {"t.RAW.gz"}
    assert those(endings.is_companion) == {"a.WIFF.scan", "a.wiff2", "b.wiff.scan"}
    assert those(endings.is_vendor_data) == {
        *("a.wiff", "a.wiff2", "b.wiff2", "t.RAW.gz", "waters.raw", "x.d")
    }
    assert endings.companions(Path("a.wiff")) == [Path("a.WIFF.scan"), Path("a.wiff2")]


@pytest.mark.parametrize("missing", ["", "Mono"])
def test_a_thermo_file_is_converted_only_without_the_library(monkeypatch, missing):
    monkeypatch.setattr(conversion, "missing_for_thermo", lambda: missing)
    assert parse_converter(COPY).takes(Path("run.raw")) == bool(missing)


def test_converted_runs_keep_their_names_among_those_read_ahead(monkeypatch):
    monkeypatch.setattr(ahead, "LEAST_BYTES", 0)
    Path("b.d").mkdir()
    Path("bad.d").mkdir()
    written("b.d/data", 2 * MGF)
    written("bad.d/data", "nonsense")
    paths = [written("a.mgf"), Path("b.d"), Path("bad.d"), written("c.mgf", 3 * MGF)]
    with Runs(paths, SILENT, parse_converter("cp {input}/data {output}")).reading_ahead(2) as runs:
        found = [(run.name, Path(run.source).name, len(run.spectra)) for run in runs]
    assert found == [("a", "a.mgf", 1), ("b", "b.d", 2), ("c", "c.mgf", 3)]
    assert runs.failures["bad"].startswith('bad.d, as converted: begins with "nonsense"')


def test_a_search_of_converted_data(simulated):
    path = written("run.wiff", simulated.mgf.read_text())
    result = pepspan.search(path, index=simulated.index, store="store", convert=COPY)
    assert result.psms["proforma"] == simulated.result.psms["proforma"]
    assert result.table("runs")["source"].to_pylist() == [str(path.absolute())]


def test_a_settings_file_cannot_set_a_converter():
    with pytest.raises(SettingError, match="give --convert as a flag"):
        pepspan.read_settings(written("settings.toml", f'convert = "{COPY}"'))


def test_it_imports_without_numpy():
    code = f"import sys, {conversion.__name__}; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
