"""Crashes, shutdowns and full disks."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import pepspan
from pepspan.demo.simulation import Simulation
from pepspan.remote.watch import STATE, Watcher
from pepspan_engine.runtime.progress import SILENT
from pepspan_server.service.scheduling import FairPool
from tests.builders import run_cli
from tests.server.service.helpers import assert_same_hits, refused

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs signals and resource limits")
KILLS = 20


def test_twenty_kills_lose_and_double_nothing(own_server, simulated, spectra):
    """The stream may run only a few batches ahead of the killer, so every kill falls within it."""
    server, random, permits = own_server().start(), np.random.default_rng(0), threading.Semaphore(0)
    progressed, acknowledged = threading.Event(), []

    def send_all(stream):
        for start in range(0, len(spectra), 7):
            permits.acquire()
            stream.send("run", spectra[start : start + 7])
            acknowledged.append(start)
            progressed.set()
        return stream.finish()

    with pepspan.Client(server.address, patience_s=120) as client, ThreadPoolExecutor(1) as sender:
        job = sender.submit(send_all, stream := client.stream(index="proteins"))
        try:
            for kill in range(1, KILLS + 1):
                permits.release(5)
                # The last kill falls on the closing of the search.
                while (
                    len(acknowledged) < (5 * kill - 4 if kill < KILLS else 100) and not job.done()
                ):
                    progressed.wait(1)
                    progressed.clear()
                time.sleep(random.uniform(0, 0.02))
                server.kill()
                assert (
                    len(list(server.store.glob("journal/*/batch-*"))) >= len(acknowledged)
                    or kill == KILLS
                )
                if kill < KILLS:
                    seen = pepspan.sql(
                        server.store, "SELECT status, (SELECT count(*) FROM psms) FROM searches"
                    )
                    assert [tuple(row.values()) for row in seen.to_pylist()] == [("unfinished", 0)]
                server.start()
        finally:
            permits.release(100)
        assert job.result().spectra == len(spectra)
        assert [each.search_id for each in client.searches()] == [stream.search_id]
    assert_same_hits(server.store, stream.search_id, simulated.result)


def test_a_key_carries_a_search_on_and_never_mixes_two(
    server, client, simulated, spectra, tmp_path
):
    def stream(**settings):
        return client.stream(index="proteins", key="carried on", **settings)

    with stream() as first:
        first.send("run", spectra[:130])
    with stream() as second:
        assert (second.search_id, second.stored) == (first.search_id, {"run": 130})
        second.send("run", spectra[130:131])
    other = Simulation({}, simulated.spectra[1:]).write_mgf(tmp_path / "run.mgf")

    for _ in ("while it is unfinished", "and once it is finished"):
        with refused("FAILED_PRECONDITION", "other settings"):
            stream(max_mods=1)
        with pytest.raises(pepspan.PepspanError, match="has other spectra"):
            client.search(other, index="proteins", key="carried on")
        assert client.search(simulated.mgf, index="proteins", key="carried on").spectra == 700
    assert_same_hits(server.store, first.search_id, simulated.result)
    with stream() as late, refused("FAILED_PRECONDITION", "is finished"):
        late.send("run", spectra[:1])


def test_an_interrupted_send_is_delivered_once(server, client, simulated, spectra, monkeypatch):
    with client.stream(index="proteins") as stream:
        answer = stream._call.receive

        def interrupted():
            answer()
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(stream._call, "receive", interrupted)
            stream.send("run", spectra[:300])
        stream.send("run", spectra[300:])
        assert_same_hits(server.store, stream.finish().search_id, simulated.result)


def test_one_damaged_journal_does_not_stop_the_server(own_server, spectra):
    server = own_server().start()
    with pepspan.Client(server.address) as client, client.stream(index="proteins") as stream:
        stream.send("run", spectra[:3])
    server.kill()
    next(server.store.glob("journal/*/open.pb")).write_bytes(b"\xff")
    assert f"search {stream.search_id}: cannot be resumed" in server.start().log
    with pepspan.Client(server.address) as client:
        assert client.cancel(stream.search_id).status == "cancelled"


@posix_only
def test_serving_only_when_warm_and_a_graceful_stop(own_server, simulated, spectra):
    server = own_server(afresh=True).start(until="warming up")
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        for update in health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest()):
            if update.status == update.SERVING:
                break
            assert update.status == update.NOT_SERVING
    with pepspan.Client(server.address) as client, client.stream(index="proteins") as stream:
        stream.send("run", spectra[:350])
        second = run_cli(
            "serve",
            f"--index=i={simulated.index}",
            f"--store={server.store}",
            "--listen=127.0.0.1:0",
        )
        assert (second.returncode, "another server is using the store" in second.stderr) == (
            2,
            True,
        )
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(30) == 0
        server.start()
        stream.send("run", spectra[350:])
        assert_same_hits(server.store, stream.finish().search_id, simulated.result)


@posix_only
def test_a_full_disk_is_reported_and_harms_nothing(own_server, simulated, spectra, tmp_path):
    """A limit on the size of files stands in for the disk: batches of 20 fit, the hits do not."""
    import resource

    server = own_server().start()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pepspan.Client(server.address) as client, client.stream(index="proteins") as stream:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (40_000, limits[1]))
        with refused("RESOURCE_EXHAUSTED", "cannot write the store"):
            stream.send("run", spectra)
        for start in range(0, len(spectra), 20):
            stream.send("run", spectra[start : start + 20])
        with refused("RESOURCE_EXHAUSTED", "cannot write the store"):
            stream.finish()
        assert client.get(stream.search_id).status == "unfinished"
        assert len(pepspan.sql(server.store, "FROM psms")) == 0
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
        assert_same_hits(server.store, stream.finish().search_id, simulated.result)

        # A run for which there is no room holds up no other.
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (200_000, limits[1]))
        (folder := tmp_path / "watched").mkdir()
        for name, count in (("a.mgf", 700), ("b.mgf", 20)):
            Simulation({}, simulated.spectra[:count]).write_mgf(folder / name)
        watcher = Watcher(folder, folder / STATE, client, "proteins", {}, 0, SILENT)
        assert [watcher.poll(), watcher.poll(), watcher.refused] == [True, False, ["a.mgf"]]
        assert [each.status for each in client.searches()[1:]] == ["unfinished", "finished"]


def test_queues_take_turns_and_a_shut_one_is_cancelled():
    pool, order, gate = FairPool(1), [], threading.Event()
    long, short, shut = pool.queue(), pool.queue(), pool.queue()
    long.submit(gate.wait)
    jobs = [long.submit(order.append, "long") for _ in range(5)] + [
        short.submit(order.append, "short")
    ]
    dropped = shut.submit(order.append, "shut")
    shut.shutdown()
    gate.set()
    for job in jobs:
        job.result()
    assert order.index("short") <= 1
    assert "shut" not in order
    assert dropped.cancelled()
    assert shut.submit(print).cancelled()
