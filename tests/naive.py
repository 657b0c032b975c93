"""Slow, obvious twins of the fast code, on strings and floats."""

import re
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np

from pepspan_engine.chemistry.masses import RESIDUE_MASSES, WATER
from pepspan_engine.chemistry.modifications import Place


def fold(sequence):
    return sequence.replace("I", "L").replace("J", "L")


SITES = {
    "trypsin": "[KR][^P]",
    "trypsin/p": "[KR].",
    "lys-c": "K[^P]",
    "lys-c/p": "K.",
    "lys-n": ".K",
    "lysarginase": ".[KR]",
    "arg-c": "R[^P]",
    "glu-c": "[DE][^P]",
    "v8-e": "E[^P]",
    "asp-n": ".D",
    "chymotrypsin": "[FLWY][^P]",
    "pepsin": "[FL].",
    "elastase": "[AILV][^P]",
    "none": "..",
    "{P}|[KR]": "[^P][KR]",
    "[KR]|[DPS]": "[KR][DPS]",
    "[DKR]|[P]": "[DKR]P",
}
"""The two residues around each bond that an enzyme cleaves, as a regular expression."""
COMBINED_AND_WRITTEN = ("glu-c+trypsin/p", "asp-n+trypsin", "lys-n+trypsin", *list(SITES)[-3:])


@cache
def _cuts(name, pair):
    return any(re.fullmatch(SITES[each], pair) for each in name.split("+"))


def is_cut(enzyme, before, after):
    return _cuts(enzyme.name, before + after)


def digest(protein, enzyme, missed, shortest, longest):
    """Yield (start, sequence, at protein start, at protein end)."""
    first_residues = {0, 1} if protein.startswith("M") else {0}
    cuts = [False, *(is_cut(enzyme, *pair) for pair in pairwise(protein)), False]
    for start in range(len(protein)):
        opens = start in first_residues
        if not (opens or protein[start - 1] == "*" or cuts[start]):
            continue
        for end in range(start + shortest, min(start + longest, len(protein)) + 1):
            peptide, closes = protein[start:end], protein[end : end + 1] in ("", "*")
            is_allowed = sum(cuts[start + 1 : end]) <= missed or enzyme.name == "none"
            if (closes or cuts[end]) and is_allowed and set(peptide) <= set(RESIDUE_MASSES):
                yield start, peptide, opens, closes


def decoy(sequence, enzyme):
    if (enzyme.cuts_after and enzyme.cuts_before) or "]|[" in enzyme.name.replace("[X]", ""):
        return sequence[0] + sequence[-2:0:-1] + sequence[-1]
    if enzyme.cuts_after:
        return sequence[-2::-1] + sequence[-1]
    if enzyme.cuts_before:
        return sequence[0] + sequence[:0:-1]
    return sequence[::-1]


def fits(site, slot, sequence, opens, closes):
    """Slots are 0 for the N-terminus, 1 to n for the residues, and n + 1 for the C-terminus."""
    if 0 < slot <= len(sequence):
        return site.place is Place.RESIDUE and site.residue == fold(sequence[slot - 1])
    places = [Place.N_TERM, *[Place.PROTEIN_N_TERM] * opens]
    if slot:
        places = [Place.C_TERM, *[Place.PROTEIN_C_TERM] * closes]
    return site.place in places and site.residue in ("", fold(sequence[-1 if slot else 0]))


def peptidoforms(sequence, fixed, variable, max_mods, opens=False, closes=False):
    """Yield (ProForma, the mass of each slot) for every way to modify the peptide."""

    def on(modifications, slot):
        context = (slot, sequence, opens, closes)
        return [mod for mod in modifications if any(fits(site, *context) for site in mod.sites)]

    slots = range(len(sequence) + 2)
    plain = [(on(fixed, slot) or [None])[0] for slot in slots]
    bare = [0.0, *(RESIDUE_MASSES[letter] for letter in sequence), 0.0]
    open_slots = [slot for slot in slots if on(variable, slot)]
    for count in range(max_mods + 1):
        for chosen in combinations(open_slots, count):
            for mods in product(*(on(variable, slot) for slot in chosen)):
                placed = [dict(zip(chosen, mods, strict=True)).get(s, plain[s]) for s in slots]
                tags = [f"[{mod.name}]" if mod else "" for mod in placed]
                body = "".join(map(str.__add__, sequence, tags[1:]))
                text = (tags[0] and tags[0] + "-") + body + (tags[-1] and "-" + tags[-1])
                yield text, np.add(bare, [mod.mass if mod else 0.0 for mod in placed])


def neutral_mass(sequence, fixed=(), opens=False, closes=False):
    ((_, masses),) = peptidoforms(sequence, fixed, (), 0, opens, closes)
    return masses.sum() + WATER


def q_values(scores, is_decoy):
    @cache
    def rate(threshold):
        kinds = [decoy for score, decoy in zip(scores, is_decoy, strict=True) if score >= threshold]
        return min((sum(kinds) + 1) / max(len(kinds) - sum(kinds), 1), 1)

    return [min(rate(threshold) for threshold in scores if threshold <= own) for own in scores]
