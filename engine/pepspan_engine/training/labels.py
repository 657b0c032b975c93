"""The known peptides of spectra, from which models are trained."""

from typing import NamedTuple


class Label(NamedTuple):
    """The peptide of one spectrum.

    `shifts` has two entries more than `sequence`: the modification mass of the N-terminus, of
    each residue, and of the C-terminus. Fixed modifications are included.
    """

    sequence: str
    shifts: tuple[float, ...]
    charge: int


class MatchedIons(NamedTuple):
    """A spectrum of which only the intensities of its peptide's ions were kept."""

    label: Label
    intensity: dict[tuple[str, int], float]
    """Intensities by ion type, named as in `scoring.phospho_network.IONS`, and fragment length."""


class IonTable(NamedTuple):
    """The matched ions of the spectra of one file."""

    source: str
    spectra: list[MatchedIons]
    shortest_fragment: int
    """The fewest residues of a fragment that was looked for. Ion types that no spectrum has are
    also taken as not looked for."""
