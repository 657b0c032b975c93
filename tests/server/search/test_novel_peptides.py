"""Searches of genomes, junctions, non-enzymatic termini and variants, on simulated spectra."""

import logging
import re

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import (
    Simulation,
    back_translate,
    random_dna,
    reverse_complement,
    with_intron,
)
from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.pvalues import thresholds
from pepspan_server.search import group_search
from pepspan_server.store.hit_store import accepted
from tests import naive
from tests.builders import USUAL_WINDOW, ideal_spectrum, write_fasta


def without_id(table):
    return table.drop_columns("search_id")


def test_unlisted_junctions_are_found_with_an_fdr_for_each_class(spliced):
    hits = [h for h in accepted(spliced.result.psms, 0.01).to_pylist() if h["origin"] == "spliced"]
    right = [
        h
        for h in hits
        if naive.fold(h["proforma"]) == naive.fold(spliced.spectra[h["spectrum_index"]].proforma)
    ]
    assert len(right) >= max(0.8 * 150, 0.97 * len(hits))
    assert all("," in hit["loci"] and hit["proteins"] is None for hit in right)
    twinned = {h["sequence"] for h in spliced.result.psms.to_pylist() if h["has_decoy_twin"]}
    methods = dict.fromkeys(("protein", "genome"), "decoy tail and e-value")
    methods["spliced"] = "decoy tail"
    for view in (spliced.result.psms, spliced.result.peptides):
        for origin in ("protein", "genome", "spliced"):
            own = view.filter(view["origin"].to_numpy() == origin).to_pydict()
            is_twinned = np.isin(own["sequence"], list(twinned))
            columns = (np.array(own[name]) for name in ("score", "is_decoy", "q_value"))
            score, is_decoy, q_value = columns
            assert set(own["fdr_method"]) == {methods[origin]}
            # No class borrows from the others: its false hits are its own decoys, give or take.
            is_passed = q_value <= 0.05
            counted = np.sum(is_passed & (is_decoy | is_twinned))
            assert counted <= 0.1 * np.sum(is_passed & ~is_decoy)
            assert np.all(np.diff(q_value[np.argsort(-score)]) >= 0)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"precursor_tol": "-1Da,2Da", "var_mods": ["Oxidation@M", "Acetyl@N-term", "Deamidated@N"]},
    ],
)
def test_pruning_and_joining_store_the_same_hits(spliced, settings):
    pruned, joined = (
        spliced.search(splice_strategy=kind, **settings) for kind in ("prune", "join")
    )
    assert pruned.psms["origin"].to_pylist().count("spliced") > 100
    for view in ("psms", "peptides", "loci"):
        assert without_id(getattr(pruned, view)).equals(without_id(getattr(joined, view)))


def test_the_score_thresholds_cost_no_confident_hit(spliced, monkeypatch):
    def confident(result):
        return {
            (h["spectrum_index"], h["proforma"])
            for h in result.psms.to_pylist()
            if h["evalue"] < 0.01
        }

    monkeypatch.setattr(thresholds, "CHANCE_PASSES", 1e12)
    assert confident(spliced.search(splice_strategy="join")) == confident(spliced.result)


def test_memory_and_threads_change_nothing(spliced, monkeypatch):
    sweeper = group_search.Sweeper
    monkeypatch.setattr(
        group_search, "Sweeper", lambda *a: sweeper(*a[:3], a[3]._replace(chunk_bytes=5_000_000))
    )
    assert without_id(spliced.search(threads=3).psms).equals(without_id(spliced.result.psms))


def test_the_budget_leaves_out_classes_and_combinations(spliced, caplog):
    with caplog.at_level(logging.INFO):
        psms = spliced.search(budget=2.9).psms
    assert "not searched: spliced (3)" in caplog.text
    assert set(psms["origin"].to_pylist()) == {"protein", "genome"}

    def variations(result, origin):
        hits = (h for h in result.psms.to_pylist() if h["origin"] == origin and not h["is_decoy"])
        return {
            len(re.findall("[KR](?!P|$)", h["sequence"])) + h["proforma"].count("Ox") for h in hits
        }

    for strategy in ("join", "prune"):
        tight = spliced.search(budget=1.5, penalties="splice=0.3", splice_strategy=strategy)
        assert (variations(tight, "spliced"), variations(tight, "genome")) == ({0}, {0, 1})
        assert max(variations(tight, "protein")) > 1
    with pytest.raises(pepspan.PepspanError, match="admits nothing"):
        pepspan.search(
            spliced.result.store.parent / "run.mgf",
            genome=spliced.result.store.parent / "g.fa",
            store=spliced.result.store,
            budget=1,
        )


def search_one(tmp_path, spectrum, proteins=None, dna=None, **settings):
    sources = {"proteins": write_fasta(tmp_path / "p.fa", P=proteins)} if proteins else {}
    sources |= {"genome": write_fasta(tmp_path / "g.fa", chr=dna)} if dna else {}
    mgf = Simulation({}, [spectrum]).write_mgf(tmp_path / "one.mgf")
    result = pepspan.search(mgf, store=tmp_path / "store", **sources, **settings)
    return (result.psms.to_pylist() or [{"origin": None}])[0], result


