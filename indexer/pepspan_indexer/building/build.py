"""Building an index in a staging folder, under a lock, and renaming it into place when done."""

import dataclasses
import gc
import hashlib
import json
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import duckdb
import numpy as np

from pepspan_engine.chemistry.digestion import SEPARATOR
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.errors import InputError, OutputError, SettingError
from pepspan_engine.runtime.folders import cache_folder
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.files import FOLDER
from pepspan_indexer.building.graph_files import write_graph
from pepspan_indexer.building.graph_peptides import FOLDER as GRAPH_FOLDER
from pepspan_indexer.building.request import BuildRequest, check_request, read_inputs
from pepspan_indexer.building.splice_choice import (
    SpliceChoice,
    announce,
    choose_splice_model,
    without_model,
)
from pepspan_indexer.building.writing import BuildContext, write_index
from pepspan_indexer.genome.codes import CodeChanges
from pepspan_indexer.genome.model_files import load_splice_model, save_splice_model
from pepspan_indexer.genome.strands import complete_strands
from pepspan_indexer.graph.inputs import GraphInputs
from pepspan_indexer.index import Index
from pepspan_indexer.letters import BASES, RESIDUES
from pepspan_indexer.lookup.genome_table_files import TableResources, add_default_tables
from pepspan_indexer.manifest import (
    FORMAT_VERSION,
    FORMAT_WITH_A_GRAPH,
    FORMAT_WITH_A_MODEL,
    Manifest,
    NewerFormatError,
    SourceFile,
    StoredAnnotation,
    read_manifest,
    settings_to_json,
    write_manifest,
)
from pepspan_indexer.settings import AUTO, IndexSettings
from pepspan_indexer.support.atomic import publish, staging_folder, writing
from pepspan_indexer.support.checksums import MANIFEST
from pepspan_indexer.support.locking import locked
from pepspan_indexer.support.sources import size_on_disk
from pepspan_indexer.support.text_files import as_text

FEWEST_OMITTED = 4_000_000
"""The number of non-specific peptides from which a search builds its index without them."""
_MOST_TRIED_BASES = 8_000_000
_OWN_NAMES = {MANIFEST, FOLDER, GRAPH_FOLDER, *map(str, Origin)}
_DESKTOP_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}
"""Files that desktop systems create, and that may be deleted with an index."""


def build_index(directory: Path, recipe: BuildRequest, replace: bool, progress: Progress) -> None:
    """Build the index at `directory`, unless the same index is there already.

    A different index there is overwritten only with `replace`.
    """
    directory = directory.resolve()
    if (shown := as_text(directory)) != str(directory):
        raise OutputError(f"{shown}: DuckDB needs a path in UTF-8; rename that folder.")
    with writing(f"the index {directory}"):
        if _is_taken(directory) and not _looks_like_an_index(directory):
            raise OutputError(f"{directory} exists and is not an index; give a new folder.")
        with _packed(directory.parent, recipe, progress) as build:
            if recipe.splice_model_copy and not build.splicing.identity:
                reason = build.splicing.why_none or "this index would have none"
                raise SettingError(f"--save-splice-model has no model to save: {reason}.")
            if not (replace or recipe.splice_model_copy):
                build = _keeping_an_older_format(build, directory, progress)
            _finish(build, directory, replace, progress)
    if recipe.splice_model_copy:
        stored = read_manifest(directory).splice_model
        assert stored
        save_splice_model(load_splice_model(str(directory / stored.path)), recipe.splice_model_copy)


