"""Remote SQL is one SELECT over the store, and nothing more."""

import shutil

import duckdb
import pytest

import pepspan
from tests.builders import snapshot
from tests.server.service.helpers import refused


def test_results_of_any_size_arrive_whole(client):
    rows = client.sql("SELECT range AS n, repeat('x', 30) AS t FROM range(300000) ORDER BY 1")
    assert rows["n"].to_pylist() == list(range(300_000))
    none = client.sql(
        "WITH best AS (FROM psms WHERE false) SELECT proforma, q_value FROM best; -- c"
    )
    assert (len(none), none.column_names) == (0, ["proforma", "q_value"])


@pytest.mark.parametrize(
    "query",
    [
        "FROM read_text('{mine}')",
        "FROM '{mine}'",
        "SELECT (SELECT count(*) FROM glob('{store}/*'))",
        "FROM query('FROM read_csv(''{mine}'')')",
        "FROM enable_logging(storage = 'file', storage_path = '{store}/searches/log')",
        "COPY psms TO '{store}/searches/copy.csv'",
        "SELECT 1; SELECT 2",
        "CREATE TABLE t AS SELECT 1",
        "DROP VIEW psms",
        "SET memory_limit = '100GB'",
        "ATTACH '{store}/searches/x.db'",
        "SELECT current_setting('allowed_directories')",
    ],
)
def test_nothing_else_is_read_written_or_set(server, client, tmp_path, query):
    (mine := tmp_path / "mine.csv").write_text("a\n1\n")
    before = set(snapshot(server.store / "searches"))
    with refused("PERMISSION_DENIED", "remote SQL"):
        client.sql(query.format(mine=mine, store=server.store))
    assert set(snapshot(server.store / "searches")) == before


@pytest.mark.parametrize(
    ("query", "code", "cause"),
    [
        ("SELECT len(list(range)) FROM range(1000000000)", "RESOURCE_EXHAUSTED", "MB|memory"),
        ("FROM range(10000000000000)", "RESOURCE_EXHAUSTED", "over 400,000 rows"),
        ("SELECT repeat('x', 5000000)", "RESOURCE_EXHAUSTED", "larger than a message"),
        ("SELECT nonsense FROM psms", "INVALID_ARGUMENT", "nonsense"),
    ],
)
def test_limits(client, query, code, cause):
    with refused(code, cause):
        client.sql(query)


def test_the_limit_of_time(own_server):
    client = pepspan.Client(own_server("--sql-seconds=2").start().address)
    with client, refused("DEADLINE_EXCEEDED", "more than 2 s"):
        client.sql("SELECT min(hash(range)) FROM range(10000000000000)")


def test_plain_duckdb_opens_the_views_of_a_moved_store(
    server, client, simulated, tmp_path, monkeypatch
):
    search_id = client.search(simulated.mgf, index="proteins").search_id
    monkeypatch.chdir(shutil.copytree(server.store, tmp_path / "moved"))
    with duckdb.connect() as shell:
        shell.execute((tmp_path / "moved/views.sql").read_text())
        count = shell.execute(
            "SELECT count(*) FROM psms WHERE search_id = ?", [search_id]
        ).fetchone()
    assert count == (len(simulated.result.psms),)
