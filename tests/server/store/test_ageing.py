"""Damaged, copied and renamed searches, and `pepspan verify`."""

import gc
import shutil
from contextlib import chdir

import duckdb
import pytest
from click.testing import CliRunner

import pepspan
from pepspan.cli.commands import commands
from pepspan_engine.runtime.errors import DamageError
from pepspan_server.store.hit_store import Store
from pepspan_server.store.stored_search import StoredSearch
from tests.server.store.small_store import FAILED, FINISHED, IDS, OPEN, add_search, flip_a_bit

A, B = IDS[:2]
COUNTS = " UNION ALL ".join(
    f"SELECT '{view}', search_id, count(*) FROM {view} GROUP BY ALL"
    for view in ("searches", "psms", "proteins", "provisional_psms")
)


def rows(store, query):
    return sorted(zip(*pepspan.sql(store, query).to_pydict().values(), strict=True))


def findings(store, **flags):
    found = pepspan.verify(store, **flags).to_pylist()
    return sorted((each["path"], each["state"]) for each in found)


def files_in(folder):
    return sorted(path.read_bytes() for path in folder.rglob("*.*") if path.is_file())


@pytest.mark.parametrize(
    "harm", [flip_a_bit, lambda path: path.unlink(), lambda path: path.write_text("x")]
)
def test_a_damaged_search_fails_only_the_queries_that_need_it(store, harm):
    with pepspan.connect(store) as connection:
        harm(store / "searches" / A / "psms.parquet")
        for query in (
            "FROM runs",
            f"FROM psms JOIN runs USING (search_id) WHERE psms.search_id = '{B}'",
        ):
            assert len(pepspan.sql(store, query)) == len(connection.sql(query).fetchall()) > 0
        for query in (
            "FROM psms WHERE score > 2",
            f"SELECT count(*) FROM psms WHERE search_id = '{A}'",
        ):
            with pytest.raises(DamageError, match=f"{A} is damaged: psms.parquet.*pepspan verify"):
                pepspan.sql(store, query)
            with pytest.raises(duckdb.Error, match=A):
                connection.sql(query).fetchall()


def test_the_cache_hides_no_damage(store):
    query = "SELECT search_id FROM searches ORDER BY finished_at DESC LIMIT 1"
    ((latest,),) = rows(store, query)
    flip_a_bit(store / "searches" / A / "searches.parquet")
    assert rows(store, query) == [(latest,)]
    flip_a_bit(store / "searches" / latest / "searches.parquet")
    with pytest.raises(DamageError, match=latest):
        rows(store, query)


def test_a_connection_follows_the_store_and_its_cursor_outlives_it(store):
    cursor = pepspan.connect(store).cursor()
    gc.collect()
    before = len(cursor.sql("FROM psms").fetchall())
    add_search(store, OPEN)
    assert len(cursor.sql("FROM psms").fetchall()) == before + 2
    assert cursor.sql("FROM provisional_psms").fetchall() == []


def test_copied_and_renamed_folders_change_no_row(store):
    before, searches = rows(store, COUNTS), store / "searches"
    last = FINISHED[-1]
    copies = [f"{last} - Copy", f"{last} (1)", f"{last}.bak", f"Copy of {last}", "mine", f"{B} [2]"]
    for name in copies:
        shutil.copytree(searches / (B if B in name else last), searches / name)
    shutil.copytree(searches / "empty", searches / "empty - Copy")
    shutil.copytree(store / "streams" / OPEN, store / "streams" / f"{OPEN} - Copy")
    (searches / A).rename(searches / "it's [good]")
    (searches / B).rename(searches / f"{B} [1]")
    (searches / ".DS_Store").touch()

    assert rows(store, COUNTS) == before
    assert rows(store, f"SELECT count(*) FROM psms WHERE search_id = '{A}'") == [(1,)]
    with pepspan.connect(store) as connection:
        assert sorted(connection.sql(COUNTS).fetchall()) == before
    with chdir(store), duckdb.connect() as shell:
        shell.execute((store / "views.sql").read_text())
        assert sorted(shell.sql(COUNTS).fetchall()) == before
    assert Store(store).search_ids() == FINISHED
    assert Store(store).search_folders()[0].name == "it's [good]"
    assert StoredSearch.find(store).id == last
    assert len(pepspan.SearchResult(store, A).psms) == 1
    assert findings(store) == sorted(
        [
            *((f"searches/{name}", "copy") for name in copies),
            (f"streams/{OPEN} - Copy", "copy"),
            ("searches/it's [good]", "renamed"),
            (f"searches/{B} [1]", "renamed"),
        ]
    )


def test_a_folder_with_another_searchs_name_or_no_readable_file_is_damage(store):
    shutil.copytree(store / "searches" / A, wrong := store / "searches" / A.replace("e", "f"))
    with pytest.raises(DamageError, match=f"{wrong.name} is damaged: it holds the search {A}"):
        rows(store, "FROM psms")
    for path in wrong.rename(store / "searches/lost").iterdir():
        path.write_text("x")
    with pytest.raises(DamageError, match="lost is damaged"):
        rows(store, "FROM psms")
    assert findings(store) == [("searches/lost", "damaged")]


def test_verify_names_all_damage_and_sets_it_aside_without_loss(store):
    def verify(*flags):
        return CliRunner().invoke(commands, ["verify", str(store), *flags])

    assert verify().exit_code == 0
    before, restored = rows(store, COUNTS), FINISHED[4]
    shutil.copytree(store / "searches" / restored, store / "searches" / f"{restored}.bak")
    for search_id in (A, restored):
        flip_a_bit(store / "searches" / search_id / "loci.parquet")
    (store / "searches" / B / "files.json").unlink()
    cut = [
        f"searches/{B}/runs.parquet",
        "searches/empty/psms.parquet",
        f"streams/{FAILED}/status-1.parquet",
        f"streams/{FINISHED[5]}/status-0.parquet",
        f"streams/{OPEN}/provisional-a.parquet",
    ]
    for name in cut:
        (store / name).write_text("x")
    with pytest.raises(DamageError, match=f"{FAILED} is damaged: status-1.parquet"):
        rows(store, "FROM searches")
    files, result = files_in(store), verify()
    assert isinstance(result.exception, DamageError)
    assert result.stdout.count(" is damaged: ") == 7
    assert files_in(store) == files

    assert verify("--set-aside").exit_code == 0
    assert set(files_in(store)) >= set(files)
    assert findings(store) == [(f"searches/{restored}.bak", "renamed")]
    assert rows(store, COUNTS) == [
        row for row in before if row[1] not in (A, B, FAILED) and row[0] != "provisional_psms"
    ]
    (aside,) = (store / "set-aside").iterdir()
    assert {path.parent.name for path in aside.glob(f"*/{A}")} == {"searches", "streams", "journal"}


def test_an_export_reads_other_searches_only_before_it_overwrites_spectra(store, tmp_path):
    flip_a_bit(store / "searches" / A / "runs.parquet")
    (file := tmp_path / "out.tsv").write_text("an earlier export\n")
    pepspan.export(store, file)
    file.write_text("BEGIN IONS\nPEPMASS=500\n100 1\nEND IONS\n")
    with pytest.raises(DamageError, match=A):
        pepspan.export(store, file)
