"""Unimod: the common entries need nothing loaded, and the others are loaded once and offline."""

import subprocess
import sys

import pytest
from psims.controlled_vocabulary import unimod as psims_unimod

from pepspan_engine.chemistry import unimod

SULFO = unimod.Entry("Sulfo", 79.956815)


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    """Load through psims, with a local file in place of unimod.org. Reading it would fail."""
    (remote := tmp_path_factory.mktemp("remote") / "unimod_tables.xml").write_text("not XML")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(psims_unimod.Unimod.__init__, "__defaults__", (None, str(remote)))
        return unimod._rows_from_psims()


@pytest.fixture
def loads(rows, monkeypatch):
    """A list that grows whenever psims is asked."""
    loads = []
    monkeypatch.setattr(unimod, "_rows_from_psims", lambda: loads.append(1) or rows)
    unimod._whole_table.cache_clear()
    return loads


def as_a_new_process(name):
    unimod._whole_table.cache_clear()
    return unimod.look_up(name)


def test_the_common_entries_are_unimods(loads):
    assert len(unimod._common_table()) == 2 * len(unimod.COMMON)
    assert unimod._common_table().items() <= unimod._whole_table().items()


def test_common_names_import_neither_psims_nor_pyteomics():
    code = """
import sys
import pepspan.cli.commands
from pepspan_engine.chemistry import modifications, unimod
from pepspan_engine.scoring.alternatives import _COMMON
from pepspan_engine.chemistry.shifts import known_shifts
known_shifts(modifications.parse_modifications([*_COMMON, "TMT10plex@K", "UNIMOD:21@S"]))
assert unimod.accession("tmtpro") == "UNIMOD:2016"
assert not unimod._whole_table.cache_info().misses
assert not {"psims", "pyteomics"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_other_names_are_loaded_once(loads):
    assert as_a_new_process("sulfo") == as_a_new_process("UNIMOD:40") == SULFO
    assert unimod.accession("Sulfo") == "UNIMOD:40"
    assert len(loads) == 1


@pytest.mark.parametrize("content", ["", "[[1, 2", "[]", "[[1, 2, 3, 4]]", "7"])
def test_a_damaged_cache_is_made_again(loads, tmp_path, content):
    as_a_new_process("Sulfo")
    (path,) = tmp_path.rglob("psims-*.json")
    path.write_text(content)
    assert as_a_new_process("Sulfo") == as_a_new_process("Sulfo") == SULFO
    assert len(loads) == 2


def test_a_cache_folder_that_cannot_be_written_is_no_error(loads, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PEPSPAN_CACHE", str(tmp_path / "file/cache"))
    assert as_a_new_process("Sulfo") == SULFO
