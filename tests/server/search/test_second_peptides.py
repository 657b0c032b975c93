"""Simulated mixtures of four spectra in a window of 18 m/z, whose stated precursor is no ion."""

import logging
import re
from types import SimpleNamespace

import numpy as np
import pytest

import pepspan
from benchmarks.simulated_ms1 import Scan, write_mzml
from pepspan.demo.simulation import Simulation
from pepspan_server.fdr.second_peptides import ranks, repeat_the_first, stand_back
from pepspan_server.store.hit_store import Store, accepted
from pepspan_server.store.overview import overview_of
from pepspan_server.store.stored_search import StoredSearch
from tests.engine.precursors.test_coisolation import envelope

SETTINGS = {"precursor_tol": "10ppm", "fragment_tol": "20ppm", "activation": "hcd"}


def clear_spectra(simulated):
    """The spectra that are beyond doubt by themselves, one for each peptide, in order of m/z."""
    psms = [psm for psm in simulated.result.psms.to_pylist() if psm["evalue"] < 1e-6]
    spectra = {psm["sequence"]: simulated.spectra[psm["spectrum_index"]] for psm in psms}
    known = (each for each in spectra.values() if each.proforma and each.charge in (2, 3))
    return sorted(known, key=lambda each: each.precursor_mz)


def added(spectra):
    return (np.concatenate([getattr(s, name) for s in spectra]) for name in ("mz", "intensity"))


@pytest.fixture(scope="module")
def mixed(simulated, tmp_path_factory):
    folder, known = tmp_path_factory.mktemp("mixed"), clear_spectra(simulated)
    groups = [known[first : first + 4] for first in range(0, len(known) - 3, 4)]
    groups = [own for own in groups if own[-1].precursor_mz - own[0].precursor_mz < 15][:30]
    scans = []
    for own in groups:
        peaks = sorted(peak for each in own for peak in envelope(each.precursor_mz, each.charge, 9))
        centre = (own[0].precursor_mz + own[-1].precursor_mz) / 2 + 0.2
        scans += [Scan(len(scans), *np.transpose(peaks))]
        scans += [Scan(len(scans), *added(own), "", (centre, 2), 18.0)]

    def search(name, scans, **settings):
        run, store = write_mzml(folder / f"{name}.mzML", scans), folder / name
        return pepspan.search(
            run, index=simulated.index, store=store, second_peptides=True, **SETTINGS, **settings
        )

    truth = {(number, each.proforma) for number, own in enumerate(groups) for each in own}
    result = search("all", scans)
    return SimpleNamespace(
        scans=scans, truth=truth, search=search, result=result, store=folder / "all"
    )


def found(result):
    psms = accepted(result.psms, 0.01).to_pylist()
    return {(psm["spectrum_index"], psm["proforma"]) for psm in psms}


@pytest.mark.parametrize("ms1", ["all", "none", "later", "coarse"])
def test_every_peptide_of_a_wide_window_is_found(mixed, ms1):
    random, half = np.random.default_rng(1), len(mixed.scans) // 4 * 2
    scans = {
        "none": mixed.scans[1::2],
        # The first spectra take the MS1 scan of another window.
        "later": mixed.scans[1:half:2] + mixed.scans[half:],
        "coarse": [
            s if s.precursor else s._replace(mz=np.sort(s.mz + random.normal(0, 0.1, len(s.mz))))
            for s in mixed.scans
        ],
    }
    pairs = found(mixed.search(ms1, scans[ms1]) if ms1 in scans else mixed.result)
    assert len(pairs & mixed.truth) > 0.85 * len(mixed.truth) > 60
    assert len(pairs - mixed.truth) <= 2


