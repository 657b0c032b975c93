"""Locating peptides in the packed sequences: exactly, with a substitution, or across an intron."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.digestion import (
    SEPARATOR,
    Digestion,
    is_specific_end,
    is_specific_start,
)
from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import KmerHits
from pepspan_indexer.genome.codes import code_row
from pepspan_indexer.genome.halves import NO_SITE, IntronRules, site_at
from pepspan_indexer.genome.strands import NO_BASES, base_at, bases_number, residue_at
from pepspan_indexer.genome.substitutions import Substitutions, options_row
from pepspan_indexer.lookup.kmer_hits import SoughtKmers, make_sought_kmers, matching, scan

NONE = -1


class Places(NamedTuple):
    """The locations of some peptides, in order of peptide and start.

    Of each peptide's locations, only those with the fewest non-enzymatic termini are kept.
    """

    peptide: Ints
    """The peptide's number among the sequences that were looked for."""
    non_enzymatic_termini: Ints
    start: Ints
    """The position of the first residue in the packed residues; `last` is that of the last."""
    last: Ints
    substituted: Ints
    """The index in the peptide of the substituted residue, from 0, or `NONE`."""
    donor: Ints
    """The intron's first base, or `NONE`; `acceptor` is the base after its last."""
    acceptor: Ints


_Rows = list[tuple[int, int, int, int, int, int, int]]


def exact_places(
    residues: Bytes, digestion: Digestion, sequences: Sequence[str], pool: Executor
) -> Places:
    """Return where the sequences occur in the residues, with I and L as equal."""
    sought = make_sought_kmers(sequences, lambda length: length)
    return _places(residues, sought, pool, lambda hits: _exact(hits, sought, residues, digestion))


