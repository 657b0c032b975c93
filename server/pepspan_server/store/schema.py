"""The tables of a stored search, which are the SQL views. Columns may be added, never changed."""

from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa

DECOY_PREFIX = "DECOY_"
"""The prefix of a protein's name where a decoy is listed under that protein."""

_TEXT, _REAL, _WHOLE, _LONG, _FLAG = pa.string(), pa.float64(), pa.int32(), pa.int64(), pa.bool_()
_PEAKS = pa.list_(pa.float32())
_SQL_TYPES = {
    _PEAKS: "FLOAT[]",
    pa.list_(_WHOLE): "INTEGER[]",
    _TEXT: "VARCHAR",
    _REAL: "DOUBLE",
    _WHOLE: "INTEGER",
    _LONG: "BIGINT",
    _FLAG: "BOOLEAN",
    pa.list_(_REAL): "DOUBLE[]",
    pa.timestamp("ms"): "TIMESTAMP",
}
_IDENTITY = {"run": _TEXT, "spectrum_index": _LONG, "spectrum_id": _TEXT}
_SPECTRUM = {**_IDENTITY, "charge": _WHOLE}
_RECONSTRUCTION = {
    **_SPECTRUM,
    "rank": _WHOLE,
    "sequence": _TEXT,
    "proforma": _TEXT,
    "calculated_mass": _REAL,
    "isotope_error": _WHOLE,
    "precursor_error_ppm": _REAL,
    "raw_score": _WHOLE,
    "denovo_score": _WHOLE,
    "spec_evalue": _REAL,
    "likelihood": _REAL,
    "score": _REAL,
}
_PLACE = {"contig": _TEXT, "strand": _TEXT, "start_pos": _LONG, "end_pos": _LONG}
_LOCUS = {
    "sequence": _TEXT,
    **_PLACE,
    "intron_start": _LONG,
    "intron_end": _LONG,
    "substitution": _TEXT,
    "donor_score": _REAL,
    "acceptor_score": _REAL,
    "intron_probability": _REAL,
    "locus": _WHOLE,
    "evidence": _TEXT,
}
_OF_A_LOCUS = {"sequence": _TEXT, "locus": _WHOLE, "contig": _TEXT}
_GAPPED = {"gapped": _TEXT, "cut_confidences": pa.list_(_REAL)}
_RATES = {"score": _REAL, "q_value": _REAL, "pep": _REAL}

