"""The ways to place a form's variable modifications, also on residues that cannot carry them."""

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
"""Of one form: so many real ones are kept, and so many with a decoy, by their sums of cuts."""

_DECOY_RESIDUES = b"AGVF"
"""The first that a modification does not apply to is its decoy residue."""


class Placing(NamedTuple):
    alphabet: Alphabet
    """In which each modification of a residue also applies to its decoy residue."""
    variation: Ints
    """By token, or -1."""
    is_decoy: Bools


class Placements(NamedTuple):
    peptidoforms: Peptidoforms
    owner: Ints
    """The form that each is a placement of, in ascending order."""
    is_decoy: Bools
    """It has one modification on a decoy residue."""
    counts: Ints
    """By owner: all its real placements, kept or not."""


def make_placing(alphabet: Alphabet) -> Placing:
    names = ("mass", "nominal_mass", "plain", "varied")
    mass, nominal_mass, plain, varied = (getattr(alphabet, name).copy() for name in names)
    free = [token for token in range(FIRST_VARIABLE_TOKEN, 256) if plain[token] == token]
    variation, is_decoy = np.full(256, -1), np.zeros(256, np.bool_)
    for number, row in enumerate(varied):
        letters = row[ord("A") :][row[ord("A") :] > 0]
        residue = next((letter for letter in _DECOY_RESIDUES if not row[letter]), None)
        if len(letters) and residue and free:
            row[residue] = token = free.pop()  # After every real one.
            mass[token] = mass[residue] + mass[letters[0]] - mass[plain[letters[0]]]
            nominal_mass[token], plain[token], is_decoy[token] = nominal(mass[token]), residue, True
        variation[row[row > 0]] = number
    extended = alphabet._replace(mass=mass, nominal_mass=nominal_mass, plain=plain, varied=varied)
    return Placing(extended, variation, is_decoy)


def has_choice(peptidoforms: Peptidoforms, placing: Placing) -> Bools:
    """Say which forms have a free site for one of their modifications."""
    tokens, alphabet = _inside(peptidoforms), placing.alphabet
    variation, plain = placing.variation[tokens], alphabet.plain[tokens]
    found = np.zeros(len(tokens), np.bool_)
    for number in np.unique(variation[variation >= 0]):
        row = alphabet.varied[number]
        is_placed, is_site = variation == number, ((row > 0) & ~placing.is_decoy[row])[plain]
        found |= is_placed.any(axis=1) & (is_site & ~is_placed).any(axis=1)
    return found


def find_placements(
    peptidoforms: Peptidoforms, placing: Placing, vectors: ScoreVectors
) -> Placements:
    """Every form must have a modification that `placing` knows."""
    tokens = _inside(peptidoforms)
    variation = placing.variation[tokens]
    sizes = np.count_nonzero(variation >= 0, axis=1)
    combinations = np.sort(np.where(variation < 0, 256, variation), axis=1)
    alphabet = placing.alphabet._replace(combinations=combinations, combination_size=sizes)
    bare = peptidoforms._replace(tokens=np.where(variation >= 0, alphabet.plain[tokens], tokens))
    kept = np.zeros((len(tokens), 2, MOST_PLACEMENTS, tokens.shape[1]), np.uint8)
    counts = np.zeros((len(tokens), 2), np.int64)
    _enumerate(bare, alphabet, placing.is_decoy, vectors, kept, counts)
    at = np.nonzero(np.arange(MOST_PLACEMENTS) < counts[..., None])
    owner = at[0]
    placed = Peptidoforms(peptidoforms.query[owner], peptidoforms.length[owner], kept[at])
    return Placements(placed, owner, at[1] == 1, counts[:, 0])


def _inside(peptidoforms: Peptidoforms) -> Bytes:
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
    """Form i takes combo i. `kept` and `counts` are by [form, number of decoy residues]."""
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
            score, place = _sum_of_cuts(peptidoform, alphabet, vectors, query), counts[row, decoys]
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
    lowest = 0
    for place in range(len(scores)):
        if scores[place] < scores[lowest]:
            lowest = place
    return lowest


@leaf
def _sum_of_cuts(peptidoform: Bytes, alphabet: Alphabet, vectors: ScoreVectors, query: int) -> int:
    start, total = vectors.offsets[query], nominal_mass_of(peptidoform, alphabet)
    score, cut = 0, alphabet.nominal_mass[peptidoform[0]]
    for token in peptidoform[1:-2]:
        cut += alphabet.nominal_mass[token]
        score += np.int64(vectors.prefix[start + cut]) + vectors.suffix[start + total - cut]
    return score
