"""Searches without flags: what they learn, and what they say when a run does not fit."""

import logging
import re
import shlex
from itertools import pairwise

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, back_translate, random_protein, with_errors
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.lookup_tables import cleavage_table
from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_server.search.pilot import mass_search, trials
from pepspan_server.store.hit_store import accepted
from tests.builders import ideal_spectrum, run_cli, write_fasta
from tests.server.search.test_masses import drifted, trapped
from tests.server.search.test_pipeline import rewritten

CAM = "Carbamidomethyl@C"
TMT = [126.1277, 127.1311, 128.1344, 129.1378, 130.1411, 131.1382]
ITRAQ = [114.1112, 115.1083, 116.1116, 117.1150]
RANDOM = np.random.default_rng(5)
PROTEINS = {f"P{number}": random_protein(RANDOM) for number in range(60)}
ALL_GIVEN = {"precursor_tol": "20ppm", "fragment_tol": "20ppm", "isotope_errors": "0,1"}


@pytest.fixture(autouse=True)
def notes(caplog):
    caplog.set_level(logging.INFO)


@pytest.fixture
def fasta(tmp_path):
    return write_fasta(tmp_path / "p.fasta", **PROTEINS)


def digest(enzyme):
    if enzyme == "none":
        return [text[at : at + 9 + at % 3] for text in PROTEINS.values() for at in (10, 50, 90)]
    table, pieces = cleavage_table(parse_enzyme(enzyme)), []
    for text in PROTEINS.values():
        cuts = [at for at in range(1, len(text)) if table[ord(text[at - 1]), ord(text[at])]]
        pieces += [text[a:b] for a, b in pairwise(cuts)]
    return [piece for piece in pieces if 7 <= len(piece) <= 20]


def spectra_of(enzyme="trypsin", mods=(CAM,), reporters=(), count=120):
    """Return simulated spectra with most ions, some noise, and these reporter ions."""
    random, fixed, spectra = np.random.default_rng(1), parse_modifications(mods), []
    for peptide in random.choice(digest(enzyme), count, replace=False):
        ideal = ideal_spectrum(str(peptide), fixed)
        ions = ideal.mz[random.random(len(ideal.mz)) < 0.8]
        kinds = [(ions, 9.0), (random.uniform(100, 1400, 40), 7.0), (np.array(reporters), 9.0)]
        mz, intensity = with_errors(random, kinds)
        spectra.append(ideal._replace(mz=mz, intensity=intensity))
    return spectra


def search(tmp_path, *runs, **settings):
    paths = [Simulation({}, run).write_mgf(tmp_path / f"r{n}.mgf") for n, run in enumerate(runs)]
    return pepspan.search(paths, store=tmp_path / "store", **settings)


def learned(result):
    return result.table("runs")["learned_flags"][0].as_py()


def count(result):
    return len(accepted(result.psms, 0.01))


@pytest.mark.parametrize(
    ("enzyme", "mods", "reporters"),
    [
        ("trypsin/p", [CAM], []),
        ("trypsin/p", [], []),
        ("trypsin/p", ["Nethylmaleimide@C"], []),
        ("trypsin/p", ["Methylthio@C", "TMT6plex@K,N-term"], TMT),
        ("trypsin/p", [CAM, "TMT6plex@K,N-term"], []),
        ("trypsin/p", [CAM, "TMTpro@K,N-term"], [*TMT, 132.1415, 133.1449, 134.1482]),
        ("trypsin/p", [CAM, "TMTpro@K,N-term"], TMT),
        ("trypsin/p", [CAM, "iTRAQ4plex@K,N-term"], ITRAQ),
        ("trypsin/p", [CAM, "iTRAQ8plex@K,N-term"], [*ITRAQ, 113.1078, 118.112, 119.1153]),
        ("lys-c", [CAM, "TMT6plex@K,N-term"], TMT),
        ("glu-c", [CAM, "TMT6plex@K,N-term"], TMT),
        ("asp-n", ["Propionamide@C"], []),
        *((name, [CAM], []) for name in ("arg-c", "lys-n", "glu-c", "chymotrypsin")),
        ("lys-c/p", [CAM], []),
        ("lysarginase", [CAM], []),
        ("none", [], []),
    ],
)
def test_the_enzyme_label_and_cysteine_are_learned(tmp_path, fasta, enzyme, mods, reporters):
    result = search(tmp_path, spectra_of(enzyme, mods, reporters), proteins=fasta)
    fixed = " ".join(f"--fixed-mod {mod}" for mod in mods or ["none"])
    assert learned(result).startswith(f"--enzyme {enzyme} {fixed} --")
    assert count(result) >= 108


