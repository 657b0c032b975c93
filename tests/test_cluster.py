"""A real Dask scheduler and two worker processes, on loopback, give a single process's results."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import count
from types import SimpleNamespace

import pytest

import pepspan
from pepspan_engine.runtime.errors import ClusterError, SettingError
from pepspan_indexer.building import writing
from pepspan_server.search import sweeps
from tests.builders import run_cli_afresh
from tests.server.search.test_etd import paired  # noqa: F401

distributed = pytest.importorskip("distributed", reason="needs the extra pepspan[cluster]")
cluster = pytest.importorskip("pepspan_indexer.support.cluster")

VIEWS = ("psms", "peptides", "peptide_proteins", "proteins", "loci", "sites", "spectra")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler ends by itself when idle, and workers without a nanny stay dead."""
    folder = tmp_path_factory.mktemp("dask")
    contact, workers = ("--scheduler-file", folder / "scheduler.json"), []
    with ExitStack() as ending:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *contact, *LOOPBACK]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            ending.enter_context(process)
            ending.callback(process.kill)
            return process

        def two_workers():
            workers[:] = [each for each in workers if each.poll() is None]
            while len(workers) < 2:
                alone = ("--no-nanny", "--nthreads", "1", "--death-timeout", "60")
                workers.append(start("worker", *alone, "--local-directory", folder))
            deadline = time.monotonic() + 60
            while set(client.run(os.getpid, on_error="ignore").values()) != {
                w.pid for w in workers
            }:
                assert time.monotonic() < deadline
                time.sleep(0.2)
            return workers

        start("scheduler", "--port", "0", "--idle-timeout", "600s")
        client = distributed.Client(scheduler_file=str(contact[1]), set_as_default=False)
        ending.callback(client.close)
        yield SimpleNamespace(address=client.scheduler.address, two_workers=two_workers)


@pytest.fixture(autouse=True)
def many_small_tasks(monkeypatch):
    monkeypatch.setattr(sweeps, "QUERIES_PER_TASK", 40)
    monkeypatch.setattr(writing, "LEAST_STRETCH", 20_000)
    monkeypatch.setattr(writing, "MOST_PARTITION_ROWS", 8_000)


def kill_during(monkeypatch, task_name, worker):
    """Kill the worker when the first result of such tasks is in, and the others are under way."""
    plain = cluster.Cluster.map

    def watched(self, task, shared, items):
        for number, result in zip(count(), plain(self, task, shared, items)):
            if number == 0 and task.__name__ == task_name:
                worker.kill()
                worker.wait()
            yield result

    monkeypatch.setattr(cluster.Cluster, "map", watched)


def assert_same_hits(ours, theirs):
    assert len(theirs.psms) > 100
    for view in VIEWS:
        tables = [each.table(view).drop_columns("search_id") for each in (ours, theirs)]
        assert tables[0].equals(tables[1]), view


@pytest.mark.parametrize("killed_in", [None, "match_at_once", "search", "choose_generated"])
def test_a_spliced_search(dask, spliced, monkeypatch, killed_in):
    victim = dask.two_workers()[0]
    kill_during(monkeypatch, killed_in, victim)
    assert_same_hits(spliced.search(cluster=dask.address, splice_strategy="prune"), spliced.result)
    assert (victim.poll() is not None) == bool(killed_in)
    assert "spliced" in spliced.result.psms["origin"].to_pylist()


def test_a_lookup(dask, spliced):
    here = spliced.search(splice_strategy="lookup")
    assert_same_hits(spliced.search(splice_strategy="lookup", cluster=dask.address), here)
    assert here.psms["origin"].to_pylist().count("spliced") > 100


def test_non_enzymatic_ends_and_pairs(dask, paired, tmp_path):  # noqa: F811
    dask.two_workers()
    given = {"index": paired.index, "store": tmp_path, "termini": "semi"}
    ours, theirs = (pepspan.search(paired.mgf, cluster=at, **given) for at in (dask.address, None))
    assert_same_hits(ours, theirs)
    assert theirs.psms["paired_index"].null_count < len(theirs.psms)


@pytest.mark.parametrize("killed_in", [None, "_write_file", "spill_stretch", "write_partition"])
def test_an_index(dask, spliced, tmp_path, monkeypatch, killed_in):
    victim, folder = dask.two_workers()[1], spliced.index.parent
    kill_during(monkeypatch, killed_in, victim)
    given = {"genome": folder / "g.fa", "proteins": folder / "p.fa", "max_intron": 700}
    ours = pepspan.index(tmp_path / "ours", cluster=dask.address, **given)
    assert (victim.poll() is not None) == bool(killed_in)
    theirs = pepspan.index(tmp_path / "theirs", threads=1, **given)
    manifests = [json.loads((each / "manifest.json").read_text()) for each in (ours, theirs)]
    assert manifests[0] == manifests[1]
    assert len(manifests[0]["spaces"]["genome"]["partitions"]) > 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ours", "theirs"]


def test_a_worker_says_what_it_lacks(dask, simulated, tmp_path, monkeypatch):
    dask.two_workers()
    monkeypatch.setattr(cluster, "_version", lambda: "0.0.1")
    with pytest.raises(ClusterError, match=r"on the worker tcp://127.*and needs 0\.0\.1"):
        pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path, cluster=dask.address)


def test_a_local_cluster_from_the_command_line(simulated, tmp_path):
    sources = ("--proteins", simulated.fasta, "--enzyme", "trypsin", "--store", tmp_path)
    done = run_cli_afresh("search", simulated.mgf, *sources, "--cluster", "local", "--threads", 2)
    assert done.returncode == 0, done.stderr
    assert "Working on 2 threads" in done.stderr
    assert "distributed" not in done.stderr
    (search_id,) = pepspan.sql(tmp_path, "SELECT search_id FROM searches")[0].to_pylist()
    assert_same_hits(pepspan.SearchResult(tmp_path, search_id), simulated.result)


def test_a_cluster_that_is_not_there(simulated, tmp_path, monkeypatch):
    def index(address):
        pepspan.index(tmp_path / "index", proteins=simulated.fasta, cluster=address)

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match="no Dask scheduler answers"):
            index(f"127.0.0.1:{unused.getsockname()[1]}")
    with pytest.raises(SettingError, match="neither local nor"):
        index("lokal")
    monkeypatch.delitem(sys.modules, "pepspan_indexer.support.cluster")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SettingError, match=r"needs Dask.*\[cluster\]"):
        index("local")
    assert list(tmp_path.iterdir()) == []


def test_workers_follow_a_rebuilt_index(dask, simulated, tmp_path, monkeypatch):
    dask.two_workers()
    for rows in (3_000, 5_000):
        monkeypatch.setattr(writing, "MOST_PARTITION_ROWS", rows)
        index = pepspan.index(tmp_path / "index", proteins=simulated.fasta)
        found = pepspan.search(
            simulated.mgf, index=index, store=tmp_path / "s", cluster=dask.address
        )
        assert_same_hits(found, simulated.result)
        shutil.rmtree(index)
