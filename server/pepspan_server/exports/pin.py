"""Exporting PSMs as Percolator input (PIN), which mokapot reads too."""

import math
from collections.abc import Callable
from itertools import chain
from typing import BinaryIO

from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.exports.modifications import shifts_in
from pepspan_server.exports.output import write_rows
from pepspan_server.exports.places import PeptideSource, PeptideSources, word
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import TERMINUS
from pepspan_server.store.stored_search import Row

Feature = Callable[[Row], float]


def _minus_log(probability: float) -> float:
    return -math.log10(max(probability, 1e-300))


def _equals(column: str, value: object) -> Feature:
    return lambda psm: psm[column] == value


# No `score`, `q_value`, `pep` or `has_decoy_twin`: they would leak the target-decoy label.
_FEATURES: dict[str, Feature] = {
    "raw_score": lambda psm: psm["raw_score"],
    "denovo_score": lambda psm: psm["denovo_score"],
    "energy": lambda psm: psm["energy"],
    "neg_log10_spec_evalue": lambda psm: _minus_log(psm["spec_evalue"]),
    "log10_evalue": lambda psm: -_minus_log(psm["evalue"]),
    "hypergeometric": lambda psm: psm["hypergeometric"],
    "likelihood": lambda psm: psm["likelihood"],
    "matched_peaks": lambda psm: psm["matched_peaks"],
    "ln_candidates": lambda psm: math.log(max(psm["candidates"], 1)),
    "isotope_error": lambda psm: psm["isotope_error"] or 0,
    "error_ppm": lambda psm: psm["precursor_error_ppm"] or 0,
    "abs_error_ppm": lambda psm: abs(psm["precursor_error_ppm"] or 0),
    "missed_cleavages": lambda psm: psm["missed_cleavages"],
    "peptide_length": lambda psm: len(psm["sequence"]),
}


def write_pin(selection: Selection, file: BinaryIO) -> int:
    """Write every PSM, and return their number.

    The selection is ignored, because a rescorer needs the decoys and the false targets.
    """
    psms, sources = selection.search.rows("psms"), PeptideSources(selection)
    charges, classes = (sorted({p[name] for p in psms}) for name in ("charge", "search_class"))
    features = _FEATURES | {f"charge{each}": _equals("charge", each) for each in charges}
    if any(psm["is_coisolated"] for psm in psms):
        features["coisolated"] = _equals("is_coisolated", True)
    if any(psm["shift_position"] for psm in psms):
        features["shifted"] = lambda psm: psm["shift_position"] is not None
    if len(classes) > 1:
        for each in classes:
            features["class_" + "_".join(each.split())] = _equals("search_class", each)
        selection.progress.warn(
            f"the search has {len(classes)} classes of peptides, and Percolator and mokapot give "
            "all one FDR, which is too low for the rare ones; compute it within each class."
        )

    sources.shared_names(psms)
    runs_by_spectrum: dict[tuple[int, int], str] = {}

    def observed_mass(psm: Row, scan: int) -> str:
        """Return the PSM's mass, raised by microdaltons until no other run has it at that scan.

        PSMs with the same scan and mass compete. A column of run names would prevent that too,
        but psm_utils takes every column for a number.
        """
        micro = round((psm["precursor_mz"] - PROTON) * psm["charge"] * 1e6)
        while runs_by_spectrum.setdefault((scan, micro), psm["run"]) != psm["run"]:
            micro += 1
        return f"{micro / 1e6:.6f}"

    def fields(psm: Row) -> list[object]:
        name, scan = word(psm["run"]), selection.runs[psm["run"]].scan(psm)
        own = sources.of(psm)
        return [
            f"{name}_{scan}_{psm['charge']}_{psm['rank']}",
            -1 if psm["is_decoy"] else 1,
            scan,
            observed_mass(psm, scan),
            f"{psm['calculated_mass']:.6f}",
            *(f"{feature(psm):.7g}" for feature in features.values()),
            _peptide(psm, own[0]),
            *map(word, dict.fromkeys(source.accession for source in own)),
        ]

    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *features]
    write_rows(file, chain([[*header, "Peptide", "Proteins"]], map(fields, psms)))
    return len(psms)


def _peptide(psm: Row, source: PeptideSource) -> str:
    """Return a PSM's peptide as Comet writes it, since rescorers do not read ProForma's termini.

    It has the spelling and flanking residues of `source`; unknown ones are written as `-`.
    """
    sites = ["", *(source.spelling or psm["sequence"]), ""]
    for position, mass in shifts_in(psm["proforma"]).items():
        sites[position] = (sites[position] or "nc"[position > 0]) + f"[{mass:+.6f}]"
    return f"{source.prev_aa or TERMINUS}.{''.join(sites)}.{source.next_aa or TERMINUS}"
