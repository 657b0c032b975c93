"""Finalists of part of a run, found before all of it has arrived."""

from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.runs import Preview
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.spaces import GeneratedSpace
from pepspan_server.workers import Workers


def preview(
    searcher: Searcher, spectra: Spectra, workers: Workers, *, of_all_classes: bool
) -> list[Preview]:
    """Return the finalists of a few spectra now. Generated classes cost a pass over all sequences,
    so a stream leaves them to its end."""
    found, spaces = [], searcher.first_spaces if of_all_classes else searcher.stored_spaces
    for group in searcher.scorers.groups(spectra, workers.pool.map)[0]:
        matches = searcher.sweep("", spectra, group.queries, group.matcher, spaces, workers)
        if of_all_classes:
            matches = searcher.compete(spectra, matches, group.matcher, workers)
        found.append(Preview(group.acquisition, matches))
    return found


class HeadStart:
    """What can be done while a run is still being read: sampling the classes, and previews."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers = searcher, workers._replace(progress=SILENT)
        self.previews: list[Preview] = []
        for space in searcher.first_spaces:
            if isinstance(space, GeneratedSpace):
                _ = space.sample
        window = searcher.settings.precursor_tol
        # Wide windows share their candidates, and each preview passes over the whole index.
        self._pays = (
            window is not None
            and window.pins_precursors
            and not (searcher.settings.calibrate or workers.cluster)
            and searcher.first_spaces == searcher.stored_spaces
            and searcher.index.fits_its_cache
        )

    def add(self, spectra: Spectra, first: int) -> None:
        if self._pays:
            found = preview(self._searcher, spectra, self._workers, of_all_classes=False)
            self.previews += [each.shifted(first) for each in found]
