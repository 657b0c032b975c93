"""Infers the modifications that a file of PSMs omits, or writes as a symbol without a mass.

Where the file states peptide masses, they decide. They say nothing of the spectra or of the decoys,
so nothing inferred here can favour a match.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pepspan_engine.chemistry.masses import LEUCINES
from pepspan_engine.chemistry.modifications import Modification, Place
from pepspan_engine.chemistry.shifts import SAME_MASS_DA, unrounded
from pepspan_engine.chemistry.unimod import Entry
from pepspan_engine.runtime.progress import Progress
from pepspan_server.given_matches import peptide_mass
from pepspan_server.readers.peptide_notation import LARGEST_SHIFT, Peptide
from pepspan_server.readers.psms.record import Psm, UnresolvedMod

_N_TERM, _C_TERM = "N-term", "C-term"
_FIT_DA = 0.05
_MOST_EQUATIONS = 5000
_USUAL_SITES = ("C", "K", "R", _N_TERM)

ShiftsBySite = dict[str, float]
"""Mass shifts by site (a residue or a terminus), or by the key of an unresolved modification."""


def complete_peptides(
    psms: Sequence[Psm],
    fixed: Sequence[Modification],
    variable: Sequence[Modification],
    known: Sequence[Entry],
    progress: Progress,
) -> list[Peptide | None]:
    """Return each PSM's peptide with all its modifications, or None if they cannot be inferred."""
    assumed, by_site = _never_written(_by_site(fixed), psms), _sole_variable_mods(variable)
    declared = {
        mods: _by_site(mods) for mods in {psm.fixed_mods for psm in psms} if mods is not None
    }

    def with_declared(psm: Psm) -> Peptide | None:
        guesses = {
            _key(psm, m): by_site.get(_sites(psm)[m.position], np.nan) for m in psm.unresolved
        }
        return _completed(
            psm, (assumed if psm.fixed_mods is None else declared[psm.fixed_mods]) | guesses
        )

    peptides = [with_declared(psm) if psm.peptide else None for psm in psms]
    states = defaultdict(list)
    for row, psm in enumerate(psms):
        if psm.peptide and psm.calculated_mass > 0:
            states[psm.labelling].append(row)
    for rows in states.values():
        if all(peptides[row] for row in rows):
            continue
        masses = _solve([psms[row] for row in rows], known)
        found = {row: _completed(psms[row], masses) for row in rows if not peptides[row]}
        if any(found.values()):
            shown = ", ".join(f"{mass:+.4f} for {key}" for key, mass in masses.items())
            progress.note(f"The file's peptide masses imply {shown}.")
        for row, peptide in found.items():
            peptides[row] = peptide
    return peptides


def _sites(psm: Psm) -> list[str]:
    """Return the site at each position of the peptide, termini included and with L for I."""
    assert psm.peptide
    return [_N_TERM, *("L" if each in LEUCINES else each for each in psm.peptide.sequence), _C_TERM]


def _key(psm: Psm, mod: UnresolvedMod) -> str:
    """Return the name of an unresolved modification together with its site.

    The site matters: MaxQuant's `gl` is GlyGly on K and a pyroglutamate before Q.
    """
    site = _sites(psm)[mod.position]
    return f"{mod.text} on {site}{':' + _sites(psm)[1] if site == _N_TERM else ''}"


def _site_names(modification: Modification) -> Iterator[str]:
    for site in modification.sites:
        if site.place is Place.RESIDUE or str(site) in (_N_TERM, _C_TERM):
            yield str(site)


def _by_site(fixed: Sequence[Modification]) -> ShiftsBySite:
    return {site: each.mass for each in fixed for site in _site_names(each)}


def _sole_variable_mods(variable: Sequence[Modification]) -> ShiftsBySite:
    """Return the shifts of the sites that have exactly one variable modification."""
    counts = Counter(site for each in variable for site in _site_names(each))
    return {site: mass for site, mass in _by_site(variable).items() if counts[site] == 1}


def _never_written(fixed: ShiftsBySite, psms: Sequence[Psm]) -> ShiftsBySite:
    """Return the fixed modifications that no PSM shows.

    If a file writes one out anywhere, a site without it is unmodified.
    """
    shown = {
        site
        for psm in psms
        if psm.peptide and any(psm.peptide.shifts)
        for site, shift in zip(_sites(psm), psm.peptide.shifts, strict=True)
        if site in fixed and abs(shift - fixed[site]) <= SAME_MASS_DA
    }
    return {site: mass for site, mass in fixed.items() if site not in shown}


def _completed(psm: Psm, masses: Mapping[str, float]) -> Peptide | None:
    """Return the peptide with these shifts added, or None if one is unknown or the mass is off.

    Engines differ on whether a variable modification replaces a fixed one or adds to it.
    """
    assert psm.peptide
    sequence, written = psm.peptide.sequence, list(psm.peptide.shifts)
    for mod in psm.unresolved:
        written[mod.position] += masses.get(_key(psm, mod), np.nan)
    if np.isnan(sum(written)):
        return None
    pairs = [
        (shift, masses.get(site, 0.0)) for shift, site in zip(written, _sites(psm), strict=True)
    ]
    replaced = tuple(shift or fixed for shift, fixed in pairs)
    if not psm.calculated_mass > 0:
        return Peptide(sequence, replaced)
    for shifts in (replaced, tuple(written), tuple(map(sum, pairs))):
        if abs(peptide_mass(sequence, shifts) - psm.calculated_mass) <= _FIT_DA:
            return Peptide(sequence, shifts)
    return None


def _solve(psms: Sequence[Psm], known: Sequence[Entry]) -> ShiftsBySite:
    """Return the shifts that explain nearly all stated peptide masses, if any do.

    A shift that every peptide has once is put at its N-terminus.
    """
    distinct = list({(psm.peptide, psm.unresolved): psm for psm in psms}.values())
    stride = len(distinct) // _MOST_EQUATIONS + 1
    sample = [psm for row, psm in enumerate(distinct) if row % stride == 0 or psm.unresolved]
    counts = [Counter([*_sites(p)[:-1], *(_key(p, mod) for mod in p.unresolved)]) for p in sample]
    excess = np.array([p.calculated_mass - peptide_mass(*p.peptide) for p in sample if p.peptide])
    excess = excess.clip(-LARGEST_SHIFT, LARGEST_SHIFT)
    present = sorted({key for each in counts for key in each})
    unresolved = sorted({_key(psm, mod) for psm in sample for mod in psm.unresolved})
    sites = [key for key in present if key not in unresolved]
    usual = [site for site in _USUAL_SITES if site in sites]
    # The simplest explanation first: a few peptides could be fitted by anything.
    for fitted in ([], [site for site in usual if site == "C"], usual, sites):
        if not (keys := fitted + unresolved) or len(sample) < len(keys) + 2 * len(fitted):
            continue
        matrix = np.array([[each[key] for key in keys] for each in counts], float)
        weight = np.ones(len(excess))
        # Least absolute deviations, so that a few misread peptides do not spoil the rest.
        for _ in range(30):
            solution, _, rank, _ = np.linalg.lstsq(matrix * weight[:, None], excess * weight)
            misfit = np.abs(matrix @ solution - excess)
            weight = np.maximum(misfit, 1e-4) ** -0.5
        if rank == len(keys) and np.mean(misfit <= _FIT_DA) >= 0.95:
            found = zip(keys, solution.tolist(), strict=True)
            return {k: unrounded(round(m, 5), known, 0.005) for k, m in found if abs(m) > _FIT_DA}
    return {}
