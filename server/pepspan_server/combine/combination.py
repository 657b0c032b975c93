"""Peptide and protein FDR over several searches, from their stored views alone.

True peptides recur from run to run and false ones do not, so the union of lists that are each at
1% is far from 1%.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import describe
from pepspan_engine.search_space.budget import Origin
from pepspan_server.combine.experiment import ExperimentSearch, choose_experiment
from pepspan_server.combine.quantities import combined_quantities
from pepspan_server.fdr.classes import small_class_method, stored_class
from pepspan_server.fdr.rates import ClassSize, Competitors, error_rates
from pepspan_server.fdr.second_peptides import stand_back
from pepspan_server.results.proteins import protein_tables
from pepspan_server.settings import CombineSettings
from pepspan_server.store.hit_store import Hits, Store
from pepspan_server.store.keys import numbered, peptide_keys, places_in
from pepspan_server.store.schema import make_table
from pepspan_server.store.stored_search import LOCUS_VIEWS
from pepspan_server.task import Task

_IDENTITY = ["sequence", "is_decoy", "origin", "search_class"]
_OF_A_PSM = [*_IDENTITY, "run", "rank", "has_decoy_twin", "evalue", "score", "q_value"]
_CANONICAL_FIRST = (Origin.PROTEIN, Origin.GENOME, Origin.SPLICED, Origin.VARIANT)


def combine_searches(
    store: Store, search_ids: Sequence[str], settings: CombineSettings, progress: Progress
) -> Hits:
    """Return the peptides and protein groups of these searches, with error rates over all.

    The PSMs stay with their own searches, and keep their q-values.
    """
    index_key, parts, graph_sizes = choose_experiment(store, search_ids, progress)
    progress.stage("Combining")
    psms = pa.concat_tables([_psms(store, part, number) for number, part in enumerate(parts)])
    best_psms = _best_psms(psms)
    tables = {
        "runs": pa.concat_tables([_with(part.runs, run=pa.array(part.names)) for part in parts]),
        "peptides": _peptides(best_psms, graph_sizes),
        **{
            view: _places(store, view, parts, best_psms)
            for view in ("peptide_proteins", "protein_places", *LOCUS_VIEWS)
        },
    }
    tables |= protein_tables(tables | {"psms": psms}, settings.fdr)
    facts = {"index_key": index_key, "searches": [part.search_id for part in parts]}
    scored_by = "each search's ranking, on the scale of its E-values"
    views = {**tables, **combined_quantities(store, parts, tables, settings, progress)}
    return Hits(describe(settings) | facts, scored_by, settings.fdr, views, Task.COMBINE)


def on_evalue_scale(score: Floats, evalue: Floats) -> Floats:
    """Return for the n-th best score the -log10 of the n-th best E-value.

    Each search has learned a score of its own. This keeps its ranking and gives it a scale that all
    share. `pep` would do so too, but it was fitted to the very decoys that are to be counted, and
    each search would bring along its false targets that happen to precede its first decoy.
    """
    scale = np.sort(-np.log10(np.maximum(evalue, np.finfo(float).tiny)))
    return scale[np.searchsorted(np.sort(score), score)]


def _psms(store: Store, part: ExperimentSearch, number: int) -> pa.Table:
    """Return the PSMs of a search's counted runs, with scores on the common scale."""
    psms = store.read(part.search_id, "psms", _OF_A_PSM)
    rank, score, evalue = (psms[name].to_numpy() for name in ("rank", "score", "evalue"))
    common = np.zeros(len(psms))
    # Second peptides have a discriminant of their own.
    for own in (rank == 1, rank > 1):
        common[own] = on_evalue_scale(score[own], evalue[own])
    run = places_in(psms["run"], part.runs["run"].combine_chunks())
    return _with(
        psms,
        score=pa.array(common),
        run=pa.array(part.names).take(np.maximum(run, 0)),
        part=pa.array(np.full(len(psms), number)),
    ).filter(run >= 0)


def _best_psms(psms: pa.Table) -> pa.Table:
    """Return each peptide's best PSM.

    As within a search, first and second PSMs do not compete by score, and a more canonical origin
    goes before a better score.
    """
    peptide = numbered(peptide_keys(psms))
    origin = places_in(psms["origin"], pa.array(_CANONICAL_FIRST, pa.string()))
    behind = stand_back(peptide, psms["rank"].to_numpy() > 1, psms["q_value"].to_numpy())
    order = np.lexsort((-psms["score"].to_numpy(), origin, behind, peptide))
    _, first, counts = np.unique(peptide[order], return_index=True, return_counts=True)
    return _with(psms.take(order[first]), psm_count=pa.array(counts))


def _peptides(best_psms: pa.Table, graph_sizes: Mapping[str, ClassSize]) -> pa.Table:
    """Return the view `peptides`, best first."""
    score, is_decoy = best_psms["score"].to_numpy(), best_psms["is_decoy"].to_numpy()
    has_twin = best_psms["has_decoy_twin"].fill_null(False).to_numpy()
    fdr_class = numbered(best_psms["search_class"].combine_chunks())
    columns = {name: best_psms[name] for name in (*_IDENTITY, "psm_count")}
    rows = best_psms.take(np.unique(fdr_class, return_index=True)[1]).to_pylist()
    classes = [stored_class(row["search_class"], row["origin"]) for row in rows]
    # The tail of the decoys is modelled in natural logarithms.
    evalue, log_odds = best_psms["evalue"].to_numpy(), score * np.log(10)
    rates = error_rates(
        Competitors(log_odds, evalue, is_decoy, has_twin, fdr_class),
        list(map(small_class_method, classes)),
        sizes={
            n: graph_sizes[own.graph]
            for n, own in enumerate(classes)
            if own.graph and own.graph in graph_sizes
        },
    )
    columns |= rates._replace(score=score)._asdict()
    return make_table("peptides", columns).take(np.argsort(-score, kind="stable"))


def _places(
    store: Store, view: str, parts: Sequence[ExperimentSearch], best_psms: pa.Table
) -> pa.Table:
    """Return each peptide's rows of `view` from the search of its best PSM.

    Those spell I and L as that PSM does.
    """
    keys, part_of, found = peptide_keys(best_psms), best_psms["part"].to_numpy(), []
    for number, part in enumerate(parts):
        rows = store.read(part.search_id, view).drop_columns("search_id")
        found.append(rows.filter(pc.is_in(peptide_keys(rows), keys.filter(part_of == number))))
    return pa.concat_tables(found)


def _with(table: pa.Table, **columns: pa.Array) -> pa.Table:
    """Return the table with these columns added or replaced."""
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)
