"""The searches that a store holds at one moment, and the verified files of their views."""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import islice, takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_server.store.finish_times import finish_times
from pepspan_server.store.folders import Listing, list_folders, stored_id
from pepspan_server.store.hit_store import Store
from pepspan_server.store.inventory import SearchGone, checked_file, damaged, has_inventory

_PROVISIONAL = "provisional_psms"


class StoreContents:
    """A store's searches, listed once when they are first needed.

    If `visible` is given, the store seems to hold only the searches with those ids.
    """

    def __init__(
        self, store: Store, visible: Collection[str] | None = None, may_write: bool = True
    ) -> None:
        self.store, self._visible, self._may_write = store, visible, may_write

    @cached_property
    def _searches(self) -> Listing:
        return self.store.listing()

    @cached_property
    def _streams(self) -> Listing:
        return list_folders(self.store.directory / "streams", self._searches.ids)

    @cached_property
    def finished(self) -> set[str]:
        """The ids of the finished searches."""
        return self._shown(self._searches.ids)

    @cached_property
    def unfinished(self) -> set[str]:
        """The ids of a server's other searches: open, cancelled or failed."""
        return self._shown(self._streams.ids)

    @property
    def renamed(self) -> set[str]:
        """The ids of the searches whose folders have other names."""
        return {*self._searches.renamed, *self._streams.renamed}

    def _shown(self, ids: set[str]) -> set[str]:
        return ids if self._visible is None else ids.intersection(self._visible)

    def ids_in(self, view: str) -> set[str]:
        """Return the ids of the searches that may have rows in a view."""
        if view == "searches":
            return self.finished | self.unfinished
        return self.unfinished if view == _PROVISIONAL else self.finished

    def files(self, view: str, wanted: Iterable[str] | None) -> list[Path]:
        """Return a view's files of the `wanted` searches, or of all, after verifying them."""
        ids = self.ids_in(view) if wanted is None else self.ids_in(view).intersection(wanted)
        return [path for search_id in sorted(ids) for path in self.files_of(search_id, view)]

    def files_of(self, search_id: str, view: str) -> list[Path]:
        """Return the files with one search's rows of a view, after verifying them."""
        return verified_files(self.store.directory / self.place_of(search_id), search_id, view)

    def place_of(self, search_id: str) -> str:
        """Return the path of a search's folder within the store."""
        if search_id in self.finished:
            return f"searches/{self._searches.name_of(search_id)}"
        return f"streams/{self._streams.name_of(search_id)}"

    def last_by_id(self, view: str, count: int, only_finished: bool) -> set[str]:
        """Return the `count` highest ids of the searches that have rows in a view."""
        ids = sorted(self.finished if only_finished else self.ids_in(view), reverse=True)
        filled = (each for each in ids if any(map(count_rows, self.files_of(each, view))))
        return set(islice(filled, min(count, len(ids))))

    def last_by_time(self, count: int, only_finished: bool, with_ties: bool) -> set[str]:
        """Return the searches that may be among the `count` that ended last.

        These include all whose time is not known, and if asked all that tie with the last one.
        """
        times = finish_times(self.store, self.finished, self._may_write and self._visible is None)
        order = sorted(times, key=times.__getitem__, reverse=True)
        chosen = self.finished.difference(times).union(order[:count])
        if with_ties and 0 < count < len(order):
            chosen.update(
                takewhile(lambda each: times[each] == times[order[count - 1]], order[count:])
            )
        return chosen if only_finished else chosen | self.unfinished


def verified_files(folder: Path, search_id: str, view: str) -> list[Path]:
    """Return a view's files in a folder of `searches` or `streams`, or raise if one is damaged."""
    if folder.parent.name == "streams":
        paths = stream_files(folder, view)
        for path in paths:
            count_rows(path)
        return paths
    if (file := checked_file(folder, view)) is None:
        return []
    if not has_inventory(folder):
        count_rows(file)
    check_id(folder, search_id)
    return [file]


def stream_files(folder: Path, view: str) -> list[Path]:
    """Return an unfinished search's last status file, or its provisional PSMs, unverified."""
    if not (statuses := sorted(folder.glob("status-*.parquet"))):
        return []
    return sorted(folder.glob("provisional-*.parquet")) if view == _PROVISIONAL else statuses[-1:]


def count_rows(path: Path) -> int:
    """Return the number of rows that a Parquet file's footer states, or raise if it has none."""
    try:
        return int(pq.read_metadata(path).num_rows)
    except FileNotFoundError:
        raise SearchGone(f"{path} was deleted while it was being read; try again.") from None
    except (OSError, pa.ArrowException):
        raise damaged(path.parent, f"{path.name} cannot be read") from None


def check_id(folder: Path, search_id: str) -> None:
    """Raise if the folder holds another search than `search_id`: it was given another's name.

    Parquet's footer spells out the id, which is much faster to find than to read. If the file
    cannot be read, that is for the queries that need it to say.
    """
    try:
        if search_id.encode() in (path := folder / "searches.parquet").read_bytes():
            return
        held = stored_id(path)
    except (OSError, KeyError, pa.ArrowException):
        return
    if held not in (None, search_id):
        raise damaged(folder, f"it holds the search {held}, whose id is not its name")
