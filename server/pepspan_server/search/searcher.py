"""An index under one set of settings: what all searches with those settings share."""

import hashlib
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.side_chains import beside_fixed
from pepspan_engine.matching import Matcher
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.runtime.settings import describe
from pepspan_engine.scoring.alternatives import CommonShifts, common_shifts
from pepspan_engine.scoring.model import Model
from pepspan_engine.search_space.budget import Origin, SearchPass
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.genome_table_files import (
    USUAL_RESOURCES,
    TableResources,
    add_default_tables,
    is_large,
)
from pepspan_indexer.manifest import Manifest
from pepspan_server.fdr.classes import FdrClasses
from pepspan_server.fdr.rates import ClassSize
from pepspan_server.scorers import Scorers
from pepspan_server.search.cascade import further_mods, split_alphabet
from pepspan_server.search.space_builder import MANY_HALVES, SearchSpaceBuilder
from pepspan_server.search.spaces import ClassSpace, for_few_spectra, slow_spaces
from pepspan_server.settings import PrimaryScore, SearchSettings


class IndexChoice(NamedTuple):
    """How the settings of the index came about."""

    is_stored: bool = True
    """Whether the user built it, and not this search."""
    flags: str = ""
    """What was learned from the search's runs."""
    tried: tuple[str, ...] = ()
    """The runs on which other settings have been tried."""
    is_given: bool = False
    """Whether this search's own flags name the enzyme and the fixed modifications."""


class Searcher:
    """The classes, chemistry and scorers of an index under some settings. Threads may share it."""

    def __init__(
        self,
        index: Index,
        settings: SearchSettings,
        model: Model | None,
        progress: Progress,
        spare_bytes: int = USUAL_RESOURCES.spare_bytes,
        is_missed_limit_given: bool = False,
    ) -> None:
        self.index, self.settings, self.model = index, settings, model
        self.index_choice = IndexChoice()
        self.table_resources = TableResources(spare_bytes, SILENT)
        """For the lookup tables that locate peptides. The classes below have opened their own."""
        self.labelling = labelling = settings.labelling(index.settings.fixed_mods)
        further, changes = beside_fixed(further_mods(settings), labelling.fixed[0])
        for note in (*labelling.notes, *changes):
            progress.note(note)
        self.chemistry = Chemistry(
            index.settings.enzyme,
            labelling.fixed[0],
            labelling.variable + further,
            settings.max_mods,
            labelling.fixed[1:],
        )
        is_further = self.chemistry.tokens_of(further)
        alphabets, *others = (split_alphabet(each, is_further) for each in self.chemistry.alphabets)
        self.builder = SearchSpaceBuilder(
            index, settings, alphabets, spare_bytes, tuple(others), is_missed_limit_given
        )
        self.spaces = self.builder.make_spaces(progress)
        if is_large(index):
            # The loci need them in any case, and a failure at that point would lose the search.
            add_default_tables(index, TableResources(spare_bytes, progress))
        self.first_spaces = self.spaces[:1] if settings.cascade else self.spaces
        """The classes that every spectrum meets."""
        self.prompt_spaces = [for_few_spectra(each) for each in self.first_spaces]
        """The same classes, as they are searched for a few spectra."""
        self.stored_spaces = [each for each in self.first_spaces if each.search_class.is_indexed]
        self.classes = [space.search_class for space in self.spaces]
        if settings.second_peptides:
            self.classes.append(self.classes[0]._replace(kind=SearchPass.SECOND_PEPTIDE))
        graph = index.manifest.graph
        sizes = (
            {n: ClassSize(t, graph.decoys[n]) for n, t in graph.targets.items()} if graph else {}
        )
        self.fdr_classes = FdrClasses(self.classes, settings.precursor_tol, sizes)
        self.modified_tokens = self.chemistry.tokens_of(
            each for each in labelling.variable if not each.is_artefact
        )
        """By token: whether it has a variable modification that is no artefact."""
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

    @property
    def has_wider_spaces(self) -> bool:
        """Whether some classes are left to the second stage of a cascade."""
        return len(self.first_spaces) < len(self.spaces)

    def live_spaces(self, matcher: Matcher) -> list[ClassSpace]:
        """Return those of the `prompt_spaces` that are quick to search for a single spectrum."""
        slow, junctions = slow_spaces(self.prompt_spaces, matcher), self.index.junctions
        if junctions and junctions.half_count < MANY_HALVES:
            slow = [each for each in slow if each.search_class.origin is not Origin.SPLICED]
        return [each for each in self.prompt_spaces if each not in slow]

    def describe(self) -> dict[str, Any]:
        """Return the resolved settings, as they are stored."""
        index: dict[str, Any] = {
            "index": str(self.index.directory.resolve()),
            "index_key": self.index.manifest.key,
        }
        if not (self.index_choice.is_stored or self.index_choice.is_given):
            index["sequences_key"] = _sequences_key(self.index.manifest)
        if sizes := self.fdr_classes.graph_sizes:
            index["graph_sizes"] = {name: list(size) for name, size in sizes.items()}
        if any(map(self.builder.admits_any_missed_cleavages, self.classes)):
            index["any_missed_cleavages"] = True
        return describe(self.settings) | describe(self.index.settings) | index

    @cached_property
    def common_shifts(self) -> list[CommonShifts]:
        """By channel: the mass shifts by which a canonical peptide may explain a novel hit.

        A label of another channel is one, since labelling is never complete.
        """
        channels, by_channel, variable, _ = self.labelling
        labels = [label for channel in channels for label in channel.labels]
        return [
            common_shifts(fixed, [*variable, *(each for each in labels if each not in fixed)])
            for fixed in by_channel
        ]


def _sequences_key(manifest: Manifest) -> str:
    """Return a hash of an index's sources, which those built with other settings share."""
    sources = [each for space in manifest.spaces.values() for each in space.sources]
    sources += [manifest.annotation.source] if manifest.annotation else []
    hashes = [
        each.sha256 for each in (*sources, *(manifest.graph.sources if manifest.graph else ()))
    ]
    return hashlib.sha256("".join(hashes).encode()).hexdigest()
