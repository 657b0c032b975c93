"""The `SequenceCollection` of mzIdentML: the proteins, peptides and evidence of the PSMs.

Its ids are made of numbers, never of names from a user's files.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pepspan_server.exports.databases import Database, Databases
from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.modifications import placed_in
from pepspan_server.exports.mzidentml.vocabulary import modification_term, term, user_param
from pepspan_server.exports.places import (
    PeptideSource,
    PeptideSources,
    ProteinKey,
    agreed_substitution,
    exon_sizes,
    has_genome,
)
from pepspan_server.exports.selection import Selection
from pepspan_server.exports.spellings import spellings_of
from pepspan_server.store.stored_search import Row

_UNKNOWN_RESIDUE = "?"


class PeptideEntry(NamedTuple):
    """One peptidoform of the file, with its sources and its PSMs."""

    id: str
    example: Row
    """One of its PSMs."""
    evidence: dict[str, PeptideSource]
    """Its proteins or loci, by the id of their `PeptideEvidence`."""
    files: str | None
    """What the files of the exon graph say for its loci."""
    items: list[str]
    """The ids of its `SpectrumIdentificationItem` elements."""


class Item(NamedTuple):
    """One spelling of a PSM. An item has one peptide, which its proteins must hold as written."""

    id: str
    psm: Row
    peptide: PeptideEntry


class Sequences:
    """The distinct peptidoforms and proteins of the selected PSMs, with their ids."""

    def __init__(self, selection: Selection, databases: Databases) -> None:
        self._genome_version = selection.settings.genome_version
        self._databases, self._has_genome = databases, has_genome(selection)
        self._peptides: dict[tuple[object, ...], PeptideEntry] = {}
        self.evidence_in: dict[ProteinKey, list[tuple[str, PeptideEntry]]] = defaultdict(list)
        """The id and the peptide of each `PeptideEvidence`, by protein."""
        self.sources = PeptideSources(selection)
        self.sources.shared_names(selection.psms)
        self.items = [list(self._items(n, psm)) for n, psm in enumerate(selection.psms)]
        """The items of each of `Selection.psms`."""
        self.protein_ids = {key: f"DB_{n}" for n, key in enumerate(self.evidence_in)}

    def _items(self, number: int, psm: Row) -> Iterator[Item]:
        """Yield a PSM's items, and enter their peptides."""
        for place, (spelled, sources) in enumerate(spellings_of(psm, self.sources.of(psm))):
            if (key := (spelled["proforma"], psm["is_decoy"])) not in self._peptides:
                name = f"PEP_{len(self._peptides)}"
                evidence = {f"{name}_{n}": each for n, each in enumerate(sources)}
                peptide = PeptideEntry(name, spelled, evidence, self.sources.evidence(psm), [])
                self._peptides[key] = peptide
                for evidence_id, source in evidence.items():
                    self.evidence_in[source.key].append((evidence_id, peptide))
            item = Item(f"SII_{number}" + f"_{place}" * (place > 0), spelled, self._peptides[key])
            item.peptide.items.append(item.id)
            yield item

    def elements(self, groups: list[Row]) -> Iterator[Element]:
        """Yield every `DBSequence`, `Peptide` and `PeptideEvidence`."""
        # A search without `protein_places` describes only the proteins that lead its groups.
        described = self.sources.described | {group["leader"]: group for group in groups}
        for key in self.protein_ids:
            yield self._protein(key, described.get(key, {}))
        yield from map(_peptide, self._peptides.values())
        for peptide in self._peptides.values():
            for evidence_id, source in peptide.evidence.items():
                yield self._evidence(evidence_id, source, peptide)

    def _protein(self, key: ProteinKey, described: Row) -> Element:
        evidence_id, peptide = self.evidence_in[key][0]
        source = peptide.evidence[evidence_id]
        mapping = [term("unmapped protein")] if self._has_genome else []
        if locus := source.locus:
            mapping = [
                term("chromosome name", locus["contig"]),
                term("chromosome strand", locus["strand"]),
                term("genome reference version", self._genome_version),
            ]
        return element(
            "DBSequence",
            term("protein description", described.get("description") or None),
            *mapping,
            id=self.protein_ids[key],
            accession=source.accession,
            searchDatabase_ref=database_id(self._databases.holding(source)),
            length=described.get("length"),
        )

    def _evidence(self, evidence_id: str, source: PeptideSource, peptide: PeptideEntry) -> Element:
        """Return a `PeptideEvidence`. Without a protein, its `DBSequence` is the peptide alone."""
        psm, start, locus = peptide.example, source.position or 1, source.locus
        unmapped = term("unmapped peptide") if self._has_genome else None
        return element(
            "PeptideEvidence",
            *(_coordinates(locus) if locus else [unmapped, user_param("loci", psm["loci"])]),
            user_param("substitution", source.substitution),
            user_param("evidence", locus["evidence"] if locus else peptide.files),
            id=evidence_id,
            dBSequence_ref=self.protein_ids[source.key],
            peptide_ref=peptide.id,
            start=start,
            end=start + len(psm["sequence"]) - 1,
            pre=source.prev_aa or _UNKNOWN_RESIDUE,
            post=source.next_aa or _UNKNOWN_RESIDUE,
            isDecoy=psm["is_decoy"],
        )


def database_id(database: Database) -> str:
    """Return the id of a file's `SearchDatabase`."""
    return f"SDB_{database.number}"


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
