import csv
import json
import shutil

import pytest

import pepspan
from pepspan_engine.runtime.errors import DamageError, InputError, OutputError
from pepspan_server.store import hit_store
from tests.builders import snapshot
from tests.faults import hidden, states_after_a_kill, was_interrupted

CONTRACT = {
    "searches": "search_id status settings",
    "psms": "search_id run spectrum_index spectrum_id charge rank sequence proforma is_decoy "
    "origin raw_score denovo_score spec_evalue evalue score q_value pep",
    "peptides": "search_id sequence is_decoy origin q_value pep",
    "peptide_proteins": "search_id sequence protein position",
    "loci": "search_id sequence contig strand start_pos end_pos intron_start intron_end",
}


@pytest.mark.parametrize("view", CONTRACT)
def test_views_keep_the_contract(simulated, view):
    columns = pepspan.sql(simulated.result.store, f"FROM {view}").column_names
    assert set(CONTRACT[view].split()) <= set(columns)


def test_settings_are_stored_resolved(simulated):
    (search,) = pepspan.sql(simulated.result.store, "FROM searches").to_pylist()
    settings = json.loads(search["settings"])
    assert (search["status"], search["search_id"]) == ("finished", simulated.result.search_id)
    assert (settings["precursor_tol"], settings["fixed_mods"]) == ("auto", ["Carbamidomethyl@C"])
    (run,) = simulated.result.table("runs").to_pylist()
    (used,) = json.loads(run["acquisitions"])
    assert run["learned_flags"] == (
        f"--precursor-tol {used['precursor_tol']} --isotope-errors {used['isotope_errors']} "
        f"--fragment-tol {used['fragment_tol']}"
    )


def test_the_tsv_holds_the_accepted_targets(simulated):
    with simulated.result.tsv.open() as file:
        rows = [
            (int(r["spectrum_index"]), r["proforma"]) for r in csv.DictReader(file, delimiter="\t")
        ]
    query = "SELECT spectrum_index, proforma FROM psms WHERE q_value <= 0.01 AND NOT is_decoy"
    assert rows == [
        tuple(r.values()) for r in pepspan.sql(simulated.result.store, query).to_pylist()
    ]


def test_searches_add_up_in_a_moved_store(simulated, tmp_path):
    moved = shutil.copytree(simulated.result.store, tmp_path / "it's [a]=* störe")
    second = pepspan.search(simulated.mgf, index=simulated.index, store=moved, max_mods=0)
    ids = pepspan.sql(moved, "SELECT DISTINCT search_id FROM psms ORDER BY 1")["search_id"]
    assert ids.to_pylist() == [simulated.result.search_id, second.search_id]


def test_a_full_disk_harms_nothing(simulated, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "full")

    shutil.copytree(simulated.result.store, tmp_path / "old")
    before = snapshot(tmp_path)
    monkeypatch.setattr(hit_store, "write_psms_tsv", full)
    for name in ("old", "new"):
        with pytest.raises(OutputError, match="No space left"):
            pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path / name)
    assert snapshot(tmp_path) == before


def test_a_newer_or_damaged_store_is_refused(simulated, tmp_path):
    copy = shutil.copytree(simulated.result.store, tmp_path / "store")
    next(copy.glob("searches/[0-9]*/psms.parquet")).write_bytes(b"lost")
    with pytest.raises(InputError, match="is damaged"):
        pepspan.sql(copy, "FROM psms")
    (copy / "store.json").write_text('{"format": "pepspan store", "format_version": 99}')
    with pytest.raises(InputError, match="upgrade pepspan"):
        pepspan.search(simulated.mgf, index=simulated.index, store=copy)


@pytest.fixture
def copy(simulated, tmp_path):
    directory = shutil.copytree(simulated.result.store, tmp_path / "store")
    return pepspan.SearchResult(directory, simulated.result.search_id)


def commit_again(result, directory):
    tables = {"psms": result.psms.drop_columns("search_id")}
    return hit_store.Store(directory).commit(hit_store.Hits({}, "", 0.01, tables))


