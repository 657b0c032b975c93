import os

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc


@pytest.mark.skipif(os.name == "nt", reason="stops its server with a signal")
def test_a_server_is_not_serving_while_it_compiles_and_can_be_stopped(own_server, tmp_path):
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    server = own_server("--threads=1", env=empty).start(until="Compiling ")
    with grpc.insecure_channel(server.address) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert answer.status == answer.NOT_SERVING
    children = psutil.Process(server.process.pid).children()
    server.process.terminate()
    assert server.process.wait(60) == 0
    assert " serving " not in server.log
    assert not any(child.is_running() for child in children)
