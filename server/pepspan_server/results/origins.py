"""Mapping the peptides of a search to their proteins, and finding places for them and for loci."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.search_space.candidates import reverse
from pepspan_indexer.index import Index, PeptideSpace
from pepspan_indexer.lookup.places import (
    NONE,
    Places,
    exact_places,
    substituted_places,
)
from pepspan_server.results.surroundings import flanking_residues, protein_spellings
from pepspan_server.store.schema import DECOY_PREFIX, make_table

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
    """The rows of the view `peptide_proteins`."""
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
        nulls = pa.nulls(len(peptides.sequences), pa.string())
        return PeptideLocations(make_table("peptide_proteins", None), nulls), make_table(
            "protein_places", None
        )
    margins = index.settings.enzyme.decoy_margins
    is_decoy = peptides.is_decoy.tolist()
    targets = [
        reverse(s, margins) if d else s for s, d in zip(peptides.sequences, is_decoy, strict=True)
    ]
    origins = np.array(peptides.origins, dtype=str)
    is_variant = (origins == Origin.VARIANT) & ~peptides.is_decoy
    places = unspliced_places(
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
    columns = {
        "sequence": [peptides.sequences[p] for p in peptide],
        "protein": names,
        "position": places.start - starts[protein] + 1,
        "substitution": substitutions_of(peptides, places, space),
        "protein_entry": protein + 1,
        "spelling": protein_spellings([targets[p] for p in peptide], space.residues, places.start),
        "prev_aa": flanking_residues(space.residues, places.start - 1),
        "next_aa": flanking_residues(space.residues, places.last + 1),
    }
    table = make_table("peptide_proteins", columns)
    of_decoy = peptides.is_decoy[places.peptide]
    evidence = {
        "sequence": table["sequence"],
        "is_decoy": of_decoy,
        "entry": protein + 1,
        "protein": labels,
        "position": table["position"],
        **{name: space.sequences[name].take(protein) for name in ("description", "length")},
        "place_prev_aa": table["prev_aa"],
        "place_next_aa": table["next_aa"],
    }
    return (
        PeptideLocations(table.filter(~of_decoy), summaries(peptides, peptide, labels)),
        make_table("protein_places", evidence).filter(places.substituted == NONE),
    )


def unspliced_places(
    origin: Origin,
    index: Index,
    peptides: Peptides,
    is_exact: Bools,
    is_variant: Bools,
    pool: Executor,
) -> Places:
    """Return the unspliced places of the peptides that `is_exact` or `is_variant` selects."""
    rules = (index.spaces[origin].residues, index.spaces[origin].rules.digestion)
    parts = [located(peptides, is_exact, partial(exact_places, *rules, pool=pool))]
    if is_variant.any():
        substitutions = index.substitutions(origin, peptides.may_change_any_residue)
        locate = partial(substituted_places, *rules, substitutions, pool=pool)
        parts.append(located(peptides, is_variant, locate))
    return merged(parts)


def located(peptides: Peptides, is_wanted: Bools, locate: Callable[[list[str]], Places]) -> Places:
    """Return the places of the wanted peptides, under their numbers among all."""
    if not len(rows := np.flatnonzero(is_wanted)):
        return Places._make(rows for _ in Places._fields)
    places = locate([peptides.sequences[row] for row in rows.tolist()])
    return places._replace(peptide=rows[places.peptide])


def merged(parts: Sequence[Places]) -> Places:
    """Join several sets of places, in order of peptide."""
    places = Places._make(map(np.concatenate, zip(*parts, strict=True)))
    return Places._make(column[np.argsort(places.peptide, kind="stable")] for column in places)


def substitutions_of(peptides: Peptides, places: Places, space: PeptideSpace) -> list[str | None]:
    """Return each place's substitution, such as `A5V`, or None."""
    sequences = (peptides.sequences[peptide] for peptide in places.peptide.tolist())
    return [
        None if site == NONE else f"{chr(space.residues[start + site])}{site + 1}{sequence[site]}"
        for sequence, start, site in zip(
            sequences, places.start.tolist(), places.substituted.tolist(), strict=True
        )
    ]


def summaries(peptides: Peptides, owners: list[int], labels: list[str]) -> pa.Array:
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