def _keeping_an_older_format(build: "_Build", directory: Path, progress: Progress) -> "_Build":
    """Return the build as is, or without the parts that the index in `directory` lacks.

    Those can be parts that no flag asks for: a learned splice model, an annotation's graph, and
    GTG and TTG starts.
    """
    settings = build.recipe.settings
    models, graphs = [build.splicing], [build.graph, *([] if build.recipe.graph.paths else [None])]
    if build.graph and build.graph.prokaryotic:
        graphs.append(dataclasses.replace(build.graph, prokaryotic=[]))
    if settings.splice_model == AUTO or not settings.max_intron:
        models.append(without_model(settings))
    with suppress(InputError, SettingError):
        key = read_manifest(directory).key
        for splicing, graph in product(models, graphs):
            if (older := dataclasses.replace(build, splicing=splicing, graph=graph)).key == key:
                if splicing.identity != build.splicing.identity:
                    progress.note(
                        f"The index in {directory} has no splice model; --force learns one"
                    )
                if graph is not build.graph and build.graph and build.graph.prokaryotic:
                    progress.note(
                        f"The index in {directory} has no GTG and TTG starts; --force adds them"
                    )
                elif graph is not build.graph:
                    progress.note(f"The index in {directory} has no exon graph; --force builds one")
                return older
    return build


def cached_index(
    recipe: BuildRequest,
    progress: Progress,
    choose: Callable[[Bytes, Origin], IndexSettings] | None = None,
) -> Path:
    """Return the folder of this index in the user's cache, building it first if needed.

    `choose` is shown packed residues, and returns other digestion settings for the recipe.
    """
    cache = cache_folder()
    with writing(f"the index cache {cache}"), _packed(cache / "indexes", recipe, progress) as build:
        if choose:
            recipe = dataclasses.replace(recipe, settings=choose(*_residues_to_try(build)))
            own = build.splicing.settings
            chosen = recipe.settings.with_splice_model(own.splice_model, own.max_intron)
            splicing = dataclasses.replace(build.splicing, settings=chosen)
            build = dataclasses.replace(build, recipe=recipe, splicing=splicing)
        directory = cache / "indexes" / build.key[:24]
        _finish(build, directory, True, progress)
    return directory


def _residues_to_try(build: "_Build") -> tuple[Bytes, Origin]:
    """Return the packed proteins, or else the six frames of the genome's first bases."""
    if Origin.PROTEIN in build.sources:
        return _read_letters(build.folder / Origin.PROTEIN / RESIDUES), Origin.PROTEIN
    (scratch := build.staging / "trial").mkdir()
    with (build.folder / Origin.GENOME / BASES).open("rb") as bases:
        (scratch / BASES).write_bytes(bases.read(_MOST_TRIED_BASES) + bytes([SEPARATOR]) * 3)
    complete_strands(scratch, build.recipe.settings.genetic_code)
    return _read_letters(scratch / RESIDUES), Origin.GENOME


def _read_letters(path: Path) -> Bytes:
    """Return a file's letters in memory, since a mapped file could not be moved on Windows."""
    return np.frombuffer(path.read_bytes(), np.uint8)


@dataclass(frozen=True)
class _Build:
    """A build whose sequences are read and packed, which is enough to compute its key."""

    recipe: BuildRequest
    staging: Path
    sources: dict[Origin, list[SourceFile]]
    annotation: StoredAnnotation | None
    graph: GraphInputs | None
    splicing: SpliceChoice
    code_changes: CodeChanges

    @property
    def folder(self) -> Path:
        """Return the folder in which the new index is staged."""
        return self.staging / "index"

    @property
    def omits_peptides(self) -> bool:
        """Whether it has only proteins and no enzyme, and their many peptides are not needed."""
        settings, is_plain = self.recipe.settings, list(self.sources) == [Origin.PROTEIN]
        if self.recipe.needs_peptides or settings.enzyme.is_specific or not is_plain:
            return False
        residues = sum(each.letters for each in self.sources[Origin.PROTEIN])
        return residues * (settings.length.longest - settings.length.shortest + 1) >= FEWEST_OMITTED

    @property
    def key(self) -> str:
        """Return the hash of the format version, the inputs, settings and splice model."""
        hashes = {
            str(origin): [each.sha256 for each in files] for origin, files in self.sources.items()
        }
        hashes |= {"annotation": [self.annotation.source.sha256]} if self.annotation else {}
        version, settings = 1, settings_to_json(self.splicing.settings)
        if self.splicing.identity:
            version, settings["splice_model"] = FORMAT_WITH_A_MODEL, self.splicing.identity
        if self.graph:
            # Results cite these files by name.
            version = FORMAT_WITH_A_GRAPH
            hashes["graph"] = [f"{s.flag} {s.name} {s.sha256}" for s in self.graph.sources]
            if self.graph.prokaryotic:
                hashes["starts"] = [str(self.graph.prokaryotic)]
        if self.code_changes:
            hashes["codes"] = [str(self.code_changes)]
        if self.omits_peptides:
            version = FORMAT_VERSION
        content = json.dumps([version, hashes, settings])
        return hashlib.sha256(content.encode()).hexdigest()


