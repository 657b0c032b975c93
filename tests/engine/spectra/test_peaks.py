"""Queries, peak preparation, and the scores of peaks, against plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan.demo.simulation import random_protein, simulate_spectrum
from pepspan_engine.chemistry.masses import (
    ISOTOPE_STEP,
    NOMINAL_SCALE,
    PROTON,
    RESIDUE_MASSES,
    WATER,
)
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.precursors.queries import Unusable, make_queries, make_windows
from pepspan_engine.scoring import context, tables
from pepspan_engine.scoring.fragments import annotate, log_likelihood_ratios, make_annotation
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.scoring.vectors import POINTS_PER_NAT, empty_vectors, fill_rank_vectors
from pepspan_engine.spectra.peaks import MOST_PEAKS, peaks_of, prepare_peaks
from tests.builders import from_simulated, make_spectra

PPM = parse_tolerance("20ppm")
PEAKS = ([200.0, 300, 400, 500, 600], [1.0] * 5)


def prepared(spectra, model="hcd", tolerance=PPM):
    queries, _ = make_queries(spectra, [2])
    return queries, prepare_peaks(spectra, queries, shipped_model(model).cleaning(tolerance))


def test_unknown_and_multiple_charges_become_queries_and_the_rest_is_counted():
    spectra = make_spectra(
        ([(500.0, 0)], *PEAKS),
        ([(401.0, 2), (401.0, 3)], *PEAKS),
        ([], *PEAKS),
        ([(500.0, -2)], *PEAKS),
        ([(500.0, 2)], PEAKS[0], [1, 1, 1, 1, 0]),
        ([(9000.0, 5)], *PEAKS),
    )
    queries, unusable = make_queries(spectra, [2, 4])
    assert list(zip(queries.spectrum, queries.charge, strict=True)) == [
        (1, 2),
        (0, 2),
        (1, 3),
        (0, 4),
    ]
    assert queries.neutral_mass[0] == pytest.approx(2 * (401 - PROTON))
    reasons = ["no precursor", "negative mode", "too few peaks", "precursor too heavy"]
    assert [str(Unusable(reason)) for reason in unusable] == ["no", "no", *reasons]


def test_isotopes_are_merged_and_precursor_and_reporter_peaks_removed():
    mz = [700 + ISOTOPE_STEP, 126.13, 400, 400 + ISOTOPE_STEP / 2, 700, 600, 250, 300, 5000]
    spectra = make_spectra(([(600.0, 2)], mz, [3, 99, 10, 5, 9, 99, 20, 0, 99]))
    peaks = peaks_of(prepared(spectra)[1], 0)
    assert peaks.mz.tolist() == [250, 400, 700]
    assert peaks.intensity.tolist() == [20, 15, 12]
    assert peaks.rank.tolist() == [0, 1, 2]
    assert peaks.charge.tolist() == [0, 2, 1]


def test_only_the_strongest_peaks_stay_and_crowded_ones_count_for_less():
    mz = np.concatenate([np.arange(200, 350, 0.77), [1100.0]])
    intensity = np.arange(len(mz)) + 1.0
    peaks = peaks_of(prepared(make_spectra(([(800.0, 2)], mz, intensity)))[1], 0)
    assert peaks.mz.tolist() == mz[-MOST_PEAKS:].tolist()
    assert peaks.sparseness[-1] > 5 * peaks.sparseness[-2]


def example(seed):
    random = np.random.default_rng(seed)
    sequence = random_protein(random).replace("C", "S").replace("M", "P")[: random.integers(7, 22)]
    return sequence, *prepared(from_simulated([simulate_spectrum(random, sequence)]))


def odds(hazards, charge, ion, levels, peaks, rank=None):
    """Return the chance that the ion is missing, and that it is the peak of that rank."""
    cumulative = (
        hazards.cumulative[min(charge, 4) - 1, ion] * hazards.multiplier[levels, ion].prod()
    )
    survival = (1 - tables.SURPRISE) * np.exp(-cumulative)
    found = 0 if rank is None else survival[rank] - survival[rank + 1]
    return tables.SURPRISE + survival[len(peaks.mz)], found


@given(st.integers(0, 10**6))
def test_likelihood_equals_the_plain_sum_over_ions(seed):
    sequence, queries, all_peaks = example(seed)
    peaks, charge, model = (
        peaks_of(all_peaks, 0),
        int(queries.charge[0]),
        shipped_model("hcd").tables(PPM),
    )
    prefix_mass = np.cumsum([0, *(RESIDUE_MASSES[letter] for letter in sequence)])
    ladder = context.Ladder(np.array(list(sequence.encode()), np.uint8), prefix_mass)
    annotation = make_annotation(peaks, charge, model.ions, len(sequence))
    annotate(annotation, ladder, model.ions, PPM)

    seen, used = {}, set()
    for ion, (side, z, offset, _) in enumerate(zip(*model.ions, strict=True)):
        for site in range(1, len(sequence)):
            mz = (
                (prefix_mass[-1] - prefix_mass[site] if side else prefix_mass[site]) + offset
            ) / z + PROTON
            error = (peaks.mz - mz) / (mz * 20e-6)
            near = [
                p
                for p in np.argsort(peaks.rank)
                if abs(error[p]) <= 1 and peaks.charge[p] in (0, z)
            ]
            if error[0] <= 1 and error[-1] >= -1 and not used & set(near[:1]):
                seen[ion, site] = (near[0], error[near[0]]) if near else None
                used |= set(near[:1])
    main_errors = [hit[1] for (ion, _), hit in seen.items() if hit and ion < 2]
    shared, expected = sum(main_errors) / (len(main_errors) + 1), [0.0, 0.0]
    for (ion, site), hit in seen.items():
        side, reference = model.ions.is_suffix[ion], (model.ions.reference[ion], site - (ion == 0))
        rank = (
            peaks.rank[seen[reference][0]]
            if seen.get(reference)
            else context.ABSENT - (reference not in seen)
        )
        levels = [*annotation.levels[side, site], context.reference_level(rank)]
        ratio, found = odds(
            model.by_sequence, charge, ion, levels, peaks, hit and peaks.rank[hit[0]]
        )
        if hit:
            mz = peaks.mz[hit[0]]
            chance = (
                mz
                * 40e-6
                / peaks.sparseness[hit[0]]
                * model.accuracy.crowding[tables.crowding_class(mz)]
            )
            ratio += found * tables.error_density(model.accuracy, hit[1] - shared) / chance
        expected[side] += math.log(ratio)
    assert log_likelihood_ratios(annotation, len(sequence), model) == pytest.approx(
        expected, abs=0.05
    )


@given(st.integers(0, 10**6))
def test_score_vectors_are_near_the_plain_sum_over_ions(seed):
    """The kernel shares one context among neighbouring masses, so a point or two may differ."""
    sequence, queries, all_peaks = example(seed)
    peaks, charge, model = (
        peaks_of(all_peaks, 0),
        int(queries.charge[0]),
        shipped_model("hcd").tables(PPM),
    )
    vectors = empty_vectors(queries, make_windows(queries, PPM, [0]), 40)
    fill_rank_vectors(vectors, queries, all_peaks, model)
    parent, differences = queries.neutral_mass[0] - WATER, []
    for side, letters in enumerate((sequence, sequence[::-1])):
        for mass in np.cumsum([round(RESIDUE_MASSES[letter]) for letter in letters[:-1]]):
            levels, total = list(context.mass_levels(charge, parent, float(mass))), 0.0
            for ion in np.flatnonzero(model.ions.is_suffix == side):
                z, offset = model.ions.charge[ion], model.ions.offset[ion]
                nodes = np.round(((peaks.mz - PROTON) * z - offset) * NOMINAL_SCALE)
                there = np.flatnonzero((nodes == mass) & np.isin(peaks.charge, (0, z)))
                if nodes[0] - z <= mass <= nodes[-1] + z:
                    found = [
                        odds(model.by_mass, charge, ion, levels, peaks, peaks.rank[p])[1]
                        * peaks.sparseness[p]
                        * z
                        for p in there
                    ]
                    total += math.log(
                        odds(model.by_mass, charge, ion, levels, peaks)[0] + max(found, default=0)
                    )
            differences.append(abs(vectors[1 + side][mass] - total * POINTS_PER_NAT))
    assert np.median(differences) <= 0.6
    assert max(differences) < 6
