"""Enumerate the placements of a peptidoform's variable modifications, also on decoy residues.

A decoy residue is one that cannot carry the modification.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import (
    FIRST_VARIABLE_TOKEN,
    Alphabet,
    next_placement,
    nominal_mass_of,
)
from pepspan_engine.chemistry.masses import nominal
from pepspan_engine.chemistry.peptidoforms import Peptidoforms
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.vectors import ScoreVectors

MOST_PLACEMENTS = 64
"""The most real placements kept of one peptidoform, and the most with a decoy residue. Those with
the best summed score of their fragmentation sites are kept."""

_DECOY_RESIDUES = b"AGVF"
"""Possible decoy residues. A modification takes the first one that it does not apply to."""


class Placing(NamedTuple):
    """The tokens that modifications may be placed as, decoy residues included."""

    alphabet: Alphabet
    """The search's alphabet, with each residue modification also on its decoy residue."""
    variation: Ints
    """The index of each token's variable modification, or -1."""
    is_decoy: Bools
    """Whether each token is a modified decoy residue."""


class Placements(NamedTuple):
    """The placements of some peptidoforms, one a row."""

    peptidoforms: Peptidoforms
    owner: Ints
    """The index of the peptidoform that each is a placement of, in ascending order."""
    is_decoy: Bools
    """Whether it has a modification on a decoy residue. It never has two."""
    counts: Ints
    """The number of real placements of each owner, kept or not."""


def make_placing(alphabet: Alphabet) -> Placing:
    """Return the alphabet extended by a decoy token for each variable modification of a residue."""
    mass, nominal_mass = alphabet.mass.copy(), alphabet.nominal_mass.copy()
    plain, varied = alphabet.plain.copy(), alphabet.varied.copy()
    free = [token for token in range(FIRST_VARIABLE_TOKEN, 256) if plain[token] == token]
    variation, is_decoy = np.full(256, -1), np.zeros(256, np.bool_)
    for number, row in enumerate(varied):
        letters = row[ord("A") :][row[ord("A") :] > 0]
        residue = next((letter for letter in _DECOY_RESIDUES if not row[letter]), None)
        if len(letters) and residue and free:
            row[residue] = token = free.pop()  # The highest unused token follows every real one.
            mass[token] = mass[residue] + mass[letters[0]] - mass[plain[letters[0]]]
            nominal_mass[token], plain[token], is_decoy[token] = nominal(mass[token]), residue, True
        variation[row[row > 0]] = number
    extended = alphabet._replace(mass=mass, nominal_mass=nominal_mass, plain=plain, varied=varied)
    return Placing(extended, variation, is_decoy)


def has_choice(peptidoforms: Peptidoforms, rules: Placing) -> Bools:
    """Return which peptidoforms have an unoccupied site for one of their modifications."""
    tokens, alphabet = _zero_padded(peptidoforms), rules.alphabet
    variation, plain = rules.variation[tokens], alphabet.plain[tokens]
    found = np.zeros(len(tokens), np.bool_)
    for number in np.unique(variation[variation >= 0]):
        row = alphabet.varied[number]
        is_placed, is_site = variation == number, ((row > 0) & ~rules.is_decoy[row])[plain]
        found |= is_placed.any(axis=1) & (is_site & ~is_placed).any(axis=1)
    return found


def find_placements(
    peptidoforms: Peptidoforms, rules: Placing, vectors: ScoreVectors
) -> Placements:
    """Return the best real and decoy placements of each peptidoform.

    Every peptidoform must have a modification that `rules` knows.
    """
    tokens = _zero_padded(peptidoforms)
    variation = rules.variation[tokens]
    sizes = np.count_nonzero(variation >= 0, axis=1)
    combinations = np.sort(np.where(variation < 0, 256, variation), axis=1)
    alphabet = rules.alphabet._replace(combinations=combinations, combination_size=sizes)
    unmodified = peptidoforms._replace(
        tokens=np.where(variation >= 0, alphabet.plain[tokens], tokens)
    )
    kept = np.zeros((len(tokens), 2, MOST_PLACEMENTS, tokens.shape[1]), np.uint8)
    counts = np.zeros((len(tokens), 2), np.int64)
    _enumerate(unmodified, alphabet, rules.is_decoy, vectors, kept, counts)
    at = np.nonzero(np.arange(MOST_PLACEMENTS) < counts[..., None])
    owner = at[0]
    placed = Peptidoforms(peptidoforms.query[owner], peptidoforms.length[owner], kept[at])
    return Placements(placed, owner, at[1] == 1, counts[:, 0])


def _zero_padded(peptidoforms: Peptidoforms) -> Bytes:
    """Return the tokens with zeros after each peptidoform's C-terminus."""
    return peptidoforms.tokens * (
        np.arange(peptidoforms.tokens.shape[1]) < peptidoforms.length[:, None] + 2
    )


@kernel
def _enumerate(
    peptidoforms: Peptidoforms,
    alphabet: Alphabet,
    is_decoy: Bools,
    vectors: ScoreVectors,
    kept: Bytes,
    counts: Ints,
) -> None:
    """Keep the best placements of modification combination i on peptidoform i.

    `kept` and `counts` are by [peptidoform, number of decoy residues].
    """
    slots = np.full(alphabet.combinations.shape[1], -1, np.int64)
    scores = np.zeros((2, MOST_PLACEMENTS))
    for row, query in enumerate(peptidoforms.query):
        length = peptidoforms.length[row]
        peptidoform = peptidoforms.tokens[row, : length + 2]
        while next_placement(alphabet, row, peptidoform, length, slots):
            decoys = 0
            for depth in range(alphabet.combination_size[row]):
                decoys += is_decoy[peptidoform[slots[depth]]]
            if decoys > 1:
                continue
            score, place = _raw_score(peptidoform, alphabet, vectors, query), counts[row, decoys]
            counts[row, decoys] += 1
            if place >= MOST_PLACEMENTS:
                place = _lowest(scores[decoys])
                if score <= scores[decoys, place]:
                    continue
            scores[decoys, place] = score
            for slot in range(length + 2):
                kept[row, decoys, place, slot] = peptidoform[slot]


@leaf
def _lowest(scores: Floats) -> int:
    """Return the index of the lowest score."""
    lowest = 0
    for place in range(len(scores)):
        if scores[place] < scores[lowest]:
            lowest = place
    return lowest


@leaf
def _raw_score(peptidoform: Bytes, alphabet: Alphabet, vectors: ScoreVectors, query: int) -> int:
    """Return the summed score of a peptidoform's fragmentation sites."""
    start, total = vectors.offsets[query], nominal_mass_of(peptidoform, alphabet)
    score, prefix_mass = 0, alphabet.nominal_mass[peptidoform[0]]
    for token in peptidoform[1:-2]:
        prefix_mass += alphabet.nominal_mass[token]
        score += (
            np.int64(vectors.prefix[start + prefix_mass])
            + vectors.suffix[start + total - prefix_mass]
        )
    return score
