"""Reads the PSMs in Percolator's XML output.

Its masses are not used: they are whatever its input had, which may be m/z or hold a proton.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pepspan_engine.chemistry.unimod import Entry
from pepspan_indexer.support.text_files import line_error
from pepspan_server.readers.psms.notation import set_written_peptide
from pepspan_server.readers.psms.psm_ids import locate_by_id, without_charge
from pepspan_server.readers.psms.record import Psm
from pepspan_server.readers.xml_stream import Element, discard, finished_elements

_SCORES = ("svm_score", "q_value", "pep")


def read(path: Path, chunks: Iterator[bytes], known: Sequence[Entry]) -> Iterator[Psm]:
    """Yield a PSM for each `<psm>`. The peptides and proteins that follow them are passed over."""
    for element in finished_elements(path, chunks, ("psm", "peptide", "protein")):
        if element.tag.rpartition("}")[2] == "psm":
            if (peptide := element.find("{*}peptide_seq")) is None:
                raise line_error(path, element.sourceline, "a <psm> has no <peptide_seq>.")
            yield _psm(element, peptide.get("seq", ""), known)
        if element.getparent() is not None:
            discard(element)


def _psm(element: Element, peptide: str, known: Sequence[Entry]) -> Psm:
    attributes = {name.rpartition("}")[2]: value.strip() for name, value in element.items()}
    names = (each.text or "" for each in element.iterfind("{*}protein_id"))
    psm = Psm(
        element.sourceline,
        is_decoy=attributes.get("decoy") in ("true", "1"),
        proteins=tuple(dict.fromkeys(name.split()[0] for name in names if name.strip())),
        scores={name: text for name in _SCORES if (text := element.findtext(f"{{*}}{name}"))},
    )
    locate_by_id(psm, attributes.get("psm_id", ""))
    set_written_peptide(psm, without_charge(peptide, psm.charge), known)
    return psm
