"""The phosphopeptide network and site localisation, against slow twins."""

import json
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulated_sites import simulate_phospho_spectrum
from pepspan_engine.chemistry.masses import PHOSPHORIC_ACID, PROTON, WATER
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.peptidoforms import Peptidoforms
from pepspan_engine.localisation import placements
from pepspan_engine.localisation.false_rate import false_localisation_rates
from pepspan_engine.localisation.sites import SITE, TEMPERATURE, best_placement
from pepspan_engine.phospho.evidence import STRAY_MARKER, phosphate_evidence
from pepspan_engine.phospho.tables import network_tables
from pepspan_engine.precursors.queries import make_queries
from pepspan_engine.pvalues.random_peptides import random_peptides
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.context import ABSENT, UNOBSERVABLE
from pepspan_engine.scoring.fragments import ladder_of, make_annotation
from pepspan_engine.scoring.model import model_to_json, parse_model, shipped_model
from pepspan_engine.scoring.phospho_network import CONTEXTS, IONS, TYROSINE_IMMONIUM_MZ
from pepspan_engine.scoring.shortlist import EMPTY, empty_shortlist
from pepspan_engine.scoring.tables import CROWDING_MZ_EDGES, SURPRISE
from pepspan_engine.search_space.candidates import Composition
from pepspan_engine.spectra.peaks import peaks_of
from pepspan_engine.statistics.features import likelihood_of
from pepspan_engine.statistics.phosphopeptides import capped_by_delta_score
from pepspan_engine.training.network import _annotate, choose_parents
from pepspan_server.results.sites import localised
from tests.builders import from_simulated, make_block, placed_peptidoforms, unlimited
from tests.engine.statistics.test_statistics import noise_top_candidates
from tests.engine.test_matching import make_matcher

SEQUENCES = ["ASDPTMYLSEK", "GHSPEYATR", "LYEDKSSAPMTPVDGEAHR", "TSMYMK"]
EVEN = dict.fromkeys("ADEGHKLMPRSTVY", 1)
COMPOSITION = Composition(EVEN, EVEN, EVEN, 0, 0)
NETWORK = shipped_model("hcd").network


def case(seed, *specs):
    """Return a chemistry, a matcher, the batch of one simulated spectrum, and its sequence."""
    variable = parse_modifications(specs or ["Phospho@S,T,Y", "Oxidation@M"])
    chemistry, matcher, _ = make_matcher(COMPOSITION, "hcd", "20ppm", "20ppm", variable, 3)
    matcher, sequence = replace(matcher, network=NETWORK), SEQUENCES[seed % len(SEQUENCES)]
    spectra = from_simulated([simulate_phospho_spectrum(np.random.default_rng(seed), sequence)])
    return chemistry, matcher, matcher.prepare(spectra, make_queries(spectra, [2])[0]), sequence


def as_peptidoforms(peptidoforms):
    tokens = np.array(
        [np.pad(peptidoform, (0, 42 - len(peptidoform))) for peptidoform in peptidoforms]
    )
    return Peptidoforms(
        np.zeros(len(peptidoforms), int),
        np.array([len(peptidoform) - 2 for peptidoform in peptidoforms]),
        tokens,
    )


def match(matcher, batch, shortlist):
    peptides = random_peptides(matcher.scoring.alphabet, COMPOSITION)
    return matcher.top_candidates(batch, shortlist, peptides, 0)


def match_peptidoform(matcher, batch, peptidoform):
    shortlist = empty_shortlist(1, 1, 40)
    shortlist.peptidoform[0, 0, : len(peptidoform)], shortlist.length[:] = (
        peptidoform,
        len(peptidoform) - 2,
    )
    shortlist.score[:], shortlist.candidates[:] = 0, 2
    return match(matcher, batch, shortlist)


def isomers(chemistry, sequence, batch):
    mass = batch.prepared.queries.neutral_mass[0] - WATER
    peptidoforms = (
        peptidoform for peptidoform, _ in placed_peptidoforms(chemistry, sequence, False, False)
    )
    return [
        peptidoform
        for peptidoform in peptidoforms
        if abs(chemistry.alphabet.mass[peptidoform].sum() - mass) < 0.05
    ]


