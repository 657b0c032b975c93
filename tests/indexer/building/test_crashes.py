"""A kill or a Ctrl-C at any step of a build, and what is left behind."""

import os
import subprocess
import sys
from itertools import count

import pytest

import pepspan
from pepspan_indexer.index import Index
from pepspan_indexer.support.atomic import staging_folder
from tests.builders import write_fasta
from tests.faults import hidden, states_after_a_kill, was_interrupted


@pytest.fixture
def build(tmp_path):
    fasta = write_fasta(tmp_path / "p.fasta", A="MPEPTIDESEQKWHATEVERMAYR")
    return lambda parent, **flags: pepspan.index(parent / "index", proteins=fasta, **flags)


def enzyme_of(folder):
    (index := Index(folder)).verify()
    return index.settings.enzyme.name


def test_a_kill_leaves_the_old_index_or_the_new_and_the_next_build_tidies(build, tmp_path):
    build(live := tmp_path / "live")
    states = states_after_a_kill(
        live, tmp_path / "states", lambda: build(live, enzyme="lys-c", force=True)
    )
    seen = []
    for state in states:
        folder = next(
            each for name in ("index", ".index.replaced") if (each := state / name).exists()
        )
        seen.append((folder.name, enzyme := enzyme_of(folder)))
        written_at = (folder / "manifest.json").stat().st_mtime_ns
        assert (build(state, enzyme=enzyme) / "manifest.json").stat().st_mtime_ns == written_at
        assert hidden(state) == []
    assert list(dict.fromkeys(seen)) == [
        ("index", "trypsin"),
        (".index.replaced", "trypsin"),
        ("index", "lys-c"),
    ]


def test_ctrl_c_leaves_the_old_index_or_the_new(build, tmp_path):
    folder = build(live := tmp_path / "live")
    for step in count():
        other = "lys-c" if enzyme_of(folder) == "trypsin" else "trypsin"
        if not was_interrupted(lambda e=other: build(live, enzyme=e, force=True), step):
            break
    assert step > 15
    assert (enzyme_of(folder), hidden(live)) == (other, [])


def test_a_staging_folder_lasts_as_long_as_its_process(tmp_path):
    code = (
        "import pathlib, sys; from pepspan_indexer.support.atomic import staging_folder\n"
        "with staging_folder(pathlib.Path(sys.argv[1]), 'writing') as staging:\n"
        "    (staging / 'part').touch(); print(staging.name, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as owner:
        theirs = tmp_path / owner.stdout.readline().strip()
        with staging_folder(tmp_path, "probe") as ours, staging_folder(tmp_path, "probe"):
            assert ours.exists()
            assert (theirs / "part").exists()
        owner.kill()
    with staging_folder(tmp_path, "probe"):
        assert not theirs.exists()
    assert hidden(tmp_path) == []


def test_only_our_unlocked_folders_are_removed_after_a_day(tmp_path):
    names = [".pepspan-building-0123456789ab", ".notes-0123456789ab", ".writing-0123456789ab"]
    for name in names:
        (tmp_path / name).mkdir()
    (tmp_path / names[2] / "still growing").touch()
    for name in names:
        os.utime(tmp_path / name, (0, 0))
    with staging_folder(tmp_path, "probe"):
        pass
    assert hidden(tmp_path) == names[1:]