def test_the_printed_flags_repeat_the_search_and_nothing_is_learned(tmp_path, fasta, caplog):
    run = [drifted(each, 30) for each in spectra_of(mods=["Methylthio@C"])]
    result = search(tmp_path, run, proteins=fasta)
    assert " ".join(re.findall(r"Learned from .*?: (.*)", caplog.text)) == learned(result)
    words = ("search", tmp_path / "r0.mgf", "--proteins", fasta, "--store", tmp_path / "again")
    done = run_cli(*words, *shlex.split(learned(result)))
    assert "Learned" not in done.stderr
    again = pepspan.sql(tmp_path / "again", "FROM psms").drop_columns("search_id")
    assert again.to_pylist() == result.psms.drop_columns("search_id").to_pylist()
    assert count(result) >= 108


def test_with_all_settings_given_there_is_no_pilot_search(tmp_path, fasta, monkeypatch):
    monkeypatch.delattr(trials.Trials, "search")
    monkeypatch.delattr(mass_search, "_search")
    given = ALL_GIVEN | {"enzyme": "trypsin", "fixed_mods": CAM}
    result = search(tmp_path, spectra_of(), proteins=fasta, **given)
    assert learned(result) is None
    assert count(result) >= 108


def test_a_given_flag_wins(tmp_path, fasta):
    run = spectra_of("lys-c", ["Methylthio@C"])
    result = search(tmp_path, run, proteins=fasta, enzyme="trypsin", precursor_tol="50ppm")
    assert learned(result).startswith("--fixed-mod Methylthio@C --isotope-errors")
    result = search(tmp_path, run, proteins=fasta, var_mods="Methylthio@C")
    assert learned(result).startswith("--enzyme lys-c --fixed-mod none")


def test_a_given_length_does_not_change_the_enzyme(tmp_path, fasta):
    result = search(tmp_path, spectra_of(), proteins=fasta, length="19-40")
    assert learned(result).startswith("--enzyme trypsin/p")


def test_searches_that_learned_different_settings_can_be_combined(tmp_path, fasta):
    results = [search(tmp_path, spectra_of(e), proteins=fasta) for e in ("trypsin", "glu-c")]
    combined = pepspan.combine(tmp_path / "store")
    assert len(accepted(combined.peptides, 0.01)) >= 0.97 * sum(map(count, results))


def test_isotope_errors_are_learned(simulated, tmp_path):
    def picked_too_high(spectrum):
        steps = 2 * (round(spectrum.precursor_mz * 1000) % 4 == 0)
        mz = spectrum.precursor_mz + steps * ISOTOPE_STEP / spectrum.charge
        return spectrum._replace(precursor_mz=mz)

    mgf = rewritten(simulated, tmp_path / "r.mgf", picked_too_high)
    result = pepspan.search(mgf, index=simulated.index, store=tmp_path / "store")
    assert re.search("--isotope-errors 0,(1,)?2 ", learned(result))
    assert count(result) > 0.97 * count(simulated.result)


def test_a_genome_alone_is_enough_to_learn_from(tmp_path):
    dna = "".join(back_translate(np.random.default_rng(0), f"{p}*") for p in PROTEINS.values())
    genome = write_fasta(tmp_path / "g.fa", chr=dna)
    result = search(tmp_path, spectra_of("glu-c", ["Methylthio@C"]), genome=genome, max_intron=0)
    assert learned(result).startswith("--enzyme glu-c --fixed-mod Methylthio@C")
    assert count(result) >= 108


def blank(count=80):
    random = np.random.default_rng(2)
    return [
        each._replace(mz=random.uniform(100, 1400, 60), intensity=random.uniform(1, 9, 60))
        for each in spectra_of(count=count)
    ]


def test_a_blank_before_the_sample_is_named_and_does_not_decide(tmp_path, fasta, caplog):
    result = search(tmp_path, blank(), spectra_of("glu-c"), proteins=fasta)
    assert "of r1: --enzyme glu-c" in caplog.text
    assert "r0 has no more matches than chance gives. Hardly any of its spectra" in caplog.text
    assert count(result) >= 108


