"""Writing spectra in Mascot generic format (MGF)."""

import math
from typing import TextIO

from pepspan_engine.spectra.batch import Spectra


def write_mgf(spectra: Spectra, file: TextIO) -> None:
    """Write every spectrum, also an empty one, so that each keeps its index.

    MGF has no field for the activation, the resolution or the isolation window. A spectrum without
    a scan number gets its position in the run's file, as a comment: some readers refuse new fields.
    """
    in_file = spectra.indexes_in_file()
    for row, name in enumerate(spectra.ids):
        lines = ["BEGIN IONS", f"TITLE={' '.join(name.splitlines())}", *_precursors(spectra, row)]
        if spectra.scan[row] >= 0:
            lines.append(f"SCANS={spectra.scan[row]}")
        elif in_file[row] >= 0:
            lines.insert(0, f"# index_in_file={in_file[row]}")
        if math.isfinite(time := float(spectra.retention_time_s[row])):
            lines.append(f"RTINSECONDS={time!r}")
        own = slice(*spectra.peak_offsets[row : row + 2])
        peaks = sorted(zip(spectra.mz[own].tolist(), spectra.intensity[own].tolist(), strict=True))
        lines += [f"{mz:.6f} {intensity:.7g}" for mz, intensity in peaks]
        file.write("\n".join([*lines, "END IONS", "", ""]))


def _precursors(spectra: Spectra, row: int) -> list[str]:
    """Return the PEPMASS and CHARGE lines of one spectrum."""
    own = slice(*spectra.precursor_offsets[row : row + 2])
    masses = spectra.precursor_mz[own].tolist()
    charges = [
        f"{abs(z)}{'-' if z < 0 else '+'}" if z else ""
        for z in spectra.precursor_charge[own].tolist()
    ]
    if len(set(masses)) == 1 and all(charges):
        return [f"PEPMASS={masses[0]!r}", f"CHARGE={' and '.join(charges)}"]
    # A chimeric spectrum repeats the line, where a charge may only follow an intensity.
    return [f"PEPMASS={mz!r}{z and f' 0 {z}'}" for mz, z in zip(masses, charges, strict=True)]
