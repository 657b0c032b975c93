"""Finds the run and the spectrum of each PSM.

Engines name a spectrum by id, scan or position, count from 0 or from 1, and call a position a scan
where a file has none. So each interpretation is tried on the whole run, and the precursors decide.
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
from pepspan_server.readers.endings import RUN_ENDINGS
from pepspan_server.readers.psms.files import PendingMatch, PsmFile
from pepspan_server.readers.psms.record import Psm

_ENDINGS = re.compile(rf"(?:\.(?:{'|'.join(RUN_ENDINGS)}|gz|wiff|d|pep|xml|pepxml))+$")
_RECALIBRATED = re.compile(r"(?:_(?:un)?calibrated|-calib|-averaged)+$")
"""What FragPipe and MetaMorpheus add to the names of the copies that they make of a run."""
_WIDEST_ERROR_DA = 5.0
_MOST_ISOTOPES = 3


class _Interpretation(NamedTuple):
    """One way to find spectra: a PSM's key, and the rows of the spectra by that key."""

    description: str
    key: Callable[[Psm], Hashable]
    spectra: Mapping[Hashable, list[int]]
    is_as_written: bool = True


def split_by_run(file: PsmFile, runs: Mapping[str, Path]) -> dict[str, list[PendingMatch]]:
    """Return the matches of each run. A file of one run goes with one spectrum file of any name."""
    named = {each.psm.run for each in file.pending}
    if len(runs) == 1 and len(named - {""}) <= 1:
        return dict.fromkeys(runs, file.pending)
    if named == {""}:
        raise InputError(
            f"{file.path}: does not say which run its PSMs are of; give one spectrum file, or add "
            "a column named run."
        )
    owners = {text: _run_named(text, runs) for text in named}
    # A run and its copy may both have been searched, and are then two runs.
    exact = {name for text, name in owners.items() if name and _is_name_of(text, runs[name])}
    for text, name in owners.items():
        if name in exact and text not in runs and not _is_name_of(text, runs[str(name)]):
            owners[text] = None
    by_run: dict[str, list[PendingMatch]] = {name: [] for name in runs}
    for each in file.pending:
        if owner := owners[each.psm.run]:
            by_run[owner].append(each)
        else:
            file.leave_out(each.psm, "of a run that was not given", quote(_parts(each.psm.run)[-1]))
    return by_run


def match_spectra(
    file: PsmFile,
    pending: Sequence[PendingMatch],
    spectra: Spectra,
    tolerance: Tolerance | None = None,
    progress: Progress = SILENT,
) -> list[GivenMatch]:
    """Return the matches whose spectrum is found and fits; `file` counts the others."""
    offsets, all_mz = spectra.precursor_offsets.tolist(), spectra.precursor_mz.tolist()
    precursors = [all_mz[offsets[row] : offsets[row + 1]] for row in range(len(spectra))]
    charges = spectra.precursor_charge.tolist()

    def fitting(one: PendingMatch, rows: Iterable[int]) -> int | None:
        """Return a row whose precursor fits, by preference one of the same charge.

        Some files repeat a spectrum under one name for each charge.
        """
        fit = [r for r in rows if any(_fits(one, mz, tolerance) for mz in precursors[r])]
        same = (r for r in fit if one.match.charge in charges[offsets[r] : offsets[r + 1]])
        return next(same, fit[0]) if fit else None

    trials = []
    for way in _interpretations(spectra):
        found = {
            n: rows for n, c in enumerate(pending) if (rows := way.spectra.get(way.key(c.psm)))
        }
        fits = {n: r for n, rows in found.items() if (r := fitting(pending[n], rows)) is not None}
        trials.append((way, found, fits))
        if len(fits) == len(pending):
            break
    # Under a wrong interpretation a few precursors fit by chance, and those must not be kept.
    trusted = [trial for trial in trials if 2 * len(trial[2]) > len(trial[1])]
    trusted.sort(key=lambda trial: -len(trial[2]))
    trusted[1:] = [trial for trial in trusted[1:] if trial[0].is_as_written]
    if trusted and not trusted[0][0].is_as_written:
        progress.warn(
            f"the PSMs fit their precursors only {trusted[0][0].description}, and are read so."
        )
    # If none can be trusted, the literal ones best explain why a PSM is left out.
    deciding = trusted or [(way, found, {}) for way, found, _ in trials if way.is_as_written]

    matches = []
    for n, each in enumerate(pending):
        rows, row = next(((f[n], fits.get(n)) for _, f, fits in deciding if n in f), ([], None))
        if row is not None:
            matches.append(each.match._replace(spectrum_index=row))
        elif rows:
            shown = " or ".join(f"{mz:.4f}" for mz in precursors[rows[0]]) or "none"
            detail = (
                f"{quote(each.psm.written)} against m/z {shown} of {quote(spectra.ids[rows[0]])}"
            )
            file.leave_out(each.psm, "whose spectrum has another precursor", detail)
        else:
            file.leave_out(each.psm, "whose spectrum is not in the run", _spectrum_name(each.psm))
    return matches


