"""The manifest: what an index holds, how it was made, and how to tell that its files are whole."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from isal import isal_zlib

from pepspan_engine.chemistry.modifications import Modification, parse_site
from pepspan_engine.runtime.errors import DamageError, InputError, PepspanError
from pepspan_engine.runtime.settings import describe, resolve
from pepspan_engine.search_space.candidates import Composition
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.checksums import MANIFEST, StoredFile

FORMAT_VERSION = 1
_FORMAT = "pepspan index"


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str
    """Of the names and sequences, so that compression and line breaks do not change it."""
    sequences: int
    letters: int


@dataclass(frozen=True)
class Partition:
    """The distinct peptides of one range of mass."""

    peptides: StoredFile
    rows: int
    block_masses: list[list[float]]
    """The lowest and the highest mass of each row group."""


@dataclass(frozen=True)
class Space:
    """Sequences of one origin, and their peptides."""

    sources: list[Source]
    residues: StoredFile
    sequences: StoredFile
    composition: Composition
    partitions: list[Partition]

    @property
    def peptide_count(self) -> int:
        return sum(partition.rows for partition in self.partitions)

    def files(self) -> list[StoredFile]:
        return [self.residues, self.sequences, *(each.peptides for each in self.partitions)]


@dataclass(frozen=True)
class Genome:
    """The DNA, and its junction halves if it has any. Each tile is one row group of each side."""

    bases: StoredFile
    tile_bases: int
    tiles_per_file: int
    prefixes: list[StoredFile]
    suffixes: list[StoredFile]
    half_count: int

    def files(self) -> list[StoredFile]:
        return [self.bases, *self.prefixes, *self.suffixes]


@dataclass(frozen=True)
class StoredAnnotation:
    source: Source
    """Its sequences are the proteins of its coding transcripts."""
    transcripts: StoredFile
    residues: StoredFile

    def files(self) -> list[StoredFile]:
        return [self.transcripts, self.residues]


@dataclass(frozen=True)
class Manifest:
    key: str
    """Equal for two indexes exactly if their sources and settings are."""
    settings: IndexSettings
    spaces: dict[str, Space]
    genome: Genome | None
    annotation: StoredAnnotation | None = None

    def files(self) -> list[StoredFile]:
        parts = (*self.spaces.values(), self.genome, self.annotation)
        return [file for part in parts if part for file in part.files()]


class NewerFormatError(InputError):
    """Not damage: a later release can read it."""


def damaged_index(directory: Path, fault: str) -> DamageError:
    """Return the error for an index with a missing or changed file."""
    return DamageError(f"the index {directory} is damaged: {fault}. Build it again.")


def checked_path(directory: Path, file: StoredFile, in_full: bool = True) -> Path:
    """Return the path of an index's file, or fail if `StoredFile.fault` finds it damaged."""
    if fault := file.fault(directory, in_full):
        raise damaged_index(directory, fault)
    return directory / file.path


def settings_to_json(settings: IndexSettings) -> dict[str, Any]:
    """Modifications keep their masses, so an index never depends on a later Unimod."""
    fixed_mods = [
        {"name": mod.name, "mass": mod.mass, "sites": [str(site) for site in mod.sites]}
        for mod in settings.fixed_mods
    ]
    return describe(settings) | {"fixed_mods": fixed_mods}


def write_manifest(directory: Path, manifest: Manifest) -> None:
    parts = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "key": manifest.key,
        "settings": settings_to_json(manifest.settings),
        "spaces": {
            origin: asdict(space) | {"composition": space.composition._asdict()}
            for origin, space in manifest.spaces.items()
        },
        "genome": manifest.genome and asdict(manifest.genome),
        "annotation": manifest.annotation and asdict(manifest.annotation),
    }
    parts["crc32"] = _checksum(parts)
    (directory / MANIFEST).write_text(json.dumps(parts, indent=1) + "\n", encoding="utf-8")


def _checksum(parts: dict[str, Any]) -> int:
    """A wrong digit in a mass range would hide peptides and still be JSON."""
    return isal_zlib.crc32(json.dumps(parts | {"crc32": 0}, sort_keys=True).encode())


def read_manifest(directory: Path) -> Manifest:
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
            spaces = {origin: _space(space) for origin, space in parts["spaces"].items()}
            genome = parts["genome"] and _genome(parts["genome"])
            annotation = _annotation(parts["annotation"]) if parts.get("annotation") else None
            return Manifest(parts["key"], _settings(parts["settings"]), spaces, genome, annotation)
    except (ValueError, KeyError, TypeError, AttributeError, PepspanError):
        fault = f"its {MANIFEST} has changed since it was written"
        raise damaged_index(directory, fault) from None
    raise NewerFormatError(
        f"the index {directory} has format {version}, and this pepspan reads up to "
        f"{FORMAT_VERSION}; upgrade pepspan."
    )


def _settings(parts: dict[str, Any]) -> IndexSettings:
    fixed_mods = tuple(
        Modification(mod["name"], mod["mass"], tuple(map(parse_site, mod["sites"])))
        for mod in parts["fixed_mods"]
    )
    return replace(resolve(IndexSettings, parts | {"fixed_mods": "none"}), fixed_mods=fixed_mods)


def _genome(parts: dict[str, Any]) -> Genome:
    sides = {
        side: [StoredFile(**file) for file in parts[side]] for side in ("prefixes", "suffixes")
    }
    fields: dict[str, Any] = parts | sides | {"bases": StoredFile(**parts["bases"])}
    return Genome(**fields)


def _annotation(parts: dict[str, Any]) -> StoredAnnotation:
    files = (StoredFile(**parts[name]) for name in ("transcripts", "residues"))
    return StoredAnnotation(Source(**parts["source"]), *files)


def _space(parts: dict[str, Any]) -> Space:
    return Space(
        sources=[Source(**source) for source in parts["sources"]],
        residues=StoredFile(**parts["residues"]),
        sequences=StoredFile(**parts["sequences"]),
        composition=Composition(**parts["composition"]),
        partitions=[
            Partition(**each | {"peptides": StoredFile(**each["peptides"])})
            for each in parts["partitions"]
        ],
    )
