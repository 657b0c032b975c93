"""The rows of mzTab's sections of proteins, peptides and PSMs."""

from collections.abc import Iterator, Sequence
from itertools import count, repeat
from pathlib import PurePath

import numpy as np

from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.exports.databases import Databases
from pepspan_server.exports.mztab.assays import Assays
from pepspan_server.exports.mztab.cells import accession, modifications, numbers
from pepspan_server.exports.mztab.metadata import PSM_SCORES, engine
from pepspan_server.exports.mztab.parts import SearchPart
from pepspan_server.exports.places import PeptideSource, PeptideSources
from pepspan_server.exports.quantities.choice import (
    OF_A_PRECURSOR,
    distinct_names,
    selected_precursors,
)
from pepspan_server.exports.selection import Selection
from pepspan_server.exports.spellings import spellings_of
from pepspan_server.quant.measured import precursor_keys
from pepspan_server.store.keys import places_in
from pepspan_server.store.schema import SHIFT_COLUMNS
from pepspan_server.store.stored_quantities import StoredQuantities
from pepspan_server.store.stored_search import Row

_COUNTS = {
    "psms": "num_psms",
    "peptides": "num_peptides_distinct",
    "unique_peptides": "num_peptides_unique",
}
"""mzTab's name for each count of `protein_runs`."""
_SCORE_IN_RUN = "search_engine_score[1]"


