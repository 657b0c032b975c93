"""Every task gives the same rows on a server as here."""

import pytest

import pepspan
from pepspan.api import combine
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.store.schema import FINISHED_VIEWS
from tests.builders import run_cli
from tests.server.service.helpers import refused


def assert_same_rows(store, info, local):
    remote = pepspan.SearchResult(store, info.search_id)
    views = [view for view in FINISHED_VIEWS if view != "searches" and len(local.table(view))]
    assert len(views) > 1
    for view in views:
        ours, theirs = (each.table(view).drop_columns("search_id") for each in (remote, local))
        assert ours.equals(theirs), view


@pytest.mark.parametrize(
    ("task", "settings"),
    [("denovo", {"top": 2, "fixed_mods": "none"}), ("dictionary", {"max_reconstructions": 50})],
)
def test_sequencing(server, client, simulated, tmp_path, task, settings):
    info = getattr(client, task)(simulated.mgf, select="0-19", **settings)
    local = getattr(pepspan, task)(simulated.mgf, store=tmp_path, select="0-19", **settings)
    assert (info.task, max(info.counts.values()) > 20) == (task, True)
    assert_same_rows(server.store, info, local)


def test_rescoring(server, client, simulated, tmp_path):
    files = (simulated.result.tsv, simulated.mgf)
    assert_same_rows(server.store, client.rescore(*files), pepspan.rescore(*files, store=tmp_path))


def test_dictionary_search(server, client, simulated, tmp_path):
    info = client.search(simulated.mgf, index="proteins", method="dictionary")
    local = pepspan.search(
        simulated.mgf, index=simulated.index, store=tmp_path, method="dictionary"
    )
    assert_same_rows(server.store, info, local)


def test_a_combination_is_listed(server, client, simulated):
    searched = client.search(simulated.mgf, index="proteins")
    combined = combine(server.store, searched.search_id).search_id
    assert {info.search_id: info.task for info in client.searches()}[combined] == "combine"
    groups = "protein groups at 1% FDR"
    assert client.get(combined).counts[groups] == searched.counts[groups] > 0


def test_the_command_line_reaches_the_server(server, client, simulated):
    done = run_cli("denovo", simulated.mgf, "--server", server.address, "--select=3", "--top=4")
    assert "4 reconstructions" in done.stderr
    latest = "search_id = (SELECT max(search_id) FROM searches WHERE task = 'denovo')"
    assert len(client.sql(f"SELECT gapped FROM denovo WHERE {latest}")) == 4


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (pb.Open(task=pb.TASK_DENOVO, index="proteins"), "takes no index"),
        (pb.Open(task=pb.TASK_DENOVO, settings=pb.Settings(budget="3")), "no setting budget"),
        (pb.Open(task=pb.TASK_COMBINE), "takes no spectra"),
        (pb.Open(task=77), "knows no task"),
    ],
)
def test_what_does_not_fit_the_task_is_refused(client, request_, cause):
    with refused("INVALID_ARGUMENT", cause), client._connection.calling():
        next(client._connection.stub.Search(iter([pb.SearchRequest(open=request_)])))
