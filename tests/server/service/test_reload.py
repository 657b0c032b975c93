"""Indexes are replaced under a running server."""

import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import pepspan
from pepspan.remote.watch import STATE, Watcher
from pepspan_engine.runtime.progress import SILENT
from tests.builders import run_cli
from tests.forked import ForkedServer
from tests.server.service.helpers import assert_same_hits, refused

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins an index")


@pytest.fixture(scope="module")
def other_index(simulated, small_run, tmp_path_factory):
    """An index with another digestion, and the local search of it."""
    folder = tmp_path_factory.mktemp("other")
    index = pepspan.index(folder / "index", proteins=simulated.fasta, missed_cleavages=0)
    result = pepspan.search(small_run, index=index, store=folder / "store")
    return SimpleNamespace(folder=index, result=result)


def replace(folder, source):
    shutil.rmtree(folder)
    shutil.copytree(source, folder)


def wait_for_health(server, wanted):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        updates = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest(), 60)
        assert any(update.status == getattr(update, wanted) for update in updates)


def test_searches_finish_on_the_index_that_they_began_with(
    simulated, small_run, small_result, other_index, spectra, tmp_path, caplog
):
    folder = shutil.copytree(simulated.index, tmp_path / "index")
    (config := tmp_path / "serve.toml").write_text('[serve]\nindex = ["p=index"]\n')
    with (
        ForkedServer(tmp_path / "store", {}, f"--config={config}") as server,
        pepspan.Client(server.address) as client,
    ):
        with client.stream(index="p", key="early") as early:
            early.send("small", spectra[:20])
        replace(folder, other_index.folder)
        server.wait_for("has been replaced on the server's disk")
        assert "until the server is reloaded" in client.indexes()[0].warning
        stale = client.search(small_run, index="p")
        assert "the earlier one is served" in caplog.text
        assert_same_hits(server.store, stale.search_id, small_result)

        config.write_text(f'[serve]\nindex = ["p=index", "more={simulated.index}"]\n')
        server.process.send_signal(signal.SIGHUP)
        server.wait_for("INFO reloaded\n")
        assert [(each.name, each.warning) for each in client.indexes()] == [("p", ""), ("more", "")]
        fresh = client.search(small_run, index="p")
        assert_same_hits(server.store, fresh.search_id, other_index.result)
        with client.stream(index="p", key="early") as early:
            early.send("small", spectra[20:40])
            assert_same_hits(server.store, early.finish().search_id, small_result)

        del early
        server.wait_for("index p: the earlier one is closed")
        open_files = [
            path.readlink()
            for path in Path(f"/proc/{server.process.pid}/fd").iterdir()
            if path.exists()
        ]
        assert not [
            path
            for path in open_files
            if str(path).startswith(str(folder)) and "(deleted)" in path.name
        ]


def test_a_spoilt_index_is_not_served_and_strands_nothing(
    simulated, small_run, other_index, spectra, tmp_path, caplog
):
    folder = shutil.copytree(simulated.index, tmp_path / "index")
    (watched := tmp_path / "watched").mkdir()
    shutil.copy(small_run, watched)
    with (
        ForkedServer(tmp_path / "store", {"p": folder}) as server,
        pepspan.Client(server.address, patience_s=0) as client,
    ):
        stream = client.stream(index="p")
        stream.send("small", spectra[:40])
        with next(folder.rglob("*.parquet")).open("r+b") as file:
            file.write(b"junk")
        wait_for_health(server, "NOT_SERVING")
        watcher = Watcher(watched, watched / STATE, client, "p", {}, 0, SILENT)
        watcher.poll()
        for call in (watcher.poll, stream.finish):
            with refused("UNAVAILABLE", "must be restored and reloaded"):
                call()
        with refused("FAILED_PRECONDITION", "is damaged.* stays as it was"):
            client.reload()

        replace(folder, other_index.folder)
        assert run_cli("reload", "--server", server.address).stderr == "Reloaded; serving p\n"
        wait_for_health(server, "SERVING")
        assert not watcher.poll()
        stream.finish()
        assert "searched with the one that has replaced it" in caplog.text
        streamed, uploaded = client.searches()
        for each in (streamed, uploaded):
            assert_same_hits(server.store, each.search_id, other_index.result)
