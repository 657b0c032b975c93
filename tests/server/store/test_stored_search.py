"""The reader of a stored search: which search it finds, and which rows it accepts."""

import subprocess
import sys

import pyarrow as pa

from pepspan_server.store.hit_store import Hits, Store
from pepspan_server.store.schema import make_table
from pepspan_server.store.stored_search import StoredSearch
from pepspan_server.task import Task


def commit(folder, search_id, task=Task.SEARCH, settings=(), **views):
    tables = {
        v: pa.Table.from_pylist(rows, make_table(v, None).schema) for v, rows in views.items()
    }
    return Store(folder).commit(Hits(dict(settings), "", 0.01, tables, task), search_id)


def test_the_latest_search_of_the_views_task_is_found(tmp_path):
    for search_id, task in zip("1234", ["search", "search", "denovo", "combine"], strict=True):
        commit(tmp_path, search_id, Task(task))
    assert StoredSearch.find(tmp_path).id == "2"
    assert StoredSearch.find(tmp_path, "3").main_view == "denovo"
    expected = {None: "2", "loci": "2", "profiles": "3", "proteins": "4", "rescored": "4"}
    assert {v: StoredSearch.find_for_view(tmp_path, None, v).id for v in expected} == expected


def test_the_fdr_is_the_given_one_or_the_searchs_or_one_percent(tmp_path):
    commit(tmp_path, "1", settings={"fdr": 0.05})
    commit(tmp_path, "2", Task.DENOVO)
    calls = [("1", 0.0), ("1", None), ("2", None)]
    assert [StoredSearch.find(tmp_path, *call).fdr for call in calls] == [0.0, 0.05, 0.01]


def test_rows_are_accepted_by_their_own_rate_or_with_their_peptide(tmp_path):
    rows = [
        {"sequence": "PASSES", "is_decoy": False, "q_value": 0.01},
        {"sequence": "DECOY", "is_decoy": True, "q_value": 0.0},
        {"sequence": "FAILS", "is_decoy": False, "q_value": 0.02, "expected_fdr": 0.0},
        {"sequence": "EXPECTED", "is_decoy": False, "expected_fdr": 0.0},
        {"sequence": "EVENT", "is_decoy": False},
    ]
    novel = [{"sequence": "EVENT", "event_id": 0}, {"sequence": "FAILS", "event_id": 1}]
    events = [{"event_id": 0, "event_fdr": 0.001}, {"event_id": 1, "event_fdr": 0.2}]
    views = dict.fromkeys(("peptides", "rescored", "loci"), rows)
    commit(tmp_path, "1", events=events, novel_peptides=novel, **views)
    search = StoredSearch.find(tmp_path)
    assert {view: search.accepted(view)["sequence"].to_pylist() for view in views} == {
        "peptides": ["PASSES"],
        "rescored": ["PASSES", "EXPECTED"],
        "loci": ["PASSES", "EVENT"],
    }


def test_the_store_does_not_load_numba():
    code = """
import importlib, pkgutil, sys
from pepspan_server import store
for module in pkgutil.iter_modules(store.__path__, "pepspan_server.store."):
    importlib.import_module(module.name)
assert "pepspan_server.store.stored_search" in sys.modules and "numba" not in sys.modules
"""
    assert subprocess.call([sys.executable, "-c", code]) == 0
