"""Protein groups by parsimony: few groups that explain all peptides, none of them redundant."""

import heapq
from collections import Counter
from itertools import chain
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Hashes, Ints, offsets_of, take_segments


class SortedLists(NamedTuple):
    """Lists of numbers below 2**32, laid end to end, each in ascending order."""

    offsets: Ints
    values: Ints

    @staticmethod
    def of(owner: Ints, value: Ints, count: int) -> "SortedLists":
        """Return the distinct values of each of `count` owners."""
        pairs = np.sort(owner << 32 | value)
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        return SortedLists(
            offsets_of(np.bincount(pairs >> 32, minlength=count)), pairs & 0xFFFFFFFF
        )

    def owners(self) -> Ints:
        """Return the number of the list that each value is in."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def firsts(self) -> Ints:
        """Return each list's first value. No list may be empty."""
        return self.values[self.offsets[:-1]]

    def row(self, number: int) -> list[int]:
        """Return one list."""
        return self.values[self.offsets[number] : self.offsets[number + 1]].tolist()

    def take(self, rows: Ints) -> "SortedLists":
        """Return these lists, in this order."""
        offsets, places = take_segments(self.offsets, rows)
        return SortedLists(offsets, self.values[places])

    def followed_by(self, other: "SortedLists") -> "SortedLists":
        """Return these lists and then the others."""
        offsets = np.append(self.offsets, other.offsets[1:] + self.offsets[-1])
        return SortedLists(offsets, np.append(self.values, other.values))


class ProteinGroups(NamedTuple):
    """Protein groups; each field has one list for each group."""

    members: SortedLists
    """Proteins that have the very same peptides."""
    subsets: SortedLists
    """Proteins that have some of these peptides and no others."""
    peptides: SortedLists
    unique: SortedLists
    """The peptides that no other group has. There is at least one."""


def parsimonious_groups(protein: Ints, peptide: Ints) -> ProteinGroups:
    """Return the groups for these pairs of a protein and its peptide, by their first member."""
    proteins, owner = np.unique(protein, return_inverse=True)
    peptides = SortedLists.of(owner, peptide, len(proteins))
    # Equal lists are told by a sum of 64-bit hashes.
    marks = np.add.reduceat(scrambled(peptides.values), peptides.offsets[:-1])
    _, first, kind = np.unique(marks, return_index=True, return_inverse=True)
    distinct = np.sort(first)
    chosen = distinct[_cover(peptides.take(distinct))]
    held = peptides.take(chosen)
    left_out = np.flatnonzero(~np.isin(first[kind], chosen))
    holder, subset = _containing(held, peptides.take(left_out))
    is_unique = np.bincount(held.values)[held.values] == 1
    return ProteinGroups(
        members=SortedLists.of(first[kind], proteins, len(proteins)).take(chosen),
        subsets=SortedLists.of(holder, proteins[left_out[subset]], len(chosen)),
        peptides=held,
        unique=SortedLists.of(held.owners()[is_unique], held.values[is_unique], len(chosen)),
    )


def scrambled(numbers: Ints) -> Hashes:
    """Return a 64-bit hash of each number."""
    mixed = numbers.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _containing(large: SortedLists, small: SortedLists) -> tuple[Ints, Ints]:
    """Return the pairs of a large list and a small one that lies within it."""
    count = max(large.values.max(initial=0), small.values.max(initial=0)) + 1
    holders = SortedLists.of(large.values, large.owners(), count).take(small.firsts())
    tried = small.take(holders.owners())
    is_held = np.isin(
        holders.values[tried.owners()] << 32 | tried.values, large.owners() << 32 | large.values
    )
    fits = np.logical_and.reduceat(is_held, tried.offsets[:-1])
    return holders.values[fits], holders.owners()[fits]


def _cover(lists: SortedLists) -> Ints:
    """Return few lists that together hold every value.

    The least cover is NP-hard, but the lists that every cover needs leave little to choose.
    """
    owner, value, sizes = lists.owners(), lists.values, np.diff(lists.offsets)
    needed = np.unique(owner[np.bincount(value)[value] == 1])
    is_open = ~np.isin(value, lists.take(needed).values)
    rest = SortedLists.of(owner[is_open], value[is_open], len(sizes))
    sets = {number: set(rest.row(number)) for number in np.unique(owner[is_open]).tolist()}
    return np.sort(np.append(needed, np.array(_greedy_cover(sets, sizes.tolist()), np.int64)))


def _greedy_cover(sets: dict[int, set[int]], sizes: list[int]) -> list[int]:
    """Return a cover without redundant sets, chosen by how much each set adds.

    Of sets that add as much, the one that was larger goes first, so never a mere subset.
    """
    waiting = sorted((-len(own), -sizes[number], number) for number, own in sets.items())
    covered, added = set[int](), []
    while waiting:
        # Gains only shrink, so one that is still true at the top of the heap is the greatest.
        promised, size, number = heapq.heappop(waiting)
        if (gain := len(sets[number] - covered)) == -promised:
            added.append(number)
            covered |= sets[number]
        elif gain:
            heapq.heappush(waiting, (-gain, size, number))

    # Later choices may have covered all of an earlier one.
    holders, kept = Counter(chain.from_iterable(sets[number] for number in added)), []
    for number in reversed(added):
        if all(holders[each] > 1 for each in sets[number]):
            holders.subtract(sets[number])
        else:
            kept.append(number)
    return kept
