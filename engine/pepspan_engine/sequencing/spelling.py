"""The steps of random peptides with their tokens, so that a path can be written as a form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import FIRST_VARIABLE_TOKEN, Alphabet
from pepspan_engine.chemistry.enzymes import Enzyme
from pepspan_engine.pvalues.random_peptides import (
    Frequencies,
    Option,
    RandomPeptides,
    step_frequencies,
    step_options,
    steps_of,
    typical_composition,
)
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.search_space.candidates import Composition

_I, _L = b"IL"


class Spelling(NamedTuple):
    """Its arrays are by step: the first steps of `peptides`, then the inner, then the last."""

    peptides: RandomPeptides
    mass: Floats
    probability: Floats
    terminus: Bytes
    residue: Bytes
    variable_mods: Ints


def de_novo_spelling(alphabet: Alphabet, enzyme: Enzyme) -> Spelling:
    """Return that of ordinary proteins, in which the enzyme's end has only its residues."""
    allowed = (enzyme.cuts_before, "", enzyme.cuts_after)
    return make_spelling(alphabet, typical_composition(enzyme), allowed)


def make_spelling(
    alphabet: Alphabet, composition: Composition, allowed: Sequence[str] = ("", "", "")
) -> Spelling:
    """Return a step for each distinct way to go on. L stands for I too."""
    kinds = step_frequencies(composition)
    return spelling_of([_options(alphabet, *each) for each in zip(kinds, allowed, strict=True)])


def spelling_of(options: list[list[Option]]) -> Spelling:
    """`options` are the first, inner and last steps, each in order of mass."""
    terminus, residue, _, mass, probability = zip(
        *(o for kind in options for o in kind), strict=True
    )
    tokens = np.array([terminus, residue], np.uint8)
    return Spelling(
        peptides=RandomPeptides._make(steps_of([o[2:] for o in kind]) for kind in options),
        mass=np.array(mass),
        probability=np.array(probability),
        terminus=tokens[0],
        residue=tokens[1],
        variable_mods=(tokens >= FIRST_VARIABLE_TOKEN).sum(axis=0),
    )


def _options(alphabet: Alphabet, frequencies: Frequencies, allowed: str) -> list[Option]:
    residues = {r: p for r, p in frequencies.residues.items() if chr(r) in (allowed or chr(r))}
    if _I in residues:
        residues[_L] += residues.pop(_I)
    # A protein's terminus is another spelling only where it weighs something else.
    distinct: dict[tuple[int, float], Option] = {}
    for option in step_options(alphabet, frequencies._replace(residues=residues)):
        twin = distinct.get((option.residue, option.mass))
        distinct[option.residue, option.mass] = (
            twin._replace(probability=twin.probability + option.probability) if twin else option
        )
    return sorted(distinct.values(), key=lambda option: (option.nominal_mass, option.mass))
