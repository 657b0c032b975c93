"""Decoy proteins that FASTA files already hold.

Searched as targets they would count as identifications, and their reversed peptides, being targets
too, would leave the search without decoys. But a tag alone seldom proves one: REV_HV1H2 is a
protein. So all entries are seen first, and a tagged one is then held against the others.
"""

import re

import numpy as np

from pepspan_indexer.building.fasta import Record

_WORD = r"(?:decoy\d*|rev(?:ersed?)?|xxx|rnd)"
"""Not `shuffled` or `random`, which also name entrapment entries: those must stay targets."""
_TAG = re.compile(
    rf"^#+{_WORD}#+|^##|(?:^|(?<=\|))(?:{_WORD}(?:[_:.-]+|\|(?=.))|(?-i:XXX|DECOY))"
    rf"|[_:.-]{_WORD}(?=\||$)",
    re.IGNORECASE,
)
_HINT = re.compile("decoy|rev|xxx|rnd|#")
"""Rules most names out at a fraction of the cost of `_TAG`."""
_CERTAIN = re.compile(
    rf"^##|^{_WORD}[_|:-]+(?:sp|tr)\||^(?:\w\w\|)?decoy\d*[_|:-]+(?![_-]*receptor)", re.IGNORECASE
)
_SHORTEST_TELLING = 30
"""Shorter sequences share their composition by chance."""


class DecoyFinder:
    """Keeps hashes only, for the sequences may not fit in memory."""

    def __init__(self) -> None:
        self._names_and_lengths: set[int] = set()
        self._by_composition: dict[int, int] = {}

    def see(self, record: Record) -> None:
        residues = record.sequence.strip(b"*")
        self._names_and_lengths.add(hash((record.name, len(residues))))
        if len(residues) >= _SHORTEST_TELLING and not tag_of(record.name):
            self._by_composition[_composition(residues)] = hash(residues)

    def is_decoy(self, record: Record) -> bool:
        """Say so of a tagged entry, once all have been seen."""
        if _CERTAIN.search(record.name):
            return True
        name, residues = record.name, record.sequence.strip(b"*")
        # The target's own name may look tagged too, as in rev_REV_HV1H2.
        plain = [name[: tag.start()] + name[tag.end() :] for tag in _TAG.finditer(name)]
        plain.append(_TAG.sub("", name))
        is_named = any(hash((each, len(residues))) in self._names_and_lengths for each in plain)
        # `orf1_rev` may be another frame of the same DNA, and so as long as `orf1`.
        if is_named and not (len(plain) == 2 and name.lower().endswith("_rev")):
            return True
        # Reversing and shuffling keep the composition, whatever became of the name.
        return self._by_composition.get(_composition(residues)) not in (None, hash(residues))


def tag_of(name: str) -> str | None:
    """Return the part of a name that looks like a decoy's tag."""
    return tag[0] if _HINT.search(name.lower()) and (tag := _TAG.search(name)) else None


def _composition(residues: bytes) -> int:
    return hash(np.bincount(np.frombuffer(residues, np.uint8)).tobytes())
