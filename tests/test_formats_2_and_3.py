"""Every release opens indexes with a splice model (2), a graph (3), codes (4) and no peptides (5).

The fixtures are never regenerated: if a test here fails, the code is wrong.
"""

import json
import logging
import shutil
from pathlib import Path

import pytest

import pepspan
from pepspan_indexer.index import Index
from tests.builders import USUAL_WINDOW
from tests.test_format_1 import rows

FOUND = {
    2: [["ADEFGHYLNQR", "protein"]],
    3: [
        ["ADEFGHYLNQR", "protein"],
        ["ADEFGHYVHGK", "spliced listed"],
        ["FYDEAWSTHVLR", "variant listed"],
    ],
    4: [
        ["AEDFWGSLNYK", "protein"],
        ["AQDYFEHGNTK", "genome start"],
        ["FDEYTWGHLNK", "genome"],
        ["GYDFEMNHSTEK", "genome"],
        ["HEYDLWSAFEGK", "spliced"],
        ["MNEYHDFGSLK", "genome start"],
        ["MSDEFYHNAGK", "genome start"],
        ["NDSYEWQTHLEK", "spliced listed"],
        ["QDHYSCLGEFK", "variant listed"],
        ["YFSDEHNGLK", "genome"],
    ],
}


def copy_of(version, folder):
    return shutil.copytree(Path(__file__).parent / "fixtures" / f"format-{version}", folder / "old")


@pytest.mark.parametrize("version", FOUND)
def test_they_open_whole_give_the_recorded_answers_and_search(version, tmp_path):
    old = copy_of(version, tmp_path)
    (index := Index(old / "index")).verify()
    assert index.manifest.format_version == version
    for query, answer in json.loads((old / "answers.json").read_text()):
        assert rows(old / "index", query) == answer, query
    pepspan.search(old / "run.mgf", index=old / "index", store=old / "store", **USUAL_WINDOW)
    query = "SELECT sequence, search_class FROM psms WHERE loci IS NOT NULL ORDER BY 1"
    assert rows(old / "store", query) == FOUND[version]


def test_an_annotated_index_without_a_graph_is_reused_unless_forced(tmp_path, caplog):
    old = copy_of(2, tmp_path)
    sources = {"genome": old / "genome.fa", "annotation": old / "genes.gff"}
    with caplog.at_level(logging.INFO):
        index = pepspan.index(old / "index", **sources, splice_model="arabidopsis")
    assert "has no exon graph; --force builds one" in caplog.text
    assert Index(index).manifest.graph is None
    pepspan.index(index, **sources, splice_model="arabidopsis", force=True)
    assert Index(index).manifest.format_version == 3


def test_an_index_without_its_peptides_opens_and_searches(tmp_path):
    old = copy_of(5, tmp_path)
    (index := Index(old / "index")).verify()
    assert index.manifest.format_version == 5
    for query, answer in json.loads((old / "answers.json").read_text()):
        assert rows(old / "index", query) == answer, query
    pepspan.search(old / "run.mgf", index=old / "index", store=old / "store", **USUAL_WINDOW)
    assert rows(old / "store", "SELECT sequence FROM psms") == [["GNFVELTYD"]]
