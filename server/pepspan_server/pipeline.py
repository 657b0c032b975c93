"""The one search pipeline: spectra in, run by run, and hits out."""

from collections.abc import Sequence

import numpy as np

from pepspan_engine.matching import Matches
from pepspan_engine.spectra import Spectra
from pepspan_server.hits import tabulate
from pepspan_server.runs import Run, Searched
from pepspan_server.scorers import Group, require_usable
from pepspan_server.searcher import Searcher, Workers
from pepspan_server.store import Hits
from pepspan_server.validation import validate


class Search:
    """Matches runs as they are added, keeping their finalists only, and judges them together."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers, self._progress = searcher, workers, workers.progress
        self._runs: list[Run] = []

    def add_run(
        self, name: str, source: str, spectra: Spectra, previews: Sequence[Searched] = ()
    ) -> None:
        """`previews` of parts of the run save work, and change nothing in the result."""
        searcher = self._searcher
        run, groups = searcher.scorers.admit(name, source, spectra, self._runs, self._progress)
        for group in groups:
            matches = self._sweep(name, spectra, group, previews)
            run.matches.append(searcher.settle(spectra, matches, group.matcher, self._workers))
        self._runs.append(run)

    def finish(self) -> Hits:
        searcher = self._searcher
        require_usable(self._runs)
        self._progress.stage("Rescoring")
        verdicts = validate(self._runs, searcher.fdr_classes, searcher.settings, self._progress)
        self._progress.stage("Finding proteins and loci")
        return tabulate(self._runs, verdicts, searcher, self._workers.pool)

    def _sweep(
        self, run: str, spectra: Spectra, group: Group, previews: Sequence[Searched]
    ) -> Matches:
        acquisition, queries, matcher = group.acquisition, group.queries, group.matcher
        searcher, is_due = self._searcher, np.zeros(len(spectra), dtype=bool)
        is_due[acquisition.rows], parts = True, []
        steps = np.zeros(len(spectra), np.int64)
        steps[acquisition.rows] = acquisition.partner_steps
        # A preview saw only a few spectra. It may have taken them for another instrument's, and
        # the end of its batch may have parted a pair.
        for seen, matches in previews if searcher.spaces == searcher.stored_spaces else ():
            if seen.kind == acquisition.kind:
                rows = seen.rows[is_due[seen.rows] & (steps[seen.rows] == seen.partner_steps)]
                is_due[rows] = False
                if len(rows) < len(seen.rows):
                    matches = matches.take(np.flatnonzero(np.isin(matches.queries.spectrum, rows)))
                parts.append(matches)
        if len(due := np.flatnonzero(is_due[queries.spectrum])):
            parts.append(
                searcher.sweep(
                    run, spectra, queries.take(due), matcher, searcher.spaces, self._workers
                )
            )
        matches = Matches.concatenate(parts)
        # One order, however the work was split, so that even the rounding of sums is the same.
        return matches.take(np.lexsort((*matches.queries[::-1], matches.scores["search_class"])))


def preview(
    searcher: Searcher, spectra: Spectra, workers: Workers, *, of_all_classes: bool
) -> list[Searched]:
    """Return the finalists of a few spectra now. Generated classes cost a pass over all sequences,
    so a stream leaves them to its end."""
    found, spaces = [], searcher.spaces if of_all_classes else searcher.stored_spaces
    for group in searcher.scorers.groups(spectra)[0]:
        matches = searcher.sweep("", spectra, group.queries, group.matcher, spaces, workers)
        if of_all_classes:
            matches = searcher.settle(spectra, matches, group.matcher, workers)
        found.append(Searched(group.acquisition, matches))
    return found