class MzTabSections:
    """The three tables of one file, whose rows are dicts by column name."""

    def __init__(self, selection: Selection, parts: Sequence[SearchPart]) -> None:
        self._selection, self._parts, self._engine = selection, parts, engine(selection)
        self._ms_runs = {name: n for n, name in enumerate(selection.search.runs)}
        self._databases = Databases(parts[0].search) if parts else None
        self._groups = selection.rows("proteins")
        self._names = distinct_names(self._groups, selection)
        self._name_of = {_leader(g).key: self._names[g["group_id"]] for g in self._groups}
        self.quantities = StoredQuantities(selection.search)
        self.assays = Assays(self.quantities) if self.quantities.samples else None

    def proteins(self) -> Iterator[Row]:
        """Yield a row for each selected group. A run that has its PSMs has its q-value."""
        row_of = {group["group_id"]: n for n, group in enumerate(self._groups)}
        counts = np.zeros((len(row_of), len(_COUNTS), len(self._ms_runs)))
        for batch in self._selection.search.batches("protein_runs", 20_000):
            for own in batch.to_pylist():
                if (n := row_of.get(own["group_id"])) is not None:
                    counts[n, :, self._ms_runs[own["run"]]] = [own[name] for name in _COUNTS]
        abundances = (
            self.assays.abundances("protein", self.quantities.proteins(list(row_of)))
            if self.assays
            else repeat({})
        )
        scores, totals = self._by_run(_SCORE_IN_RUN), self._by_run(*_COUNTS.values())
        for group, own_counts, amounts in zip(self._groups, counts, abundances, strict=False):
            others = (group["members"] or "").removeprefix(group["protein"]).split(";")
            yield {
                "accession": accession(self._names[group["group_id"]]),
                **{"description": group["description"], "taxid": None, "species": None},
                **self._provenance(_leader(group)),
                "best_search_engine_score[1]": group["q_value"],
                scores: numbers(np.where(own_counts[0] > 0, _or_nan(group["q_value"]), np.nan)),
                totals: numbers(own_counts.ravel()),
                "ambiguity_members": ",".join(map(accession, filter(None, others))),
                **{"modifications": None, "protein_coverage": group["coverage"], **amounts},
                "opt_global_cv_PRIDE:0000303_decoy_hit": group["is_decoy"],
            }

    def peptides(self) -> Iterator[Row]:
        """Yield a row for each quantified precursor and each selected group that its protein leads.

        A precursor of no such group has one row, with its first protein or locus.
        """
        if not self.assays:
            return
        precursors = selected_precursors(self._selection, self.quantities)
        keys, columns = precursors["key"], []
        is_identified = np.zeros((len(keys), len(self._ms_runs)), bool)
        for mixture in self.quantities.mixtures:
            wanted = (*OF_A_PRECURSOR, "run", "psms")
            rows = self.quantities.measured(mixture.fractions, "precursor_quantities", *wanted)
            scales = [each.scale for each in mixture.samples]
            columns.append(
                mixture.intensities(rows, own_keys := precursor_keys(rows), keys) * scales
            )
            precursor, run = places_in(own_keys, keys), rows["run"].to_numpy()
            is_used = (precursor >= 0) & (rows["psms"].to_numpy() > 0)
            for name in mixture.fractions:
                is_identified[precursor[is_used & (run == name)], self._ms_runs[name]] = True
        abundances = self.assays.abundances("peptide", np.hstack(columns))
        peptides = self._selection.search.read("peptides").take(precursors["peptide"]).to_pylist()
        sources, scores = PeptideSources(self._selection), self._by_run(_SCORE_IN_RUN)
        for row, peptide, is_in_run, amounts in zip(
            precursors.to_pylist(), peptides, is_identified, abundances, strict=True
        ):
            own = {source.key: source for source in sources.of(peptide)}
            leaders = [source for key, source in own.items() if key in self._name_of]
            for source in leaders or list(own.values())[:1]:
                yield {
                    "sequence": source.spelling or row["sequence"],
                    **{"accession": self._accession(source), "unique": len(own) == 1},
                    **self._provenance(source),
                    "best_search_engine_score[1]": peptide["q_value"],
                    scores: numbers(np.where(is_in_run, _or_nan(peptide["q_value"]), np.nan)),
                    "modifications": modifications(row["proforma"]),
                    **{"retention_time": row["retention_time_s"], "retention_time_window": None},
                    **{"charge": row["charge"], "mass_to_charge": row["precursor_mz"]},
                    **{"spectra_ref": None, **amounts},
                }

    def psms(self) -> Iterator[Row]:
        """Yield a row for each selected PSM and each of its proteins, or else of its loci."""
        whole, psm_ids = self._selection, count(1)
        shifts = (part.search.read("psms", "mass_shift")[0] for part in self._parts)
        optional = SHIFT_COLUMNS * any(each.null_count < len(each) for each in shifts)
        for part in self._parts:
            own = Selection(part.search, whole.settings, whole.progress)
            sources = PeptideSources(own)
            for psm in part.psms(whole):
                run, found = own.runs[psm["run"]], sources.of(psm)
                is_native = run.is_native(psm["spectrum_id"])
                spectrum = psm["spectrum_id"] if is_native else f"index={run.index_in_file(psm)}"
                reference = f"ms_run[{part.ms_runs[run.name]}]:{spectrum}"
                is_unique = len({source.key for source in found}) == 1
                for spelled, places in spellings_of(psm, found):
                    psm_id = next(psm_ids)
                    for source in places:
                        first = {"sequence": spelled["sequence"], "PSM_ID": psm_id}
                        first |= {"accession": self._accession(source), "unique": is_unique}
                        row = _psm_row(spelled, source, reference, run.usi(spelled))
                        row |= {f"opt_global_{name}": psm[name] for name in optional}
                        yield first | self._provenance(source) | row

    def _accession(self, source: PeptideSource) -> str:
        return accession(self._name_of.get(source.key, source.accession))

    def _provenance(self, source: PeptideSource) -> Row:
        name = self._databases and PurePath(self._databases.holding(source).name).name
        return {"database": name, "database_version": None, "search_engine": self._engine}

    def _by_run(self, *names: str) -> str:
        """Return the joined names of some columns that each run has."""
        return "\t".join(
            f"{name}_ms_run[{n + 1}]" for name in names for n in self._ms_runs.values()
        )


def _psm_row(psm: Row, source: PeptideSource, reference: str, usi: str) -> Row:
    """Return the columns of a PSM from its scores on."""
    return {
        **{f"search_engine_score[{n}]": psm[name] for n, name in enumerate(PSM_SCORES, 1)},
        "modifications": modifications(psm["proforma"]),
        **{"retention_time": psm["retention_time_s"], "charge": psm["charge"]},
        "exp_mass_to_charge": psm["precursor_mz"],
        "calc_mass_to_charge": psm["calculated_mass"] / psm["charge"] + PROTON,
        **{"spectra_ref": reference, "pre": source.prev_aa, "post": source.next_aa},
        "start": source.position,
        "end": source.position and source.position + len(psm["sequence"]) - 1,
        "opt_global_rank": psm["rank"],
        "opt_global_search_class": psm["search_class"],
        "opt_global_cv_MS:1002217_decoy_peptide": psm["is_decoy"],
        "opt_global_usi": usi,
    }


def _leader(group: Row) -> PeptideSource:
    """Return a group's first protein. An earlier release stored no entries."""
    entries = group["member_entries"]
    return PeptideSource(group["protein"], int(entries.partition(";")[0]) if entries else None)


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value
