"""Each call of the service, against a real server process."""

import json
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, fields, replace
from itertools import pairwise
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import pepspan
from pepspan_engine.runtime.settings import declared
from pepspan_indexer.index import Index
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_proto.v1.pepspan_pb2_grpc import PepspanStub
from pepspan_server.plan import SETTINGS
from pepspan_server.service.refusals import Refusal
from pepspan_server.service.served_index import _configure
from tests.builders import USUAL_WINDOW, run_cli
from tests.server.service.helpers import as_client_spectra, assert_same_hits, refused

ROOT = Path(__file__).parents[3]
HIT_FIELDS = tuple(field.name for field in fields(pepspan.Hit))


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


def test_the_stubs_are_current_and_the_wire_has_every_setting(tmp_path):
    subprocess.run(
        ["make", "stubs", f"STUBS={tmp_path}"], cwd=ROOT, check=True, capture_output=True
    )
    fresh = {path.name: path.read_bytes() for path in tmp_path.rglob("*.py*")}
    assert fresh == {path.name: path.read_bytes() for path in ROOT.glob("proto/*/v1/*_pb2*")}
    assert set(pb.Settings.DESCRIPTOR.fields_by_name) == {
        *(name for kind in SETTINGS.values() for name in declared(kind)),
        "model",
        "model_json",
    }
    assert tuple(pb.Hit.DESCRIPTOR.fields_by_name) == HIT_FIELDS


def test_the_command_line_stores_what_a_local_search_does(server, simulated):
    done = run_cli("search", simulated.mgf, "--server", server.address, "--index", "proteins")
    assert done.returncode == 0, done.stderr
    assert "HCD (from the peaks)" in done.stderr
    search_id = re.search(r"Search id: +(\S+)", done.stderr)[1]
    assert_same_hits(server.store, search_id, simulated.result)
    assert f"search {search_id}: finished, 700 spectra" in server.log

    query = f"SELECT count(*) AS n FROM psms WHERE search_id = '{search_id}'"
    counted = run_cli("sql", "--server", server.address, query, "--format", "json")
    assert json.loads(counted.stdout) == [{"n": len(simulated.result.psms)}]


def test_junctions_and_a_model_file_give_the_local_hits_too(server, client, spliced, tmp_path):
    model = shutil.copy(
        ROOT / "engine/pepspan_engine/scoring/models/hcd.json", tmp_path / "mine.json"
    )
    info = client.search(spliced.mgf, index="genome", model=model)
    assert info.accepted["spliced"].psms > 100
    assert_same_hits(server.store, info.search_id, spliced.result)


@pytest.mark.parametrize("strategy", ["auto", "lookup"])
def test_junctions_come_at_once_with_their_loci(client, spliced, strategy):
    final = {h["spectrum_index"]: h for h in spliced.result.psms.to_pylist() if h["evalue"] < 1e-4}
    rows = [row for row, hit in final.items() if hit["origin"] == "spliced" and hit["loci"]][:5]
    spectra = [as_client_spectra(spliced.mgf)[row] for row in rows]
    settings = {"index": "genome", "splice_strategy": strategy, **USUAL_WINDOW}
    identified = [client.identify(spectrum, **settings) for spectrum in spectra]
    with client.stream(**settings) as stream:
        streamed = sorted(stream.send("run", spectra), key=lambda hit: hit.spectrum_index)
        stream.finish()
    expected = [(final[row]["sequence"], final[row]["loci"]) for row in rows]
    assert len(expected) == 5
    for hits in (identified, streamed, stream.hits):
        assert [(hit.sequence, hit.loci) for hit in hits] == expected


def test_a_stream_gives_provisional_hits_at_once_and_final_ones_at_its_end(
    server, client, simulated, spectra
):
    with client.stream(index="proteins") as stream:
        cuts = [0, 1, 2, 9, 40, 400, 700]
        provisional = [hit for a, b in pairwise(cuts) for hit in stream.send("run", spectra[a:b])]
        assert {hit.q_value for hit in provisional} == {None}
        assert (
            sum(h.proforma == simulated.spectra[h.spectrum_index].proforma for h in provisional)
            > 480
        )

        own = f"WHERE search_id = '{stream.search_id}'"
        with pepspan.connect(server.store) as notebook:
            for _ in range(100):
                if (shown := notebook.sql(f"FROM provisional_psms {own}").fetchall()) and len(
                    shown
                ) == len(provisional):
                    break
                time.sleep(0.1)
            assert len(shown) == len(provisional)
            assert notebook.sql(f"SELECT status FROM searches {own}").fetchall() == [
                ("unfinished",)
            ]
            assert notebook.sql(f"FROM psms {own}").fetchall() == []
            info = stream.finish()
            assert notebook.sql(f"SELECT status FROM searches {own}").fetchall() == [("finished",)]
            assert notebook.sql(f"FROM provisional_psms {own}").fetchall() == []
    assert [asdict(hit) for hit in stream.hits] == simulated.result.psms.select(
        HIT_FIELDS
    ).to_pylist()
    assert (info.spectra, info) == (700, client.get(info.search_id))
    assert_same_hits(server.store, info.search_id, simulated.result)


