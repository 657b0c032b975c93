"""A store of a few tiny searches, in every state, with ids that the tests know."""

from datetime import datetime, timedelta

import pyarrow as pa

from pepspan_server.store.hit_store import Store, search_row
from pepspan_server.store.inventory import FIRST_VIEWS, write_inventory
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.view_files import parquet_bytes
from pepspan_server.task import Task

IDS = [f"202601{day:02}-120000-00{day:02}abcde" for day in range(1, 15)]
FAILED, OPEN = IDS[3], IDS[-1]
FINISHED = [each for each in IDS if each not in (FAILED, OPEN)]
"""They finished out of order, some at the same time. The last has no PSMs."""


def write(path, view, search_id, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [row | {"search_id": search_id} for row in rows]
    path.write_bytes(parquet_bytes(pa.Table.from_pylist(rows, SCHEMAS[view])))


def status(name, hour=None):
    (row,) = search_row(name, Task.SEARCH, {}).to_pylist()
    return [row | {"finished_at": hour and datetime(2026, 2, 1) + timedelta(hours=hour)}]


def add_search(directory, search_id, hour=99, psms=2):
    folder = directory / "searches" / search_id
    rows = {
        "searches": status("finished", hour),
        "runs": [{"run": "a", "source": "a.mgf", "spectra": psms}],
        "psms": [{"run": "ab"[n % 2], "spectrum_index": n, "score": hour + n} for n in range(psms)],
    }
    if hour % 2:
        rows["proteins"] = [{"protein": "P", "score": hour}]
    for view in {*FIRST_VIEWS, *rows}:
        write(folder / f"{view}.parquet", view, search_id, rows.get(view, []))
    write_inventory(folder)


def make_store(directory):
    """Make the store, in which every search was streamed."""
    Store(directory).create()
    for number, search_id in enumerate(IDS):
        stream = directory / "streams" / search_id
        write(stream / "status-0.parquet", "searches", search_id, status("unfinished"))
        (journal := directory / "journal" / search_id).mkdir(parents=True)
        (journal / "open.pb").write_bytes(b"")
        if search_id == FAILED:
            write(stream / "status-1.parquet", "searches", search_id, status("failed", 8))
        elif search_id == OPEN:
            write(stream / "provisional-a.parquet", "provisional_psms", search_id, [{"run": "a"}])
        else:
            psms = 0 if search_id == FINISHED[-1] else 1 + number % 3
            add_search(directory, search_id, 1 + number * 5 % 9, psms)
    return directory


def flip_a_bit(path):
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + bytes([whole[40] ^ 1]) + whole[41:])
