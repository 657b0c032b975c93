"""Whole searches of simulated spectra, whose answers are known."""

import json

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import SimulatedSpectrum, Simulation, simulate
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.settings import resolve
from pepspan_server.search import sweeps
from pepspan_server.settings import SearchSettings
from pepspan_server.store.hit_store import accepted
from tests import naive
from tests.builders import USUAL_WINDOW, write_fasta


def search(simulated, tmp_path, mgf=None, **settings):
    return pepspan.search(
        mgf or simulated.mgf, index=simulated.index, store=tmp_path / "s", **settings
    )


def right_and_wrong(simulated, result):
    hits = accepted(result.psms, 0.01).to_pylist()
    right = sum(
        hit["proforma"] == simulated.spectra[hit["spectrum_index"]].proforma for hit in hits
    )
    return right, len(hits) - right


def rewritten(simulated, path, change, count=None):
    return Simulation({}, [change(s) for s in simulated.spectra[:count]]).write_mgf(path)


def test_finds_the_planted_peptides_at_the_promised_rate(simulated):
    right, wrong = right_and_wrong(simulated, simulated.result)
    assert right > 0.93 * sum(bool(spectrum.proforma) for spectrum in simulated.spectra)
    assert wrong <= 0.02 * right


def test_the_false_share_is_one_percent_on_average(tmp_path):
    """One run's false share scatters widely around its FDR."""
    counts = []
    for seed in range(6):
        simulation = simulate(seed, proteins=120, spectra=1200)
        mgf, fasta = (
            simulation.write_mgf(tmp_path / "r.mgf"),
            simulation.write_fasta(tmp_path / "p"),
        )
        counts.append(
            right_and_wrong(simulation, pepspan.search(mgf, proteins=fasta, store=tmp_path / "s"))
        )
    right, wrong = np.sum(counts, axis=0)
    assert 0.004 < wrong / (right + wrong) < 0.015


def test_the_stored_rows_agree_with_each_other(simulated):
    psms, peptides = simulated.result.psms.to_pydict(), simulated.result.peptides.to_pydict()
    assert len(set(psms["spectrum_index"])) == len(psms["rank"]) == sum(psms["rank"])
    assert psms["spectrum_id"] == [f"simulated.{index}" for index in psms["spectrum_index"]]
    for table in (psms, peptides):
        assert any(table["is_decoy"])
        counted, q_value = naive.q_values(table["score"], table["is_decoy"]), table["q_value"]
        is_large = np.sum((np.array(counted) <= 0.01) & ~np.array(table["is_decoy"])) >= 500
        assert set(table["fdr_method"]) == {
            "target-decoy" if is_large else "decoy tail and e-value"
        }
        assert q_value == pytest.approx(counted, abs=1e-9 if is_large else 0.005)
    assert min(psms["energy"]) == 0
    assert 0 < min(psms["spec_evalue"]) <= max(psms["spec_evalue"]) < 1
    best = {}
    for sequence, score in zip(psms["sequence"], psms["score"], strict=True):
        best[sequence] = max(score, best.get(sequence, score))
    assert dict(zip(peptides["sequence"], peptides["score"], strict=True)) == best

    places = simulated.result.peptide_proteins.to_pylist()
    targets = {s for s, decoy in zip(psms["sequence"], psms["is_decoy"], strict=True) if not decoy}
    assert {place["sequence"] for place in places} == targets
    for place in places:
        rest = simulated.proteins[place["protein"]][place["position"] - 1 :]
        assert naive.fold(rest).startswith(naive.fold(place["sequence"]))


@pytest.mark.parametrize(("threads", "task_size"), [(1, 256), (5, 37)])
def test_threads_and_task_sizes_change_nothing(
    simulated, tmp_path, monkeypatch, threads, task_size
):
    monkeypatch.setattr(sweeps, "QUERIES_PER_TASK", task_size)
    result = search(simulated, tmp_path, threads=threads)
    for view in ("psms", "peptides", "peptide_proteins"):
        ours, first = (
            getattr(r, view).drop_columns("search_id") for r in (result, simulated.result)
        )
        assert ours.equals(first)


def test_unknown_charges_compete(simulated, tmp_path):
    lines = simulated.mgf.read_text().splitlines(keepends=True)
    (mgf := tmp_path / "bare.mgf").write_text("".join(x for x in lines if "CHARGE" not in x))
    result = search(simulated, tmp_path, mgf, **USUAL_WINDOW)
    assert (
        right_and_wrong(simulated, result)[0]
        > 0.95 * right_and_wrong(simulated, simulated.result)[0]
    )
    assert set(accepted(result.psms, 0.01)["charge"].to_pylist()) >= {2, 3}

    def evalues(psms):
        return {(r["spectrum_index"], r["proforma"]): r["evalue"] for r in psms.to_pylist()}

    stated = evalues(search(simulated, tmp_path, **USUAL_WINDOW).psms)
    tried = evalues(accepted(result.psms, 0.01))
    ratios = [tried[key] / stated[key] for key in tried.keys() & stated.keys()]
    assert ratios == pytest.approx([len(resolve(SearchSettings, {}).charges)] * len(ratios))


