"""The manifest of an index: its contents, its settings and the checksums of its files.

The fields of these classes are the keys of the stored JSON.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from isal import isal_zlib

from pepspan_engine.chemistry.modifications import Modification, parse_site
from pepspan_engine.runtime.errors import DamageError, InputError, PepspanError
from pepspan_engine.runtime.settings import declared, describe, resolve
from pepspan_engine.search_space.candidates import Composition
from pepspan_indexer.settings import GRAPH_SETTINGS, NO_MODEL, IndexSettings
from pepspan_indexer.support.checksums import MANIFEST, StoredFile

FORMAT_VERSION = 5
"""The format of an index that does not store its non-specific peptides."""
FORMAT_WITH_CODES = 4
"""The format of an index with codes for single contigs, or with GTG and TTG starts."""
FORMAT_WITH_A_GRAPH, FORMAT_WITH_A_MODEL = 3, 2
"""The format of another index with an exon graph, and that of one with just a splice model."""
_FORMAT = "pepspan index"


@dataclass(frozen=True)
class SourceFile:
    """An input file of the index, with its numbers of sequences and of residues or bases."""

    name: str
    sha256: str
    """The hash of the names and sequences, which compression and line breaks do not change."""
    sequences: int
    letters: int


@dataclass(frozen=True)
class Partition:
    """A Parquet file with the distinct peptides of one mass range."""

    peptides: StoredFile
    rows: int
    block_masses: list[list[float]]
    """The lowest and the highest neutral mass of each row group, in daltons."""


@dataclass(frozen=True)
class StoredSpace:
    """The stored sequences of one origin (proteins or genome), and their peptides."""

    sources: list[SourceFile]
    residues: StoredFile
    sequences: StoredFile
    composition: Composition
    partitions: list[Partition]
    estimated_peptides: int | None = None
    """Their number if they are not stored. The `composition` is then that of a sample."""

    @property
    def has_peptides(self) -> bool:
        """Whether the peptides are stored."""
        return self.estimated_peptides is None

    @property
    def peptide_count(self) -> int:
        """Return the number of distinct peptides."""
        return self.estimated_peptides or sum(partition.rows for partition in self.partitions)

    def files(self) -> list[StoredFile]:
        """Return the files of the sequences and of the partitions."""
        return [self.residues, self.sequences, *(each.peptides for each in self.partitions)]


@dataclass(frozen=True)
class StoredGenome:
    """The stored DNA, and its junction halves if it has any.

    A tile is `tile_bases` consecutive bases. It has one row group of prefixes and one of suffixes.
    """

    bases: StoredFile
    tile_bases: int
    tiles_per_file: int
    prefixes: list[StoredFile]
    suffixes: list[StoredFile]
    half_count: int
    splice_model: StoredFile | None = None
    code_changes: list[list[int]] | None = None
    """The position and the genetic code of each contig whose code is not that of the one before.

    Before the first, the code is that of the settings.
    """

    def files(self) -> list[StoredFile]:
        """Return the files of the bases, the junction halves and the splice model."""
        return [self.bases, *self.prefixes, *self.suffixes, *filter(None, [self.splice_model])]


@dataclass(frozen=True)
class StoredAnnotation:
    """The stored gene annotation: its transcripts, and its packed proteins."""

    source: SourceFile
    """The GFF3 or GTF file. Its sequences are the proteins of its coding transcripts."""
    transcripts: StoredFile
    residues: StoredFile

    def files(self) -> list[StoredFile]:
        """Return the files of the transcripts and of the proteins."""
        return [self.transcripts, self.residues]


@dataclass(frozen=True)
class GraphSource:
    """An input file of the exon graph."""

    flag: str
    """`predictions`, `junctions` or `vcf`."""
    name: str
    sha256: str
    """The hash of what was taken from it."""
    count: int
    """The number of its transcripts, junctions or alleles."""


@dataclass(frozen=True)
class StoredGraph:
    """The stored exon graph: its parts, its peptides by class, and the paths that spell them."""

    sources: list[GraphSource]
    exons: StoredFile
    introns: StoredFile
    variants: StoredFile
    paths: StoredFile
    residues: StoredFile
    partitions: dict[str, list[Partition]]
    """By the name of the class. Decoys are rows of their own."""
    targets: dict[str, int]
    """The number of target peptides of each class; `decoys` are those of their decoys."""
    decoys: dict[str, int]
    has_starts: bool = False
    """Whether it has the peptides at the GTG and TTG starts of some contigs."""

    def files(self) -> list[StoredFile]:
        """Return the files of the parts, the paths and the peptides."""
        peptides = (each.peptides for own in self.partitions.values() for each in own)
        return [self.exons, self.introns, self.variants, self.paths, self.residues, *peptides]


@dataclass(frozen=True)
class Manifest:
    """The description of a whole index, as `manifest.json` holds it."""

    key: str
    """A hash that is equal for two indexes exactly if their sources and settings are."""
    settings: IndexSettings
    spaces: dict[str, StoredSpace]
    """The sequences and peptides by origin: `protein`, `genome` or both."""
    genome: StoredGenome | None
    annotation: StoredAnnotation | None = None
    graph: StoredGraph | None = None

    @property
    def splice_model(self) -> StoredFile | None:
        """Return the file of the splice model, if the index has one."""
        return self.genome.splice_model if self.genome else None

    @property
    def format_version(self) -> int:
        """Return the oldest format that can hold the index."""
        if not all(space.has_peptides for space in self.spaces.values()):
            return FORMAT_VERSION
        has_codes = self.settings.contig_codes or (self.genome and self.genome.code_changes)
        if has_codes or (self.graph and self.graph.has_starts):
            return FORMAT_WITH_CODES
        return (
            FORMAT_WITH_A_GRAPH if self.graph else FORMAT_WITH_A_MODEL if self.splice_model else 1
        )

    def files(self) -> list[StoredFile]:
        """Return every file that the manifest lists."""
        parts = (*self.spaces.values(), self.genome, self.annotation, self.graph)
        return [file for part in parts if part for file in part.files()]


class NewerFormatError(InputError):
    """The error for an index that is not damaged but needs a later release of pepspan."""


def damaged_index(directory: Path, fault: str) -> DamageError:
    """Return the error for an index with a missing or changed file."""
    return DamageError(f"the index {directory} is damaged: {fault}. Build it again.")


def checked_path(directory: Path, file: StoredFile, in_full: bool = True) -> Path:
    """Return the path of an index's file, or fail if `StoredFile.fault` finds it damaged."""
    if fault := file.fault(directory, in_full):
        raise damaged_index(directory, fault)
    return directory / file.path


