"""Reads X!Tandem's XML through pyteomics, one spectrum's `<group>` at a time.

pyteomics gets each group from `xml_stream`, which keeps the limits on XML and the line numbers.
"""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lxml import etree
from pyteomics.auxiliary import PyteomicsError
from pyteomics.tandem import TandemXML

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.shifts import recognise, rounding_of
from pepspan_engine.chemistry.unimod import Entry
from pepspan_indexer.support.text_files import line_error, quote
from pepspan_server.readers.psms.notation import set_peptide
from pepspan_server.readers.psms.record import Psm, optional_charge, optional_number, optional_whole
from pepspan_server.readers.spectrum import NO_SCAN, Malformed
from pepspan_server.readers.xml_stream import Element, discard, finished_elements

_Record = Mapping[str, Any]
"""An element as pyteomics returns it."""

_SCORES = ("expect", "hyperscore")
_CHARGE_STEP = 100_000_000
"""Added to a spectrum's id for each further charge that is tried."""
_N_TERMINAL = tuple(
    unimod.look_up(name)
    for name in (
        *("Acetyl", "Carbamyl", "Dimethyl", "Formyl", "Gln->pyro-Glu", "Glu->pyro-Glu"),
        *("Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)", "iTRAQ4plex", "iTRAQ8plex"),
        *("TMT2plex", "TMT6plex", "TMTpro"),
    )
)
_SOURCE = re.compile(r"models from '(.*)'")
_ADDED_TO_TITLE = re.compile(r"\s*RTINSECONDS=\S*\s*$")


def read(path: Path, chunks: Iterator[bytes], known: Sequence[Entry]) -> Iterator[Psm]:
    """Yield each spectrum's best PSM, and those that tie with it."""
    for group in finished_elements(path, chunks, ("group",)):
        if (root := group.getparent()) is None or root.getparent() is not None:
            continue
        if group.get("type") == "model":
            source = _SOURCE.fullmatch(root.get("label", ""))
            try:
                yield from _psms(group, source[1] if source else "", known)
            except Malformed as cause:
                raise line_error(path, group.sourceline, str(cause)) from None
        discard(group)


def _psms(group: Element, run: str, known: Sequence[Entry]) -> list[Psm]:
    """Return one PSM for each peptidoform in the group, with all its proteins."""
    spectrum = Psm(
        group.sourceline,
        run=run,
        charge=optional_charge(group.get("z")),
        observed_mass=optional_number("mh", group.get("mh")) - PROTON,
        fixed_mods=(),
        rank=1,
    )
    title = group.findtext("group[@label='fragment ion mass spectrum']/note", "")
    spectrum.locate(_ADDED_TO_TITLE.sub("", title))
    if spectrum.scan == NO_SCAN and (number := optional_whole("id", group.get("id"), -1)) >= 0:
        spectrum.scan = number % _CHARGE_STEP
    # A protein's label is cut short; its note is not.
    descriptions = {
        each.get("id"): (each.findtext("note") or each.get("label", "")).strip()
        for each in group.iterfind("protein")
    }
    psms: dict[object, Psm] = {}
    for domain in _domains(group):
        description = descriptions.get(domain.get("id", "").rpartition(".")[0], "")
        psm = replace(
            spectrum,
            calculated_mass=_number(domain, "mh") - PROTON,
            # X!Tandem marks so the decoys that it makes itself.
            is_decoy=description.endswith(":reversed"),
            scores={name: str(domain[name]) for name in _SCORES if name in domain},
        )
        _set_peptide(psm, domain, known)
        first = psms.setdefault(psm.peptide or psm.written, psm)
        first.proteins = tuple(dict.fromkeys([*first.proteins, *description.split()[:1]]))
        first.is_decoy &= psm.is_decoy
    return list(psms.values())


def _domains(group: Element) -> list[_Record]:
    """Return the group's matches of a peptidoform to a protein.

    pyteomics' record of a whole group has only the last of each protein, so these are asked for.
    """
    try:
        with TandemXML(io.BytesIO(etree.tostring(group)), read_schema=False) as reader:
            domains = list(reader.iterfind("domain", recursive=True))
    except (PyteomicsError, etree.Error, ValueError, TypeError, KeyError, AttributeError) as error:
        cause = str(getattr(error, "message", error)).partition("\n")[0].rpartition(": ")[2]
        cause = quote(cause.strip("()\"',"))
        raise Malformed(f"a <domain> of this group is damaged, at {cause}.") from None
    for domain in domains:
        changes = domain.get("aa", []) if isinstance(domain, dict) else None
        if not isinstance(changes, list) or not all(isinstance(each, dict) for each in changes):
            raise Malformed("a <domain> of this group is damaged.")
    return domains


def _number(record: _Record, name: str) -> float:
    return optional_number(name, str(record.get(name)))


def _set_peptide(psm: Psm, domain: _Record, known: Sequence[Entry]) -> None:
    """Set the peptide with its modifications, fixed ones too, and its point mutations.

    X!Tandem counts positions in the protein, and puts the N-terminus's shift on the first residue.
    """
    letters = list(str(domain.get("seq", "")).strip())
    modifications: list[tuple[int, float]] = []
    for change in domain.get("aa", []):
        position = _number(change, "at") - _number(domain, "start") + 1
        if not 0 < position <= len(letters) or math.isnan(shift := _number(change, "modified")):
            raise Malformed(f"a modification of {quote(''.join(letters))} lacks its place or mass.")
        if "pm" in change:
            letters[int(position) - 1] = str(change["pm"])
        else:
            modifications.append((int(position), shift))
    on_first = [shift for position, shift in modifications if position == 1]
    terminal = [shift for shift in on_first if recognise(shift, rounding_of(shift), _N_TERMINAL)]
    # A lysine can bear the same modifications, so it keeps one.
    if len(terminal) > (letters[:1] == ["K"]):
        modifications[modifications.index((1, terminal[-1]))] = 0, terminal[-1]
    set_peptide(psm, "".join(letters), modifications, known)
