"""No command opens a connection, or looks up a name, that the user did not ask for.

One process runs them all. Python's audit hook sees what Python does, and strace, where it works,
what DuckDB, Arrow, libxml2, gRPC and child processes do as well.
"""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import pepspan
from pepspan.cli import demo
from pepspan.cli.commands import commands
from pepspan.demo.simulation import add_unlisted_genes, simulate
from pepspan_server.exports.formats import FORMATS
from tests.faults import run_in_child
from tests.server.readers.test_mzml import document, spectrum

_QUANTIFIED = {"proteins": "lfq", "msstats": "lfq", "msstatstmt": "tmt"}
"""The store that each format of quantities is written from."""
LOCAL = {
    "compile": [""],
    "demo": ["demo"],
    "index": ["index --proteins demo/simulated-proteins.fasta --fixed-mod TMT6plex@K"],
    "index-info": ["demo/index"],
    "sql": ["demo/store 'FROM psms LIMIT 1'", "demo/index 'FROM contigs'"],
    "export": [
        f"{_QUANTIFIED.get(name, 'demo/store')} out.{name} --format {name}" for name in FORMATS
    ],
    "report": ["demo/store report.html --max-spectra 5"],
    "plot": ["demo/store plot.svg --spectrum 335"],
    "train": ["model.json few.mgf"],
    "clean": ["demo/store clean.mgf"],
    "combine": ["demo/store"],
    "verify": ["demo/store"],
    "search": ["few.mgf links.mzML --index index --store s"],
    "denovo": ["few.mgf --store s --select 0"],
    "dictionary": ["few.mgf --store s --select 0"],
    "rescore": [f"out.{name} demo/simulated.mgf --store s" for name in ("mzidentml", "pepxml")],
}
"""In the order in which they run, each with the arguments of its calls."""
REMOTE = {
    "search": ["few.mgf --index p"],
    "watch": ["watched --index p --once --settle 0"],
    "sql": ["'FROM searches'"],
    "searches": [""],
    "export": ["remote.mzid --all"],
    "report": ["remote.html --max-spectra 5"],
    "combine": [""],
    "reload": [""],
}
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,sendto,sendmsg,sendmmsg"]


def test_every_command_is_tried():
    assert {*LOCAL, *REMOTE, "serve"} == set(commands.commands), "add it to LOCAL or REMOTE"


def run(calls, *more):
    for name, lines in calls.items():
        for line in lines:
            commands.main([name, *shlex.split(line), *more], standalone_mode=False)


def run_all_commands(folder):
    os.chdir(folder)
    address, control = (folder / "ports").read_text().split()
    events = []
    sys.addaudithook(
        lambda name, _: name.startswith(("socket.", "urllib.")) and events.append(name)
    )

    # The demo at its full size would take most of the time.
    demo.simulate = lambda seed, **_: simulate(seed, proteins=40, spectra=330)
    demo.add_unlisted_genes = lambda *given, genes: add_unlisted_genes(*given, genes=10)
    run(LOCAL)
    # Asking the system for this machine's own name, as locks do, involves no network.
    assert set(events) <= {"socket.gethostname"}, events
    # DuckDB would otherwise download an extension as soon as a query needs one.
    for place in ("demo/store", "demo/index"):
        setting = "SELECT current_setting('autoinstall_known_extensions')"
        assert pepspan.sql(place, setting)[0].to_pylist() == [False]

    # This one is asked for. It shows that both watchers work, and parts the trace in two.
    with socket.socket() as own:
        own.connect(("127.0.0.1", int(control)))
    assert "socket.connect" in events
    events.clear()

    def be_a_client():
        try:
            with pepspan.Client(address, patience_s=600) as client:
                client.search("few.mgf", index="p")
            run(REMOTE, "--server", address)
        finally:
            os.kill(os.getpid(), signal.SIGTERM)

    with ThreadPoolExecutor(1) as pool:
        client = pool.submit(be_a_client)
        run({"serve": [f"--index p=index --store served --listen {address}"]})
        client.result()
    assert set(events) <= {"socket.gethostname"}, events


def can_trace():
    probe = [*STRACE, "true"]
    return shutil.which("strace") and not subprocess.run(probe, check=False).returncode


@pytest.mark.skipif(os.name == "nt", reason="stops its server with a signal")
def test_no_command_connects_unasked(simulated, experiments, tmp_path):
    for name in set(_QUANTIFIED.values()):
        shutil.copytree(getattr(experiments, name).store.directory, tmp_path / name)
    few = "END IONS\n".join([*simulated.mgf.read_text().split("END IONS\n")[:150], ""])
    (tmp_path / "watched").mkdir()
    for name in ("few.mgf", "watched/few.mgf"):
        (tmp_path / name).write_text(few)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    with socket.create_server(("127.0.0.1", 0)) as listener:
        control = listener.getsockname()[1]
        (tmp_path / "ports").write_text(f"127.0.0.1:{port} {control}")
        # What a file links to is not asked for either.
        link = f"http://127.0.0.1:{control}"
        text = document(spectrum(), header=f'<cvList><cv id="MS" URI="{link}/ms.obo"/></cvList>')
        (tmp_path / "links.mzML").write_text(text)

        trace = tmp_path / "trace"
        launcher = [*STRACE, "-o", trace] if can_trace() else []
        run_in_child(run_all_commands, tmp_path, launcher=launcher)
        listener.setblocking(False)
        listener.accept()[0].close()
        with pytest.raises(BlockingIOError):
            listener.accept()

    if launcher:
        first, *later = re.findall(r"sa_family=AF_INET6?, ([^}]*)", trace.read_text())
        assert f"htons({control})" in first
        assert later
        assert [each for each in later if not re.search(rf"\({port}\).*127\.0\.0\.1", each)] == []
