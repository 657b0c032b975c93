"""What the attributes of a CDS say about reading it: order, missing starts and recoded codons."""

import re
from collections.abc import Mapping
from urllib.parse import unquote

from pepspan_indexer.annotation.gff import GffFeature
from pepspan_indexer.annotation.transcripts import CdsPart

RECODING_FEATURES = {
    "selenocysteine": "U",
    "stop_codon_redefined_as_selenocysteine": "U",
    "pyrrolysine": "O",
    "stop_codon_redefined_as_pyrrolysine": "O",
    "stop_codon_read_through": "X",
    "stop_codon_readthrough": "X",
}
"""The residue that each type of feature makes of a stop codon."""

_NAMES = (
    "ala arg asn asp cys gln glu gly his ile leu lys met phe pro ser thr trp tyr val sec pyl "
    "term ter"
)
_LETTERS = dict(zip(_NAMES.split(), "ARNDCQEGHILKMFPSTWYVUO**", strict=True))
_EXCEPTION = re.compile(r"pos: *[a-z(<> ]{0,40}(\d{1,11})[^:]{0,200}?aa: *(\w+)")
_NUMBER = re.compile(r"\d{1,9}")


def cds_part(feature: GffFeature, attributes: Mapping[str, str]) -> CdsPart:
    """Return a CDS line with the marks of NCBI, Ensembl and Prodigal."""
    is_reverse, partial = feature.strand == "-", attributes.get("partial", "")
    is_partial = (
        ("end_range" if is_reverse else "start_range") in attributes
        or attributes.get("start_type", "").lower() == "edge"
        # Prodigal has a digit for the left end, and one for the right.
        or (len(partial) == 2 and partial[is_reverse] == "1")
    )
    found = (_NUMBER.match(attributes.get(key, "")) for key in ("part", "exon_number"))
    number, exon_number = (int(each[0]) if each else 0 for each in found)
    place = (feature.contig, feature.start, feature.end, feature.strand, feature.phase)
    return CdsPart(*place, number, exon_number, attributes.get("id", ""), is_partial)


def recoded_codons(attributes: Mapping[str, str]) -> dict[int, str]:
    """Return the residue of each `transl_except`, by the position of a base of its codon."""
    text = unquote(attributes.get("transl_except", "")).lower()
    return {int(position): _LETTERS.get(name, "X") for position, name in _EXCEPTION.findall(text)}


def is_trans_spliced(attributes: Mapping[str, str]) -> bool:
    """Return whether a feature is marked as joined from several RNAs."""
    return "trans_splicing" in attributes or (
        "splic" in (exception := attributes.get("exception", "").lower()) and "trans" in exception
    )
