"""Modifications that a file leaves unsaid, or marks with a symbol and no mass.

Where it states peptide masses, they decide. They say nothing of the spectra or of the decoys, so
nothing learned here can favour a match.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pepspan_engine.chemistry.masses import LEUCINES
from pepspan_engine.chemistry.modifications import Modification, Place
from pepspan_engine.chemistry.unimod import Entry
from pepspan_engine.runtime.progress import Progress
from pepspan_server.given_matches import peptide_mass
from pepspan_server.readers.peptide_notation import LARGEST_SHIFT, Peptide
from pepspan_server.readers.psms.record import Mark, Psm
from pepspan_server.rescore.shifts import SAME_MASS_DA, unrounded

_N_TERM, _C_TERM = "N-term", "C-term"
_FIT_DA = 0.05
_MOST_EQUATIONS = 5000
_USUAL_SITES = ("C", "K", "R", _N_TERM)

Masses = dict[str, float]
"""By site (a residue or a terminus), or by the key of a mark."""


def complete_peptides(
    psms: Sequence[Psm],
    fixed: Sequence[Modification],
    variable: Sequence[Modification],
    known: Sequence[Entry],
    progress: Progress,
) -> list[Peptide | None]:
    """Return each PSM's peptide with all its modifications, or None if they cannot be told."""
    assumed, by_site = _unspelled(_by_site(fixed), psms), _only_choices(variable)
    declared = {
        mods: _by_site(mods) for mods in {psm.fixed_mods for psm in psms} if mods is not None
    }

    def as_told(psm: Psm) -> Peptide | None:
        marks = {_key(psm, m): by_site.get(_sites(psm)[m.position], np.nan) for m in psm.marks}
        return _completed(
            psm, (assumed if psm.fixed_mods is None else declared[psm.fixed_mods]) | marks
        )

    peptides = [as_told(psm) if psm.peptide else None for psm in psms]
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
    assert psm.peptide
    return [_N_TERM, *("L" if each in LEUCINES else each for each in psm.peptide.sequence), _C_TERM]


def _key(psm: Psm, mark: Mark) -> str:
    """MaxQuant's `gl` is GlyGly on K and a pyroglutamate before Q, so the site is part of it."""
    site = _sites(psm)[mark.position]
    return f"{mark.text} on {site}{':' + _sites(psm)[1] if site == _N_TERM else ''}"


def _site_names(modification: Modification) -> Iterator[str]:
    for site in modification.sites:
        if site.place is Place.RESIDUE or str(site) in (_N_TERM, _C_TERM):
            yield str(site)


def _by_site(fixed: Sequence[Modification]) -> Masses:
    return {site: each.mass for each in fixed for site in _site_names(each)}


def _only_choices(variable: Sequence[Modification]) -> Masses:
    counts = Counter(site for each in variable for site in _site_names(each))
    return {site: mass for site, mass in _by_site(variable).items() if counts[site] == 1}


def _unspelled(fixed: Masses, psms: Sequence[Psm]) -> Masses:
    """A file that spells a modification out anywhere means its absence elsewhere."""
    shown = {
        site
        for psm in psms
        if psm.peptide and any(psm.peptide.shifts)
        for site, shift in zip(_sites(psm), psm.peptide.shifts, strict=True)
        if site in fixed and abs(shift - fixed[site]) <= SAME_MASS_DA
    }
    return {site: mass for site, mass in fixed.items() if site not in shown}


def _completed(psm: Psm, masses: Mapping[str, float]) -> Peptide | None:
    """Engines differ on whether a variable modification replaces a fixed one or adds to it."""
    assert psm.peptide
    sequence, said = psm.peptide.sequence, list(psm.peptide.shifts)
    for mark in psm.marks:
        said[mark.position] += masses.get(_key(psm, mark), np.nan)
    if np.isnan(sum(said)):
        return None
    pairs = [(shift, masses.get(site, 0.0)) for shift, site in zip(said, _sites(psm), strict=True)]
    replaced = tuple(shift or fixed for shift, fixed in pairs)
    if not psm.calculated_mass > 0:
        return Peptide(sequence, replaced)
    for shifts in (replaced, tuple(said), tuple(map(sum, pairs))):
        if abs(peptide_mass(sequence, shifts) - psm.calculated_mass) <= _FIT_DA:
            return Peptide(sequence, shifts)
    return None


def _solve(psms: Sequence[Psm], known: Sequence[Entry]) -> Masses:
    """Return the masses of sites and marks that explain nearly all stated masses, if any do.

    What every peptide has once is put at its N-terminus.
    """
    distinct = list({(psm.peptide, psm.marks): psm for psm in psms}.values())
    stride = len(distinct) // _MOST_EQUATIONS + 1
    sample = [psm for row, psm in enumerate(distinct) if row % stride == 0 or psm.marks]
    counts = [Counter([*_sites(p)[:-1], *(_key(p, mark) for mark in p.marks)]) for p in sample]
    gap = np.array([p.calculated_mass - peptide_mass(*p.peptide) for p in sample if p.peptide])
    gap = gap.clip(-LARGEST_SHIFT, LARGEST_SHIFT)
    present = sorted({key for each in counts for key in each})
    marks = sorted({_key(psm, mark) for psm in sample for mark in psm.marks})
    sites = [key for key in present if key not in marks]
    usual = [site for site in _USUAL_SITES if site in sites]
    # The simplest explanation first: a few peptides could be fitted by anything.
    for own in ([], [site for site in usual if site == "C"], usual, sites):
        if not (keys := own + marks) or len(sample) < len(keys) + 2 * len(own):
            continue
        matrix = np.array([[each[key] for key in keys] for each in counts], float)
        weight = np.ones(len(gap))
        # Least absolute deviations, so that a few misread peptides do not spoil the rest.
        for _ in range(30):
            solution, _, rank, _ = np.linalg.lstsq(matrix * weight[:, None], gap * weight)
            misfit = np.abs(matrix @ solution - gap)
            weight = np.maximum(misfit, 1e-4) ** -0.5
        if rank == len(keys) and np.mean(misfit <= _FIT_DA) >= 0.95:
            found = zip(keys, solution.tolist(), strict=True)
            return {k: unrounded(round(m, 5), known, 0.005) for k, m in found if abs(m) > _FIT_DA}
    return {}
