"""From an index and settings to the classes of a search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.lookup_tables import token_masses
from pepspan_engine.lookup.descent_rules import make_descent_rules
from pepspan_engine.pvalues.random_peptides import random_peptides
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import declared
from pepspan_engine.search_space.allowance import make_allowance
from pepspan_engine.search_space.budget import (
    Origin,
    SearchClass,
    SearchPass,
    Termini,
    is_within,
    search_classes,
    with_graph_classes,
)
from pepspan_engine.search_space.relabelling import Relabelling
from pepspan_engine.sequencing.spelling import make_spelling
from pepspan_engine.splicing.pieces import SpliceRules
from pepspan_indexer.index import Index
from pepspan_indexer.lookup import terminal_tags
from pepspan_indexer.lookup.derived import Derivation
from pepspan_indexer.lookup.genome_table_files import (
    TableResources,
    frame_table,
    is_large,
    junction_table,
)
from pepspan_indexer.lookup.genome_tables import GenomeTable
from pepspan_indexer.settings import IndexSettings
from pepspan_server.search.cascade import cascade_classes
from pepspan_server.search.in_place import InPlaceSearch
from pepspan_server.search.spaces import (
    ClassSpace,
    DictionarySpace,
    GeneratedSpace,
    SampledSpace,
    Splicing,
    relabelled_rules,
)
from pepspan_server.search.trie_search import TrieSearch
from pepspan_server.settings import Method, SearchSettings, SpliceStrategy, Substitution

MANY_HALVES = 300_000
"""The number of junction halves from which live spectra look them up. Fewer are quick to try."""
_HALVES_FOR_A_RUN, _UNSCORED_HALVES_FOR_A_RUN = 5_000_000, 40_000_000
"""The same for a whole run, which shares one pass over them. A lookup gains from site scores."""
_LEAST_DECOY_SHARE = 0.9


@dataclass(frozen=True)
class SearchSpaceBuilder:
    """Makes a search's classes. It can be pickled, so a cluster's workers make their own."""

    index: Index
    settings: SearchSettings
    alphabets: tuple[Alphabet, Alphabet]
    """The search's alphabet, and that of the cascade's further modifications."""
    spare_bytes: int
    other_channels: tuple[tuple[Alphabet, Alphabet], ...] = ()
    """The `alphabets` of each channel after the first."""
    is_missed_limit_given: bool = False
    """Whether the search's own flags have --missed-cleavages."""

    def admits_any_missed_cleavages(self, search_class: SearchClass) -> bool:
        """Say whether the class also holds the peptides with more missed cleavages than the index.

        A non-specific class does, so that --termini none searches every peptide, unless the user
        has set the limit. Of a stored index that is known only if it is not the default.
        """
        default = declared(IndexSettings)["missed_cleavages"].resolve(None)
        is_set = self.is_missed_limit_given or self.index.settings.missed_cleavages != default
        return search_class.non_enzymatic_termini == Termini.NONE and not is_set

    def make_spaces(self, progress: Progress) -> list[ClassSpace]:
        """Return the classes that the settings ask for and the budget admits, canonical first."""
        index, settings = self.index, self.settings
        termini = settings.termini if index.settings.enzyme.is_specific else Termini.SPECIFIC
        asked = search_classes(
            list(index.spaces),
            index.junctions is not None,
            termini,
            settings.variants,
            settings.penalties,
        )
        if settings.method is Method.DICTIONARY:
            asked = _with_dictionaries(asked, settings, progress)
        asked = with_graph_classes(asked, index.graph_spaces, settings.penalties)
        if settings.cascade:
            asked = cascade_classes(asked, index.settings.enzyme.is_specific, settings)
        classes = [each for each in asked if is_within(each.penalty, settings.budget)]
        if not classes:
            raise SettingError(
                f"--budget {settings.budget:g} admits nothing; the cheapest peptides of this index "
                f"cost {asked[0].penalty:g}."
            )
        if settings.cascade and len(classes) == 1:
            progress.warn(
                "--cascade has no wider space to search with this index and these stages."
            )
        if beyond := [f"{each} ({each.penalty:g})" for each in asked[len(classes) :]]:
            progress.note(
                f"Beyond --budget {settings.budget:g}, and not searched: {', '.join(beyond)}"
            )
        non_specific = [each for each in classes if each.non_enzymatic_termini == Termini.NONE]
        if not all(map(self.admits_any_missed_cleavages, non_specific)):
            progress.note(
                f"--termini none is limited to peptides within --missed-cleavages "
                f"{index.settings.missed_cleavages} of {index.settings.enzyme}. For all peptides, "
                "leave that flag out of the index and the search, or give --enzyme none."
            )
        for origin, space in index.spaces.items():
            known = space.composition.with_decoy
            share = 1 if known is None else known / sum(space.composition.first.values())
            if share < _LEAST_DECOY_SHARE:
                progress.warn(
                    f"only {share:.0%} of the {origin} peptides have a decoy, because the reverse "
                    "of the others is a target too, so q-values are too low. Does the FASTA hold "
                    "decoys?"
                )

        @cache
        def tag_tables_of(origin: Origin) -> terminal_tags.TagTables:
            from pepspan_indexer.lookup.terminal_tag_files import open_tag_tables

            return open_tag_tables(index, origin, self.spare_bytes, progress)

        def in_all_channels(number: int, search_class: SearchClass) -> ClassSpace:
            first, *others = (
                _space(self, number, search_class, channel, tag_tables_of, progress)
                for channel in range(1 + len(self.other_channels))
            )
            return replace(first, other_channels=tuple(others))

        return [in_all_channels(number, each) for number, each in enumerate(classes)]


