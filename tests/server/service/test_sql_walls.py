"""No remote statement changes the store, and each of the two walls holds alone."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

import _duckdb
import duckdb
import pytest

import pepspan
from benchmarks.server_process import ServerProcess
from pepspan_server.service.sql import sandbox
from pepspan_server.service.sql.check import QueryRefused, checked_select
from pepspan_server.service.sql.worker import WorkerRequest, open_locked
from tests.builders import snapshot
from tests.server.service.statements import PLACES, STATEMENTS

needs_sandbox = pytest.mark.skipif(not sandbox.IS_SUPPORTED, reason="only Linux has seccomp")

# Loaded by the server's workers. In place of the check it runs a list of statements, whatever they
# are, and answers with their errors.
WITHOUT_CHECK = """
import json, os, sys

if "pepspan_server.service.sql.worker" in sys.orig_argv:
    import duckdb
    from pepspan_server.service.sql import check, sandbox

    def run_all(connection, text):
        def error_of(statement):
            try:
                connection.cursor().execute(statement).fetchall()
            except duckdb.Error as error:
                return str(error)
            return ""

        request = json.loads(text)
        if request["is_unlocked"]:
            offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
            connection = duckdb.connect(config=offline)
        errors = json.dumps([error_of(each) for each in request["statements"]])
        return "SELECT '" + errors.replace("'", "''") + "' AS errors"

    check.checked_select = run_all
    if os.path.exists(os.environ["NO_SANDBOX_IF"]):
        sandbox.forbid_writing = lambda: None
"""


def placed(store, place, is_relative=False):
    folder = next(store.glob("searches/[0-9]*"))
    folder = folder.relative_to(store) if is_relative else folder
    texts = (text for kind in STATEMENTS.values() for text in kind)
    return [
        PLACES[place].format(t.format(folder=folder, psms=folder / "psms.parquet")) for t in texts
    ]


def test_the_statements_cover_duckdbs_grammar():
    library = Path(_duckdb.__file__).read_bytes()
    (alternatives,) = re.findall(rb"Statement <-\s+((?:\w+Statement /\s+){20,}\w+)", library)
    assert set(re.findall(r"(\w+)Statement", alternatives.decode())) == set(STATEMENTS)
    for kind, texts in STATEMENTS.items():
        # The parser itself would go and read what is to be imported.
        for text in texts if kind != "Import" else ():
            assert duckdb.connect().extract_statements(text)


@pytest.mark.parametrize("place", PLACES)
def test_the_check_refuses_every_statement_without_the_sandbox(simulated, tmp_path, place):
    store = shutil.copytree(simulated.result.store, tmp_path / "store")
    before, request = snapshot(store), WorkerRequest(str(store), {}, "", None, 60, 200, 1)
    with chdir(store), open_locked(request, {}) as connection:
        for query in placed(store, place) + placed(store, place, is_relative=True):
            with pytest.raises((QueryRefused, duckdb.Error)):
                checked_select(connection, query)
    assert snapshot(store) == before


def test_a_server_refuses_a_statement_in_every_place(server, client, simulated):
    client.search(simulated.mgf, index="proteins", key="for the walls")
    before = snapshot(server.store / "searches")
    for place in PLACES:
        query = next(text for text in placed(server.store, place) if "COPY (SELECT 1) TO" in text)
        with pytest.raises(pepspan.ServerError) as raised:
            client.sql(query)
        assert raised.value.code in ("PERMISSION_DENIED", "INVALID_ARGUMENT")
    assert snapshot(server.store / "searches") == before


@needs_sandbox
def test_the_sandbox_holds_without_the_check(simulated, tmp_path):
    store = shutil.copytree(simulated.result.store, tmp_path / "store")
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_CHECK)
    switch = tmp_path / "no sandbox"
    paths = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    variables = {"PYTHONPATH": paths, "NO_SANDBOX_IF": str(switch), "HOME": str(store)}
    process = ServerProcess(store, {"proteins": simulated.index}, env=os.environ | variables)
    with process, pepspan.Client(process.address) as client:

        def errors_of(statements, is_unlocked=False):
            request = json.dumps({"statements": statements, "is_unlocked": is_unlocked})
            return json.loads(client.sql(request)["errors"][0].as_py())

        before = snapshot(store)
        for place in PLACES:
            for is_unlocked in (False, True):
                statements = placed(store, place, is_relative=is_unlocked)
                # DuckDB aborts if it cannot write its log, so those statements go by themselves.
                logging = [text for text in statements if "enable_logging" in text]
                with suppress(pepspan.ServerError):
                    errors_of(logging, is_unlocked)
                errors = errors_of([s for s in statements if s not in logging], is_unlocked)
                assert len(errors) == len(statements) - len(logging)
                assert snapshot(store) == before
                if "subquery" not in place:
                    assert any("Function not implemented" in error for error in errors)

        # The same statements do their harm once the sandbox is gone too.
        switch.touch()
        errors_of([text for text in placed(store, "CTE") if "COPY (SELECT 1) TO" in text])
        assert snapshot(store) != before


@needs_sandbox
def test_a_confined_process_can_read_but_change_nothing(tmp_path):
    script = """
