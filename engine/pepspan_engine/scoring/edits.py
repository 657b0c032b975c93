"""Scoring the sequences that are one or two edits away from a canonical peptide.

A false variant or semi-specific hit is mostly a look-alike of such a sequence: the mass is right,
but it sits on the neighbouring residue, on two residues, or in an insertion.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Bytes, Floats
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.annotations import FragmentAnnotations, summed_likelihood
from pepspan_engine.scoring.context import Ladder

_LETTERS = np.frombuffer(b"ACDEFGHKLMNPQRSTVWY", np.uint8)


class Parent(NamedTuple):
    """A canonical peptide with the hit's modifications."""

    letters: Bytes
    masses: Floats
    """By residue, without those of the termini."""
    terminal_masses: tuple[float, float]


class MassGap(NamedTuple):
    """The mass that edits must add to the parent, in daltons."""

    least: float
    most: float
    isotope_error: int
    """That of the hit. An edited sequence may have this one, none or 1."""


class EditCosts(NamedTuple):
    """Penalties in nats."""

    substitution: float
    indel: float
    isotope: float


@kernel
def edited_likelihood(
    hit: Bytes,
    parent: Parent,
    gap: MassGap,
    costs: EditCosts,
    residue_mass: Floats,
    annotations: FragmentAnnotations,
) -> float:
    """Return the log of the summed, penalised likelihood ratios of a parent's edited sequences.

    They have one substitution, insertion or deletion, or two substitutions around the place where
    a parent of the hit's length differs from it. The `hit`'s own sequence is left out.
    """
    total, length = -np.inf, len(parent.letters)
    letters, masses = np.zeros(length + 1, np.uint8), np.zeros(length + 1)
    scratch = _EditBuffers(hit, letters, masses, np.zeros(length + 2), annotations)
    room = annotations.own.peak.shape[1] - 1
    for site in range(length + 1):
        for removed, added in ((1, 1), (1, 0), (0, 1)):
            size = length - removed + added
            if site + removed > length or not 2 <= size <= room:
                continue
            lost = residue_mass[parent.letters[site]] if removed else 0.0
            for letter in _LETTERS[: len(_LETTERS) if added else 1]:
                cost = _isotope_cost(added * residue_mass[letter] - lost, gap, costs)
                if cost < np.inf and not _repeats(parent.letters, site, removed, added, letter):
                    _fill_edited(scratch, parent, site, removed, added, letter, residue_mass)
                    cost += costs.substitution if removed == added else costs.indel
                    total = np.logaddexp(total, _likelihood(scratch, size, parent) - cost)
    if length == len(hit):
        pairs = _twice_substituted(scratch, parent, gap, costs, residue_mass)
        total = np.logaddexp(total, pairs)
    return total


class _EditBuffers(NamedTuple):
    """The hit's letters, and buffers for an edited sequence."""

    hit: Bytes
    letters: Bytes
    masses: Floats
    prefix_mass: Floats
    annotations: FragmentAnnotations


@kernel
def _twice_substituted(
    scratch: _EditBuffers, parent: Parent, gap: MassGap, costs: EditCosts, residue_mass: Floats
) -> float:
    """Return the same sum over two substitutions that enclose a difference from the hit."""
    total, old, length = -np.inf, parent.letters, len(parent.letters)
    for first in range(length):
        differs = folded(old[first]) != folded(scratch.hit[first])
        for second in range(first + 1, length):
            differs |= folded(old[second]) != folded(scratch.hit[second])
            lost = residue_mass[old[first]] + residue_mass[old[second]]
            for one in _LETTERS[: len(_LETTERS) * differs]:
                for other in _LETTERS:
                    cost = _isotope_cost(residue_mass[one] + residue_mass[other] - lost, gap, costs)
                    if cost == np.inf or one == folded(old[first]) or other == folded(old[second]):
                        continue
                    _fill_edited(scratch, parent, first, 1, 1, one, residue_mass)
                    scratch.letters[second] = other
                    scratch.masses[second] += residue_mass[other] - residue_mass[old[second]]
                    found = _likelihood(scratch, length, parent) - 2 * costs.substitution - cost
                    total = np.logaddexp(total, found)
    return total


@leaf
def _isotope_cost(gain: float, gap: MassGap, costs: EditCosts) -> float:
    """Return what the isotope error of an edit costs beyond the hit's, or inf if none fits."""
    for isotopes in (gap.isotope_error, 0, 1):
        if gap.least <= gain + isotopes * ISOTOPE_STEP <= gap.most:
            return costs.isotope * (int(isotopes != 0) - int(gap.isotope_error != 0))
    return np.inf


@leaf
def _repeats(letters: Bytes, site: int, removed: int, added: int, letter: int) -> bool:
    """Say whether an edit changes nothing, or spells the same as one at the site before."""
    if removed == added:
        return letter == folded(letters[site])
    return site > 0 and folded(letters[site - 1]) == (letter if added else folded(letters[site]))


@leaf
def _fill_edited(
    scratch: _EditBuffers,
    parent: Parent,
    site: int,
    removed: int,
    added: int,
    letter: int,
    residue_mass: Floats,
) -> None:
    """Write the parent with `removed` residues at `site` replaced by `added` of that letter.

    A substituted residue keeps its variable modification.
    """
    for place in range(len(parent.letters) - removed + added):
        source = place if place < site + added else place + removed - added
        if place == site and added > removed:
            scratch.letters[place], scratch.masses[place] = letter, residue_mass[letter]
        else:
            scratch.letters[place] = parent.letters[source]
            scratch.masses[place] = parent.masses[source]
    if removed == added:
        scratch.letters[site] = letter
        scratch.masses[site] += residue_mass[letter] - residue_mass[parent.letters[site]]


@kernel
def _likelihood(scratch: _EditBuffers, length: int, parent: Parent) -> float:
    """Return the log-likelihood ratio of the edited sequence, or -inf if it is the hit's."""
    is_hit = length == len(scratch.hit)
    for place in range(length):
        is_hit = is_hit and folded(scratch.letters[place]) == folded(scratch.hit[place])
        before = scratch.prefix_mass[place] if place else parent.terminal_masses[0]
        scratch.prefix_mass[place + 1] = before + scratch.masses[place]
    if is_hit:
        return -np.inf
    scratch.prefix_mass[length] += parent.terminal_masses[1]
    ladder = Ladder(scratch.letters[:length], scratch.prefix_mass[: length + 1])
    return summed_likelihood(scratch.annotations, ladder)
