"""Exporting peptide loci as GFF3 hints for the gene finder AUGUSTUS."""

from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

from pepspan_server.exports.output import write_rows
from pepspan_server.exports.places import exons, need_genome
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row


def write_hints(selection: Selection, file: BinaryIO) -> int:
    """Write the hints of the selected peptides, and return their number."""
    need_genome(selection)
    loci, spectra = selection.rows("loci"), Counter[str]()
    spectra.update(psm["sequence"] for psm in selection.psms if not psm["is_decoy"])
    if not selection.settings.everything:
        # Only unambiguous loci become hints. Of several loci all but one may be chance, and a
        # junction is no evidence if a decoy has the same peptide.
        places = Counter(locus["sequence"] for locus in loci)
        psms = selection.search.rows("psms", "sequence", "has_decoy_twin")
        twins = {psm["sequence"] for psm in psms if psm["has_decoy_twin"]}
        loci = [x for x in loci if places[x["sequence"]] == 1 and x["sequence"] not in twins]
    seen, rows = Counter[str](), []
    for locus in loci:
        seen[sequence := locus["sequence"]] += 1
        # AUGUSTUS uses or ignores a group as a whole, so each locus is a group of its own.
        tags = f"grp={sequence}.{seen[sequence]};mult={spectra[sequence] or 1};pri=4;src=P"
        score = f"{1 - selection.peptides[sequence]['pep']:.4g}"
        rows += [
            (locus["contig"], "pepspan", kind, start, end, score, locus["strand"], phase, tags)
            for kind, start, end, phase in _features(locus)
        ]
    rows.sort(key=lambda row: (row[0], row[3], row[4]))
    write_rows(file, rows, "##gff-version 3\n")
    return len(rows)


def _features(locus: Row) -> Iterator[tuple[str, int, int, object]]:
    """Yield the type, start, end and phase of each hint of a locus.

    The phase counts the bases before the first whole codon, in the direction of reading.
    """
    read = 0
    for start, end in exons(locus)[:: -1 if locus["strand"] == "-" else 1]:
        yield "CDSpart", start, end, -read % 3
        read += end - start + 1
    if locus["intron_start"] is not None:
        yield "intron", locus["intron_start"], locus["intron_end"], "."
