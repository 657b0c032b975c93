"""De novo sequencing, dictionaries and dictionary search, on simulated spectra."""

import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, simulate_spectrum
from pepspan_engine.runtime.errors import SettingError
from pepspan_server.store.hit_store import accepted
from tests import naive
from tests.builders import USUAL_WINDOW, run_cli


@pytest.fixture(scope="module")
def sequenced(simulated, tmp_path_factory):
    return pepspan.denovo(
        simulated.mgf, store=tmp_path_factory.mktemp("denovo"), select="0-149", top=3
    )


def test_denovo_finds_good_spectra_and_knows_which_sites_it_has(simulated, sequenced):
    rows = sequenced.table("denovo").to_pylist()
    assert {row["rank"] for row in rows} == {1, 2, 3}
    assert max(row["spectrum_index"] for row in rows) == 149
    assert all(len(row["cut_confidences"]) == len(row["sequence"]) - 1 for row in rows)
    best = [(r, simulated.spectra[r["spectrum_index"]].proforma) for r in rows if r["rank"] == 1]
    confident, doubtful = (
        [
            r["proforma"] == naive.fold(t)
            for r, t in best
            if t and (min(r["cut_confidences"]) > 0.6) == kind
        ]
        for kind in (True, False)
    )
    assert np.mean(confident) > 0.7 > 0.4 > np.mean(doubtful)
    whole = [row for row in rows if row["gapped"] == row["proforma"]]
    assert min(min(row["cut_confidences"]) for row in whole) >= 0.3


def test_charges_compete(tmp_path):
    spectrum = simulate_spectrum(np.random.default_rng(2), "ELVDSFTAEK", quality=1.05)
    path = Simulation({}, [spectrum]).write_mgf(tmp_path / "one.mgf")
    path.write_text(path.read_text().replace("CHARGE=2+\n", ""))
    rows = pepspan.denovo(path, store=tmp_path / "store").table("denovo").sort_by("rank")
    assert rows["rank"].to_pylist() == [1, 2, 3, 4, 5]
    assert (rows["charge"][0].as_py(), rows["sequence"][0].as_py()[2:]) == (2, "VDSFTAEK")


def test_a_peptide_is_in_the_dictionary_exactly_when_its_raw_score_reaches_the_threshold(
    simulated, tmp_path
):
    """The raw scores are a search's, of right and of wrong peptides."""
    psms = [
        p
        for p in simulated.result.psms.to_pylist()
        if len(p["sequence"]) <= 10 and p["sequence"][-1] in "KR"
    ][:70]
    select = [psm["spectrum_index"] for psm in psms]
    result = pepspan.dictionary(
        simulated.mgf, store=tmp_path, select=select, spectral_probability=3e-9
    )
    whole = {row["spectrum_index"]: row for row in result.table("dictionaries").to_pylist()}
    columns = result.table("reconstructions").select(["spectrum_index", "proforma", "raw_score"])
    listed = {
        (index, peptidoform): score
        for index, peptidoform, score in zip(*columns.to_pydict().values(), strict=True)
    }
    outcomes = set()
    for psm in (psm for psm in psms if not whole[psm["spectrum_index"]]["is_capped"]):
        is_in = psm["raw_score"] >= whole[psm["spectrum_index"]]["threshold"]
        found = listed.get((psm["spectrum_index"], naive.fold(psm["proforma"])))
        assert found == (psm["raw_score"] if is_in else None)
        outcomes.add(is_in)
    assert outcomes == {True, False}
    sums = "SELECT spectrum_index, sum(peptides) AS n FROM score_histograms GROUP BY ALL"
    for row in pepspan.sql(tmp_path, sums).to_pylist():
        assert (
            row["n"]
            == whole[row["spectrum_index"]]["size"]
            >= whole[row["spectrum_index"]]["listed"]
        )


def test_the_command_says_when_the_cap_was_hit(simulated, tmp_path):
    done = run_cli(
        "dictionary", simulated.mgf, "--store", tmp_path, "--select=0-9", "--max-reconstructions=7"
    )
    assert "reached the cap" in done.stderr
    assert "690 not analysed: not selected" in done.stderr
    query = "SELECT max(listed), max(size), bool_or(is_capped) FROM dictionaries"
    listed, size, is_capped = (column[0].as_py() for column in pepspan.sql(tmp_path, query))
    assert (listed, size > 1000, is_capped) == (7, True, True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"select": "9-3"}, "selects no spectra"),
        ({"precursor_tol": "100Da"}, "too wide"),
        ({"top": 0}, "--top"),
    ],
)
def test_bad_settings_are_named(simulated, tmp_path, settings, cause):
    with pytest.raises(SettingError, match=cause):
        pepspan.denovo(simulated.mgf, store=tmp_path, **settings)


