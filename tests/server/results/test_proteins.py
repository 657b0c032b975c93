"""Protein groups of one search, and of several combined."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import pepspan
from pepspan.api import combine
from pepspan.cli.combine import combine as command
from pepspan.demo.simulation import Simulation, simulate_spectrum
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.search_space.candidates import reverse
from pepspan_server.combine.combination import on_evalue_scale
from pepspan_server.store.hit_store import Hits, Store, accepted
from pepspan_server.store.summary import summarise
from tests.builders import snapshot

A, B, C, D = "AEFGHLDSTVK", "WQNDYEGSAPR", "TTGYDEFLHNK", "SDGVAEYWQFR"


def rows(result, view):
    return result.table(view).drop_columns("search_id").to_pylist()


def search_for(tmp_path, peptides, proteins, **settings):
    random = np.random.default_rng(0)
    spectra = [simulate_spectrum(random, peptide, 1.0) for peptide in peptides]
    (fasta := tmp_path / "p.fa").write_text("".join(f">{n}\n{text}\n" for n, text in proteins))
    mgf = Simulation({}, spectra).write_mgf(tmp_path / "r.mgf")
    return pepspan.search(mgf, proteins=fasta, store=tmp_path / "s", **{"fdr": 1} | settings)


def assert_counts_are_right(result, psms):
    def key(row):
        return row["sequence"].replace("I", "L"), row["is_decoy"]

    good = {key(row) for row in rows(result, "peptides") if row["q_value"] <= 0.01}
    psms = [(key(psm), psm["run"]) for psm in psms if psm["q_value"] <= 0.01]
    places, by_run = rows(result, "protein_places"), rows(result, "protein_runs")
    for group in rows(result, "proteins"):
        own = [p for p in places if p["protein"] == group["protein"] and key(p) in good]
        keys = set(map(key, own))
        covered = {p["position"] + n for p in own for n in range(len(p["sequence"]))}
        seen = [psm for psm in psms if psm[0] in keys]
        assert (group["peptides"], group["psms"]) == (len(keys), len(seen))
        assert group["coverage"] == len(covered) / group["length"]
        assert {
            r["run"]: (r["peptides"], r["psms"])
            for r in by_run
            if r["group_id"] == group["group_id"]
        } == {
            run: (sum(r == run for _, r in set(seen)), sum(r == run for _, r in seen))
            for _, run in seen
        }


def test_a_search_counts_its_groups(simulated):
    result = simulated.result
    assert_counts_are_right(result, rows(result, "psms"))
    passed = len(accepted(result.table("proteins"), 0.01))
    counts = summarise(Store(result.store), result.search_id).counts
    assert counts["protein groups at 1% FDR"] == passed > 100


def test_equals_subsets_overlaps_and_repeated_names(tmp_path):
    proteins = [
        ("part", A),
        ("whole the first", A + B + "GGGGGGGGGGG"),
        ("twin", B + A.replace("L", "I")),
        ("whole another", B + C),
    ]
    result = search_for(tmp_path, [A, A, B, A + B, C], proteins, missed_cleavages=1)
    names = ("members", "subsets", "peptides", "unique_peptides", "psms", "unique_psms", "coverage")
    assert {g["description"]: tuple(map(g.get, names)) for g in rows(result, "proteins")} == {
        "the first": ("whole", "part;twin", 3, 2, 4, 3, 2 / 3),
        "another": ("whole", None, 2, 1, 2, 1, 1),
    }


def test_a_decoy_has_all_the_proteins_of_its_target(tmp_path):
    proteins = [(f"P{n}", A) for n in range(25)]
    (group,) = rows(search_for(tmp_path, [reverse(A, (0, 1))], proteins), "proteins")
    assert group["members"] == ";".join(f"DECOY_{name}" for name, _ in proteins)
    assert (group["is_decoy"], group["coverage"], group["psms"]) == (True, 1, 1)


def test_non_enzymatic_peptides_are_evidence_and_variants_are_not(tmp_path):
    peptides, proteins = [A[2:], C.replace("L", "H")], [("truncated", A + B), ("changed", C + D)]
    result = search_for(tmp_path, peptides, proteins, termini="semi", variants=True)
    assert len(result.peptide_proteins) == 2
    assert [group["members"] for group in rows(result, "proteins")] == ["truncated"]


def test_a_few_proteins_are_not_reported_as_none(tmp_path):
    result = search_for(tmp_path, [A, B, C, D], [("P", A + B + C + D)], fdr=0.01)
    counts = summarise(Store(result.store), result.search_id).counts
    assert counts == {"protein group at 1% FDR": 1}
    assert [(r["peptides"], r["fdr_method"]) for r in rows(result, "proteins")] == [
        (4, "peptide pep")
    ]


@pytest.fixture(scope="module")
def halves(simulated, tmp_path_factory):
    """Two searches whose runs have one name, and whose index is gone."""
    folder, results = tmp_path_factory.mktemp("halves"), []
    index = shutil.copytree(simulated.index, folder / "index")
    for first in range(2):
        mgf = Simulation({}, simulated.spectra[first::2]).write_mgf(folder / "run.mgf")
        results.append(pepspan.search(mgf, index=index, store=folder / "store"))
    shutil.rmtree(index)
    return results


@pytest.fixture
def store(halves, tmp_path):
    return shutil.copytree(halves[0].store, tmp_path / "store")


def add_copy(store, result, without=(), **settings):
    """Store a search once more, as another release or index might have made it."""
    views = {path.stem for path in Store(store).folder_of(result.search_id).glob("*.parquet")}
    tables = {v: result.table(v).drop_columns("search_id") for v in views.difference(without)}
    settings = json.loads(tables["searches"]["settings"][0].as_py()) | settings
    return Store(store).commit(Hits(settings, "", 0.01, tables))


def test_searches_combine_without_their_index(halves, store):
    result = combine(store)
    psms = [psm | {"run": f"run@{half.search_id}"} for half in halves for psm in rows(half, "psms")]
    assert_counts_are_right(result, psms)
    peptides = rows(result, "peptides")
    assert len(peptides) == len({(psm["sequence"], psm["is_decoy"]) for psm in psms})
    assert sum(peptide["psm_count"] for peptide in peptides) == len(psms)
    passed = [peptide["is_decoy"] for peptide in peptides if peptide["q_value"] <= 0.01]
    assert (sum(passed) + 1) / passed.count(False) <= 0.01
    assert len(accepted(result.table("proteins"), 0.01)) > 100
    assert rows(combine(store), "proteins") == rows(result, "proteins")


def test_one_search_combined_keeps_its_peptides(spliced, tmp_path):
    store = shutil.copytree(spliced.result.store, tmp_path / "store")
    results = spliced.result, combine(store, spliced.result.search_id)
    for view, names in (
        ("peptides", ("sequence", "is_decoy", "search_class", "psm_count", "fdr_method")),
        ("loci", ("sequence", "start_pos")),
    ):
        before, after = (sorted(tuple(map(r.get, names)) for r in rows(x, view)) for x in results)
        assert before == after
    # The scores are on another scale, so the decoys' tail is fitted anew.
    before, after = (
        {r["sequence"] for r in rows(x, "peptides") if r["q_value"] <= 0.01} for x in results
    )
    assert len(before ^ after) <= 0.03 * len(before)


def test_the_common_scale_keeps_order_and_ties():
    scale = on_evalue_scale(np.array([5.0, -1, 5, 2, 9]), np.array([1e-2, 0, 1e-3, 1, 1e-1]))
    np.testing.assert_allclose(scale[:4], [2, 0, 2, 1])
    assert 300 < scale[4] < np.inf


def test_a_run_searched_twice_counts_once(halves, store, caplog):
    before, again = combine(store), add_copy(store, halves[1])
    assert rows(combine(store), "proteins") == rows(before, "proteins")
    assert f"{again} searched it again" in caplog.text


def test_a_search_of_an_earlier_release_is_left_out(halves, store, caplog):
    old = add_copy(store, halves[0], without=("proteins", "protein_runs", "protein_places"))
    assert not any("protein" in what for what in summarise(Store(store), old).counts)
    assert len(combine(store).table("runs")) == 2
    assert f"{old} is of an earlier release" in caplog.text
    with pytest.raises(InputError, match="search its runs again"):
        combine(store, old)


def test_what_cannot_be_combined_is_refused(halves, store, tmp_path):
    combined, other = combine(store).search_id, add_copy(store, halves[0], index_key="other")
    before = snapshot(store)
    for named, cause in (
        ((), f"different indexes.*{other}"),
        ([other, halves[1].search_id], "different indexes"),
        ("../store", "no finished search"),
        (combined, "only searches combine"),
    ):
        with pytest.raises(InputError, match=cause):
            combine(store, named)
    assert snapshot(store) == before
    Store(tmp_path / "empty").create()
    with pytest.raises(InputError, match="no finished search"):
        combine(tmp_path / "empty")


def test_the_command_says_what_it_found(store):
    done = CliRunner().invoke(command, [str(store), "--fdr=5%"], catch_exceptions=False)
    assert all(words in done.output for words in ("2 runs", "protein groups at 5% FDR"))
    assert len(pepspan.sql(store, done.output.split('"')[1])) == 10


def test_a_combination_is_exported_and_no_database_is_overwritten(simulated, tmp_path):
    store = shutil.copytree(simulated.result.store, tmp_path / "store")
    combined = pepspan.combine(store)
    table = pepspan.export(store, tmp_path / "groups.tsv", view="proteins").read_text()
    assert table.splitlines()[1].startswith(combined.search_id)
    assert (
        pepspan.export(store, tmp_path / "own.tsv", search_id=combined.search_id).read_text()
        == table
    )
    fasta = shutil.copy(simulated.fasta, tmp_path / "proteins.fasta")
    with pytest.raises(pepspan.PepspanError, match="may be your database"):
        pepspan.export(store, fasta)
