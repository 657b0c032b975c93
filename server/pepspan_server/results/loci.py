"""Finding where the genome encodes the peptides of a search: the view `loci` and its two parts."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.search_space.budget import GraphClass, Origin
from pepspan_indexer.graph.paths import GraphPath, find_paths
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.genome_table_files import (
    USUAL_RESOURCES,
    TableResources,
    frame_table,
    is_large,
    junction_table,
)
from pepspan_indexer.lookup.places import NONE, Places, spliced_places
from pepspan_indexer.lookup.trie_places import look_up_exact, look_up_spliced
from pepspan_server.results.introns import with_likely_introns
from pepspan_server.results.locus_views import Locus, locus_views
from pepspan_server.results.origins import (
    Peptides,
    located,
    merged,
    substitutions_of,
    summaries,
    unspliced_places,
)
from pepspan_server.store.schema import make_table
from pepspan_server.store.stored_search import LOCUS_VIEWS

_UNLIKELY_ANCHOR = 12
"""The bases on each side of an intron from which a chance match is unlikely."""


class FoundLoci(NamedTuple):
    """The loci of some peptides, in full and in short."""

    tables: dict[str, pa.Table]
    """The `LOCUS_VIEWS` by name."""
    summaries: pa.Array
    """The loci of each peptide as one string, or null if it has none."""


def find_loci(
    peptides: Peptides, index: Index, pool: Executor, resources: TableResources = USUAL_RESOURCES
) -> FoundLoci:
    """Return where the genome encodes each target peptide.

    A peptide with a path in the exon graph is given no intron or substitution that the graph lacks.
    """
    if Origin.GENOME not in index.spaces:
        tables = {view: make_table(view, None) for view in LOCUS_VIEWS}
        return FoundLoci(tables, pa.nulls(len(peptides.sequences), pa.string()))
    origins, is_target = np.array(peptides.origins, dtype=str), ~peptides.is_decoy
    paths = [each for each in find_paths(index, peptides.sequences) if is_target[each.peptide]]
    has_path = np.isin(np.arange(len(origins)), [each.peptide for each in paths])
    is_variant = is_target & (origins == Origin.VARIANT)
    is_unspliced = is_target & ~is_variant & (has_path | (origins != Origin.SPLICED))
    finder = _PlaceFinder(peptides, index, pool, resources)
    places = finder.unspliced(is_unspliced, is_variant & ~has_path)
    if index.introns:
        places = merged([places, finder.spliced(is_target & ~is_variant & ~has_path, places)])

    loci = _with_paths(_loci_of(places, peptides, index), paths, peptides.origins)
    loci = with_likely_introns(loci, peptides.origins, index)
    tables, labels = locus_views(loci, peptides.sequences, index)
    return FoundLoci(tables, summaries(peptides, [each.peptide for each in loci], labels))


@dataclass(frozen=True)
class _PlaceFinder:
    """Finds peptides in the six frames and across any intron, by a lookup or else by a scan."""

    peptides: Peptides
    index: Index
    pool: Executor
    resources: TableResources

    @property
    def is_enzymatic(self) -> Bools:
        """Return which peptides can be looked up."""
        given = self.peptides.is_enzymatic
        return np.zeros_like(self.peptides.is_decoy) if given is None else given

    def unspliced(self, is_exact: Bools, is_variant: Bools) -> Places:
        """Return the places of those peptides as they are, and of these with a substitution."""
        peptides, index, pool = self.peptides, self.index, self.pool
        is_looked_up = is_exact & self.is_enzymatic & is_large(index)
        is_scanned = is_exact & ~is_looked_up
        parts = [unspliced_places(Origin.GENOME, index, peptides, is_scanned, is_variant, pool)]
        if is_looked_up.any():
            looking = partial(look_up_exact, frame_table(index, self.resources), pool=pool)
            parts.append(located(peptides, is_looked_up, looking))
        return merged(parts)

    def spliced(self, is_wanted: Bools, unspliced: Places) -> Places:
        """Return the places across one intron.

        A peptide with an unspliced place gets only those whose anchors make chance unlikely.
        """
        peptides, index, pool = self.peptides, self.index, self.pool
        assert index.introns
        has_place, parts = np.isin(np.arange(len(is_wanted)), unspliced.peptide), []
        # A terminus that is enzymatic in a protein may not be so in the genome, and needs a scan.
        is_spliced = np.array(peptides.origins, dtype=str) == Origin.SPLICED
        is_looked_up = self.is_enzymatic & (is_spliced | is_large(index))
        for wanted, anchor in (
            (is_wanted & ~has_place, 0),
            (is_wanted & has_place, _UNLIKELY_ANCHOR),
        ):
            strands = index.introns.strands
            strands = strands._replace(min_anchor=max(strands.min_anchor, anchor))
            scanning = partial(spliced_places, index.introns._replace(strands=strands), pool=pool)
            parts.append(located(peptides, wanted & ~is_looked_up, scanning))
            if (own := wanted & is_looked_up).any():
                junctions = junction_table(index, self.resources)
                looking = partial(look_up_spliced, junctions, min_anchor=anchor, pool=pool)
                parts.append(located(peptides, own, looking))
        return merged(parts)


def _loci_of(places: Places, peptides: Peptides, index: Index) -> list[Locus]:
    """Return the places, which count residues of the six frames, as loci."""
    space = index.spaces[Origin.GENOME]
    size = len(space.residues) // 3
    first, last = (3 * (at % size) + at // size for at in (places.start, places.last))
    columns = (places.peptide, first, last + 2, places.donor, places.acceptor)
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return [
        Locus(peptide, low, high, ((donor, acceptor),) * (donor != NONE), substitution=changed)
        for (peptide, low, high, donor, acceptor), changed in zip(
            rows, substitutions_of(peptides, places, space), strict=True
        )
    ]


def _with_paths(
    loci: list[Locus], paths: Sequence[GraphPath], origins: Sequence[Origin]
) -> list[Locus]:
    """Return the paths as loci, and then the other loci, in order of peptide.

    A peptide that the genome encodes as it is needs no inferred join or variant, unless one found
    it. A path across an annotated intron replaces a reading into it that spells the same residues.
    """
    has_locus = {each.peptide for each in loci}
    found: dict[tuple[object, ...], Locus] = {}
    annotated_ends = set[tuple[int, int]]()
    for path in paths:
        is_doubtful = path.graph_class.is_inferred or bool(path.variants)
        is_needed = path.peptide not in has_locus or origins[path.peptide] is Origin.SPLICED
        if is_needed or not is_doubtful:
            locus = Locus(path.peptide, path.first, path.last, path.introns, is_in_graph=True)
            # Two records may give the same residues.
            variants = {*found.get(locus[:4], locus).variants, *path.variants}
            found[locus[:4]] = locus._replace(variants=tuple(sorted(variants)))
        if path.graph_class is GraphClass.ANNOTATED:
            annotated_ends |= {(path.peptide, path.first), (path.peptide, path.last)}
    others = (
        each
        for each in loci
        if each[:4] not in found
        and annotated_ends.isdisjoint({(each.peptide, each.first), (each.peptide, each.last)})
    )
    return sorted([*found.values(), *others], key=lambda each: each.peptide)