PEPTIDE = "SAGNFDVELTYWHGK"
PROTEIN = f"MDDPWWK{PEPTIDE}HHCCFFR"


def gene(protein=PROTEIN, intron_at=None):
    random = np.random.default_rng(0)
    coding = back_translate(random, protein + "*")
    return (
        "CCCTAA"
        + (with_intron(random, coding, intron_at, 101) if intron_at else coding)
        + random_dna(random, 50)
    )


@pytest.mark.parametrize("intron_at", [None, 42, 43, 44])
@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("strand", "+-")
def test_a_peptide_takes_its_most_canonical_origin_and_all_its_loci(
    tmp_path, caplog, intron_at, is_listed, strand
):
    unit = gene(intron_at=intron_at) + "N" * 3000
    dna = 2 * unit if strand == "+" else reverse_complement(2 * unit)
    psm, result = search_one(
        tmp_path, ideal_spectrum(PEPTIDE), PROTEIN if is_listed else "MAAAAGGGGK", dna
    )
    origin = "protein" if is_listed else "spliced" if intron_at else "genome"
    assert (psm["sequence"], psm["origin"], psm["is_decoy"]) == (PEPTIDE, origin, False)
    # One sure match is reported, unless it could be a look-alike.
    assert (psm["q_value"] <= 0.01) == (origin != "spliced")
    assert ("the spliced class is too small to reach 1%" in caplog.text) == (origin == "spliced")
    assert 0 < psm["pep"] <= 1

    expected = []
    for offset in (6, 6 + len(unit)):
        spans = [(offset + 22, offset + 66 + 101 * bool(intron_at))]
        spans += [(offset + intron_at + 1, offset + intron_at + 101)] if intron_at else []
        if strand == "-":
            spans = [(len(dna) + 1 - high, len(dna) + 1 - low) for low, high in spans]
        expected.append((strand, *spans[0], *(spans[1] if intron_at else (None, None))))
    assert sorted(tuple(row.values())[3:8] for row in result.loci.to_pylist()) == sorted(expected)


@pytest.mark.parametrize(
    ("true", "mods", "isotopes", "lookalike"),
    [
        (PEPTIDE, "Deamidated@N", 0, "SAGDFDVELTYWHGK"),
        (PEPTIDE, "Methyl@D", 0, "SAGNFEVELTYWHGK"),
        (PEPTIDE, "Carbamidomethyl@N-term", 0, "GSAGNFDVELTYWHGK"),
        (PEPTIDE, "none", 2, "SAGNFDTELTYWHGK"),
        (PEPTIDE[2:], "none", 0, PEPTIDE[2:]),
    ],
)
def test_a_changed_known_peptide_is_no_novel_hit(tmp_path, true, mods, isotopes, lookalike):
    """The genome holds a spliced look-alike of exactly the mass, which wins if it has no rival."""
    spectrum = ideal_spectrum(true, parse_modifications([mods]))
    spectrum = spectrum._replace(precursor_mz=spectrum.precursor_mz + isotopes * ISOTOPE_STEP / 2)
    dna = gene(f"MDDPWWK{lookalike}HHCCFFR", intron_at=43)
    alone, _ = search_one(tmp_path, spectrum, "MAAAAGGGGK", dna)
    assert (alone["sequence"], alone["origin"]) == (lookalike, "spliced")
    assert search_one(tmp_path, spectrum, PROTEIN, dna)[0]["origin"] != "spliced"


@pytest.mark.parametrize(
    ("peptide", "termini", "name"),
    [
        (PEPTIDE[3:], "semi", "protein semi-specific"),
        (PEPTIDE[:-3], "semi", "protein semi-specific"),
        (PEPTIDE[2:-2], "none", "protein non-specific"),
    ],
)
def test_non_enzymatic_ends(tmp_path, peptide, termini, name):
    assert search_one(tmp_path, ideal_spectrum(peptide), PROTEIN)[0]["origin"] is None
    psm, result = search_one(tmp_path, ideal_spectrum(peptide), PROTEIN, termini=termini)
    assert (psm["sequence"], psm["origin"], psm["search_class"]) == (peptide, "protein", name)
    assert result.peptide_proteins["position"].to_pylist() == [PROTEIN.index(peptide) + 1]


def test_variants_follow_the_codon_where_there_is_a_genome(tmp_path):
    """Leucine can become histidine from CTT, but not from TTA."""
    variant = PEPTIDE.replace("L", "H")
    psm, result = search_one(tmp_path, ideal_spectrum(variant), PROTEIN, variants=True)
    assert (psm["sequence"], psm["origin"]) == (variant, "variant")
    assert result.peptide_proteins["substitution"].to_pylist() == ["L9H"]

    at = 6 + 3 * PROTEIN.index("L")
    for codon, loci in (("CTT", ["L9H"]), ("TTA", [])):
        dna = gene()[:at] + codon + gene()[at + 3 :]
        psm, result = search_one(
            tmp_path, ideal_spectrum(variant), PROTEIN, dna, variants=True, max_intron=0
        )
        assert (psm.get("sequence") == variant) == bool(loci)
        assert [
            row["substitution"] for row in result.loci.to_pylist() if row["sequence"] == variant
        ] == loci