def _parts(text: str) -> list[str]:
    """Return the parts of a path, in lower case and without file endings."""
    return re.split(r"[/\\]", _ENDINGS.sub("", text.strip().rstrip("/\\").lower()))


def _is_name_of(text: str, path: Path) -> bool:
    return _parts(text)[-1] == _parts(str(path))[-1]


def _run_named(text: str, runs: Mapping[str, Path]) -> str | None:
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
    stem = _RECALIBRATED.sub("", wanted[-1])
    alike = [name for name, parts in paths.items() if _RECALIBRATED.sub("", parts[-1]) == stem]
    return alike[0] if len(alike) == 1 else None


def _interpretations(spectra: Spectra) -> list[_Interpretation]:
    """Return the ways to find the spectra, the literal ones first."""

    def rows_by(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
        rows = defaultdict(list)
        for row, key in enumerate(keys):
            if key != -1:
                rows[key].append(row)
        return dict(rows)

    scans = rows_by(spectra.scan.tolist())
    ways = [
        _Interpretation(
            "by id", lambda psm: psm.spectrum_id, rows_by(each.strip() for each in spectra.ids)
        ),
        _Interpretation("by scan", lambda psm: psm.scan, scans),
    ]
    # Most tools count every spectrum of the file, but some only those that they search.
    among_ms2, in_file = list(range(len(spectra))), spectra.indexes_in_file().tolist()
    countings = {"": among_ms2}
    if in_file != among_ms2 and -1 not in in_file:
        countings = {"": in_file, " among MS2 spectra": among_ms2}
    for among, positions in countings.items():
        from_0, from_1 = (rows_by(each + first for each in positions) for first in (0, 1))
        are_positions = f"if their scans are positions{among} from"
        ways += [
            _Interpretation(f"by index{among}", lambda psm: psm.index, from_0),
            _Interpretation(f"{are_positions} 1", lambda psm: psm.scan, from_1, False),
            _Interpretation(f"{are_positions} 0", lambda psm: psm.scan, from_0, False),
            _Interpretation(
                f"if their indexes count{among} from 1", lambda psm: psm.index, from_1, False
            ),
        ]
    return sorted(ways, key=lambda way: not way.is_as_written)


def _fits(pending: PendingMatch, mz: float, tolerance: Tolerance | None) -> bool:
    """Return whether a precursor of this m/z can be the match's.

    The precursor that the engine states is the sharper test; it may have corrected the isotope.
    """
    match, psm = pending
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
        # A stated peptide mass has confirmed the modifications, so this may be an open search.
        if psm.calculated_mass > 0:
            return True
    return abs(mass - calculated) <= _WIDEST_ERROR_DA + (
        tolerance.width_da(mass) if tolerance else 0
    )


def _spectrum_name(psm: Psm) -> str:
    """Return how the PSM names its spectrum, for a message."""
    if psm.spectrum_id:
        return quote(psm.spectrum_id)
    if psm.scan >= 0:
        return f"scan {psm.scan}"
    return f"index {psm.index}" if psm.index >= 0 else "none is named"