def substituted_places(
    residues: Bytes,
    digestion: Digestion,
    substitutions: Substitutions,
    sequences: Sequence[str],
    pool: Executor,
) -> Places:
    """Return where the sequences occur with exactly one of the allowed substitutions."""
    sought = make_sought_kmers(sequences, lambda length: length // 2)
    rules = (residues, digestion, substitutions)
    return _places(residues, sought, pool, lambda hits: _substituted(hits, sought, *rules))


def spliced_places(introns: IntronRules, sequences: Sequence[str], pool: Executor) -> Places:
    """Return where the genome encodes the sequences across one intron."""
    sought = make_sought_kmers(sequences, lambda length: length // 2)
    residues = introns.strands.residues
    return _places(residues, sought, pool, lambda hits: _spliced(hits, sought, introns))


def _places(
    residues: Bytes, sought: SoughtKmers, pool: Executor, verify: Callable[[KmerHits], _Rows]
) -> Places:
    """Scan for k-mer hits, and return the places that `verify` makes of them."""
    return places_of(
        np.concatenate(list(scan(residues, sought, pool, lambda hits: _table(verify(hits)))))
    )


def places_of_whole_hits(
    hits: KmerHits, sought: SoughtKmers, residues: Bytes, digestion: Digestion
) -> Places:
    """Return the places of k-mer hits that cover their whole peptide, from either terminus."""
    starts = hits._replace(position=hits.position - hits.matched * hits.is_end)
    return places_of(_table(_exact(starts, sought, residues, digestion)))


def _table(rows: _Rows) -> Ints:
    return np.array(rows, np.int64).reshape(-1, len(Places._fields))


def places_of(rows: Ints) -> Places:
    """Return the places in a table of their fields, which may be unordered and have repeats."""
    rows = np.unique(rows, axis=0)
    fewest = rows[np.searchsorted(rows[:, 0], rows[:, 0]), 1]
    return Places(*rows[rows[:, 1] == fewest].T)


@kernel
def _no_rows() -> _Rows:
    """Return an empty list of rows whose type numba can infer."""
    return [(0, 0, 0, 0, 0, 0, 0) for _ in range(0)]


@leaf
def _non_enzymatic_termini(
    residues: Bytes, start: int, last: int, sought: SoughtKmers, peptide: int, digestion: Digestion
) -> int:
    """Return how many termini of the peptide at this place are non-enzymatic.

    The peptide's own residues count where they differ from the reference, I and L aside.
    """
    first, final = (
        sought.letters[sought.offsets[peptide]],
        sought.letters[sought.offsets[peptide + 1] - 1],
    )
    first = residues[start] if folded(residues[start]) == folded(first) else first
    final = residues[last] if folded(residues[last]) == folded(final) else final
    specific = is_specific_start(residues, start, first, digestion)
    return 2 - specific - is_specific_end(final, residues[last + 1], digestion)


@kernel
def _exact(hits: KmerHits, sought: SoughtKmers, residues: Bytes, digestion: Digestion) -> _Rows:
    """Return a row of `Places` for each hit, which covers its whole peptide."""
    rows = _no_rows()
    for hit, peptide in enumerate(hits.peptide):
        start, last = (hits.position[hit], hits.position[hit] + hits.matched[hit] - 1)
        non_enzymatic = _non_enzymatic_termini(residues, start, last, sought, peptide, digestion)
        rows.append((peptide, non_enzymatic, start, last, NONE, NONE, NONE))
    return rows


@kernel
def _substituted(
    hits: KmerHits,
    sought: SoughtKmers,
    residues: Bytes,
    digestion: Digestion,
    substitutions: Substitutions,
) -> _Rows:
    """Return a row of `Places` for each hit that extends to a match with one substitution."""
    rows = _no_rows()
    for hit, peptide in enumerate(hits.peptide):
        length = sought.offsets[peptide + 1] - sought.offsets[peptide]
        start = hits.position[hit] - length * hits.is_end[hit]
        if start < 1 or start + length >= len(residues):
            continue
        site = matching(residues, start, sought, peptide, 0)
        if site + matching(residues, start + length, sought, peptide, 1) != length - 1:
            continue
        if residues[start + site] == SEPARATOR:
            continue
        for letter in substitutions.letters[options_row(substitutions, residues, start + site)]:
            if folded(letter) == folded(sought.letters[sought.offsets[peptide] + site]):
                last = start + length - 1
                non_enzymatic = _non_enzymatic_termini(
                    residues, start, last, sought, peptide, digestion
                )
                rows.append((peptide, non_enzymatic, start, last, site, NONE, NONE))
    return rows


@kernel
def _spliced(hits: KmerHits, sought: SoughtKmers, introns: IntronRules) -> _Rows:
    """Return a row of `Places` for each intron that extends a hit to its whole peptide.

    Every splice site within the hit is tried with every partner site at an allowed distance.
    """
    rows, strands = _no_rows(), introns.strands
    for hit, peptide in enumerate(hits.peptide):
        side, length = (
            as_int(hits.is_end[hit]),
            sought.offsets[peptide + 1] - sought.offsets[peptide],
        )
        edge, step = base_at(hits.position[hit], strands.residues), 1 - 2 * side
        most = min(3 * hits.matched[hit] + 2, 3 * length - strands.min_anchor)
        for hit_side_bases in range(max(3 * sought.needed[peptide], strands.min_anchor), most + 1):
            junction = edge + step * hit_side_bases
            kind = site_at(strands, side, junction)
            prefix_bases = 3 * length - hit_side_bases if side else hit_side_bases
            for intron in range(1, introns.longest + 1 if kind != NO_SITE else 0):
                other = junction + step * intron
                if strands.bases[other] == SEPARATOR:
                    break
                if intron >= introns.shortest and site_at(strands, 1 - side, other) == kind:
                    donor, acceptor = min(junction, other), max(junction, other)
                    start, last = _join(introns, donor, acceptor, prefix_bases, sought, peptide)
                    if start != NONE:
                        digestion = strands.rules.digestion
                        non_enzymatic = _non_enzymatic_termini(
                            strands.residues, start, last, sought, peptide, digestion
                        )
                        rows.append((peptide, non_enzymatic, start, last, NONE, donor, acceptor))
    return rows


@leaf
def _join(
    introns: IntronRules,
    donor: int,
    acceptor: int,
    prefix_bases: int,
    sought: SoughtKmers,
    peptide: int,
) -> tuple[int, int]:
    """Return the positions of the first and last residue if removing this intron gives the peptide.

    Otherwise both are `NONE`.
    """
    bases, residues = introns.strands.bases, introns.strands.residues
    length = sought.offsets[peptide + 1] - sought.offsets[peptide]
    end_base, (whole, phase) = acceptor + 3 * length - prefix_bases, divmod(prefix_bases, 3)
    if donor < prefix_bases or end_base >= len(bases):
        return NONE, NONE
    start, end = residue_at(donor - prefix_bases, residues), residue_at(end_base, residues)
    if matching(residues, end, sought, peptide, 1) < length - whole - (phase > 0):
        return NONE, NONE
    if matching(residues, start, sought, peptide, 0) < whole:
        return NONE, NONE
    if phase:
        before, after = (
            bases_number(bases, donor - phase, phase),
            bases_number(bases, acceptor, 3 - phase),
        )
        if before == NO_BASES or after == NO_BASES:
            return NONE, NONE
        letter = introns.codons[code_row(introns.codes, donor), before << 2 * (3 - phase) | after]
        if folded(letter) != folded(sought.letters[sought.offsets[peptide] + whole]):
            return NONE, NONE
    return start, end - 1
