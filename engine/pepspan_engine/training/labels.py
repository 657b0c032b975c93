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
    """By ion type, named as in `phospho.network.IONS`, and the fragment's number of residues."""


class IonTable(NamedTuple):
    source: str
    spectra: list[MatchedIons]
    shortest_fragment: int
    """Shorter ones were not looked for, nor were ion types that no spectrum has."""