@pytest.fixture(scope="module")
def own_index(simulated, tmp_path_factory):
    return shutil.copytree(simulated.index, tmp_path_factory.mktemp("lookup") / "index")


def test_dictionary_search_finds_what_the_band_finds(simulated, own_index, tmp_path):
    results = (
        pepspan.search(simulated.mgf, index=own_index, store=tmp_path, method=m, **USUAL_WINDOW)
        for m in ("dictionary", "band")
    )
    ours, band = (
        {row["spectrum_index"]: row for row in accepted(each.psms, 0.01).to_pylist()}
        for each in results
    )
    same = [i for i in band if i in ours and ours[i]["proforma"] == band[i]["proforma"]]
    assert len(same) > 0.8 * len(band)
    assert all(ours[i]["spec_evalue"] == pytest.approx(band[i]["spec_evalue"]) for i in same)
    assert np.median([ours[i]["evalue"] / band[i]["evalue"] for i in same]) == pytest.approx(
        1, abs=0.2
    )


def test_without_a_cap_no_peptide_of_the_dictionary_is_missed(simulated, own_index, tmp_path):
    path = Simulation({}, simulated.spectra[:80]).write_mgf(tmp_path / "some.mgf")
    settings = {"method": "dictionary", "max_lookups": 200_000, "lookup_probability": 1e-8}
    found = pepspan.search(path, index=own_index, store=tmp_path / "store", **settings).psms
    # A dictionary shares its probability among up to five nominal masses.
    members = [p for p in simulated.result.psms[:80].to_pylist() if p["spec_evalue"] < 1e-10]
    assert len(members) > 20
    assert {p["sequence"] for p in members if p["spectrum_index"] < 80} <= set(
        found["sequence"].to_pylist()
    )


@pytest.mark.parametrize(("substitution", "count"), [("nucleotide", 1), ("residue", 2)])
def test_dictionary_search_with_one_substitution(
    simulated, own_index, tmp_path, substitution, count
):
    known = [
        s.proforma
        for s in simulated.spectra
        if s.proforma.isalpha() and 12 <= len(s.proforma) <= 15
    ]
    # A to V takes one changed base, and A to Y at least two.
    parents = [each for each in known if "A" in each[3:-3]][:2]
    changed = [p[:3] + p[3:].replace("A", new, 1) for p, new in zip(parents, "VY", strict=True)]
    spectra = [simulate_spectrum(np.random.default_rng(1), each, quality=1.0) for each in changed]
    path = Simulation({}, spectra).write_mgf(tmp_path / "variants.mgf")
    settings = {"method": "dictionary", "variants": True, "substitution": substitution}
    result = pepspan.search(path, index=own_index, store=tmp_path / "store", **settings)
    places = {
        naive.fold(r["sequence"]): r["substitution"] for r in result.peptide_proteins.to_pylist()
    }
    found = [places[s][:: len(places[s]) - 1] for s in map(naive.fold, changed) if s in places]
    assert found == ["AV", "AY"][:count]


def test_dictionary_search_refuses_non_enzymatic_ends(simulated, tmp_path):
    with pytest.raises(SettingError, match="--termini semi"):
        pepspan.search(
            simulated.mgf,
            index=simulated.index,
            store=tmp_path,
            method="dictionary",
            termini="semi",
        )


def test_a_store_without_the_newer_views_and_columns_opens_and_grows(simulated, tmp_path):
    store = shutil.copytree(simulated.result.store, tmp_path / "store")
    for view in ("denovo", "profiles"):
        (store / f"searches/empty/{view}.parquet").unlink()
    for path in [*store.glob("searches/*/searches.parquet"), *store.glob("streams/*/status-*")]:
        pq.write_table(pq.ParquetFile(path).read().drop_columns("task"), path)
    for path in store.glob("searches/*/files.json"):
        path.unlink()
    (store / "views.sql").write_text("-- older")
    counts = "SELECT (SELECT min(task) FROM searches), (SELECT count(gapped) FROM denovo)"
    assert [column[0].as_py() for column in pepspan.sql(store, counts)] == ["search", 0]
    assert len(pepspan.SearchResult(store, simulated.result.search_id).table("denovo")) == 0
    pepspan.denovo(simulated.mgf, store=store, select=0, top=2)
    assert [column[0].as_py() for column in pepspan.sql(store, counts)] == ["denovo", 2]
