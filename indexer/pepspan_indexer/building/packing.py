"""Packing FASTA files into one string of letters, and a table of where each sequence lies."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.digestion import SEPARATOR
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.building import entries
from pepspan_indexer.letters import BASES, RESIDUES, SEQUENCES
from pepspan_indexer.manifest import SourceFile
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.text_files import as_text

_SCHEMA = pa.schema(
    {"name": pa.string(), "description": pa.string(), "position": pa.int64(), "length": pa.int64()}
)
_ROWS_PER_WRITE = 50_000


def pack(
    fastas: Sequence[Path],
    origin: Origin,
    settings: IndexSettings,
    folder: Path,
    progress: Progress,
) -> list[SourceFile]:
    """Pack the FASTA files into `folder`, and return a manifest entry for each.

    This writes `SEQUENCES`, and either the proteins' `RESIDUES` or the forward strand's `BASES`.
    """
    is_dna = origin is Origin.GENOME
    # Contigs are a whole codon of separators apart, which interrupts every reading frame.
    gap = bytes([SEPARATOR]) * (3 if is_dna else 1)
    files: Iterator[tuple[Path, entries.Streamed]] = (
        entries.contigs(fastas, progress)
        if is_dna
        else (
            (path, ((each, [each.sequence]) for each in records))
            for path, records in entries.proteins(fastas, settings, folder, progress)
        )
    )
    sources = []
    rows: list[tuple[str, str, int, int]] = []
    with (
        (folder / (BASES if is_dna else RESIDUES)).open("wb") as letters,
        pq.ParquetWriter(folder / SEQUENCES, _SCHEMA, compression="zstd") as table,
    ):

        def flush() -> None:
            columns = list(zip(*rows, strict=True)) or [()] * len(_SCHEMA)
            table.write_table(pa.table(columns, schema=_SCHEMA))
            rows.clear()

        position = letters.write(gap)
        for path, records in files:
            digest, count, total = hashlib.sha256(), 0, 0
            for (name, description, _, _), pieces in records:
                if len(rows) == _ROWS_PER_WRITE:
                    flush()
                digest.update(f">{name} {description}\n".encode())
                size = 0
                for piece in pieces:
                    digest.update(piece)
                    size += letters.write(piece)
                rows.append((name, description, position, size))
                position += size + letters.write(gap)
                count, total = count + 1, total + size
            sources.append(SourceFile(as_text(path.name), digest.hexdigest(), count, total))
        flush()
    return sources