def test_ranks_follow_the_scores_and_need_no_first_peptide(mixed):
    by_spectrum = {}
    for psm in mixed.result.psms.to_pylist():
        by_spectrum.setdefault(psm["spectrum_index"], []).append(psm)
    assert any(own[0]["rank"] == 2 for own in by_spectrum.values())
    assert max(own[-1]["rank"] for own in by_spectrum.values()) >= 5
    for own in by_spectrum.values():
        second = [psm for psm in own if "second peptide" in psm["search_class"]]
        assert [psm["rank"] for psm in second] == list(range(2, len(second) + 2))
        assert second == sorted(second, key=lambda psm: -psm["score"])
    overview = overview_of(StoredSearch(Store(mixed.store), mixed.result.search_id))
    assert overview.runs[0].identified == len(by_spectrum)
    assert not len(mixed.result.table("unexplained"))


def test_exports_reports_and_combinations_keep_all_ranks(mixed, tmp_path):
    ranks_of = sorted(accepted(mixed.result.psms, 0.01)["rank"].to_pylist())
    for name, pattern in (("x.mzid", r' rank="(\d+)"'), ("x.pep.xml", r'hit_rank="(\d+)"')):
        pepspan.export(mixed.store, tmp_path / name)
        assert sorted(map(int, re.findall(pattern, (tmp_path / name).read_text()))) == ranks_of
    names = re.findall(r' spectrum="(.*?)"', (tmp_path / "x.pep.xml").read_text())
    assert len(set(names)) == len(ranks_of)
    pepspan.export(mixed.store, tmp_path / "x.mzTab")
    assert (tmp_path / "x.mzTab").read_text().count("\nPSM\t") >= len(ranks_of)
    pepspan.export(mixed.store, tmp_path / "x.pin")
    ids = {line.split("\t")[0] for line in (tmp_path / "x.pin").read_text().splitlines()[1:]}
    assert len(ids) == len(mixed.result.psms)
    pepspan.report(mixed.store, tmp_path / "x.html")
    assert (tmp_path / "x.html").stat().st_size
    combined = pepspan.combine(mixed.store)
    ours, theirs = (accepted(r.table("peptides"), 0.01) for r in (mixed.result, combined))
    assert len(set(ours["sequence"].to_pylist()) ^ set(theirs["sequence"].to_pylist())) <= 3


def test_a_plain_search_names_the_switch_only_for_chimeric_spectra(simulated, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    known = clear_spectra(simulated)
    crowded = [
        own._replace(**dict(zip(("mz", "intensity"), added([own, other]), strict=True)))
        for own, other in zip(known, reversed(known), strict=True)
    ]
    for run, is_named in ((known, False), (crowded, True)):
        path = Simulation({}, run).write_mgf(tmp_path / "run.mgf")
        pepspan.search(path, index=simulated.index, store=tmp_path / "store", **SETTINGS)
        assert ("--second-peptides would" in caplog.text) == is_named


def test_ranks_count_on_within_a_spectrum():
    is_second = np.array([0, 1, 1, 1, 0], bool)
    assert ranks(np.array([0, 0, 0, 1, 2]), is_second).tolist() == [1, 2, 3, 2, 1]


def test_a_first_peptide_comes_again_only_if_it_was_not_accepted_and_does_better():
    scores = {"peptide_hash": np.array([7] * 7 + [8]), "nominal_mass": np.full(8, 1000)}
    spectrum, is_second = np.repeat(range(4), 2), np.tile([False, True], 4)
    psms = SimpleNamespace(queries=SimpleNamespace(spectrum=spectrum), scores=scores)
    q_value = np.array([0.005, 0.001, 0.03, 0.04, 0.03, 0.001, 0.001, 0.5])
    assert np.flatnonzero(repeat_the_first(psms, is_second, q_value, 0.01)).tolist() == [1, 3]


def test_second_psms_speak_for_a_peptide_only_if_they_alone_are_confident():
    peptide, is_second = np.repeat([0, 1, 2], 2), np.tile([False, True], 3)
    behind = stand_back(peptide, is_second, np.array([0.0, 0.0, 0.5, 0.0, 0.5, 0.2]))
    assert behind.tolist() == [False, True, True, False, False, True]
