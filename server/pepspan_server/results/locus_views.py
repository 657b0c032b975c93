"""From loci in packed bases to the rows of `loci`, `locus_introns` and `locus_variants`."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.digestion import STOP
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.genome.strands import iupac_bits, packed_codon_table
from pepspan_indexer.graph.paths import Consequence, IntronEvidence, find_exons, find_variants
from pepspan_indexer.index import Index
from pepspan_server.results.surroundings import locus_flanks, locus_spelling
from pepspan_server.store.loci import EVIDENCE_SEPARATOR
from pepspan_server.store.schema import table_of_rows

_Row = dict[str, Any]
_OF_THE_FIRST_INTRON = ("intron_start", "intron_end", "donor_score", "acceptor_score")


class IntronFacts(NamedTuple):
    """The scores of an intron, in nats, and what the exon graph knows of it."""

    donor_score: float | None
    acceptor_score: float | None
    site_odds: float
    """The log odds of both sites."""
    length_score: float | None
    evidence: IntronEvidence


class Locus(NamedTuple):
    """Where a peptide lies in the packed bases."""

    peptide: int
    first: int
    last: int
    introns: tuple[Span, ...]
    """In reading order; `facts` has one entry for each."""
    facts: tuple[IntronFacts, ...] = ()
    variants: tuple[int, ...] = ()
    """The graph's variants that it depends on."""
    substitution: str | None = None
    probability: float | None = None
    is_in_graph: bool = False


def locus_views(
    loci: Sequence[Locus], sequences: Sequence[str], index: Index
) -> tuple[dict[str, pa.Table], list[str]]:
    """Return the three views by name, and each locus as a text with a range for each exon."""
    contigs, numbers = _Contigs(index), Counter[int]()
    variants = find_variants(index, {number for each in loci for number in each.variants})
    exons = find_exons(index, {each[1:3] for each in loci if each.is_in_graph and not each.introns})
    annotation = index.manifest.annotation.source.name if index.manifest.annotation else None
    rows: dict[str, list[_Row]] = {"loci": [], "locus_introns": [], "locus_variants": []}
    labels = []
    for locus in loci:
        numbers[locus.peptide] += 1
        sequence, (contig, strand, start, end) = (
            sequences[locus.peptide],
            contigs.placed(*locus[1:3]),
        )
        key: _Row = {"sequence": sequence, "locus": numbers[locus.peptide], "contig": contig}
        introns = [key | each for each in _intron_rows(locus, contigs)]
        records = [variants[number] for number in locus.variants]
        substitution, consequences = _changes(locus, sequence, records, index)
        evidence = [
            *(file for file in exons.get(locus[1:3], ()) if file != annotation),
            *(text for each in locus.facts for text in _texts(each.evidence, annotation)),
            *(f"{each['file']} ({_name_of(each)})" for each in records),
        ]
        rows["loci"].append(
            key
            | {"strand": strand, "start_pos": start, "end_pos": end}
            | {name: introns[0][name] if introns else None for name in _OF_THE_FIRST_INTRON}
            | {"substitution": substitution, "intron_probability": locus.probability}
            | {"evidence": EVIDENCE_SEPARATOR.join(dict.fromkeys(evidence)) or None}
            | _surroundings(locus, sequence, index)
        )
        rows["locus_introns"] += introns
        for record, consequence in zip(records, consequences, strict=True):
            rows["locus_variants"].append(record | key | {"consequence": consequence})
        gaps = (f"{each['intron_start'] - 1},{each['intron_end'] + 1}-" for each in introns)
        labels.append(f"{contig}:{strand}:{start}-{''.join(gaps)}{end}")
    return {view: table_of_rows(view, own) for view, own in rows.items()}, labels


