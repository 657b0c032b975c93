"""The `SpectraData` of each run in mzIdentML, and the result of each spectrum."""

import re
from collections.abc import Iterator
from itertools import groupby
from urllib.parse import quote

from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.mzidentml.sequences import Sequences
from pepspan_server.exports.mzidentml.vocabulary import term, user_param
from pepspan_server.exports.runs import ExportedRun
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row

_FILE_FORMATS = {
    "mgf": "Mascot MGF format",
    "mzml": "mzML format",
    "mzxml": "ISB mzXML format",
    "ms2": "MS2 format",
    "dta": "DTA format",
    "pkl": "Micromass PKL format",
    "raw": "Thermo RAW format",
    "": "mass spectrometer file format",
}
_OWN_COLUMNS = (
    *("score", "raw_score", "denovo_score", "spec_evalue", "likelihood"),
    *("search_class", "isotope_error", "localised"),
)
_THERMO_ID = "controllerType=0"
_RESERVED = re.compile(r"[%#?\[\]\x00-\x1f\x7f]")


def location_of(path: str) -> str:
    """Return a path as a file URI.

    Only what `anyURI` requires is escaped, because readers look for the file under this text.
    """
    escaped = _RESERVED.sub(lambda found: quote(found[0]), path.replace("\\", "/"))
    return "file:///" + escaped.lstrip("/")


def spectra_data(selection: Selection) -> Iterator[Element]:
    """Yield a `SpectraData` for each run."""
    examples = {psm["run"]: psm["spectrum_id"] for psm in selection.psms}
    for number, run in enumerate(selection.runs.values()):
        example = examples.get(run.name, _THERMO_ID if run.kind == "raw" else "")
        # Waters names its folders `.raw` too.
        kind = "" if run.kind == "raw" and not example.startswith(_THERMO_ID) else run.kind
        yield element(
            "SpectraData",
            element("FileFormat", term(_FILE_FORMATS[kind])),
            element("SpectrumIDFormat", term(_id_format(run, example))),
            id=f"SD_{number}",
            name=run.name,
            location=location_of(run.source or run.name),
        )


def _id_format(run: ExportedRun, example: str) -> str:
    """Return the PSI-MS name of a run's format of spectrum ids, given one of its ids."""
    if run.kind == "mzml" or (run.kind in ("", "raw") and run.is_native(example)):
        is_thermo = example.startswith("controllerType=")
        return "Thermo nativeID format" if is_thermo else "mzML unique identifier"
    if run.kind in ("mzxml", "ms2"):
        return "scan number only nativeID format"
    return "multiple peak list nativeID format"


def results(selection: Selection, sequences: Sequences) -> Iterator[Element]:
    """Yield a `SpectrumIdentificationResult` for each spectrum with a selected PSM."""
    numbers = {name: number for number, name in enumerate(selection.runs)}
    spectra = groupby(enumerate(selection.psms), lambda p: (p[1]["run"], p[1]["spectrum_index"]))
    for (name, index), group in spectra:
        run, psms = selection.runs[name], list(group)
        first = psms[0][1]
        has_native_ids = run.is_native(first["spectrum_id"])
        yield element(
            "SpectrumIdentificationResult",
            *(_item(number, psm, selection, sequences) for number, psm in psms),
            None if has_native_ids else term("spectrum title", first["spectrum_id"]),
            term("scan number", first["scan"]),
            term("scan start time", first["retention_time_s"], "second"),
            user_param("paired_index", first["paired_index"]),
            id=f"SIR_{numbers[name]}_{index}",
            spectrumID=first["spectrum_id"] if has_native_ids else f"index={index}",
            spectraData_ref=f"SD_{numbers[name]}",
        )


def _item(number: int, psm: Row, selection: Selection, sequences: Sequences) -> Element:
    """Return the `SpectrumIdentificationItem` of one PSM."""
    peptide = sequences.peptide_of(psm)
    return element(
        "SpectrumIdentificationItem",
        *(element("PeptideEvidenceRef", peptideEvidence_ref=key) for key in peptide.evidence),
        term("PSM-level q-value", psm["q_value"]),
        term("PSM-level local FDR", psm["pep"]),
        term("PSM-level e-value", psm["evalue"]),
        term("number of matched peaks", psm["matched_peaks"]),
        term("proforma peptidoform sequence", psm["proforma"]),
        term("universal spectrum identifier", selection.runs[psm["run"]].usi(psm)),
        *(user_param(name, psm[name]) for name in _OWN_COLUMNS),
        user_param("has_decoy_twin", psm["has_decoy_twin"] or None),
        # Under Comet's name, by which `pepspan rescore` knows the size of the search space.
        element("userParam", name="num_matched_peptides", value=psm["candidates"]),
        id=f"SII_{number}",
        rank=psm["rank"],
        chargeState=psm["charge"],
        peptide_ref=peptide.id,
        experimentalMassToCharge=psm["precursor_mz"],
        calculatedMassToCharge=psm["calculated_mass"] / psm["charge"] + PROTON,
        passThreshold=selection.search.passes(psm),
    )