_COLUMNS = {
    "searches": {
        "status": _TEXT,
        "settings": _TEXT,
        "finished_at": pa.timestamp("ms"),
        "pepspan_version": _TEXT,
        "scored_by": _TEXT,
        "task": _TEXT,
        "owner": _TEXT,
        "failure": _TEXT,
    },
    "provisional_psms": {
        **_SPECTRUM,
        "sequence": _TEXT,
        "proforma": _TEXT,
        "is_decoy": _FLAG,
        "origin": _TEXT,
        "search_class": _TEXT,
        "raw_score": _WHOLE,
        "denovo_score": _WHOLE,
        "spec_evalue": _REAL,
        "evalue": _REAL,
        "loci": _TEXT,
    },
    "runs": {
        "run": _TEXT,
        "source": _TEXT,
        "fingerprint": _TEXT,
        "spectra": _LONG,
        "skipped": _TEXT,
        "acquisitions": _TEXT,
        "learned_flags": _TEXT,
    },
    "failed_runs": {"run": _TEXT, "source": _TEXT, "error": _TEXT},
    "psms": {
        "run": _TEXT,
        "spectrum_index": _LONG,
        "spectrum_id": _TEXT,
        "scan": _LONG,
        "retention_time_s": _REAL,
        "charge": _WHOLE,
        "precursor_mz": _REAL,
        "rank": _WHOLE,
        "sequence": _TEXT,
        "proforma": _TEXT,
        "localised": _TEXT,
        "proteins": _TEXT,
        "loci": _TEXT,
        "is_decoy": _FLAG,
        "origin": _TEXT,
        "search_class": _TEXT,
        "has_decoy_twin": _FLAG,
        "calculated_mass": _REAL,
        "isotope_error": _WHOLE,
        "precursor_error_ppm": _REAL,
        "missed_cleavages": _WHOLE,
        "matched_peaks": _WHOLE,
        "candidates": _LONG,
        "raw_score": _WHOLE,
        "denovo_score": _WHOLE,
        "energy": _WHOLE,
        "spec_evalue": _REAL,
        "evalue": _REAL,
        "hypergeometric": _REAL,
        "likelihood": _REAL,
        **_RATES,
        "paired_index": _LONG,
        "expected_fdr": _REAL,
        "stage": _WHOLE,
        "is_coisolated": _FLAG,
        "fdr_method": _TEXT,
    },
    "peptides": {
        "sequence": _TEXT,
        "is_decoy": _FLAG,
        "origin": _TEXT,
        "search_class": _TEXT,
        "psm_count": _LONG,
        **_RATES,
        "fdr_method": _TEXT,
    },
    "peptide_proteins": {
        "sequence": _TEXT,
        "protein": _TEXT,
        "position": _LONG,
        "substitution": _TEXT,
    },
    "loci": _LOCUS,
    "locus_introns": {
        **_OF_A_LOCUS,
        "strand": _TEXT,
        "intron_number": _WHOLE,
        "intron_start": _LONG,
        "intron_end": _LONG,
        "donor_score": _REAL,
        "acceptor_score": _REAL,
        "kind": _TEXT,
        "files": _TEXT,
        "reads": _LONG,
    },
    "locus_variants": {
        **_OF_A_LOCUS,
        "position": _LONG,
        "variant_id": _TEXT,
        "ref": _TEXT,
        "alt": _TEXT,
        "consequence": _TEXT,
        "file": _TEXT,
    },
    "spectra": {
        **_IDENTITY,
        "scan": _LONG,
        "retention_time_s": _REAL,
        "precursor_mz": _REAL,
        "charges": pa.list_(_WHOLE),
        "peak_count": _WHOLE,
        "quality": _REAL,
        "mz": _PEAKS,
        "intensity": _PEAKS,
    },
    "unexplained": {**_IDENTITY, "quality": _REAL},
    "mass_shifts": {
        "shift": _REAL,
        "psms": _LONG,
        "peptides": _LONG,
        "decoys": _LONG,
        "names": _TEXT,
    },
    "proteins": {
        "protein": _TEXT,
        "members": _TEXT,
        "description": _TEXT,
        "is_decoy": _FLAG,
        "length": _LONG,
        "peptides": _LONG,
        "unique_peptides": _LONG,
        "psms": _LONG,
        "coverage": _REAL,
        **_RATES,
        "group_id": _LONG,
        "subsets": _TEXT,
        "unique_psms": _LONG,
        "fdr_method": _TEXT,
    },
    "protein_runs": {
        "group_id": _LONG,
        "protein": _TEXT,
        "is_decoy": _FLAG,
        "run": _TEXT,
        "peptides": _LONG,
        "unique_peptides": _LONG,
        "psms": _LONG,
        "unique_psms": _LONG,
    },
    "protein_places": {
        "sequence": _TEXT,
        "is_decoy": _FLAG,
        "entry": _LONG,
        "protein": _TEXT,
        "position": _LONG,
        "description": _TEXT,
        "length": _LONG,
    },
    "contigs": {"contig": _TEXT, "length": _LONG},
    "events": {
        "event_id": _LONG,
        "cluster_id": _LONG,
        "event_type": _TEXT,
        **_PLACE,
        "gene": _TEXT,
        "transcript": _TEXT,
        "peptides": _LONG,
        "unique_peptides": _LONG,
        "psms": _LONG,
        "sequences": _TEXT,
        "event_fdr": _REAL,
        "evidence": _TEXT,
    },
    "novel_peptides": {
        **_LOCUS,
        "event_id": _LONG,
        "event_type": _TEXT,
        "origin": _TEXT,
        "locus_count": _LONG,
        "is_unique": _FLAG,
        "psms": _LONG,
        "peptide_fdr": _REAL,
        "q_value": _REAL,
    },
    "gene_models": {
        "gene": _TEXT,
        "transcript": _TEXT,
        "biotype": _TEXT,
        "feature": _TEXT,
        **_PLACE,
    },
    "sites": {
        **_SPECTRUM,
        "rank": _WHOLE,
        "sequence": _TEXT,
        "q_value": _REAL,
        "modification": _TEXT,
        "residue": _TEXT,
        "peptide_position": _WHOLE,
        "is_placed": _FLAG,
        "probability": _REAL,
        "flr": _REAL,
        "protein": _TEXT,
        "position": _LONG,
    },
    "denovo": _RECONSTRUCTION | _GAPPED,
    "dictionaries": {
        **_SPECTRUM,
        "denovo_score": _WHOLE,
        "threshold": _WHOLE,
        "probability": _REAL,
        "size": _REAL,
        "listed": _LONG,
        "is_capped": _FLAG,
        **_GAPPED,
    },
    "reconstructions": _RECONSTRUCTION,
    "score_histograms": {**_SPECTRUM, "raw_score": _WHOLE, "peptides": _REAL, "probability": _REAL},
    "profiles": {**_SPECTRUM, "nominal_mass": _WHOLE, "probability": _REAL, "share": _REAL},
    "rescored": {
        **_SPECTRUM,
        "sequence": _TEXT,
        "proforma": _TEXT,
        "proteins": _TEXT,
        "is_decoy": _FLAG,
        "engine_rank": _WHOLE,
        "engine_score": _REAL,
        "engine_q_value": _REAL,
        "rank": _WHOLE,
        "isotope_error": _WHOLE,
        "precursor_error_ppm": _REAL,
        "target_candidates": _REAL,
        "raw_score": _WHOLE,
        "denovo_score": _WHOLE,
        "spec_evalue": _REAL,
        "evalue": _REAL,
        "likelihood": _REAL,
        **_RATES,
        "expected_fdr": _REAL,
        "search_class": _TEXT,
        "fdr_method": _TEXT,
    },
}

