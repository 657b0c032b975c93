"""A request for an index: checking it, and reading its input files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import declared
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.contig_codes import choose_codes, code_changes
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.annotation.features import assemble
from pepspan_indexer.annotation.files import place_annotation, write_annotation
from pepspan_indexer.annotation.gff import read_features
from pepspan_indexer.building.graph_files import has_introns
from pepspan_indexer.building.packing import pack
from pepspan_indexer.genome.codes import CodeChanges
from pepspan_indexer.genome.model_files import load_splice_model
from pepspan_indexer.graph.inputs import GraphFiles, GraphInputs, read_graph_inputs
from pepspan_indexer.manifest import (
    SourceFile,
    StoredAnnotation,
)
from pepspan_indexer.settings import AUTO, GRAPH_SETTINGS, NO_MODEL, IndexSettings
from pepspan_indexer.support.executors import TaskExecutor
from pepspan_indexer.support.resources import Resources


@dataclass(frozen=True)
class BuildRequest:
    """The input files and settings of an index, and the resources for building it."""

    proteins: Sequence[Path]
    genome: Sequence[Path]
    settings: IndexSettings
    resources: Resources
    annotation: Path | None = None
    contig_aliases: Sequence[str] = ()
    cluster: TaskExecutor | None = None
    splice_model_copy: Path | None = None
    """The file that `build_index` saves the splice model to."""
    graph: GraphFiles = GraphFiles()  # noqa: RUF009 (it is immutable)
    needs_peptides: bool = True
    """If not, the index leaves out those that a search finds faster in the sequences."""


class PackedInputs(NamedTuple):
    """What reading the input files gives."""

    sources: dict[Origin, list[SourceFile]]
    annotation: StoredAnnotation | None = None
    graph: GraphInputs | None = None
    code_changes: CodeChanges = ()
    has_edges: bool = False
    """Whether the graph may have introns or variants, and not just starts."""


def check_request(recipe: BuildRequest) -> None:
    """Fail, before a large genome is read, if the inputs and settings do not go together."""
    graph, defaults = recipe.graph, declared(IndexSettings)
    if graph.paths and not (recipe.genome or recipe.annotation):
        raise SettingError(f"{graph.first_flag} gives places in a genome; give that with --genome.")
    if not (recipe.proteins or recipe.genome or recipe.annotation):
        raise SettingError("there is nothing to index; give --proteins FASTA or --genome FASTA.")
    if recipe.contig_aliases and not (recipe.annotation or graph.paths):
        raise SettingError(
            "--contig-alias goes with --annotation, --predictions, --junctions or --vcf."
        )
    if recipe.settings.contig_codes and not (recipe.genome or recipe.annotation):
        raise SettingError("--contig-code goes with --genome.")
    for name, files in GRAPH_SETTINGS.items():
        if str(getattr(recipe.settings, name)) != defaults[name].default and not getattr(
            graph, files
        ):
            raise SettingError(f"{defaults[name].flag} goes with --{files}.")
    if recipe.settings.splice_model not in (AUTO, NO_MODEL):
        load_splice_model(recipe.settings.splice_model)


def read_inputs(recipe: BuildRequest, staging: Path, progress: Progress) -> PackedInputs:
    """Pack the proteins, the genome and the annotation, and read the files of the exon graph.

    Without their own FASTA files, the proteins and the DNA come from the annotation if it has them.
    """
    settings, folder, path = recipe.settings, staging / "index", recipe.annotation

    def packed(origin: Origin, fastas: Sequence[Path]) -> dict[Origin, list[SourceFile]]:
        if not fastas:
            return {}
        (folder / origin).mkdir(parents=True)
        return {origin: pack(fastas, origin, settings, folder / origin, progress)}

    if not (path or recipe.genome):
        return PackedInputs(packed(Origin.PROTEIN, recipe.proteins))
    proteins, dna, annotation, is_spliced = recipe.proteins, recipe.genome, None, False
    if path:
        dna_fasta, protein_fasta = (staging / f"{path.name} ({of})" for of in ("DNA", "proteins"))
        genes = assemble(read_features(path, dna_fasta, progress))
        if not genes.transcripts:
            raise InputError(f"{path}: has no genes; is it a GFF3 or GTF file?")
        if not (dna or dna_fasta.exists()):
            raise SettingError(f"{path} holds no DNA; give its genome with --genome.")
        proteins, dna = proteins or [protein_fasta], dna or [dna_fasta]
    # Given proteins are read first, so that a fault in them shows before a large genome is read.
    sources = packed(Origin.PROTEIN, recipe.proteins) | packed(Origin.GENOME, dna)
    contigs = PackedGenome(folder / Origin.GENOME, recipe.contig_aliases, settings.genetic_code)
    if path:
        placed = place_annotation(path, genes, contigs, settings, progress)
        annotation, rows = write_annotation(path, placed, contigs, folder, protein_fasta, progress)
        is_spliced = has_introns(rows, settings.min_intron)
    else:
        choose_codes(contigs, settings, [], {}, progress)
    graph = read_graph_inputs(recipe.graph, contigs, settings, staging, progress)
    contigs.check_aliases()
    sources = ({} if recipe.proteins else packed(Origin.PROTEIN, proteins)) | sources
    has_edges = is_spliced or bool(graph.sources)
    needed = graph if has_edges or graph.prokaryotic else None
    return PackedInputs(sources, annotation, needed, code_changes(contigs), has_edges)