def psm_counts(directory):
    rows = pepspan.sql(directory, "SELECT count(*) FROM psms GROUP BY search_id")
    return rows[0].to_pylist()


@pytest.mark.parametrize("view", ["psms", "searches", "proteins"])
@pytest.mark.parametrize("fault", ["is missing", "has changed"])
def test_a_lost_or_changed_file_is_named_and_the_other_searches_survive(copy, view, fault):
    commit_again(copy, copy.store)
    path = copy.store / "searches" / copy.search_id / f"{view}.parquet"
    whole = path.read_bytes()
    path.unlink()
    if fault == "has changed":
        path.write_bytes(whole[:40] + bytes([whole[40] ^ 1]) + whole[41:])
    for read in (
        lambda: pepspan.sql(copy.store, f'SELECT count(*) FROM "{view.upper()}"'),
        lambda: pepspan.sql(copy.store, f"SELECT 1; FROM {view}"),
        lambda: copy.table(view),
    ):
        with pytest.raises(DamageError, match=f"{copy.search_id} is damaged: {path.name} {fault}"):
            read()
    shutil.rmtree(path.parent)
    assert len(psm_counts(copy.store)) == 1


def test_a_search_without_a_list_of_files_still_needs_its_psms(copy):
    for name in ("files.json", "psms.parquet"):
        (copy.store / "searches" / copy.search_id / name).unlink()
    with pytest.raises(DamageError, match=r"psms\.parquet is missing"):
        pepspan.sql(copy.store, "FROM psms")


def test_the_files_without_rows_hide_nothing_when_lost_and_come_back(copy):
    (placeholder := copy.store / "searches/empty/proteins.parquet").unlink()
    assert len(pepspan.sql(copy.store, "FROM proteins")) == len(copy.table("proteins")) > 0
    commit_again(copy, copy.store)
    assert placeholder.exists()


def test_a_kill_leaves_whole_searches_and_the_next_commit_tidies(copy, tmp_path):
    states = states_after_a_kill(
        copy.store, tmp_path / "states", lambda: commit_again(copy, copy.store)
    )
    size, seen = len(copy.psms), set()
    for state in states:
        seen.add(tuple(psm_counts(state)))
        commit_again(copy, state)
        assert hidden(state) == []
    assert seen == {(size,), (size, size)}


def test_a_store_whose_making_was_killed_takes_the_next_search(copy, tmp_path):
    (new := tmp_path / "new").mkdir()
    states = states_after_a_kill(new, tmp_path / "states", lambda: commit_again(copy, new))
    for state in states[:: len(states) // 3]:
        commit_again(copy, state)
        assert set(psm_counts(state)) == {len(copy.psms)}


def test_ctrl_c_leaves_whole_searches(copy):
    step = 0
    while was_interrupted(lambda: commit_again(copy, copy.store), step):
        step += 1
    assert step > 5
    assert (set(psm_counts(copy.store)), hidden(copy.store)) == ({len(copy.psms)}, [])


def test_nothing_is_written_to_a_newer_store(copy):
    (copy.store / "store.json").write_text('{"format": "pepspan store", "format_version": 99}')
    before = snapshot(copy.store)
    for use in (lambda: commit_again(copy, copy.store), lambda: psm_counts(copy.store)):
        with pytest.raises(InputError, match="upgrade pepspan"):
            use()
    assert snapshot(copy.store) == before


def test_a_search_of_an_unknown_task_is_passed_over_unless_named(simulated, tmp_path):
    own = hit_store.Store(shutil.copytree(simulated.result.store, tmp_path / "store"))
    later = own.commit(hit_store.Hits({}, "", 0.01, {}, task="quantify"))
    assert own.find(None) == simulated.result.search_id
    assert pepspan.export(own.directory, tmp_path / "latest.tsv").stat().st_size
    assert len(pepspan.combine(own.directory).peptides)
    for use in (pepspan.export, pepspan.report):
        file = tmp_path / ("named.tsv" if use is pepspan.export else "named.html")
        with pytest.raises(InputError, match=r'task "quantify".*upgrade pepspan'):
            use(own.directory, file, search_id=later)