def slow_evidence(peptidoform, chemistry, batch, tables):
    """From the network's own tables, by name. Only the peak of each ion is taken from a kernel."""
    peaks, charge = peaks_of(batch.prepared.peaks, 0), batch.prepared.queries.charge[0]
    fitted, ladder = (
        network_tables(NETWORK, tables.ions),
        ladder_of(peptidoform, chemistry.alphabet),
    )
    annotation = make_annotation(peaks, charge, fitted.ions, 40)
    _annotate(annotation, ladder, fitted.ions, tables.tolerance)
    sequence, total = chemistry.sequence(peptidoform.tobytes()), ladder.prefix_mass[-1]
    held = [chemistry.proforma(bytes([token])) for token in peptidoform[1:-1]]
    row = {node.ion: ion for node, ion in zip(NETWORK.nodes, fitted.ion, strict=True)}

    def peak_at(mz, z):
        near = np.flatnonzero((abs(peaks.mz - mz) <= 20e-6 * mz) & np.isin(peaks.charge, (0, z)))
        return min(near, key=lambda peak: peaks.rank[peak], default=None)

    def by_chance(peak):
        crowding = tables.accuracy.crowding[np.digitize(peaks.mz[peak], CROWDING_MZ_EDGES)]
        return 40e-6 * peaks.mz[peak] / peaks.sparseness[peak] * crowding

    def holding(texts):
        labile = texts.count("S[Phospho]") + texts.count("T[Phospho]")
        return 1 + min(labile, 2) if labile else int("Y[Phospho]" in texts)

    loss, dry = (
        peak_at((total + w - PHOSPHORIC_ACID) / charge + PROTON, charge) for w in (WATER, 0)
    )
    immonium = peak_at(TYROSINE_IMMONIUM_MZ, 1)
    others = [p for p in range(len(peaks.mz)) if p not in (loss, dry) and peaks.mz[p] >= 300]
    states = 3 - np.digitize(peaks.intensity / peaks.intensity[others].max(), [0.05, 0.15, 0.4])
    main = annotation.error[:2][annotation.peak[:2] >= 0]

    def odds(chances, ion, cut):
        survival = [(chances[s + 1 :].sum() / chances[s:].sum()) ** 0.5 for s in (0, 1, 2, 2)]
        present, peak = sorted(set(states)), annotation.peak[ion, cut]
        ratio = math.prod(survival[s] for s in present)
        if peak != ABSENT:
            state, error = states[peak], annotation.error[ion, cut] - main.sum() / (len(main) + 1)
            chance = math.prod(survival[s] for s in present if s < state) * (1 - survival[state])
            density = tables.accuracy.error_density[min(int(abs(error) * 8), 7)]
            ratio += chance / (np.sum(states == state) + 1) * density / by_chance(peak)
        return SURPRISE + (1 - SURPRISE) * ratio

    nats = 0.0
    for node in NETWORK.nodes:
        for cut in range(1, len(sequence)):
            own = slice(cut, None) if IONS[node.ion].is_suffix else slice(cut)
            if annotation.peak[row[node.ion], cut] == UNOBSERVABLE or not holding(held[own]):
                continue
            before, after = sequence[cut - 1 : cut + 1]
            contexts = (
                int(5 * np.diff(ladder.prefix_mass)[own].sum() / total),
                [after == "P", before in "DE", before in "PG", before in "KRH", True].index(True),
                2 * (charge > 2) + (charge > sum(map(sequence.count, "KRH"))),
                min(sum(map(sequence[own].count, "KRH")), 3),
            )
            level = dict(zip(CONTEXTS, contexts, strict=True))
            for name, ion in row.items():
                peak = annotation.peak[ion, cut]
                level[name] = states[peak] if peak >= 0 else {ABSENT: 3, UNOBSERVABLE: 4}[peak]
            cell = tuple(level[parent] for parent in node.parents)
            nats += math.log(odds(node.table[holding(held[own])][cell], row[node.ion], cut))
            if "P" not in node.ion:
                nats -= math.log(odds(node.table[0][cell], row[node.ion], cut))

    markers = [(loss, NETWORK.markers[holding(held) == 1])]
    if "Y[Phospho]" in held and peaks.mz[0] <= TYROSINE_IMMONIUM_MZ + 0.5:
        markers.append((immonium, NETWORK.markers.tyrosine_immonium))
    for peak, chance in markers:
        stray = math.inf
        if peak is not None:
            stray = STRAY_MARKER + min(2 * peaks.rank[peak] + 1, len(peaks.mz)) * by_chance(peak)
        nats += math.log(1 - chance + chance / stray)
    return nats