class _Contigs:
    """Turns packed bases into GFF coordinates: from 1, inclusive, on the forward strand."""

    def __init__(self, index: Index) -> None:
        table = index.spaces[Origin.GENOME].sequences
        self.names, self.starts = table["name"], table["position"].to_numpy()
        self.forward_bases = index.forward_bases

    def placed(self, first: int, last: int) -> tuple[str, str, int, int]:
        """Return the contig, strand, start and end of the bases from `first` to `last`."""
        strand = "-" if first >= self.forward_bases else "+"
        if strand == "-":
            first, last = (2 * self.forward_bases - 1 - each for each in (last, first))
        contig = bisect_right(self.starts, first) - 1
        before = int(self.starts[contig]) - 1
        return self.names[contig].as_py(), strand, first - before, last - before


def _surroundings(locus: Locus, sequence: str, index: Index) -> _Row:
    """Return a locus's own spelling and its flanking residues, as far as the six frames tell.

    A path of the exon graph may continue across an intron, and a variant may shift its frame.
    """
    frames = index.spaces[Origin.GENOME].residues
    before, after = (None, None) if locus.is_in_graph else locus_flanks(*locus[1:3], frames)
    if not locus.variants:
        sequence = locus_spelling(sequence, locus.first, locus.introns, frames)
    return {"locus_spelling": sequence, "locus_prev_aa": before, "locus_next_aa": after}


def _intron_rows(locus: Locus, contigs: _Contigs) -> list[_Row]:
    """Return a locus's introns in their order on the forward strand."""
    rows: list[_Row] = []
    for (donor, acceptor), facts in zip(locus.introns, locus.facts, strict=True):
        _, strand, start, end = contigs.placed(donor, acceptor - 1)
        counts = [each for each in facts.evidence.reads.values() if each is not None]
        rows.append(
            {"strand": strand, "intron_start": start, "intron_end": end}
            | {"donor_score": facts.donor_score, "acceptor_score": facts.acceptor_score}
            | {"kind": facts.evidence.kind, "reads": sum(counts) if counts else None}
            | {"files": ";".join(facts.evidence.reads) or None}
        )
    rows.sort(key=lambda row: row["intron_start"])
    return [row | {"intron_number": number} for number, row in enumerate(rows, 1)]


def _texts(evidence: IntronEvidence, annotation: str | None) -> Iterator[str]:
    """Yield what each file says of an intron. That an intron is annotated goes without saying."""
    for file, reads in evidence.reads.items():
        if reads is not None:
            yield f"{file} ({reads:,} read{'s' * (reads != 1)})"
        elif file != annotation:
            yield file
        elif evidence.is_inferred:
            yield f"{file} ({evidence.kind})"


def _name_of(record: _Row) -> str:
    """Return a VCF record's ID, or else its place and alleles."""
    return record["variant_id"] or "{contig}:{position} {ref}>{alt}".format(**record)


def _changes(
    locus: Locus, sequence: str, records: Sequence[_Row], index: Index
) -> tuple[str | None, list[str]]:
    """Return a locus's substitution if it has just one, and the consequence of each record there.

    The index marks a record that changes any transcript's stop, which need not be in this frame.
    """
    consequences = [each["consequence"] for each in records]
    if not records or any(len(each["bases"]) != each["end"] - each["start"] for each in records):
        return locus.substitution, consequences
    bounds = [locus.first - 3, *(end for span in locus.introns for end in span), locus.last + 1]
    places = np.concatenate(list(map(np.arange, bounds[::2], bounds[1::2]))).reshape(-1, 3)
    codons = iupac_bits()[index.bases[places]]
    reference = packed_codon_table(index.code_at(locus.first))[*codons.T]
    stops, size = places[reference == STOP], len(index.bases)
    for number, each in enumerate(records):
        start, end = each["start"], each["end"]
        start, end = (size - end, size - start) if locus.first >= size // 2 else (start, end)
        if end > bounds[0]:
            is_lost = ((start <= stops) & (stops < end)).any()
            consequences[number] = Consequence.STOP_LOST if is_lost else Consequence.SUBSTITUTION
    changes = [
        f"{old}{place}{new}"
        for place, (old, new) in enumerate(zip(map(chr, reference[1:]), sequence, strict=True), 1)
        if old != new and {old, new} != {"I", "L"}
    ]
    return changes[0] if len(changes) == 1 else None, consequences