SCHEMAS = {name: pa.schema({"search_id": _TEXT, **columns}) for name, columns in _COLUMNS.items()}
"""The Arrow schema of each view."""
FINISHED_VIEWS = [view for view in SCHEMAS if view != "provisional_psms"]
"""The views of which a finished search may have a file."""


def make_table(name: str, columns: Mapping[str, object] | None) -> pa.Table:
    """Return a view's table, without `search_id`, from its columns; for None an empty one."""
    schema = pa.schema(_COLUMNS[name])
    return schema.empty_table() if columns is None else pa.table(columns, schema=schema)


def table_of_rows(name: str, rows: Sequence[Mapping[str, object]]) -> pa.Table:
    """Return a view's table, without `search_id`, from its rows."""
    return make_table(name, {column: [row[column] for row in rows] for column in _COLUMNS[name]})


def view_queries(root: str, absent: Collection[str] = ()) -> dict[str, str]:
    """Return the SQL query of each view. `root` is the store's path, escaped for a glob.

    The globs are expanded anew by every query, so the views follow a store that is being written.
    An older store lacks some columns, which are NULL then, and all files of the `absent` views.
    """

    def rows(view: str, pattern: str) -> str:
        nulls = (f'NULL::{_SQL_TYPES[each.type]} AS "{each.name}"' for each in SCHEMAS[view])
        path = "'" + (root + pattern).replace("'", "''") + ".parquet'"
        files = f"read_parquet({path}, union_by_name = true, hive_partitioning = false)"
        stored = "" if view in absent else f"\n  UNION ALL BY NAME FROM {files}"
        return f"FROM (SELECT {', '.join(nulls)} WHERE false{stored})"

    queries = {view: rows(view, f"searches/*/{view}") for view in SCHEMAS}
    unfinished = f"search_id NOT IN (SELECT search_id {queries['searches']})"
    provisional = rows("provisional_psms", "streams/*/provisional-*")
    queries["provisional_psms"] = f"{provisional}\n  WHERE {unfinished}"
    queries["searches"] = (
        f"SELECT * REPLACE (coalesce(task, 'search') AS task) {queries['searches']}\n"
        "  UNION ALL BY NAME (SELECT * REPLACE (coalesce(task, 'search') AS task) "
        f"{rows('searches', 'streams/*/status-*')}\n  WHERE {unfinished}\n"
        "  QUALIFY row_number() OVER (PARTITION BY search_id ORDER BY finished_at NULLS LAST) = 1)"
    )
    return queries


def view_statements(queries: Mapping[str, str]) -> list[str]:
    """Return the SQL that makes a view of each query."""
    return [f"CREATE VIEW {view} AS {query};" for view, query in queries.items()]
