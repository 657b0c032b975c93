"""Writing and reading an index's annotation: its transcripts and their proteins.

A peptide is novel if none of those proteins contains it.
"""

import hashlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.annotation.transcripts import Biotype, ParsedAnnotation, Transcript
from pepspan_indexer.annotation.translation import translate_all
from pepspan_indexer.letters import RESIDUES
from pepspan_indexer.manifest import SourceFile, StoredAnnotation
from pepspan_indexer.support.checksums import StoredFile

FOLDER, _TRANSCRIPTS = "annotation", "transcripts.parquet"
_SPANS = pa.list_(pa.list_(pa.int64()))
_SCHEMA = pa.schema(
    {
        **dict.fromkeys(("name", "gene", "contig", "strand", "biotype"), pa.string()),
        **{"exons": _SPANS, "cds": _SPANS, "phase": pa.int8(), "protein": pa.string()},
    }
)


def write_annotation(
    path: Path,
    annotation: ParsedAnnotation,
    genome: PackedGenome,
    genetic_code: int,
    index: Path,
    fasta: Path,
    progress: Progress,
) -> StoredAnnotation:
    """Add the annotation to an index whose genome is packed, and write its proteins to `fasta`."""
    names = genome.match_annotation(path, annotation, progress)
    transcripts = [
        replace(t, contig=names[t.contig]) for t in annotation.transcripts if t.contig in names
    ]
    contigs = genome.contig_bases()

    (index / FOLDER).mkdir()
    seen, letters = Counter[str](), 0
    with fasta.open("wb") as proteins, (index / FOLDER / RESIDUES).open("wb") as residues:
        residues.write(b"\n")
        for each, protein in translate_all(path, transcripts, contigs, genetic_code, progress):
            # NCBI gives identical proteins one name.
            seen[each.protein] += 1
            each.protein += f"_{seen[each.protein]}" * (seen[each.protein] > 1)
            proteins.write(f">{each.protein} {each.description}\n".encode() + protein + b"\n")
            letters += residues.write(protein + b"\n") - 1
    columns = {name: [getattr(each, name) for each in transcripts] for name in _SCHEMA.names}
    pq.write_table(
        pa.table(columns, schema=_SCHEMA), index / FOLDER / _TRANSCRIPTS, compression="zstd"
    )
    source = SourceFile(
        path.name, hashlib.sha256(repr(transcripts).encode()).hexdigest(), seen.total(), letters
    )
    return StoredAnnotation(
        source, *(StoredFile.of(index, f"{FOLDER}/{name}") for name in (_TRANSCRIPTS, RESIDUES))
    )


def read_transcripts(path: Path) -> list[Transcript]:
    """Read the transcripts that `write_annotation` stored."""
    rows = pq.ParquetFile(path).read().to_pylist()
    for row in rows:
        row.update({name: list(map(tuple, row[name])) for name in ("exons", "cds")})
    return [Transcript(**row | {"biotype": Biotype(row["biotype"])}) for row in rows]
