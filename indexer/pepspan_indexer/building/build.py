"""Building an index: aside, under a lock, and renamed into place when it is whole."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from pepspan_engine.runtime.errors import InputError, OutputError, SettingError
from pepspan_engine.runtime.folders import cache_folder
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.files import FOLDER, write_annotation
from pepspan_indexer.annotation.gff import read_features
from pepspan_indexer.annotation.transcripts import assemble
from pepspan_indexer.building.packing import pack
from pepspan_indexer.building.writing import BuildContext, write_index
from pepspan_indexer.letters import RESIDUES
from pepspan_indexer.manifest import (
    FORMAT_VERSION,
    Manifest,
    NewerFormatError,
    Source,
    StoredAnnotation,
    read_manifest,
    settings_to_json,
    write_manifest,
)
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.atomic import publish, staging_folder, writing
from pepspan_indexer.support.checksums import MANIFEST
from pepspan_indexer.support.executors import TaskExecutor
from pepspan_indexer.support.locking import locked
from pepspan_indexer.support.resources import Resources
from pepspan_indexer.support.sources import size_on_disk
from pepspan_indexer.support.text_files import as_text

_OWN_NAMES = {MANIFEST, FOLDER, *map(str, Origin)}
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Recipe:
    proteins: Sequence[Path]
    genome: Sequence[Path]
    settings: IndexSettings
    resources: Resources
    annotation: Path | None = None
    contig_aliases: Sequence[str] = ()
    cluster: TaskExecutor | None = None


def build_index(directory: Path, recipe: Recipe, replace: bool, progress: Progress) -> None:
    """Build the index at `directory`, unless that very index is there already."""
    directory = directory.resolve()
    if (shown := as_text(directory)) != str(directory):
        raise OutputError(f"{shown}: DuckDB needs a path in UTF-8; rename that folder.")
    with writing(f"the index {directory}"):
        if _is_taken(directory) and not _looks_like_an_index(directory):
            raise OutputError(f"{directory} exists and is not an index; give a new folder.")
        with _packed(directory.parent, recipe, progress) as build:
            _finish(build, directory, replace, progress)


def cached_index(recipe: Recipe, progress: Progress) -> Path:
    """Return the recipe's index in the user's cache folder, built now if it is not there."""
    cache = cache_folder()
    with writing(f"the index cache {cache}"), _packed(cache / "indexes", recipe, progress) as build:
        directory = cache / "indexes" / build.key[:24]
        _finish(build, directory, True, progress)
    return directory


@dataclass(frozen=True)
class _Build:
    """Sequences that have been read and packed, which tells whether there is more to do."""

    recipe: Recipe
    staging: Path
    sources: dict[Origin, list[Source]]
    annotation: StoredAnnotation | None

    @property
    def folder(self) -> Path:
        return self.staging / "index"

    @property
    def key(self) -> str:
        hashes = {
            str(origin): [each.sha256 for each in own] for origin, own in self.sources.items()
        }
        hashes |= {"annotation": [self.annotation.source.sha256]} if self.annotation else {}
        content = json.dumps([FORMAT_VERSION, hashes, settings_to_json(self.recipe.settings)])
        return hashlib.sha256(content.encode()).hexdigest()


def _is_taken(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists()


def _looks_like_an_index(directory: Path) -> bool:
    return (directory / MANIFEST).exists() or any(directory.glob(f"*/{RESIDUES}"))


@contextmanager
def _packed(parent: Path, recipe: Recipe, progress: Progress) -> Iterator[_Build]:
    if not (recipe.proteins or recipe.genome or recipe.annotation):
        raise SettingError("there is nothing to index; give --proteins FASTA or --genome FASTA.")
    if recipe.contig_aliases and not recipe.annotation:
        raise SettingError("--contig-alias goes with --annotation.")
    with staging_folder(parent, "pepspan-building") as staging:
        files = [*recipe.proteins, *recipe.genome, *filter(None, [recipe.annotation])]
        progress.stage("Reading sequences", size_on_disk(files))
        yield _Build(recipe, staging, *_pack_all(recipe, staging, progress))


def _pack_all(
    recipe: Recipe, staging: Path, progress: Progress
) -> tuple[dict[Origin, list[Source]], StoredAnnotation | None]:
    """An annotation stands in for the FASTA files that are not given, as far as it can."""

    def packed(origin: Origin, fastas: Sequence[Path]) -> dict[Origin, list[Source]]:
        if not fastas:
            return {}
        (folder := staging / "index" / origin).mkdir(parents=True)
        return {origin: pack(fastas, origin, recipe.settings, folder, progress)}

    if (path := recipe.annotation) is None:
        return packed(Origin.PROTEIN, recipe.proteins) | packed(Origin.GENOME, recipe.genome), None
    own_dna, own_proteins = (staging / f"{path.name} ({kind})" for kind in ("DNA", "proteins"))
    models = assemble(read_features(path, own_dna, progress))
    if not models.transcripts:
        raise InputError(f"{path}: has no genes; is it a GFF3 or GTF file?")
    if not (recipe.genome or own_dna.exists()):
        raise SettingError(f"{path} holds no DNA; give its genome with --genome.")
    genome = packed(Origin.GENOME, recipe.genome or [own_dna])
    given = (recipe.contig_aliases, recipe.settings.genetic_code)
    annotation = write_annotation(path, models, *given, staging / "index", own_proteins, progress)
    return packed(Origin.PROTEIN, recipe.proteins or [own_proteins]) | genome, annotation


def _finish(build: _Build, directory: Path, replace: bool, progress: Progress) -> None:
    # Not in the staging folder: after a kill between the two renames it is the only index.
    aside = directory.with_name(f".{directory.name}.replaced")

    def settle() -> None:
        if aside.exists():
            aside.rename(build.staging / uuid.uuid4().hex if directory.exists() else directory)

    with locked(directory, progress):
        settle()
        if _is_taken(directory):
            if _holds(directory, build.key, replace):
                progress.note(f"Reusing the index in {directory}")
                return
            _refuse_to_lose_other_files(directory)
        try:
            _write(build, progress)
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            cause = str(error).splitlines()[0]
            raise OutputError(f"cannot write the index {directory}: {cause}") from error
        # A build may take hours, in which something may have been put there.
        _refuse_to_lose_other_files(directory)
        try:
            publish(build.folder, directory, aside)
        finally:
            with suppress(OSError):
                settle()


def _holds(directory: Path, key: str, replace: bool) -> bool:
    """Say whether the index there is whole and has that key; refuse to lose a different one."""
    try:
        manifest = read_manifest(directory)
    except InputError as error:
        if isinstance(error, NewerFormatError) and not replace:
            raise
        if not any(directory.glob(f"*/{RESIDUES}")):
            raise OutputError(
                f"{directory} exists and is not an index; give a new folder."
            ) from None
        held = f"an index whose {MANIFEST} is damaged or missing"
    else:
        if manifest.key == key:
            return not any(file.fault(directory) for file in manifest.files())
        held = "an index of other sequences or settings"
    if not replace:
        raise OutputError(f"{directory} holds {held}; give a new folder, or --force to replace it.")
    return False


def _refuse_to_lose_other_files(directory: Path) -> None:
    """People keep the FASTA, or a store, in the folder of the index, which is replaced whole."""
    if others := sorted({path.name for path in directory.glob("*")} - _OWN_NAMES - _LITTER):
        raise OutputError(
            f"replacing the index in {directory} would delete {others[0]}, which is no part of "
            "it; move that elsewhere, or give a new folder."
        )


def _write(build: _Build, progress: Progress) -> None:
    recipe, settings = build.recipe, build.recipe.settings
    site = BuildContext(
        build.folder.absolute(), settings, recipe.resources, recipe.cluster, progress
    )
    spaces, genome = write_index(site, build.sources)
    write_manifest(build.folder, Manifest(build.key, settings, spaces, genome, build.annotation))
