"""The novel peptides as FASTA, for BLAST or for another search."""

from collections import defaultdict
from typing import BinaryIO

from pepspan_server.exports.output import as_text
from pepspan_server.exports.places import locus_name, word
from pepspan_server.exports.selection import Row, Selection

_MOST_IN_A_HEADER = 20


def write_fasta(selection: Selection, file: BinaryIO) -> int:
    peptides = selection.peptides
    if selection.has("novel_peptides"):
        loci: dict[str, list[Row]] = defaultdict(list)
        for row in selection.rows("novel_peptides"):
            loci[row["sequence"]].append(row)
        novel = [row for sequence, row in peptides.items() if sequence in loci]
    else:
        loci = selection.by_sequence("loci")
        novel = [row for row in peptides.values() if row["origin"] != "protein"]
    proteins = selection.by_sequence("peptide_proteins")
    with as_text(file) as text:
        for peptide in novel:
            sequence = peptide["sequence"]
            facts = _facts(peptide, loci.get(sequence, []), proteins.get(sequence, []))
            # Named by sequence, so that the files of several searches can be joined.
            text.write(f">novel_{sequence} {facts}\n{sequence}\n")
    return len(novel)


def _facts(peptide: Row, loci: list[Row], proteins: list[Row]) -> str:
    facts = {
        "origin": [peptide["origin"]],
        "q_value": [f"{peptide['q_value']:.3g}"],
        "pep": [f"{peptide['pep']:.3g}"],
        "event_type": [locus.get("event_type", "").replace(" ", "_") for locus in loci],
        "event_id": [locus.get("event_id") for locus in loci],
        "substitution": [place["substitution"] for place in (*loci, *proteins)],
        "proteins": [place["protein"] for place in proteins],
        "loci": [locus_name(locus) for locus in loci],
    }
    distinct = {
        name: list(dict.fromkeys(word(str(value)) for value in values if value))
        for name, values in facts.items()
    }
    return " ".join(f"{k}={';'.join(v[:_MOST_IN_A_HEADER])}" for k, v in distinct.items() if v)
