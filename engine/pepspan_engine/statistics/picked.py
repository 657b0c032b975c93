"""The picked FDR of protein groups (Savitski et al. 2015; The et al. 2022).

A protein that is present cannot be a false identification, but its decoy collects chance matches
like any other. So each group competes with its counterparts, and only the winners are counted.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.statistics.parsimony import (
    ProteinGroups,
    SortedLists,
    parsimonious_groups,
    scrambled,
)


class PickedGroups(NamedTuple):
    """The groups that beat their target or decoy counterparts, best first."""

    groups: ProteinGroups
    is_decoy: Bools
    score: Floats
    peptide_q_value: Floats
    """The least q-value of the group's unique peptides."""


def protein_numbers(entry: Ints, is_decoy: Bools) -> Ints:
    """Number the proteins so that a target and its decoy differ in the last bit alone."""
    return 2 * entry + is_decoy


def picked_groups(
    protein: Ints, peptide: Ints, q_value: Floats, pep: Floats, fdr: float
) -> PickedGroups:
    """Return the protein groups that win their target-decoy competition.

    `protein` (of `protein_numbers`) and `peptide` are pairs, and the rates are by peptide. A
    group's score is from the best `pep` of its unique peptides. Unlike their scores, that means the
    same in every class; and a shared peptide would lend an absent protein a true match, which no
    decoy can imitate.
    """
    groups = _groups(protein, peptide, q_value[peptide] <= fdr)
    unique, first = groups.unique, groups.members.firsts()
    best_pep, best_q_value = (
        np.minimum.reduceat(rate[unique.values], unique.offsets[:-1]) for rate in (pep, q_value)
    )
    score = np.log10(1 / best_pep)
    # The last ties fall by hash, which favours neither kind.
    won = _winners(groups.members, np.lexsort((scrambled(first), -np.diff(unique.offsets), -score)))
    groups = ProteinGroups._make(lists.take(won) for lists in groups)
    return PickedGroups(groups, first[won] % 2 == 1, score[won], best_q_value[won])


def _groups(protein: Ints, peptide: Ints, is_accepted: Bools) -> ProteinGroups:
    """Return the groups of the accepted peptides, and then those of the proteins without any.

    Weak peptides are mostly chance, and would split true groups. Grouping the remaining proteins by
    them carries the ranking on past the threshold.
    """
    is_explained = np.isin(peptide, peptide[np.isin(protein, protein[is_accepted])])
    strong, weak = (
        parsimonious_groups(protein[own], peptide[own]) for own in (is_accepted, ~is_explained)
    )
    return ProteinGroups._make(map(SortedLists.followed_by, strong, weak))


def _winners(members: SortedLists, best_first: Ints) -> Ints:
    """Return the groups that no better winner beats by holding a member's counterpart."""
    contested = members.owners()[np.isin(members.values ^ 1, members.values)]
    beaten, has_won = set[int](), np.ones(len(best_first), bool)
    for number in best_first[np.isin(best_first, contested)].tolist():
        has_won[number] = beaten.isdisjoint(own := members.row(number))
        if has_won[number]:
            beaten.update(member ^ 1 for member in own)
    return best_first[has_won[best_first]]
