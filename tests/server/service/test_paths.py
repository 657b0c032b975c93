"""A remote client learns no path of the server."""

import json
import logging
import shutil
from importlib.resources import files
from pathlib import Path

import pytest

import pepspan
from pepspan_server.store.schema import SCHEMAS
from tests.forked import ForkedServer
from tests.server.service.helpers import refused


@pytest.fixture(scope="module")
def served(simulated, tmp_path_factory):
    """A server whose store has a local search with a path in every column that can hold one."""
    secret = tmp_path_factory.mktemp("secret")
    index = shutil.copytree(
        simulated.index, secret / "index", ignore=shutil.ignore_patterns("ends-*")
    )
    runs = [secret / each / "same" / "run.mgf" for each in "ab"]
    blocks = simulated.mgf.read_text().split("BEGIN IONS")
    for run, own in zip(runs, (blocks[1:20], blocks[20:40]), strict=True):
        run.parent.mkdir(parents=True)
        run.write_text("".join(f"BEGIN IONS{block}" for block in own))
    (broken := secret / "broken.mgf").write_text("BEGIN IONS\nPEPMASS=none\n")
    (model := secret / "own.json").write_bytes(
        next(Path(str(files("pepspan_engine"))).rglob("hcd.json")).read_bytes()
    )
    with pytest.raises(pepspan.PartialFailure):
        pepspan.search([*runs, broken], index=index, store=secret / "store", model=model)
    with (
        ForkedServer(secret / "store", {"human": index}) as process,
        pepspan.Client(process.address, patience_s=0) as client,
    ):
        yield client, secret


def test_no_view_shows_a_path(served):
    client, secret = served
    query = " UNION ALL ".join(
        f"SELECT v::VARCHAR FROM {view} v" for view in [*SCHEMAS, "pg_views"]
    )
    assert secret.name in str(pepspan.sql(secret / "store", query).to_pylist())
    assert secret.name not in str(client.sql(query).to_pylist())


def test_names_stand_in_for_paths(served):
    client, _ = served
    (search,) = client.sql("FROM searches").to_pylist()
    assert json.loads(search["settings"])["index"] == "human"
    assert client.get(search["search_id"]).settings["index"] == "human"
    assert [info.settings["index"] for info in client.searches()] == ["human"]
    runs = client.sql("SELECT DISTINCT runs.* FROM runs JOIN psms USING (run)").to_pylist()
    assert [run["source"] for run in runs] == ["run.mgf", "run.mgf"]
    assert len({run["run"] for run in runs}) == 2
    assert json.loads(runs[0]["acquisitions"])[0]["model"] == "own.json"
    (failed,) = client.sql("FROM failed_runs").to_pylist()
    assert failed["source"] == "broken.mgf"
    assert failed["error"].startswith("broken.mgf")


def test_notices_show_no_path(served, caplog):
    client, secret = served
    with caplog.at_level(logging.INFO, "pepspan"):
        info = client.search(secret / "a/same/run.mgf", index="human", method="dictionary")
    client.delete(info.search_id)
    (notice,) = (text for text in caplog.messages if "lookup tables" in text)
    assert "human" in notice
    assert secret.name not in notice


def test_errors_show_no_path(served):
    client, secret = served
    (folder,) = (secret / "store").glob("searches/[0-9]*")
    whole = (file := folder / "psms.parquet").read_bytes()
    file.write_bytes(whole[:100])
    try:
        for call in (lambda: client.sql("FROM psms"), lambda: client.get(folder.name)):
            with refused("DATA_LOSS", f"^(?!.*{secret.name}).*{folder.name} is damaged"):
                call()
    finally:
        file.write_bytes(whole)
