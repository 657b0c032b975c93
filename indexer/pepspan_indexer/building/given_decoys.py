"""Recognising the decoy proteins that FASTA files already contain.

Searched as targets they would count as identifications, and their reversed peptides, being targets
too, would leave the search without decoys. But a tag alone seldom proves that an entry is a decoy:
REV_HV1H2 is a protein. So all entries are read first, and each tagged one is then compared with the
others.
"""

import re

import numpy as np

from pepspan_indexer.building.fasta import FastaRecord

_WORD = r"(?:decoy\d*|rev(?:ersed?)?|xxx|rnd)"
"""The words of decoy tags. `shuffled` and `random` also name entrapment targets, so are absent."""
_TAG = re.compile(
    rf"^#+{_WORD}#+|^##|(?:^|(?<=\|))(?:{_WORD}(?:[_:.-]+|\|(?=.))|(?-i:XXX|DECOY))"
    rf"|[_:.-]{_WORD}(?=\||$)",
    re.IGNORECASE,
)
_HINT = re.compile("decoy|rev|xxx|rnd|#")
"""A cheap test that rules out most names before `_TAG` is tried."""
_CERTAIN = re.compile(
    rf"^##|^{_WORD}[_|:-]+(?:sp|tr)\||^(?:\w\w\|)?decoy\d*[_|:-]+(?![_-]*receptor)", re.IGNORECASE
)
"""The tags that prove a decoy even if its target is missing."""
_SHORTEST_COMPARED = 30
"""The shortest sequence to compare by composition; shorter ones can share theirs by chance."""


class DecoyFinder:
    """A record of all entries, to tell decoys by. It keeps only hashes, to save memory."""

    def __init__(self) -> None:
        self._names_and_lengths: set[int] = set()
        self._by_composition: dict[int, int] = {}

    def see(self, record: FastaRecord) -> None:
        """Remember an entry as the possible target of a decoy."""
        residues = record.sequence.strip(b"*")
        self._names_and_lengths.add(hash((record.name, len(residues))))
        if len(residues) >= _SHORTEST_COMPARED and not tag_of(record.name):
            self._by_composition[_composition(residues)] = hash(residues)

    def is_decoy(self, record: FastaRecord) -> bool:
        """Return whether a tagged entry is a decoy. All entries must have been seen before."""
        if _CERTAIN.search(record.name):
            return True
        name, residues = record.name, record.sequence.strip(b"*")
        # The target's own name may look tagged too, as in rev_REV_HV1H2.
        untagged = [name[: tag.start()] + name[tag.end() :] for tag in _TAG.finditer(name)]
        untagged.append(_TAG.sub("", name))
        has_named_target = any(
            hash((each, len(residues))) in self._names_and_lengths for each in untagged
        )
        # `orf1_rev` may be another frame of the same DNA, and so as long as `orf1`.
        if has_named_target and not (len(untagged) == 2 and name.lower().endswith("_rev")):
            return True
        # Reversing and shuffling keep the composition, whatever became of the name.
        return self._by_composition.get(_composition(residues)) not in (None, hash(residues))


def tag_of(name: str) -> str | None:
    """Return the part of a name that looks like a decoy tag, or None."""
    return tag[0] if _HINT.search(name.lower()) and (tag := _TAG.search(name)) else None


def _composition(residues: bytes) -> int:
    """Return a hash of the residue counts, which does not depend on their order."""
    return hash(np.bincount(np.frombuffer(residues, np.uint8)).tobytes())
