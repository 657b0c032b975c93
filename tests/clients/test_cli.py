import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest

import pepspan
from pepspan.cli import main
from pepspan_engine.chemistry import unimod
from tests.builders import run_cli_afresh, snapshot


@pytest.fixture
def cli(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pepspan", *map(str, arguments)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    return run


def test_demo_runs_twice_and_says_that_it_is_simulated(tmp_path):
    for _ in range(2):
        done = run_cli_afresh("demo", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    correct, total = re.search(
        r"(\d+) of the (\d+) accepted PSMs are the simulated", done.stderr.replace(",", "")
    ).groups()
    assert 800 < 0.98 * int(total) < int(correct)
    assert int(re.search(r"spliced: (\d+) PSMs", done.stderr)[1]) > 100
    junction_peptide = done.stdout.splitlines()[2].split()[0]
    assert junction_peptide not in (tmp_path / "pepspan-demo/simulated-proteins.fasta").read_text()


def test_help_loads_no_heavy_library():
    imports = run_cli_afresh("search", "--help", PYTHONPROFILEIMPORTTIME="1")
    assert "--precursor-tol" in imports.stdout
    assert not re.search(r"\| +(numba|duckdb|pyarrow)$", imports.stderr, re.MULTILINE)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, pepspan; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pepspan.settings_file" in loaded
    assert not loaded & {"click", "duckdb", "grpc", "numba", "numpy", "pyarrow"}


def test_search_says_what_it_chose_what_it_found_and_where(cli, simulated, tmp_path):
    arguments = ("search", simulated.mgf, "--proteins", simulated.fasta, "--store", tmp_path / "s")
    status, out, err = cli(
        *arguments, "--precursor-tol", "-10ppm,20ppm", "--var-mod", "-17.03@N-term:Q"
    )
    assert (status, out) == (0, "")
    assert "HCD (from the peaks), high-resolution fragments (from the peaks)" in err
    count, tsv = re.search(r"(\d+) PSMs and.*Accepted PSMs: (\S+)", err, re.DOTALL).groups()
    assert len((tmp_path / tsv).read_text().splitlines()) == int(count) + 1
    settings = json.loads(pepspan.sql(tmp_path / "s", "FROM searches")["settings"][0].as_py())
    assert settings["var_mods"] == ["-17.03@N-term:Q"]
    assert "Reusing the index" in cli(*arguments)[2]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_progress_bars(simulated, tmp_path):
    reader, terminal = os.openpty()
    places = ["--index", simulated.index, "--store", tmp_path / "s"]
    command = [sys.executable, "-m", "pepspan", "search", simulated.mgf, *places]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        shown = b""
        while b"Accepted PSMs" not in shown and b"Traceback" not in shown:
            shown += os.read(reader, 1 << 16)
    os.close(terminal)
    os.close(reader)
    assert re.search(r"Searching run.*%", shown.decode())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("search absent.mgf --index INDEX --store s", "absent.mgf: no such file"),
        ("search cut.mgf --index INDEX --store s", "cut.mgf"),
        ("search cut.mgf --index INDEX --store new/s", "cut.mgf"),
        ("search FASTA --index INDEX --store s", "p.fasta"),
        ("search MGF MGF --index INDEX --store s", "is given twice"),
        ("search MGF --index s --store s", "is not an index"),
        ("search MGF --store s", "either --index DIR or"),
        ("search MGF --index INDEX", "--store"),
        ("search MGF --index INDEX --store cut.mgf", "is a file"),
        ("search MGF --index INDEX --store s --enzyme lys-c", "built with trypsin"),
        ("search MGF --index INDEX --store s --precursor-tol 20", "--precursor-tol: "),
        ("search MGF --index INDEX --store s --fragment-tol 20Da", "did you mean ppm"),
        ("search MGF --index INDEX --store s --var-mod Oxydation@M", "Did you mean Oxidation"),
        ("search MGF --index INDEX --store s --max-mods -1", "from 0 to 8"),
        ("search MGF --index INDEX --store s --threads 0", "--threads"),
        ("search MGF --index INDEX --store s --model cut.mgf", "is not a model"),
        ("search MGF --index INDEX --store s --precursor 1", "--precursor-tol"),
        ("search MGF --index INDEX --store s --var-mod -37@N-term", "than N-term can lose"),
        ("search MGF --index INDEX --store s --penalties splise=1", "Did you mean splice"),
        ("search MGF --index INDEX --store s --memory 1MB", "too little"),
        ("index i --genome FASTA", "give proteins as --proteins"),
        ("index i --genome FASTA --genetic-code 7", "no NCBI genetic code"),
        ("index i --genome FASTA --max-intron 10", "below --min-intron"),
        ("index i --genome FASTA --splice-sites GT-AC", "GT-AC"),
        ("index-info s", "is not an index"),
        ("index i", "nothing to index"),
        ("index i --proteins FASTA --length 40-7", "shortest first"),
        ("index i --proteins FASTA --enzyme tripsin", "Did you mean trypsin"),
        ("sql absent FROM", "is not a store"),
        ("sql s SELECT(nonsense)", "nonsense"),
        ("train cut.mgf MGF", "is not a model"),
        ("train m.json", "give labelled spectrum files"),
        ("train m.json --store s --search-id x", "holds no search x"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(
    cli, simulated, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(simulated.result.store, "s")
    (tmp_path / "cut.mgf").write_text(simulated.mgf.read_text()[:5000])
    unimod.near(0, 0)  # Unimod goes into the cache at its first use, which is no change to a store.
    before = snapshot(tmp_path), snapshot(simulated.index)
    paths = {"INDEX": simulated.index, "MGF": simulated.mgf, "FASTA": simulated.fasta}
    status, out, err = cli(*(paths.get(word, word) for word in arguments.split()))
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
    assert (snapshot(tmp_path), snapshot(simulated.index)) == before


def test_sql_formats(cli, simulated):
    query = (
        "SELECT sum(rank) AS n, 'a,\"b\"' AS t, NULL AS z, true AS b, 0.5::DOUBLE AS f FROM psms"
    )
    count = len(simulated.result.psms)

    def output(layout):
        return cli("sql", simulated.result.store, query, "--format", layout)[1]

    assert json.loads(output("json")) == [
        {"n": count, "t": 'a,"b"', "z": None, "b": True, "f": 0.5}
    ]
    for layout, delimiter in (("csv", ","), ("tsv", "\t")):
        rows = list(csv.reader(io.StringIO(output(layout)), delimiter=delimiter))
        assert rows == [list("ntzbf"), [str(count), 'a,"b"', "", "true", "0.5"]]
    assert output("table").splitlines()[2].split() == [str(count), 'a,"b"', "true", "0.5"]
    assert cli("sql", simulated.result.store, "FROM loci", "--format", "json")[1] == "[]\n"


def test_the_api_names_an_unknown_setting(simulated, tmp_path):
    with pytest.raises(pepspan.PepspanError, match="Did you mean var_mods"):
        pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path, var_mod="none")


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_long_query(simulated, tmp_path, stop):
    def restore_sigint():
        """A job in a shell's background inherits an ignored SIGINT."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    started = tmp_path / "started.csv"
    query = f"COPY (SELECT 1) TO '{started}'; SELECT min(hash(range)) FROM range(1000000000000)"
    command = [sys.executable, "-m", "pepspan", "sql", simulated.result.store, query]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore_sigint
    ) as process:
        while not started.exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(stop)
        try:
            assert "interrupted; nothing was changed" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130
