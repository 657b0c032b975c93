"""Mapping the peptides of a search to their proteins, and to their loci in the genome."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.search_space.candidates import reverse
from pepspan_indexer.index import Index, PeptideSpace
from pepspan_indexer.lookup.genome_table_files import (
    USUAL_RESOURCES,
    TableResources,
    frame_table,
    is_large,
    junction_table,
)
from pepspan_indexer.lookup.places import (
    NONE,
    Places,
    exact_places,
    spliced_places,
    substituted_places,
)
from pepspan_indexer.lookup.trie_places import look_up_exact, look_up_spliced
from pepspan_server.results.introns import with_likely_introns
from pepspan_server.store.schema import DECOY_PREFIX, make_table

_UNLIKELY_ANCHOR = 12
"""The bases on each side of an intron from which a chance match is unlikely."""
_MOST_IN_A_SUMMARY = 20


class Peptides(NamedTuple):
    """The peptides to locate, each with the origin of the search class that found it."""

    sequences: Sequence[str]
    origins: Sequence[Origin]
    is_decoy: Bools
    may_change_any_residue: bool = False
    """Whether a variant may have any substitution, and not only one that one base causes."""
    is_enzymatic: Bools | None = None
    """Which come from a class of fully enzymatic peptides, whose loci can be looked up."""


class PeptideLocations(NamedTuple):
    """The locations of some peptides, in full and in short."""

    table: pa.Table
    """The rows of the view `peptide_proteins` or `loci`."""
    summaries: pa.Array
    """The locations of each peptide as one string, or null if it has none."""


def find_proteins(
    peptides: Peptides, index: Index, pool: Executor
) -> tuple[PeptideLocations, pa.Table]:
    """Return the views `peptide_proteins`, which has targets only, and `protein_places`.

    A reversed decoy has the places of its target. `protein_places` is the evidence for protein
    inference, and leaves out variants: many are look-alikes of known peptides, which no decoy
    imitates.
    """
    if (space := index.spaces.get(Origin.PROTEIN)) is None:
        return _no_locations("peptide_proteins", peptides), make_table("protein_places", None)
    margins = index.settings.enzyme.decoy_margins
    is_decoy = peptides.is_decoy.tolist()
    targets = [
        reverse(s, margins) if d else s for s, d in zip(peptides.sequences, is_decoy, strict=True)
    ]
    origins = np.array(peptides.origins, dtype=str)
    is_variant = (origins == Origin.VARIANT) & ~peptides.is_decoy
    places = _unspliced(
        Origin.PROTEIN,
        index,
        peptides._replace(sequences=targets),
        origins == Origin.PROTEIN,
        is_variant,
        pool,
    )

    starts = space.sequences["position"].to_numpy()
    protein = np.searchsorted(starts, places.start, "right") - 1
    names, peptide = space.sequences["name"].take(protein), places.peptide.tolist()
    labels = [
        DECOY_PREFIX * is_decoy[p] + name
        for p, name in zip(peptide, names.to_pylist(), strict=True)
    ]
    columns = {"protein": names, "position": places.start - starts[protein] + 1}
    table = _table("peptide_proteins", peptides, places, space, columns)
    of_decoy = peptides.is_decoy[places.peptide]
    evidence = {
        "sequence": table["sequence"],
        "is_decoy": of_decoy,
        "entry": protein + 1,
        "protein": labels,
        "position": table["position"],
        **{name: space.sequences[name].take(protein) for name in ("description", "length")},
    }
    return (
        PeptideLocations(table.filter(~of_decoy), _summaries(peptides, peptide, labels)),
        make_table("protein_places", evidence).filter(places.substituted == NONE),
    )


def find_loci(
    peptides: Peptides, index: Index, pool: Executor, resources: TableResources = USUAL_RESOURCES
) -> PeptideLocations:
    """Return the view `loci`: where the genome encodes each target peptide.

    A peptide that has an unspliced locus gets spliced loci too only if their anchors are long
    enough to make chance unlikely.
    """
    if (space := index.spaces.get(Origin.GENOME)) is None:
        return _no_locations("loci", peptides)
    origins, is_target = np.array(peptides.origins, dtype=str), ~peptides.is_decoy
    is_reference, is_variant = (
        is_target & (origins != Origin.VARIANT),
        is_target & (origins == Origin.VARIANT),
    )
    is_enzymatic = (
        np.zeros_like(is_target) if peptides.is_enzymatic is None else peptides.is_enzymatic
    )
    is_unspliced = is_reference & (origins != Origin.SPLICED)
    is_looked_up = is_unspliced & is_enzymatic & is_large(index)
    parts = [
        _unspliced(Origin.GENOME, index, peptides, is_unspliced & ~is_looked_up, is_variant, pool)
    ]
    if is_looked_up.any():
        frames = frame_table(index, resources)
        parts.append(_located(peptides, is_looked_up, partial(look_up_exact, frames, pool=pool)))
    if index.introns:
        has_place = np.isin(np.arange(len(origins)), _merged(parts).peptide)
        # A terminus that is enzymatic in a protein may not be so in the genome, and needs a scan.
        is_looked_up = is_enzymatic & (~is_unspliced | is_large(index))
        for wanted, anchor in ((~has_place, 0), (has_place, _UNLIKELY_ANCHOR)):
            strands = index.introns.strands
            strands = strands._replace(min_anchor=max(strands.min_anchor, anchor))
            scanning = partial(spliced_places, index.introns._replace(strands=strands), pool=pool)
            parts.append(_located(peptides, is_reference & wanted & ~is_looked_up, scanning))
            if (own := is_reference & wanted & is_looked_up).any():
                junctions = junction_table(index, resources)
                looking = partial(look_up_spliced, junctions, min_anchor=anchor, pool=pool)
                parts.append(_located(peptides, own, looking))

    places, of_introns = with_likely_introns(_merged(parts), index)
    columns = _coordinates(places, space, index.forward_bases) | of_introns
    first = np.searchsorted(places.peptide, places.peptide)
    columns["locus"] = np.arange(len(first)) + 1 - first
    columns["evidence"] = pa.nulls(len(places.peptide), pa.string())
    table = _table("loci", peptides, places, space, columns)
    labels = [
        "{contig}:{strand}:{start_pos}-".format(**row)
        + (f"{row['intron_start'] - 1},{row['intron_end'] + 1}-" if row["intron_start"] else "")
        + str(row["end_pos"])
        for row in table.to_pylist()
    ]
    return PeptideLocations(table, _summaries(peptides, places.peptide.tolist(), labels))


def _unspliced(
    origin: Origin,
    index: Index,
    peptides: Peptides,
    is_exact: Bools,
    is_variant: Bools,
    pool: Executor,
) -> Places:
    """Return the unspliced places of the peptides that `is_exact` or `is_variant` selects."""
    rules = (index.spaces[origin].residues, index.spaces[origin].rules.digestion)
    parts = [_located(peptides, is_exact, partial(exact_places, *rules, pool=pool))]
    if is_variant.any():
        substitutions = index.substitutions(origin, peptides.may_change_any_residue)
        locate = partial(substituted_places, *rules, substitutions, pool=pool)
        parts.append(_located(peptides, is_variant, locate))
    return _merged(parts)


def _located(peptides: Peptides, is_wanted: Bools, locate: Callable[[list[str]], Places]) -> Places:
    """Return the places of the wanted peptides, under their numbers among all."""
    if not len(rows := np.flatnonzero(is_wanted)):
        return Places._make(rows for _ in Places._fields)
    places = locate([peptides.sequences[row] for row in rows.tolist()])
    return places._replace(peptide=rows[places.peptide])


def _merged(parts: Sequence[Places]) -> Places:
    """Join several sets of places, in order of peptide."""
    places = Places._make(map(np.concatenate, zip(*parts, strict=True)))
    return Places._make(column[np.argsort(places.peptide, kind="stable")] for column in places)


def _coordinates(places: Places, space: PeptideSpace, forward_bases: int) -> dict[str, object]:
    """Return the places' columns in GFF coordinates: from 1, inclusive, on the forward strand."""
    frame_size, starts = len(space.residues) // 3, space.sequences["position"].to_numpy()
    first, last = (3 * (at % frame_size) + at // frame_size for at in (places.start, places.last))
    is_reverse = first >= forward_bases

    def forwards(low: Ints, high: Ints) -> tuple[Ints, Ints]:
        mirror = 2 * forward_bases - 1
        return np.where(is_reverse, mirror - high, low), np.where(is_reverse, mirror - low, high)

    span, intron = forwards(first, last + 2), forwards(places.donor, places.acceptor - 1)
    contig = np.searchsorted(starts, span[0], "right") - 1
    return {
        "contig": space.sequences["name"].take(contig),
        "strand": np.where(is_reverse, "-", "+"),
        "start_pos": span[0] - starts[contig] + 1,
        "end_pos": span[1] - starts[contig] + 1,
        "intron_start": pa.array(intron[0] - starts[contig] + 1, mask=places.donor == NONE),
        "intron_end": pa.array(intron[1] - starts[contig] + 1, mask=places.donor == NONE),
    }


def _table(
    view: str, peptides: Peptides, places: Places, space: PeptideSpace, columns: dict[str, object]
) -> pa.Table:
    """Return a view with a row for each place: its sequence, `columns` and its substitution."""
    sequences = [peptides.sequences[peptide] for peptide in places.peptide.tolist()]
    substitutions = [
        None if site == NONE else f"{chr(space.residues[start + site])}{site + 1}{sequence[site]}"
        for sequence, start, site in zip(
            sequences, places.start.tolist(), places.substituted.tolist(), strict=True
        )
    ]
    return make_table(view, {"sequence": sequences, **columns, "substitution": substitutions})


def _summaries(peptides: Peptides, owners: list[int], labels: list[str]) -> pa.Array:
    """Return, for each peptide, its first distinct `labels` joined by semicolons, or null."""
    grouped: list[dict[str, None]] = [{} for _ in peptides.sequences]
    for owner, label in zip(owners, labels, strict=True):
        grouped[owner][label] = None
    texts = (
        ";".join(islice(group, _MOST_IN_A_SUMMARY))
        + f";+{len(group) - _MOST_IN_A_SUMMARY} more" * (len(group) > _MOST_IN_A_SUMMARY)
        for group in grouped
    )
    return pa.array([text or None for text in texts], pa.string())


def _no_locations(view: str, peptides: Peptides) -> PeptideLocations:
    """Return an empty view and null summaries, for an index that lacks such sequences."""
    return PeptideLocations(make_table(view, None), pa.nulls(len(peptides.sequences), pa.string()))
