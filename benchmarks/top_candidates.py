"""The top candidates of spectra, before any rescoring, for fitting and checking the statistics."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import resolve, split
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_indexer.building.build import build_index
from pepspan_indexer.building.request import BuildRequest
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from pepspan_server.search.first_pass import first_pass
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.searcher import Searcher
from pepspan_server.settings import SearchSettings
from pepspan_server.workers import Workers


def open_searcher(folder: Path, fastas: Sequence[Path], given: Mapping[str, object]) -> Searcher:
    """Index the proteins in `folder`, and return a searcher with the given settings."""
    for_index, own = split(given, IndexSettings, SearchSettings)
    request = BuildRequest(fastas, (), resolve(IndexSettings, for_index), resolve(Resources, {}))
    build_index(folder, request, True, SILENT)
    return Searcher(Index(folder), resolve(SearchSettings, own), None, SILENT)


def top_candidates(spectra: Spectra, searcher: Searcher) -> Matches:
    with ThreadPoolExecutor() as pool:
        workers = Workers(pool, 10**9, SILENT)
        groups = searcher.scorers.groups(spectra, pool.map)[0]
        searches = (GroupSearch("", group, searcher, workers) for group in groups)
        return Matches.concatenate([first_pass(search, spectra) for search in searches])
