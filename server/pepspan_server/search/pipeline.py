"""The one search pipeline: spectra in, run by run, and hits out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import Confidence, confidence_of
from pepspan_server.fdr.validation import validate
from pepspan_server.results.events.tables import genome_tables
from pepspan_server.runs import Preview, Run
from pepspan_server.scorers import Group, require_usable
from pepspan_server.search.cleaning import cleaned
from pepspan_server.search.pilot import tune
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.second_peptides import second_peptides
from pepspan_server.search.spectrum_rows import QualityTrainingSet, SpectrumRows, rate
from pepspan_server.search.tables import tabulate
from pepspan_server.store.hit_store import Hits
from pepspan_server.tolerances import warn_of_a_narrow_window
from pepspan_server.workers import Workers

_SURE_EVALUE = 0.01
"""Where nearly all spectra are identified, 1% FDR admits matches that a wider space would beat."""


class Search:
    """Matches runs as they are added, keeping their finalists only, and judges them together."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers, self._progress = searcher, workers, workers.progress
        self._runs: list[Run] = []
        self._spectra = SpectrumRows(workers.pool, searcher.settings.keep_peaks)

    def add_run(
        self, name: str, source: str, spectra: Spectra, previews: Sequence[Preview] = ()
    ) -> None:
        """`previews` of parts of the run save work, and change nothing in the result."""
        workers, settings = self._workers, self._searcher.settings
        spectra, searcher = tune(name, spectra, self._searcher, workers)
        run, groups = searcher.scorers.admit(name, source, spectra, self._runs, workers)
        unrated = []
        for group in groups:
            own, matches = spectra, self._sweep(name, spectra, group, previews)
            if settings.clean_peaks:
                own, matches = self._without_noise(name, spectra, group, matches)
            matches = searcher.compete(own, matches, group.matcher, workers)
            confidence = confidence_of(matches)
            warn_of_a_narrow_window(name, group.acquisition, matches, confidence, self._progress)
            training_set = QualityTrainingSet(group, matches, confidence)
            if searcher.first_spaces == searcher.spaces:
                unrated.append(training_set)
            else:
                rate(run, spectra, training_set, workers.pool.map)
                matches = self._cascade(run, own, group, matches, confidence)
            if settings.second_peptides:
                run.second_matches.extend(
                    second_peptides(name, spectra, group, matches, searcher, workers)
                )
            run.matches.append(matches)
        self._spectra.add(run, spectra, unrated)
        self._runs.append(run)

    def finish(self) -> Hits:
        searcher = self._searcher
        require_usable(self._runs)
        self._progress.stage("Rescoring")
        validated = validate(self._runs, searcher.fdr_classes, searcher.settings, self._workers)
        self._progress.stage("Finding proteins and loci")
        hits = tabulate(self._runs, validated, self._spectra, searcher, pool := self._workers.pool)
        events = genome_tables(hits.tables, hits.fdr, searcher.index, pool)
        return replace(hits, tables={**hits.tables, **events})

    def _without_noise(
        self, run: str, spectra: Spectra, group: Group, matches: Matches
    ) -> tuple[Spectra, Matches]:
        if (clean := cleaned(spectra, group, matches, self._workers.pool)) is None:
            self._progress.note(f"{run}: too few confident matches to learn which peaks are noise.")
            return spectra, matches
        return clean, self._sweep(run, clean, group, ())

    def _cascade(
        self, run: Run, spectra: Spectra, group: Group, matches: Matches, confidence: Confidence
    ) -> Matches:
        """A decoy that passes keeps its spectrum back as a target does, which keeps the first
        stage's FDR true. Where no quality could be learned, all spectra count as good."""
        searcher, matcher = self._searcher, group.matcher
        goes_on = ~(run.quality < searcher.settings.min_quality)
        sure = confidence.best[
            confidence.passes & (matches.evalue[confidence.best] <= _SURE_EVALUE)
        ]
        goes_on[matches.queries.spectrum[sure]] = False
        queries = group.queries.take(np.flatnonzero(goes_on[group.queries.spectrum]))
        count = len(np.unique(queries.spectrum))
        self._progress.note(
            f"{run.name}: {count:,} good, unexplained spectra go on to wider spaces"
        )
        if not count:
            return matches
        wider = searcher.sweep(run.name, spectra, queries, matcher, searcher.spaces, self._workers)
        settled = searcher.compete(spectra, _in_order(wider), matcher, self._workers)
        return Matches.concatenate(
            [matches.take(np.flatnonzero(~goes_on[matches.queries.spectrum])), settled]
        )

    def _sweep(
        self, run: str, spectra: Spectra, group: Group, previews: Sequence[Preview]
    ) -> Matches:
        acquisition, queries, matcher = group.acquisition, group.queries, group.matcher
        searcher, is_due = self._searcher, np.zeros(len(spectra), dtype=bool)
        is_due[acquisition.rows], parts = True, []
        steps = np.zeros(len(spectra), np.int64)
        steps[acquisition.rows] = acquisition.partner_steps
        # A preview saw only a few spectra. It may have taken them for another instrument's, and
        # the end of its batch may have parted a pair.
        for seen, matches in previews if searcher.first_spaces == searcher.stored_spaces else ():
            if seen.kind == acquisition.kind:
                rows = seen.rows[is_due[seen.rows] & (steps[seen.rows] == seen.partner_steps)]
                is_due[rows] = False
                if len(rows) < len(seen.rows):
                    matches = matches.take(np.flatnonzero(np.isin(matches.queries.spectrum, rows)))
                parts.append(matches)
        if len(due := np.flatnonzero(is_due[queries.spectrum])):
            parts.append(
                searcher.sweep(
                    run, spectra, queries.take(due), matcher, searcher.first_spaces, self._workers
                )
            )
        return _in_order(Matches.concatenate(parts))


def _in_order(matches: Matches) -> Matches:
    """One order, however the work was split, so that even the rounding of sums is the same."""
    return matches.take(np.lexsort((*matches.queries[::-1], matches.scores["search_class"])))
