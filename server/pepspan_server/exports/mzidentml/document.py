"""The outline of an mzIdentML file, in the order that the schema demands."""

from collections.abc import Iterator
from typing import BinaryIO

from pepspan_engine.runtime.errors import InputError
from pepspan_server.exports.databases import Database, Databases
from pepspan_server.exports.markup import Element, document, element
from pepspan_server.exports.mzidentml.proteins import groups_of, protein_list
from pepspan_server.exports.mzidentml.protocol import search_protocol
from pepspan_server.exports.mzidentml.results import file_location, results, spectra_data
from pepspan_server.exports.mzidentml.sequences import Sequences, database_id
from pepspan_server.exports.mzidentml.vocabulary import cv_list, term
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import DECOY_PREFIX

_NAMESPACE = "http://psidev.info/psi/pi/mzIdentML/1.2"
_WHY_MS_GF = (
    "Made by pepspan, not by MS-GF. The standard demands a listed program, and pepspan is not "
    "listed; it computes the generating function of MS-GF with its own scores."
)


def write_mzidentml(selection: Selection, file: BinaryIO) -> int:
    """Write the selected PSMs and protein groups, and return the number of PSMs."""
    if not selection.psms:
        has_any = len(selection.search.read("psms", "rank")) > 0
        lack, remedy = ("accepted ", "give --all") if has_any else ("", "choose pepXML or TSV")
        raise InputError(
            f"{selection.search.id} has no {lack}PSM, and mzIdentML must have one; {remedy}."
        )
    databases = Databases(selection.search)
    sequences = Sequences(selection, databases)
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
            xml.write(_analyses(selection, databases, bool(groups)))
        with xml.within("AnalysisProtocolCollection"):
            xml.write([search_protocol(selection)])
            xml.write([_protein_protocol(selection)] if groups else [])
        with xml.within("DataCollection"):
            inputs = (*map(_database, databases.files), *spectra_data(selection))
            xml.write([element("Inputs", *inputs)])
            with xml.within("AnalysisData"):
                with xml.within("SpectrumIdentificationList", id="psms"):
                    xml.write(results(selection, sequences))
                if groups:
                    with xml.within("ProteinDetectionList", id="proteins"):
                        xml.write(protein_list(selection, sequences, groups))
    return len(selection.psms)


def _software(selection: Selection) -> Element:
    software = element(
        "AnalysisSoftware",
        element("SoftwareName", term("MS-GF", "pepspan")),
        element("Customizations", _WHY_MS_GF),
        id="pepspan",
        name="pepspan",
        version=selection.search.record["pepspan_version"],
    )
    return element("AnalysisSoftwareList", software)


def _analyses(selection: Selection, databases: Databases, has_groups: bool) -> Iterator[Element]:
    yield element(
        "SpectrumIdentification",
        *(element("InputSpectra", spectraData_ref=f"SD_{n}") for n in range(len(selection.runs))),
        *(element("SearchDatabaseRef", searchDatabase_ref=database_id(x)) for x in databases.files),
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
        element("Threshold", term("protein group-level global FDR", selection.search.fdr)),
        id="protein_protocol",
        analysisSoftware_ref="pepspan",
    )


def _database(database: Database) -> Element:
    return element(
        "SearchDatabase",
        element("FileFormat", term("FASTA format")),
        element("DatabaseName", element("userParam", name=database.name)),
        term("database type nucleotide" if database.is_dna else "database type amino acid"),
        term("decoy DB accession regexp", f"^{DECOY_PREFIX}"),
        id=database_id(database),
        name=database.name,
        location=file_location(database.name),
        numDatabaseSequences=database.entries,
        numResidues=database.letters,
    )
