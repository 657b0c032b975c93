"""Which spectrum each PSM means.

Engines name a spectrum by id, scan or position, count from 0 or from 1, and call a position a scan
where a file has none. So each reading is tried on the whole run, and the precursors decide.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.spectra.batch import Spectra
from pepspan_indexer.support.text_files import quote
from pepspan_server.given_matches import GivenMatch, peptide_mass
from pepspan_server.readers.formats import RUN_ENDINGS
from pepspan_server.readers.psms.files import Claim, PsmFile
from pepspan_server.readers.psms.record import Psm

_ENDINGS = re.compile(rf"(?:\.(?:{'|'.join(RUN_ENDINGS)}|gz|raw|wiff|d|pep|xml|pepxml))+$")
_WIDEST_ERROR_DA = 5.0
_MOST_ISOTOPES = 3


class _Reading(NamedTuple):
    words: str
    key: Callable[[Psm], Hashable]
    spectra: Mapping[Hashable, list[int]]
    is_as_written: bool = True


def split_by_run(file: PsmFile, runs: Mapping[str, Path]) -> dict[str, list[Claim]]:
    """Return the claims on each run. A file of one run goes with one spectrum file of any name."""
    named = {claim.psm.run for claim in file.claims}
    if len(runs) == 1 and len(named - {""}) <= 1:
        return dict.fromkeys(runs, file.claims)
    if named == {""}:
        raise InputError(
            f"{file.path}: does not say which run its PSMs are of; give one spectrum file, or add "
            "a column named run."
        )
    owners = {text: _owner(text, runs) for text in named}
    claims: dict[str, list[Claim]] = {name: [] for name in runs}
    for claim in file.claims:
        if owner := owners[claim.psm.run]:
            claims[owner].append(claim)
        else:
            file.leave_out(
                claim.psm, "of a run that was not given", quote(_parts(claim.psm.run)[-1])
            )
    return claims


def match_spectra(
    file: PsmFile,
    claims: Sequence[Claim],
    spectra: Spectra,
    tolerance: Tolerance | None = None,
    progress: Progress = SILENT,
) -> list[GivenMatch]:
    """Return the matches whose spectrum is found and fits; `file` counts the others."""
    offsets, all_mz = spectra.precursor_offsets.tolist(), spectra.precursor_mz.tolist()
    precursors = [all_mz[offsets[row] : offsets[row + 1]] for row in range(len(spectra))]
    charges = spectra.precursor_charge.tolist()

    def fitting(claim: Claim, rows: Iterable[int]) -> int | None:
        """Some files repeat a spectrum under one name for each charge."""
        fit = [r for r in rows if any(_fits(claim, mz, tolerance) for mz in precursors[r])]
        same = (r for r in fit if claim.match.charge in charges[offsets[r] : offsets[r + 1]])
        return next(same, fit[0]) if fit else None

    trials = []
    for reading in _readings(spectra):
        found = {
            n: rows
            for n, c in enumerate(claims)
            if (rows := reading.spectra.get(reading.key(c.psm)))
        }
        fits = {n: r for n, rows in found.items() if (r := fitting(claims[n], rows)) is not None}
        trials.append((reading, found, fits))
        if len(fits) == len(claims):
            break
    # Under a wrong reading a few precursors fit by chance, and those must not be kept.
    trusted = [trial for trial in trials if 2 * len(trial[2]) > len(trial[1])]
    trusted.sort(key=lambda trial: -len(trial[2]))
    trusted[1:] = [trial for trial in trusted[1:] if trial[0].is_as_written]
    if trusted and not trusted[0][0].is_as_written:
        progress.warn(f"the PSMs fit their precursors only {trusted[0][0].words}, and are read so.")
    # Without any reading to trust, the plainest tells best what is wrong.
    validated = trusted or [(reading, found, {}) for reading, found, _ in trials[:3]]

    matches = []
    for n, claim in enumerate(claims):
        rows, row = next(((f[n], fits.get(n)) for _, f, fits in validated if n in f), ([], None))
        if row is not None:
            matches.append(claim.match._replace(spectrum_index=row))
        elif rows:
            shown = " or ".join(f"{mz:.4f}" for mz in precursors[rows[0]]) or "none"
            detail = (
                f"{quote(claim.psm.written)} against m/z {shown} of {quote(spectra.ids[rows[0]])}"
            )
            file.leave_out(claim.psm, "whose spectrum has another precursor", detail)
        else:
            file.leave_out(claim.psm, "whose spectrum is not in the run", _wanted(claim.psm))
    return matches


def _parts(text: str) -> list[str]:
    return re.split(r"[/\\]", _ENDINGS.sub("", text.strip().rstrip("/\\").lower()))


def _owner(text: str, runs: Mapping[str, Path]) -> str | None:
    """Return the only run whose path ends most like `text`."""
    if text in runs:
        return text
    wanted, paths = (
        _parts(text),
        {name: _parts(str(path.absolute())) for name, path in runs.items()},
    )
    for depth in range(1, len(wanted) + 1):
        alike = [name for name, parts in paths.items() if parts[-depth:] == wanted[-depth:]]
        if len(alike) == 1:
            return alike[0]
    return None


def _readings(spectra: Spectra) -> list[_Reading]:
    def rows_by(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
        rows = defaultdict(list)
        for row, key in enumerate(keys):
            if key != -1:
                rows[key].append(row)
        return dict(rows)

    scans = rows_by(spectra.scan.tolist())
    from_0, from_1 = (rows_by(range(first, len(spectra) + first)) for first in (0, 1))
    return [
        _Reading(
            "by id", lambda psm: psm.spectrum_id, rows_by(each.strip() for each in spectra.ids)
        ),
        _Reading("by scan", lambda psm: psm.scan, scans),
        _Reading("by index", lambda psm: psm.index, from_0),
        _Reading("if their scans are positions from 1", lambda psm: psm.scan, from_1, False),
        _Reading("if their scans are positions from 0", lambda psm: psm.scan, from_0, False),
        _Reading("if their indexes count from 1", lambda psm: psm.index, from_1, False),
    ]


def _fits(claim: Claim, mz: float, tolerance: Tolerance | None) -> bool:
    """The precursor that the engine saw is the sharper test; it may have corrected the isotope."""
    match, psm = claim
    calculated = peptide_mass(match.sequence, match.shifts)
    if not mz > PROTON:
        return False
    charge = abs(match.charge) or max(round(calculated / (mz - PROTON)), 1)
    mass = (mz - PROTON) * charge
    stated = (psm.observed_mz - PROTON) * charge if psm.observed_mz > 0 else psm.observed_mass
    if stated > 0:
        steps = max(-_MOST_ISOTOPES, min(round((mass - stated) / ISOTOPE_STEP), _MOST_ISOTOPES))
        if abs(mass - stated - steps * ISOTOPE_STEP) > 0.01 * charge + 30e-6 * mass:
            return False
        # A stated peptide mass has vouched for the modifications, so this may be an open search.
        if psm.calculated_mass > 0:
            return True
    return abs(mass - calculated) <= _WIDEST_ERROR_DA + (
        tolerance.width_da(mass) if tolerance else 0
    )


def _wanted(psm: Psm) -> str:
    if psm.spectrum_id:
        return quote(psm.spectrum_id)
    return (
        f"scan {psm.scan}"
        if psm.scan >= 0
        else f"index {psm.index}"
        if psm.index >= 0
        else "none is named"
    )