@pytest.mark.parametrize("seed", range(12))
def test_the_evidence_of_phosphates_agrees_with_its_slow_twin(seed):
    chemistry, matcher, batch, sequence = case(seed)
    peptidoforms, tables = isomers(chemistry, sequence, batch), matcher.scoring.tables
    fitted = network_tables(NETWORK, tables.ions)
    fast = phosphate_evidence(
        as_peptidoforms(peptidoforms), *batch.prepared[:2], chemistry.alphabet, tables, fitted
    )
    slow = [slow_evidence(peptidoform, chemistry, batch, tables) for peptidoform in peptidoforms]
    assert fast["prefix"] + fast["suffix"] + fast["markers"] == pytest.approx(slow)


@pytest.mark.parametrize("seed", range(12))
def test_site_probabilities_are_those_of_every_placement_scored_alone(seed):
    chemistry, matcher, batch, sequence = case(seed)
    peptidoforms = isomers(chemistry, sequence, batch)
    alone = np.array(
        [
            likelihood_of(match_peptidoform(matcher, batch, peptidoform))[0]
            for peptidoform in peptidoforms
        ]
    )
    weights, expected = np.exp(alone / TEMPERATURE), defaultdict(float)
    for peptidoform, weight in zip(peptidoforms, weights / weights.sum(), strict=True):
        for slot in np.flatnonzero(peptidoform >= 128):
            expected[slot] += weight

    found = match_peptidoform(matcher, batch, peptidoforms[0])
    sites = found.sites[0]
    real = sites[~sites["is_decoy"]]
    assert dict(real[["slot", "probability"]].tolist()) == pytest.approx(expected, abs=1e-6)
    assert found.scores["placements"][0] == len(peptidoforms)
    assert sites["slot"][sites["is_decoy"]].tolist() == [
        at for at, letter in enumerate(sequence, 1) if letter == "A"
    ]
    best = best_placement(peptidoforms[0].tobytes(), sites, chemistry.alphabet)
    assert alone[
        [peptidoform.tobytes() for peptidoform in peptidoforms].index(best)
    ] == pytest.approx(alone.max())


def test_of_too_many_placements_the_best_sums_of_sites_are_kept():
    chemistry, _, batch, _ = case(2)
    peptidoforms = [f for f, _ in placed_peptidoforms(chemistry, "STSTYSSGTSTK", False, False)]
    peptidoforms, vectors = (
        [f for f in peptidoforms if np.sum(f >= 128) == 3],
        batch.prepared.rank_vectors,
    )

    def sum_of_cuts(peptidoform):
        cuts = chemistry.alphabet.nominal_mass[peptidoform[:14]].cumsum()
        return int(vectors.prefix[cuts[1:-2]].sum() + vectors.suffix[cuts[-1] - cuts[1:-2]].sum())

    placing = placements.make_placing(chemistry.alphabet)
    kept = placements.find_placements(as_peptidoforms(peptidoforms[:1]), placing, vectors)
    assert kept.counts.tolist() == [120]
    best = sorted(map(sum_of_cuts, peptidoforms))[-placements.MOST_PLACEMENTS :]
    assert sorted(map(sum_of_cuts, kept.peptidoforms.tokens)) == best


@pytest.mark.parametrize("seed", range(4))
def test_every_peptidoform_is_swept_once_and_decoys_score_like_targets(seed):
    chemistry, matcher, batch, sequence = case(seed)
    shortlist = matcher.shortlist(batch, [make_block([(sequence, 0, 0, 0)])], unlimited())
    peptidoforms = shortlist.peptidoform[shortlist.score != EMPTY][:, : len(sequence) + 2]
    assert sorted(map(bytes, peptidoforms)) == sorted(
        map(bytes, isomers(chemistry, sequence, batch))
    )
    assert shortlist.candidates[0] == len(peptidoforms)
    as_target = match(matcher, batch, shortlist).scores
    as_decoy = match(matcher, batch, shortlist._replace(is_decoy=~shortlist.is_decoy)).scores
    as_decoy["is_decoy"] = False
    assert as_decoy.tolist() == as_target.tolist()


