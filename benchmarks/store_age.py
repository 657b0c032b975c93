"""What a query costs in a store of 2,000 searches, against one of 20.

    python -m benchmarks.store_age [--folder DIR] [--repeats N] [--only WORD]

Every search is the same small one under a new id, and has the files that a streamed search leaves.
The two stores take turns, and the figures are medians of wall time after one run that is not
counted.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.parquet as pq

import pepspan
from benchmarks.server_process import ServerProcess
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.store.hit_store import UNFINISHED, Store, search_row
from pepspan_server.store.inventory import write_inventory
from pepspan_server.store.view_files import parquet_bytes, with_id
from pepspan_server.task import Task

SIZES = (20, 2000)
FIXTURE = Path(__file__).parents[1] / "tests/fixtures/format-1/annotated"
_FIRST_DAY = datetime(2024, 1, 1)


def search_id_of(number: int) -> str:
    """Return the id of a store's search with that number. One begins every hour."""
    return f"{_FIRST_DAY + timedelta(hours=number):%Y%m%d-%H%M%S}-{number:09x}"


QUERIES = {
    "`SELECT 1`": "SELECT 1",
    "One search": f"SELECT count(*), max(score) FROM psms WHERE search_id = '{search_id_of(7)}'",
    "One search, three views": "SELECT finished_at, run, count(*) FROM searches "
    "JOIN runs USING (search_id) JOIN psms USING (search_id, run) "
    f"WHERE search_id = '{search_id_of(7)}' GROUP BY ALL",
    "The latest search": "SELECT count(*) FROM psms "
    "WHERE search_id = (SELECT max(search_id) FROM searches)",
    "The latest 50": "FROM searches ORDER BY finished_at DESC LIMIT 50",
}


def fill(directory: Path, size: int) -> None:
    """Make a store of that many searches, unless it is there already."""
    (store := Store(directory)).create()
    (source,) = Store(FIXTURE / "store").search_folders()
    tables = {
        path.name: pq.read_table(path).drop_columns("search_id")
        for path in source.glob("*.parquet")
    }
    for number in range(size):
        if (folder := store.folder_of(search_id := search_id_of(number))).exists():
            continue
        folder.mkdir()
        row = tables["searches.parquet"]
        ended = pa.array([_FIRST_DAY + timedelta(hours=number + 1)], pa.timestamp("ms"))
        row = row.set_column(row.column_names.index("finished_at"), "finished_at", ended)
        for name, table in (tables | {"searches.parquet": row}).items():
            (folder / name).write_bytes(parquet_bytes(with_id(table, search_id)))
        write_inventory(folder)
        status = with_id(search_row(UNFINISHED, Task.SEARCH, {}), search_id)
        for name, content in {
            f"streams/{search_id}/status-0.parquet": parquet_bytes(status),
            f"journal/{search_id}/open.pb": pb.Open(key=search_id).SerializeToString(),
            f"journal/{search_id}/closed.pb": pb.Opened(is_finished=True).SerializeToString(),
        }.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)


def command(*words: object) -> None:
    subprocess.run(
        [sys.executable, "-m", "pepspan", *map(str, words)], check=True, capture_output=True
    )


def connect_and_run(store: Path, query: str) -> None:
    with pepspan.connect(store) as connection:
        connection.sql(query).fetchall()


def calls(store: Path, address: str, client: pepspan.Client) -> dict[str, Callable[[], object]]:
    """Return all that is timed on one store, by the first two cells of its row."""
    ways = {
        "`pepspan.sql`": partial(pepspan.sql, store),
        "`pepspan sql`": partial(command, "sql", store),
        "`Client.sql`": client.sql,
        "`pepspan.connect`, then the query": partial(connect_and_run, store),
    }
    return {
        **{
            f"{name} | {way}": partial(run, query)
            for way, run in ways.items()
            for name, query in QUERIES.items()
        },
        "The latest 50 | `Client.searches`": partial(client.searches, latest=50),
        "The latest 50 | `pepspan searches`": partial(
            command, "searches", "--server", address, "--latest", 50
        ),
    }


def median_ms(rivals: list[Callable[[], object]], repeats: int) -> list[float]:
    """Return the median time of each call. They take turns."""

    def seconds(call: Callable[[], object]) -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    _, *rounds = ([seconds(call) for call in rivals] for _ in range(repeats + 1))
    return [1000 * median(own) for own in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keeps the two stores for another run")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--only", default="", help="only the rows that have this text")
    given = parser.parse_args()
    with ExitStack() as stack:
        folder = given.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        timed = []
        for size in SIZES:
            fill(store := folder / f"store-{size}", size)
            server = stack.enter_context(ServerProcess(store, {"index": FIXTURE / "index"}))
            client = stack.enter_context(pepspan.Client(server.address))
            timed.append(calls(store, server.address, client))
        print(f"| Query | Through | {SIZES[0]} searches | {SIZES[1]:,} searches | Ratio |")
        print("|---|---|---|---|---|")
        for row in (row for row in timed[0] if given.only in row):
            young, old = median_ms([each[row] for each in timed], given.repeats)
            print(f"| {row} | {young:,.0f} ms | {old:,.0f} ms | {old / young:.2f} |", flush=True)


if __name__ == "__main__":
    main()
