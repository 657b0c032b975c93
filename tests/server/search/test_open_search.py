"""Shifts that the fragments carry, on simulations."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, measure_peaks, residues_of
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from pepspan_server.reports.plot import picture_of
from pepspan_server.store.hit_store import Store, accepted
from pepspan_server.store.stored_search import StoredSearch
from pepspan_server.store.summary import summarise
from tests import naive

FORMYL, SHIFTED = 27.994915, 60


def whole_ladders(random, proforma):
    masses = residues_of(proforma)[1]
    prefixes, noise = masses.cumsum()[:-1], random.uniform(100, 1200, 40)
    y_ions = masses.sum() + WATER - prefixes + PROTON
    return measure_peaks(
        random, proforma, 2, [(prefixes + PROTON, 8.0), (y_ions, 9.0), (noise, 7.0)]
    )


@pytest.fixture(scope="module")
def opened(simulated, tmp_path_factory):
    """The first spectra have a formyl group on their first S, and every third a wrong isotope."""
    random, folder = np.random.default_rng(3), tmp_path_factory.mktemp("open")
    known = sorted({s.proforma for s in simulated.spectra if s.proforma.isalpha()})
    peptides = [each for each in known if "S" in each and 9 < len(each) < 17][:SHIFTED]
    spectra = [whole_ladders(random, each.replace("S", f"S[+{FORMYL}]", 1)) for each in peptides]
    spectra[::3] = [
        s._replace(precursor_mz=s.precursor_mz + ISOTOPE_STEP / 2) for s in spectra[::3]
    ]
    path = Simulation({}, spectra + simulated.spectra[:300]).write_mgf(folder / "run.mgf")
    settings = {"precursor_tol": "-50Da,100Da", "isotope_errors": "0,1"}
    result = pepspan.search(path, index=simulated.index, store=folder / "store", **settings)
    rows = {row["spectrum_index"]: row for row in result.psms.to_pylist()}
    return SimpleNamespace(
        peptides=peptides, result=result, rows=rows, store=folder / "store", mgf=path
    )


def test_a_shift_is_placed_on_its_residue(opened):
    right = 0
    for number, peptide in enumerate(opened.peptides):
        row, site = opened.rows[number], peptide.index("S") + 1
        is_found = naive.fold(row["sequence"]) == naive.fold(peptide)
        # With a wrong isotope, only the unshifted fragments bring a peptide onto a shortlist.
        assert is_found or number % 3 == 0
        if is_found and row["shift_position"] == site:
            right += 1
            assert row["shift_start"] <= site <= row["shift_end"]
            assert 0 < row["shift_probability"] <= 1
            assert row["mass_shift"] == pytest.approx(FORMYL, abs=0.03)
            assert row["isotope_error"] == (number % 3 == 0)
            assert 0 < row["spec_evalue"] < 1e-8
            assert row["energy"] >= 0
    assert len(opened.peptides) > 30
    assert right > 0.85 * len(opened.peptides)


def test_unmodified_peptides_get_no_shift_and_few_are_lost(simulated, opened):
    first = len(opened.peptides)
    narrow = [
        r for r in accepted(simulated.result.psms, 0.01).to_pylist() if r["spectrum_index"] < 300
    ]
    rows = [opened.rows[row["spectrum_index"] + first] for row in narrow]
    same = [a for a, b in zip(rows, narrow, strict=True) if a["proforma"] == b["proforma"]]
    assert len(same) > 0.97 * len(narrow)
    assert all(row["shift_position"] is None for row in same)
    assert simulated.result.psms["mass_shift"].null_count == len(simulated.result.psms)


def test_a_peptide_that_fits_has_about_the_evalue_of_a_narrow_search(simulated, opened):
    first, narrow = len(opened.peptides), accepted(simulated.result.psms, 0.01).to_pylist()
    pairs = [
        (opened.rows[r["spectrum_index"] + first], r) for r in narrow if r["spectrum_index"] < 300
    ]
    assert 1 < np.median([wide["evalue"] / own["evalue"] for wide, own in pairs]) < 20


def test_shifts_give_absent_peptides_no_small_evalues(simulated, opened):
    first = len(opened.peptides)
    absent = [n + first for n, s in enumerate(simulated.spectra[:300]) if not s.proforma]
    evalues = np.array([opened.rows[n]["evalue"] for n in absent if n in opened.rows])
    assert len(evalues) > 50
    assert np.mean(evalues < 0.1) < 0.2


def test_the_summary_names_the_shift_and_its_residue(opened):
    counts = summarise(Store(opened.store), opened.result.search_id).counts
    (label,) = (each for each in counts if re.search(r"Formyl \(\d+ on S", each))
    assert counts[label] > 0.85 * len(opened.peptides)


def test_the_plot_names_shifted_fragments_and_scores_them_again(opened):
    psm, length = opened.rows[1], len(opened.peptides[1])
    picture = picture_of(StoredSearch.find(opened.store), psm["run"], 1)
    sites = {(ion.side, ion.site) for ion in picture.annotated[0].ions if ion.is_main}
    assert len(sites) >= 2 * length - 4
    assert picture.distribution.match_score == pytest.approx(psm["raw_score"], abs=3)


@pytest.mark.parametrize(
    "more", [{"var_mods": "Phospho@Y"}, {"second_peptides": True}, {"precursor_tol": "15Da,40Da"}]
)
def test_shifts_are_placed_under_other_settings(simulated, opened, tmp_path, more):
    settings = {"precursor_tol": "-20Da,40Da", "isotope_errors": "0,1"} | more
    result = pepspan.search(opened.mgf, index=simulated.index, store=tmp_path, **settings)
    rows = result.psms.to_pylist()
    sites = {r["spectrum_index"]: r["shift_position"] for r in rows if r["rank"] == 1}
    right = [sites.get(n) == each.index("S") + 1 for n, each in enumerate(opened.peptides)]
    assert np.mean(right) > 0.85
    assert all(r["shift_position"] is r["mass_shift"] is None for r in rows if r["rank"] == 2)


@pytest.mark.parametrize("name", ["hits.mzid", "hits.pep.xml", "hits.mztab"])
def test_exports_state_the_site(opened, tmp_path, name):
    pepspan.export(opened.store, tmp_path / name)
    assert "shift_position" in (tmp_path / name).read_text()
