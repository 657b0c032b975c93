"""Matching spectra against all the precursors of their isolation windows at once."""


import numpy as np

from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries, Windows
from pepspan_server.search.batches import SpectrumBatch
from pepspan_server.search.channel_competition import across_channels
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.second_peptides.precursors import Precursors
from pepspan_server.search.spaces import ClassSpace
from pepspan_server.search.sweeps import QUERIES_PER_TASK


def match_precursors(
    search: GroupSearch, spectra: Spectra, precursors: Precursors, margin: int
) -> Matches:
    """Return the base class's top candidates. A spectrum has one query for each charge.

    A query has matches only if one is likelier than noise by `margin` times its candidates.
    """
    matcher, workers, space = search.group.matcher, search.workers, search.searcher.spaces[0]
    queries, windows = _queries(precursors)
    tasks = []
    for first in range(0, len(queries.charge), QUERIES_PER_TASK)[::-1]:
        end = first + QUERIES_PER_TASK
        own = np.arange(*windows.query.searchsorted([first, end]))
        own = own[np.argsort(windows.low[own], kind="stable")]
        batch = SpectrumBatch(matcher, spectra, queries.take(slice(first, end)))
        tasks.append(
            (batch, Windows(windows.query[own] - first, windows.low[own], windows.high[own]))
        )
    workers.progress.stage(f"Searching {search.run} for second peptides", len(queries.charge))
    found = list[Matches]()
    done = workers.executor.map(_match, (space, margin), tasks)
    for (batch, _), matches in zip(tasks, done, strict=True):
        found += map(batch.renumbered, matches)
        workers.progress.advance(len(batch.queries.charge))
    joined = Matches.concatenate(found)
    if (channels := len(space.channels)) > 1:
        joined = across_channels(joined, channels, matcher.scoring.ranks_by_hypergeometric)
    tries: Ints = np.bincount(queries.spectrum)[joined.queries.spectrum]
    return joined._replace(evalue=joined.evalue * tries)


def _queries(precursors: Precursors) -> tuple[Queries, Windows]:
    """Return the queries in order of mass, and their windows in order of query."""
    spectrum, charge, low, high, _ = precursors
    number = precursors.query_numbers()
    is_first = np.diff(number, prepend=-1) != 0
    first = np.flatnonzero(is_first)
    middle = (low[first] + np.maximum.reduceat(high, first)) / 2
    order = np.argsort(middle, kind="stable")
    query = np.argsort(order)[number]
    # The windows of one query must not overlap.
    low = np.where(is_first, low, np.maximum(low, np.nextafter(np.roll(high, 1), np.inf)))
    rows = np.flatnonzero(low <= high)
    rows = rows[np.argsort(query[rows], kind="stable")]
    queries = Queries(spectrum[first], charge[first], middle).take(order)
    return queries, Windows(query[rows], low[rows], high[rows])


def _match(search: tuple[ClassSpace, int], task: tuple[SpectrumBatch, Windows]) -> list[Matches]:
    """Return a batch's top candidates in each channel, if they are better than chance."""
    (base, margin), (batch, windows), found = search, task, []
    prepared = batch.matcher.prepare(batch.spectra, batch.queries, windows)
    # The bar for co-isolated precursors spares most queries their p-values.
    prepared.prepared.is_coisolated[:] = True
    for space in base.channels:
        matcher = batch.matcher.with_alphabet(space.alphabet)
        blocks = space.stored_blocks(*matcher.plain_masses(windows))
        shortlist = matcher.shortlist(prepared, blocks, space.allowance)
        shortlist = shortlist._replace(candidates=shortlist.candidates * margin)
        matches = matcher.top_candidates(prepared, shortlist, space.peptides, space.number)
        matches.scores["candidates"] //= margin
        matches.evalue[:] /= margin
        found.append(matches.with_scores(channel=space.channel, is_coisolated=False))
    return found
