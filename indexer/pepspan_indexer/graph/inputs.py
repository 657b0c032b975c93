"""Reading the files that give an exon graph more than the annotation has."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contig_codes import prokaryotic_ranges
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.annotation.junctions import ListedJunctions, read_junctions
from pepspan_indexer.annotation.predictions import read_predictions
from pepspan_indexer.annotation.transcripts import Span, Transcript, fingerprint
from pepspan_indexer.annotation.vcf import read_variants
from pepspan_indexer.manifest import GraphSource
from pepspan_indexer.settings import ALL_RECORDS, IndexSettings
from pepspan_indexer.support.text_files import as_text


class GraphFiles(NamedTuple):
    """The files of `--predictions`, `--junctions` and `--vcf`."""

    predictions: Sequence[Path] = ()
    junctions: Sequence[Path] = ()
    vcf: Sequence[Path] = ()

    @property
    def paths(self) -> list[Path]:
        """Return the files of all three flags."""
        return [path for own in self for path in own]

    @property
    def first_flag(self) -> str:
        """Return the first flag that has a file, for messages."""
        return next(f"--{flag}" for flag, own in self._asdict().items() if own)


@dataclass
class GraphInputs:
    """What those files hold, each under the name by which results cite it."""

    sources: list[GraphSource] = field(default_factory=list)
    predictions: dict[str, list[Transcript]] = field(default_factory=dict)
    junctions: dict[str, ListedJunctions] = field(default_factory=dict)
    variants: dict[str, pa.Table] = field(default_factory=dict)
    prokaryotic: list[Span] = field(default_factory=list)
    """The packed ranges of the contigs on which a gene may start with GTG or TTG."""


def read_graph_inputs(
    files: GraphFiles,
    genome: PackedGenome,
    settings: IndexSettings,
    scratch: Path,
    progress: Progress,
) -> GraphInputs:
    """Read the files, and check that they fit the genome."""
    inputs = GraphInputs(prokaryotic=prokaryotic_ranges(genome))

    def add_source(flag: str, name: str, count: int, *content: bytes) -> None:
        sha256 = hashlib.sha256(b"".join(content)).hexdigest()
        inputs.sources.append(GraphSource(flag, name, sha256, count))

    for name, path in _named("--predictions", files.predictions).items():
        own = read_predictions(path, genome, scratch, progress)
        inputs.predictions[name] = own
        add_source("predictions", name, len(own), fingerprint(own))
    for name, path in _named("--junctions", files.junctions).items():
        inputs.junctions[name] = junctions = read_junctions(path, genome, progress)
        add_source("junctions", name, len(junctions.donor), np.stack(junctions).tobytes())
    for name, path in _named("--vcf", files.vcf).items():
        keeps_failed = settings.vcf_filter == ALL_RECORDS
        table = read_variants(path, genome, settings.vcf_sample, keeps_failed, progress)
        inputs.variants[name] = table
        add_source("vcf", name, len(table), *map(_hash_of_column, table.columns))
    return inputs


def _hash_of_column(column: pa.ChunkedArray) -> bytes:
    sha256 = hashlib.sha256()
    for chunk in column.chunks:
        sha256.update("".join(f"{value}\n" for value in chunk.to_pylist()).encode())
    return sha256.digest()


def _named(flag: str, paths: Sequence[Path]) -> dict[str, Path]:
    """Return the files by name, with as many of their folders as tell them apart.

    STAR calls the junctions of every sample SJ.out.tab.
    """
    for number, path in enumerate(paths):
        if any(path.resolve() == other.resolve() for other in paths[:number]):
            raise SettingError(f"{flag} names {path} twice; give each file once.")
    parts, depth = [path.absolute().parts for path in paths], 1
    while len({own[-depth:] for own in parts}) < len(parts):
        depth += 1
    names = (as_text(Path(*own[-depth:]).as_posix()) for own in parts)
    return dict(zip(names, paths, strict=True))
