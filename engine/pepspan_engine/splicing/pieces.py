"""From the halves in an index to pieces: modified, and with the split codon's residue restored.

The half that holds two bases of a split codon takes its residue, once for each residue that a third
base could make. So two pieces always meet at a cut, and their masses and scores simply add.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.digestion import STOP, Digestion
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.arrays import Bytes, Floats, Int32s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.budget import Allowance

GROUPS = 6
"""Three phases for each of the two spliceosomes. Only pieces of one group can meet."""

FIRST_SPLIT_KEY = ((0, 1, 5), (0, 5, 1))
"""[is_suffix, phase]: a split key is this plus the half's own bases as a number in base 4."""

_ANY_BASE = 15
_TERMINI = (
    (int(Place.N_TERM), int(Place.PROTEIN_N_TERM)),
    (int(Place.C_TERM), int(Place.PROTEIN_C_TERM)),
)


class Halves(NamedTuple):
    """Prefixes, from a peptide's start to a donor; or suffixes, from an acceptor to its end."""

    junction: Ints
    """Along the strand, in bases: where the intron begins, or the exon. Contigs lie far apart."""
    start: Ints
    """Of its whole residues in `Tile.residues`."""
    length: Bytes
    split_key: Bytes
    is_minor: Bytes
    """1 at an AT-AC site."""
    at_protein_terminus: Bytes


class Tile(NamedTuple):
    """The prefixes of one stretch of a strand, and every suffix that may meet one of them."""

    prefixes: Halves
    suffixes: Halves
    residues: Bytes
    codons: Bytes


class SpliceRules(NamedTuple):
    digestion: Digestion
    allowance: Allowance
    min_intron: int
    max_intron: int


class Pieces(NamedTuple):
    """A piece's tokens run from its terminus to the junction, whichever side it is."""

    junction: Ints
    group: Bytes
    bases: Bytes
    """As bits: the codon's lone base if this side has it, else those that give its residue."""
    missed: Bytes
    mods: Bytes
    letter: Bytes
    """The residue at the junction."""
    mass: Floats
    nominal_mass: Int32s
    offsets: Ints
    tokens: Bytes


def make_pieces(
    tile: Tile, is_suffix: bool, alphabet: Alphabet, rules: SpliceRules, combinations: int
) -> Pieces:
    """Return one side's pieces in any order, under each of the first so many combos."""
    halves = tile.suffixes if is_suffix else tile.prefixes
    rows, letters = 3 * len(halves.start) + 64, 3 * int(halves.length.sum()) + 1024
    while True:
        kinds = (np.int64, *[np.uint8] * 5, np.float64, np.int32)
        columns = [np.empty(rows, kind) for kind in kinds]
        out = Pieces._make(
            [*columns, np.zeros(rows + 1, np.int64), np.empty(letters + 2 * rows, np.uint8)]
        )
        made = _make(halves, int(is_suffix), tile, alphabet, rules, combinations, out)
        if made >= 0:
            return Pieces._make([*(c[:made] for c in columns), out.offsets[: made + 1], out.tokens])
        rows, letters = 2 * rows, 2 * letters


def sort_pieces(pieces: Pieces, cell: Ints, cells: int) -> tuple[Pieces, Ints]:
    """Return the pieces by cell and junction, and the offsets of the cells."""
    along = pieces.junction - pieces.junction.min(initial=np.iinfo(np.int64).max)
    order = np.argsort(cell * (along.max(initial=0) + 1) + along)
    offsets = offsets_of(np.diff(pieces.offsets)[order])
    columns = (column[order] for column in pieces[:-2])
    ordered = Pieces._make([*columns, offsets, np.empty(offsets[-1], np.uint8)])
    _copy_tokens(pieces, order, ordered)
    return ordered, offsets_of(np.bincount(cell, minlength=cells))


@kernel
def _copy_tokens(source: Pieces, order: Ints, target: Pieces) -> None:
    for row, piece in enumerate(order):
        for i in range(target.offsets[row + 1] - target.offsets[row]):
            target.tokens[target.offsets[row] + i] = source.tokens[source.offsets[piece] + i]


