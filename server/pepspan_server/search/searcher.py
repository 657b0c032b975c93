"""An index under one set of settings: what all searches with those settings share."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.matching import Matcher
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import describe
from pepspan_engine.scoring.alternatives import CommonShifts, common_shifts
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import Model
from pepspan_engine.search_space.budget import Pass
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_indexer.index import Index
from pepspan_server.fdr.classes import make_fdr_classes
from pepspan_server.scorers import Scorers
from pepspan_server.search.cascade import further_mods, split_alphabet
from pepspan_server.search.class_competition import ClassCompetition
from pepspan_server.search.space_builder import SearchSpaceBuilder
from pepspan_server.search.spaces import ClassSpace
from pepspan_server.search.sweeps import Sweeper
from pepspan_server.settings import PrimaryScore, SearchSettings
from pepspan_server.workers import Workers

_SPARE_BYTES = 250_000_000


class Searcher:
    """Safe to share between threads."""

    def __init__(
        self,
        index: Index,
        settings: SearchSettings,
        model: Model | None,
        progress: Progress,
        spare_bytes: int = _SPARE_BYTES,
    ) -> None:
        self.index, self.settings = index, settings
        further = further_mods(settings)
        self.chemistry = Chemistry(
            index.settings.enzyme,
            index.settings.fixed_mods,
            settings.var_mods + further,
            settings.max_mods,
        )
        alphabets = split_alphabet(self.chemistry.alphabet, self.chemistry.tokens_of(further))
        self.spaces = SearchSpaceBuilder(index, settings, alphabets, spare_bytes).make_spaces(
            progress
        )
        self.first_spaces = self.spaces[:1] if settings.cascade else self.spaces
        """Those that every spectrum meets."""
        self.stored_spaces = [each for each in self.first_spaces if each.search_class.is_indexed]
        self.classes = [space.search_class for space in self.spaces]
        if settings.second_peptides:
            self.classes.append(self.classes[0]._replace(kind=Pass.SECOND_PEPTIDE))
        self.fdr_classes = make_fdr_classes(self.classes, self.chemistry, settings)
        first_chemistry = copy(self.chemistry)
        first_chemistry.alphabet = alphabets[0]
        self.scorers = Scorers(
            first_chemistry,
            settings,
            model,
            index.settings.length.longest,
            settings.primary_score is PrimaryScore.HYPERGEOMETRIC,
            settings.coisolated,
        )

    def describe(self) -> dict[str, Any]:
        """Return the resolved settings, as they are stored."""
        index = {"index": str(self.index.directory.resolve()), "index_key": self.index.manifest.key}
        return describe(self.settings) | describe(self.index.settings) | index

    def sweep(
        self,
        run: str,
        spectra: Spectra,
        queries: Queries,
        matcher: Matcher,
        spaces: Sequence[ClassSpace],
        workers: Workers,
    ) -> Matches:
        """Return the finalists of each of these classes."""
        sweeper = Sweeper(matcher, spaces, self.settings.splice_strategy, workers)
        return sweeper.match(run, spectra, queries)

    def compete(
        self, spectra: Spectra, matches: Matches, matcher: Matcher, workers: Workers
    ) -> Matches:
        """Return each spectrum's finalists of the class that it goes to."""
        if not matches.scores["search_class"].any():
            return matches
        workers.progress.stage("Weighing plainer explanations")
        penalties, pool = self.settings.penalties, workers.pool
        return ClassCompetition(
            self.index,
            self.spaces,
            self.chemistry,
            matcher,
            self._shifts,
            penalties,
            self.settings.substitution,
            pool,
        ).compete(spectra, matches)

    @cached_property
    def _shifts(self) -> CommonShifts:
        return common_shifts(self.index.settings.fixed_mods, self.settings.var_mods)