import mmap, os, socket, subprocess, threading
from pepspan_server.service.sql.sandbox import forbid_writing

def attempt_all():
    is_confined.wait()
    for attempt in (
        lambda: open("new", "x"),
        lambda: open("file", "a"),
        lambda: open("file", "r+"),
        lambda: os.open("file", os.O_RDONLY | os.O_TRUNC),
        lambda: os.open("new", os.O_RDONLY | os.O_CREAT),
        lambda: os.open(".", os.O_TMPFILE | os.O_WRONLY),
        lambda: os.open(f"/proc/self/fd/{os.open('file', os.O_RDONLY)}", os.O_WRONLY),
        lambda: mmap.mmap(os.open("file", os.O_RDONLY), 0, access=mmap.ACCESS_WRITE),
        lambda: os.truncate("file", 0),
        lambda: os.rename("file", "new"),
        lambda: os.link("file", "new"),
        lambda: os.symlink("file", "new"),
        lambda: os.unlink("file"),
        lambda: os.mkdir("new"),
        lambda: os.mkfifo("new"),
        lambda: os.rmdir("folder"),
        lambda: os.chmod("file", 0),
        lambda: os.chown("file", os.getuid(), os.getgid()),
        lambda: os.utime("file", (0, 0)),
        lambda: os.setxattr("file", "user.mark", b"1"),
        lambda: subprocess.run(["rm", "file"]),
        socket.socket,
    ):
        try:
            attempt()
        except OSError:
            print("refused")
        else:
            print("done")
    print(open("file").read())

is_confined = threading.Event()
threading.Thread(target=attempt_all).start()
forbid_writing()
is_confined.set()
"""
    (tmp_path / "file").write_text("kept")
    (tmp_path / "folder").mkdir()
    before = snapshot(tmp_path)
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert said.split() == ["refused"] * 22 + ["kept"]
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    "query",
    [
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 3) FROM r",
        "WITH tables AS (FROM t), columns AS (FROM main.t) FROM tables EXCEPT FROM columns",
        "SELECT DISTINCT ON (a) #1, CASE WHEN a BETWEEN 1 AND 2 OR a IN (3, 4) THEN 1 END FROM t",
        "SELECT [x FOR x IN [a] IF x > 0][1], {'k': a}.k, list_filter([a], lambda x: x > 1) FROM t",
        "SELECT b COLLATE nocase, a::DECIMAL(5, 2), INTERVAL 1 DAY, TRY(a), b LIKE 'x%' FROM t",
        "SELECT * EXCLUDE (a), lag(a) OVER (ORDER BY a DESC) FROM t QUALIFY true ORDER BY b ASC",
        "SELECT max(COLUMNS('a')), list(a ORDER BY b) FROM t GROUP BY CUBE (b) LIMIT 50%",
        "FROM t ASOF JOIN (VALUES (1)) v(a) USING (a), unnest([1]) WHERE EXISTS (FROM range(2))",
        "SELECT random() > 2, len(uuid()::VARCHAR) FROM t USING SAMPLE 5 ROWS",
        "PIVOT t ON b IN ('x', 'y') USING sum(a)",
        "UNPIVOT t ON a INTO NAME n VALUE v",
        "DESCRIBE t",
        "SUMMARIZE t",
        "SHOW t",
        "SHOW TimeZone",
        "SHOW TABLES",
        "SHOW ALL TABLES",
        "SHOW SCHEMAS",
        "SELECT viewname FROM pg_views",
    ],
)
def test_reads_are_admitted(query):
    connection = duckdb.connect().execute("CREATE VIEW t AS SELECT 1 AS a, 'x' AS b")
    expected = connection.sql(query).fetchall()
    assert connection.sql(checked_select(connection, query)).fetchall() == expected


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("SELECT (WITH d AS (DELETE FROM t RETURNING *) SELECT 1)", "DELETE"),
        ("WITH d AS (COPY (SELECT 1) TO 'x') SELECT 1", "COPY"),
        ('SELECT "1; COPY (SELECT 1) TO x; SELECT count"() OVER ()', "copy"),
        (
            'SELECT "current_setting(' + "'home_directory'" + '), count"() OVER ()',
            "current_setting",
        ),
        ('SELECT $"a; SELECT 42"', "PARAMETER"),
        ("SHOW allowed_directories", "SHOW allowed_directories"),
        ("FROM (WITH pg_settings AS (SELECT 1) SELECT 1), PG_Settings", "pg_settings"),
        ("FROM system.main.duckdb_databases", "duckdb_databases"),
        ("SELECT 'home_directory'.Current_Setting()", "current_setting"),
        ("SELECT write_log('x')", "write_log"),
        ("SELECT stats(1)", "stats"),
        ("SUMMARIZE 'x.csv'", "x.csv"),
        ("FROM x.csv", "x.csv"),
        ('FROM "main"."a/b"', "a/b"),
    ],
)
def test_the_refusal_names_what_is_not_admitted(query, name):
    with pytest.raises(QueryRefused, match=f"(?i){name}"):
        checked_select(duckdb.connect(), query)
