"""No client can starve the others, on a server with a single slot."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import pepspan
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_proto.v1.pepspan_pb2_grpc import PepspanStub
from pepspan_server.service.calls.call import MOST_CALLS
from pepspan_server.service.calls.slots import Slots, Turn
from tests.forked import ForkedServer
from tests.server.service.helpers import assert_same_hits, refused

NO_PROXY = [("grpc.enable_http_proxy", 0)]
SEARCH = "/pepspan.v1.Pepspan/Search"


@pytest.fixture(scope="module")
def server(simulated, tmp_path_factory):
    store = tmp_path_factory.mktemp("crowded") / "store"
    flags = ("--max-streams=1", "--sql-seconds=600")
    with ForkedServer(store, {"proteins": simulated.index}, *flags) as process:
        yield process


@contextmanager
def idle_calls(server, count, method, first=()):
    """Open calls that send only the serialised messages `first`, and then nothing."""
    over = threading.Event()
    with grpc.insecure_channel(server.address, NO_PROXY) as channel:
        start = channel.stream_stream(method)
        try:
            yield [start(chain(first, iter(over.wait, True))) for _ in range(count)]
        finally:
            over.set()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_batch_work_steps_back_only_for_live_work(own_server, small_run, spectra):
    def niceness():
        tasks = Path(f"/proc/{server.process.pid}").glob("task/*/stat")
        with suppress(OSError):  # A thread may end meanwhile.
            return {int(path.read_text().rpartition(")")[2].split()[16]) for path in tasks}
        return niceness()

    with pepspan.Client((server := own_server().start()).address) as client:
        client.search(small_run, index="proteins")
        assert niceness() == {os.nice(0)}
        with client.stream(index="proteins") as stream:
            stream.send("run", spectra[:30])
            stream.finish()
    assert niceness() == {os.nice(0), min(os.nice(0) + 7, 19)}


def test_idle_streams_hold_no_slot(server, client, small_run, small_result, spectra):
    streams = [client.stream(index="proteins") for _ in range(20)]
    client.cancel(streams[0].search_id)
    searched = client.search(small_run, index="proteins")
    assert_same_hits(server.store, searched.search_id, small_result)
    streams[1].send("small", spectra[:40])
    assert_same_hits(server.store, streams[1].finish().search_id, small_result)
    for stream in streams:
        stream.__exit__()


@pytest.mark.parametrize("method", [SEARCH, "/grpc.health.v1.Health/Check"])
def test_calls_that_send_nothing_give_way(server, client, spectra, method):
    with (
        client.stream(index="proteins") as stream,
        idle_calls(server, MOST_CALLS + 100, method) as calls,
        grpc.insecure_channel(server.address, NO_PROXY) as channel,
    ):
        while sum(call.done() for call in calls) < 100:
            time.sleep(0.05)
        check = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 60)
        assert check.status == check.SERVING
        assert client.identify(spectra[0], index="proteins")
        assert not stream._call._responses.done()


def test_an_idle_stream_gives_way_and_resumes(server, client, small_result, spectra):
    query = pb.SearchRequest(open=pb.Open(index="proteins", key="idle")).SerializeToString()
    with client.stream(index="proteins") as stream:
        stream.send("small", spectra[:20])
        with idle_calls(server, MOST_CALLS - 1, SEARCH, [query]) as calls:
            assert all(map(next, calls))
            assert client.indexes()
            assert stream._call._responses.exception(60).code() is grpc.StatusCode.CANCELLED
            stream.send("small", spectra[20:40])
            assert_same_hits(server.store, stream.finish().search_id, small_result)


def test_stalled_readers_hold_no_slot_for_sql(server, client):
    query = pb.SqlRequest(query="SELECT repeat('x', 100) FROM range(300000)")
    with grpc.insecure_channel(server.address, NO_PROXY) as channel:
        stalled = [PepspanStub(channel).Sql(query) for _ in range(4)]
        for call in stalled:
            next(call)
        assert client.sql("SELECT 7")[0][0].as_py() == 7
        assert not any(call.done() for call in stalled)


def test_forty_clients_wait_and_all_get_the_right_answer(server, small_run, small_result, spectra):
    def search(number):
        with pepspan.Client(server.address, patience_s=0) as client:
            if number % 2:
                return client.search(small_run, index="proteins").search_id
            with client.stream(index="proteins") as stream:
                stream.send("small", spectra[:40])
                return stream.finish().search_id

    with ThreadPoolExecutor(40) as pool:
        ids = set(pool.map(search, range(40)))
    assert len(ids) == 40
    for search_id in ids:
        assert_same_hits(server.store, search_id, small_result)


def test_two_clients_with_one_key_both_end_well(server, client, small_run, small_result, spectra):
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(
            lambda _: client.search(small_run, index="proteins", key="both upload"), range(2)
        )
    assert one == other
    assert_same_hits(server.store, one.search_id, small_result)

    first, second = (client.stream(index="proteins", key="both stream") for _ in range(2))
    for stream in (first, second, first):
        stream.send("small", spectra[20:40] if stream.stored else spectra[:20])
    finished = first.finish()
    second.send("small", spectra[20:40])
    assert (second.finish(), second.hits) == (finished, first.hits)
    assert_same_hits(server.store, finished.search_id, small_result)


def test_abandoned_searches_and_unread_answers_expire(own_server, small_run, spectra):
    server = own_server("--expire-hours=0.0004", "--sql-seconds=3").start()
    query = pb.SqlRequest(query="SELECT repeat('x', 100) FROM range(300000)")
    with pepspan.Client(server.address) as client, client.stream(index="proteins") as stream:
        stream.send("run", spectra[:3])
        unread = client._connection.stub.Sql(query)
        server.wait_for(f"search {stream.search_id}: expired")
        (info,) = client.searches()
        assert (info.status, "nothing was sent in 0.0004 hours" in info.failure) == ("failed", True)
        assert not list(server.store.glob("journal/*/batch-*"))
        with refused("FAILED_PRECONDITION", "has failed: it expired"):
            stream.finish()
        while not (unread.done() or "does not read its answer" in server.log):
            time.sleep(0.05)


def test_a_free_slot_goes_to_the_client_that_has_the_fewest():
    slots, started = Slots(2), []
    names = ("a1", "a2", "a3", "a4", "b1")
    turns = [Turn(name[0], lambda name=name: started.append(name)) for name in names]
    for turn in turns:
        slots.join(turn)
    for number in (2, 0, 1):
        slots.leave(turns[number])
    assert started == ["a1", "a2", "b1", "a4"]
