"""A table from a peptide's unmodified mass to the queries and modifications that it may match."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.arrays import Bytes, Floats, Int32s, Ints, offsets_of
from pepspan_engine.spectra.queries import Windows

BINS_PER_DALTON = 128
_NO_RANGE = 255


class MassBins(NamedTuple):
    """Closed ranges of unmodified mass, one for each window and modification combination.

    A range has a row in every bin that it touches. Bin b has those from `offsets[b]` to the next.
    """

    first_bin: int
    """The number of the table's bin 0, counted from a mass of 0."""
    fewest_sites: Bytes
    """[bin]: the least of its rows' `sites`, or more than any peptide has if it has no row."""
    offsets: Int32s
    low: Floats
    high: Floats
    query: Ints
    combination: Ints
    sites: Bytes
    """The modifiable residues that a peptide must have to carry the combination."""


def make_mass_bins(windows: Windows, alphabet: Alphabet) -> MassBins:
    """Return the table of some windows, of which there must be at least one."""
    shifts = alphabet.combination_shift[:, None]
    low, high = (windows.low - shifts).ravel(), (windows.high - shifts).ravel()
    # The margin is for rounding.
    first = np.floor((low - 1e-6) * BINS_PER_DALTON).astype(np.int64)
    counts = np.floor((high + 1e-6) * BINS_PER_DALTON).astype(np.int64) + 1 - first
    ranges = np.repeat(np.arange(len(low)), counts)
    bins = np.arange(len(ranges)) + (first - first.min() - offsets_of(counts)[:-1])[ranges]
    order = np.argsort(bins, kind="stable")
    ranges, bins = ranges[order], bins[order]
    combination, window = np.divmod(ranges, len(windows.query))

    # The last entry is for the padding of the combinations.
    needs_a_residue = np.append(~alphabet.varied[:, list(Place)].any(axis=1), False)
    sites = needs_a_residue[alphabet.combinations].sum(axis=1).astype(np.uint8)[combination]
    fewest_sites = np.full(bins[-1] + 1, _NO_RANGE, np.uint8)
    np.minimum.at(fewest_sites, bins, sites)
    return MassBins(
        first_bin=int(first.min()),
        fewest_sites=fewest_sites,
        offsets=offsets_of(np.bincount(bins)).astype(np.int32),
        low=low[ranges],
        high=high[ranges],
        query=windows.query[window],
        combination=combination,
        sites=sites,
    )