def test_a_genome_hides_no_variant_of_a_known_junction_peptide(tmp_path):
    variant = PEPTIDE.replace("L", "H")
    psm, _ = search_one(
        tmp_path, ideal_spectrum(variant), PROTEIN, gene(intron_at=36), variants=True
    )
    assert (psm["sequence"], psm["search_class"], psm["proteins"]) == (variant, "variant", "P")


def test_a_deamidation_is_not_a_variant(tmp_path):
    psm, _ = search_one(
        tmp_path,
        ideal_spectrum(PEPTIDE.replace("N", "D")),
        PROTEIN,
        variants=True,
        isotope_errors=0,
    )
    assert psm["origin"] != "variant"


def test_a_variant_needs_the_ions_that_rule_out_its_look_alikes(tmp_path):
    """Without the second site's ions, G3S could as well be A2T, which has the same mass."""
    variant = PEPTIDE.replace("AG", "AS")
    whole = ideal_spectrum(variant)
    assert search_one(tmp_path, whole, PROTEIN, variants=True)[0]["sequence"] == variant
    is_kept = np.arange(len(whole.mz)) % (len(variant) - 1) != 1
    gapped = whole._replace(mz=whole.mz[is_kept], intensity=whole.intensity[is_kept])
    assert search_one(tmp_path, gapped, PROTEIN, variants=True)[0]["origin"] != "variant"


def test_evalues_use_the_size_of_their_class(spliced):
    psms = spliced.search(**USUAL_WINDOW).psms.to_pydict()
    size = np.array(psms["evalue"]) / psms["spec_evalue"]
    sizes = [
        np.median(size[np.array(psms["origin"]) == o]) for o in ("protein", "genome", "spliced")
    ]
    assert 5 * sizes[0] < sizes[1] < sizes[2] / 20


def test_chance_junctions_have_as_many_decoys_as_targets(tmp_path):
    """Each gene ends at a donor two residues short, so whatever completes its peptide is chance."""
    random = np.random.default_rng(0)
    stems = ["".join(random.choice(list("ADEFGHNQSTVWY"), 12)) for _ in range(150)]
    genes = (f"TAA{back_translate(random, stem)}GTTTAA{random_dna(random, 400)}" for stem in stems)
    spectra = [ideal_spectrum(stem + random.choice(list("AGLPST")) + "R") for stem in stems]
    result = pepspan.search(
        Simulation({}, spectra).write_mgf(tmp_path / "r.mgf"),
        genome=write_fasta(tmp_path / "g.fa", chr="".join(genes)),
        max_intron=20_000,
        store=tmp_path / "store",
    )
    hits = [hit for hit in result.psms.to_pylist() if hit["origin"] == "spliced"]
    twins = sum(hit["has_decoy_twin"] for hit in hits)
    targets = sum(not hit["is_decoy"] for hit in hits)
    decoys = sum(hit["is_decoy"] for hit in hits) + twins
    assert twins > 50
    # A twin is in both counts. Each other hit is a coin toss, and three deviations are allowed.
    assert abs(targets - decoys) <= 3 * np.sqrt(len(hits) - twins)
    assert 0.8 < targets / decoys < 1.25
    assert min(hit["q_value"] for hit in hits) > 0.2


def test_a_retrocopy_does_not_hide_the_gene(tmp_path):
    _, result = search_one(tmp_path, ideal_spectrum(PEPTIDE), dna=gene(intron_at=43) + gene())
    assert result.psms["origin"].to_pylist() == ["genome"]
    assert set(result.loci["intron_start"].to_pylist()) == {50, None}


def test_a_variant_meets_its_own_parent_among_many_alike(tmp_path):
    crowd = "".join(f"VGIDW{x}K{x}WWGFGR" for x in "ADEFHQSTY")
    psm, _ = search_one(
        tmp_path, ideal_spectrum("VGIDGFGR"), f"M{crowd}VGINGFGR", variants=True, isotope_errors=0
    )
    assert psm["origin"] != "variant"


def test_a_modification_in_place_of_a_label_is_no_variant(tmp_path):
    """Dimethyl-lysine takes no label, and is within 0.03 Da of arginine."""
    spectrum = ideal_spectrum(PEPTIDE, parse_modifications(["Dimethyl@K"]))
    settings = {"fixed_mods": "TMT6plex@K", "variants": True, "precursor_tol": "30ppm"}
    assert search_one(tmp_path, spectrum, PROTEIN, **settings)[0]["origin"] != "variant"
