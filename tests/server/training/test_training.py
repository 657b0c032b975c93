import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation
from pepspan_engine.chemistry.masses import AMMONIA, PROTON, WATER
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.model import parse_model, shipped_model
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_server.store.hit_store import accepted
from tests import naive

ROOT = Path(__file__).parents[3]


def load(path):
    return parse_model(path.read_text(), path.name)


def test_training_finds_planted_ions_and_precursor_peaks(simulated, tmp_path):
    def with_more_peaks(spectrum):
        sequence = spectrum.proforma
        c_ions = [naive.neutral_mass(sequence[:n]) - WATER + AMMONIA + PROTON for n in (3, 4, 5)]
        odd_ions = [naive.neutral_mass(sequence[-n:]) + 9.1 + PROTON for n in (2, 3)]
        reduced = spectrum.precursor_mz * spectrum.charge / (spectrum.charge - 1)
        extra = [*c_ions, *odd_ions, reduced]
        mz, intensity = np.append(spectrum.mz, extra), np.append(spectrum.intensity, [9e3] * 6)
        return spectrum._replace(mz=mz, intensity=intensity)

    spectra = [with_more_peaks(s) for s in simulated.spectra if s.proforma.isalpha()]
    mgf = Simulation({}, spectra).write_mgf(tmp_path / "labelled.mgf")
    model = load(pepspan.train(tmp_path / "model.json", mgf))
    assert {ion.name for ion in model.ion_types} == {"y", "b", "b+NH3", "y+9.100"}
    assert [(peak.charge_loss, peak.offset) for peak in model.precursor_peaks] == [(1, 0)]
    y_hazard = model.by_mass.hazard[1, 0]
    assert y_hazard[1] > 5 * y_hazard[-5]
    assert model.accuracy.error_density[0] > 3 * model.accuracy.error_density[-1]
    assert model.accuracy.edge_log_odds[1, 0] > 0 > model.accuracy.edge_log_odds[1, -1]


def test_a_model_from_a_search_serves_another_run(simulated, tmp_path, caplog):
    halves = [tmp_path / "first.mgf", tmp_path / "second.mgf"]
    for path, spectra in zip(
        halves, (simulated.spectra[:350], simulated.spectra[350:]), strict=True
    ):
        Simulation({}, spectra).write_mgf(path)
    store, model = tmp_path / "store", tmp_path / "model.json"
    pepspan.search(halves[0], index=simulated.index, store=store)
    text = pepspan.train(model, store=store).read_text()
    result = pepspan.search(halves[1], index=simulated.index, store=store, model=model)
    assert len(accepted(result.psms, 0.01)) > 240
    assert "model.json" in pepspan.sql(store, "FROM runs ORDER BY 1")["acquisitions"][1].as_py()
    assert "was trained on" not in caplog.text
    pepspan.search(halves[0], index=simulated.index, store=store, model=model)
    assert "was trained on first, so" in caplog.text

    first = pepspan.sql(store, "SELECT min(search_id) FROM searches")[0][0].as_py()
    (tmp_path / "moved").mkdir()
    moved = Path(shutil.move(halves[0], tmp_path / "moved"))
    with pytest.raises(InputError, match="name the run's file"):
        pepspan.train(model, store=store, search_id=first)
    assert pepspan.train(model, moved, store=store, search_id=first).read_text() == text
    shutil.copy(simulated.mgf, moved)
    with pytest.raises(InputError, match="does not hold the spectra that were searched"):
        pepspan.train(model, moved, store=store, search_id=first)


def test_too_few_labels(simulated, tmp_path):
    mgf = Simulation({}, simulated.spectra[:50]).write_mgf(tmp_path / "few.mgf")
    with pytest.raises(InputError, match="a model needs 100"):
        pepspan.train(tmp_path / "model.json", mgf)
    assert not (tmp_path / "model.json").exists()


def test_make_models_reproduces_the_shipped_ones(shared_data, tmp_path):
    command = ["make", "models", f"DATA={shared_data}", f"MODELS={tmp_path}"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    for name in SHIPPED_MODELS:
        fresh, shipped = load(tmp_path / f"{name}.json"), shipped_model(name)
        assert (fresh.ion_types, fresh.trained_on) == (shipped.ion_types, shipped.trained_on)
        for part in ("by_mass", "by_sequence", "accuracy"):
            for ours, theirs in zip(getattr(fresh, part), getattr(shipped, part), strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=2e-3)
    fresh, shipped = load(tmp_path / "hcd.json").own_network, shipped_model("hcd").own_network
    for ours, theirs in zip(fresh.nodes, shipped.nodes, strict=True):
        assert ours[:3] == theirs[:3]
        np.testing.assert_allclose(ours.table, theirs.table, rtol=1e-2)
