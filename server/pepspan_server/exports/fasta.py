"""Exporting the novel peptides as FASTA, for BLAST or for another search."""

from collections import defaultdict
from typing import BinaryIO

from pepspan_server.exports.output import as_text
from pepspan_server.exports.places import locus_name, word
from pepspan_server.exports.selection import Selection
from pepspan_server.store.loci import evidence_of
from pepspan_server.store.stored_search import Row

_MOST_IN_A_HEADER = 20


def write_fasta(selection: Selection, file: BinaryIO) -> int:
    """Write the selected novel peptides, and return their number.

    Without an annotation, every peptide that is in no protein counts as novel.
    """
    peptides = selection.peptides
    if selection.search.has("novel_peptides"):
        loci: dict[str, list[Row]] = defaultdict(list)
        for row in selection.loci("novel_peptides"):
            loci[row["sequence"]].append(row)
        novel = [row for sequence, row in peptides.items() if sequence in loci]
    else:
        loci = selection.by_sequence("loci")
        novel = [row for row in peptides.values() if row["origin"] != "protein"]
    proteins = selection.by_sequence("peptide_proteins")
    with as_text(file) as text:
        for peptide in novel:
            sequence = peptide["sequence"]
            description = _description(peptide, loci.get(sequence, []), proteins.get(sequence, []))
            # Named by sequence, so that the files of several searches can be joined.
            text.write(f">novel_{sequence} {description}\n{sequence}\n")
    return len(novel)


def _description(peptide: Row, loci: list[Row], proteins: list[Row]) -> str:
    """Return the `key=value` pairs of a peptide's header."""
    fields = {
        "origin": [peptide["origin"]],
        "q_value": [f"{peptide['q_value']:.3g}"],
        "pep": [f"{peptide['pep']:.3g}"],
        "event_type": [locus.get("event_type", "").replace(" ", "_") for locus in loci],
        "event_id": [locus.get("event_id") for locus in loci],
        "substitution": [place["substitution"] for place in (*loci, *proteins)],
        "proteins": [place["protein"] for place in proteins],
        "loci": [locus_name(locus) for locus in loci],
        "evidence": evidence_of(loci),
    }
    distinct = {
        name: list(dict.fromkeys(word(str(value)) for value in values if value))
        for name, values in fields.items()
    }
    return " ".join(f"{k}={';'.join(v[:_MOST_IN_A_HEADER])}" for k, v in distinct.items() if v)
