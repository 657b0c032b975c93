"""The rows of a stored search that an export writes: the accepted ones, or with --all every one."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.progress import Progress
from pepspan_server.exports.runs import ExportedRun, positions_of, runs_of
from pepspan_server.exports.settings import ExportSettings
from pepspan_server.store.stored_search import Row, StoredSearch

_ROWS_AT_ONCE = 20_000


class Selection:
    """What every format's writer is given: the search, the settings, and the selected rows."""

    def __init__(self, search: StoredSearch, settings: ExportSettings, progress: Progress) -> None:
        self.search, self.settings, self.progress = search, settings, progress

    def rows(self, view: str) -> list[Row]:
        """Return the selected rows of a view."""
        return self._selected(view, self.search.read(view)).to_pylist()

    def loci(self, view: str = "loci") -> list[Row]:
        """Return the selected rows of `loci` or `novel_peptides`, as `full_loci` gives them."""
        return self.search.full_loci(self._selected(view, self.search.read(view)))

    def batches(self, view: str) -> Iterator[pa.Table]:
        """Yield the selected rows in batches, as peaks and dictionaries may not fit in memory."""
        return (self._selected(view, each) for each in self.search.batches(view, _ROWS_AT_ONCE))

    @cached_property
    def runs(self) -> dict[str, ExportedRun]:
        """The search's runs, by name."""
        spectra = self.search.read(
            "spectra" if self.search.has("spectra") else "psms", "run", "scan"
        )
        positions = positions_of(self.search)
        return runs_of(self.search.read("runs"), spectra, self.settings.collection, positions)

    @cached_property
    def psms(self) -> list[Row]:
        """The selected PSMs, in the order of the runs and their spectra."""
        order = {name: place for place, name in enumerate(self.runs)}
        return sorted(
            self.rows("psms"), key=lambda p: (order[p["run"]], p["spectrum_index"], p["rank"])
        )

    @cached_property
    def peptides(self) -> dict[str, Row]:
        """The selected target peptides by sequence, the best first."""
        table, found = self.search.read("peptides"), dict[str, Row]()
        if not self.settings.everything:
            table = table.filter(pc.is_in(table["sequence"], self.search.accepted_sequences))
        for row in table.filter(pc.invert(table["is_decoy"])).to_pylist():
            found.setdefault(row["sequence"], row)
        return found

    def by_sequence(self, view: str) -> dict[str, list[Row]]:
        """Return all rows of `loci` or `peptide_proteins`, selected or not, by peptide sequence."""
        found, table = defaultdict(list), self.search.read(view)
        for row in self.search.full_loci(table) if view == "loci" else table.to_pylist():
            found[row["sequence"]].append(row)
        return dict(found)

    def _selected(self, view: str, table: pa.Table) -> pa.Table:
        return table if self.settings.everything else self.search.accepted(view, table)
