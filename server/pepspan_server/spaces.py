"""The classes of one search, each with the way to get its candidates."""

import pickle
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.alphabet import Alphabet
from pepspan_engine.arrays import Bools, Ints
from pepspan_engine.band import sweep
from pepspan_engine.budget import (
    Allowance,
    Origin,
    Pass,
    SearchClass,
    Termini,
    is_within,
    make_allowance,
    search_classes,
)
from pepspan_engine.candidates import CandidateBlock
from pepspan_engine.errors import SettingError
from pepspan_engine.floors import HOPELESS
from pepspan_engine.generated import wanted_masses
from pepspan_engine.matching import Batch, Matcher
from pepspan_engine.progress import SILENT, Progress
from pepspan_engine.queries import HEAVIEST_PRECURSOR
from pepspan_engine.sequencing.spelling import Spelling, make_spelling
from pepspan_engine.splicing.join import joined_blocks
from pepspan_engine.splicing.pieces import SpliceRules
from pepspan_engine.steps import RandomPeptides, random_peptides
from pepspan_indexer import ends
from pepspan_indexer.derived import Derivation
from pepspan_indexer.end_variants import find_variants
from pepspan_indexer.index import Index, PeptideSpace
from pepspan_indexer.junctions import Junctions
from pepspan_server.cascade import cascade_classes
from pepspan_server.settings import Method, SearchSettings, Substitution

_LEAST_DECOY_SHARE = 0.9
_SAMPLED_TILES = 8
_SAMPLE_ROWS = 400_000
_PILOT_STRIDE = 251
_REOPENING = threading.Lock()


class Splicing(NamedTuple):
    junctions: Junctions
    alphabet: Alphabet
    rules: SpliceRules

    @property
    def tiles(self) -> int:
        return self.junctions.tiles

    def blocks(self, tile: int, wanted: Bools, stride: int = 1) -> Iterator[CandidateBlock]:
        return joined_blocks(self.junctions.tile(tile), self.alphabet, self.rules, wanted, stride)


class Sample(NamedTuple):
    """Each of its peptides stands for `weight` of the class."""

    blocks: list[CandidateBlock]
    weight: float

    @property
    def class_size(self) -> float:
        """Unmodified peptides; of spliced ones the decoys too."""
        return self.weight * sum(len(block.flags) for block in self.blocks)

    def candidates(self, matcher: Matcher, batch: Batch, allowance: Allowance) -> Ints:
        """Return about how many forms of the class each query's windows hold."""
        counted = matcher.empty_shortlist(batch.size, HOPELESS)
        for block in self.blocks:
            sweep(batch.band, block, matcher.scoring.alphabet, allowance, counted)
        # A sample that met nothing has not shown that there is nothing.
        return np.ceil((counted.candidates + 0.5) * self.weight).astype(np.int64)


@dataclass(frozen=True)
class Blueprint:
    """All that a search's classes are made from."""

    index: Index
    settings: SearchSettings
    alphabets: tuple[Alphabet, Alphabet]
    """The second is that of the cascade's further modifications."""
    spare_bytes: int


@dataclass(frozen=True, eq=False)
class ClassSpace:
    """Pickled, it is only its blueprint and number, and a worker opens the index for itself."""

    blueprint: Blueprint
    number: int
    search_class: SearchClass
    source: PeptideSpace
    alphabet: Alphabet
    peptides: RandomPeptides
    allowance: Allowance

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened_space, (self._pickled_blueprint, self.number)

    @cached_property
    def _pickled_blueprint(self) -> bytes:
        return pickle.dumps(self.blueprint)


def _reopened_space(blueprint: bytes, number: int) -> ClassSpace:
    with _REOPENING:
        return _reopened_spaces(blueprint)[number]


@lru_cache(maxsize=4)
def _reopened_spaces(blueprint: bytes) -> list[ClassSpace]:
    return make_spaces(pickle.loads(blueprint), SILENT)


@dataclass(frozen=True, eq=False)
class GeneratedSpace(ClassSpace):
    """A class whose peptides are made tile by tile, in no order of mass."""

    generator: Derivation | Splicing

    @cached_property
    def sample(self) -> Sample:
        return _sample_of(self.generator)


@dataclass(frozen=True, eq=False)
class LookedUpSpace(ClassSpace):
    """A class that is searched by dictionaries: stored peptides, or their `variants`."""

    tables: ends.EndTables
    spelling: Spelling
    probability: float
    most_lookups: int
    variants: Derivation | None

    def blocks(self, probe: ends.Probe) -> Iterator[CandidateBlock]:
        if self.variants is None:
            return ends.find(self.tables, probe)
        return find_variants(self.tables, probe, self.variants.substitutions)

    @cached_property
    def sample(self) -> Sample:
        if self.variants is not None:
            return _sample_of(self.variants)
        stride = self.source.peptide_count // _SAMPLE_ROWS + 1
        return Sample(list(ends.sample(self.tables, stride)), stride)


