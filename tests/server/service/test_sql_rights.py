"""A remote query sees only the searches that its caller may see."""

import pyarrow as pa
import pytest

from pepspan_engine.runtime.settings import resolve
from pepspan_server.service.refusals import Refusal
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.sql.remote_sql import arrow_streams
from pepspan_server.store.finish_times import FINISH_TIMES
from tests.server.store.small_store import FAILED, IDS, OPEN, flip_a_bit, make_store

MINE, RENAMED, DAMAGED = IDS[:3]
EVERYTHING = " UNION ALL ".join(
    f"SELECT v::VARCHAR FROM {view} v"
    for view in ("searches", "psms", "provisional_psms", "pg_views")
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    directory = make_store(tmp_path_factory.mktemp("rights") / "store")
    (directory / "searches" / RENAMED).rename(directory / "searches" / "mine [1]")
    flip_a_bit(directory / "searches" / DAMAGED / "psms.parquet")
    return directory


def answer(store, query, visible):
    parts = arrow_streams(store, {}, query, resolve(ServerSettings, {}), lambda _: None, visible)
    return pa.concat_tables(pa.ipc.open_stream(part).read_all() for part in parts)[0].to_pylist()


@pytest.mark.parametrize("visible", [[], [MINE, RENAMED, FAILED], [OPEN, "../searches"]])
def test_no_other_search_shows_in_a_view_or_its_definition(store, visible):
    shown = str(answer(store, EVERYTHING, visible))
    assert {each for each in IDS if each in shown} == set(visible) & set(IDS)


def test_the_latest_search_is_the_callers_latest(store):
    query = """SELECT DISTINCT search_id FROM psms
        WHERE search_id = (SELECT max(search_id) FROM searches)
        AND search_id IN (SELECT search_id FROM searches ORDER BY finished_at DESC LIMIT 1)"""
    assert answer(store, query, [MINE, RENAMED]) == [RENAMED]
    assert (store / FINISH_TIMES).exists()


def test_ones_own_damaged_search_is_named(store):
    with pytest.raises(Refusal, match=f"searches/{DAMAGED} is damaged"):
        answer(store, "FROM psms", [MINE, DAMAGED])
