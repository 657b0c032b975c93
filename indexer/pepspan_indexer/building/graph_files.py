"""Writing the exon graph of an index: its exons, introns and variants, and then its peptides."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import GraphClass, Origin
from pepspan_indexer.annotation.files import read_transcripts
from pepspan_indexer.annotation.transcripts import Transcript
from pepspan_indexer.annotation.vcf import VARIANT_SCHEMA
from pepspan_indexer.building.graph_peptides import FOLDER, write_graph_peptides
from pepspan_indexer.building.writing import BuildContext
from pepspan_indexer.genome.codes import make_code_map
from pepspan_indexer.genome.halves import HalvesJob
from pepspan_indexer.graph.assembly import ExonGraph, GraphParts, assemble_graph
from pepspan_indexer.graph.edges import without
from pepspan_indexer.graph.genes import Genes, genes_of, graph_genome
from pepspan_indexer.graph.inputs import GraphInputs
from pepspan_indexer.graph.paths import Consequence
from pepspan_indexer.graph.starts import other_start_codons
from pepspan_indexer.graph.tracks import FRAMES
from pepspan_indexer.letters import SEQUENCES
from pepspan_indexer.manifest import StoredAnnotation, StoredGraph, StoredSpace
from pepspan_indexer.support.checksums import StoredFile

_ROWS_PER_GROUP = 1 << 14


def write_graph(
    context: BuildContext,
    inputs: GraphInputs,
    annotation: StoredAnnotation | None,
    spaces: Mapping[str, StoredSpace],
) -> StoredGraph:
    """Add the graph to an index whose sequences and peptides are written."""
    folder, settings, progress = context.folder, context.settings, context.progress
    progress.stage("Assembling the exon graph")
    strands = HalvesJob(folder, settings, context.splice_model, folder).strands()
    contigs = pq.ParquetFile(folder / Origin.GENOME / SEQUENCES).read()
    codes = make_code_map(settings.genetic_code, context.code_changes, len(strands.bases))
    genome = graph_genome(strands.bases, contigs, codes)
    files = [folder / each.path for each in annotation.files()] if annotation else []
    annotated = genes_of(read_transcripts(*files) if files else [], genome, False)
    predicted = {name: genes_of(own, genome, True) for name, own in inputs.predictions.items()}
    listed = _with_enough_reads(inputs, settings.min_reads, progress)
    variants = pa.concat_tables([VARIANT_SCHEMA.empty_table(), *inputs.variants.values()])
    together = Genes._make(
        np.concatenate(own)
        for own in zip(genes_of([], genome, True), *predicted.values(), strict=True)
    )
    junctions = np.concatenate(
        [np.zeros((0, 2), np.int64), *(own[:, :2] for own in listed.values())]
    )
    parts = GraphParts(
        annotated,
        together,
        junctions,
        variants,
        other_start_codons(strands.bases, inputs.prokaryotic),
    )
    graph = assemble_graph(parts, genome, strands, settings.min_intron, progress)

    (folder / FOLDER).mkdir()
    genes = ({annotation.source.name: annotated} if annotation else {}) | predicted
    tables = {
        "exons": _exons_table(genes).sort_by("first"),
        "introns": pa.concat_tables(
            _intron_tables(graph, annotation.source.name if annotation else "", predicted, listed)
        ).sort_by("donor"),
        "variants": _variants_table(graph, variants, inputs.variants),
    }
    for name, table in tables.items():
        path = folder / FOLDER / f"{name}.parquet"
        pq.write_table(table, path, _ROWS_PER_GROUP, compression="zstd")
    exons, introns, alleles = (StoredFile.of(folder, f"{FOLDER}/{each}.parquet") for each in tables)
    peptides = write_graph_peptides(context, graph, spaces.get(Origin.PROTEIN))
    return StoredGraph(inputs.sources, exons, introns, alleles, *peptides, bool(inputs.prokaryotic))


def has_introns(transcripts: Sequence[Transcript], shortest: int) -> bool:
    """Return whether any transcript has an intron. A shorter gap is a ribosomal frameshift."""
    return any(
        after[0] - before[1] > shortest
        for each in transcripts
        for before, after in pairwise(each.exons)
    )


def _with_enough_reads(inputs: GraphInputs, least: int, progress: Progress) -> dict[str, Ints]:
    """Return each file's rows of donor, acceptor and reads, where all files have enough reads."""
    by_file = {name: np.column_stack(own) for name, own in inputs.junctions.items()}
    if not by_file:
        return {}
    rows = np.concatenate(list(by_file.values()))
    junctions, number = np.unique(rows[:, :2], axis=0, return_inverse=True)
    rare = junctions[np.bincount(number.ravel(), rows[:, 2], len(junctions)) < least]
    if len(rare):
        tell = progress.warn if len(rare) == len(junctions) else progress.note
        tell(f"--min-reads {least} leaves out {len(rare):,} of {len(junctions):,} junctions")
    return {name: without(own, rare, 2) for name, own in by_file.items()}