def test_the_network_is_idle_unless_the_alphabet_can_place_a_phosphate():
    chemistry, matcher, _, _ = case(0)
    alphabet = chemistry.alphabet._replace(varied=chemistry.alphabet.varied[:1])
    assert matcher._phospho
    assert replace(matcher, scoring=matcher.scoring._replace(alphabet=alphabet))._phospho is None
    assert case(0, "Sulfo@Y")[1]._phospho is None
    assert case(0, "+79.9663@S")[1]._phospho


def test_parents_are_those_that_tell_most():
    random = np.random.default_rng(0)
    candidates = dict(zip("abcd", random.integers(4, size=(4, 5000), dtype=np.int8), strict=True))
    holding, noise = random.integers(4, size=(2, 5000), dtype=np.int8)
    assert choose_parents((candidates["b"] + candidates["d"]) % 4, holding, candidates)[0] == (
        "b",
        "d",
    )
    assert choose_parents(candidates["c"], holding, candidates)[0] == ("c",)
    assert choose_parents(noise, holding, candidates)[0] == ()


@pytest.mark.parametrize(
    "change", [{"parents": ["b", "region"]}, {"table": [0.5]}, {"ion": "z"}, {"frequency": 0}]
)
def test_a_damaged_network_is_refused_and_a_missing_one_borrowed(change):
    parts = json.loads(model_to_json(shipped_model("hcd")))
    parts["phospho_network"]["nodes"][0] |= change
    with pytest.raises(InputError, match="network is damaged"):
        parse_model(json.dumps(parts), "mine.json")
    del parts["phospho_network"]
    assert parse_model(json.dumps(parts), "mine.json").network is NETWORK
    assert shipped_model("etd").network is None


def test_a_decoy_win_counts_for_as_many_false_sites_as_there_are_free_ones_to_a_decoy():
    sites = np.zeros(1000, SITE)
    sites["placed"][:100], sites["probability"][:100] = 1, np.repeat([1.0, 0.98], 50)
    sites["is_decoy"][700:] = True
    sites["placed"][-3:], sites["probability"][-3:] = 1, 0.99
    rates = false_localisation_rates(sites)
    assert rates[[0, 99]] == pytest.approx([1 / 50, (3 * 2 + 1) / 100])
    assert np.isnan(rates[100:]).all()
    sites["probability"][50:100] = 0.6
    assert false_localisation_rates(sites)[99] == pytest.approx(0.2)


def test_the_delta_score_caps_phosphopeptides_only_where_the_model_fits_the_training_set():
    matches, score = noise_top_candidates(800, 800).matches, np.full(800, 5.0)
    matches.scores["phosphates"], delta = np.arange(800) % 2, np.full(800, 50.0)

    def capped():
        return np.flatnonzero(capped_by_delta_score(score, matches, delta, np.arange(400)) < 0)

    delta[:2] = delta[400:500] = -50
    assert capped().tolist() == [1, *range(401, 500, 2)]
    delta[:40] = -50
    assert capped().tolist() == []


def test_each_group_of_proforma_sums_to_one():
    chemistry = case(0, "Acetyl@K,N-term")[0]
    varied = chemistry.alphabet.varied[0]
    n_term, k = varied[1], varied[ord("K")]
    rows = [(0, n_term, 0.3, 0), (1, k, 0.8, 1), (3, k, 0.6, 1), (4, k, 0.3, 0)]
    sites = np.array([(slot, token, 0, False, placed, p) for slot, token, p, placed in rows], SITE)
    assert localised(bytes([1, k, ord("A"), k, ord("K"), 2]), sites, chemistry) == (
        "[#g1(0.20)][#g2(0.10)]-K[Acetyl#g1(0.80)]AK[Acetyl#g2(0.60)]K[#g2(0.30)]"
    )
