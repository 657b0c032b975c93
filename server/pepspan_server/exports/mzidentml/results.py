"""The `SpectraData` of each run in mzIdentML, and the result of each spectrum."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.mzidentml.sequences import Item, Sequences
from pepspan_server.exports.mzidentml.vocabulary import plain_param, term, user_param
from pepspan_server.exports.runs import ExportedRun
from pepspan_server.exports.selection import Selection
from pepspan_server.readers.endings import ending_of
from pepspan_server.store.schema import SHIFT_COLUMNS

_FILE_FORMATS = {
    "mgf": "Mascot MGF format",
    "mzml": "mzML format",
    "mzxml": "ISB mzXML format",
    "ms2": "MS2 format",
    "dta": "DTA format",
    "pkl": "Micromass PKL format",
    "raw": "Thermo RAW format",
    "baf": "Bruker BAF format",
    "lcd": "Shimadzu Biotech LCD format",
    "t2d": "SCIEX TOF/TOF T2D format",
    "tdf": "Bruker TDF format",
    "tsf": "Bruker TSF format",
    "uimf": "UIMF format",
    "wiff": "ABI WIFF format",
    "wiff2": "SCIEX WIFF2 format",
    "yep": "Bruker/Agilent YEP format",
}
_FOLDER_FORMATS = {
    "scanId": "Agilent MassHunter format",
    "merged": "Bruker TDF format",
    "frame": "Bruker TDF format",
    "scan": "Bruker BAF format",
}
"""The format of a `.d` folder, by the first word of its spectra's ids."""
_OWN_COLUMNS = (
    *("score", "raw_score", "denovo_score", "spec_evalue", "likelihood"),
    *("search_class", "isotope_error", "localised"),
    *SHIFT_COLUMNS,
)
_THERMO_ID = "controllerType=0"
_ABSOLUTE = re.compile(r"([A-Za-z]:)?[/\\]")
_RESERVED = re.compile(r"[%#?\[\]\x00-\x1f\x7f]")


def location_of(path: str) -> str:
    """Return a path as a file URI.

    Only what `anyURI` requires is escaped, because readers look for the file under this text.
    """
    return "file:///" + _escaped(path.replace("\\", "/")).lstrip("/")


def file_location(name: str) -> str:
    """Return a file's name as a relative URI, or a whole path as `location_of` does."""
    return location_of(name) if _ABSOLUTE.match(name) else _escaped(name).replace(":", "%3A")


def _escaped(text: str) -> str:
    return _RESERVED.sub(lambda found: quote(found[0]), text)


def spectra_data(selection: Selection) -> Iterator[Element]:
    """Yield a `SpectraData` for each run."""
    examples = {psm["run"]: psm["spectrum_id"] for psm in selection.psms}
    for number, run in enumerate(selection.runs.values()):
        example = examples.get(run.name, _THERMO_ID if run.kind == "raw" else "")
        yield element(
            "SpectraData",
            element("FileFormat", term(_file_format(run, example))),
            element("SpectrumIDFormat", term(_id_format(run, example))),
            id=f"SD_{number}",
            name=run.name,
            location=location_of(run.source or run.name),
        )


def _file_format(run: ExportedRun, example: str) -> str:
    """Return the PSI-MS name of a run's format, given one of its spectrum ids.

    The standard has no term for an unknown format, so the ids tell what a pipe carried.
    """
    kind = run.kind or ending_of(Path(run.source))[1:]
    if kind == "raw" and not example.startswith(_THERMO_ID):
        return "Waters raw format"
    if kind == "d" and (name := _FOLDER_FORMATS.get(example.partition("=")[0])):
        return name
    return _FILE_FORMATS.get(kind, "mzML format" if run.is_native(example) else "text format")


def _id_format(run: ExportedRun, example: str) -> str:
    """Return the PSI-MS name of a run's format of spectrum ids, given one of its ids."""
    if run.kind == "mzml" or (run.kind in ("", "raw") and run.is_native(example)):
        is_thermo = example.startswith("controllerType=")
        return "Thermo nativeID format" if is_thermo else "mzML unique identifier"
    if run.kind in ("mzxml", "ms2") and run.is_native(example):
        return "scan number only nativeID format"
    return "multiple peak list nativeID format"


def results(selection: Selection, sequences: Sequences) -> Iterator[Element]:
    """Yield a `SpectrumIdentificationResult` for each spectrum with a selected PSM."""
    numbers = {name: number for number, name in enumerate(selection.runs)}
    spectra = groupby(enumerate(selection.psms), lambda p: (p[1]["run"], p[1]["spectrum_index"]))
    for (name, index), group in spectra:
        run, psms = selection.runs[name], list(group)
        first = psms[0][1]
        in_file = run.index_in_file(first)
        has_native_ids = run.is_native(first["spectrum_id"])
        yield element(
            "SpectrumIdentificationResult",
            *(_item(item, selection) for number, _ in psms for item in sequences.items[number]),
            None if has_native_ids else term("spectrum title", first["spectrum_id"]),
            term("peak list scans", first["scan"]),
            plain_param("scan number", first["scan"]),
            term("scan start time", first["retention_time_s"], "second"),
            user_param("paired_index", first["paired_index"]),
            id=f"SIR_{numbers[name]}_{index}",
            spectrumID=first["spectrum_id"] if has_native_ids else f"index={in_file}",
            spectraData_ref=f"SD_{numbers[name]}",
        )


def _item(item: Item, selection: Selection) -> Element:
    """Return the `SpectrumIdentificationItem` of one spelling of a PSM."""
    psm, peptide = item.psm, item.peptide
    return element(
        "SpectrumIdentificationItem",
        *(element("PeptideEvidenceRef", peptideEvidence_ref=key) for key in peptide.evidence),
        term("search engine specific score", psm["score"]),
        term("MS-GF:Energy", psm["energy"]),
        term("PSM-level q-value", psm["q_value"]),
        term("PSM-level local FDR", psm["pep"]),
        term("PSM-level e-value", psm["evalue"]),
        term("number of matched peaks", psm["matched_peaks"]),
        # PSI-MS has these two, but the standard does not allow them here.
        plain_param("proforma peptidoform sequence", psm["proforma"]),
        plain_param("universal spectrum identifier", selection.runs[psm["run"]].usi(psm)),
        *(user_param(name, psm[name]) for name in _OWN_COLUMNS),
        *(user_param(name, psm[name] or None) for name in ("has_decoy_twin", "is_coisolated")),
        # Under Comet's name, by which `pepspan rescore` knows the size of the search space.
        plain_param("num_matched_peptides", psm["candidates"]),
        id=item.id,
        rank=psm["rank"],
        chargeState=psm["charge"],
        peptide_ref=peptide.id,
        experimentalMassToCharge=psm["precursor_mz"],
        calculatedMassToCharge=psm["calculated_mass"] / psm["charge"] + PROTON,
        passThreshold=selection.search.passes(psm),
    )