def _exons_table(genes: Mapping[str, Genes]) -> pa.Table:
    """Return the exons that are translated, with a row for each reading frame and file."""
    exons = {name: own.exons[np.isin(own.exons[:, 0], FRAMES)] for name, own in genes.items()}
    frame, first, end = np.concatenate([np.zeros((0, 3), np.int64), *exons.values()]).T
    columns = {"first": first, "last": end - 1, "frame": frame.astype(np.int8)}
    return pa.table(columns | {"file": _file_column(exons)})


def _intron_tables(
    graph: ExonGraph, annotation: str, predicted: Mapping[str, Genes], listed: Mapping[str, Ints]
) -> Iterator[pa.Table]:
    """Yield the introns, with a row for each file that gives or suggests one."""

    def table(
        rows: Ints, graph_class: GraphClass, file: str, reads: Ints | None = None
    ) -> pa.Table:
        return pa.table(
            {
                "donor": rows[:, 0],
                "acceptor": rows[:, 1],
                "kind": pa.repeat(graph_class.intron_kind, len(rows)),
                "file": pa.repeat(file, len(rows)),
                "reads": pa.nulls(len(rows), pa.int64()) if reads is None else reads,
            }
        )

    sets = [(graph.annotated.introns, GraphClass.ANNOTATED, annotation)]
    sets += [(own.introns, GraphClass.PREDICTED, name) for name, own in predicted.items()]
    sets += [(graph.introns[each], each, annotation) for each in GraphClass if each.is_inferred]
    for rows, graph_class, file in sets:
        yield table(np.unique(rows[:, :2], axis=0), graph_class, file)
    for file, rows in listed.items():
        yield table(rows, GraphClass.LISTED, file, rows[:, 2])


def _variants_table(
    graph: ExonGraph, variants: pa.Table, files: Mapping[str, pa.Table]
) -> pa.Table:
    """Return the alleles with their number, file and consequence for a coding sequence."""
    own = graph.alleles.take(np.arange(len(variants)))
    growth = own.size - (own.end - own.start)
    cases = {
        Consequence.FRAMESHIFT: own.shifts_frame,
        Consequence.STOP_LOST: graph.alleles.change_any(graph.stops).reshape(2, -1).any(axis=0),
        Consequence.INSERTION: growth > 0,
        Consequence.DELETION: growth < 0,
        Consequence.SUBSTITUTION: growth == 0,
    }
    consequence = pa.array(list(cases), pa.string()).take(np.argmax(list(cases.values()), axis=0))
    columns = {name: variants[name] for name in variants.column_names}
    return pa.table(
        {"variant": own.variant, **columns, "consequence": consequence, "file": _file_column(files)}
    )


def _file_column(files: Mapping[str, Sized]) -> pa.Array:
    """Return the name of each row's file, for rows that are joined in the order of the files."""
    number = np.repeat(np.arange(len(files)), [len(own) for own in files.values()])
    return pa.array(list(files), pa.string()).take(number)
