"""The NCBI genetic codes."""

from itertools import product

from pepspan_engine.runtime.errors import SettingError

BASES = "ACGT"
CODONS = ["".join(codon) for codon in product(BASES, repeat=3)]
"""The 64 codons. A codon's number is its index here: its bases are digits in base 4."""

_STANDARD = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"

# Where a code lets one codon mean both a stop and a residue (27, 28, 31), it is the residue.
_DIFFERENCES = {
    1: "",
    2: "AGA* AGG* ATAM TGAW",
    3: "ATAM CTAT CTCT CTGT CTTT TGAW",
    4: "TGAW",
    5: "AGAS AGGS ATAM TGAW",
    6: "TAAQ TAGQ",
    9: "AAAN AGAS AGGS TGAW",
    10: "TGAC",
    11: "",
    12: "CTGS",
    13: "AGAG AGGG ATAM TGAW",
    14: "AAAN AGAS AGGS TAAY TGAW",
    15: "TAGQ",
    16: "TAGL",
    21: "AAAN AGAS AGGS ATAM TGAW",
    22: "TAGL TCA*",
    23: "TTA*",
    24: "AGAS AGGK TGAW",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "AGAS AGGK TAAY TGAW",
}

IUPAC = dict(zip("ACMGRSVTWYHKDBN", range(1, 16), strict=True))
"""Each letter's bases as bits: A is 1, C 2, G 4 and T 8."""


def parse_genetic_code(text: str) -> int:
    """Return the number of the NCBI genetic code that `text` names."""
    if not (text.strip().isdecimal() and int(text) in _DIFFERENCES):
        known = ", ".join(map(str, _DIFFERENCES))
        raise SettingError(f'"{text}" is no NCBI genetic code; choose from {known}.')
    return int(text)


def codon_letters(code: int) -> str:
    """Return the letters of `CODONS` in a genetic code, with `*` for a stop."""
    changed = {change[:3]: change[3] for change in _DIFFERENCES[code].split()}
    return "".join(map(changed.get, CODONS, _STANDARD))
