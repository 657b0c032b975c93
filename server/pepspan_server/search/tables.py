"""Assembling all the tables that a search stores, from its validated PSMs."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pyarrow as pa

from pepspan_indexer.support.memory import release_memory
from pepspan_server.fdr.validation import ValidatedPsms
from pepspan_server.results.fasta_files import fasta_files_table
from pepspan_server.results.loci import find_loci
from pepspan_server.results.mass_shifts import mass_shifts_table, shift_columns
from pepspan_server.results.origins import Peptides, find_proteins
from pepspan_server.results.proteins import protein_tables
from pepspan_server.results.psms import explained_spectra, peptides_table, psms_table
from pepspan_server.results.sites import proforma_columns, sites_table
from pepspan_server.runs import Run, runs_table
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.spectrum_rows import SpectrumRows, unexplained_table
from pepspan_server.settings import Substitution
from pepspan_server.store.hit_store import Hits


def tabulate(
    runs: Sequence[Run],
    validated: ValidatedPsms,
    spectra: SpectrumRows,
    searcher: Searcher,
    pool: Executor,
) -> Hits:
    """Look up the peptides' proteins and loci, and return the search's tables."""
    chemistry, classes, index, settings = (
        searcher.chemistry,
        searcher.classes,
        searcher.index,
        searcher.settings,
    )
    best = validated.psms.take(validated.best_psm_of_peptide)
    best_psms = best.scores
    own_classes = [classes[number] for number in best_psms["search_class"].tolist()]
    peptides = Peptides(
        sequences=list(map(chemistry.sequence, best.trimmed_peptidoforms())),
        origins=[each.origin for each in own_classes],
        is_decoy=np.ascontiguousarray(best_psms["is_decoy"]),
        may_change_any_residue=settings.substitution is Substitution.RESIDUE,
        is_enzymatic=np.array([not each.non_enzymatic_termini for each in own_classes], bool),
    )
    proteins, places = find_proteins(peptides, index, pool)
    loci = find_loci(peptides, index, pool, searcher.table_resources)
    origins = pa.array([each.origin for each in classes], pa.string())
    by_psm = {
        "origin": origins.take(np.ascontiguousarray(validated.psms.scores["search_class"])),
        "search_class": pa.array(searcher.fdr_classes.names).take(validated.fdr_class),
    }
    identity = {
        "sequence": pa.array(peptides.sequences, pa.string()),
        "is_decoy": pa.array(peptides.is_decoy),
    }
    by_peptide = identity | {"proteins": proteins.summaries, "loci": loci.summaries}
    identity |= {
        name: column.take(validated.best_psm_of_peptide) for name, column in by_psm.items()
    }
    by_psm |= {name: column.take(validated.peptide_of_psm) for name, column in by_peptide.items()}
    number = validated.psms.scores["search_class"]
    by_psm["stage"] = 1 + ((len(searcher.first_spaces) <= number) & (number < len(searcher.spaces)))
    by_psm |= shift_columns(validated, settings.precursor_tol)
    psms = psms_table(runs, validated, by_psm | proforma_columns(validated.psms, chemistry))
    del by_psm
    release_memory()
    sites = sites_table(validated.psms, psms, proteins.table, chemistry, settings.fdr)
    release_memory()
    evidence = {
        "runs": runs_table(runs),
        "psms": psms,
        "peptides": peptides_table(validated, identity),
        "protein_places": places,
    }
    return Hits(
        settings=searcher.describe(),
        scored_by=validated.scored_by,
        fdr=settings.fdr,
        tables={
            **evidence,
            **protein_tables(evidence, settings.fdr),
            "peptide_proteins": proteins.table,
            "fasta_files": fasta_files_table(index.manifest),
            **loci.tables,
            "sites": sites,
            "spectra": spectra.finished(),
            "unexplained": unexplained_table(
                runs, explained_spectra(runs, validated, settings.fdr), settings.min_quality
            ),
            "mass_shifts": mass_shifts_table(
                validated, psms["sequence"], settings.precursor_tol, settings.fdr
            ),
        },
    )
