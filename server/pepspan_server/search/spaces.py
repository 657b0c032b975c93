"""The kinds of class that a search has, each with the way to get its candidates."""

import pickle
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.matching import Matcher, QueryBatch
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.pvalues.thresholds import IMPOSSIBLE_SCORE
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.scoring.band import sweep
from pepspan_engine.scoring.vectors import POINTS_PER_NAT
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.budget import SearchClass
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.search_space.generated import wanted_masses
from pepspan_engine.search_space.relabelling import Relabelling
from pepspan_engine.sequencing.spelling import Spelling
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR
from pepspan_engine.splicing.join import joined_blocks
from pepspan_engine.splicing.pieces import SpliceRules
from pepspan_indexer.digest import NO_RESIDUE, UNITS_PER_DALTON, DigestRules
from pepspan_indexer.genome.junctions import Junctions
from pepspan_indexer.index import PeptideSpace
from pepspan_indexer.lookup import terminal_tags
from pepspan_indexer.lookup.derived import Derivation
from pepspan_indexer.lookup.tag_variants import find_variants
from pepspan_server.search.in_place import InPlaceSearch
from pepspan_server.search.trie_search import TrieSearch, suits_a_lookup

_SAMPLED_TILES = 8
_SAMPLE_ROWS = 400_000
_PILOT_STRIDE = 251
_REOPENING = threading.Lock()
_Space = TypeVar("_Space", bound="ClassSpace")


class MakesSpaces(Protocol):
    """What makes all classes of a search again after being unpickled."""

    def make_spaces(self, progress: Progress) -> list["ClassSpace"]: ...


class Splicing(NamedTuple):
    """Generates spliced peptides by joining the junction halves of one tile at a time."""

    junctions: Junctions
    alphabet: Alphabet
    rules: SpliceRules

    @property
    def tiles(self) -> int:
        return self.junctions.tiles

    def blocks(self, tile: int, wanted: Bools, stride: int = 1) -> Iterator[CandidateBlock]:
        """Yield a tile's spliced peptides of the wanted masses, or every `stride`-th of them."""
        return joined_blocks(self.junctions.tile(tile), self.alphabet, self.rules, wanted, stride)


class Sample(NamedTuple):
    """An even sample of a class. Each of its peptides stands for `weight` of the class."""

    blocks: list[CandidateBlock]
    weight: float
    mean_odds: float = 1.0
    """The mean of exp(prior) over the junctions of spliced peptides."""

    @property
    def class_size(self) -> float:
        """The estimated number of unmodified peptides; of spliced ones the decoys too."""
        return self.weight * sum(len(block.flags) for block in self.blocks)

    def candidates(self, matcher: Matcher, batch: QueryBatch, allowance: Allowance) -> Ints:
        """Return about how many peptidoforms of the class each query's windows hold.

        A spliced one counts by the odds of its junction, so that E-values divided by those odds
        still sum to the expected number of chance matches (Genovese et al. 2006).
        """
        counted = matcher.empty_shortlist(batch.size, IMPOSSIBLE_SCORE)
        for block in self.blocks:
            sweep(batch.band, block, matcher.scoring.alphabet, allowance, counted)
        # A sample that met nothing has not shown that there is nothing.
        return np.ceil((counted.candidates + 0.5) * self.weight * self.mean_odds).astype(np.int64)


