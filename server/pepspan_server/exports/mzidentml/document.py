"""The outline of an mzIdentML file, in the order that the schema demands."""

from collections.abc import Iterator
from typing import BinaryIO

from pepspan_engine.runtime.errors import InputError
from pepspan_server.exports.markup import Element, document, element
from pepspan_server.exports.mzidentml.proteins import groups_of, protein_list
from pepspan_server.exports.mzidentml.protocol import search_protocol
from pepspan_server.exports.mzidentml.results import location_of, results, spectra_data
from pepspan_server.exports.mzidentml.sequences import Sequences
from pepspan_server.exports.mzidentml.vocabulary import cv_list, term, user_param
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import DECOY_PREFIX

_NAMESPACE = "http://psidev.info/psi/pi/mzIdentML/1.2"


def write_mzidentml(selection: Selection, file: BinaryIO) -> int:
    """Write the selected PSMs and protein groups, and return the number of PSMs."""
    if not selection.psms:
        has_any = len(selection.search.read("psms", "rank")) > 0
        lack, remedy = ("accepted ", "give --all") if has_any else ("", "choose pepXML or TSV")
        raise InputError(
            f"{selection.search.id} has no {lack}PSM, and mzIdentML must have one; {remedy}."
        )
    sequences = Sequences(selection)
    groups = groups_of(selection, sequences)
    with document(
        file,
        "MzIdentML",
        _NAMESPACE,
        id=f"pepspan_{selection.search.id}",
        version="1.2.0",
        creationDate=f"{selection.search.record['finished_at']:%Y-%m-%dT%H:%M:%S}Z",
    ) as xml:
        xml.write([cv_list(), _software(selection)])
        with xml.within("SequenceCollection"):
            xml.write(sequences.elements(groups))
        with xml.within("AnalysisCollection"):
            xml.write(_analyses(selection, bool(groups)))
        with xml.within("AnalysisProtocolCollection"):
            xml.write([search_protocol(selection)])
            xml.write([_protein_protocol(selection)] if groups else [])
        with xml.within("DataCollection"):
            xml.write([element("Inputs", _database(selection), *spectra_data(selection))])
            with xml.within("AnalysisData"):
                with xml.within("SpectrumIdentificationList", id="psms"):
                    xml.write(results(selection, sequences))
                if groups:
                    with xml.within("ProteinDetectionList", id="proteins"):
                        xml.write(protein_list(selection, sequences, groups))
    return len(selection.psms)


def _software(selection: Selection) -> Element:
    name = element("SoftwareName", term("custom unreleased software tool", "pepspan"))
    version = selection.search.record["pepspan_version"]
    software = element("AnalysisSoftware", name, id="pepspan", name="pepspan", version=version)
    return element("AnalysisSoftwareList", software)


def _analyses(selection: Selection, has_groups: bool) -> Iterator[Element]:
    yield element(
        "SpectrumIdentification",
        *(element("InputSpectra", spectraData_ref=f"SD_{n}") for n in range(len(selection.runs))),
        element("SearchDatabaseRef", searchDatabase_ref="index"),
        id="search",
        spectrumIdentificationProtocol_ref="search_protocol",
        spectrumIdentificationList_ref="psms",
    )
    if has_groups:
        yield element(
            "ProteinDetection",
            element("InputSpectrumIdentifications", spectrumIdentificationList_ref="psms"),
            id="inference",
            proteinDetectionProtocol_ref="protein_protocol",
            proteinDetectionList_ref="proteins",
        )


def _protein_protocol(selection: Selection) -> Element:
    return element(
        "ProteinDetectionProtocol",
        element("Threshold", term("protein group-level q-value", selection.search.fdr)),
        id="protein_protocol",
        analysisSoftware_ref="pepspan",
    )


def _database(selection: Selection) -> Element:
    """Return the `SearchDatabase`. It names the index, as the store does not know the FASTA."""
    return element(
        "SearchDatabase",
        element("FileFormat", term("FASTA format")),
        element("DatabaseName", user_param("index", selection.search.settings["index"])),
        term("decoy DB accession regexp", f"^{DECOY_PREFIX}"),
        id="index",
        location=location_of(selection.search.settings["index"]),
    )