def test_one_spectrum(client, simulated, spectra, spliced):
    best = max(simulated.result.psms.to_pylist(), key=lambda psm: psm["score"])
    spectrum = replace(spectra[best["spectrum_index"]], activation="hcd", resolution="high")
    hit = client.identify(spectrum, index="proteins")
    assert (hit.proforma, hit.spec_evalue) == (best["proforma"], best["spec_evalue"])
    assert client.identify(replace(spectrum, charge=0), index="proteins").charge == best["charge"]
    assert client.identify(replace(spectrum, precursor_mz=101.0), index="proteins") is None

    across = spliced.spectra[-1]
    junction = pepspan.Spectrum(across.precursor_mz, across.mz, across.intensity, across.charge)
    hit = client.identify(junction, index="genome")
    assert (hit.proforma, hit.origin) == (across.proforma, "spliced")
    with refused("DEADLINE_EXCEEDED", "eadline"):
        client.identify(junction, index="genome", timeout_s=0.002)


def test_list_cancel_and_delete(server, client, spectra):
    assert [(each.name, each.junction_halves > 0) for each in client.indexes()] == [
        ("proteins", False),
        ("genome", True),
    ]
    with client.stream(index="proteins") as stream:
        stream.send("run", spectra[:5])
        with refused("FAILED_PRECONDITION", "cancel it first"):
            client.delete(stream.search_id)
        assert client.cancel(stream.search_id).status == "cancelled"
        with refused("FAILED_PRECONDITION", "is cancelled"):
            stream.finish()
    with client.stream(index="proteins") as other:
        other.send("run", spectra[:5])
        other.finish()
    with (
        client.stream(index="proteins") as empty,
        refused("INVALID_ARGUMENT", "no spectrum can be"),
    ):
        empty.finish()
    expected = {
        stream.search_id: "cancelled",
        other.search_id: "finished",
        empty.search_id: "failed",
    }
    assert expected.items() <= {each.search_id: each.status for each in client.searches()}.items()
    assert expected.items() <= {
        tuple(row.values())
        for row in client.sql("SELECT search_id, status FROM searches").to_pylist()
    }

    listed = run_cli("searches", "--server", server.address).stdout
    assert f"{other.search_id}  finished    proteins" in listed
    with refused("FAILED_PRECONDITION", "is finished"):
        client.cancel(other.search_id)
    for search_id in expected:
        client.delete(search_id)
        assert not list(server.store.rglob(search_id))
        with refused("NOT_FOUND", "no search"):
            client.get(search_id)
    with refused("NOT_FOUND", "has been deleted"):
        stream.send("run", spectra[:5])


def test_names_never_become_paths_or_sql(server, client, spectra, tmp_path):
    name = "../../x'); DROP VIEW psms; --*"
    with client.stream(index="proteins", key=name) as stream:
        stream.send(name, spectra[:3])
        stream.finish()
    assert client.sql(f"SELECT run FROM runs WHERE search_id = '{stream.search_id}'")[
        "run"
    ].to_pylist() == [name]
    assert not [path for path in server.store.parent.rglob("*") if "DROP" in path.name]
    for search_id in ("..", "empty", "*", f"../searches/{stream.search_id}"):
        with refused("NOT_FOUND", "no search"):
            client.delete(search_id)
    with refused("NOT_FOUND", "Did you mean proteins"):
        client.stream(index="../proteins")


def test_the_limit_on_candidates_counts_the_window_of_second_peptides(simulated):
    def configure(**settings):
        message = pb.Settings(precursor_tol="10ppm", isotope_errors="0", **settings)
        return _configure(Index(simulated.index), 1000, message.SerializeToString())

    assert configure(second_peptides="true").searcher.settings.second_peptides
    with pytest.raises(Refusal, match="candidates for each spectrum"):
        configure(second_peptides="true", isolation_width="50")


def test_limits_and_bad_spectra_get_clear_refusals(client, spectra):
    def identify(**changes):
        return client.identify(replace(spectra[0], **changes), index="proteins")

    with refused("OUT_OF_RANGE", "60,000 peaks"):
        identify(mz=np.arange(60_000), intensity=np.ones(60_000))
    with refused("RESOURCE_EXHAUSTED", "larger than max"):
        identify(mz=np.arange(400_000), intensity=np.ones(400_000))
    with refused("OUT_OF_RANGE", "candidates for each spectrum"):
        client.stream(index="genome", precursor_tol="500Da")
    with refused("INVALID_ARGUMENT", "8 and 4 for each peak"):
        identify(intensity=[1.0])
    with refused("INVALID_ARGUMENT", "NaN"):
        identify(mz=[np.nan], intensity=[1.0])
    with refused("INVALID_ARGUMENT", "out of range"):
        identify(charge=300)


