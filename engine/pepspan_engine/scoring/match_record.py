"""The record of one peptide-spectrum match, and the functions that compute its features."""

import math
from typing import Any

import numpy as np

from pepspan_engine.chemistry.alphabet import FIRST_VARIABLE_TOKEN, Alphabet, nominal_mass_of
from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import leaf
from pepspan_engine.scoring.annotations import FragmentAnnotations, summed_ratios

STRONG_RANKS = 10
"""The number of most intense peaks that `explained_strong_peaks` looks at."""

MATCH = np.dtype(
    [
        ("query", np.int64),
        ("place", np.int64),
        ("search_class", np.int64),
        ("peptide_hash", np.uint64),
        ("length", np.int64),
        ("is_decoy", np.bool_),
        ("has_decoy_twin", np.bool_),
        ("is_coisolated", np.bool_),
        ("channel", np.uint8),
        ("calculated_mass", np.float64),
        ("isotope_error", np.int64),
        ("precursor_error", np.float64),
        ("error_in_window", np.float64),
        ("nominal_mass", np.int64),
        ("missed_cleavages", np.int64),
        ("variable_mods", np.int64),
        ("candidates", np.int64),
        ("raw_score", np.int64),
        ("denovo_score", np.int64),
        ("spec_evalue", np.float64),
        ("hypergeometric", np.float64),
        ("prefix_likelihood", np.float64),
        ("suffix_likelihood", np.float64),
        ("rival_likelihood", np.float64),
        ("background_likelihood", np.float64),
        ("canonical_likelihood", np.float64),
        ("junction_prior", np.float64),
        ("junction_delta", np.float64),
        ("first_base", np.int64),
        ("end_base", np.int64),
        ("bases_before_intron", np.int64),
        ("explained_intensity", np.float64),
        ("explained_strong_peaks", np.int64),
        ("matched_peaks", np.int64),
        ("supported_sites", np.int64),
        ("longest_ladder", np.int64),
        ("fragment_error", np.float64),
        ("fragment_error_spread", np.float64),
        ("placements", np.int64),
        ("phosphates", np.int64),
        ("phosphate_likelihood", np.float64),
        ("mass_shift", np.float64),
        ("shift_prior", np.float64),
        ("shift_probability", np.float32),
        ("shift_position", np.uint8),
        ("shift_start", np.uint8),
        ("shift_end", np.uint8),
    ],
    align=True,
)
"""The scores and features of a match. Every `*_likelihood` is a log-likelihood ratio in nats.

- `place`: its place in the query's shortlist.
- `channel`: the channel of a labelled search whose alphabet gives its tokens their masses.
- `candidates`: the number of peptidoforms scored for the query in that channel, decoys included.
- `raw_score`, `denovo_score`: its integer score, and the best of any peptide of its nominal mass.
- `rival_likelihood`, `background_likelihood`: the log of the sum, and the mean log, over the
  query's other sequences and noise.
- `canonical_likelihood`: that of the best canonical alternative to a novel peptide, or -inf.
- `junction_prior`: of a spliced peptide, the log odds of its junction, 0 or less.
- `junction_delta`: its log odds over the junctions of the other kind, target or decoy, that spell
  the same peptide.
- `first_base`, `end_base`, `bases_before_intron`: where that junction's peptide lies in the genome.
- `supported_sites`, `longest_ladder`: the fragmentation sites with a main-series ion, and the
  longest run of them.
- `mass_shift`, `shift_position`: in an open search, the daltons that the fragments carry, and the
  best residue for them, from 1; else 0. It has the `shift_probability`, and the residues from
  `shift_start` to `shift_end` have nearly all.
- `shift_prior`: in an open search, the log odds that it gains by fitting the precursor, or that it
  loses by the choice of that residue and of an isotope error.
"""


@leaf
def describe_peptidoform(match: Any, peptidoform: Bytes, alphabet: Alphabet) -> None:
    """Fill in a zeroed record's length, masses, modification count and missed cleavages."""
    length = len(peptidoform) - 2
    match["length"], match["nominal_mass"] = length, nominal_mass_of(peptidoform, alphabet)
    match["calculated_mass"] = WATER
    for token in peptidoform:
        match["calculated_mass"] += alphabet.mass[token]
        match["variable_mods"] += token >= FIRST_VARIABLE_TOKEN
    # Sites blocked by proline count too: reversal unblocks them, which would reveal the decoys.
    for slot in range(1, length):
        match["missed_cleavages"] += alphabet.is_cleavable[1, peptidoform[slot]]
        match["missed_cleavages"] += alphabet.is_cleavable[0, peptidoform[slot + 1]]


@leaf
def describe_fragments(match: Any, annotations: FragmentAnnotations) -> None:
    """Fill in a record's likelihoods and fragment features from the annotated spectra.

    The peaks of a pair are pooled. Errors are in half-widths of each spectrum's own window.
    """
    length, spectra = match["length"], 1 + annotations.is_paired
    match["prefix_likelihood"], match["suffix_likelihood"] = summed_ratios(annotations, length)
    total = explained = 0.0
    for number in range(spectra):
        annotation = annotations.partner if number else annotations.own
        peaks = annotation.peaks
        for peak in range(len(peaks.mz)):
            weight = math.sqrt(peaks.intensity[peak])
            total += weight
            if annotation.is_explained[peak]:
                explained += weight
                match["matched_peaks"] += 1
                match["explained_strong_peaks"] += peaks.rank[peak] < STRONG_RANKS
    match["explained_intensity"] = explained / total

    run_length = error_count = 0
    error_sum = square_sum = 0.0
    for site in range(1, length):
        is_supported = False
        for number in range(spectra):
            annotation = annotations.partner if number else annotations.own
            ions = annotations.partner_tables.ions if number else annotations.own_tables.ions
            for ion in range(len(ions.charge)):
                if annotation.peak[ion, site] >= 0 and _is_main(ions.offset, ions.is_suffix, ion):
                    is_supported, error_count = True, error_count + 1
                    error_sum += annotation.error[ion, site]
                    square_sum += annotation.error[ion, site] ** 2
        run_length = run_length + 1 if is_supported else 0
        match["supported_sites"] += is_supported
        match["longest_ladder"] = max(match["longest_ladder"], run_length)
    # Adding the variance of one uniform error keeps a single peak from looking precise.
    mean = error_sum / max(error_count, 1)
    match["fragment_error"] = mean
    match["fragment_error_spread"] = math.sqrt(
        (max(square_sum - error_count * mean**2, 0.0) + 1 / 3) / max(error_count, 1)
    )


@leaf
def _is_main(offset: Floats, is_suffix: Ints, ion: int) -> bool:
    """Say whether the ion is of its side's most frequent series (such as b or y), at any charge."""
    for earlier in range(ion):
        if is_suffix[earlier] == is_suffix[ion]:
            return bool(offset[earlier] == offset[ion])
    return True
