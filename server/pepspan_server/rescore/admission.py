"""Choosing the given matches that can be scored. Kernels check no bounds, so this comes first."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pepspan_engine.chemistry.masses import AS_LEUCINE, ISOTOPE_STEP, PROTON, RESIDUE_MASSES
from pepspan_engine.chemistry.modifications import HEAVIEST_MODIFICATION, most_loss
from pepspan_engine.spectra.batch import HIGHEST_CHARGE, Spectra
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR
from pepspan_indexer.settings import LONGEST, SHORTEST
from pepspan_server.given_matches import GivenMatch, peptide_mass
from pepspan_server.rescore.settings import RescoreSettings

_WIDEST_ERROR_DA = 1000.0
_MOST_SHIFTS = 24


class Admitted(NamedTuple):
    """The matches of one run that can be scored, and the counts of the others by reason."""

    matches: list[GivenMatch]
    """In order of spectrum, each with its charge."""
    observed_mass: list[float]
    refused: Counter[str]


class _Refusal(Exception):
    """A match that cannot be scored. The argument says why, in words that follow a count."""


def admit_matches(
    given: Sequence[GivenMatch], spectra: Spectra, usable: set[int], settings: RescoreSettings
) -> Admitted:
    """Return the matches that can be scored.

    A peptidoform that is listed twice for a spectrum and charge counts once.
    """
    kept: dict[tuple[int, int, str, tuple[float, ...]], tuple[GivenMatch, float]] = {}
    refused = Counter[str]()
    for match in given:
        try:
            if match.spectrum_index not in usable:
                exists = 0 <= match.spectrum_index < len(spectra)
                raise _Refusal("spectrum cannot be scored" if exists else "no such spectrum")
            _check_peptide(match)
            charge, observed = _precursor(match, spectra, settings)
        except _Refusal as why:
            refused[str(why)] += 1
            continue
        match = match._replace(charge=charge, shifts=tuple(match.shifts))
        key = (match.spectrum_index, charge, match.sequence.translate(AS_LEUCINE), match.shifts)
        if key in kept:
            match = _merged(kept[key][0], match)
            refused["repeats another PSM of its spectrum"] += 1
        kept[key] = match, observed
    rows = [kept[key] for key in sorted(kept)]
    return Admitted([row[0] for row in rows], [row[1] for row in rows], refused)


def _check_peptide(match: GivenMatch) -> None:
    sequence, shifts = match.sequence, match.shifts
    if not RESIDUE_MASSES.keys() >= set(sequence):
        raise _Refusal("residue without a mass")
    if not SHORTEST <= len(sequence) <= LONGEST:
        raise _Refusal(f"not {SHORTEST} to {LONGEST} residues long")
    if len(shifts) != len(sequence) + 2:
        raise _Refusal("not one shift for each residue and terminus")
    losses = map(most_loss, (None, *sequence, None))
    if not all(
        -loss <= each <= HEAVIEST_MODIFICATION for loss, each in zip(losses, shifts, strict=True)
    ):
        raise _Refusal("modification of impossible mass")
    # An alphabet has room for 128 modified residues, those of the other matches among them.
    if len({site for site in zip(f"<{sequence}>", shifts, strict=True) if site[1]}) > _MOST_SHIFTS:
        raise _Refusal("too many different modifications")


def _precursor(match: GivenMatch, spectra: Spectra, settings: RescoreSettings) -> tuple[int, float]:
    """Return the charge and the neutral mass of the precursor that is nearest to the peptide."""
    calculated, index = peptide_mass(match.sequence, match.shifts), match.spectrum_index
    own = spectra.precursor_mz[
        spectra.precursor_offsets[index] : spectra.precursor_offsets[index + 1]
    ]
    per_charge = [mz - PROTON for mz in own.tolist() if mz > PROTON]
    options = [(match.charge or round(calculated / each), each) for each in per_charge]
    charge, each = min(options, key=lambda option: abs(option[0] * option[1] - calculated))
    if not 0 < charge <= HIGHEST_CHARGE:
        raise _Refusal("impossible charge")
    observed = charge * each
    if observed > HEAVIEST_PRECURSOR:
        raise _Refusal("precursor too heavy")
    if abs(observed - calculated) > _WIDEST_ERROR_DA:
        raise _Refusal(f"over {_WIDEST_ERROR_DA:,.0f} Da from the precursor")
    if tolerance := settings.precursor_tol:
        unit = calculated * 1e-6 if tolerance.is_ppm else 1.0
        errors = (observed - calculated - n * ISOTOPE_STEP for n in settings.isotope_errors)
        if not any(tolerance.lower <= error / unit <= tolerance.upper for error in errors):
            raise _Refusal("outside --precursor-tol")
    return charge, observed


def _merged(one: GivenMatch, other: GivenMatch) -> GivenMatch:
    """Return one match for two of the same peptidoform.

    As in a search, a decoy that equals a target is that target.
    """
    if one.is_decoy != other.is_decoy:
        return other if one.is_decoy else one
    names = dict.fromkeys(filter(None, f"{one.proteins};{other.proteins}".split(";")))
    better = other if other.engine_score > one.engine_score else one
    return better._replace(proteins=";".join(names))
