"""The `SequenceCollection` of mzIdentML: the proteins, peptides and evidence of the PSMs.

Its ids are made of numbers, never of names from a user's files.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.modifications import placed_in
from pepspan_server.exports.mzidentml.vocabulary import modification_term, term, user_param
from pepspan_server.exports.places import (
    PeptideSource,
    PeptideSources,
    agreed_substitution,
    exon_sizes,
)
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row


class PeptideEntry(NamedTuple):
    """One peptidoform of the file, with its sources and its PSMs."""

    id: str
    example: Row
    """One of its PSMs."""
    evidence: dict[str, PeptideSource]
    """Its proteins or loci, by the id of their `PeptideEvidence`."""
    psms: list[int]
    """The indexes of its PSMs in `Selection.psms`."""


class Sequences:
    """The distinct peptidoforms and proteins of the selected PSMs, with their ids."""

    def __init__(self, selection: Selection) -> None:
        self._genome_version = selection.settings.genome_version
        self._peptides: dict[tuple[str, str, bool], PeptideEntry] = {}
        self.evidence_in: dict[str, list[tuple[str, PeptideEntry]]] = defaultdict(list)
        """The id and the peptide of each `PeptideEvidence`, by protein accession."""
        self._sources = sources = PeptideSources(selection)
        for number, psm in enumerate(selection.psms):
            if (key := _key(psm)) not in self._peptides:
                name = f"PEP_{len(self._peptides)}"
                evidence = {f"{name}_{n}": each for n, each in enumerate(sources.of(psm))}
                self._peptides[key] = peptide = PeptideEntry(name, psm, evidence, [])
                for evidence_id, source in evidence.items():
                    self.evidence_in[source.accession].append((evidence_id, peptide))
            self._peptides[key].psms.append(number)
        self.protein_ids = {name: f"DB_{n}" for n, name in enumerate(self.evidence_in)}

    def peptide_of(self, psm: Row) -> PeptideEntry:
        """Return the entry of a PSM's peptidoform."""
        return self._peptides[_key(psm)]

    def elements(self, groups: list[Row]) -> Iterator[Element]:
        """Yield every `DBSequence`, `Peptide` and `PeptideEvidence`.

        Only the proteins that lead `groups` get a length and a description.
        """
        names = Counter(group["protein"] for group in groups)
        known = {group["protein"]: group for group in groups if names[group["protein"]] == 1}
        for accession in self.protein_ids:
            yield self._protein(accession, known.get(accession, {}))
        yield from map(_peptide, self._peptides.values())
        for peptide in self._peptides.values():
            for evidence_id, source in peptide.evidence.items():
                yield self._evidence(evidence_id, source, peptide)

    def _protein(self, accession: str, group: Row) -> Element:
        evidence_id, peptide = self.evidence_in[accession][0]
        mapping = []
        if locus := peptide.evidence[evidence_id].locus:
            mapping = [
                term("chromosome name", locus["contig"]),
                term("chromosome strand", locus["strand"]),
                term("genome reference version", self._genome_version),
            ]
        return element(
            "DBSequence",
            term("protein description", group.get("description") or None),
            *mapping,
            id=self.protein_ids[accession],
            accession=accession,
            searchDatabase_ref="index",
            length=group.get("length"),
        )

    def _evidence(self, evidence_id: str, source: PeptideSource, peptide: PeptideEntry) -> Element:
        psm, start, locus = peptide.example, source.position, source.locus
        return element(
            "PeptideEvidence",
            *(_coordinates(locus) if locus else [user_param("loci", psm["loci"])]),
            user_param("substitution", source.substitution),
            user_param("evidence", locus["evidence"] if locus else self._sources.evidence(psm)),
            id=evidence_id,
            dBSequence_ref=self.protein_ids[source.accession],
            peptide_ref=peptide.id,
            start=start,
            end=start and start + len(psm["sequence"]) - 1,
            isDecoy=psm["is_decoy"],
        )


def _key(psm: Row) -> tuple[str, str, bool]:
    return psm["sequence"], psm["proforma"], psm["is_decoy"]


def _peptide(peptide: PeptideEntry) -> Element:
    letters = reference = peptide.example["sequence"]
    changes = [
        element(
            "Modification",
            modification_term(name),
            location=position,
            residues=letters[position - 1] if 0 < position <= len(letters) else None,
            monoisotopicMassDelta=mass,
        )
        for position, name, mass in placed_in(peptide.example["proforma"])
    ]
    if substitution := agreed_substitution(list(peptide.evidence.values())):
        # The standard wants the database's sequence, and the change beside it.
        at, original = substitution
        reference = letters[: at - 1] + original + letters[at:]
        residues = {"originalResidue": original, "replacementResidue": letters[at - 1]}
        changes.append(element("SubstitutionModification", location=at, **residues))
    return element("Peptide", element("PeptideSequence", reference), *changes, id=peptide.id)


def _coordinates(locus: Row) -> list[Element]:
    """Return the terms for a locus's exons.

    As in BED they count from 0 and exclude the end, but each start is relative to the chromosome.
    """
    parts = locus["blocks"]
    return [
        term("peptide end on chromosome", parts[-1][1]),
        term("peptide exon count", len(parts)),
        term("peptide exon nucleotide sizes", exon_sizes(locus)),
        term("peptide start positions on chromosome", ",".join(str(a - 1) for a, _ in parts)),
    ]
