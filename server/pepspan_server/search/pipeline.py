"""The one search pipeline, for files and for streams: spectra in, run by run, and hits out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import confidence_of
from pepspan_indexer.support.memory import release_memory
from pepspan_server.analysis import Analysis, GivenRun
from pepspan_server.fdr.neighbours import OpenFrames
from pepspan_server.fdr.validation import choose_psms, validate
from pepspan_server.long_runs import MOST_SPECTRA, GatheredSpectra
from pepspan_server.results.events.tables import genome_tables
from pepspan_server.results.psms import runs_without_psms
from pepspan_server.runs import Preview, Run, joined_run
from pepspan_server.scorers import require_usable
from pepspan_server.search.cleaning import search_cleaned
from pepspan_server.search.first_pass import first_pass
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.pilot.advice import Advisor
from pepspan_server.search.pilot.mass_errors import LearnedRun, learn_mass_errors
from pepspan_server.search.previews import HeadStart, match_now
from pepspan_server.search.provisional import provisional_hits
from pepspan_server.search.quantification import Quantification
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.second_peptides.rounds import search_second_peptides
from pepspan_server.search.spectrum_rows import QualityTrainingSet, SpectrumRows, set_quality
from pepspan_server.search.tables import tabulate
from pepspan_server.search.wider_spaces import search_wider_spaces
from pepspan_server.store.hit_store import Hits
from pepspan_server.tolerances import (
    warn_of_a_narrow_window,
    warn_of_differing_windows,
    warn_of_shifted_fragments,
)
from pepspan_server.workers import Workers


class Search(Analysis):
    """Matches runs as they are added, keeps only their top candidates, and validates them all."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers = searcher, workers
        self._runs: list[Run] = []
        self._advisor, self._learned_windows = Advisor(searcher, workers), dict[str, Tolerance]()
        self._spectrum_rows = SpectrumRows(workers.pool, searcher.settings.keep_peaks)
        self._quantification = Quantification(searcher, workers.progress)
        self.previews: defaultdict[str, list[Preview]] = defaultdict(list)
        """By run: matches of parts of it. They save work, and change nothing in the result."""
        self.needs_mass_traces = searcher.settings.quant.is_from_ms1

    def add_run(self, given: GivenRun) -> None:
        """Match a run, one group of like acquisition at a time, and keep its top candidates."""
        previews = self.previews.pop(given.name, [])
        self._quantification.begin(given)
        if given.long_run:
            previews.clear()
            self._runs.append(self._search_in_parts(given, given.long_run))
        else:
            learned = learn_mass_errors(given.name, given.spectra, self._searcher, self._workers)
            self._runs.append(run := self._search(given, learned, previews))
            self._quantification.reporters.add(given.name, given.spectra)
            self._advisor.examine(run, learned.spectra, learned.flags is not None)

    def _search(
        self,
        given: GivenRun,
        learned: LearnedRun,
        previews: Sequence[Preview] = (),
        first: int = 0,
        fingerprint: str = "",
    ) -> Run:
        """Return a run with its top candidates, or its part that follows `first` spectra."""
        (spectra, searcher, flags), workers = learned, self._workers
        run, groups = searcher.scorers.admit(
            given.name, given.source, spectra, () if first else self._runs, workers, fingerprint
        )
        run = replace(run, learned=" ".join(filter(None, (searcher.index_choice.flags, flags))))
        window = searcher.settings.precursor_tol
        if window and not self._searcher.settings.precursor_tol:
            self._learned_windows[run.name] = window
        searches = (GroupSearch(run.name, group, searcher, workers) for group in groups)
        training_sets = [_search_group(search, run, spectra, previews) for search in searches]
        # The wider spaces needed the quality at once; otherwise it is set in the background.
        unrated = [] if searcher.has_wider_spaces else training_sets
        self._spectrum_rows.add(run, spectra, unrated, first)
        return run

    def _search_in_parts(self, given: GivenRun, long_run: GatheredSpectra) -> Run:
        """Return a long run with its PSMs. Each part is matched and rescored on its own.

        Tolerances are learned once, from a sample. A calibration is learned for each part.
        """
        searcher, workers, parts = self._searcher, self._workers, list[tuple[int, Run]]()
        count, fingerprint = len(long_run.bounds()) - 1, long_run.outline().fingerprint()
        workers.progress.note(f"{given.name}: {len(long_run):,} spectra, searched in {count} parts")
        learn = partial(learn_mass_errors, searcher=searcher, workers=workers)
        shared = None if searcher.settings.calibrate else learn(given.name, given.sample())
        for first, spectra in long_run.parts():
            name = given.part_name(first)
            learned = shared._replace(spectra=spectra) if shared else learn(name, spectra)
            part = self._search(given, learned, first=first, fingerprint=fingerprint)
            self._quantification.reporters.add(given.name, spectra, first)
            self._spectrum_rows.finished()
            # The ends of a gradient are its poorest stretches.
            if len(parts) == count // 2:
                self._advisor.examine(part, learned.spectra, learned.flags is not None)
            if np.isnan(part.quality).all():
                workers.progress.note(
                    f"{name} has too few matches to rate its spectra, so none counts as unexplained"
                )
            del spectra, learned
            if part.matches:
                workers.progress.stage(f"Rescoring {name}")
                classes, settings = searcher.fdr_classes, searcher.settings
                part.chosen.append(choose_psms([part], classes, self._frames, settings, workers))
            parts.append((first, part := part.without_candidates()))
            release_memory()
        return joined_run(long_run.outline(), parts)

    @cached_property
    def _frames(self) -> OpenFrames | None:
        if (genome := self._searcher.index.spaces.get(Origin.GENOME)) is None:
            return None
        return OpenFrames(genome.residues, self._searcher.chemistry, self._workers.pool)

    def finish(self) -> Hits:
        runs, searcher, workers = self._runs, self._searcher, self._workers
        require_usable(runs)
        warn_of_differing_windows(self._learned_windows, workers.progress)
        workers.progress.stage("Rescoring")
        validated = validate(
            runs,
            searcher.fdr_classes,
            searcher.modified_tokens,
            self._frames,
            searcher.settings,
            workers,
        )
        self._advisor.explain(runs_without_psms(runs, validated, searcher.settings.fdr))
        workers.progress.stage("Finding proteins and loci")
        hits = tabulate(runs, validated, self._spectrum_rows, searcher, workers.pool)
        events = genome_tables(hits.tables, hits.fdr, searcher.index, workers.pool)
        quantities = self._quantification.tables(runs, hits.tables)
        return replace(hits, tables={**hits.tables, **events, **quantities})

    def head_start(self, run: str) -> Callable[[Spectra, int], None]:
        head_start = HeadStart(self._searcher, self._workers)
        self.previews[run] = head_start.previews
        return head_start.add

    def provisional_hits(
        self, run: str, spectra: Spectra, first: int, workers: Workers
    ) -> Iterator[dict[str, list[Any]]]:
        matched = match_now(self._searcher, spectra, workers, of_all_classes=False)
        for search, matches in matched if first < MOST_SPECTRA else ():
            self.previews[run].append(Preview(search.group.acquisition, matches).shifted(first))
        return provisional_hits(matched, spectra, run, first)


def _search_group(
    search: GroupSearch, run: Run, spectra: Spectra, previews: Sequence[Preview]
) -> QualityTrainingSet:
    """Add a group's top candidates to the run, and return what its quality score learns from."""
    group, searcher, workers = search.group, search.searcher, search.workers
    scored_spectra, matches = spectra, first_pass(search, spectra, previews)
    if searcher.settings.clean_peaks:
        scored_spectra, matches = search_cleaned(search, spectra, matches)
    matches = search.compete(scored_spectra, matches)

    confidence = confidence_of(matches)
    warn_of_a_narrow_window(run.name, group.acquisition, matches, confidence, workers.progress)
    warn_of_shifted_fragments(run.name, group.acquisition, matches, confidence, workers.progress)
    training_set = QualityTrainingSet(group, matches, confidence)
    if searcher.has_wider_spaces:
        set_quality(run, spectra, training_set, workers.pool.map)
        matches = search_wider_spaces(search, scored_spectra, run.quality, matches, confidence)

    if searcher.settings.second_peptides:
        run.second_matches.extend(search_second_peptides(search, spectra, matches))
    run.matches.append(matches)
    run.outcompeted.extend(search.outcompeted)
    return training_set
