"""Turn the halves in an index into pieces, and say which pieces can be joined.

A half is the part of a peptide on one side of an intron. A piece is a half with its modifications
placed and with the residue of the split codon restored. The half that holds two bases of a split
codon takes its residue, once for each residue that a third base could make. So two pieces always
meet at a fragmentation site, and their masses and scores add.

A decoy is a pair of real halves in an impossible order: the acceptor lies as far before the donor
as a target's lies after it. Unlike a reversed peptide, it can share a true half with the spectrum
as a false target can, so these decoys also count the matches that are half correct.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.digestion import STOP, Digestion
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.arrays import Bytes, Floats, Int8s, Int32s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.splicing.site_scores import points_of

GROUPS = 6
"""The number of piece groups: three intron phases for each of the two spliceosomes. Only pieces of
one group can be joined."""

FIRST_SPLIT_KEY = ((0, 1, 5), (0, 5, 1))
"""The first split key, by [is_suffix, phase]. A half's key is this plus its bases of the split
codon, read as a number in base 4."""

_ANY_BASE = 15
_TERMINI = (
    (int(Place.N_TERM), int(Place.PROTEIN_N_TERM)),
    (int(Place.C_TERM), int(Place.PROTEIN_C_TERM)),
)


class Halves(NamedTuple):
    """Peptide prefixes that end at a splice donor, or suffixes that start at an acceptor."""

    junction: Ints
    """The position along the strand, in bases, at which the intron begins (prefix) or the next exon
    does (suffix). Contigs lie far apart."""
    start: Ints
    """The position in `Tile.residues` of the half's first whole residue."""
    length: Bytes
    """The number of whole residues."""
    split_key: Bytes
    """The half's bases of the split codon; see `FIRST_SPLIT_KEY`."""
    is_minor: Bytes
    """1 at an AT-AC site of the minor spliceosome."""
    at_protein_terminus: Bytes
    site_score: Int8s
    """The score of the splice site; see `site_scores`."""
    code: Bytes
    """The row of its contig's genetic code in `Tile.codons`."""


class Tile(NamedTuple):
    """The prefixes of one stretch of a strand, and every suffix that may be joined to them."""

    prefixes: Halves
    suffixes: Halves
    residues: Bytes
    codons: Bytes
    """The residue by [genetic code, codon read as a number in base 4]."""


class SpliceRules(NamedTuple):
    """The limits on a spliced peptide: digestion, modifications, and intron length in bases."""

    digestion: Digestion
    allowance: Allowance
    min_intron: int
    max_intron: int
    length_score: Int8s
    """See `SiteScorer.length_score`."""


class Pieces(NamedTuple):
    """The pieces of one side. Tokens always run from the peptide's terminus to the junction."""

    junction: Ints
    group: Bytes
    bases: Bytes
    """A bit for each base: the split codon's lone base if this side has it, else the lone bases
    that give this piece's residue. Two pieces fit if they share a bit."""
    missed: Bytes
    """The number of missed cleavages."""
    mods: Bytes
    """The number of variable modifications."""
    letter: Bytes
    """The residue at the junction."""
    site_score: Int8s
    mass: Floats
    nominal_mass: Int32s
    offsets: Ints
    tokens: Bytes


def make_pieces(
    tile: Tile, is_suffix: bool, alphabet: Alphabet, rules: SpliceRules, combinations: int
) -> Pieces:
    """Return one side's pieces, unordered, for so many of the first modification combinations."""
    halves = tile.suffixes if is_suffix else tile.prefixes
    rows, letters = 3 * len(halves.start) + 64, 3 * int(halves.length.sum()) + 1024
    while True:
        dtypes = (np.int64, *[np.uint8] * 5, np.int8, np.float64, np.int32)
        columns = [np.empty(rows, dtype) for dtype in dtypes]
        out = Pieces._make(
            [*columns, np.zeros(rows + 1, np.int64), np.empty(letters + 2 * rows, np.uint8)]
        )
        made = _write_pieces(halves, int(is_suffix), tile, alphabet, rules, combinations, out)
        if made >= 0:
            return Pieces._make([*(c[:made] for c in columns), out.offsets[: made + 1], out.tokens])
        rows, letters = 2 * rows, 2 * letters


