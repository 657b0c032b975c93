"""Searches for phosphorylation, and training for them, on simulated spectra with known sites."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

import pepspan
from benchmarks.simulated_sites import simulate_phosphopeptides
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.model import parse_model
from pepspan_server.readers.ion_tables import read_ion_table
from pepspan_server.readers.peptide_notation import parse_peptide
from pepspan_server.store.hit_store import accepted

MODS = ["Oxidation@M", "Phospho@S,T,Y"]


@pytest.fixture(scope="module")
def phospho(tmp_path_factory):
    folder, simulation = tmp_path_factory.mktemp("phospho"), simulate_phosphopeptides(5, 60, 900)
    mgf, fasta = simulation.write_mgf(folder / "run.mgf"), simulation.write_fasta(folder / "p.fa")
    index = pepspan.index(folder / "index", proteins=fasta)
    result = pepspan.search(mgf, index=index, store=folder / "store", var_mods=MODS)
    return SimpleNamespace(**vars(simulation), mgf=mgf, result=result)


def test_sites_are_right_about_as_often_as_they_say(phospho):
    query = """SELECT DISTINCT spectrum_index, peptide_position, probability, flr FROM sites
        WHERE q_value <= 0.01 AND modification = 'Phospho'
        QUALIFY is_placed AND NOT bool_and(is_placed) OVER (PARTITION BY spectrum_index)"""
    sites, right = pepspan.sql(phospho.result.store, query), []
    for site in sites.to_pylist():
        shifts = parse_peptide(phospho.spectra[site["spectrum_index"]].proforma).shifts
        right.append(dict(enumerate(shifts)).get(site["peptide_position"], 0) > 79)
    assert len(right) > 300
    assert np.mean(right) == pytest.approx(np.mean(sites["probability"]), abs=0.05)
    assert np.mean(np.array(right)[sites["flr"].to_numpy() <= 0.05]) > 0.93


@pytest.mark.parametrize("name", ["phospho", "simulated"])
def test_sites_lie_in_their_proteins_and_agree_with_proforma(name, request):
    search = request.getfixturevalue(name)
    query = """SELECT proforma, localised, protein, list(sites) AS sites
        FROM psms JOIN sites USING (search_id, run, spectrum_index, rank)
        GROUP BY spectrum_index, proforma, localised, protein, position - peptide_position"""
    rows = pepspan.sql(search.result.store, query).to_pylist()
    assert any("#g1" in row["localised"] for row in rows)
    for row in rows:
        assert re.sub(r"\[#.*?\]|#g\d\(.*?\)", "", row["localised"]) == row["proforma"]
        peptide = parse_peptide(row["proforma"])
        modified = {
            at for at, r in enumerate(peptide.sequence, 1) if peptide.shifts[at] and r != "C"
        }
        assert {s["peptide_position"] for s in row["sites"] if s["is_placed"]} == modified
        assert sum(s["probability"] for s in row["sites"]) == pytest.approx(len(modified), abs=1e-4)
        for site in row["sites"]:
            assert search.proteins[row["protein"]][site["position"] - 1] == site["residue"]


@pytest.mark.parametrize("from_store", [False, True])
def test_training_learns_the_losses_and_the_markers(phospho, tmp_path, from_store):
    assert len(accepted(phospho.result.psms, 0.01)) > 750
    source = {"store": phospho.result.store} if from_store else {"spectra": phospho.mgf}
    model = parse_model(pepspan.train(tmp_path / "model.json", **source).read_text(), "")
    assert [ion.name for ion in model.ion_types] == ["y", "b"]
    assert {node.ion for node in model.network.nodes} == {"y", "b", "y-H3PO4", "b-H3PO4"}
    assert model.network.markers == pytest.approx((0.8, 0.0, 0.8), abs=0.12)


def test_tables_of_matched_ions(tmp_path):
    path = tmp_path / "ions.json"
    path.write_text(json.dumps({"*A2C1K.2": {"y4+2-1,H3PO4": 5, "b3+1-Noloss": 100}}))
    table = read_ion_table(path)
    ((label, intensity),) = table.spectra
    assert (label.sequence, np.round(label.shifts).tolist()) == ("ASCMK", [42, 0, 80, 57, 16, 0, 0])
    assert (intensity, table.shortest_fragment) == ({("y-H3PO4^2", 4): 5, ("b", 3): 100}, 3)
    for text in ("[1]", "{}", "{", '{"AK": {}}', '{"@AK.2": {"y2+1-Noloss": 1}}'):
        path.write_text(text)
        with pytest.raises(InputError, match="is not a table of matched ions"):
            read_ion_table(path)