@pytest.mark.parametrize(
    ("shift", "settings", "is_found"),
    [
        (ISOTOPE_STEP, {}, True),
        (ISOTOPE_STEP, {"isotope_errors": 0}, False),
        (-ISOTOPE_STEP, {"isotope_errors": [-1, 0]}, True),
        (4.0, {"precursor_tol": "-1Da,5Da"}, True),
        (-4.0, {"precursor_tol": "-1Da,5Da"}, False),
    ],
)
def test_precursor_windows(simulated, tmp_path, shift, settings, is_found):
    def shifted(spectrum):
        return spectrum._replace(precursor_mz=spectrum.precursor_mz + shift / spectrum.charge)

    result = search(
        simulated, tmp_path, rewritten(simulated, tmp_path / "r.mgf", shifted, 300), **settings
    )
    right, _ = right_and_wrong(simulated, result)
    assert right > 170 if is_found else right == 0
    if is_found and abs(shift) < 2:
        hits = accepted(result.psms, 0.01)
        assert np.median(hits["isotope_error"]) == round(shift)
        assert np.median(hits["precursor_error_ppm"]) == pytest.approx(1, abs=0.5)


def test_hypergeometric_as_the_primary_score(simulated, tmp_path):
    result = search(simulated, tmp_path, primary_score="hypergeometric", rescoring="none")
    assert result.psms["score"].equals(result.psms["hypergeometric"])
    assert right_and_wrong(simulated, result)[0] > 350


def test_a_small_run_is_rescored_and_reported(simulated, tmp_path):
    result = search(simulated, tmp_path, rewritten(simulated, tmp_path / "r.mgf", lambda s: s, 30))
    assert result.psms["score"].to_numpy() != pytest.approx(-np.log10(result.psms["evalue"]))
    found = {
        (hit["spectrum_index"], hit["proforma"]) for hit in accepted(result.psms, 0.01).to_pylist()
    }
    whole = accepted(simulated.result.psms, 0.01).to_pylist()
    expected = {
        (hit["spectrum_index"], hit["proforma"]) for hit in whole if hit["spectrum_index"] < 30
    }
    assert len(found & expected) >= 0.85 * len(expected) > 10
    assert len(found - expected) <= 1


def test_runs_share_one_fdr_and_keep_their_names(simulated, tmp_path):
    paths = [tmp_path / folder / "run.mgf" for folder in "ab"]
    for path, part in zip(paths, (slice(0, 300), slice(300, None)), strict=True):
        path.parent.mkdir()
        Simulation({}, simulated.spectra[part]).write_mgf(path)
    psms = search(simulated, tmp_path, paths).psms.to_pylist()
    rows = {
        (p["spectrum_index"] + 300 * (p["run"] == "b/run.mgf"), p["proforma"])
        for p in psms
        if p["q_value"] < 0.01
    }
    assert {psm["run"] for psm in psms} == {"a/run.mgf", "b/run.mgf"}
    assert len(rows & set(enumerate(s.proforma for s in simulated.spectra))) > 450


@pytest.mark.parametrize(
    ("enzyme", "protein", "proforma"),
    [
        ("trypsin", "MSDFMGTLEKAAA", "[Acetyl]-SDFM[Oxidation]GTLEK[+8.0142]"),
        ("trypsin", "AAKQDFSGTLEKAAA", "[Gln->pyro-Glu]-QDFS[Phospho]GTLEK[+8.0142]"),
        ("lys-n", "AAAKDFSGTLEWKAAA", "K[+8.0142]DFSGT[Phospho]LEW"),
        ("none", "AAADFSGVLEWAAA", "DFSGVLEW"),
    ],
)
def test_modified_peptides_and_other_enzymes(tmp_path, enzyme, protein, proforma):
    variable = ["Acetyl@Protein-N-term", "Oxidation@M", "Phospho@S,T", "Gln->pyro-Glu@N-term:Q"]
    sequence = "".join(part.split("]")[-1] for part in proforma.split("[")).strip("-")
    mods = (parse_modifications(["+8.0142@K"]), parse_modifications(variable))
    masses = dict(naive.peptidoforms(sequence, *mods, 2, opens=True))[proforma]
    prefixes, total = masses.cumsum()[1:-2], masses.sum() + WATER
    mz = np.concatenate([prefixes, total - prefixes]) + PROTON
    spectrum = SimulatedSpectrum("", 2, total / 2 + PROTON, 0, mz, np.ones(len(mz)))
    result = pepspan.search(
        Simulation({}, [spectrum]).write_mgf(tmp_path / "one.mgf"),
        proteins=write_fasta(tmp_path / "p.fasta", P=protein),
        store=tmp_path / "store",
        enzyme=enzyme,
        fixed_mods="+8.0142@K",
        var_mods=variable,
    )
    (psm,) = result.psms.to_pylist()
    assert (psm["proforma"], psm["proteins"], psm["is_decoy"]) == (proforma, "P", False)
    assert psm["evalue"] < 1e-3


def test_a_search_without_candidates_is_stored_empty(simulated, tmp_path):
    def too_light(spectrum):
        return spectrum._replace(precursor_mz=150.0)

    result = search(simulated, tmp_path, rewritten(simulated, tmp_path / "r.mgf", too_light, 3))
    assert len(result.psms) == len(result.peptides) == len(result.peptide_proteins) == 0
    assert len(result.tsv.read_text().splitlines()) == 1


def test_unusable_spectra_are_counted_and_keep_their_index(simulated, tmp_path):
    first = next(spectrum for spectrum in simulated.spectra if spectrum.proforma)
    empty = first._replace(mz=first.mz[:2], intensity=first.intensity[:2])
    mgf = Simulation({}, [empty, first]).write_mgf(tmp_path / "r.mgf")
    result = search(simulated, tmp_path, mgf)
    assert result.psms["spectrum_index"].to_pylist() == [1]
    (run,) = pepspan.sql(result.store, "FROM runs").to_pylist()
    assert (run["spectra"], json.loads(run["skipped"])) == (2, {"too few peaks": 1})
    with pytest.raises(InputError, match=r"no spectrum can be searched.*too few peaks"):
        search(simulated, tmp_path, Simulation({}, [empty]).write_mgf(mgf))
