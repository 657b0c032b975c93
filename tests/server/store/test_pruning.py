"""A query reads only the searches that it needs, and gives what it would with all of them."""

from collections import Counter
from contextlib import chdir
from random import Random

import duckdb
import pytest

import pepspan
from pepspan_server.store import finish_times
from pepspan_server.store.contents import StoreContents
from pepspan_server.store.hit_store import Store
from pepspan_server.store.pruning import needs_of
from tests.server.store.small_store import FAILED, FINISHED, IDS, OPEN, add_search

A, B = IDS[:2]
VIEWS = ("psms", "runs", "searches", "proteins", "provisional_psms")
ALL = None


@pytest.fixture(scope="module")
def parser():
    with duckdb.connect(config={"threads": 1}) as connection:
        yield connection


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT 1", {}),
        ("SELECT psms FROM proteins", {"proteins": ALL}),
        ("DESCRIBE psms", {"psms": []}),
        (f"FROM PSMS p WHERE '{A}' = P.Search_Id AND score > 1", {"psms": [A]}),
        (f"FROM psms WHERE search_id IN ('{A}', '{B}')", {"psms": [A, B]}),
        (f"FROM psms JOIN runs USING (search_id) WHERE search_id = '{A}'", [A]),
        (f"FROM psms LEFT JOIN runs USING (search_id) WHERE search_id = '{A}'", [A]),
        (f"FROM psms p, runs r WHERE p.search_id = r.search_id AND r.search_id = '{A}'", [A]),
        (f"WITH a AS (FROM psms) FROM a JOIN runs USING (search_id) WHERE search_id = '{A}'", [A]),
        (f"FROM psms JOIN (FROM runs WHERE search_id = '{A}') USING (search_id)", [A]),
        (
            f"FROM psms p WHERE search_id = '{A}' "
            "AND EXISTS (FROM runs WHERE search_id = p.search_id)",
            [A],
        ),
        (
            "FROM psms WHERE search_id = (SELECT max(search_id) FROM searches)",
            {"psms": [OPEN], "searches": [OPEN]},
        ),
        (
            "FROM psms WHERE search_id = (SELECT max(search_id) FROM psms)",
            {"psms": FINISHED[-2:-1]},
        ),
        (
            "SELECT max(search_id) FROM searches WHERE status = 'finished'",
            {"searches": FINISHED[-1:]},
        ),
        ("FROM searches ORDER BY finished_at DESC LIMIT 1", {"searches": [FAILED, IDS[7], OPEN]}),
        (f"FROM psms WHERE search_id = '{A}' OR score > 1", {"psms": ALL}),
        (f"FROM psms WHERE NOT search_id = '{A}'", {"psms": ALL}),
        (f"FROM psms WHERE search_id = '{A.upper()}' COLLATE nocase", {"psms": ALL}),
        (f"FROM psms p(run, search_id) WHERE search_id = '{A}'", {"psms": ALL}),
        (f"FROM (FROM psms LIMIT 3) WHERE search_id = '{A}'", {"psms": ALL}),
        (f"FROM (SELECT *, rank() OVER () FROM psms) WHERE search_id = '{A}'", {"psms": ALL}),
        ("SUMMARIZE psms", {"psms": ALL}),
        (f"FROM psms FULL JOIN runs USING (search_id) WHERE search_id = '{A}'", ALL),
        (f"WITH runs AS (FROM psms) FROM runs WHERE search_id = '{A}'", ALL),
        (
            "SELECT 1 AS finished_at FROM searches ORDER BY finished_at DESC LIMIT 1",
            {"searches": ALL},
        ),
    ],
)
def test_what_a_query_needs(parser, small_store, query, expected):
    if not isinstance(expected, dict):
        expected = {"psms": expected, "runs": expected}
    needs = needs_of(parser, query, StoreContents(Store(small_store), may_write=False))
    assert {view: ids and sorted(ids) for view, ids in needs.ids.items()} == {
        view: ids or (ids if ids is ALL else frozenset()) for view, ids in expected.items()
    }


