"""`pepspan verify`: reading all of a store to find damage, and moving that out of the views."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import writing
from pepspan_server.store.contents import check_id
from pepspan_server.store.folders import EMPTY, Listing, list_folders
from pepspan_server.store.hit_store import Store
from pepspan_server.store.inventory import FIRST_VIEWS, DamagedSearch, checked_file, listed_views

DAMAGED, COPY, RENAMED = "damaged", "copy", "renamed"

_SET_ASIDE = "set-aside"


class Finding(NamedTuple):
    """A folder or file of a store that is not as pepspan left it."""

    search_id: str | None
    path: str
    """Its place within the store."""
    state: str
    fault: str | None = None
    moved_to: str | None = None


def verify_store(store: Store, set_aside: bool, progress: Progress) -> pa.Table:
    """Return a row for each finding. With `set_aside`, move what is damaged out of the views."""
    store.check_readable()
    trash = Path(_SET_ASIDE, f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}")
    sound, moved = set[Path](), list[Finding]()
    findings = list(_findings(store, sound, progress))
    # Once a damaged folder is gone, a copy of it stands for the search, and is verified in turn.
    while set_aside and (damaged := [each for each in findings if each.state == DAMAGED]):
        moved += (_move(store, each, trash) for each in damaged)
        findings = list(_findings(store, sound, progress))
    if set_aside:
        store.create()
    schema = pa.schema(dict.fromkeys(Finding._fields, pa.string()))
    return pa.Table.from_pylist([each._asdict() for each in moved + findings], schema)


def _findings(store: Store, sound: set[Path], progress: Progress) -> Iterator[Finding]:
    """Yield all findings. Searches in `sound` are passed over, and those found so are added."""
    root = store.directory
    searches, streams = store.listing(), list_folders(root / "streams")
    progress.stage("Verifying searches", len(searches.ids))
    for search_id in sorted(searches.ids):
        place = f"searches/{searches.name_of(search_id)}"
        if (folder := root / place) not in sound:
            if not (fault := _search_fault(folder, search_id)):
                sound.add(folder)
            elif os.path.lexists(folder):
                yield Finding(search_id, place, DAMAGED, fault)
        progress.advance(1)
    for search_id in sorted(streams.ids):
        place = f"streams/{streams.name_of(search_id)}"
        is_finished = search_id in searches.ids
        if not is_finished and has_lost_results(store, search_id):
            yield Finding(search_id, place, DAMAGED, f"searches/{search_id} is missing")
            continue
        for finding in _unreadable(root, place, search_id):
            # Without its status an unfinished search is lost. The other files are by-products.
            is_lost = not is_finished and finding.path.startswith(f"{place}/status-")
            yield finding._replace(path=place) if is_lost else finding
            if is_lost:
                break
    for kind, listing in (("searches", searches), ("streams", streams)):
        yield from _unreadable(root, f"{kind}/{EMPTY}", None)
        yield from _strangers(kind, listing)


def has_lost_results(store: Store, search_id: str) -> bool:
    """Return whether a server has finished this search, though the store has no folder of it.

    A server writes `closed.pb` before it stores a search, and drops the spectra only afterwards.
    """
    journal = store.directory / "journal" / search_id
    has_spectra = any(journal.glob("batch-*")) or any(journal.glob("file-*"))
    is_closed = (journal / "closed.pb").exists() and not has_spectra
    return is_closed and not store.folder_of(search_id).exists()


def _search_fault(folder: Path, search_id: str) -> str | None:
    """Return what is wrong with a finished search, or None."""
    try:
        listed = listed_views(folder)
        present = {path.stem for path in folder.glob("[!.]*.parquet")}
        for view in sorted({*FIRST_VIEWS, *listed, *present}):
            path = checked_file(folder, view)
            # What has its checksum is as it was written.
            if path and not _is_readable(path, in_full=view not in listed):
                return f"{path.name} cannot be read"
        check_id(folder, search_id)
    except DamagedSearch as error:
        return error.fault
    return None


def _unreadable(root: Path, place: str, search_id: str | None) -> Iterator[Finding]:
    for path in sorted((root / place).glob("[!.]*.parquet")):
        # A running server deletes provisional PSMs.
        if not _is_readable(path, in_full=True) and path.exists():
            yield Finding(search_id, f"{place}/{path.name}", DAMAGED, f"{path.name} cannot be read")


def _is_readable(path: Path, in_full: bool) -> bool:
    try:
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(4000, use_threads=False) if in_full else ():
                batch.validate(full=True)
    except (OSError, ValueError, pa.ArrowException):
        return False
    return True


def _strangers(kind: str, listing: Listing) -> Iterator[Finding]:
    for name, search_id in sorted(listing.copies.items()):
        yield Finding(search_id, f"{kind}/{name}", COPY)
    for search_id, name in sorted(listing.renamed.items()):
        yield Finding(search_id, f"{kind}/{name}", RENAMED)


def _move(store: Store, finding: Finding, trash: Path) -> Finding:
    """Move a damaged file, or all folders of a damaged search, to the same places in `trash`."""
    places, root = [finding.path], store.directory
    if len(Path(finding.path).parts) == 2:
        # With its stream gone first, a finished search never looks unfinished, even after a crash.
        streams = list_folders(root / "streams")
        copies = [name for name, own in streams.copies.items() if own == finding.search_id]
        names = [*copies, streams.name_of(str(finding.search_id))]
        places = [*(f"streams/{name}" for name in names), *places, f"journal/{finding.search_id}"]
    with writing(f"the store {root}"):
        for place in places:
            if os.path.lexists(root / place):
                (root / trash / place).parent.mkdir(parents=True, exist_ok=True)
                (root / place).rename(root / trash / place)
    return finding._replace(moved_to=(trash / finding.path).as_posix())
