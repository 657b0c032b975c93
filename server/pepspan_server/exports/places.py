"""The proteins and loci that a peptide comes from, in the terms that several formats share."""

import re
from typing import NamedTuple
from urllib.parse import quote

from pepspan_engine.runtime.errors import InputError
from pepspan_server.exports.selection import Selection
from pepspan_server.store.loci import evidence_of, joined_evidence
from pepspan_server.store.schema import DECOY_PREFIX
from pepspan_server.store.stored_search import Row

_MORE = re.compile(r";\+\d+ more$")
_LAST_ESCAPES = re.compile(r"(%[0-9A-F]{0,2})+$")
_UNSAFE = re.compile(r'^[=+\-@]|[\s"\x00-\x1f\x7f-\x9f]')


class PeptideSource(NamedTuple):
    """One protein or locus of a peptide, for the formats that need a protein accession."""

    accession: str
    position: int | None = None
    """The peptide's first residue in the protein, from 1."""
    substitution: str | None = None
    locus: Row | None = None


class PeptideSources:
    """The proteins and loci of all peptides of a search."""

    def __init__(self, selection: Selection) -> None:
        self._proteins = selection.by_sequence("peptide_proteins")
        self.loci = selection.by_sequence("loci")

    def of(self, psm: Row) -> list[PeptideSource]:
        """Return a PSM's proteins, or its loci if it has no protein.

        Listed beside a protein, a locus would look like a second protein.
        """
        if psm["is_decoy"]:
            # The views of places have no decoys, so there is only the PSM's summary.
            listed = _MORE.sub("", psm["proteins"] or DECOY_PREFIX + psm["origin"])
            return [PeptideSource(name) for name in re.split(f";(?={DECOY_PREFIX})", listed)]
        if rows := self._proteins.get(psm["sequence"]):
            return [
                PeptideSource(row["protein"], row["position"], row["substitution"]) for row in rows
            ]
        rows = self.loci.get(psm["sequence"], [])
        found = [PeptideSource(locus_name(row), None, row["substitution"], row) for row in rows]
        return found or [PeptideSource(f"unplaced_{psm['origin']}")]

    def evidence(self, psm: Row) -> str | None:
        """Return the evidence for all loci of a PSM's peptide, or None."""
        return None if psm["is_decoy"] else joined_evidence(self.loci.get(psm["sequence"], []))

    def accessions(self, psm: Row) -> list[str]:
        """Return the distinct accessions of a PSM's sources."""
        return list(dict.fromkeys(source.accession for source in self.of(psm)))


def agreed_substitution(sources: list[PeptideSource]) -> tuple[int, str] | None:
    """Return a variant's position and reference residue, if all its sources agree on them."""
    first, *others = {source.substitution for source in sources}
    if others or first is None or not first[0].isalpha():
        return None
    return int(first[1:-1]), first[0]


def exon_sizes(locus: Row) -> str:
    """Return the peptide's bases in each exon, separated by commas."""
    return ",".join(str(end - start + 1) for start, end in locus["blocks"])


def locus_name(locus: Row) -> str:
    """Return a locus as the column `psms.loci` writes it."""
    ranges = ",".join(f"{start}-{end}" for start, end in locus["blocks"])
    return f"{locus['contig']}:{locus['strand']}:{ranges}"


def along_genome(locus: Row) -> tuple[str, int, int]:
    """Return the key that sorts loci by contig and position."""
    return locus["contig"], locus["start_pos"], locus["end_pos"]


def encoded_evidence(locus: Row, separator: str, most: int) -> str:
    """Return the items of a locus's evidence, percent-encoded and joined by `separator`.

    Spaces stay. A text of more than `most` characters is cut, and ends in three dots.
    """
    text = separator.join(quote(item, safe=" ():>+") for item in evidence_of([locus]))
    return text if len(text) <= most else _LAST_ESCAPES.sub("", text[: most - 3]) + "..."


def need_genome(selection: Selection) -> None:
    """Raise if the search had no genome."""
    if not len(selection.search.read("contigs")) and not len(
        selection.search.read("loci", "contig")
    ):
        raise InputError(
            f"{selection.search.id} had no genome, so its peptides have no coordinates; search "
            "with --genome, or choose another format."
        )


def word(text: str) -> str:
    """Return `text` with whatever would end a field, quote or begin a formula percent-encoded."""
    return _UNSAFE.sub(lambda found: "%2D" if found[0] == "-" else quote(found[0]), text)
