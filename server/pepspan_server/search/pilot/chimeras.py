"""What a run shows of chimeric spectra, for which `--second-peptides` would pay."""

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.runtime.arrays import Bools, Floats
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Resolution, Spectra
from pepspan_engine.spectra.isolation import WIDEST_ISOLATION, WIDEST_SEARCHED
from pepspan_engine.spectra.peak_lookup import PeakLookup
from pepspan_server.fdr.classes import have_tokens
from pepspan_server.runs import Run
from pepspan_server.search.pilot.trials import evenly

_FEWEST_MATCHES, _MOST_EXAMINED = 200, 500
_LEAST_COISOLATED, _LEAST_FOREIGN = 0.02, 0.25
_ACCURACY = 3e-5


def signs_of_chimeras(run: Run, spectra: Spectra, confident: Matches, alphabet: Alphabet) -> str:
    """Return the rest of a sentence on why second peptides would pay, if the matches show that.

    They seldom do with low-resolution fragments, or where few peptides are identified at all.
    """
    count = len(confident.evalue)
    is_accurate = all(
        each.resolution == Resolution.HIGH and not each.pairing for each, _ in run.scored_as
    )
    if count < _FEWEST_MATCHES or not is_accurate:
        return ""
    sample = confident.take(evenly(np.arange(count), _MOST_EXAMINED))
    if (share := confident.scores["is_coisolated"].mean()) >= _LEAST_COISOLATED:
        sign = "are of another precursor than the stated one"
    elif (share := _have_a_foreign_y1(spectra, sample, alphabet).mean()) >= _LEAST_FOREIGN:
        sign = "come with the y1 ion of another peptide"
    else:
        return ""
    return (
        f"seems to have chimeric spectra: {share:.0%} of its best matches {sign}. "
        "--second-peptides would find more peptides."
    )


def _have_a_foreign_y1(spectra: Spectra, matches: Matches, alphabet: Alphabet) -> Bools:
    """Return which matches lack K or R, though their spectrum has the y1 ion of that residue."""
    own, rows = spectra.take(matches.queries.spectrum), np.arange(len(matches.evalue))
    peaks, is_foreign = PeakLookup(own.peak_offsets, own.mz), np.zeros(len(rows), bool)
    for residue in b"KR":
        mz = np.full(len(rows), alphabet.mass[residue] + WATER + PROTON)
        is_seen = peaks.nearest(rows, mz, mz * _ACCURACY) >= 0
        is_foreign |= is_seen & ~have_tokens(matches, alphabet.plain == residue)
    return is_foreign


def wide_windows(widths: Floats, spectra: int, finds_second_peptides: bool) -> str:
    """Return the rest of a sentence on those of these wide windows that were not searched."""
    widest = WIDEST_SEARCHED if finds_second_peptides else WIDEST_ISOLATION
    if not len(widths := widths[widths > widest]):
        return ""
    if 2 * len(widths) <= spectra:
        seen = f"over {widest:g} m/z wide in {len(widths):,} of {spectra:,} spectra"
    else:
        seen = f"{np.median(widths):.3g} m/z wide"
    remedy = (
        "give --second-peptides to search the whole windows"
        if np.median(widths) <= WIDEST_SEARCHED
        else "for DIA, turn the run into pseudo-spectra first, or use a DIA engine"
    )
    return (
        f"has isolation windows {seen}. They are too wide to look for precursors in, so only the "
        f"stated one is searched; {remedy}."
    )