@kernel
def _make(
    halves: Halves,
    side: int,
    tile: Tile,
    alphabet: Alphabet,
    rules: SpliceRules,
    combinations: int,
    out: Pieces,
) -> int:
    """Return the number of pieces, or -1 if `out` is too small."""
    peptidoform = np.zeros(rules.digestion.longest + 3, np.uint8)
    slots = np.full(alphabet.combinations.shape[1], -1, np.int64)
    row = 0
    for half, key in enumerate(halves.split_key):
        whole = as_int(halves.length[half])
        own_bases = (key >= 1) + (key >= 5)
        phase = (3 - own_bases) % 3 if side else own_bases
        bases, length = key - FIRST_SPLIT_KEY[side][phase], whole + (own_bases == 2)

        # The form is in reading order, and its junction end has token 0, which nothing modifies.
        terminus = _TERMINI[side][halves.at_protein_terminus[half]]
        peptidoform[0], peptidoform[length + 1] = (
            (0 if side else terminus),
            (terminus if side else 0),
        )
        for i in range(whole):
            peptidoform[1 + i + side * (length - whole)] = tile.residues[halves.start[half] + i]
        for third in range(4 if own_bases == 2 else 1):
            mask = _ANY_BASE if own_bases == 0 else 1 << bases
            if own_bases == 2:
                letter, mask = _restored(tile.codons, side, bases, third)
                if letter == STOP or mask & ((1 << third) - 1):
                    continue
                peptidoform[1 if side else length] = letter
            missed = 0
            for slot in range(1, length):
                missed += rules.digestion.misses[peptidoform[slot], peptidoform[slot + 1]]
            if missed > rules.digestion.missed_cleavages:
                continue
            letter = peptidoform[1 if side else length]
            for combination in range(combinations):
                mods = alphabet.combination_size[combination]
                if mods > rules.allowance.most_mods[missed]:
                    break
                while mods == 0 or next_placement(
                    alphabet, combination, peptidoform, length, slots
                ):
                    if row == len(out.mass) or out.offsets[row] + length >= len(out.tokens):
                        return -1
                    out.junction[row], out.bases[row] = halves.junction[half], mask
                    out.group[row] = phase + 3 * halves.is_minor[half]
                    out.missed[row], out.mods[row], out.letter[row] = missed, mods, letter
                    _write_peptidoform(out, row, peptidoform, length, side, alphabet)
                    row += 1
                    if mods == 0:
                        break
    return row


@leaf
def _restored(codons: Bytes, side: int, bases: int, third: int) -> tuple[int, int]:
    """Return what two bases and a third encode, and the bits of all thirds that encode the same."""
    first, step = (bases, 16) if side else (4 * bases, 1)
    letter, mask = as_int(codons[first + step * third]), 0
    for other in range(4):
        mask |= (codons[first + step * other] == letter) << other
    return letter, mask


@leaf
def _write_peptidoform(
    out: Pieces, row: int, peptidoform: Bytes, length: int, side: int, alphabet: Alphabet
) -> None:
    mass, nominal_mass = 0.0, 0
    for i in range(length + 1):
        token = peptidoform[length + 1 - i if side else i]
        out.tokens[out.offsets[row] + i] = token
        mass, nominal_mass = (
            mass + alphabet.mass[token],
            nominal_mass + alphabet.nominal_mass[token],
        )
    out.offsets[row + 1] = out.offsets[row] + length + 1
    out.mass[row], out.nominal_mass[row] = mass, nominal_mass


@leaf
def length_of(pieces: Pieces, piece: int) -> int:
    return pieces.offsets[piece + 1] - pieces.offsets[piece] - 1


@leaf
def first_within_reach(pieces: Pieces, low: int, high: int, junction: int, reach: int) -> int:
    """Return the first of the rows, which are by junction, that is not too far before this one."""
    size, least = high - low, junction - reach
    # Without a branch on the comparison, which no processor could predict.
    while size > 1:
        half = size >> 1
        low += half * (pieces.junction[np.uint64(low + half - 1)] < least)
        size -= half
    return low + (size == 1 and pieces.junction[low] < least)


@leaf
def can_meet(
    prefixes: Pieces, prefix: int, suffixes: Pieces, suffix: int, rules: SpliceRules
) -> bool:
    """Say whether two pieces of one group, within the longest intron, make a target or a decoy."""
    if not prefixes.bases[prefix] & suffixes.bases[suffix]:
        return False
    digestion = rules.digestion
    missed = as_int(prefixes.missed[prefix]) + as_int(suffixes.missed[suffix])
    missed += digestion.misses[prefixes.letter[prefix], suffixes.letter[suffix]]
    length = length_of(prefixes, prefix) + length_of(suffixes, suffix)
    return bool(
        missed <= digestion.missed_cleavages
        and digestion.shortest <= length <= digestion.longest
        and prefixes.mods[prefix] + suffixes.mods[suffix] <= rules.allowance.most_mods[missed]
        and abs(suffixes.junction[suffix] - prefixes.junction[prefix]) >= rules.min_intron
    )


@leaf
def write_joined(
    prefixes: Pieces, prefix: int, suffixes: Pieces, suffix: int, termini: int, out: Bytes, at: int
) -> None:
    """Write the pair's tokens in reading order, with its termini (1) or without (0)."""
    for i in range(prefixes.offsets[prefix] + 1 - termini, prefixes.offsets[prefix + 1]):
        out[at] = prefixes.tokens[i]
        at += 1
    for i in range(suffixes.offsets[suffix + 1] - 1, suffixes.offsets[suffix] - termini, -1):
        out[at] = suffixes.tokens[i]
        at += 1
