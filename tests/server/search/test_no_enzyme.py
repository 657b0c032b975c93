"""Searches without an enzyme, in each way that such an index can give its peptides."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, random_protein, simulate_spectrum
from pepspan_engine.runtime.errors import SettingError
from pepspan_indexer.index import Index
from tests.builders import USUAL_WINDOW

NO_ENZYME = {"enzyme": "none", "length": "8-12", "fixed_mods": "Carbamidomethyl@C"}
GIVEN = USUAL_WINDOW | {"fragment_tol": "20ppm"}


@pytest.fixture(scope="module")
def ligands(tmp_path_factory):
    """A FASTA file, and a simulated run of 40 nonamers from anywhere in its proteins."""
    random, folder = np.random.default_rng(5), tmp_path_factory.mktemp("ligands")
    proteins = {f"P{number}": random_protein(random) for number in range(40)}
    spectra = [simulate_spectrum(random, each[20:29], 1.0) for each in proteins.values()]
    simulation = Simulation(proteins, spectra)
    return simulation.write_fasta(folder / "p.fasta"), simulation


def search(ligands, folder, ppm=0, **settings):
    fasta, simulation = ligands
    shifted = [each._replace(mz=each.mz * (1 + ppm * 1e-6)) for each in simulation.spectra]
    run = Simulation({}, shifted).write_mgf(folder / "run.mgf")
    source = {} if "index" in settings else {"proteins": fasta}
    return pepspan.search(run, store=folder / "store", **source, **settings)


def matched(result):
    psms = result.psms.sort_by("spectrum_index").to_pylist()
    return [(psm["proforma"], psm["is_decoy"], psm["raw_score"]) for psm in psms]


def index_of(result):
    return Path(json.loads(result.table("searches")["settings"][0].as_py())["index"])


@pytest.mark.parametrize("window", ["20ppm", "2Da"])
def test_an_index_without_its_peptides_finds_the_same(ligands, tmp_path, monkeypatch, window):
    settings = NO_ENZYME | GIVEN | {"precursor_tol": window, "isotope_errors": "0"}
    stored = search(ligands, tmp_path, **settings)
    monkeypatch.setattr("pepspan_indexer.building.build.FEWEST_OMITTED", 1)
    monkeypatch.setattr("pepspan_server.search.in_place.FEWEST_STORED", 1)
    unstored = search(ligands, tmp_path, **settings)
    assert not Index(index_of(unstored)).spaces["protein"].has_peptides
    assert Index(index_of(stored)).spaces["protein"].has_peptides
    assert len(matched(stored)) == 40
    assert matched(unstored) == matched(stored)


def test_a_dictionary_search_gets_stored_peptides(ligands, tmp_path, monkeypatch):
    monkeypatch.setattr("pepspan_indexer.building.build.FEWEST_OMITTED", 1)
    without = index_of(search(ligands, tmp_path, **NO_ENZYME, **GIVEN))
    with pytest.raises(SettingError, match="needs stored peptides"):
        search(ligands, tmp_path, index=without, method="dictionary", **GIVEN)
    assert matched(search(ligands, tmp_path, method="dictionary", **NO_ENZYME, **GIVEN))


def test_termini_none_learns_that_there_is_no_enzyme(ligands, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("pepspan_server.search.in_place.FEWEST_STORED", 1)
    caplog.set_level(logging.INFO)
    result = search(ligands, tmp_path, termini="none")
    assert "--enzyme none" in caplog.text
    assert "--precursor-tol" in caplog.text
    assert set(result.psms["search_class"].to_pylist()) == {"protein"}


def test_a_needless_enzyme_and_shifted_fragments_are_pointed_out(ligands, tmp_path, caplog):
    settings = NO_ENZYME | GIVEN | {"enzyme": "trypsin", "termini": "none"}
    search(ligands, tmp_path, **settings)
    assert "--enzyme none finds more" in caplog.text
    assert "fragment errors" not in caplog.text
    search(ligands, tmp_path, ppm=-16, **settings)
    assert "fragment errors of run lie near the lower end of the window 20ppm" in caplog.text
