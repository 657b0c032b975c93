"""Mass shifts: that of each PSM, and the view of those that recur, named from Unimod."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, RESIDUE_MASSES
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints, Records
from pepspan_server.fdr.validation import ValidatedPsms
from pepspan_server.store.schema import SHIFT_COLUMNS, make_table, table_of_rows
from pepspan_server.tolerances import is_open

_NARROWEST_DA = 1.5
_LEAST_REACH, _MOST_REACH = 0.005, 0.1
_UNSHIFTED_PPM = 10.0
_FEWEST_PSMS, _MOST_NAMES, _MOST_ISOTOPES = 2, 3, 3
_WIDEST_RANGE = 3
"""The most residues that a PSM may leave to choose from, if it is to count in `residues`."""


def shift_columns(validated: ValidatedPsms, window: Tolerance | None) -> dict[str, pa.Array]:
    """Return the columns of `psms` that hold each PSM's mass shift and its site."""
    scores = validated.psms.scores
    has_shift = (validated.rank == 1) & bool(window and is_open(window))
    return {
        "mass_shift": pa.array(scores["precursor_error"].copy(), mask=~has_shift),
        **{
            name: pa.array(scores[name].copy(), mask=scores["shift_position"] == 0)
            for name in SHIFT_COLUMNS[1:]
        },
    }


def mass_shifts_table(
    validated: ValidatedPsms, sequences: pa.ChunkedArray, window: Tolerance | None, fdr: float
) -> pa.Table:
    """Return the view, which is empty unless the window is wide and the precursors are accurate."""
    rows = np.flatnonzero((validated.psm_rates.q_value <= fdr) & (validated.rank == 1))
    if window is None or window.width_da(1000.0) < _NARROWEST_DA or not len(rows):
        return make_table("mass_shifts", None)
    psms = validated.psms.take(rows)
    is_placed, is_decoy = psms.scores["shift_position"] > 0, psms.scores["is_decoy"]
    difference = psms.queries.neutral_mass - psms.scores["calculated_mass"]
    shift = np.where(is_placed, psms.scores["mass_shift"], difference)
    # The unshifted peptides show the instrument's offset and spread.
    plain = shift[np.abs(shift) < 0.5]
    offset = float(np.median(plain)) if len(plain) else 0.0
    reach = max(2 * np.quantile(np.abs(plain - offset), 0.75) if len(plain) else 0.02, _LEAST_REACH)
    # The tails of their errors would otherwise be listed as small shifts.
    shift[np.abs(shift - offset) <= _UNSHIFTED_PPM * 1e-6 * psms.scores["calculated_mass"]] = offset
    found = []
    for members in _clusters(shift, reach) if reach <= _MOST_REACH else ():
        if len(targets := members[~is_decoy[members]]) >= _FEWEST_PSMS:
            centre = float(np.median(shift[targets])) - offset
            placed = targets[is_placed[targets]]
            found.append(
                {
                    "shift": centre,
                    "psms": len(targets),
                    "peptides": len(np.unique(psms.scores["peptide_hash"][targets])),
                    "decoys": len(members) - len(targets),
                    "names": names_of(centre, max(reach / 2, _LEAST_REACH)),
                    "placed": len(placed),
                    "residues": residues_of_shift(
                        sequences.take(rows[placed]).to_pylist(), psms.scores[placed]
                    ),
                }
            )
    return table_of_rows("mass_shifts", found)


def residues_of_shift(sequences: Sequence[str], scores: Records) -> str | None:
    """Return the few residues or termini that account for most of the PSMs, as `S 12;T 3`.

    A PSM counts once, for the commonest of the sites in its range.
    """
    left = []
    for sequence, (best, start, end) in zip(
        sequences, scores[["shift_position", "shift_start", "shift_end"]].tolist(), strict=True
    ):
        if end - start < _WIDEST_RANGE:
            termini = ["N-term"] * (start == 1) + ["C-term"] * (end == len(sequence))
            left.append((sequence[best - 1], {*sequence[start - 1 : end], *termini}))
    found: list[str] = []
    while left and len(found) < _MOST_NAMES:
        possible = Counter(site for _, sites in left for site in sorted(sites))
        as_best = Counter(best for best, _ in left)
        site = max(possible, key=lambda each: (possible[each], as_best[each]))
        found.append(f"{site} {possible[site]}")
        left = [each for each in left if site not in each[1]]
    return ";".join(found) or None


def _clusters(values: Floats, reach: float) -> Iterator[Ints]:
    """Yield the rows in the fullest stretch of twice `reach`, then the next fullest, and so on."""
    left = np.argsort(values, kind="stable")
    while len(left):
        ends = np.searchsorted(values[left], values[left] + 2 * reach, "right")
        start = int(np.argmax(ends - np.arange(len(left))))
        if ends[start] - start < _FEWEST_PSMS:
            return
        # Stragglers just outside would otherwise make a cluster of their own.
        is_near = np.abs(values[left] - np.median(values[left[start : ends[start]]])) <= 2 * reach
        yield left[is_near]
        left = left[~is_near]


def names_of(shift: float, reach: float) -> str | None:
    """Return a shift's likeliest names, joined by `;`: as it is, as a loss, or with an isotope."""
    if abs(shift) <= reach:
        return "none"
    isotopes, entries = round(shift / ISOTOPE_STEP), unimod.near(shift, reach)
    names = [entry.name for entry in entries]
    if abs(isotopes) <= _MOST_ISOTOPES and (error := abs(shift - isotopes * ISOTOPE_STEP)) <= reach:
        is_second = bool(entries) and abs(entries[0].mass - shift) < error
        names.insert(is_second, f"isotope {isotopes:+}")
    residues = [
        f"one {letter} {'more' if shift > 0 else 'less'}"
        for letter in "ACDEFGHKLMNPQRSTVWY"
        if abs(RESIDUE_MASSES[letter] - abs(shift)) <= reach
    ]
    # A missing or a further residue is likelier than all but the common modifications.
    is_common = bool(names) and names[0] in dict(unimod.COMMON.values())
    names = names + residues if is_common else residues + names
    names += [f"loss of {entry.name}" for entry in unimod.near(-shift, reach)]
    for isotopes in (1, 2):
        names += [
            f"{e.name}, isotope {isotopes:+}"
            for e in unimod.near(shift - isotopes * ISOTOPE_STEP, reach)[:1]
        ]
    return ";".join(names[:_MOST_NAMES]) or None
