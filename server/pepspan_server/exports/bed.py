"""Peptides on the genome: BED12 for each peptide's loci, and proBed 1.0 for each PSM's."""

from typing import BinaryIO

from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.exports.modifications import accession_of, placed_in
from pepspan_server.exports.output import write_rows
from pepspan_server.exports.places import (
    PeptideSources,
    along_genome,
    encoded_evidence,
    exon_sizes,
    need_genome,
    word,
)
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row

_UNKNOWN_MODIFICATION = "MS:1001460"
_LONGEST_EVIDENCE = 150
"""The most characters of evidence in a name, of the 255 that BED allows."""


def write_bed(selection: Selection, file: BinaryIO) -> int:
    """Write a BED12 line for each locus of the selected peptides, and return their number."""
    need_genome(selection)
    loci, peptides = sorted(selection.loci(), key=along_genome), selection.peptides
    write_rows(file, (_bed12(x, _name(x), peptides[x["sequence"]]["pep"]) for x in loci))
    return len(loci)


def write_probed(selection: Selection, file: BinaryIO) -> int:
    """Write a proBed line for each locus of each selected target PSM, and return their number."""
    need_genome(selection)
    sources, settings = PeptideSources(selection), selection.settings
    targets = (psm for psm in selection.psms if not psm["is_decoy"])
    placed = [(locus, psm) for psm in targets for locus in sources.loci.get(psm["sequence"], [])]
    placed.sort(key=lambda each: along_genome(each[0]))

    def fields(number: int, locus: Row, psm: Row) -> list[object]:
        source, is_unique = sources.of(psm)[0], len(sources.loci[psm["sequence"]]) == 1
        modifications = (
            f"{position}-{accession_of(name) or _UNKNOWN_MODIFICATION}"
            for position, name, _ in placed_in(psm["proforma"])
        )
        return [
            # The standard wants every name to be different.
            *_bed12(locus, _name(locus, number), psm["pep"]),
            word(locus["contig"] if source.locus else source.accession),
            psm["sequence"],
            "unique" if is_unique else "not-unique[unknown]",
            settings.genome_version,
            f"{psm['score']:.6g}",
            f"{psm['q_value']:.6g}",
            ",".join(modifications) or ".",
            psm["charge"],
            f"{psm['precursor_mz']:.6f}",
            f"{psm['calculated_mass'] / psm['charge'] + PROTON:.6f}",
            psm["rank"],
            settings.collection,
            word(selection.runs[psm["run"]].usi(psm)),
        ]

    rows = (fields(number, *each) for number, each in enumerate(placed, 1))
    write_rows(file, rows, "# proBed-version\t1.0\n")
    return len(placed)


def _name(locus: Row, number: int | None = None) -> str:
    """Return a locus's name in BED, such as `PEPTYDEK_D5Y|calls.vcf(rs123)`.

    Many readers split a line at spaces, so it has none.
    """
    name = "_".join(str(x) for x in (locus["sequence"], locus["substitution"], number) if x)
    evidence = encoded_evidence(locus, "|", _LONGEST_EVIDENCE).replace(" (", "(").replace(" ", "_")
    return f"{name}|{evidence}" if evidence else name


def _bed12(locus: Row, name: str, pep: float) -> list[object]:
    """Return the 12 fields of BED. The contig is not escaped, as it must match the genome's."""
    blocks = locus["blocks"]
    span = (blocks[0][0] - 1, blocks[-1][1])
    starts = ",".join(str(start - blocks[0][0]) for start, _ in blocks)
    head = [locus["contig"], *span, name, round(1000 * (1 - pep)), locus["strand"]]
    return [*head, *span, 0, len(blocks), exon_sizes(locus), starts]