def _sample_of(generator: Derivation | Splicing) -> Sample:
    """Return an even sample, which gives the class's size however it is then searched."""
    count = min(generator.tiles, _SAMPLED_TILES)
    tiles = ((np.arange(count) + 0.5) * generator.tiles / count).astype(int).tolist()
    anything = wanted_masses(np.zeros(1), np.full(1, HEAVIEST_PRECURSOR))

    def blocks(stride: int) -> Iterator[CandidateBlock]:
        return (block for tile in tiles for block in generator.blocks(tile, anything, stride))

    reach = generator.rules.max_intron if isinstance(generator, Splicing) else 0
    pilot = max(_PILOT_STRIDE, reach // 50) | 1
    stride = pilot * sum(len(block.flags) for block in blocks(pilot)) // _SAMPLE_ROWS + 1
    return Sample(list(blocks(stride)), stride * generator.tiles / count)


def make_spaces(blueprint: Blueprint, progress: Progress) -> list[ClassSpace]:
    """Return the classes that the settings ask for and the budget admits, plainest first."""
    index, settings = blueprint.index, blueprint.settings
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
    if settings.cascade:
        asked = cascade_classes(asked, index.settings.enzyme.is_specific, settings)
    classes = [each for each in asked if is_within(each.penalty, settings.budget)]
    if not classes:
        raise SettingError(
            f"--budget {settings.budget:g} admits nothing; the plainest peptides of this index "
            f"cost {asked[0].penalty:g}."
        )
    if settings.cascade and len(classes) == 1:
        progress.warn("--cascade has no wider space to search with this index and these stages.")
    if beyond := [f"{each} ({each.penalty:g})" for each in asked[len(classes) :]]:
        progress.note(f"Beyond --budget {settings.budget:g}, and not searched: {', '.join(beyond)}")
    for origin, space in index.spaces.items():
        known = space.composition.with_decoy
        share = 1 if known is None else known / sum(space.composition.first.values())
        if share < _LEAST_DECOY_SHARE:
            progress.warn(
                f"only {share:.0%} of the {origin} peptides have a decoy, because the reverse of "
                "the others is a target too, so q-values are too low. Does the FASTA hold decoys?"
            )

    @cache
    def ends_of(origin: Origin) -> ends.EndTables:
        from pepspan_indexer.ends_files import open_ends

        return open_ends(index, origin, blueprint.spare_bytes, progress)

    return [_space(blueprint, number, each, ends_of) for number, each in enumerate(classes)]


def _with_dictionaries(
    asked: list[SearchClass], settings: SearchSettings, progress: Progress
) -> list[SearchClass]:
    """Return the classes that can be looked up."""
    if any(each.ragged_ends for each in asked):
        raise SettingError(
            f"--method dictionary finds stored peptides, and --termini {settings.termini} asks for "
            "others; use --method band, or an index with --enzyme none."
        )
    if any(each.origin is Origin.SPLICED for each in asked):
        progress.note("Junctions are not searched with --method dictionary.")
    return [each for each in asked if each.origin is not Origin.SPLICED]


def _space(
    blueprint: Blueprint,
    number: int,
    search_class: SearchClass,
    ends_of: Callable[[Origin], ends.EndTables],
) -> ClassSpace:
    index, settings = blueprint.index, blueprint.settings
    alphabet = blueprint.alphabets[search_class.kind is Pass.MORE_MODS]
    source = index.spaces[search_class.source]
    digestion, left = source.rules.digestion, settings.budget - search_class.penalty
    allowance = make_allowance(
        left, settings.penalties, digestion.misses, digestion.missed_cleavages, settings.max_mods
    )
    peptides = random_peptides(alphabet, source.composition, search_class.ragged_ends)
    parts = (blueprint, number, search_class, source, alphabet, peptides, allowance)
    is_variant = search_class.origin is Origin.VARIANT
    substitutions = index.substitutions(
        search_class.source, settings.substitution is Substitution.RESIDUE
    )
    derivation = Derivation(
        source.residues, source.rules, search_class.ragged_ends, is_variant, substitutions
    )
    if settings.method is Method.DICTIONARY:
        tables, spelling = ends_of(search_class.source), make_spelling(alphabet, source.composition)
        variants = derivation if is_variant else None
        return LookedUpSpace(
            *parts, tables, spelling, settings.lookup_probability, settings.max_lookups, variants
        )
    if search_class.is_indexed:
        return ClassSpace(*parts)
    if search_class.origin is Origin.SPLICED and index.junctions:
        rules = SpliceRules(
            digestion, allowance, index.settings.min_intron, index.settings.max_intron
        )
        return GeneratedSpace(*parts, Splicing(index.junctions, alphabet, rules))
    return GeneratedSpace(*parts, derivation)
