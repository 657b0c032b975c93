"""Previews: the top candidates of part of a run, found before all of it has arrived."""

from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.long_runs import MOST_SPECTRA
from pepspan_server.runs import Preview
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.spaces import SampledSpace, slow_spaces
from pepspan_server.workers import Workers


def preview(searcher: Searcher, spectra: Spectra, workers: Workers) -> list[Preview]:
    """Return the top candidates of a few spectra now, before their classes compete."""
    matched = match_now(searcher, spectra, workers, of_all_classes=False)
    return [Preview(search.group.acquisition, matches) for search, matches in matched]


def match_now(
    searcher: Searcher, spectra: Spectra, workers: Workers, *, of_all_classes: bool
) -> list[tuple[GroupSearch, Matches]]:
    """Return the search of each group of the spectra, with its top candidates.

    Some classes cost a pass over all sequences, so a stream leaves them to its end.
    """
    matched = []
    for group in searcher.scorers.groups(spectra, workers.pool.map)[0]:
        spaces = searcher.prompt_spaces if of_all_classes else searcher.live_spaces(group.matcher)
        search = GroupSearch("", group, searcher, workers)
        matched.append((search, search.match(spectra, group.queries, spaces)))
    return matched


def needs_tiles(searcher: Searcher, spectra: Spectra) -> bool:
    """Return whether some class would cost these spectra a pass over all its sequences."""
    return searcher.first_spaces != searcher.stored_spaces and any(
        slow_spaces(searcher.prompt_spaces, group.matcher)
        for group in searcher.scorers.groups(spectra)[0]
    )


class HeadStart:
    """Uses the time in which a file is read: it samples the classes, and previews the spectra."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers = searcher, workers._replace(progress=SILENT)
        self.previews: list[Preview] = []
        for space in searcher.first_spaces:
            if isinstance(space, SampledSpace) and not space.in_place:
                _ = space.sample
        window = searcher.settings.precursor_tol
        # Wide windows share their candidates, and each preview passes over the whole index.
        self._pays = (
            window is not None
            and window.is_accurate_mass
            and not (searcher.settings.calibrate or workers.cluster)
            and searcher.first_spaces == searcher.stored_spaces
            and searcher.index.fits_its_cache
        )

    def add(self, spectra: Spectra, first: int) -> None:
        """Preview spectra that follow `first` others, if previews pay in this search."""
        if self._pays and first < MOST_SPECTRA:
            found = preview(self._searcher, spectra, self._workers)
            self.previews += [each.shifted(first) for each in found]