def settings_to_json(settings: IndexSettings) -> dict[str, Any]:
    """Return the settings as the manifest stores them.

    Modifications are stored with their masses, so an index never depends on a later Unimod.
    """
    fixed_mods = [
        {"name": mod.name, "mass": mod.mass, "sites": [str(site) for site in mod.sites]}
        for mod in settings.fixed_mods
    ]
    parts = describe(settings) | {"fixed_mods": fixed_mods}
    if settings.splice_model == NO_MODEL:
        del parts["splice_model"]  # Format 1 has no such setting.
    if not settings.contig_codes:
        del parts["contig_codes"]  # Formats 1 to 3 lack it.
    for name in GRAPH_SETTINGS:  # Formats 1 and 2 lack these.
        if str(parts[name]) == declared(IndexSettings)[name].default:
            del parts[name]
    return parts


def write_manifest(directory: Path, manifest: Manifest) -> None:
    """Write the manifest into the index's folder, with a checksum of its own content."""
    parts = {
        "format": _FORMAT,
        "format_version": manifest.format_version,
        "key": manifest.key,
        "settings": settings_to_json(manifest.settings),
        "spaces": {origin: _space_to_json(space) for origin, space in manifest.spaces.items()},
        "genome": manifest.genome and _genome_to_json(manifest.genome),
        "annotation": manifest.annotation and asdict(manifest.annotation),
    }
    if manifest.graph:
        parts["graph"] = {k: v for k, v in asdict(manifest.graph).items() if v is not False}
    parts["crc32"] = _checksum(parts)
    (directory / MANIFEST).write_text(json.dumps(parts, indent=1) + "\n", encoding="utf-8")


def _checksum(parts: dict[str, Any]) -> int:
    """Return the manifest's CRC-32: a wrong digit in a mass would hide peptides unnoticed."""
    return isal_zlib.crc32(json.dumps(parts | {"crc32": 0}, sort_keys=True).encode())