def sort_pieces(pieces: Pieces, cell: Ints, cells: int) -> tuple[Pieces, Ints]:
    """Return the pieces sorted by cell and then by junction, and the offsets of the cells."""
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
def _write_pieces(
    halves: Halves,
    side: int,
    tile: Tile,
    alphabet: Alphabet,
    rules: SpliceRules,
    combinations: int,
    out: Pieces,
) -> int:
    """Write the pieces of one side; return their number, or -1 if `out` is too small."""
    peptidoform = np.zeros(rules.digestion.longest + 3, np.uint8)
    slots = np.full(alphabet.combinations.shape[1], -1, np.int64)
    row = 0
    for half, key in enumerate(halves.split_key):
        whole = as_int(halves.length[half])
        own_bases = (key >= 1) + (key >= 5)
        phase = (3 - own_bases) % 3 if side else own_bases
        bases, length = key - FIRST_SPLIT_KEY[side][phase], whole + (own_bases == 2)

        # The tokens are in reading order. The junction end has token 0, which nothing modifies.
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
                letter, mask = restored_residue(tile.codons, halves.code[half], side, bases, third)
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
                    out.site_score[row] = halves.site_score[half]
                    _write_peptidoform(out, row, peptidoform, length, side, alphabet)
                    row += 1
                    if mods == 0:
                        break
    return row


@leaf
def restored_residue(
    codons: Bytes, code: int, side: int, bases: int, third: int
) -> tuple[int, int]:
    """Return the residue of two bases and a third, and a bit for each third base that gives it."""
    first, step = (bases, 16) if side else (4 * bases, 1)
    letter, mask = as_int(codons[code, first + step * third]), 0
    for other in range(4):
        mask |= (codons[code, first + step * other] == letter) << other
    return letter, mask


@leaf
def _write_peptidoform(
    out: Pieces, row: int, peptidoform: Bytes, length: int, side: int, alphabet: Alphabet
) -> None:
    """Write a piece's tokens, from its terminus to the junction, and its masses."""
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
    """Return the number of residues of a piece."""
    return pieces.offsets[piece + 1] - pieces.offsets[piece] - 1


@leaf
def first_within_reach(pieces: Pieces, low: int, high: int, junction: int, reach: int) -> int:
    """Return the first row in [low, high) that is at most `reach` bases before `junction`.

    The rows must be sorted by junction.
    """
    size, least = high - low, junction - reach
    # The binary search is branchless, because the comparison cannot be predicted.
    while size > 1:
        half = size >> 1
        low += half * (pieces.junction[np.uint64(low + half - 1)] < least)
        size -= half
    return low + (size == 1 and pieces.junction[low] < least)


@leaf
def can_join(
    prefixes: Pieces, prefix: int, suffixes: Pieces, suffix: int, rules: SpliceRules
) -> bool:
    """Return whether two pieces make a valid target or decoy.

    The caller has checked that they are of one group and within the longest intron.
    """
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
def prior_points(
    prefixes: Pieces, prefix: int, suffixes: Pieces, suffix: int, rules: SpliceRules
) -> int:
    """Return the points that a pair's junction adds to its score."""
    length = abs(suffixes.junction[suffix] - prefixes.junction[prefix])
    sites = as_int(prefixes.site_score[prefix]) + as_int(suffixes.site_score[suffix])
    return points_of(sites + as_int(rules.length_score[length]))


@leaf
def write_joined(
    prefixes: Pieces, prefix: int, suffixes: Pieces, suffix: int, termini: int, out: Bytes, at: int
) -> None:
    """Write a pair's tokens in reading order, with its termini (`termini` 1) or without (0)."""
    for i in range(prefixes.offsets[prefix] + 1 - termini, prefixes.offsets[prefix + 1]):
        out[at] = prefixes.tokens[i]
        at += 1
    for i in range(suffixes.offsets[suffix + 1] - 1, suffixes.offsets[suffix] - termini, -1):
        out[at] = suffixes.tokens[i]
        at += 1