@pytest.mark.parametrize(
    ("steps", "code", "cause"),
    [
        (["batch 0"], "INVALID_ARGUMENT", "begins with Open"),
        (["open", "batch 1"], "FAILED_PRECONDITION", "the server has 0"),
        (["open", "batch 0", "close 2"], "FAILED_PRECONDITION", "the server has 1"),
        (["open", "batch 0", "batch 0", "other 0"], "FAILED_PRECONDITION", "this batch is new"),
        (["open", "batch 0"], "FAILED_PRECONDITION", "stays unfinished"),
        (["tolerance"], "INVALID_ARGUMENT", "no tolerance"),
        (["model"], "INVALID_ARGUMENT", "one of hcd, trap"),
    ],
)
def test_a_stream_out_of_order(channel, steps, code, cause):
    def request(step):
        kind, _, number = step.partition(" ")
        if kind in ("batch", "other"):
            return pb.SearchRequest(
                batch=pb.Batch(number=int(number), run=kind, spectra=[pb.Spectrum()])
            )
        if kind == "close":
            return pb.SearchRequest(close=pb.Close(batches=int(number)))
        settings = {
            "tolerance": {"precursor_tol": "20"},
            "model": {"model": "models/hcd.json"},
        }.get(kind)
        return pb.SearchRequest(open=pb.Open(index="proteins", settings=settings))

    with pytest.raises(grpc.RpcError) as raised:
        list(PepspanStub(channel).Search(map(request, steps)))
    assert raised.value.code().name == code
    assert cause in raised.value.details()


def test_health_reflection_and_metrics(server, channel, client):
    check = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert check.status == check.SERVING
    reflected = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol(
        "pepspan.v1.Pepspan"
    )
    assert "Identify" in [method.name for method in reflected.service[0].method]
    client.indexes()
    address = re.search(r"metrics on (\S+)", server.log)[1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{address}"
    ) as page:
        text = page.read().decode()
    assert (
        float(re.search(r'pepspan_calls_total{code="OK",method="ListIndexes"} (\S+)', text)[1]) >= 1
    )
    assert float(re.search(r"\npepspan_cache_bytes (\S+)", text)[1]) > 0


def test_eight_clients_with_their_own_settings_while_sql_runs(server, client, simulated, tmp_path):
    settings = [{"precursor_tol": f"{10 + 5 * n}ppm", "max_mods": n % 3} for n in range(8)]

    def search(own):
        with pepspan.Client(server.address) as other:
            return other.search(simulated.mgf, index="proteins", **own)

    # In one query, a search that is finished has all its hits, and one that is not has none.
    query = (
        "SELECT count(*) FROM searches ANTI JOIN runs USING (search_id) WHERE status = 'finished'"
    )
    with ThreadPoolExecutor(8) as pool:
        jobs, queries = [pool.submit(search, own) for own in settings], 0
        while queries == 0 or not all(job.done() for job in jobs):
            assert (
                client.sql(query)[0][0].as_py()
                == pepspan.sql(server.store, query)[0][0].as_py()
                == 0
            )
            queries += 1
    for job, own in zip(jobs, settings, strict=True):
        local = pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path, **own)
        assert_same_hits(server.store, job.result().search_id, local)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_flat_over_fifty_searches(own_server, simulated):
    server, resident = own_server(afresh=True).start(), []
    with pepspan.Client(server.address) as client:
        for number in range(50):
            client.search(simulated.mgf, index="proteins", precursor_tol=f"{10 + number}ppm")
            resident.append(server.resident_mb())
    assert max(resident[40:]) < 1.05 * max(resident[:20])


def test_a_node_client_with_only_the_proto_file(server, simulated, tmp_path):
    if not (npm := shutil.which("npm")):
        pytest.skip("needs Node.js and npm")
    folder = shutil.copytree(ROOT / "examples/node", tmp_path / "node")
    install = [npm, "install", "--no-audit", "--no-fund", "--ignore-scripts", "--fetch-retries=0"]
    if subprocess.run(install, cwd=folder, capture_output=True, check=False).returncode:
        pytest.skip("npm could not install @grpc/grpc-js")
    best = max(simulated.result.psms.to_pylist(), key=lambda psm: psm["score"])
    true = simulated.spectra[best["spectrum_index"]]
    (folder / "s.json").write_text(json.dumps(true._asdict(), default=list))
    proto = shutil.copy(ROOT / "proto/pepspan_proto/v1/pepspan.proto", folder)
    command = ["node", "identify.js", proto, server.address, "proteins", "s.json"]
    said = subprocess.check_output(command, cwd=folder, text=True, timeout=60).splitlines()
    assert [line.split()[:2] for line in said] == [
        ["identified", true.proforma],
        ["stored", true.proforma],
    ]


def test_a_stream_learns_its_window_and_says_so(client, simulated, spectra, caplog):
    shifted = [
        replace(each, precursor_mz=each.precursor_mz * (1 + 40e-6)) for each in spectra[:200]
    ]
    with caplog.at_level("INFO"), client.stream(index="proteins") as stream:
        stream.send("run", shifted)
        search_id = stream.finish().search_id
    count = f"SELECT count(*) FROM psms WHERE search_id = '{search_id}' AND q_value <= 0.01"
    flags = f"SELECT learned_flags FROM runs WHERE search_id = '{search_id}'"
    assert client.sql(count)[0][0].as_py() > 120
    assert (learned := client.sql(flags)[0][0].as_py()).startswith("--precursor-tol 3")
    assert learned in caplog.text