def _with_dictionaries(
    asked: list[SearchClass], settings: SearchSettings, progress: Progress
) -> list[SearchClass]:
    """Return the classes that can be looked up."""
    if any(each.non_enzymatic_termini for each in asked):
        raise SettingError(
            f"--method dictionary finds stored peptides, and --termini {settings.termini} asks for "
            "others; use --method band, or an index with --enzyme none."
        )
    if any(each.origin is Origin.SPLICED for each in asked):
        progress.note("Junctions that no file gives are not searched with --method dictionary.")
    return [each for each in asked if each.origin is not Origin.SPLICED]


def _space(
    builder: SearchSpaceBuilder,
    number: int,
    search_class: SearchClass,
    channel: int,
    tag_tables_of: Callable[[Origin], terminal_tags.TagTables],
    progress: Progress,
) -> ClassSpace:
    """Return one class in one channel, with its source of candidates."""
    index, settings = builder.index, builder.settings
    alphabets = (builder.alphabets, *builder.other_channels)[channel]
    alphabet = alphabets[search_class.kind is SearchPass.MORE_MODS]
    source = index.space_of(search_class)
    digestion, left = source.rules.digestion, settings.budget - search_class.penalty
    is_unlimited = builder.admits_any_missed_cleavages(search_class)
    penalised = digestion.misses & (not is_unlimited)
    allowance = make_allowance(
        left, settings.penalties, penalised, digestion.missed_cleavages, settings.max_mods
    )
    peptides = random_peptides(alphabet, source.composition, search_class.non_enzymatic_termini)
    relabelling = Relabelling.of(alphabet.mass, token_masses(index.settings.fixed_mods), digestion)
    parts = (
        builder,
        number,
        search_class,
        source,
        alphabet,
        peptides,
        allowance,
        channel,
        relabelling,
    )
    if search_class.graph:
        return ClassSpace(*parts)
    is_variant = search_class.origin is Origin.VARIANT
    substitutions = index.substitutions(
        search_class.source, settings.substitution is Substitution.RESIDUE
    )
    rules = relabelled_rules(source.rules, relabelling)
    derivation = Derivation(
        source.residues,
        rules,
        search_class.non_enzymatic_termini,
        is_variant,
        substitutions,
        is_unlimited,
    )
    if settings.method is Method.DICTIONARY:
        tables, spelling = (
            tag_tables_of(search_class.source),
            make_spelling(alphabet, source.composition),
        )
        variants = derivation if is_variant else None
        return DictionarySpace(
            *parts, tables, spelling, settings.lookup_probability, settings.max_lookups, variants
        )
    resources, strategy = TableResources(builder.spare_bytes, progress), settings.splice_strategy

    def search_of(table: GenomeTable) -> TrieSearch:
        rules = make_descent_rules(table.trie, alphabet, peptides, table.pairs is not None)
        return TrieSearch(table, rules, alphabet, peptides, allowance, relabelling)

    in_place = InPlaceSearch.of(search_class, source, derivation, alphabet, allowance)
    if search_class.is_indexed:
        is_looked_up = strategy is SpliceStrategy.LOOKUP or (
            strategy is SpliceStrategy.AUTO and is_large(index)
        )
        if search_class.origin is Origin.GENOME and is_looked_up:
            return SampledSpace(*parts, derivation, search_of(frame_table(index, resources)))
        return ClassSpace(*parts, in_place=in_place)
    if search_class.origin is Origin.SPLICED and index.junctions and index.introns:
        introns, table = index.introns, junction_table(index, resources)
        lengths = (introns.shortest, introns.longest, introns.strands.scorer.length_score)
        splicing = Splicing(index.junctions, alphabet, SpliceRules(digestion, allowance, *lengths))
        halves = index.junctions.half_count if strategy is SpliceStrategy.AUTO else 0
        enough = _HALVES_FOR_A_RUN if index.splice_model else _UNSCORED_HALVES_FOR_A_RUN
        if strategy is SpliceStrategy.LOOKUP or halves >= enough:
            return GeneratedSpace(*parts, splicing, search_of(table))
        live_search = search_of(table) if halves >= MANY_HALVES else None
        return GeneratedSpace(*parts, splicing, live_search=live_search)
    return GeneratedSpace(*parts, derivation, in_place=in_place)
