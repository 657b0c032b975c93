"""SQL views of an index, which turn packed positions into names and coordinates.

DuckDB reads the index's Parquet files in place.
"""

import glob
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import duckdb

from pepspan_engine.splicing.site_scores import UNITS_PER_NAT
from pepspan_indexer.manifest import Manifest, checked_path, read_manifest
from pepspan_indexer.support import database

_PROTEIN_PEPTIDES = """
    SELECT neutral_mass, peptide.length, name AS protein,
           peptide.position - protein.position + 1 AS position
    FROM {peptides} AS peptide ASOF JOIN proteins AS protein ON peptide.position >= protein.position
"""
# `first` and `last` are a row's positions in the packed bases.
# The reverse strand begins at {forward}.
_ON_CONTIG = """
    SELECT {columns}, name AS contig, if(first < {forward}, '+', '-') AS strand,
           low - position + 1 AS start_pos, low - position + 1 + last - first AS end_pos {more}
    FROM (SELECT *, if(first < {forward}, first, 2 * {forward} - 1 - last) AS low FROM ({rows}))
    AS row ASOF JOIN contigs ON low >= position
"""
_GENOME_PEPTIDES = """
    SELECT neutral_mass, length AS residues, position % {frame} * 3 + position // {frame} AS first,
           first + 3 * length::INTEGER - 1 AS last
    FROM {peptides}
"""
_HALVES = """
    SELECT *, length AS residues, (split_key >= 1)::INTEGER + (split_key >= 5)::INTEGER AS own,
           junction - {is_prefix} * (3 * length::INTEGER + own) AS first,
           first + 3 * length::INTEGER + own - 1 AS last,
           if({is_prefix} = 1, own, (3 - own) % 3) AS phase,
           CASE own WHEN 0 THEN '' WHEN 1 THEN 'ACGT'[split_key]
                ELSE 'ACGT'[(split_key - 5) // 4 + 1] || 'ACGT'[(split_key - 5) % 4 + 1] END
               AS split_bases
    FROM {halves}
"""
_INTRONS = "SELECT *, donor AS first, acceptor - 1 AS last FROM {introns}"
_EXONS = "SELECT DISTINCT first, last, file FROM {exons}"
_VARIANTS = "SELECT contig, position, variant_id, ref, alt, consequence, file FROM {variants}"
_PATHS = """
    SELECT sequence, class AS search_class, len(donors) AS introns, len(variants) AS variants,
           first, last
    FROM {paths}
"""


def open_index_views(directory: Path) -> duckdb.DuckDBPyConnection:
    """Check the index's files, and return a DuckDB connection that has its views."""
    manifest = read_manifest(directory)
    for file in manifest.files():
        checked_path(directory, file, in_full=file.path.endswith(".parquet"))
    connection = database.connect()
    for name, query in view_queries(directory, manifest).items():
        connection.execute(f"CREATE VIEW {name} AS {query}")
    return connection


def view_queries(directory: Path, manifest: Manifest) -> dict[str, str]:
    """Return the SQL query of each view that this index has, by the view's name."""

    def files(pattern: str) -> str:
        """Return the SQL that reads the manifest's Parquet files that match the pattern.

        They are listed by name, because a glob would skip a missing partition and include a stray
        copy.
        """
        matching = (
            file for file in manifest.files() if fnmatchcase(file.path, f"{pattern}.parquet")
        )
        paths = (str(checked_path(directory, file, in_full=False).resolve()) for file in matching)
        listed = ", ".join(database.literal(glob.escape(path)) for path in paths)
        return f"read_parquet([{listed}], hive_partitioning = false)"

    queries = {}
    if "protein" in manifest.spaces:
        queries["proteins"] = f"FROM {files('protein/sequences')}"
    if "protein" in manifest.spaces and manifest.spaces["protein"].has_peptides:
        queries["protein_peptides"] = _PROTEIN_PEPTIDES.format(peptides=files("protein/peptides-*"))
    if genome := manifest.genome:
        forward, frame = genome.bases.size // 2, manifest.spaces["genome"].residues.size // 3
        on_contig = partial(_ON_CONTIG.format, forward=forward)
        queries["contigs"] = f"FROM {files('genome/sequences')}"
        rows = _GENOME_PEPTIDES.format(frame=frame, peptides=files("genome/peptides-*"))
        columns = "neutral_mass, residues AS length"
        queries["genome_peptides"] = on_contig(columns=columns, rows=rows, more="")
        nats = f"site_score / {UNITS_PER_NAT}" if genome.splice_model else "NULL"
        site_score = f", ({nats})::FLOAT AS site_score"
        for side in ("prefixes", "suffixes") if genome.prefixes else ():
            rows = _HALVES.format(
                is_prefix=int(side == "prefixes"), halves=files(f"genome/{side}-*")
            )
            columns = "phase, split_bases, mass_bin, residues AS length, is_minor"
            queries[side] = on_contig(columns=columns, rows=rows, more=site_score)
        if manifest.graph:
            rows = _INTRONS.format(introns=files("graph/introns"))
            queries["introns"] = on_contig(columns="kind, file, reads", rows=rows, more="")
            queries["exons"] = on_contig(
                columns="file", rows=_EXONS.format(exons=files("graph/exons")), more=""
            )
            queries["variants"] = _VARIANTS.format(variants=files("graph/variants"))
            rows = _PATHS.format(paths=files("graph/paths"))
            columns = "sequence, search_class, introns, variants"
            queries["graph_peptides"] = on_contig(columns=columns, rows=rows, more="")
    return queries