def read_manifest(directory: Path) -> Manifest:
    """Read an index's manifest. Fail if it is missing, damaged or of a newer format."""
    try:
        text = (directory / MANIFEST).read_bytes()
    except OSError as error:
        absent = isinstance(error, FileNotFoundError | NotADirectoryError)
        cause = f"it has no {MANIFEST}" if directory.exists() else "there is no such folder"
        advice = "Build one with `pepspan index`." if absent else "Check its permissions."
        cause = cause if absent else str(error.strerror)
        raise InputError(f"{directory} is not an index: {cause}. {advice}") from None
    try:
        parts = json.loads(text)
        if parts["format"] != _FORMAT:
            raise ValueError
        if (version := parts["format_version"]) <= FORMAT_VERSION:
            if "crc32" in parts and parts["crc32"] != _checksum(parts):
                raise ValueError
            spaces = {origin: _space_from_json(space) for origin, space in parts["spaces"].items()}
            genome = parts["genome"] and _genome_from_json(parts["genome"])
            annotation = (
                _annotation_from_json(parts["annotation"]) if parts.get("annotation") else None
            )
            graph = _graph_from_json(parts["graph"]) if "graph" in parts else None
            settings = _settings_from_json(parts["settings"])
            return Manifest(parts["key"], settings, spaces, genome, annotation, graph)
    except (ValueError, KeyError, TypeError, AttributeError, PepspanError):
        fault = f"its {MANIFEST} has changed since it was written"
        raise damaged_index(directory, fault) from None
    raise NewerFormatError(
        f"the index {directory} has format {version}, and this pepspan reads up to "
        f"{FORMAT_VERSION}; upgrade pepspan."
    )


def _settings_from_json(parts: dict[str, Any]) -> IndexSettings:
    fixed_mods = tuple(
        Modification(mod["name"], mod["mass"], tuple(map(parse_site, mod["sites"])))
        for mod in parts["fixed_mods"]
    )
    given = {"splice_model": NO_MODEL} | parts | {"fixed_mods": "none"}
    return replace(resolve(IndexSettings, given), fixed_mods=fixed_mods)


def _genome_to_json(genome: StoredGenome) -> dict[str, Any]:
    return {name: value for name, value in asdict(genome).items() if value is not None}


def _genome_from_json(parts: dict[str, Any]) -> StoredGenome:
    sides = {
        side: [StoredFile(**file) for file in parts[side]] for side in ("prefixes", "suffixes")
    }
    files = {name: StoredFile(**parts[name]) for name in ("bases", "splice_model") if name in parts}
    fields: dict[str, Any] = parts | sides | files
    return StoredGenome(**fields)


def _annotation_from_json(parts: dict[str, Any]) -> StoredAnnotation:
    files = (StoredFile(**parts[name]) for name in ("transcripts", "residues"))
    return StoredAnnotation(SourceFile(**parts["source"]), *files)


def _space_to_json(space: StoredSpace) -> dict[str, Any]:
    parts = asdict(space) | {"composition": space.composition._asdict()}
    return {name: value for name, value in parts.items() if value is not None}


def _space_from_json(parts: dict[str, Any]) -> StoredSpace:
    return StoredSpace(
        sources=[SourceFile(**source) for source in parts["sources"]],
        residues=StoredFile(**parts["residues"]),
        sequences=StoredFile(**parts["sequences"]),
        composition=Composition(**parts["composition"]),
        partitions=_partitions_from_json(parts["partitions"]),
        estimated_peptides=parts.get("estimated_peptides"),
    )


def _partitions_from_json(partitions: list[dict[str, Any]]) -> list[Partition]:
    return [
        Partition(StoredFile(**each["peptides"]), each["rows"], each["block_masses"])
        for each in partitions
    ]


def _graph_from_json(parts: dict[str, Any]) -> StoredGraph:
    return StoredGraph(
        sources=[GraphSource(**source) for source in parts["sources"]],
        partitions={name: _partitions_from_json(own) for name, own in parts["partitions"].items()},
        targets=parts["targets"],
        decoys=parts["decoys"],
        has_starts=parts.get("has_starts", False),
        **{
            name: StoredFile(**parts[name])
            for name in ("exons", "introns", "variants", "paths", "residues")
        },
    )
