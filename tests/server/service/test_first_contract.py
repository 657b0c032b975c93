"""A client that knows only the first release's .proto file."""

from pathlib import Path

import grpc
import pyarrow as pa
from google.protobuf import descriptor_pb2, message_factory
from grpc_tools import protoc

from pepspan.remote.messages import spectrum_message
from tests.server.service.helpers import assert_same_hits

PROTO = Path(__file__).parents[2] / "fixtures/format-1/pepspan.proto"


def test_every_call_of_the_first_contract_works(server, small_result, spectra, tmp_path):
    flags = (f"-I{PROTO.parent}", f"--descriptor_set_out={tmp_path / 'set'}", PROTO.name)
    assert protoc.main(["protoc", *flags]) == 0
    files = descriptor_pb2.FileDescriptorSet.FromString((tmp_path / "set").read_bytes()).file
    messages = message_factory.GetMessages(files)
    methods, called = {each.name: each for each in files[0].service[0].method}, set()

    def call(name, *requests):
        method = methods[name]
        request, response = (messages[each[1:]] for each in (method.input_type, method.output_type))
        kind = "_".join(
            ["unary", "stream"][s] for s in (method.client_streaming, method.server_streaming)
        )
        send = getattr(channel, kind)(
            f"/pepspan.v1.Pepspan/{name}", request.SerializeToString, response.FromString
        )
        made = [request(**fields) for fields in requests or [{}]]
        called.add(name)
        return send(iter(made) if method.client_streaming else made[0])

    sent = [
        messages["pepspan.v1.Spectrum"].FromString(spectrum_message(each).SerializeToString())
        for each in spectra[:40]
    ]
    opening = {"open": {"index": "proteins", "key": "first contract"}}
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        assert call("ListIndexes").indexes[0].name == "proteins"
        batch = {"batch": {"run": "small", "spectra": sent}}
        steps = list(call("Search", opening, batch, {"close": {"batches": 1}}))
        assert all(step.WhichOneof("step") for step in steps)
        assert_same_hits(server.store, (own := steps[-1].finished).search_id, small_result)
        hit = max(steps[-2].final_hits.hits, key=lambda each: each.score)
        found = call("Identify", {"index": "proteins", "spectrum": sent[hit.spectrum_index]})
        assert found.hit.sequence == hit.sequence
        assert call("GetSearch", {"search_id": own.search_id}).accepted == own.accepted
        assert list(call("ListSearches"))[-1].search_id == own.search_id
        (rows,) = call("Sql", {"query": f"FROM psms WHERE search_id = '{own.search_id}'"})
        assert len(pa.ipc.open_stream(rows.arrow_stream).read_all()) == len(small_result.psms)
        call("DeleteSearch", {"search_id": own.search_id})
        again = next(call("Search", opening)).opened.search_id
        assert call("CancelSearch", {"search_id": again}).status == "cancelled"
    assert called == set(methods)
