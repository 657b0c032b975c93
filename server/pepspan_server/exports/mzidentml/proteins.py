"""The `ProteinDetectionList` of mzIdentML, from the view `proteins`."""

from collections import defaultdict
from collections.abc import Iterator

from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.mzidentml.sequences import Sequences
from pepspan_server.exports.mzidentml.vocabulary import term, user_param
from pepspan_server.exports.places import ProteinKey
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import DECOY_PREFIX
from pepspan_server.store.stored_search import Row


def groups_of(selection: Selection, sequences: Sequences) -> list[Row]:
    """Return the selected protein groups that have a PSM in the file.

    `members` lists the keys of the proteins with such a PSM, and `leader` is the first protein's.
    """
    by_name: dict[str, list[ProteinKey]] = defaultdict(list)
    for key in sequences.protein_ids:
        by_name[key[0]].append(key)
    by_entry = {(key[1], row["is_decoy"]): key for key, row in sequences.sources.described.items()}
    groups = []
    for row in selection.rows("proteins"):
        if entries := row["member_entries"]:
            keys = [by_entry[int(each), row["is_decoy"]] for each in entries.split(";")]
        else:
            keys = _named_members(row, by_name, sequences)
        if members := [key for key in keys if key in sequences.protein_ids]:
            groups.append(row | {"leader": keys[0], "members": members})
    return groups


def _named_members(
    group: Row, by_name: dict[str, list[ProteinKey]], sequences: Sequences
) -> list[ProteinKey]:
    """Return a group's proteins in a search of an earlier release, which stored only names.

    Of several with one name, those are taken that have the group's description and length.
    """

    def fits(key: ProteinKey) -> bool:
        known = sequences.sources.described.get(key, {})
        return all(known.get(name) == group[name] for name in ("description", "length"))

    names = [group["protein"], *(group["members"] or "").split(";")]
    if group["is_decoy"]:
        names = [DECOY_PREFIX + name.removeprefix(DECOY_PREFIX) for name in names]
    members: list[ProteinKey] = []
    for name in dict.fromkeys(names):
        namesakes = by_name.get(name, [(name, None)])
        members += list(filter(fits, namesakes)) or namesakes
    return members


def protein_list(
    selection: Selection, sequences: Sequences, groups: list[Row]
) -> Iterator[Element]:
    """Yield a `ProteinAmbiguityGroup` for each group, and then the count of those that pass."""
    for number, group in enumerate(groups):
        passes = selection.search.passes(group)
        hypotheses = (
            element(
                "ProteinDetectionHypothesis",
                *_peptides(key, sequences),
                # The members have the same peptides, so each is a leading protein.
                term("leading protein"),
                *(_of_representative(group) if key == group["leader"] else ()),
                id=f"PDH_{number}_{place}",
                dBSequence_ref=sequences.protein_ids[key],
                passThreshold=passes,
            )
            for place, key in enumerate(group["members"])
        )
        yield element(
            "ProteinAmbiguityGroup",
            *hypotheses,
            term("protein group passes threshold", passes),
            term("protein group-level q-value", group["q_value"]),
            *(
                user_param(name, group[name])
                for name in ("score", "pep", "unique_peptides", "psms")
            ),
            id=f"PAG_{number}",
        )
    yield term("count of identified proteins", sum(map(selection.search.passes, groups)))


def _of_representative(group: Row) -> list[Element]:
    """Return the terms that only a group's representative protein has."""
    return [
        term("group representative"),
        term("distinct peptide sequences", group["peptides"]),
        term("sequence coverage", group["coverage"] and 100 * group["coverage"]),
    ]


def _peptides(key: ProteinKey, sequences: Sequences) -> Iterator[Element]:
    """Yield a `PeptideHypothesis` for each peptide evidence of a protein."""
    for evidence_id, peptide in sequences.evidence_in[key]:
        items = (
            element("SpectrumIdentificationItemRef", spectrumIdentificationItem_ref=item_id)
            for item_id in peptide.items
        )
        yield element("PeptideHypothesis", *items, peptideEvidence_ref=evidence_id)
