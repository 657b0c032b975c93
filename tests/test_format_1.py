"""Every release opens the indexes, stores and models of format 1.

The fixtures are never regenerated: if a test here fails, the code is wrong.
"""

import json
import shutil
from pathlib import Path

import pytest

import pepspan
from pepspan_indexer.index import Index
from pepspan_server.store.hit_store import Store
from pepspan_server.store.schema import FINISHED_VIEWS, SCHEMAS
from tests.builders import snapshot

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"
RUN = FIXTURES / "run.mgf.gz"


@pytest.fixture(params=["first", "annotated"])
def old(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "old")


def rows(folder, query):
    columns = (column.to_pylist() for column in pepspan.sql(folder, query).columns)
    return list(map(list, zip(*columns, strict=True)))


def stored_search(old):
    return pepspan.SearchResult(old / "store", Store(old / "store").find(None))


def test_they_open_whole_and_give_the_recorded_answers(old, tmp_path):
    before = snapshot(old)
    (index := Index(old / "index")).verify()
    assert [each.gene for each in index.transcripts()] == ["G1"] * bool(index.manifest.annotation)
    for place, query, answer in json.loads((old / "answers.json").read_text()):
        assert rows(old / place, query) == answer, query

    search = stored_search(old)
    with pepspan.connect(search.store) as connection:
        for view in FINISHED_VIEWS:
            table = connection.sql(f"FROM {view}").to_arrow_table()
            assert table.column_names == SCHEMAS[view].names
            assert table.to_pylist() == search.table(view).to_pylist()
    assert (
        "<SpectrumIdentificationItem "
        in pepspan.export(search.store, tmp_path / "x.mzid").read_text()
    )
    assert snapshot(old) == before


def test_their_loci_are_exported_and_reported_with_their_intron(old, tmp_path):
    search = stored_search(old)
    lines = pepspan.export(search.store, tmp_path / "x.bed", everything=True).read_text()
    found = [(row[3], int(row[9])) for row in map(str.split, lines.splitlines())]
    loci = search.loci.to_pylist()
    assert sorted(found) == sorted((x["sequence"], 1 + bool(x["intron_start"])) for x in loci)
    assert {blocks for _, blocks in found} >= {2}
    assert pepspan.report(search.store, tmp_path / "x.html", max_spectra=0).exists()


def test_the_index_and_the_model_search_and_the_store_grows(old):
    earlier = stored_search(old)
    psms, files = earlier.psms, snapshot(earlier.tsv.parent)
    later = pepspan.search(RUN, index=old / "index", store=old / "store", model=old / "model.json")

    # Scores may improve from release to release, but not the peptides of clear spectra.
    clear = f"""SELECT spectrum_index, proforma, origin, proteins, loci FROM psms
        WHERE search_id = '{{}}' AND rank = 1 AND spectrum_index IN (
            SELECT spectrum_index FROM psms
            WHERE search_id = '{earlier.search_id}' AND evalue < 1e-6)
        ORDER BY 1"""
    then, now = (rows(old / "store", clear.format(each.search_id)) for each in (earlier, later))
    assert now == then
    assert len(then) > 30
    assert {row[2] for row in then} == {"protein", "spliced"}
    assert rows(old / "store", "SELECT count(*) FROM psms") == [[len(psms) + len(later.psms)]]
    assert snapshot(earlier.tsv.parent) == files