def _is_taken(path: Path) -> bool:
    """Return whether the path is a file or a folder that is not empty."""
    return any(path.iterdir()) if path.is_dir() else path.exists()


def _looks_like_an_index(directory: Path) -> bool:
    return (directory / MANIFEST).exists() or any(directory.glob(f"*/{RESIDUES}"))


@contextmanager
def _packed(parent: Path, recipe: BuildRequest, progress: Progress) -> Iterator[_Build]:
    """Pack the inputs into a new staging folder in `parent`, and yield the build."""
    check_request(recipe)
    with staging_folder(parent, "pepspan-building") as staging:
        files = [*recipe.proteins, *recipe.genome, *filter(None, [recipe.annotation])]
        progress.stage("Reading sequences", size_on_disk([*files, *recipe.graph.paths]))
        sources, annotation, graph, changes, has_edges = read_inputs(recipe, staging, progress)
        given = (recipe.settings, staging / "index", annotation, has_edges)
        yield _Build(
            recipe,
            staging,
            sources,
            annotation,
            graph,
            choose_splice_model(*given, progress),
            changes,
        )


def _finish(build: _Build, directory: Path, replace: bool, progress: Progress) -> None:
    """Write the rest of the index and publish it, unless `directory` has that index already."""
    # The old index moves here, outside the staging folder: after a kill between the two renames
    # it is the only index left.
    aside = directory.with_name(f".{directory.name}.replaced")

    def resolve_aside() -> None:
        """Discard the index that was moved aside, or put it back if nothing replaced it."""
        if aside.exists():
            aside.rename(build.staging / uuid.uuid4().hex if directory.exists() else directory)

    with locked(directory, progress):
        resolve_aside()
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
                resolve_aside()


def _holds(directory: Path, key: str, replace: bool) -> bool:
    """Return whether the index in `directory` has this key and is undamaged.

    Fail if it is a different index, unless `replace` allows overwriting it.
    """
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
    """Fail if the folder holds anything but the index, since it is replaced as a whole.

    People keep their FASTA file, or a store, in the folder of the index.
    """
    if others := sorted({path.name for path in directory.glob("*")} - _OWN_NAMES - _DESKTOP_FILES):
        raise OutputError(
            f"replacing the index in {directory} would delete {others[0]}, which is no part of "
            "it; move that elsewhere, or give a new folder."
        )


def _write(build: _Build, progress: Progress) -> None:
    """Write the peptides, junction halves, graph, manifest and lookup tables, still staged."""
    recipe, settings = build.recipe, build.splicing.settings
    bases = sum(each.letters for each in build.sources.get(Origin.GENOME, ()))
    announce(build.splicing, bases, progress)
    context = BuildContext(
        build.folder.absolute(),
        settings,
        build.splicing.model(),
        recipe.resources,
        recipe.cluster,
        progress,
        build.code_changes,
        build.omits_peptides,
    )
    spaces, genome = write_index(context, build.sources)
    graph = write_graph(context, build.graph, build.annotation, spaces) if build.graph else None
    manifest = Manifest(build.key, settings, spaces, genome, build.annotation, graph)
    write_manifest(build.folder, manifest)
    resources = TableResources(recipe.resources.spare_bytes, progress, recipe.resources.threads)
    add_default_tables(index := Index(build.folder), resources)
    # Freeing it unmaps its files, without which Windows cannot rename the folder. It refers to
    # itself, and is mostly found among the young objects, which are few.
    remains = weakref.ref(index)
    del index
    for generation in range(3):
        if remains():
            gc.collect(generation)
