"""The files of a store that holds one finished search, for a client that keeps a copy."""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_indexer.support.checksums import StoredFile
from pepspan_server.service.downloads.redacted_search import RedactedSearch
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.store.hit_store import ACCEPTED_PSMS, Store
from pepspan_server.store.inventory import INVENTORY
from pepspan_server.store.schema import FINISHED_VIEWS, SCHEMAS
from pepspan_server.store.tsv import PSMS_TSV, table_text

_FRAME = ("store.json", "views.sql", "searches/empty/*.parquet", "streams/empty/*.parquet")
"""The files that every store has."""
_SEARCH_ID = re.compile(r"[0-9][0-9A-Za-z-]{0,63}")
_ROWS_AT_ONCE = 4000


def store_files(
    store: Store, search_id: str, served: Mapping[str, str] | None = None
) -> Iterator[tuple[str, Path | bytes]]:
    """Yield the files of a store with just this search, each by its POSIX path in that store.

    All checksums are verified before the first. A file that holds a path of the server is written
    anew without it; `served` holds the names of the server's indexes by their keys.
    """
    if not (_SEARCH_ID.fullmatch(search_id) and (folder := store.folder_of(search_id)).is_dir()):
        raise Refusal(Code.NOT_FOUND, f"there is no finished search {search_id[:100]}.")
    paths = {view: path for view in FINISHED_VIEWS if (path := store.file_of(search_id, view))}
    search, inventory = RedactedSearch(store, search_id, served or {}), []
    store.create()
    for pattern in _FRAME:
        for path in sorted(store.directory.glob(pattern)):
            yield path.relative_to(store.directory).as_posix(), path
    for view, path in sorted(paths.items()):
        if search.differs(view):
            content = _parquet(search, view)
            inventory.append(StoredFile(path.name, len(content), zlib.crc32(content)))
            yield f"searches/{search_id}/{path.name}", content
        else:
            inventory.append(StoredFile.of(folder, path.name))
            yield f"searches/{search_id}/{path.name}", path
    if (path := folder / ACCEPTED_PSMS).exists():
        yield f"searches/{search_id}/{path.name}", _tsv(search) if search.differs("psms") else path
    listing = json.dumps([asdict(file) for file in inventory]) + "\n"
    yield f"searches/{search_id}/{INVENTORY}", listing.encode()


def _parquet(search: RedactedSearch, view: str) -> bytes:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, SCHEMAS[view], compression="zstd") as writer:
        for table in search.batches(view, _ROWS_AT_ONCE):
            writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _tsv(search: RedactedSearch) -> bytes:
    psms = search.accepted("psms").drop_columns(["is_decoy"])
    return "".join(table_text(psms, PSMS_TSV)).encode()
