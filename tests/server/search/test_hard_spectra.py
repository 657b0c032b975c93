"""The cascade, second peptides, mass shifts and the stored spectra, on simulations."""

from itertools import pairwise

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, simulate_spectrum
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import resolve
from pepspan_server.readers import read_spectra
from pepspan_server.results.mass_shifts import names_of
from pepspan_server.search.cascade import further_mods
from pepspan_server.settings import SearchSettings
from pepspan_server.store.hit_store import accepted
from tests import naive


def search(simulated, spectra, folder, **settings):
    path = Simulation({}, spectra).write_mgf(folder / "run.mgf")
    return pepspan.search(path, index=simulated.index, store=folder / "store", **settings)


def test_second_peptides_are_found_at_rank_2_and_leave_the_first_alone(simulated, tmp_path):
    known = sorted((s for s in simulated.spectra if s.proforma), key=lambda s: s.precursor_mz)
    pairs = [
        (a, b)
        for a, b in pairwise(known)
        if b.precursor_mz - a.precursor_mz < 0.9 and a.proforma != b.proforma
    ]
    mixed = [
        a._replace(mz=np.append(a.mz, b.mz), intensity=np.append(a.intensity, b.intensity / 3))
        for a, b in pairs
    ]
    with_second = search(simulated, mixed + simulated.spectra, tmp_path, second_peptides=True)
    rows = accepted(with_second.psms, 0.01).to_pylist()
    second = [row for row in rows if row["rank"] == 2]
    right = [
        r
        for r in second
        if r["spectrum_index"] < len(pairs)
        and r["proforma"] == pairs[r["spectrum_index"]][1].proforma
    ]
    assert len(right) > 0.5 * len(pairs)
    # Where the weaker peptide ranks first, the stronger is rightly the second.
    swapped = [
        r
        for r in second
        if r["spectrum_index"] < len(pairs)
        and r["proforma"] == pairs[r["spectrum_index"]][0].proforma
    ]
    assert len(right) + len(swapped) > 0.97 * len(second)
    assert {(r["search_class"], r["precursor_error_ppm"]) for r in second} == {
        ("protein second peptide", None)
    }
    first = [
        row for row in with_second.psms.drop_columns("search_id").to_pylist() if row["rank"] == 1
    ]
    plain = search(simulated, mixed + simulated.spectra, tmp_path).psms
    assert first == plain.drop_columns("search_id").to_pylist()


def test_the_cascade_finds_good_spectra_in_wider_spaces(simulated, tmp_path):
    random = np.random.default_rng(5)
    known = sorted(
        {s.proforma for s in simulated.spectra if s.proforma.isalpha() and len(s.proforma) > 12}
    )
    non_enzymatic = [simulate_spectrum(random, each[3:], 1.0) for each in known[:8]]
    # Deamidated N weighs as much as D.
    parents = [each for each in known if each.count("N") == 1][:8]
    deamidated = [simulate_spectrum(random, each.replace("N", "D"), 1.0) for each in parents]
    settings = {
        "cascade": True,
        "cascade_stages": "mods,semi",
        "isotope_errors": 0,
        "min_quality": -3,
    }
    result = search(simulated, non_enzymatic + deamidated + simulated.spectra, tmp_path, **settings)
    rows = result.psms.to_pylist()
    found = {(naive.fold(r["proforma"]), r["search_class"], r["stage"]) for r in rows[:16]}
    wanted = {(naive.fold(each[3:]), "protein semi-specific", 2) for each in known[:8]}
    wanted |= {
        (naive.fold(p).replace("N", "N[Deamidated]"), "protein with further modifications", 2)
        for p in parents
    }
    assert len(found & wanted) >= 13
    assert {row["stage"] for row in rows if row["search_class"] == "protein"} == {1}
    assert not any("Phospho" in row["proforma"] for row in rows if row["stage"] == 1)
    quality = result.table("spectra")["quality"].to_numpy()
    assert min(quality[row["spectrum_index"]] for row in rows if row["stage"] == 2) >= -3
    strict = search(
        simulated, non_enzymatic + simulated.spectra, tmp_path, **settings | {"min_quality": 99}
    )
    assert set(strict.psms["stage"].to_pylist()) == {1}


def test_the_cascade_adds_the_sites_that_are_not_searched_anyway():
    given = {"cascade": True, "var_mods": "Phospho@Y", "cascade_mods": "Phospho@S,Y"}
    assert list(map(str, further_mods(resolve(SearchSettings, given)))) == ["Phospho@S"]


def test_the_cascade_is_no_dictionary_search(simulated, tmp_path):
    with pytest.raises(SettingError, match="--cascade"):
        search(simulated, [], tmp_path, cascade=True, method="dictionary")


def test_an_open_window_names_the_shifts(simulated, tmp_path):
    spectra = [
        s._replace(precursor_mz=s.precursor_mz + (0, 0, 79.966331, 21.981943)[n % 4] / s.charge)
        for n, s in enumerate(simulated.spectra)
    ]
    result = search(simulated, spectra, tmp_path, precursor_tol="-20Da,100Da")
    shifts = result.table("mass_shifts").to_pylist()
    assert {row["names"].split(";")[0] for row in shifts[:3]} == {"none", "Phospho", "Cation:Na"}
    classes = {
        (abs(r["precursor_error_ppm"]) > 3000, r["search_class"])
        for r in accepted(result.psms, 0.01).to_pylist()
    }
    assert classes == {(False, "protein"), (True, "protein modified")}
    assert len(simulated.result.table("mass_shifts")) == 0


@pytest.mark.parametrize(
    ("shift", "name"),
    [
        (1.003, "isotope +1"),
        (0.985, "Deamidated"),
        (-229.163, "loss of TMT6plex"),
        (-113.084, "one L less"),
        (113.084, "one L more"),
        (57.021, "Carbamidomethyl"),
    ],
)
def test_names_of_shifts(shift, name):
    assert names_of(shift, 0.02).split(";")[0] == name


def test_every_spectrum_is_stored_with_its_strongest_peaks_and_its_quality(simulated, tmp_path):
    result = pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path, keep_peaks=40)
    rows, run = result.table("spectra").to_pylist(), read_spectra(simulated.mgf)
    assert [row["spectrum_id"] for row in rows] == run.ids
    own = slice(*run.peak_offsets[:2])
    strongest = np.sort(run.mz[own][np.argsort(-run.intensity[own])[:40]])
    assert (rows[0]["mz"], rows[0]["peak_count"]) == (pytest.approx(strongest), own.stop)
    explained = set(accepted(result.psms, 0.01)["spectrum_index"].to_pylist())
    good = {row["spectrum_index"] for row in rows if row["quality"] >= 0}
    assert (
        set(result.table("unexplained")["spectrum_index"].to_pylist()) == good - explained != set()
    )


def test_modified_peptides_are_a_class_unless_the_modification_is_an_artefact(simulated, tmp_path):
    mods = ["Oxidation@M", "Methyl@E"]
    rows = pepspan.search(
        simulated.mgf, index=simulated.index, store=tmp_path, var_mods=mods
    ).psms.to_pylist()
    assert {("Methyl" in row["proforma"], row["search_class"]) for row in rows} == {
        (False, "protein"),
        (True, "protein modified"),
    }