class RandomQueries:
    """Queries that come close to what can be narrowed. Each gives `search_id` and one answer."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.pick = lambda *choices: self.random.choice(choices)

    def query(self):
        self.names, heading = list(VIEWS), []
        for name in self.pick((), (), ("c",), ("c", "d"), ("runs",)):
            heading.append(f"{name} AS ({self.select(1)})")
            self.names += [name] * 3
        narrowed = f"FROM ({self.select(1)}) WHERE search_id = {self.id()}"
        return "WITH " * bool(heading) + ", ".join(heading) + self.pick(self.select(2), narrowed)

    def id(self):
        return f"'{self.pick(A, A, B, B, FAILED, OPEN, FINISHED[-1])}'"

    def latest(self):
        view, count = self.pick(*self.names), self.pick("1", "2", "2 OFFSET 1", "0", "20%")
        where, way = self.pick("", "", "WHERE status = 'finished'"), self.pick("DESC", "DESC", "")
        return self.pick(
            f"SELECT {self.pick('max', 'max', 'min')}(search_id) AS search_id FROM {view}",
            f"SELECT max(search_id) AS search_id FROM searches {where}",
            f"SELECT search_id FROM {view} ORDER BY search_id {way} LIMIT {count}",
            f"SELECT DISTINCT search_id FROM {view} ORDER BY search_id DESC LIMIT {count}",
            f"SELECT search_id FROM searches {where} ORDER BY finished_at {way} "
            f"{self.pick('', 'NULLS FIRST')}, search_id LIMIT {count}",
        )

    def table(self, depth):
        if depth and self.random.random() < 0.35:
            return f"({self.select(depth - 1)})"
        return self.pick(*self.names, f"({self.latest()})")

    def condition(self, columns, depth):
        one, other = self.pick(*columns), self.pick(*columns)
        if not depth or self.random.random() < 0.6:
            return self.pick(
                *[f"{one} = {self.id()}", f"{one} IN ({self.id()}, {self.id()})"] * 3,
                *[f"{one} = {other}"] * 2,
                f"{one} IN ({self.id()}, {other})",
                f"{one} {self.pick('<>', '>', 'IS NOT DISTINCT FROM')} {self.id()}",
                f"{one} IS NULL",
                f"{one} = (SELECT max(search_id) FROM {self.pick(*self.names)})",
                f"{one} {self.pick('IN', 'IN', 'NOT IN', '= ALL', '> ANY')} ({self.latest()})",
            )
        first, second = (self.condition(columns, depth - 1) for _ in "12")
        alias = self.pick("x", "x", "t0")
        inner = self.condition([f"{alias}.search_id", *columns], depth - 1)
        return self.pick(
            *[f"({first} AND {second})"] * 2,
            f"({first} OR {second})",
            f"NOT ({first})",
            f"{self.pick('', 'NOT')} EXISTS (FROM {self.pick(*self.names)} {alias} WHERE {inner})",
        )

    def select(self, depth):
        source, columns, is_merged = f"{self.table(depth)} t0", ["t0.search_id"], True
        for number in range(1, self.pick(1, 1, 2, 2, 3)):
            kind = self.pick("", "", "", "LEFT", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI")
            own = f"t{number}.search_id"
            on = f"ON {own} = {self.pick(*columns)} {self.pick('AND', 'AND', 'OR')} "
            on += self.pick("true", f"{self.pick(own, *columns)} = {self.id()}")
            on = self.pick(on, "USING (search_id)") if is_merged else on
            is_merged &= on.startswith("USING")
            source += f" {kind} JOIN {self.table(depth)} t{number} {on}"
            columns += [own] * (kind not in ("SEMI", "ANTI"))
        columns += ["search_id"] * 2 * is_merged
        source += self.pick("", *[f" WHERE {self.condition(columns, 2)}"] * 2)
        one = self.pick(*columns)
        plain = f"SELECT {one} AS search_id FROM {source}"
        return self.pick(
            *[plain] * 3,
            f"SELECT t0.* FROM {source}",
            f"SELECT * FROM {source}",
            f"SELECT {self.id()} AS search_id, {one} AS own FROM {source}",
            f"SELECT {one} AS search_id, count(*) AS n FROM {source} GROUP BY ALL",
            f"SELECT {one} AS search_id, count(*) AS n FROM {source} GROUP BY ROLLUP ({one})",
            f"SELECT max({one}) AS search_id, count(*) AS n FROM {source}",
            f"SELECT {one} AS search_id, count(*) OVER () AS n FROM {source}",
            f"{plain} QUALIFY rank() OVER (ORDER BY {one}) = 1",
            f"{plain} ORDER BY 1 LIMIT 2",
            f"({plain}) {self.pick('UNION ALL', 'EXCEPT')} ({self.latest()})",
        )


def compare_random_queries(directory, seeds):
    """Compare each query on all rows and on the needed rows. Return how many were narrowed."""
    narrowed = 0
    with chdir(directory), duckdb.connect(config={"threads": 1}) as connection:
        connection.execute((directory / "views.sql").read_text())
        for view in VIEWS:
            kept = "search_id, status, finished_at" if view == "searches" else "search_id"
            connection.execute(
                f"CREATE TABLE all_{view} AS SELECT {kept} FROM {view}; "
                f"CREATE OR REPLACE VIEW {view} AS FROM all_{view} "
                f"WHERE coalesce(list_contains(getvariable('{view}')::VARCHAR[], search_id), true)"
            )
        contents = StoreContents(Store(directory), may_write=False)
        for seed in seeds:
            query = RandomQueries(seed).query()
            needs = needs_of(connection, query, contents).ids
            if not (needed := {view: ids for view, ids in needs.items() if ids is not ALL}):
                continue
            try:
                expected = Counter(connection.execute(query).fetchall())
            except (duckdb.BinderException, duckdb.NotImplementedException):
                continue
            for view, ids in needed.items():
                connection.execute(f"SET VARIABLE {view} = {sorted(ids)}")
            assert Counter(connection.execute(query).fetchall()) == expected, (seed, query)
            connection.execute("".join(f"RESET VARIABLE {view};" for view in needed))
            narrowed += 1
    return narrowed


def test_narrowed_views_give_the_same_rows(small_store):
    assert compare_random_queries(small_store, range(500)) > 120


@pytest.mark.parametrize(
    "query",
    [
        "FROM query('FROM ps' || 'ms') SELECT count(*)",
        "SELECT count(*) FROM query_table(psms)",
        f"CREATE TABLE t AS FROM psms WHERE search_id = '{A}'; SELECT count(*) FROM psms",
        "WITH RECURSIVE r(n) AS (SELECT count(*) FROM psms UNION FROM r) FROM r",
    ],
)
def test_what_is_not_understood_sees_all_searches(small_store, query):
    assert pepspan.sql(small_store, query)[0].to_pylist() == [23]


def test_the_cache_of_finish_times_may_be_stale_damaged_or_unwritable(store, monkeypatch):
    def latest():
        read.clear()
        query = "FROM searches ORDER BY finished_at DESC LIMIT 1"
        return pepspan.sql(store, query)["search_id"][0].as_py(), len(read)

    read, real = [], Store.read
    monkeypatch.setattr(Store, "read", lambda *given: read.append(given) or real(*given))
    assert [latest(), latest()] == [(IDS[7], len(FINISHED)), (IDS[7], 0)]
    add_search(store, early := "20200101-000000-000000000")
    assert latest() == (early, 1)
    (store / "searches" / early).rename(store / early)
    (cache := store / finish_times.FINISH_TIMES).write_bytes(
        cache.read_bytes().replace(b"17", b"71")
    )
    assert latest() == (IDS[7], len(FINISHED))
    (store / "searches" / IDS[7]).rename(store / IDS[7])
    assert latest()[0] != IDS[7]
    (store / IDS[7]).rename(store / "searches" / IDS[7])
    cache.unlink()
    cache.mkdir()
    assert latest() == (IDS[7], len(FINISHED))