def test_runs_that_disagree_are_named(tmp_path, fasta, caplog):
    usual, labelled = spectra_of(), spectra_of(mods=[CAM, "TMT6plex@K,N-term"], reporters=TMT)
    shifted, trap = (
        [change(each) for each in usual] for change in (lambda s: drifted(s, 30), trapped)
    )
    search(tmp_path, usual, usual[:100], labelled, shifted, trap, proteins=fasta)
    assert re.search(
        r"r2 does not fit the index: .* --fixed-mod TMT6plex@K,N-term, not", caplog.text
    )
    assert re.search(r"errors of r3 \(.*ppm\), r4 \(.*Da\) differ from those of r0", caplog.text)


@pytest.mark.parametrize(
    ("built_for", "enzyme", "mods"),
    [
        ("trypsin", "trypsin", [CAM, "TMTpro@K,N-term"]),
        ("trypsin", "trypsin", ["Nethylmaleimide@C"]),
        ("trypsin", "glu-c", [CAM]),
        ("lys-c", "trypsin", [CAM]),
    ],
)
def test_an_index_that_does_not_fit_gets_the_command_for_one_that_does(
    tmp_path, fasta, caplog, built_for, enzyme, mods
):
    index = pepspan.index(tmp_path / "index", proteins=fasta, enzyme=built_for, length="6-30")
    run = spectra_of(enzyme, mods)
    assert count(search(tmp_path, run, index=index)) < 108
    (command,) = re.findall(r"r0 does not fit the index: .* pepspan (index .*)", caplog.text)
    assert "--length 6-30" in command
    assert run_cli(*shlex.split(command), cwd=tmp_path).returncode == 0
    caplog.clear()
    assert count(search(tmp_path, run, index=tmp_path / "NEW_INDEX")) >= 108
    assert "does not fit" not in caplog.text


@pytest.mark.parametrize("enzyme", ["trypsin+asp-n", "elastase"])
def test_an_index_that_fits_is_not_faulted_for_an_enzyme_that_is_never_learned(
    tmp_path, fasta, caplog, enzyme
):
    index = pepspan.index(tmp_path / "index", proteins=fasta, enzyme=enzyme)
    assert count(search(tmp_path, spectra_of(enzyme), index=index)) >= 108
    assert "does not fit" not in caplog.text


def test_a_given_window_that_misses_the_run_is_named(tmp_path, fasta, caplog):
    search(
        tmp_path, [drifted(each, 15) for each in spectra_of()], proteins=fasta, precursor_tol="3ppm"
    )
    assert "r0 does not fit --precursor-tol 3ppm" in caplog.text


def test_a_wrong_fasta_is_named_with_what_the_spectra_show(tmp_path, caplog):
    other = {
        f"Q{number}": random_protein(np.random.default_rng(9 + number)) for number in range(60)
    }
    run = spectra_of(mods=[CAM, "TMT6plex@K,N-term"], reporters=TMT)
    assert count(search(tmp_path, run, proteins=write_fasta(tmp_path / "o.fa", **other))) == 0
    (message,) = [r.message for r in caplog.records if "than chance" in r.message]
    for seen in ("do show peptides", "reporter ions of TMT6plex", "match o.fa"):
        assert seen in message
    assert "-tol" not in message


def test_wide_isolation_windows_are_named(shared_data, tmp_path, caplog):
    case = shared_data.parent / "cases/wide-window"
    pepspan.search(case / "w18.mzML", proteins=case / "p.fasta", store=tmp_path / "store")
    assert "isolation windows 18 m/z wide" in caplog.text
    assert "give --second-peptides" in caplog.text
    caplog.clear()
    settings = {"precursor_tol": "10ppm", "second_peptides": True, "store": tmp_path / "store"}
    psms = pepspan.search(case / "w18.mzML", proteins=case / "p.fasta", **settings).psms.to_pylist()
    right = [psm for psm in psms if psm["spectrum_id"].endswith(psm["sequence"])]
    assert [psm["q_value"] <= 0.01 for psm in right] == [True] * 6
    assert "isolation windows" not in caplog.text


def test_a_frequent_modification_is_reported_with_its_flag(tmp_path, fasta, caplog):
    plain = spectra_of()
    search(tmp_path, plain, proteins=fasta)
    assert "not searched" not in caplog.text
    run = plain + spectra_of(mods=[CAM, "Carbamyl@N-term"], count=20)
    before = count(search(tmp_path, run, proteins=fasta))
    assert "give --var-mod Oxidation@M --var-mod Carbamyl@N-term\n" in caplog.text
    caplog.clear()
    after = count(
        search(tmp_path, run, proteins=fasta, var_mods=["Oxidation@M", "Carbamyl@N-term"])
    )
    assert after >= before + 17
    assert "not searched" not in caplog.text
