"""The view `mass_shifts`: differences of mass that recur in a wide window, named from Unimod."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, RESIDUE_MASSES
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_server.fdr.validation import ValidatedPsms
from pepspan_server.store.schema import make_table, table_of_rows

_NARROWEST_DA = 1.5
_LEAST_REACH, _MOST_REACH = 0.005, 0.1
_FEWEST_PSMS, _MOST_NAMES, _MOST_ISOTOPES = 2, 3, 3


def mass_shifts_table(validated: ValidatedPsms, window: Tolerance | None, fdr: float) -> pa.Table:
    """Return the view, which is empty unless the window is wide and the precursors are accurate."""
    rows = np.flatnonzero((validated.psm_rates.q_value <= fdr) & (validated.rank == 1))
    if window is None or window.width_da(1000.0) < _NARROWEST_DA or not len(rows):
        return make_table("mass_shifts", None)
    psms = validated.psms.take(rows)
    shift, is_decoy = (
        psms.queries.neutral_mass - psms.scores["calculated_mass"],
        psms.scores["is_decoy"],
    )
    # The unshifted peptides show the instrument's offset and spread.
    plain = shift[np.abs(shift) < 0.5]
    offset = float(np.median(plain)) if len(plain) else 0.0
    reach = max(2 * np.quantile(np.abs(plain - offset), 0.75) if len(plain) else 0.02, _LEAST_REACH)
    found = []
    for members in _clusters(shift, reach) if reach <= _MOST_REACH else ():
        if len(targets := members[~is_decoy[members]]) >= _FEWEST_PSMS:
            centre = float(np.median(shift[targets])) - offset
            found.append(
                {
                    "shift": centre,
                    "psms": len(targets),
                    "peptides": len(np.unique(psms.scores["peptide_hash"][targets])),
                    "decoys": len(members) - len(targets),
                    "names": names_of(centre, max(reach / 2, _LEAST_REACH)),
                }
            )
    return table_of_rows("mass_shifts", found)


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
    names += [
        f"one {letter} {'more' if shift > 0 else 'less'}"
        for letter in "ACDEFGHKLMNPQRSTVWY"
        if abs(RESIDUE_MASSES[letter] - abs(shift)) <= reach
    ]
    names += [f"loss of {entry.name}" for entry in unimod.near(-shift, reach)]
    for isotopes in (1, 2):
        names += [
            f"{e.name}, isotope {isotopes:+}"
            for e in unimod.near(shift - isotopes * ISOTOPE_STEP, reach)[:1]
        ]
    return ";".join(names[:_MOST_NAMES]) or None
