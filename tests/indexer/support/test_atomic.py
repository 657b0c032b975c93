"""What is on the disk before it is published."""

import os

import pytest

from pepspan_indexer.support.atomic import publish


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot flush a folder")
def test_all_is_flushed_before_the_rename_and_the_parent_after_it(tmp_path, monkeypatch):
    staged, target, flushed = tmp_path / "staged", tmp_path / "target", []
    (staged / "inner").mkdir(parents=True)
    (staged / "inner/file").write_text("content")
    inodes = [path.stat().st_ino for path in (staged, *staged.rglob("*"))]
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.append((os.fstat(file).st_ino, target.exists()))
    )
    publish(staged, target)
    assert sorted(flushed[:-1]) == sorted((inode, False) for inode in inodes)
    assert flushed[-1] == (tmp_path.stat().st_ino, True)