@dataclass(frozen=True, eq=False)
class ClassSpace:
    """A search class with its peptides, which in this base class are stored in the index.

    In a labelled search it is the class in one channel, and that of the first holds the others.
    Pickled, it is only its builder, number and channel, and a worker opens the index for itself.
    """

    builder: MakesSpaces
    number: int
    search_class: SearchClass
    source: PeptideSpace
    alphabet: Alphabet
    peptides: RandomPeptides
    allowance: Allowance
    channel: int
    relabelling: Relabelling | None
    """How the channel's masses differ from the index's, if they do."""
    other_channels: tuple[Self, ...] = field(default=(), kw_only=True)
    in_place: InPlaceSearch | None = field(default=None, kw_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened_space, (self._pickled_builder, self.number, self.channel)

    @property
    def channels(self) -> tuple[Self, ...]:
        """The class in each channel."""
        return (self, *self.other_channels)

    def stored_blocks(self, low: Floats, high: Floats) -> Iterator[CandidateBlock]:
        """Yield blocks with all the stored peptides whose mass in the channel is in the ranges."""
        if self.relabelling:
            return self.relabelling.blocks(self.source.blocks, low, high)
        return self.source.blocks(low, high)

    @cached_property
    def _pickled_builder(self) -> bytes:
        return pickle.dumps(self.builder)


def _reopened_space(builder: bytes, number: int, channel: int) -> ClassSpace:
    with _REOPENING:
        return _reopened_spaces(builder)[number].channels[channel]


@lru_cache(maxsize=4)
def _reopened_spaces(builder: bytes) -> list[ClassSpace]:
    return cast(MakesSpaces, pickle.loads(builder)).make_spaces(SILENT)


@dataclass(frozen=True, eq=False)
class SampledSpace(ClassSpace):
    """A class that is too large to score whole, so that its size comes from a sample."""

    generator: Derivation | Splicing
    trie_search: TrieSearch | None = None

    @cached_property
    def sample(self) -> Sample:
        sample = _sample_of(self.generator)
        if not self.search_class.is_indexed or not sample.blocks:
            return sample
        # The sample has each occurrence of a peptide, and the class has it once.
        return sample._replace(weight=sample.weight * self.source.peptide_count / sample.class_size)


@dataclass(frozen=True, eq=False)
class GeneratedSpace(SampledSpace):
    """A class whose peptides are made tile by tile, in no order of mass, unless looked up."""

    live_search: TrieSearch | None = None
    """A lookup for a few spectra, where a whole run is better served by the tiles."""


def for_few_spectra(space: ClassSpace) -> ClassSpace:
    """Return a class as it is best searched for a few spectra, in this process."""
    if isinstance(space, GeneratedSpace) and space.live_search:
        first, *others = (replace(each, trie_search=each.live_search) for each in space.channels)
        return replace(first, other_channels=tuple(others))
    return space


def in_each_channel(spaces: Sequence[_Space]) -> list[_Space]:
    """Return each of these classes in each channel."""
    return [each for space in spaces for each in space.channels]


def trie_search_of(space: ClassSpace, matcher: Matcher) -> TrieSearch | None:
    """Return the lookup by which this matcher gets a class's candidates, if it does."""
    if not isinstance(space, SampledSpace) or not suits_a_lookup(matcher):
        return None
    has_other_score = space.search_class.is_indexed and not matcher.shortlists_by_rank_vectors
    return None if has_other_score else space.trie_search


def in_place_search_of(space: ClassSpace, matcher: Matcher) -> InPlaceSearch | None:
    """Return the search by which this matcher scores a class in its sequences, if it does."""
    return space.in_place if space.in_place and space.in_place.suits(matcher) else None


def tiled_spaces(spaces: Sequence[ClassSpace], matcher: Matcher) -> list[GeneratedSpace]:
    """Return the classes whose peptides this matcher has to generate tile by tile."""
    return [each for each in slow_spaces(spaces, matcher) if not in_place_search_of(each, matcher)]


def slow_spaces(spaces: Sequence[ClassSpace], matcher: Matcher) -> list[GeneratedSpace]:
    """Return the classes for which this matcher needs a pass over all their sequence."""
    return [s for s in spaces if isinstance(s, GeneratedSpace) and not trie_search_of(s, matcher)]


@dataclass(frozen=True, eq=False)
class DictionarySpace(ClassSpace):
    """A class that is searched by dictionaries: stored peptides, or their `variants`."""

    tables: terminal_tags.TagTables
    spelling: Spelling
    probability: float
    most_lookups: int
    variants: Derivation | None

    def blocks(self, probe: terminal_tags.TagQuery) -> Iterator[CandidateBlock]:
        """Yield the peptides that have the probe's terminal tags and masses."""
        if self.relabelling is None:
            return self._find(probe)
        return self.relabelling.blocks(
            lambda low, high: self._find(probe._replace(low=low, high=high)), probe.low, probe.high
        )

    def _find(self, probe: terminal_tags.TagQuery) -> Iterator[CandidateBlock]:
        if self.variants is None:
            return terminal_tags.find(self.tables, probe)
        return find_variants(self.tables, probe, self.variants.substitutions)

    @cached_property
    def sample(self) -> Sample:
        if self.variants is not None:
            return _sample_of(self.variants)
        stride = self.source.peptide_count // _SAMPLE_ROWS + 1
        blocks = terminal_tags.sample(self.tables, stride)
        return Sample(
            list(map(self.relabelling.block, blocks) if self.relabelling else blocks), stride
        )


def relabelled_rules(rules: DigestRules, relabelling: Relabelling | None) -> DigestRules:
    """Return the rules of an index's digestion with the masses of a channel."""
    if relabelling is None:
        return rules
    units = np.round(relabelling.shift * UNITS_PER_DALTON).astype(np.int64)
    start = (units[[Place.N_TERM, Place.PROTEIN_N_TERM]] + rules.start_mass).tolist()
    end = (units[[Place.C_TERM, Place.PROTEIN_C_TERM]] + rules.end_mass).tolist()
    mass = np.where(rules.mass == NO_RESIDUE, NO_RESIDUE, rules.mass + units)
    return rules._replace(mass=mass, start_mass=tuple(start), end_mass=tuple(end))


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
    sampled = list(blocks(stride))
    priors = np.concatenate([np.zeros(1), *(block.prior for block in sampled)]) / POINTS_PER_NAT
    return Sample(sampled, stride * generator.tiles / count, float(np.exp(priors).mean()))
