"""The proteins and loci that a peptide comes from, in the terms that several formats share."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.support.text_files import quote as quoted
from pepspan_server.exports.selection import Selection
from pepspan_server.store.loci import evidence_of, joined_evidence
from pepspan_server.store.schema import DECOY_PREFIX
from pepspan_server.store.stored_search import Row

_MORE = re.compile(r";\+\d+ more$")
_LAST_ESCAPES = re.compile(r"(%[0-9A-F]{0,2})+$")
_UNSAFE = re.compile(r'^[=+\-@]|[\s"\x00-\x1f\x7f-\x9f]')

ProteinKey = tuple[str, int | None]
"""A protein's accession, and its number in the index if that is known."""


class PeptideSource(NamedTuple):
    """One protein or locus of a peptide, for the formats that need a protein accession.

    What a search of an earlier release did not store is None.
    """

    accession: str
    entry: int | None = None
    """The protein's number in the index, which tells proteins of one name apart."""
    position: int | None = None
    """The peptide's first residue in the protein, from 1."""
    spelling: str | None = None
    """The peptide with the I and L of this source."""
    prev_aa: str | None = None
    next_aa: str | None = None
    substitution: str | None = None
    locus: Row | None = None
    origin: str | None = None
    """The origin of a peptide without a place, whose accession is made up."""

    @property
    def key(self) -> ProteinKey:
        """What the sources in one protein have in common."""
        return self.accession, self.entry


class PeptideSources:
    """The proteins and loci of all peptides of a search."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._proteins = selection.by_sequence("peptide_proteins")
        self.loci = selection.by_sequence("loci")
        self._places: dict[tuple[str, bool], list[PeptideSource]] = defaultdict(list)
        self.described: dict[ProteinKey, Row] = {}
        """A row with the `description` and `length` of each protein that has an exact match."""
        for row in selection.search.rows("protein_places"):
            source = PeptideSource(
                row["protein"],
                row["entry"],
                row["position"],
                prev_aa=row["place_prev_aa"],
                next_aa=row["place_next_aa"],
            )
            self._places[row["sequence"], row["is_decoy"]].append(source)
            self.described.setdefault(source.key, row)
        names = Counter(name for name, _ in self.described)
        self._entry_by_name = {name: entry for name, entry in self.described if names[name] == 1}

    def of(self, psm: Row) -> list[PeptideSource]:
        """Return a PSM's proteins, or its loci if it has no protein.

        Listed beside a protein, a locus would look like a second protein.
        """
        places = self._places.get((psm["sequence"], psm["is_decoy"]))
        if psm["is_decoy"]:
            return places or _summarised_decoys(psm)
        if rows := self._proteins.get(psm["sequence"]):
            # An earlier release has the proteins' numbers in `protein_places` alone.
            is_numbered = rows[0]["protein_entry"] is not None
            return places if places and not is_numbered else list(map(self._in_protein, rows))
        found = list(map(_at_locus, self.loci.get(psm["sequence"], [])))
        return found or [PeptideSource(f"unplaced_{psm['origin']}", origin=psm["origin"])]

    def evidence(self, psm: Row) -> str | None:
        """Return the evidence for all loci of a PSM's peptide, or None."""
        return None if psm["is_decoy"] else joined_evidence(self.loci.get(psm["sequence"], []))

    def description(self, source: PeptideSource) -> str | None:
        """Return the description of a source's protein, or None."""
        return self.described.get(source.key, {}).get("description") or None

    def shared_names(self, psms: Iterable[Row]) -> set[str]:
        """Return the names that several proteins of these PSMs have, and warn of them."""
        examples = {(psm["sequence"], psm["is_decoy"]): psm for psm in psms}
        keys = {source.key for psm in examples.values() for source in self.of(psm)}
        shared = {name for name, count in Counter(name for name, _ in keys).items() if count > 1}
        if shared:
            self._selection.progress.warn(
                f"different proteins share a name (first {quoted(min(shared))}), and programs "
                "that go by name will merge them; rename them in the FASTA."
            )
        return shared

    def _in_protein(self, row: Row) -> PeptideSource:
        name = row["protein"]
        entry = row["protein_entry"] or self._entry_by_name.get(name)
        columns = ("position", "spelling", "prev_aa", "next_aa", "substitution")
        return PeptideSource(name, entry, *(row[each] for each in columns))


def _at_locus(row: Row) -> PeptideSource:
    return PeptideSource(
        locus_name(row),
        spelling=row["locus_spelling"],
        prev_aa=row["locus_prev_aa"],
        next_aa=row["locus_next_aa"],
        substitution=row["substitution"],
        locus=row,
    )


def _summarised_decoys(psm: Row) -> list[PeptideSource]:
    """Return the sources of a decoy without places: the PSM's summary, or else its origin."""
    listed = _MORE.sub("", psm["proteins"] or DECOY_PREFIX + psm["origin"])
    names = re.split(f";(?={DECOY_PREFIX})", listed)
    return [PeptideSource(name, origin=psm["origin"]) for name in names]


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


def has_genome(selection: Selection) -> bool:
    """Return whether the search had a genome."""
    return any(len(selection.search.read(view, "contig")) for view in ("contigs", "loci"))


def need_genome(selection: Selection) -> None:
    """Raise if the search had no genome."""
    if not has_genome(selection):
        raise InputError(
            f"{selection.search.id} had no genome, so its peptides have no coordinates; search "
            "with --genome, or choose another format."
        )


def word(text: str) -> str:
    """Return `text` with whatever would end a field, quote or begin a formula percent-encoded."""
    return _UNSAFE.sub(lambda found: "%2D" if found[0] == "-" else quote(found[0]), text)
