"""Exporting peptide loci as GFF3 hints for the gene finder AUGUSTUS."""

from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

from pepspan_server.exports.output import write_rows
from pepspan_server.exports.places import encoded_evidence, need_genome
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row

_LONGEST_EVIDENCE = 400
"""The most characters of the attribute `evidence`. AUGUSTUS reads lines of up to 1,023."""
_NOT_IN_THE_REFERENCE = ("frameshift", "stop lost")
"""The consequences after which a sample translates what the reference genome does not."""


def write_hints(selection: Selection, file: BinaryIO) -> int:
    """Write the hints of the selected peptides, and return their number."""
    need_genome(selection)
    loci, spectra = selection.loci(), Counter[str]()
    spectra.update(psm["sequence"] for psm in selection.psms if not psm["is_decoy"])
    if not selection.settings.everything:
        # Only unambiguous loci become hints. Of several loci all but one may be chance, and a
        # junction is no evidence if a decoy has the same peptide.
        places = Counter(locus["sequence"] for locus in loci)
        psms = selection.search.rows("psms", "sequence", "has_decoy_twin")
        twins = {psm["sequence"] for psm in psms if psm["has_decoy_twin"]}
        loci = [x for x in loci if places[x["sequence"]] == 1 and x["sequence"] not in twins]
        loci = [locus for locus in loci if _describes_the_reference(locus)]
    seen, rows = Counter[str](), []
    for locus in loci:
        seen[sequence := locus["sequence"]] += 1
        # AUGUSTUS uses or ignores a group as a whole, so each locus is a group of its own.
        tags = f"grp={sequence}.{seen[sequence]};mult={spectra[sequence] or 1};pri=4;src=P"
        if evidence := encoded_evidence(locus, ",", _LONGEST_EVIDENCE):
            tags += f";evidence={evidence}"
        score = f"{1 - selection.peptides[sequence]['pep']:.4g}"
        rows += [
            (locus["contig"], "pepspan", kind, start, end, score, locus["strand"], phase, tags)
            for kind, start, end, phase in _features(locus)
        ]
    rows.sort(key=lambda row: (row[0], row[3], row[4]))
    write_rows(file, rows, "##gff-version 3\n")
    return len(rows)


def _describes_the_reference(locus: Row) -> bool:
    """Return whether a locus is coding without its variants too, so that it may guide AUGUSTUS."""
    return not any(each["consequence"] in _NOT_IN_THE_REFERENCE for each in locus["variants"])


def _features(locus: Row) -> Iterator[tuple[str, int, int, object]]:
    """Yield the type, start, end and phase of each hint of a locus.

    The phase counts the bases before the first whole codon, in the direction of reading.
    """
    read, has_phases = 0, _has_phases(locus)
    for start, end in locus["blocks"][:: -1 if locus["strand"] == "-" else 1]:
        yield "CDSpart", start, end, -read % 3 if has_phases else "."
        read += end - start + 1
    for intron in locus["introns"]:
        yield "intron", intron["intron_start"], intron["intron_end"], "."


def _has_phases(locus: Row) -> bool:
    """Return whether counting the genome's bases from the locus's start gives its codons.

    It does not across a frameshift, or from an end of the peptide that lies in an indel.
    """
    start, end = locus["start_pos"], locus["end_pos"]
    for variant in locus["variants"]:
        growth = len(variant["alt"]) - len(variant["ref"])
        first, last = variant["position"], variant["position"] + len(variant["ref"])
        is_apart, is_inside = last < start or end < first, start < first and last < end
        if growth and not (is_apart or (is_inside and growth % 3 == 0)):
            return False
    return True
