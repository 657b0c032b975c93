"""The `ProteinDetectionList` of mzIdentML, from the view `proteins`."""

from collections.abc import Iterator

from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.mzidentml.sequences import Sequences
from pepspan_server.exports.mzidentml.vocabulary import term, user_param
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import DECOY_PREFIX
from pepspan_server.store.stored_search import Row


def groups_of(selection: Selection, sequences: Sequences) -> list[Row]:
    """Return the selected protein groups, with `members` listing those with a PSM in the file."""
    groups = []
    for row in selection.rows("proteins"):
        names = [row["protein"], *(row["members"] or "").split(";")]
        if row["is_decoy"]:
            names = [DECOY_PREFIX + name.removeprefix(DECOY_PREFIX) for name in names]
        if members := [name for name in dict.fromkeys(names) if name in sequences.protein_ids]:
            groups.append(row | {"protein": names[0], "members": members})
    return groups


def protein_list(
    selection: Selection, sequences: Sequences, groups: list[Row]
) -> Iterator[Element]:
    """Yield a `ProteinAmbiguityGroup` for each group, and then the count of those that pass."""
    for number, group in enumerate(groups):
        passes = selection.search.passes(group)
        hypotheses = (
            element(
                "ProteinDetectionHypothesis",
                *_peptides(name, sequences),
                # The members have the same peptides, so each is a leading protein.
                term("leading protein"),
                *(_of_representative(group) if name == group["protein"] else ()),
                id=f"PDH_{number}_{place}",
                dBSequence_ref=sequences.protein_ids[name],
                passThreshold=passes,
            )
            for place, name in enumerate(group["members"])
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


def _peptides(accession: str, sequences: Sequences) -> Iterator[Element]:
    """Yield a `PeptideHypothesis` for each peptide evidence of a protein."""
    for evidence_id, peptide in sequences.evidence_in[accession]:
        items = (
            element("SpectrumIdentificationItemRef", spectrumIdentificationItem_ref=f"SII_{n}")
            for n in peptide.psms
        )
        yield element("PeptideHypothesis", *items, peptideEvidence_ref=evidence_id)
