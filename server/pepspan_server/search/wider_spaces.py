"""The second stage of a cascade: good, unexplained spectra against all classes."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import Confidence
from pepspan_server.search.group_search import GroupSearch, in_order


def search_wider_spaces(
    search: GroupSearch, spectra: Spectra, quality: Floats, matches: Matches, confidence: Confidence
) -> Matches:
    """Return the matches, with those of the unidentified spectra replaced by a wider search's.

    Confident decoys are excluded like targets, so the first stage's FDR holds. Where no quality
    could be learned, all spectra count as good.
    """
    searcher, queries = search.searcher, search.group.queries
    goes_on = ~(quality < searcher.settings.min_quality)
    goes_on[matches.queries.spectrum[confidence.final]] = False
    queries = queries.take(np.flatnonzero(goes_on[queries.spectrum]))
    count = len(np.unique(queries.spectrum))
    search.workers.progress.note(
        f"{search.run}: {count:,} good, unexplained spectra go on to wider spaces"
    )
    if not count:
        return matches
    wider = search.compete(spectra, in_order(search.match(spectra, queries, searcher.spaces)))
    kept = matches.take(np.flatnonzero(~goes_on[matches.queries.spectrum]))
    return Matches.concatenate([kept, wider])
